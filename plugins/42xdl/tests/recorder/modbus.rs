//! The driver and its simulator in Modbus, held to the manual.

use std::time::Duration;

use multidrop_42xdl::entry;
use multidrop_plugin_api::{
    ErrorKind, Fault, Setup, Traffic, Value,
    host::Table,
    testing::{self, Bench, hex},
};
use multidrop_protocols::modbus::Framing;

const READ_CH1: (&str, &str) = ("01 04 00 00 00 02 71 CB", "01 04 04 44 11 B3 33 8A 54");
const UNLOCK: (&str, &str) = ("01 10 00 00 00 02 04 44 8A E0 00 8F 75", "01 10 00 00 00 02 41 C8");

fn setup(channels: u16) -> Setup {
    Setup::serial("modbus-rtu", 1).with_options(&format!(r#"{{"channels": {channels}}}"#))
}

fn recorder(channels: u16) -> Bench {
    Bench::new(entry, &setup(channels))
}

fn frame(pdu: &str) -> Vec<u8> {
    Framing::Rtu.encode(1, 0, &hex(pdu))
}

fn ask(bench: &mut Bench, request: &[u8]) -> Option<Vec<u8>> {
    bench.simulator.as_mut().expect("it has a simulator").respond(0, bench.now, request)
}

#[track_caller]
fn replay(bench: &mut Bench, frames: &[(&str, &str)]) {
    for (request, reply) in frames {
        assert_eq!(ask(bench, &hex(request)), Some(hex(reply)), "{request}");
    }
}

#[track_caller]
fn replay_pdus(bench: &mut Bench, pdus: &[(&str, &str)]) {
    for (request, reply) in pdus {
        assert_eq!(ask(bench, &frame(request)), Some(frame(reply)), "{request}");
    }
}

#[test]
fn driver_reads_the_manuals_example() {
    let values = recorder(1).expect(hex(READ_CH1.0), hex(READ_CH1.1)).poll().unwrap();
    assert_eq!(values["ch1"], Value::F32(582.8));
}

#[test]
fn sensor_faults_are_never_numbers() {
    // 99999, -99999, -88888, NaN, and -511.25.
    let reply = frame("04 14 47 C3 4F 80 C7 C3 4F 80 C7 AD 9C 00 7F C0 00 00 C3 FF A0 00");
    let values = recorder(5).expect(frame("04 00 00 00 0A"), reply).poll().unwrap();
    assert_eq!(values["ch1"], Fault::OpenCircuit.into());
    assert_eq!(values["ch2"], Fault::UnderRange.into());
    assert_eq!(values["ch3"], Fault::Disabled.into());
    assert_eq!(values["ch4"], Fault::Invalid.into());
    assert_eq!(values["ch5"], Value::F32(-511.25));
}

#[test]
fn sixteen_channels_are_read_in_one_exchange_by_default() {
    let mut bench = Bench::new(entry, &Setup::serial("modbus-rtu", 255));
    assert_eq!(bench.poll().unwrap().len(), 16);
    assert_eq!(bench.sent.len(), 1);
    assert_eq!(bench.description.traffic, [Traffic::new(8, 69)]);
}

#[test]
fn asking_for_too_many_channels_names_the_cure() {
    let mut bench = recorder(16);
    bench.simulator = recorder(8).simulator;
    let error = bench.poll().unwrap_err();
    assert_eq!(error.kind, ErrorKind::Refused);
    assert!(error.message.contains("lower `channels`"), "{error}");
}

#[test]
fn channel_count_is_checked() {
    for channels in [0, 17] {
        let error = testing::refusal(entry, &setup(channels));
        assert_eq!(error.path, ["channels"]);
    }
}

#[test]
fn manifests_examples_can_be_polled() {
    let examples = Table::linked(entry).unwrap().manifest().examples.clone();
    assert!(!examples.is_empty());
    for example in examples {
        let mut setup = Setup::serial(&example.protocol, 1);
        setup.options = example.options;
        assert!(Bench::new(entry, &setup).poll().unwrap().contains_key("ch1"));
    }
}

#[test]
fn simulator_answers_the_manuals_examples() {
    replay(
        &mut recorder(16),
        &[
            READ_CH1,
            ("01 03 05 24 00 02 84 CC", "01 03 04 44 89 80 00 5E E9"),
            UNLOCK,
            ("01 10 05 24 00 02 04 42 F6 CC CD AF CB", "01 10 05 24 00 02 01 0F"),
            ("01 10 46 04 00 02 04 41 80 00 00 FD EB", "01 10 46 04 00 02 15 41"),
            ("01 10 46 04 00 02 04 00 00 00 00 E8 3F", "01 10 46 04 00 02 15 41"),
        ],
    );
}

#[test]
fn simulator_refuses_what_the_manual_does_not_allow() {
    replay_pdus(
        &mut recorder(8),
        &[
            ("01 00 00 00 01", "81 01"),
            ("06 00 00 04 57", "86 01"),
            ("04 00 01 00 02", "84 02"),                // an odd register
            ("04 00 00 00 03", "84 03"),                // an odd count
            ("04 00 0E 00 04", "84 02"),                // channels 8 and 9
            ("03 00 00 00 22", "83 03"),                // 17 parameters
            ("03 01 22 00 04", "83 02"),                // 0x91 and its missing neighbour
            ("03 46 04 00 02", "83 02"),                // zeroing is write only
            ("10 46 04 00 02 04 00 00 00 00", "90 04"), // no password
        ],
    );
}

#[test]
fn simulator_ignores_other_addresses_and_damaged_frames() {
    let mut bench = recorder(1);
    assert_eq!(ask(&mut bench, &Framing::Rtu.encode(2, 0, &hex("04 00 00 00 02"))), None);
    assert_eq!(ask(&mut bench, &hex("01 04 00 00 00 02 71 CA")), None);
    assert_eq!(ask(&mut bench, &frame("04 00 00 00 02 00")), None);
}

#[test]
fn simulator_stores_a_parameter_only_whole_and_unlocked() {
    replay_pdus(
        &mut recorder(1),
        &[
            ("10 00 00 00 02 04 44 8A E0 00", "10 00 00 00 02"),
            ("10 01 22 00 04 08 42 C8 00 00 42 C8 00 00", "90 02"),
            ("10 01 22 00 02 04 7F C0 00 00", "90 03"),
            ("03 01 22 00 02", "03 04 44 7A 00 00"),
            ("10 01 22 00 02 04 42 C8 00 00", "10 01 22 00 02"),
            ("10 00 00 00 02 04 00 00 00 00", "10 00 00 00 02"),
            ("10 01 22 00 02 04 3F 80 00 00", "90 04"),
            ("03 01 22 00 02", "03 04 42 C8 00 00"),
        ],
    );
}

#[test]
fn simulator_zeroes_one_channel_and_undoes_all() {
    let mut bench = recorder(2);
    let before = bench.poll().unwrap();
    replay(&mut bench, &[UNLOCK]);
    replay_pdus(
        &mut bench,
        &[
            ("10 46 04 00 02 04 41 88 00 00", "90 03"), // 17
            ("10 46 04 00 02 04 3F 80 00 00", "10 46 04 00 02"),
        ],
    );
    let zeroed = bench.poll().unwrap();
    assert_eq!((&zeroed["ch1"], &zeroed["ch2"]), (&before["ch1"], &Value::F32(0.0)));
    replay_pdus(&mut bench, &[("10 46 06 00 02 04 41 80 00 00", "10 46 06 00 02")]);
    assert_eq!(bench.poll().unwrap(), before);
}

#[test]
fn simulated_values_move_in_small_steps() {
    let mut bench = recorder(16);
    let history: Vec<f64> = (0..60)
        .map(|second| {
            bench.now = Duration::from_secs(second);
            bench.poll().unwrap()["ch14"].as_f64().unwrap()
        })
        .collect();
    assert!(history.windows(2).all(|pair| (pair[1] - pair[0]).abs() < 2.0), "{history:?}");
    assert!(history.iter().any(|value| (value - history[0]).abs() > 1.0), "{history:?}");
}

#[test]
fn driver_sets_and_zeroes_with_the_manuals_frames() {
    let (lock, locked) = (frame("10 00 00 00 02 04 00 00 00 00"), hex(UNLOCK.1));
    let mut bench = recorder(1);
    bench.expect(hex("01 03 05 24 00 02 84 CC"), hex("01 03 04 44 89 80 00 5E E9"));
    assert_eq!(bench.read("ch1_range_high"), Ok(Value::F32(1100.0)));

    bench
        .expect(hex(UNLOCK.0), hex(UNLOCK.1))
        .expect(hex("01 10 05 24 00 02 04 42 F6 CC CD AF CB"), hex("01 10 05 24 00 02 01 0F"))
        .expect(lock.clone(), locked.clone());
    bench.write(&[("ch1_range_high", Value::decimal(1234, 1))]).unwrap();

    for (channel, request) in [
        (Value::Choice(0), "01 10 46 04 00 02 04 41 80 00 00 FD EB"),
        (Value::decimal(1, 0), "01 10 46 04 00 02 04 00 00 00 00 E8 3F"),
    ] {
        bench
            .expect(hex(UNLOCK.0), hex(UNLOCK.1))
            .expect(hex(request), hex("01 10 46 04 00 02 15 41"))
            .expect(lock.clone(), locked.clone());
        bench.call("zero", &[channel]).unwrap();
    }
}
