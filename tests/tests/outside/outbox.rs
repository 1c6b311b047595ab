//! No reading is lost between the bridge and Mosquitto, whatever happens to the path or the bridge.

use std::{
    collections::BTreeSet,
    fs,
    io::{self, Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    sync::{Arc, Mutex},
    thread,
};

use multidrop_tests::{
    Mosquitto, Process, SERIAL_BUS, Site, Watcher, assert_mentions, eventually, free_port,
};
use serde_json::Value;

const METER: &str =
    "[devices.meter]\ndriver = '42xdl'\nlink = 'bus'\naddress = 1\ninterval = '20ms'";

#[derive(Clone, Copy, PartialEq)]
enum Path {
    Open,
    Cut,
    /// Takes bytes, passes none on, and closes nothing.
    Swallowing,
}

/// Stands between the bridge and its broker.
struct Relay {
    path: Arc<Mutex<Path>>,
    /// Bytes that the bridge sent in vain.
    swallowed: Arc<Mutex<Vec<u8>>>,
}

impl Relay {
    fn start(from: u16, to: u16) -> Self {
        let relay = Self { path: Arc::new(Mutex::new(Path::Open)), swallowed: Arc::default() };
        let (listener, path, swallowed) = (
            TcpListener::bind(("127.0.0.1", from)).unwrap(),
            relay.path.clone(),
            relay.swallowed.clone(),
        );
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (bridge, broker) =
                    (listener.accept()?.0, TcpStream::connect(("127.0.0.1", to))?);
                for (from, to) in [(bridge.try_clone()?, broker.try_clone()?), (broker, bridge)] {
                    let (path, swallowed) = (path.clone(), swallowed.clone());
                    thread::spawn(move || carry(from, to, &path, &swallowed));
                }
            }
        });
        relay
    }

    fn set(&self, path: Path) {
        *self.path.lock().unwrap() = path;
    }

    /// Waits until this many readings have vanished in it.
    fn swallow(&self, readings: usize) {
        self.set(Path::Swallowing);
        eventually("readings in the path", || (self.swallowed().len() >= readings).then_some(()));
    }

    /// The `seq` of each reading that has vanished. Settings have one too, and do not count.
    fn swallowed(&self) -> BTreeSet<u64> {
        let seq = |message: &str| message.split_once("\"seq\":")?.1.split_once(',')?.0.parse().ok();
        let bytes = self.swallowed.lock().unwrap();
        String::from_utf8_lossy(&bytes).split("meter/state").skip(1).filter_map(seq).collect()
    }

    fn last_swallowed(&self) -> u64 {
        self.swallowed().pop_last().unwrap()
    }
}

fn carry(mut from: TcpStream, mut to: TcpStream, path: &Mutex<Path>, swallowed: &Mutex<Vec<u8>>) {
    let (mut buffer, mut dead) = ([0; 4096], false);
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let path = *path.lock().unwrap();
        dead |= path == Path::Swallowing;
        if dead {
            swallowed.lock().unwrap().extend(&buffer[..count]);
        } else if path == Path::Cut || to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Both);
}

/// A site whose bridge reaches Mosquitto through a relay, and a watcher that reaches it directly.
fn site(keep_alive: &str) -> (Site, Relay, Process, Watcher) {
    let port = free_port();
    let mqtt = format!("[mqtt]\nurl = 'mqtt://127.0.0.1:{port}'\nkeep_alive = '{keep_alive}'");
    let site = Site::with_uplinks(free_port(), &mqtt, &[SERIAL_BUS, METER]);
    let (broker, watcher) = (Mosquitto::new(&site).start(), site.watch());
    let relay = Relay::start(port, site.mqtt_port);
    (site, relay, broker, watcher)
}

/// Waits until every reading from the first up to `last` has arrived. Returns how many came as history.
fn await_all(mqtt: &mut Watcher, last: u64) -> usize {
    let seq =
        |payload: &[u8]| serde_json::from_slice::<Value>(payload).unwrap()["seq"].as_u64().unwrap();
    let (mut states, mut history) = (Vec::new(), BTreeSet::new());
    eventually("every reading", || {
        states.extend(mqtt.drain("meter/state").iter().map(|message| seq(&message.payload)));
        history.extend(mqtt.drain("meter/history").iter().map(|message| seq(&message.payload)));
        (1..=last).all(|seq| history.contains(&seq) || states.contains(&seq)).then_some(())
    });
    assert!(states.is_sorted(), "an old reading came on `state`: {states:?}");
    history.len()
}

#[test]
fn a_path_that_swallows_packets_or_is_cut_loses_nothing() {
    let (site, relay, _broker, mut mqtt) = site("1s");
    let (_devices, mut bridge) = (site.simulate(), site.run());
    mqtt.online("meter");
    relay.swallow(5);
    relay.set(Path::Cut);
    bridge.await_log(&["cannot connect"]);
    relay.set(Path::Open);

    assert!(await_all(&mut mqtt, relay.last_swallowed() + 100) >= 5);
    mqtt.until("health", |health| {
        health["uptime"] != 0 && health["outbox"] == serde_json::json!({"depth": 0, "dropped": 0})
    });
}

#[test]
fn a_clean_stop_loses_nothing_and_a_kill_only_the_last_second() {
    for clean in [true, false] {
        let (site, relay, _broker, mut mqtt) = site("5m");
        let (_devices, mut bridge) = (site.simulate(), site.run());
        mqtt.online("meter");
        relay.swallow(5);
        let sent_in_vain = relay.last_swallowed();
        if clean {
            bridge.stop().succeeded();
        } else {
            // How soon they are saved is tested on a fake clock; here, only that they then last.
            let saved = format!("\"seq\":{sent_in_vain},");
            let wal = site.path("data/outbox.sqlite-wal");
            let log = || String::from_utf8_lossy(&fs::read(&wal).unwrap_or_default()).into_owned();
            eventually("the readings on disk", || log().contains(&saved).then_some(()));
            let size = log().len();
            eventually("their commit", || (log().len() > size).then_some(()));
        }
        drop(bridge);

        relay.set(Path::Open);
        let _bridge = site.run();
        assert!(await_all(&mut mqtt, sent_in_vain) >= 5);
    }
}

#[test]
fn a_second_bridge_on_the_same_data_dir_is_refused() {
    let site = Site::new(&[]);
    let (_first, _mqtt) = (site.run(), site.watch());
    let second = site.multidrop(&["run", "site.toml"]).exited_with(1);
    assert_mentions(&second.stderr, &["another multidrop is running", "data_dir"]);
}
