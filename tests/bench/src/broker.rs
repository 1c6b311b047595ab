//! Mosquitto, and a subscriber that counts. The client is a few lines of our own, so that counting
//! a million points a second takes little from the gateway under test.

use std::{
    collections::{HashMap, HashSet},
    io::{self, BufReader, Read, Write},
    net::{TcpListener, TcpStream},
    process::Command,
    sync::{Arc, Mutex, MutexGuard},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    Result,
    process::{Process, wait_for},
};

/// What the subscriber has received.
#[derive(Default)]
pub struct Tally {
    pub points: u64,
    pub first: Option<Instant>,
    pub last: Option<Instant>,
    /// Those that carried readings.
    pub topics: HashSet<Vec<u8>>,
    pub backlog: u64,
    pub backlog_span: Option<(Instant, Instant)>,
    /// By topic, each `seq` in the backlog.
    backlog_seqs: HashMap<Vec<u8>, Vec<u64>>,
}

impl Tally {
    /// How many readings of a bridge's first run are missing before their device's last.
    pub fn backlog_gaps(&self) -> u64 {
        /// A later run's `seq` starts beyond this.
        const FIRST_RUN: u64 = 1_000_000;
        let gaps = |seqs: &Vec<u64>| {
            let seen: HashSet<_> = seqs.iter().copied().filter(|seq| *seq <= FIRST_RUN).collect();
            seen.iter().max().map_or(0, |last| last - seen.len() as u64)
        };
        self.backlog_seqs.values().map(gaps).sum()
    }
}

pub struct Broker {
    pub port: u16,
    client: TcpStream,
    tally: Arc<Mutex<Tally>>,
    _mosquitto: Process,
    _folder: TempDir,
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

impl Broker {
    pub fn start() -> Result<Self> {
        let (folder, port) = (TempDir::new()?, free_port()?);
        let config = folder.path().join("mosquitto.conf");
        std::fs::write(
            &config,
            format!(
                "listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\nmax_queued_messages 0\nuser root\n"
            ),
        )?;
        let mosquitto = Process::spawn(
            Command::new("mosquitto").arg("-c").arg(config),
            &folder.path().join("log"),
        )?;
        let mut client = wait_for("Mosquitto", Duration::from_secs(30), || {
            TcpStream::connect(("127.0.0.1", port)).ok()
        })?;
        client.set_nodelay(true)?;
        // CONNECT with no keep-alive, and SUBSCRIBE to everything at QoS 0; then their two answers.
        client.write_all(b"\x10\x11\0\x04MQTT\x04\x02\0\0\0\x05count\x82\x06\0\x01\0\x01#\0")?;
        client.read_exact(&mut [0; 9])?;
        let (tally, incoming) = (Arc::<Mutex<Tally>>::default(), client.try_clone()?);
        let counted = tally.clone();
        thread::spawn(move || count(incoming, &counted));
        Ok(Self { port, client, tally, _mosquitto: mosquitto, _folder: folder })
    }

    pub fn tally(&self) -> MutexGuard<'_, Tally> {
        self.tally.lock().expect("the counter does not panic")
    }

    pub fn publish(&self, topic: &str, payload: &str) -> io::Result<()> {
        publish(&self.client, topic.as_bytes(), payload)
    }
}

/// At QoS 0, and of up to 16 kB.
fn publish(mut client: &TcpStream, topic: &[u8], payload: &str) -> io::Result<()> {
    let length = 2 + topic.len() + payload.len();
    let length = if length < 128 {
        vec![length as u8]
    } else {
        vec![length as u8 | 0x80, (length >> 7) as u8]
    };
    client.write_all(
        &[&[0x30], &length[..], &[0, topic.len() as u8], topic, payload.as_bytes()].concat(),
    )
}

/// ThingsBoard's gateway sends nothing until its server has told it its limits.
const NO_LIMITS: &str = r#"{"rateLimits":{},"gatewayRateLimits":{},"maxPayloadSize":1000000,"maxInflightMessages":1000}"#;

fn count(incoming: TcpStream, tally: &Mutex<Tally>) -> io::Result<()> {
    let (mut incoming, mut packet) = (BufReader::with_capacity(1 << 20, incoming), Vec::new());
    loop {
        let mut byte = [0];
        incoming.read_exact(&mut byte)?;
        let mut length = 0;
        for shift in [0, 7, 14, 21] {
            incoming.read_exact(&mut byte)?;
            length |= usize::from(byte[0] & 0x7F) << shift;
            if byte[0] < 0x80 {
                break;
            }
        }
        packet.resize(length, 0);
        incoming.read_exact(&mut packet)?;
        let (topic, payload) =
            packet[2..].split_at(u16::from_be_bytes([packet[0], packet[1]]).into());
        if let Some(id) = topic.strip_prefix(b"v1/devices/me/rpc/request/") {
            publish(incoming.get_ref(), &[b"v1/devices/me/rpc/response/", id].concat(), NO_LIMITS)?;
        }
        let is_backlog = topic.ends_with(b"/history");
        let points = if is_backlog || topic.ends_with(b"/state") || topic.ends_with(b"/telemetry") {
            points_in(payload)
        } else {
            0
        };
        if points > 0 {
            let (mut tally, now) = (tally.lock().expect("readers do not panic"), Instant::now());
            tally.points += points;
            tally.first.get_or_insert(now);
            tally.last = Some(now);
            if is_backlog {
                tally.backlog += 1;
                tally.backlog_seqs.entry(topic.into()).or_default().extend(seq_in(payload));
                tally.backlog_span.get_or_insert((now, now)).1 = now;
            } else if !tally.topics.contains(topic) {
                tally.topics.insert(topic.into());
            }
        }
    }
}

fn seq_in(state: &[u8]) -> Option<u64> {
    str::from_utf8(state).ok()?.split_once("\"seq\":")?.1.split(',').next()?.parse().ok()
}

/// Every gateway is set up to give its points names that end in a digit, and numbers as values.
fn points_in(json: &[u8]) -> u64 {
    let is_point = |it: &&[u8]| {
        it[1] == b'"'
            && it[2] == b':'
            && it[0].is_ascii_digit()
            && (it[3].is_ascii_digit() || it[3] == b' ' && it[4].is_ascii_digit())
    };
    json.windows(5).filter(is_point).count() as u64
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_points_with_values_are_counted() {
        let state = br#"{"time":"2026-12-21T08:00:00.123Z","seq":41,"values":{"r0":7,"r1":null,"r2": 9},"faults":{"r1":"invalid"}}"#;
        assert_eq!((super::points_in(state), super::seq_in(state)), (2, Some(41)));
    }

    #[test]
    fn a_gap_in_the_backlog_is_counted_and_a_restart_is_not() {
        let backlog_seqs = [(b"d1".to_vec(), vec![1, 2, 2, 5, 1_000_001])].into();
        assert_eq!(super::Tally { backlog_seqs, ..Default::default() }.backlog_gaps(), 2);
    }
}
