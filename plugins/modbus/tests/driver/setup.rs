use std::time::Duration;

use multidrop_modbus::entry;
use multidrop_plugin_api::{File, Setup, Value, host::Table, testing::Bench};
use serde_json::json;

use crate::{reads, setup};

#[test]
fn a_mistake_names_its_key() {
    for (point, key) in [
        (json!({}), "address"),
        (json!({"address": 0xFFFF, "type": "u32"}), "address"),
        (json!({"register": 40000}), "register"),
        (json!({"register": 100}), "register"),
        (json!({"register": 40001, "table": "input"}), "register"),
        (json!({"register": 30001, "writable": true}), "writable"),
        (json!({"register": 40001, "scale_register": 5}), "scale_register"),
        (json!({"address": 0, "type": "string"}), "length"),
        (json!({"address": 0, "bit": 16}), "bit"),
        (json!({"address": 0, "scale": 0}), "scale"),
        (json!({"address": 0, "invalid": [65536]}), "invalid"),
        (json!({"address": 0, "states": {"0": "a", "1": "a"}}), "states"),
        (json!({"address": 0, "interval": "5"}), "interval"),
        (json!({"address": 0, "min": 70000}), "min"),
        (json!({"address": 0, "type": "f32", "write_function": 6}), "write_function"),
    ] {
        let opened = Table::linked(entry).unwrap().open(&setup(json!({"points": {"x": point}})));
        assert_eq!(opened.err().unwrap().path, ["points", "x", key], "{point}");
    }
}

#[test]
fn the_configs_points_add_to_a_profiles_or_replace_them() {
    let points = json!({"c": {"address": 4}, "a": {"address": 2}});
    let mut setup = setup(json!({"profile": "p.toml", "points": points}));
    let text = "max_gap = 0\n[points]\na = { address = 0 }\nb = { address = 1 }";
    setup.files.insert("profile".into(), File::new("p.toml", text));
    let mut bench = Bench::new(entry, &setup);
    bench.poll().unwrap();
    assert_eq!(reads(&mut bench), [(1, 2), (4, 1)]);
    assert!(bench.description.points.iter().map(|point| &point.name).eq(["a", "b", "c"]));
}

#[test]
fn every_example_has_moving_values_and_no_faults() {
    for example in &Table::linked(entry).unwrap().manifest().examples {
        let mut setup = Setup::serial(&example.protocol, 1);
        setup.options = example.options.clone();
        let mut bench = Bench::new(entry, &setup);
        let first = bench.poll().unwrap();
        assert!(!first.values().any(|value| matches!(value, Value::Fault(_))), "{first:?}");
        bench.now += Duration::from_secs(15);
        assert_ne!(bench.poll().unwrap()["power"], first["power"]);
    }
}
