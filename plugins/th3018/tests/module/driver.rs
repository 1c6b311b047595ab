use multidrop_plugin_api::{
    ErrorKind, Fault, Traffic, Value,
    host::{Job, Table},
    testing,
};
use multidrop_th3018::entry;
use proptest::{prelude::*, test_runner::RngSeed};

use super::*;

const ON: Value = Value::Bool(true);
const OFF: Value = Value::Bool(false);

fn script<'a>(bench: &'a mut Bench, frames: &[Frames]) -> &'a mut Bench {
    frames.iter().fold(bench, |bench, (request, reply)| bench.expect(hex(request), hex(reply)))
}

#[test]
fn polls_with_the_manuals_frames() {
    let mut bench = module(MIXED);
    let values = script(&mut bench, &[READ_RELAYS, READ_INPUTS, READ_AO3]).poll().unwrap();
    let expected = [("relay1", ON), ("relay2", ON), ("ao3", Value::F32(50.0)), ("input6", ON)];
    assert_eq!(values, expected.map(|(name, value)| (name.to_owned(), value)).into());
    assert_eq!(
        bench.description.traffic,
        [(8, 6), (8, 6), (8, 9)].map(|(s, r)| Traffic::new(s, r))
    );
}

#[test]
fn writes_with_the_manuals_frames() {
    let mut bench = module(MIXED);
    let relays = [("relay1", ON), ("relay2", ON), ("ao3", Value::decimal(50, 0))];
    assert_eq!(script(&mut bench, &[SET_RELAYS]).write(&relays).unwrap().taken, 2);
    script(&mut bench, &[SET_AO3]).write(&relays[2..]).unwrap();
}

#[test]
fn a_write_takes_the_row_that_follows_and_stops_at_a_gap() {
    let mut bench = module(&"relay ".repeat(8));
    bench.expect(frame("0F 00 01 00 03 01 06"), frame("0F 00 01 00 03"));
    let command = [("relay3", ON), ("relay2", OFF), ("relay4", ON), ("relay6", ON), ("relay5", ON)];
    assert_eq!(bench.write(&command).unwrap().taken, 3);
}

#[test]
fn outputs_are_rounded_to_the_modules_resolution() {
    let mut bench = module(&"ao ".repeat(8));
    let command = [
        ("ao1", Value::decimal(-63, 1)),
        ("ao2", Value::decimal(1063, 1)),
        ("ao3", Value::decimal(33_336, 3)),
    ];
    assert_eq!(bench.write(&command).unwrap().taken, 3);
    let values = bench.poll().unwrap();
    assert_eq!(
        ["ao1", "ao2", "ao3", "ao4"].map(|name| values[name].clone()),
        [-6.3, 106.3, 33.34, 0.0].map(Value::F32)
    );
}

#[test]
fn reading_back_asks_only_for_that_point() {
    let mut bench = module("relay relay ao ao ao input none none");
    assert_eq!(script(&mut bench, &[READ_AO3]).read("ao3").unwrap(), Value::F32(50.0));
    assert_eq!(script(&mut bench, &[READ_RELAYS]).read("relay2").unwrap(), ON);
    assert_eq!(bench.sent.len(), 2);
}

#[test]
fn outputs_that_the_module_lacks_are_unreadable_and_the_rest_are_read() {
    let mut bench = module("relay relay ao none ao input none none");
    bench.simulator = module(MIXED).simulator;
    let values = bench.poll().unwrap();
    assert_eq!((&values["ao3"], &values["ao5"]), (&Value::F32(0.0), &Fault::Unreadable.into()));
    let note = bench.run(&Job::Poll { all: true }).note;
    assert!(note.contains("ao5") && note.contains("`channels`"), "{note}");
    assert_eq!(bench.write(&[("ao5", Value::F64(1.0))]).unwrap_err().kind, ErrorKind::Refused);
}

#[test]
fn silence_part_way_through_fails_the_poll() {
    let mut bench = module(MIXED);
    script(&mut bench, &[READ_RELAYS, READ_INPUTS, (READ_AO3.0, "")]);
    assert_eq!(bench.poll().unwrap_err().kind, ErrorKind::NoReply);
}

#[test]
fn channels_must_be_eight_and_not_all_none() {
    for channels in ["relay ao".to_owned(), "ao ".repeat(9), "none ".repeat(8)] {
        let error = testing::refusal(entry, &setup(&channels));
        assert_eq!(error.path, ["channels"], "{channels}");
    }
}

#[test]
fn manifests_examples_can_be_polled() {
    let examples = Table::linked(entry).unwrap().manifest().examples.clone();
    assert!(!examples.is_empty());
    for example in examples {
        let mut setup = Setup::serial(&example.protocol, 1);
        setup.options = example.options;
        let values = Bench::new(entry, &setup).poll().unwrap();
        assert!(!values.values().any(|value| matches!(value, Value::Fault(_))), "{values:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3018), ..ProptestConfig::with_cases(64) })]

    #[test]
    fn on_any_module_a_command_changes_the_points_that_it_names_and_no_others(
        others in prop::array::uniform7(
            prop::sample::select(&["relay", "relay", "ao", "ao", "input", "none"][..])
        ),
        picks in prop::collection::vec((any::<prop::sample::Index>(), -630i16..=10630), 1..24),
    ) {
        let mut bench = module(&format!("relay {}", others.join(" ")));
        let points = bench.description.points.iter().filter(|point| point.writable && !point.setting);
        let names: Vec<_> = points.map(|point| point.name.clone()).collect();
        let command: Vec<_> = picks.iter().map(|(index, digits)| match index.get(&names).as_str() {
            name if name.starts_with("ao") => (name, Value::F32(f32::from(*digits) / 100.0)),
            name => (name, Value::Bool(digits % 2 == 0)),
        }).collect();

        let mut expected = bench.poll().unwrap();
        let mut rest = &command[..];
        while !rest.is_empty() {
            let (written, later) = rest.split_at(bench.write(rest).unwrap().taken);
            expected.extend(written.iter().map(|(name, value)| (name.to_string(), value.clone())));
            prop_assert_eq!(&bench.poll().unwrap(), &expected);
            rest = later;
        }
    }
}
