//! The driver and its simulator against the manual.

use std::time::Duration;

use multidrop_plugin_api::{
    Fault, Setup, Value,
    testing::{self, Bench, hex},
};
use multidrop_protocols::modbus::Framing;
use multidrop_thmk4014::entry;

fn setup(options: &str) -> Setup {
    Setup::serial("modbus-rtu", 1).with_options(options)
}

fn frame(unit: u8, pdu: &str) -> Vec<u8> {
    Framing::Rtu.encode(unit, 0, &hex(pdu))
}

#[test]
fn reads_the_manual_s_example() {
    let mut bench = Bench::new(entry, &setup("{}"));
    bench.expect(hex("01 03 9C 41 00 04 3A 4D"), hex("01 03 08 01 77 06 29 2C 8F 22 7E AF 47"));
    let values: Vec<_> = bench.poll().unwrap().into_values().collect();
    assert_eq!(values, [375, 1577, 11407, 8830].map(|tenths| Value::decimal(tenths, 1)));
    let traffic = bench.description.traffic[0];
    assert_eq!((traffic.sent, traffic.received), (8, 13));
}

#[test]
fn reads_only_its_channels_and_refuses_the_impossible() {
    let mut bench = Bench::new(entry, &setup(r#"{"channels": 2}"#));
    bench.expect(frame(1, "03 9C 41 00 02"), frame(1, "03 04 FF F6 7F FF"));
    let values: Vec<_> = bench.poll().unwrap().into_values().collect();
    assert_eq!(values, [Value::decimal(-10, 1), Fault::Invalid.into()]);
}

#[test]
fn a_wrong_number_of_channels_is_pointed_at() {
    for channels in [-1, 0, 5, 65537] {
        let setup = setup(&format!(r#"{{"channels": {channels}}}"#));
        let error = testing::refusal(entry, &setup);
        let expected = format!("channels: a THMK-4014 has 1 to 4 channels, not {channels}");
        assert_eq!(error.to_string(), expected);
    }
}

#[test]
fn simulated_values_move() {
    let mut bench = Bench::new(entry, &setup("{}"));
    assert_eq!(bench.poll().unwrap()["ch1"], Value::decimal(8500, 1));
    bench.now = Duration::from_secs(20);
    let later = bench.poll().unwrap()["ch1"].as_f64().unwrap();
    assert!(later != 850.0 && (800.0..900.0).contains(&later), "{later}");
}

#[test]
fn the_simulator_serves_four_holding_registers_on_each_port_s_own_address() {
    let mut setup = setup("{}");
    setup.spare_ports.push(Setup::serial("modbus-rtu", 7).port());
    let mut simulator = Bench::new(entry, &setup).simulator.unwrap();
    for (port, unit, request, reply) in [
        (0, 1, "03 9C 44 00 01", Some("03 02 02 26")),
        (1, 7, "03 9C 44 00 01", Some("03 02 02 26")),
        (1, 1, "03 9C 44 00 01", None),
        (0, 1, "03 00 00 00 04", Some("83 02")),
        (0, 1, "03 9C 41 00 05", Some("83 02")),
        (0, 1, "04 9C 41 00 04", Some("84 01")),
        (0, 1, "06 9C 41 00 04", Some("86 01")),
    ] {
        let answer = simulator.respond(port, Duration::ZERO, &frame(unit, request));
        assert_eq!(answer, reply.map(|reply| frame(unit, reply)), "{request}");
    }
}
