//! A broker in memory, which a test plays by hand on the paused clock. It speaks MQTT 5.

use std::{cell::RefCell, time::Duration};

use bytes::BytesMut;
use rumqttc::v5::mqttbytes::{self, v5};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex},
    sync::{Mutex, mpsc},
    time::{Instant, timeout},
};

use super::{BrokerUrl, Dial, Error, Hello, Outgoing, Qos, Stream};

const PIPE_SIZE: usize = 16 * 1024;
/// On the paused clock, a test that would hang fails at once.
const PATIENCE: Duration = Duration::from_secs(3600);

pub const MESSAGE: Outgoing = Outgoing {
    topic: "topic",
    payload: b"payload",
    qos: Qos::AtLeastOnce,
    retain: false,
    correlation: None,
};

pub fn hello(client_id: &str) -> Hello {
    Hello {
        client_id: client_id.into(),
        username: None,
        password: None,
        keep_alive: Duration::from_secs(30),
        will: None,
        max_in_flight: 3,
    }
}

pub struct FakeNetwork {
    /// Hosts where nothing listens.
    pub down: RefCell<Vec<&'static str>>,
    /// Each host that was dialled, and when.
    pub dialled: RefCell<Vec<(String, Instant)>>,
    calls: mpsc::UnboundedSender<Peer>,
    backlog: Mutex<mpsc::UnboundedReceiver<Peer>>,
}

impl FakeNetwork {
    pub fn new() -> Self {
        let (calls, backlog) = mpsc::unbounded_channel();
        Self {
            down: RefCell::default(),
            dialled: RefCell::default(),
            calls,
            backlog: backlog.into(),
        }
    }

    /// The broker's end of the next connection.
    pub async fn accept(&self) -> Peer {
        timeout(PATIENCE, self.backlog.lock().await.recv()).await.unwrap().unwrap()
    }
}

impl Dial for FakeNetwork {
    async fn dial(&self, url: &BrokerUrl) -> Result<Box<dyn Stream>, Error> {
        self.dialled.borrow_mut().push((url.host.clone(), Instant::now()));
        if self.down.borrow().contains(&url.host.as_str()) {
            return Err(Error::NothingListens);
        }
        let (client, stream) = duplex(PIPE_SIZE);
        self.calls.send(Peer { stream, input: BytesMut::new() }).unwrap();
        Ok(Box::new(client))
    }
}

pub struct Peer {
    pub stream: DuplexStream,
    input: BytesMut,
}

impl Peer {
    /// Accepts the client's CONNECT, and returns its will.
    pub async fn admit(&mut self, properties: &[u8]) -> Option<v5::LastWill> {
        let Some(v5::Packet::Connect(connect, will, _)) = self.receive().await else {
            panic!("expected CONNECT");
        };
        assert!(connect.clean_start);
        let length = properties.len() as u8;
        self.send_bytes(&[&[0x20, 3 + length, 0, 0, length], properties].concat()).await;
        will
    }

    /// Takes the client's SUBSCRIBE, and grants all of it.
    pub async fn grant(&mut self) {
        let Some(v5::Packet::Subscribe(subscribe)) = self.receive().await else {
            panic!("expected SUBSCRIBE");
        };
        let ([high, low], codes) = (subscribe.pkid.to_be_bytes(), vec![1; subscribe.filters.len()]);
        self.send_bytes(&[&[0x90, 3 + codes.len() as u8, high, low, 0], &codes[..]].concat()).await;
    }

    /// The next packet, or `None` once the client has hung up.
    pub async fn receive(&mut self) -> Option<v5::Packet> {
        loop {
            // rumqttc cannot read the short form of DISCONNECT.
            if self.input.starts_with(&super::encode::DISCONNECT) {
                self.input.clear();
                let reason = v5::DisconnectReasonCode::NormalDisconnection;
                return Some(v5::Packet::Disconnect(v5::Disconnect::new(reason)));
            }
            match v5::Packet::read(&mut self.input, None) {
                Err(mqttbytes::Error::InsufficientBytes(_)) => {}
                packet => return Some(packet.unwrap()),
            }
            let read = timeout(PATIENCE, self.stream.read_buf(&mut self.input)).await;
            if read.unwrap().unwrap() == 0 {
                return None;
            }
        }
    }

    pub async fn send(&mut self, packet: v5::Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, None).unwrap();
        self.send_bytes(&bytes).await;
    }

    pub async fn send_bytes(&mut self, bytes: &[u8]) {
        self.stream.write_all(bytes).await.unwrap();
    }
}

/// A message for the broker to deliver at QoS 1.
pub fn delivery(topic: &str, payload: impl Into<bytes::Bytes>) -> v5::Publish {
    v5::Publish { pkid: 7, ..v5::Publish::new(topic, mqttbytes::QoS::AtLeastOnce, payload, None) }
}
