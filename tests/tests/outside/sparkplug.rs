//! The `sparkplug` uplink, against Mosquitto and a strict host that decodes with pysparkplug.

use std::sync::{
    Arc,
    atomic::{AtomicBool, Ordering::SeqCst},
};

use jiff::Timestamp;
use multidrop_tests::{
    Mosquitto, Process, SERIAL_BUS, Signal, Site, StandIn, build, code_block, eventually,
    free_port, in_repository,
    stand_in::{Rules, Verdict},
};
use rumqttc::Packet;
use serde_json::{Value, json};

use crate::cloud_side::{DEVICES, simulate};

const MQTT_5: &str = "version = 5";

/// Swallows what the node sends, while the flag is set.
struct Path(Arc<AtomicBool>);

impl Rules for Path {
    fn judge(&mut self, _: &mut Packet) -> Verdict {
        if self.0.load(SeqCst) { Verdict::Discard("swallowed".into()) } else { Verdict::Pass }
    }
}

struct Plant {
    bridge: Process,
    devices: Process,
    host: Process,
    /// How many of the host's lines have been passed.
    read: usize,
    path: StandIn,
    swallowing: Arc<AtomicBool>,
    _broker: Process,
    site: Site,
}

impl Plant {
    /// The primary host is not yet online.
    fn start(keys: &str) -> Self {
        let (port, swallowing) = (free_port(), Arc::<AtomicBool>::default());
        let flag = swallowing.clone();
        let path = StandIn::start(port, None, move |_| Path(flag.clone()));
        // The stand-in reads only MQTT 3.1.1.
        let url = format!("mqtt://127.0.0.1:{}", if keys == MQTT_5 { port } else { path.port });
        let table =
            code_block("docs/sparkplug.md", "toml", 0).replace("mqtts://broker.example", &url);
        let site = Site::with_broker(port, &[&table, keys, SERIAL_BUS, DEVICES]);
        let _broker = Mosquitto::new(&site).start();
        let script = in_repository("tests/python/sparkplug_host.py");
        let python = build::target_dir().join("venv/bin/python");
        let mut host = site.spawn(python, &[script.to_str().unwrap(), &port.to_string()]);
        host.await_output(&["ready"]);
        let (devices, mut bridge) = (simulate(&site), site.run());
        bridge.await_log(&["births wait"]);
        Self { bridge, devices, host, read: 1, path, swallowing, _broker, site }
    }

    fn publish(&self, arguments: &[&str]) {
        let to = ["-h", "127.0.0.1", "-p", &self.site.mqtt_port.to_string(), "-q", "1"];
        self.site.spawn("mosquitto_pub", &[&to, arguments].concat()).finish().succeeded();
    }

    fn state(&self, online: bool, timestamp: u64) {
        let state = json!({ "online": online, "timestamp": timestamp }).to_string();
        self.publish(&["-r", "-t", "spBv1.0/STATE/scada", "-m", &state]);
    }

    fn send(&self, topic: &str, metrics: Value) {
        let order = json!([format!("spBv1.0/plant/{topic}"), metrics]).to_string();
        self.publish(&["-t", "send", "-m", &order]);
    }

    fn lines(&self) -> Vec<Value> {
        let output = self.host.stdout();
        assert!(!output.contains("violation"), "{output}");
        output.lines().map_while(|line| serde_json::from_str(line).ok()).collect()
    }

    fn next_where(&mut self, what: &str, fits: impl Fn(&Value) -> bool) -> Value {
        let (at, line) = eventually(what, || {
            let mut unread = self.lines().into_iter().enumerate().skip(self.read);
            unread.find(|(_, line)| line["what"] == what && fits(line))
        });
        self.read = at + 1;
        line
    }

    fn next(&mut self, what: &str) -> Value {
        self.next_where(what, |_| true)["values"].take()
    }

    fn command(&mut self, metrics: Value) -> Value {
        self.send("DCMD/site/io", metrics);
        let text = self.next("NDATA")["Commands/Result"].take();
        serde_json::from_str::<Value>(text.as_str().unwrap()).unwrap()["result"].take()
    }

    /// Waits for `count` more readings of `hall` on the native uplink, and returns their times.
    fn readings(&self, count: usize) -> Vec<i64> {
        let (port, count) = (self.site.mqtt_port.to_string(), count.to_string());
        let topic = "multidrop/site/hall/state";
        let arguments = ["-h", "127.0.0.1", "-p", &port, "-R", "-C", &count, "-t", topic];
        let seen = self.site.spawn("mosquitto_sub", &arguments).finish().succeeded();
        let time = |line| {
            let state: Value = serde_json::from_str(line).unwrap();
            state["time"].as_str().unwrap().parse::<Timestamp>().unwrap().as_millisecond()
        };
        seen.stdout.lines().map(time).collect()
    }

