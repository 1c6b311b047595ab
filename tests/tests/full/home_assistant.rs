//! The bridge and its simulated devices, as a real Home Assistant sees them.

use std::fs;

use multidrop_tests::{
    FIVE_DEVICES, Mosquitto, Process, SERIAL_BUS, Signal, Site, build, code_block, eventually,
    free_port, in_repository,
};
use serde_json::{Map, Value, json};

const KILN: &str = "[devices.kiln]\ndriver = '42xdl'\nlink = 'bus'\naddress = 12\nchannels = 8\n";
const IO: &str = "[devices.io]\ndriver = 'th3018'\nlink = 'bus'\naddress = 5
channels = ['relay', 'relay', 'input', 'input', 'ao', 'ao', 'none', 'none']\n";
const ID_PREFIX: &str = "multidrop--site--";

struct HomeAssistant<'a> {
    site: &'a Site,
    process: Process,
}

impl<'a> HomeAssistant<'a> {
    fn start(site: &'a Site) -> Self {
        fs::create_dir_all(site.path("ha")).unwrap();
        let python = build::target_dir().join("homeassistant/bin/python");
        assert!(python.exists(), "`tests/run --full` installs Home Assistant");
        let script = in_repository("tests/homeassistant/instance.py");
        let arguments = [script.to_str().unwrap(), "ha", &site.mqtt_port.to_string()];
        Self { site, process: site.spawn(python, &arguments) }
    }

    /// Waits for entities that `fit`. They go by ids such as `io--relay1`.
    #[track_caller]
    fn until(&self, what: &str, fit: impl Fn(&Map<String, Value>) -> bool) -> Map<String, Value> {
        eventually(what, || {
            let text = fs::read(self.site.path("ha/entities.json")).ok()?;
            let all: Map<String, Value> = serde_json::from_slice(&text).unwrap();
            let short = |(id, entity): (String, _)| (id.replacen(ID_PREFIX, "", 1), entity);
            Some(all.into_iter().map(short).collect()).filter(&fit)
        })
    }

    #[track_caller]
    fn shows(&self, id: &str, state: &str) -> Value {
        let fits = |all: &Map<_, Value>| all.get(id).is_some_and(|it| it["state"] == state);
        self.until(&format!("{id} to be {state}"), fits)[id].clone()
    }

    #[track_caller]
    fn measures(&self, id: &str) -> Value {
        let is_number = |it: &Value| it["state"].as_str().is_some_and(|s| s.parse::<f64>().is_ok());
        self.until(&format!("a value of {id}"), |all| all.get(id).is_some_and(is_number))[id]
            .clone()
    }

    #[track_caller]
    fn call(&self, id: &str, service: &str, mut data: Value) {
        let is_ready = |it: &Value| it["state"].is_string() && it["state"] != "unavailable";
        let all = self.until(id, |all| all.get(id).is_some_and(is_ready));
        let entity = all[id]["entity_id"].as_str().unwrap();
        data["entity_id"] = json!(entity);
        let call = self.site.path("ha/call.json");
        self.site
            .write("ha/call.new", json!([entity.split('.').next(), service, data]).to_string());
        fs::rename(self.site.path("ha/call.new"), &call).unwrap();
        eventually("the service call", || (!call.exists()).then_some(()));
    }

    /// Stops it, and checks that it has logged nothing but lines with one of `excused`.
    #[track_caller]
    fn stop(mut self, excused: &[&str]) {
        self.process.stop();
        fs::remove_file(self.site.path("ha/entities.json")).unwrap();
        let log = self.process.log();
        let is_excused = |line: &str| excused.iter().any(|part| line.contains(part));
        assert!(log.lines().all(is_excused), "Home Assistant complained:\n{log}");
    }
}

