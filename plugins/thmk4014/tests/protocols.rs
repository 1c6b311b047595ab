//! Polling in EVOC ASCII, Modbus ASCII and PPI.

use std::time::Duration;

use multidrop_plugin_api::{
    ErrorKind, Identity, Result, Setup, Value,
    host::{Found, Job},
    testing::{Bench, hex},
};
use multidrop_thmk4014::entry;
use proptest::{collection::vec, prelude::*, sample::select, test_runner::RngSeed};

const PROTOCOLS: [&str; 4] = ["evoc-ascii", "modbus-rtu", "modbus-ascii", "ppi"];
const PLAIN: &str = r#"{"checksum": false}"#;
const ALL_FOUR: &str = ">06+1008.8+0206.6+0067.9+0039.5";
const PPI_READ: &str = "68 1B 1B 68 02 00 6C 32 01 00 00 00 00 00 0E 00 00 04 01 12 0A 10 02 00 08 00 01 84 00 00 00 6F 16";
const PPI_VALUES: &str = "68 1D 1D 68 00 02 08 32 03 00 00 00 00 00 02 00 0C 00 00 04 01 FF 04 00 40 01 77 06 29 2C 8F 22 7E 97 16";

fn bench(protocol: &str, address: u32, options: &str) -> Bench {
    Bench::new(entry, &Setup::serial(protocol, address).with_options(options))
}

fn poll(bench: &mut Bench) -> Result<Vec<Value>> {
    Ok(bench.poll()?.into_values().collect())
}

fn degrees(tenths: &[i32]) -> Result<Vec<Value>> {
    Ok(tenths.iter().map(|tenths| Value::decimal(*tenths, 1)).collect())
}

fn summed(text: &str) -> Vec<u8> {
    format!("{text}{:02X}\r", text.bytes().map(u32::from).sum::<u32>() % 256).into()
}

