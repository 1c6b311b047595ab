//! What a cloud's user sees and sends, at the Mosquitto behind a stand-in.

use multidrop_tests::{Mosquitto, Process, SERIAL_BUS, Site, build};
use serde_json::Value;

pub const DEVICES: &str = "
[devices]
hall = { driver = 'th485', link = 'bus', address = 1, interval = '500ms' }
io = { driver = 'th3018', link = 'bus', address = 5, interval = '2s', channels = ['relay', 'relay', 'input', 'input', 'ao', 'ao', 'none', 'none'] }
";

/// Serves [`DEVICES`] from a config of their own, as the site's needs secrets from the environment.
pub fn simulate(site: &Site) -> Process {
    site.write("devices.toml", format!("id = 'devices'\n{SERIAL_BUS}{DEVICES}"));
    let mut simulator = site.spawn(build::multidrop(), &["simulate", "devices.toml"]);
    simulator.await_output(&["Simulating"]);
    simulator
}

pub struct CloudSide<'a> {
    site: &'a Site,
    pub seen: Process,
    _broker: Process,
}

impl<'a> CloudSide<'a> {
    /// Starts the broker, and returns once subscribed.
    pub fn start(site: &'a Site) -> Self {
        let broker = Mosquitto::new(site).start();
        let port = site.mqtt_port.to_string();
        let arguments = ["-h", "127.0.0.1", "-p", &port, "-v", "-t", "#", "-t", "$iothub/#"];
        let seen = site.spawn("mosquitto_sub", &arguments);
        let mut cloud = Self { site, seen, _broker: broker };
        cloud.publish_at(site.mqtt_port, &["-r", "-t", "ready", "-m", "{}"]);
        cloud.seen.await_output(&["ready"]);
        cloud
    }

    pub fn publish(&self, topic: &str, payload: &str) {
        self.publish_at(self.site.mqtt_port, &["-t", topic, "-m", payload]);
    }

    /// Runs `mosquitto_pub`, which may well be turned away.
    pub fn publish_at(&self, port: u16, arguments: &[&str]) {
        let to = ["-h", "127.0.0.1", "-p", &port.to_string(), "-V", "311", "-q", "1"];
        self.site.spawn("mosquitto_pub", &[&to, arguments].concat()).finish();
    }

    /// The topics and payloads so far, of those topics that contain `part`.
    pub fn messages(&self, part: &str) -> Vec<(String, Value)> {
        let output = self.seen.stdout();
        let whole = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        whole
            .filter_map(|line| line.split_once(' ').filter(|(topic, _)| topic.contains(part)))
            .map(|(topic, payload)| (topic.into(), serde_json::from_str(payload).unwrap()))
            .collect()
    }
}