#[test]
fn devices_appear_take_commands_and_go() {
    let site = Site::with_broker(
        free_port(),
        &[&code_block("docs/home-assistant.md", "toml", 0), SERIAL_BUS, FIVE_DEVICES],
    );
    site.edit("site.toml", "address = 4\nchannels = 4", "address = 4\nchannels = 8");
    let _broker = Mosquitto::new(&site).start();
    let (mut devices, mut bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    let home = HomeAssistant::start(&site);

    let sensor = home.measures("hall--temperature");
    assert_eq!(sensor["attributes"]["device_class"], "temperature");
    assert_eq!(sensor["attributes"]["unit_of_measurement"], "°C");
    assert_eq!(sensor["attributes"]["state_class"], "measurement");
    assert_eq!(sensor["via"], "site");
    let tanks = mqtt.until("tanks/description", |it| it["model"].is_string());
    home.until("the model", |all| {
        all.get("tanks--ch1").is_some_and(|it| it["model"] == tanks["model"])
    });
    home.measures("recorder--ch1");
    // The simulator has an open circuit there.
    home.shows("recorder--ch7", "unknown");
    home.until("an input", |all| {
        all.get("io--input3").is_some_and(|it| it["state"] == "on" || it["state"] == "off")
    });
    home.until("the firmware", |all| all["io--input3"]["firmware"].is_string());
    assert_eq!(home.measures("recorder--alarm1_setpoint")["category"], "config");

    let relay = home.shows("io--relay1", "off");
    home.call("io--relay1", "turn_on", json!({}));
    assert_eq!(mqtt.next("io/result"), json!({"ok": true, "values": {"relay1": true}}));
    home.shows("io--relay1", "on");
    home.call("io--ao5", "set_value", json!({"value": -5.5}));
    let output = home.shows("io--ao5", "-5.5");
    assert_eq!([&output["attributes"]["min"], &output["attributes"]["max"]], [-6.3, 106.3]);
    let select = home.until("a select", |all| all.contains_key("io--ao5_type"));
    let option = select["io--ao5_type"]["attributes"]["options"][1].as_str().unwrap();
    home.call("io--ao5_type", "select_option", json!({ "option": option }));
    home.shows("io--ao5_type", option);
    home.call("recorder--zero--1", "press", json!({}));
    assert_eq!(mqtt.next("recorder/result")["ok"], true);

    home.stop(&[]);
    let home = HomeAssistant::start(&site);
    assert_eq!(home.shows("io--relay1", "on")["registration"], relay["registration"]);

    bridge.signal(Signal::KILL);
    bridge.finish();
    home.shows("io--relay1", "unavailable");
    home.shows("connection", "off");
    site.edit("site.toml", "channels = 8", "channels = 2");
    let mut bridge = site.run();
    assert_eq!(home.shows("io--relay1", "on")["registration"], relay["registration"]);
    home.until("a point to go between runs", |all| !all.contains_key("recorder--ch7"));

    site.edit("site.toml", "[devices.hall]\ndriver = \"th485\"\nlink = \"bus\"\naddress = 1\n", "");
    site.edit("site.toml", r#"["relay", "relay","#, r#"["relay", "none","#);
    bridge.signal(Signal::HUP);
    home.until("a device and a point to go at a reload", |all| {
        all.keys().all(|id| !id.starts_with("hall--") && id != "io--relay2")
    });
    assert_eq!(home.shows("io--relay1", "on")["registration"], relay["registration"]);

    devices.stop();
    home.shows("io--relay1", "unavailable");
    home.shows("connection", "on");
    home.stop(&[]);
}

#[test]
fn entities_come_back_and_go_though_the_embedded_broker_retains_nothing() {
    let site = Site::new(&[
        "[mqtt]\nretain = false",
        &code_block("docs/home-assistant.md", "toml", 0),
        SERIAL_BUS,
        IO,
        KILN,
    ]);
    let (_devices, mut bridge) = (site.simulate(), site.run());
    site.watch();
    let home = HomeAssistant::start(&site);
    home.call("io--relay1", "turn_on", json!({}));
    home.shows("io--relay1", "on");
    home.measures("kiln--ch1");

    home.stop(&[]);
    let home = HomeAssistant::start(&site);
    home.shows("io--relay1", "on");
    home.measures("kiln--alarm1_setpoint");

    bridge.stop();
    home.shows("io--relay1", "unavailable");
    site.edit("site.toml", KILN, "");
    let _bridge = site.run();
    home.shows("io--relay1", "on");
    home.until("the kiln to go", |all| all.keys().all(|id| !id.starts_with("kiln--")));
    home.stop(&["Error returned from MQTT server"]);
}

#[test]
fn a_device_of_the_users_own_has_text_and_a_choice_called_none() {
    let panel = r#"[devices.panel]
driver = "modbus"
link = "bus"
address = 1
points.tag = { address = 0, type = "string", length = 10, writable = true }
points.parity = { address = 20, states = { 0 = "even", 1 = "none" }, writable = true }
points.energy = { address = 30, type = "u32", unit = "kWh", class = "energy" }
points.probe = { address = 40, unit = "Ω", class = "temperature" }"#;
    let site = Site::new(&[&code_block("docs/home-assistant.md", "toml", 0), SERIAL_BUS, panel]);
    let (_devices, _bridge, mut mqtt) = (site.simulate(), site.run(), site.watch());
    let home = HomeAssistant::start(&site);

    let text = r#" "{{ 1 + 1 }}""#;
    home.call("panel--tag", "set_value", json!({ "value": text }));
    mqtt.shows("panel", "tag", text);
    home.call("panel--tag", "set_value", json!({"value": "boiler"}));
    home.shows("panel--tag", "boiler");
    home.call("panel--parity", "select_option", json!({"option": "(none)"}));
    mqtt.shows("panel", "parity", "none");
    home.shows("panel--parity", "(none)");
    assert_eq!(home.measures("panel--energy")["attributes"]["state_class"], "total_increasing");
    assert_eq!(home.measures("panel--probe")["attributes"].get("device_class"), None);
    home.stop(&[]);
}