#[test]
fn evoc_reads_the_manual_s_examples_behind_noise_and_a_neighbour() {
    let reply = format!("\0>0>07+0001.0\r>06+1{ALL_FOUR}\r");
    let values = poll(bench("evoc-ascii", 6, PLAIN).expect("@06A\r", reply));
    assert_eq!(values, degrees(&[10088, 2066, 679, 395]));

    let mut two = bench("evoc-ascii", 26, r#"{"channels": 2}"#);
    two.expect(summed("@1A2"), summed(">1A-0000.5+0206.6"));
    assert_eq!(poll(&mut two), degrees(&[-5, 2066]));
    assert_eq!(two.description.addressed_as.as_deref(), Some("ascii:1A"));
}

#[test]
fn evoc_gives_model_and_firmware_as_far_as_the_module_does() {
    let mut bench = bench("evoc-ascii", 1, PLAIN);
    bench.expect("$01M\r", "!014014\r").expect("$01F\r", "!01A1.01\r");
    assert_eq!(bench.inspect(), Ok(Identity::new(Some("4014".into()), Some("A1.01".into()))));
    bench.expect("$01M\r", "!014014\r").expect("$01F\r", "?01\r");
    assert_eq!(bench.inspect(), Ok(Identity::new(Some("4014".into()), None)));
}

#[test]
fn a_bad_evoc_reply_is_explained() {
    for (reply, kind, words) in [
        (summed("?06"), ErrorKind::Refused, "not valid"),
        ("?06\r".into(), ErrorKind::Refused, "not valid"),
        (summed(">06+1008.8+0206.6"), ErrorKind::Garbled, "Channel Num"),
        (summed(">06+1008.8+0206.6+0067.9+039.5"), ErrorKind::Garbled, "temperatures"),
        (format!("{ALL_FOUR}\r").into(), ErrorKind::Garbled, "damaged"),
    ] {
        let error = poll(bench("evoc-ascii", 6, "{}").expect(summed("@06A"), reply)).unwrap_err();
        assert!(error.kind == kind && error.message.contains(words), "{error:?}");
    }
}

#[test]
fn the_simulator_answers_every_evoc_command_with_and_without_a_checksum() {
    let mut simulator = bench("evoc-ascii", 1, "{}").simulator.unwrap();
    let mut ask = |request: Vec<u8>| simulator.respond(0, Duration::ZERO, &request);
    assert_eq!(ask("$012B7\r".into()), Some("?01A0\r".into()));
    assert_eq!(ask("$012B8\r".into()), None);
    let plain = |text| format!("{text}\r").into_bytes();
    for (request, reply) in [
        ("$01M", Some("!014014")),
        ("$01F", Some("!01A1.01")),
        ("#01", Some(">+0850.0")),
        ("#013", Some(">+0055.0")),
        ("#01A", Some(">+0850.0+0210.0+0072.0+0055.0")),
        ("@01A", Some(">01+0850.0+0210.0+0072.0+0055.0")),
        ("@012", Some(">01+0850.0+0210.0")),
        ("#014", Some("?01")),
        ("@010", Some("?01")),
        ("@02A", None),
        ("!01A", None),
    ] {
        assert_eq!(ask(plain(request)), reply.map(plain), "{request}");
        assert_eq!(ask(summed(request)), reply.map(summed), "{request}");
    }
}

#[test]
fn modbus_ascii_reads_the_manual_s_example() {
    let mut bench = bench("modbus-ascii", 1, "{}");
    bench.expect(":01039C4100041B\r\n", ":010308017506272C8F227EF6\r\n");
    assert_eq!(poll(&mut bench), degrees(&[373, 1575, 11407, 8830]));
}

#[test]
fn ppi_holds_the_line_for_ten_polls_at_most() {
    let polls = ["10 02 00 5C 5E 16", "10 02 00 7C 7E 16"].map(hex);
    let mut bench = bench("ppi", 2, "{}");
    bench.expect(hex(PPI_READ), [0xE5]).expect(&*polls[0], [0xE5]);
    bench.expect(&*polls[1], hex(PPI_VALUES));
    assert_eq!(poll(&mut bench), degrees(&[375, 1577, 11407, 8830]));
    assert!(bench.sent.iter().all(|exchange| exchange.hold));

    bench.expect(hex(PPI_READ), [0xE5]);
    for poll in polls.iter().cycle().take(10) {
        bench.expect(&**poll, [0xE5]);
    }
    assert!(poll(&mut bench).unwrap_err().message.contains("after 10 polls"));
}

#[test]
fn each_simulator_answers_its_own_protocol_alone_in_the_stated_sizes() {
    for asking in PROTOCOLS {
        for answering in PROTOCOLS {
            let mut driver = bench(asking, 2, "{}");
            driver.simulator = bench(answering, 2, "{}").simulator;
            let values = poll(&mut driver);
            if asking != answering {
                assert_eq!(values.unwrap_err().kind, ErrorKind::NoReply);
                continue;
            }
            assert_eq!(values, degrees(&[8500, 2100, 720, 550]));
            assert_eq!(driver.sent.len(), driver.description.traffic.len(), "{asking}");
            let mut simulator = driver.simulator.unwrap();
            for (exchange, traffic) in driver.sent.iter().zip(&driver.description.traffic) {
                let reply = simulator.respond(0, Duration::ZERO, &exchange.request).unwrap();
                assert_eq!((exchange.request.len(), reply.len()), (traffic.sent, traffic.received));
            }
        }
    }
}

/// What an EVOC poll finds, and where, in a stream that comes in pieces of this size.
fn scan(stream: &[u8], piece: usize) -> (usize, Found) {
    let mut instance = bench("evoc-ascii", 6, "{}").instance;
    instance.start(Duration::ZERO, &Job::Poll { all: true });
    let (mut start, mut end, mut found) = (0, 0, Found::Nothing);
    while end < stream.len() && found == Found::Nothing {
        end = stream.len().min(end + piece);
        let scan = instance.scan(&stream[start..end]);
        (start, found) = (start + scan.skipped, scan.found);
    }
    (start, found)
}

fn noise() -> impl Strategy<Value = Vec<u8>> {
    let likely =
        select(&[">06", "?06", "@06", "#06", "+0001.0", "\r", "é"][..]).prop_map(Vec::from);
    vec(prop_oneof![likely, vec(any::<u8>(), 1..4)], 1..20).prop_map(|parts| parts.concat())
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4014),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn no_bytes_crash_evoc(noise in noise()) {
        let mut bench = bench("evoc-ascii", 6, PLAIN);
        bench.simulator.as_mut().unwrap().respond(0, Duration::ZERO, &noise);
        let outcome = poll(bench.expect("@06A\r", noise)).map_err(|error| error.kind);
        prop_assert_ne!(outcome, Err(ErrorKind::Crashed));
        prop_assert!(poll(&mut bench).is_ok());
    }

    #[test]
    fn no_split_changes_what_evoc_finds(noise in noise(), piece in 2..99usize) {
        let stream = [noise, summed(ALL_FOUR)].concat();
        let found = scan(&stream, 1);
        prop_assert!(matches!(found.1, Found::Reply(_) | Found::Corrupt(_)));
        prop_assert_eq!(scan(&stream, piece), found);
    }

    #[test]
    fn a_flipped_bit_in_evoc_is_no_value(byte in 0..34usize, bit in 0..8usize) {
        let mut reply = summed(ALL_FOUR);
        reply[byte] ^= 1 << bit;
        let error = poll(bench("evoc-ascii", 6, "{}").expect(summed("@06A"), reply)).unwrap_err();
        prop_assert!(matches!(error.kind, ErrorKind::Garbled | ErrorKind::NoReply));
    }
}
