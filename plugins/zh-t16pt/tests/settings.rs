//! Stored settings, the offsets' lock, and the cadence that follows the sample period.

use std::time::Duration;

use multidrop_plugin_api::{
    ErrorKind, Fault, Setup, Value,
    host::Job,
    testing::{Bench, hex},
};
use multidrop_protocols::modbus::Framing;
use multidrop_zh_t16pt::entry;

const UNLOCK: &str = "06 80 00 00 0A";
const LOCK: &str = "06 80 00 00 05";
const READ_LOCK: &str = "03 80 00 00 01";
const OFFSET: &str = "06 02 C0 FF FB";

fn bench() -> Bench {
    Bench::new(entry, &Setup::serial("modbus-rtu", 1))
}

fn frame(pdu: &str) -> Vec<u8> {
    if pdu.is_empty() { Vec::new() } else { Framing::Rtu.encode(1, 0, &hex(pdu)) }
}

/// A bench that expects these requests. An empty reply is silence.
fn scripted(script: &[(&str, &str)]) -> Bench {
    let mut bench = bench();
    for (request, reply) in script {
        bench.expect(frame(request), frame(reply));
    }
    bench
}

fn choice(point: &'static str, word: &str) -> (&'static str, Value) {
    let points = bench().description.points;
    let choices = points.iter().filter(|known| known.name == point).flat_map(|it| &it.choices);
    let index = choices.zip(0..).find_map(|(known, index)| (known == word).then_some(index));
    (point, Value::Choice(index.expect("the word is a choice")))
}

