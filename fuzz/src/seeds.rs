//! Runs each target's seeds, as the bridge's test `fuzz`.

use std::{fs, io, path::Path, thread};

use crate::{Protocol, commands, profile, wire, worker};

fn replay(target: &str, run: impl Fn(&[u8])) {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/seeds").join(target);
    let read = |entry: io::Result<fs::DirEntry>| fs::read(entry.unwrap().path()).unwrap();
    let seeds: Vec<_> = fs::read_dir(folder).unwrap().map(read).collect();
    assert!(!seeds.is_empty(), "{target} has no seed");
    seeds.iter().for_each(|seed| run(seed));
}

#[test]
fn of_protocols() {
    for (target, protocol) in [
        ("evoc", Protocol::Evoc),
        ("modbus_ascii", Protocol::ModbusAscii),
        ("modbus_rtu", Protocol::ModbusRtu),
        ("modbus_tcp", Protocol::ModbusTcp),
        ("ppi", Protocol::Ppi),
        ("tc_ascii", Protocol::TcAscii),
    ] {
        // The first byte picks the device, and a thread keeps to one protocol.
        let on_each_device = |seed: &[u8]| {
            for device in 0..protocol.devices().len() as u8 {
                wire::run(protocol, &[&[device], &seed[1..]].concat());
            }
        };
        thread::scope(|scope| scope.spawn(|| replay(target, on_each_device)).join().unwrap());
    }
}

#[test]
fn of_profiles() {
    for (target, name) in [("profile_csv", "profile.csv"), ("profile_toml", "profile.toml")] {
        replay(target, |seed| profile::run(name, str::from_utf8(seed).unwrap()));
    }
}

#[test]
fn of_commands() {
    replay("commands", commands::run);
}

#[test]
fn of_a_workers_replies() {
    replay("worker", worker::run);
}
