//! The module pushes, and the driver plays its PLC.

use std::time::Duration;

use multidrop_plugin_api::{
    Fault, Setup, Value,
    testing::{self, Bench, hex},
};
use multidrop_protocols::modbus::Framing;
use multidrop_thmk4014::entry;

const LISTEN: &str = r#"{"mode": "listen"}"#;
const AT_100: &str = r#"{"mode": "listen", "word_address": 100}"#;
const RTU_PUSH: &str = "01 10 9C 41 00 04 08 01 77 06 29 2C 90 22 80 10 CD";
const ASCII_PUSH: &[u8] = b":01109C41000408017606282C8F227E06\r\n";
/// Behind a token, from station 1 to VB100 of station 2.
const PPI_PUSH: &str = "DC 01 01 68 27 27 68 02 01 7C 32 01 00 00 03 03 00 0E 00 0C 05 01 12 0A 10 02 00 08 00 01 84 00 03 20 00 04 00 40 01 77 06 29 2C 90 22 80 FF 16";
const PPI_STORED: &str = "68 12 12 68 01 02 08 32 03 00 00 03 03 00 02 00 01 00 00 05 01 FF 4E 16";

fn bench(protocol: &str, address: u32, options: &str) -> Bench {
    Bench::new(entry, &Setup::serial(protocol, address).with_options(options))
}

/// The values and the replies that come of a stream, fed a byte at a time.
fn hear(bench: &mut Bench, stream: &[u8]) -> (Vec<Value>, Vec<u8>) {
    let (mut received, mut values, mut replies) = (Vec::new(), Vec::new(), Vec::new());
    for byte in stream {
        received.push(*byte);
        while !received.is_empty() {
            let overheard = bench.instance.hear(&received).expect("the driver does not crash");
            if overheard.heard.consumed == 0 {
                break;
            }
            received.drain(..overheard.heard.consumed);
            values.extend(overheard.values.into_iter().map(|(_, value)| value));
            replies.extend(overheard.heard.reply);
        }
    }
    (values, replies)
}

fn degrees(tenths: [i32; 4]) -> Vec<Value> {
    tenths.map(|tenths| Value::decimal(tenths, 1)).into()
}

fn rtu(unit: u8, pdu: &str) -> Vec<u8> {
    Framing::Rtu.encode(unit, 0, &hex(pdu))
}

#[test]
fn the_manual_s_pushes_are_read_and_acknowledged() {
    let heard = hear(&mut bench("modbus-rtu", 1, LISTEN), &hex(RTU_PUSH));
    assert_eq!(heard, (degrees([375, 1577, 11408, 8832]), rtu(1, "10 9C 41 00 04")));
    let heard = hear(&mut bench("modbus-ascii", 1, LISTEN), ASCII_PUSH);
    assert_eq!(heard, (degrees([374, 1576, 11407, 8830]), ":01109C4100040E\r\n".into()));
}

#[test]
fn a_ppi_push_is_read_at_its_word_address_only() {
    let mut plc = bench("ppi", 2, AT_100);
    assert_eq!(hear(&mut plc, &hex(PPI_PUSH)), (degrees([375, 1577, 11408, 8832]), vec![0xE5]));
    assert_eq!(hear(&mut plc, &hex("10 02 01 5C 5F 16")), (vec![], hex(PPI_STORED)));
    assert_eq!(hear(&mut bench("ppi", 2, LISTEN), &hex(PPI_PUSH)).0, []);
}

#[test]
fn only_a_push_to_our_registers_is_a_reading() {
    let mut plc = bench("modbus-rtu", 1, AT_100);
    assert_eq!(hear(&mut plc, &hex(RTU_PUSH)), (vec![], rtu(1, "90 02")));
    assert_eq!(hear(&mut plc, &rtu(1, "03 00 64 00 04")), (vec![], rtu(1, "83 01")));
    assert_eq!(hear(&mut plc, &rtu(2, "10 00 64 00 01 02 00 01")), (vec![], vec![]));

    let (short, _) = hear(&mut plc, &rtu(1, "10 00 64 00 03 06 FF F6 7F FF 00 01"));
    let (invalid, disabled) = (Fault::Invalid.into(), Fault::Disabled.into());
    assert_eq!(short, [Value::decimal(-10, 1), invalid, Value::decimal(1, 1), disabled]);
}

#[test]
fn no_push_with_a_flipped_bit_is_a_reading() {
    for (protocol, address, options, push) in [
        ("modbus-rtu", 1, LISTEN, hex(RTU_PUSH)),
        ("modbus-ascii", 1, LISTEN, ASCII_PUSH.into()),
        ("ppi", 2, AT_100, hex(PPI_PUSH).split_off(3)),
    ] {
        let mut plc = bench(protocol, address, options);
        for bit in 0..push.len() * 8 {
            let mut damaged = push.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(hear(&mut plc, &damaged), (vec![], vec![]), "{protocol}, bit {bit}");
        }
    }
}

#[test]
fn the_simulator_pushes_each_second_and_sees_each_push_through() {
    for (protocol, frames) in [("modbus-rtu", 1), ("modbus-ascii", 1), ("ppi", 2)] {
        let mut plc = bench(protocol, 2, AT_100);
        let mut module = plc.simulator.take().unwrap();
        let (mut next, mut readings) = (module.push(0, Duration::ZERO), Vec::new());
        for _ in 0..frames {
            let (values, reply) = hear(&mut plc, &next.unwrap());
            readings.extend(values);
            next = module.respond(0, Duration::ZERO, &reply);
        }
        assert_eq!((next, readings), (None, degrees([8500, 2100, 720, 550])), "{protocol}");
        assert_eq!(module.push(0, Duration::from_millis(900)), None);
        assert!(module.push(0, Duration::from_secs(1)).is_some());
    }
}

#[test]
fn a_setup_that_cannot_work_is_pointed_at() {
    for (protocol, options, start) in [
        ("evoc-ascii", LISTEN, "mode: the module has no master mode"),
        ("ppi", r#"{"word_address": 100}"#, "word_address: this is for master mode"),
        ("ppi", r#"{"mode": "listen", "word_address": 65536}"#, "word_address: `PLC-WordADDR`"),
    ] {
        let setup = Setup::serial(protocol, 1).with_options(options);
        let error = testing::refusal(entry, &setup).to_string();
        assert!(error.starts_with(start), "{error}");
    }
}
