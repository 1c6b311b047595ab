//! Both ends of PPI, against frames that were worked out from other implementations.

use multidrop_plugin_api::{ErrorKind, Framed, Result, testing::hex};
use multidrop_protocols::ppi::{Progress, Refusal, Request, Slave, Transaction};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

const MEMORY: [u8; 8] = [0x01, 0x77, 0x06, 0x29, 0x2C, 0x8F, 0x22, 0x7E];
const ACK: &str = "E5";
const READ: &str = "68 1B 1B 68 02 00 6C 32 01 00 00 00 00 00 0E 00 00 04 01 12 0A 10 02 00 08 00 01 84 00 00 00 6F 16";
const POLL_5C: &str = "10 02 00 5C 5E 16";
const POLL_7C: &str = "10 02 00 7C 7E 16";
const VALUES: &str = "68 1D 1D 68 00 02 08 32 03 00 00 00 00 00 02 00 0C 00 00 04 01 FF 04 00 40 01 77 06 29 2C 8F 22 7E 97 16";
const READ_SECOND: &str = "68 1B 1B 68 02 00 6C 32 01 00 00 00 00 00 0E 00 00 04 01 12 0A 10 02 00 02 00 01 84 00 00 10 79 16";
const SECOND: &str =
    "68 17 17 68 00 02 08 32 03 00 00 00 00 00 02 00 06 00 00 04 01 FF 04 00 10 06 29 8E 16";
const READ_TOO_FAR: &str = "68 1B 1B 68 02 00 6C 32 01 00 00 00 00 00 0E 00 00 04 01 12 0A 10 02 00 04 00 01 84 00 00 30 9B 16";
const OUT_OF_RANGE: &str =
    "68 15 15 68 00 02 08 32 03 00 00 00 00 00 02 00 04 00 00 04 01 05 00 00 00 4F 16";
const BUSY: &str = "10 00 02 02 04 16";
const SETUP: &str =
    "68 15 15 68 02 00 6C 32 01 00 00 00 01 00 08 00 00 F0 00 00 01 00 01 03 C0 5F 16";
const GRANTED: &str =
    "68 17 17 68 00 02 08 32 03 00 00 00 01 00 08 00 00 00 00 F0 00 00 01 00 01 00 F0 2A 16";
const PUSH: &str = "68 27 27 68 02 01 6C 32 01 00 00 02 02 00 0E 00 0C 05 01 12 0A 10 02 00 08 00 01 84 00 03 20 00 04 00 40 01 77 06 29 2C 90 22 80 ED 16";
const MODULE_POLL: &str = "10 02 01 5C 5F 16";
const STORED: &str = "68 12 12 68 01 02 08 32 03 00 00 02 02 00 02 00 01 00 00 05 01 FF 4C 16";
const LATER_PUSH: &str = "DC 01 01 68 27 27 68 02 01 7C 32 01 00 00 03 03 00 0E 00 0C 05 01 12 0A 10 02 00 08 00 01 84 00 03 20 00 04 00 40 01 77 06 29 2C 90 22 80 FF 16";
const LATER_STORED: &str =
    "68 12 12 68 01 02 08 32 03 00 00 03 03 00 02 00 01 00 00 05 01 FF 4E 16";
const STOP: &str = "68 1D 1D 68 02 01 6C 32 01 00 00 00 00 00 10 00 00 29 00 00 00 00 00 09 50 5F 50 52 4F 47 52 41 4D AB 16";
const UNSUPPORTED: &str = "68 0F 0F 68 01 02 08 32 02 00 00 00 00 00 00 00 00 81 04 C4 16";

fn read(offset: u32, len: usize) -> (Transaction, Vec<u8>) {
    Transaction::start(2, Request::Read { offset, len }).expect("the read is sound")
}

/// What a read of eight bytes makes of a stream that comes in pieces of this size.
fn outcome(stream: &[u8], piece: usize) -> Option<Result<Progress>> {
    let (mut transaction, mut received) = (read(0, 8).0, Vec::new());
    for bytes in stream.chunks(piece) {
        received.extend(bytes);
        loop {
            match transaction.find(&received) {
                Framed::Incomplete => break,
                Framed::Skip(len) => drop(received.drain(..len)),
                Framed::Complete(len) | Framed::Corrupt(len) => {
                    return Some(transaction.advance(&received[..len]));
                }
            }
        }
    }
    None
}

fn frame(to: u8, from: u8, control: u8, pdu: &[u8]) -> Vec<u8> {
    let body = [&[to, from, control], pdu].concat();
    let (len, sum) = (body.len() as u8, body.iter().map(|byte| u32::from(*byte)).sum::<u32>());
    [&[0x68, len, len, 0x68][..], &body, &[sum as u8, 0x16]].concat()
}

#[test]
fn a_master_polls_in_turn_until_the_reply_comes() {
    let (mut transaction, request) = read(0, 8);
    assert_eq!(request, hex(READ));
    for poll in [POLL_5C, POLL_7C, POLL_5C] {
        assert_eq!(transaction.advance(&hex(ACK)), Ok(Progress::Poll(hex(poll))));
    }
    assert_eq!(transaction.advance(&hex(VALUES)), Ok(Progress::Done(MEMORY.into())));
    assert_eq!([read(2, 2).1, read(6, 4).1], [READ_SECOND, READ_TOO_FAR].map(hex));
}

