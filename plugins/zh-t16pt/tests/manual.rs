//! The driver and its simulator against the manual.

use std::time::Duration;

use multidrop_plugin_api::{
    Fault, Setup, Value,
    host::Job,
    testing::{self, Bench, hex},
};
use multidrop_protocols::modbus::Framing;
use multidrop_zh_t16pt::entry;

fn setup(options: &str) -> Setup {
    Setup::serial("modbus-rtu", 1).with_options(options)
}

fn bench(options: &str) -> Bench {
    Bench::new(entry, &setup(options))
}

fn frame(pdu: &str) -> Vec<u8> {
    Framing::Rtu.encode(1, 0, &hex(pdu))
}

fn send(bench: &mut Bench, request: &[u8]) -> Option<Vec<u8>> {
    bench.simulator.as_mut()?.respond(0, Duration::ZERO, request)
}

#[track_caller]
fn write(bench: &mut Bench, request: &[u8]) {
    assert_eq!(send(bench, request).as_deref(), Some(request));
}

#[test]
fn reads_the_manual_s_values_and_faults() {
    let reply = frame("03 10 01 37 03 05 05 8E FD A3 7F FF 80 00 00 00 00 00");
    let mut bench = bench(r#"{"channels": 8}"#);
    let values = bench.expect(hex("01 03 00 00 00 08 44 0C"), reply).poll().unwrap();
    let values: Vec<_> = values.into_values().collect();
    assert_eq!(values[..4], [311, 773, 1422, -605].map(|tenths| Value::decimal(tenths, 1)));
    assert_eq!(values[4..6], [Fault::OpenCircuit.into(), Fault::ShortCircuit.into()]);
}

#[test]
fn fahrenheit_has_its_own_registers() {
    let mut bench = bench(r#"{"unit": "F"}"#);
    assert_eq!(bench.poll().unwrap()["ch16"], Value::decimal(140, 1));
    assert_eq!(bench.sent[0].request, frame("03 00 B0 00 10"));
    assert_eq!(bench.description.points[15].unit.as_deref(), Some("°F"));
}

#[test]
fn wrong_options_are_pointed_at() {
    for (options, key) in [
        (r#"{"channels": 17}"#, "channels"),
        (r#"{"channels": 0}"#, "channels"),
        (r#"{"unit": "K"}"#, "unit"),
        (r#"{"chanels": 1}"#, "chanels"),
    ] {
        let error = testing::refusal(entry, &setup(options));
        assert_eq!(error.path, [key], "{error}");
    }
}

#[test]
fn polls_follow_the_sample_period_unless_the_user_gave_an_interval() {
    for (interval_ms, next_poll) in [(None, Some(Duration::from_millis(560))), (Some(5000), None)] {
        let mut setup = setup("{}");
        setup.interval_ms = interval_ms;
        let mut bench = Bench::new(entry, &setup);
        write(&mut bench, &frame("06 00 81 00 02"));
        assert_eq!(bench.run(&Job::Poll { all: false }).next_poll, next_poll);
    }
}

#[test]
fn a_module_that_refuses_its_settings_is_still_read() {
    let mut bench = bench("{}");
    assert_eq!(bench.inspect().unwrap().firmware.as_deref(), Some("03.01"));
    bench.expect(frame("03 00 58 00 02"), frame("83 02"));
    assert_eq!(bench.inspect().unwrap().firmware, None);
    bench.expect(frame("03 00 00 00 10"), frame(&format!("03 20{}", " 00".repeat(32))));
    bench.expect(frame("03 00 81 00 01"), frame("83 02"));
    assert_eq!(bench.poll().unwrap().len(), 16);
}

#[test]
fn it_answers_the_broadcast_addresses_and_says_so() {
    let mut bench = bench("{}");
    assert_eq!(bench.description.also_answers, ["modbus-rtu:254", "modbus-rtu:255"]);
    for (unit, answered) in [(254, true), (255, true), (253, false), (0, false)] {
        let request = Framing::Rtu.encode(unit, 0, &hex("04 00 00 00 01"));
        assert_eq!(send(&mut bench, &request).is_some(), answered, "{unit}");
    }
}

#[test]
fn the_simulator_refuses_what_the_manual_does_not_have() {
    let mut bench = bench(r#"{"channels": 2}"#);
    assert_eq!(send(&mut bench, &hex("01 03 00 55 00 02 D4 1B")), Some(frame("03 04 5A 54 31 36")));
    for (request, reply) in [
        ("04 00 01 00 02", "04 04 02 58 7F FF"),
        ("03 00 00 00 11", "83 02"),
        ("04 00 55 00 01", "84 02"),
        ("01 00 00 00 01", "81 01"),
        ("06 00 00 00 01", "86 02"),
        ("06 00 58 30 30", "86 02"),
        ("06 00 50 00 FE", "86 03"),
        ("10 00 81 00 02 04 00 01 00 37", "90 03"),
        ("03 00 81 00 01", "03 02 00 00"),
    ] {
        assert_eq!(send(&mut bench, &frame(request)), Some(frame(reply)), "{request}");
    }
}

#[test]
fn a_simulated_offset_needs_unlocking_and_takes_effect_when_locked() {
    let (mut bench, offset) = (bench("{}"), frame("06 02 C0 FF FB"));
    assert_eq!(send(&mut bench, &offset), Some(frame("86 03")));
    write(&mut bench, &frame("06 80 00 00 0A"));
    write(&mut bench, &offset);
    assert_eq!(bench.poll().unwrap()["ch1"], Value::decimal(650, 1));
    write(&mut bench, &frame("06 80 00 00 05"));
    assert_eq!(bench.poll().unwrap()["ch1"], Value::decimal(645, 1));
}

#[test]
fn the_simulator_follows_the_manual_s_changes_of_protocol_and_address() {
    let mut bench = bench("{}");
    write(&mut bench, &hex("01 06 01 FA 00 10 A9 CB"));
    write(&mut bench, &hex("01 06 01 FA 00 01 69 C7"));
    assert!(bench.poll().is_err());
    write(&mut bench, &hex("00 00 00 00 00 06 01 06 01 FA 00 00"));
    assert!(bench.poll().is_ok());
    write(&mut bench, &hex("01 06 00 50 00 02 08 1A"));
    assert!(bench.poll().is_err());
}