    fn has(&self, time: i64, historical: bool) -> bool {
        let fits = |line: &Value| line["time"] == time && line["historical"] == historical;
        self.lines().iter().any(|line| line["what"] == "DDATA hall" && fits(line))
    }
}

#[test]
fn commands_and_rebirths_keep_the_sequence() {
    command_and_rebirth(Plant::start(""));
}

#[test]
fn commands_and_rebirths_keep_the_sequence_under_mqtt_5() {
    let mut plant = Plant::start(MQTT_5);
    plant.bridge.await_log(&["scada", "connected with MQTT 5"]);
    command_and_rebirth(plant);
}

fn command_and_rebirth(mut plant: Plant) {
    plant.state(true, 1);
    assert_eq!(plant.next("NBIRTH")["bdSeq"], 0);
    plant.next("DBIRTH io");
    let result = plant.command(json!({ "relay1": ["BOOLEAN", true], "ao5": ["FLOAT", 37.5] }));
    assert_eq!(result["values"], json!({ "relay1": true, "ao5": 37.5 }));
    assert_eq!(plant.command(json!({ "ao6": ["INT16", -2] }))["values"]["ao6"], -2.0);
    assert_eq!(plant.command(json!({ "ao5": ["DOUBLE", 140] }))["error"]["code"], "out_of_range");
    let result = plant.command(json!({ "Actions/dance": ["BOOLEAN", true] }));
    assert_eq!(result["error"]["code"], "unknown_point");

    plant.send("DCMD/site/io", json!({ "relay2": ["BOOLEAN", true] }));
    plant.send("NCMD/site", json!({ "Node Control/Rebirth": ["BOOLEAN", true] }));
    assert_eq!(plant.next("NBIRTH")["bdSeq"], 0);
    assert_eq!(plant.next("DBIRTH io")["ao5"], 37.5);
    plant.next("DDATA hall");
    plant.bridge.signal(Signal::KILL);
    assert_eq!(plant.next("NDEATH")["bdSeq"], 0);
}

#[test]
fn the_primary_host_decides_when_the_node_lives() {
    let mut plant = Plant::start("commands = false");
    plant.readings(2);
    assert_eq!(plant.lines().len(), 1);
    plant.state(true, 10);
    plant.next("NBIRTH");
    plant.state(false, 9);
    assert_eq!(plant.command(json!({ "relay1": ["BOOLEAN", true] }))["error"]["code"], "read_only");
    plant.state(false, 10);
    assert_eq!(plant.next("NDEATH")["bdSeq"], 0);
    plant.state(true, 11);
    assert_eq!(plant.next("NBIRTH")["bdSeq"], 1);
    plant.bridge.stop().succeeded();
    assert_eq!(plant.next("NDEATH")["bdSeq"], 1);
}

#[test]
fn swallowed_readings_come_again() {
    let mut plant = Plant::start("");
    plant.state(true, 1);
    plant.next("DDATA hall");
    plant.swallowing.store(true, SeqCst);
    let times = plant.readings(4);
    assert!(!plant.path.violations().is_empty() && !plant.has(times[1], false));
    plant.path.refuse();
    plant.next("NDEATH");
    plant.swallowing.store(false, SeqCst);
    plant.path.admit();
    eventually("the swallowed readings", || plant.has(times[1], true).then_some(()));
}

#[test]
fn an_offline_device_delivers_its_backlog_and_dies() {
    let mut plant = Plant::start("");
    let times = plant.readings(3);
    plant.devices.stop();
    plant.bridge.await_log(&["hall", "offline"]);
    plant.state(true, 1);
    assert_eq!(plant.next("DBIRTH hall").get("temperature"), Some(&Value::Null));
    plant.next("DDEATH hall");
    assert!(times.iter().all(|time| plant.has(*time, true)));

    plant.devices = simulate(&plant.site);
    assert!(plant.next("DBIRTH hall")["temperature"].is_number());
    plant.next_where("DDATA hall", |line| line["historical"] == false);
}

#[test]
fn a_removed_device_delivers_its_backlog_through_the_node() {
    let mut plant = Plant::start("");
    let times = plant.readings(2);
    plant.bridge.stop().succeeded();
    let config = std::fs::read_to_string(plant.site.path("site.toml")).unwrap();
    plant.site.write("site.toml", config.replace("hall =", "# hall ="));
    plant.bridge = plant.site.run();
    plant.state(true, 1);
    let line = plant.next_where("NDATA", |line| line["time"] == times[0]);
    let text = line["values"]["Backlog/Undeclared"].as_str().unwrap();
    let sent: Value = serde_json::from_str(text).unwrap();
    assert!(line["historical"] == true && sent["device"] == "hall");
    assert!(sent["reading"]["values"]["temperature"].is_number());
}