#[test]
fn refusals_are_in_words_and_a_reply_of_another_size_is_no_value() {
    for (answer, kind, words) in [
        (hex(OUT_OF_RANGE), ErrorKind::Refused, "05 (the address is out of range)"),
        (hex(BUSY), ErrorKind::Refused, "it is busy"),
        (frame(0, 2, 8, &hex(UNSUPPORTED)[7..19]), ErrorKind::Refused, "not have this function"),
        (hex(SECOND), ErrorKind::Garbled, "something else"),
    ] {
        let error = outcome(&answer, 1).unwrap().unwrap_err();
        assert!(error.kind == kind && error.message.contains(words), "{error:?}");
    }
}

#[test]
fn a_master_passes_over_noise_and_other_stations() {
    let neighbour = frame(0, 3, 8, &[0xE5; 9]);
    let stream = [&hex("00 68 FF DC")[..], b">02+0001.0\r", &neighbour, &hex(VALUES)].concat();
    assert_eq!(outcome(&stream, 1), Some(Ok(Progress::Done(MEMORY.into()))));
    assert_eq!(outcome(&hex("10 E5"), 1), Some(Ok(Progress::Poll(hex(POLL_5C)))));
}

#[test]
fn what_ppi_cannot_express_is_not_sent() {
    for (station, offset, len) in [(127, 0, 1), (2, 1 << 21, 1), (2, 0, 0), (2, 0, 223)] {
        let error = Transaction::start(station, Request::Read { offset, len }).unwrap_err();
        assert_eq!(error.kind, ErrorKind::BadRequest);
    }
}

#[test]
fn a_slave_answers_each_kind_of_frame() {
    let (mut slave, mut written) = (Slave::new(2), Vec::new());
    for (frame, answer) in [
        ("10 02 01 49 4C 16", Some("10 01 02 00 03 16")),
        ("DC 01 01", None),
        ("10 03 00 5C 5F 16", None),
        (POLL_5C, Some(ACK)),
        (READ, Some(ACK)),
        (MODULE_POLL, Some(ACK)),
        (POLL_5C, Some(VALUES)),
        (POLL_5C, Some(VALUES)),
        (POLL_7C, Some(ACK)),
        (READ_SECOND, Some(ACK)),
        (POLL_5C, Some(SECOND)),
        (READ_TOO_FAR, Some(ACK)),
        (POLL_5C, Some(OUT_OF_RANGE)),
        (SETUP, Some(ACK)),
        (POLL_5C, Some(GRANTED)),
        (PUSH, Some(ACK)),
        (MODULE_POLL, Some(STORED)),
        (LATER_PUSH, Some(ACK)),
        (MODULE_POLL, Some(LATER_STORED)),
        (STOP, Some(ACK)),
        (MODULE_POLL, Some(UNSUPPORTED)),
    ] {
        let said = slave.respond(&hex(frame), |request| match request {
            Request::Read { .. } => request.read_from(&MEMORY),
            Request::Write { .. } => {
                written.push(request.clone());
                Ok(Vec::new())
            }
            other => panic!("{other}"),
        });
        assert_eq!(said, answer.map(hex), "{frame}");
    }
    let push = Request::Write { offset: 100, bytes: hex("01 77 06 29 2C 90 22 80") };
    assert_eq!(written, [push.clone(), push]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(485),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_write_arrives_as_it_was_sent(
        station in 0..=126u8, offset in 0..1u32 << 21, bytes in vec(any::<u8>(), 1..=212),
    ) {
        let (write, mut slave) = (Request::Write { offset, bytes }, Slave::new(station));
        let mut answer = |frame: &[u8]| {
            let serve = |got: &Request| (*got == write).then(Vec::new).ok_or(Refusal::ACCESS);
            slave.respond(frame, serve).unwrap()
        };
        let (mut transaction, request) = Transaction::start(station, write.clone())?;
        let Progress::Poll(poll) = transaction.advance(&answer(&request))? else { panic!() };
        prop_assert_eq!(transaction.advance(&answer(&poll))?, Progress::Done(Vec::new()));
    }

    #[test]
    fn no_split_changes_the_outcome(noise in vec(any::<u8>(), 0..40), piece in 2..80usize) {
        let stream = [noise, hex(VALUES)].concat();
        prop_assert_eq!(outcome(&stream, piece), outcome(&stream, 1));
    }

    #[test]
    fn a_flipped_bit_is_refused(byte in 0..33usize, bit in 0..8usize) {
        let [mut request, mut reply] = [READ, VALUES].map(hex);
        request[byte] ^= 1 << bit;
        reply[byte + 2 * (bit % 2)] ^= 1 << bit;
        prop_assert_eq!(Slave::new(2).respond(&request, |_| Ok(Vec::new())), None);
        prop_assert!(!matches!(outcome(&reply, 1), Some(Ok(Progress::Done(_)))));
    }

    #[test]
    fn nothing_in_a_sound_frame_panics(
        changes in vec((0..40usize, any::<u8>()), 0..4), cut in 1..60usize,
    ) {
        for (example, to, from, control) in [(READ, 2, 0, 0x6C), (PUSH, 2, 0, 0x6C), (VALUES, 0, 2, 8)] {
            let example = hex(example);
            let mut pdu = example[7..example.len() - 2].to_vec();
            pdu.truncate(cut);
            let len = pdu.len();
            changes.iter().for_each(|(at, byte)| pdu[at % len] = *byte);
            let frame = frame(to, from, control, &pdu);
            prop_assert_eq!(Slave::find(&frame), Framed::Complete(frame.len()));
            Slave::new(2).respond(&frame, |request| request.read_from(&MEMORY));
            if let Some(Ok(Progress::Done(bytes))) = outcome(&frame, 1) {
                prop_assert_eq!(bytes.len(), 8);
            }
        }
    }
}