fn offset() -> [(&'static str, Value); 1] {
    [("ch1_offset", Value::decimal(-5, 1))]
}

#[test]
fn each_setting_reaches_its_register_and_reads_back() {
    for ((point, value), request) in [
        (choice("ch16_sensor", "cu50"), "06 02 0F 00 02"),
        (choice("refresh", "0.22s"), "06 00 81 00 03"),
        (choice("mains", "60"), "06 00 82 00 3C"),
        (choice("baud", "38400"), "06 00 51 00 08"),
        (choice("format", "8E1"), "06 00 52 00 02"),
        (choice("ethernet_baud", "57600"), "06 00 5A 00 09"),
        (choice("ethernet_format", "8O2"), "06 00 5B 00 04"),
        (choice("ethernet_protocol", "modbus-rtu"), "06 01 FA 00 00"),
        (("name", Value::Text("Vat".into())), "10 00 55 00 03 06 56 61 74 00 00 00"),
    ] {
        let mut bench = bench();
        bench.write(&[(point, value.clone())]).unwrap();
        assert_eq!(bench.sent.last().unwrap().request, frame(request), "{point}");
        assert_eq!(bench.read(point).unwrap(), value, "{point}");
    }
}

#[test]
fn all_settings_are_read_in_seven_exchanges() {
    let mut bench = bench();
    let settings: Vec<_> = (16..bench.description.points.len()).collect();
    let values = bench.run(&Job::Read(settings.clone())).values;
    assert_eq!((values.len(), bench.sent.len()), (settings.len(), 7));
    assert!(!values.iter().any(|(_, value)| matches!(value, Value::Fault(_))), "{values:?}");
    assert_eq!(bench.read("calibrated").unwrap(), true.into());
}

#[test]
fn a_refused_setting_or_an_unknown_code_spoils_only_itself() {
    let mut bench = scripted(&[
        ("03 00 81 00 03", "83 02"),
        ("03 00 81 00 01", "03 02 00 01"),
        ("03 00 82 00 01", "03 02 00 37"),
        ("03 00 83 00 01", "83 02"),
    ]);
    let points =
        ["refresh", "mains", "calibrated"].map(|it| bench.description.index_of(it).unwrap());
    let values = [Value::Choice(1), Fault::Invalid.into(), Fault::Unreadable.into()];
    assert_eq!(
        bench.run(&Job::Read(points.into())).values,
        Vec::from_iter(points.into_iter().zip(values))
    );
}

#[test]
fn a_name_that_does_not_fit_is_not_sent() {
    let mut bench = bench();
    for name in ["Seventh", "Öl", "a\n"] {
        let error = bench.write(&[("name", Value::Text(name.into()))]).unwrap_err();
        assert_eq!(error.kind, ErrorKind::OutOfRange);
    }
    assert_eq!(bench.sent, []);
}

#[test]
fn adjacent_offsets_share_one_unlocking_and_take_effect() {
    let mut bench = bench();
    let writes = ["ch1_offset", "ch2_offset", "ch4_offset"].map(|it| (it, Value::decimal(-5, 1)));
    assert_eq!(bench.write(&writes).unwrap().taken, 2);
    let sent: Vec<_> = bench.sent.iter().map(|exchange| exchange.request.clone()).collect();
    assert_eq!(sent, [UNLOCK, "10 02 C0 00 02 04 FF FB FF FB", LOCK].map(frame));
    assert_eq!(bench.poll().unwrap()["ch1"], Value::decimal(645, 1));
}

#[test]
fn the_lock_is_put_back_after_a_refusal_or_a_timeout() {
    for (reply, kind) in [("86 03", ErrorKind::Refused), ("", ErrorKind::NoReply)] {
        let mut bench = scripted(&[(UNLOCK, UNLOCK), (OFFSET, reply), (LOCK, LOCK)]);
        assert_eq!(bench.write(&offset()).unwrap_err().kind, kind);
        let mut bench = scripted(&[(UNLOCK, reply), (LOCK, LOCK)]);
        assert_eq!(bench.write(&offset()).unwrap_err().kind, kind);
    }
}

#[test]
fn a_lock_that_failed_is_an_error_and_is_made_up_for_once() {
    let mut bench = scripted(&[(UNLOCK, UNLOCK), (OFFSET, OFFSET), (LOCK, "")]);
    assert!(bench.write(&offset()).unwrap_err().message.contains("once locked"));
    assert_eq!(bench.expect(frame(LOCK), frame(LOCK)).run(&Job::Secure).error, None);
    assert_eq!(bench.run(&Job::Secure).error, None);
    assert_eq!(bench.sent.last().unwrap().request, frame(READ_LOCK));
}

#[test]
fn an_offset_that_was_stored_is_not_called_refused_when_the_lock_is() {
    let mut bench = scripted(&[(UNLOCK, UNLOCK), (OFFSET, OFFSET), (LOCK, "86 04")]);
    assert_eq!(bench.write(&offset()).unwrap_err().kind, ErrorKind::Garbled);
}

#[test]
fn a_lock_that_is_found_open_or_cannot_be_told_is_closed() {
    for reply in ["03 02 00 0A", "03 02 00 00", "83 02"] {
        assert_eq!(scripted(&[(READ_LOCK, reply), (LOCK, LOCK)]).run(&Job::Secure).error, None);
    }
}

#[test]
fn one_port_s_protocol_leaves_the_other_nibbles_alone() {
    let write = "06 01 FA 12 11";
    let mut bench = scripted(&[("03 01 FA 00 01", "03 02 12 10"), (write, write)]);
    let note = bench.write(&[choice("rs485_protocol", "modbus-tcp")]).unwrap().note;
    assert!(note.contains("`protocol = \"modbus-tcp\"`") && note.contains("RS-485"), "{note}");
}

#[test]
fn both_protocols_change_in_the_manual_s_one_frame() {
    let mut bench = bench();
    let both = [choice("ethernet_protocol", "modbus-rtu"), choice("rs485_protocol", "modbus-tcp")];
    assert_eq!(bench.write(&both).unwrap().taken, 2);
    assert_eq!(bench.sent[1].request, hex("01 06 01 FA 00 01 69 C7"));
}

#[test]
fn a_new_address_and_line_go_together_and_name_the_config_even_without_a_reply() {
    let writes =
        [("address", Value::decimal(2, 0)), choice("baud", "4800"), choice("format", "8E1")];
    let note = bench().write(&writes).unwrap().note;
    let error =
        scripted(&[("10 00 50 00 03 06 00 02 00 05 00 02", "")]).write(&writes).unwrap_err();
    for line in ["`address = 2`", "`baud = 4800`", "`format = \"8E1\"`"] {
        assert!(note.contains(line) && error.message.contains(line), "{note} {error}");
    }
}

#[test]
fn the_cadence_follows_a_change_made_on_this_link_or_another() {
    let next_poll = |bench: &mut Bench, all| bench.run(&Job::Poll { all }).next_poll.unwrap();
    let (mut main, mut spare) = (bench(), bench());
    assert_eq!(next_poll(&mut main, true), Duration::from_secs(2));
    assert_eq!(next_poll(&mut spare, true), Duration::from_secs(2));

    main.write(&[choice("refresh", "0.22s")]).unwrap();
    assert_eq!(next_poll(&mut main, false), Duration::from_millis(220));

    spare.simulator = main.simulator.take();
    assert_eq!(next_poll(&mut spare, true), Duration::from_millis(220));
    spare.sent.clear();
    assert_eq!(next_poll(&mut spare, false), Duration::from_millis(220));
    assert_eq!(spare.sent.len(), 1, "an ordinary poll is one exchange");
}
