//! Commands, from their topic to the device and back.

use multidrop_tests::{FIVE_DEVICES, SERIAL_BUS, Site, assert_mentions};
use serde_json::json;

#[test]
fn outputs_are_written_read_back_and_published() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let (_devices, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("io");

    let result = mqtt.command("io/set", json!({"id": "a1", "relay1": true, "ao5": 37.5}));
    assert_eq!(result, json!({"id": "a1", "ok": true, "values": {"relay1": true, "ao5": 37.5}}));
    assert_eq!(mqtt.shows("io", "ao5", 37.5)["values"]["relay1"], true);

    assert_eq!(mqtt.command("io/set/relay2", "ON")["values"], json!({"relay2": true}));
    assert_eq!(mqtt.shows("io", "relay2", true)["values"]["relay1"], true);
    assert_eq!(mqtt.command("io/set/relay1", "off")["values"], json!({"relay1": false}));
    assert_eq!(mqtt.command("io/set/ao6", "12.5")["values"], json!({"ao6": 12.5}));
    let values = &mqtt.shows("io", "ao6", 12.5)["values"];
    assert_eq!([&values["relay1"], &values["relay2"]], [false, true]);
}

#[test]
fn a_commands_log_line_names_its_device_once() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let (_devices, mut bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("io");
    // The device's task answers the first, and the uplink's the second.
    for value in ["12.5", "999"] {
        mqtt.command("io/set/ao5", value);
        let line = bridge.await_log(&[&format!("command set/ao5 {value}"), "device=\"io\""]);
        assert_eq!(line.matches("device=").count(), 1, "{line}");
    }
}

#[test]
fn a_bad_command_says_why_and_writes_nothing() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let (_devices, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("io");
    assert_eq!(mqtt.command("io/set/relay1", "false")["ok"], true);

    let past = r#"{"relay1": true, "expires": "2020-01-01T00:00:00Z"}"#;
    for (topic, payload, code, named) in [
        ("io/set", r#"{"relay1": true"#, "bad_request", "JSON"),
        ("io/set", r#"{"relay1": true, "ao5": [1]}"#, "bad_request", "ao5"),
        ("io/set", r#"{"relay1": true, "ao5": 140}"#, "out_of_range", "106.3"),
        ("io/set", r#"{"relay1": true, "relay9": true}"#, "unknown_point", "relay9"),
        ("io/set", r#"{"relay1": true, "input3": true}"#, "read_only", "input3"),
        ("io/set", past, "expired", "expire"),
        ("io/set/relay1", "maybe", "bad_request", "relay1"),
        ("hall/set/temperature", "20", "read_only", "temperature"),
        ("cellar/set", r#"{"relay1": true}"#, "unknown_device", "cellar"),
    ] {
        let result = mqtt.command(topic, payload);
        assert_eq!(result["ok"], false, "{payload}");
        assert_eq!(result["error"]["code"], code, "{payload}");
        assert_mentions(result["error"]["message"].as_str().unwrap(), &[named]);
    }

    assert_eq!(mqtt.command("io/set/ao5", "61.5")["ok"], true);
    assert_eq!(mqtt.shows("io", "ao5", 61.5)["values"]["relay1"], false);
}

#[test]
fn a_command_for_an_offline_device_is_refused_and_never_runs_later() {
    let site = Site::new(&[SERIAL_BUS, FIVE_DEVICES]);
    let (mut devices, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    mqtt.online("io");
    devices.stop();
    mqtt.offline("io");

    assert_eq!(mqtt.command("io/set/relay1", "true")["error"]["code"], "offline");

    let _devices = site.simulate();
    mqtt.online("io");
    assert_eq!(mqtt.command("io/set/ao5", "61.5")["values"], json!({"ao5": 61.5}));
    assert_eq!(mqtt.shows("io", "ao5", 61.5)["values"]["relay1"], false);
}
