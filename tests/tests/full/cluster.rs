//! Ten gateways at three nodes of NATS, set up as docs/cluster.md says.

mod figures;

use std::collections::BTreeSet;

use multidrop_tests::{
    FIVE, FIVE_DEVICES, Process, SERIAL_BUS, Site, Version, Watcher, code_block, eventually,
    free_port,
};
use serde_json::Value;

const PAGE: &str = "docs/cluster.md";
const NODES: [&str; 3] = ["node1", "node2", "node3"];
const GATEWAYS: usize = 10;

struct Cluster {
    nodes: Vec<Process>,
    site: Site,
    /// Each address on the page, and the loopback port that stands for it.
    ports: Vec<(String, u16)>,
}

impl Cluster {
    fn start() -> Self {
        let addresses = NODES.map(|node| [1883, 4222, 6222].map(|port| format!("{node}:{port}")));
        let ports = addresses.into_iter().flatten().map(|it| (it, free_port())).collect();
        let mut cluster = Self { nodes: Vec::new(), site: Site::new(&[]), ports };
        for node in NODES {
            let example = code_block(PAGE, "nats", 0);
            let (own, routes) = example.split_once("routes").unwrap();
            let config = format!("{}routes{routes}", own.replace("node1", node));
            cluster.site.write(node, cluster.on_loopback(&config));
            let pid_file = format!("{node}.pid");
            cluster.nodes.push(cluster.site.spawn("nats-server", &["-c", node, "-P", &pid_file]));
        }
        let has_leader = |node: &Process| node.log().contains("metadata leader");
        eventually("a leader", || cluster.nodes.iter().any(has_leader).then_some(()));
        cluster
    }

    fn on_loopback(&self, text: &str) -> String {
        self.ports.iter().fold(text.into(), |text, (address, port)| {
            text.replace(address, &format!("127.0.0.1:{port}"))
        })
    }

    fn mqtt_port(&self, node: &str) -> u16 {
        self.ports.iter().find(|(address, _)| *address == format!("{node}:1883")).unwrap().1
    }

    /// Each is watched at the last node, from before its start.
    fn start_gateways(&self) -> Vec<Gateway> {
        let start = |number| {
            let (id, site) = (format!("gateway{number}"), Site::new(&[]));
            let uplink = self.on_loopback(&code_block(PAGE, "toml", 0));
            site.write("site.toml", format!("id = '{id}'\n{uplink}{SERIAL_BUS}{FIVE_DEVICES}"));
            let mqtt = Watcher::connect(Version::V311, self.mqtt_port("node3"), &id);
            let (_devices, bridge) = (site.simulate(), site.run());
            Gateway { mqtt, bridge, _devices, _site: site }
        };
        let mut gateways: Vec<_> = (0..GATEWAYS).map(start).collect();
        for Gateway { mqtt, .. } in &mut gateways {
            mqtt.until("availability", |payload| payload["state"] == "online");
            FIVE.iter().for_each(|(device, _)| mqtt.online(device));
        }
        gateways
    }
}

struct Gateway {
    mqtt: Watcher,
    bridge: Process,
    _devices: Process,
    _site: Site,
}

impl Gateway {
    fn last_connection(&self) -> String {
        self.bridge.log().lines().rfind(|line| line.contains("connected with")).unwrap().into()
    }

    /// Sends the command until there is a result, as the page advises.
    fn set_output(&mut self, level: f64) {
        let id = format!("to {level}");
        let mut looks = 0..;
        let result = eventually("a result", || {
            if looks.next().unwrap() % 50 == 0 {
                self.mqtt.publish("io/set", format!(r#"{{"id":"{id}","ao5":{level}}}"#), false);
            }
            self.take("io/result").find(|result| result["id"] == id)
        });
        assert_eq!((&result["ok"], &result["values"]["ao5"]), (&true.into(), &level.into()));
    }

    fn take(&mut self, topic: &str) -> impl Iterator<Item = Value> + use<> {
        let messages = self.mqtt.drain(topic).into_iter();
        messages.map(|message| serde_json::from_slice(&message.payload).unwrap())
    }

    /// Waits for every reading from the very first to one that was taken after `time`.
    fn await_every_reading(&mut self, device: &str, time: jiff::Timestamp) -> usize {
        let (mut seen, mut last) = (BTreeSet::new(), None);
        eventually(&format!("every reading of {device}"), || {
            let history = self.take(&format!("{device}/history"));
            for reading in history.chain(self.take(&format!("{device}/state"))) {
                let seq = reading["seq"].as_u64().unwrap();
                seen.insert(seq);
                if reading["time"].as_str().unwrap().parse::<jiff::Timestamp>().unwrap() > time {
                    last.get_or_insert(seq);
                }
            }
            (1..=last?).all(|seq| seen.contains(&seq)).then_some(seen.len())
        })
    }
}

#[test]
fn ten_gateways_lose_no_reading_and_take_commands_when_their_node_is_killed() {
    let mut cluster = Cluster::start();
    let mut gateways = cluster.start_gateways();
    let first = format!(":{}", cluster.mqtt_port("node1"));
    for gateway in &mut gateways {
        gateway.set_output(12.5);
    }
    let on_first = |gateway: &&Gateway| gateway.last_connection().contains(&first);
    assert_eq!(gateways.iter().filter(on_first).count(), GATEWAYS);

    drop(cluster.nodes.remove(0));
    let killed = jiff::Timestamp::now();
    eventually("the move", || gateways.iter().find(on_first).is_none().then_some(()));
    let moved = jiff::Timestamp::now();
    for gateway in &mut gateways {
        gateway.set_output(37.5);
    }
    let (now, mut readings) = (jiff::Timestamp::now(), 0);
    for gateway in &mut gateways {
        for (device, _) in FIVE {
            readings += gateway.await_every_reading(device, now);
        }
    }
    println!(
        "all had moved after {:#}, and obeyed after {:#}; {readings} readings",
        moved - killed,
        now - killed
    );
}
