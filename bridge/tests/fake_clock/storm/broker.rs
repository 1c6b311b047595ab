//! An MQTT 5 broker in memory that restarts, loses packets and sends commands.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    time::Duration,
};

use bytes::BytesMut;
use multidrop::mqtt::{BrokerUrl, Dial, Error, Stream};
use rumqttc::v5::mqttbytes::{
    self, QoS,
    v5::{Packet, PubAck, Publish, PublishProperties, SubAck, SubscribeReasonCode},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream, duplex},
    sync::mpsc,
    task::spawn_local,
    time::sleep,
};

use crate::{
    commands::Order,
    site::{self, DEVICES, OUTPUTS},
    world::World,
};

/// Its name in the trace.
pub const PLACE: &str = "broker";
const CONNACK: [u8; 5] = [0x20, 3, 0, 0, 0];
const PINGRESP: [u8; 2] = [0xD0, 0];

#[derive(Clone, Copy, PartialEq, Eq)]
enum Path {
    Clear,
    /// What the bridge sends arrives, and nothing comes back.
    OneWay,
    Swallowing,
}

struct Session {
    /// Dropping it closes the connection.
    output: mpsc::UnboundedSender<Vec<u8>>,
    subscribed: bool,
    /// A connection that has lost bytes never recovers.
    path: Path,
}

pub struct Broker {
    world: Rc<World>,
    /// How many outages are under way.
    outages: Cell<u32>,
    connection: Cell<u64>,
    session: RefCell<Option<Session>>,
}

pub struct Dialer(pub Rc<Broker>);

impl Dial for Dialer {
    async fn dial(&self, _: &BrokerUrl) -> Result<Box<dyn Stream>, Error> {
        let broker = &self.0;
        if broker.outages.get() > 0 {
            return Err(Error::NothingListens);
        }
        let ((client, server), (output, queue)) = (duplex(1 << 20), mpsc::unbounded_channel());
        broker.session.replace(Some(Session { output, subscribed: false, path: Path::Clear }));
        broker.connection.set(broker.connection.get() + 1);
        broker.world.trace(PLACE, "connected", &[]);
        spawn_local(broker.clone().serve(server, queue, broker.connection.get()));
        Ok(Box::new(client))
    }
}

impl Broker {
    pub fn start(world: &Rc<World>) -> Rc<Self> {
        let broker = Rc::new(Self {
            world: world.clone(),
            outages: Cell::new(0),
            connection: Cell::new(0),
            session: RefCell::default(),
        });
        spawn_local(broker.clone().weather());
        spawn_local(broker.clone().send_commands());
        broker
    }

    /// Drops the connection now, and takes none for so long.
    pub fn go_away(self: &Rc<Self>, time: Duration) {
        self.session.take();
        self.outages.set(self.outages.get() + 1);
        let broker = self.clone();
        spawn_local(async move {
            sleep(time).await;
            broker.outages.set(broker.outages.get() - 1);
        });
    }

    async fn weather(self: Rc<Self>) {
        let world = &self.world;
        loop {
            world.lull(100..300).await;
            // So that the fault meets commands under way.
            self.command(*world.one_of(&DEVICES), 4);
            world.pause(0..200).await;
            let paths =
                [(Path::OneWay, "lost acknowledgements"), (Path::Swallowing, "swallowing path")];
            if world.pick(0..3) == 0 {
                world.fault(PLACE, "broker restart");
                self.go_away(Duration::from_secs(world.pick(0..60)));
            } else if let Some(session) = &mut *self.session.borrow_mut() {
                let (path, kind) = *world.one_of(&paths);
                world.fault(PLACE, kind);
                session.path = path;
            }
        }
    }

    async fn send_commands(self: Rc<Self>) {
        let world = &self.world;
        loop {
            world.lull(1..30).await;
            let device = *world.one_of(&DEVICES);
            if world.pick(0..40) == 0 {
                world.fault(PLACE, "command flood");
                self.command(device, 60);
                continue;
            }
            let order = self.order(device.0, false);
            self.deliver(order);
            if world.pick(0..4) == 0 {
                let longest = *world.one_of(&[50, 60_000]);
                world.pause(0..longest).await;
                world.fault(PLACE, "repeated command");
                self.deliver(order);
            }
        }
    }

    fn command(&self, (device, _): (u8, &str), times: usize) {
        (0..times).for_each(|_| self.deliver(self.order(device, false)));
    }

    fn order(&self, device: u8, retained: bool) -> Order {
        let number = self.world.commands.borrow_mut().next_number();
        Order { number, device, point: *self.world.one_of(&OUTPUTS), retained }
    }

    fn deliver(&self, order: Order) {
        if !self.session.borrow().as_ref().is_some_and(|it| it.subscribed && it.path == Path::Clear)
        {
            return;
        }
        let Order { number, device, point: (point, _), retained } = order;
        let pkid = self.world.commands.borrow_mut().deliver(order, self.world.now());
        let payload = format!(r#"{{"id":{number},"{point}":{number}}}"#);
        self.world.count("commands");
        self.world.trace(PLACE, "<", format!("d{device}/set {payload}").as_bytes());
        let properties = PublishProperties {
            response_topic: Some(format!("multidrop/storm/d{device}/result")),
            correlation_data: Some(pkid.to_be_bytes().to_vec().into()),
            ..Default::default()
        };
        let topic = format!("multidrop/storm/d{device}/set");
        let publish = Publish::new(topic, QoS::AtLeastOnce, payload, Some(properties));
        self.send(Packet::Publish(Publish { pkid, retain: retained, ..publish }));
    }

    fn send(&self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, None).unwrap();
        self.send_bytes(&bytes);
    }

    fn send_bytes(&self, bytes: &[u8]) {
        if let Some(session) = self.session.borrow().as_ref().filter(|it| it.path == Path::Clear) {
            let _ = session.output.send(bytes.into());
        }
    }

    async fn serve(
        self: Rc<Self>,
        mut stream: DuplexStream,
        mut queue: mpsc::UnboundedReceiver<Vec<u8>>,
        connection: u64,
    ) {
        let mut input = BytesMut::new();
        loop {
            tokio::select! {
                biased;
                bytes = queue.recv() => match bytes {
                    Some(bytes) if stream.write_all(&bytes).await.is_ok() => continue,
                    _ => return,
                },
                read = stream.read_buf(&mut input) => if !matches!(read, Ok(1..)) {
                    return;
                },
            }
            // The task that notes each reading as it is made may be behind this one in the queue.
            tokio::task::yield_now().await;
            if self.session.borrow().as_ref().is_none_or(|it| it.path == Path::Swallowing) {
                input.clear();
            }
            loop {
                match Packet::read(&mut input, None) {
                    Err(mqttbytes::Error::InsufficientBytes(_)) => break,
                    packet => self.handle(packet.unwrap(), connection),
                }
            }
        }
    }

    fn handle(&self, packet: Packet, connection: u64) {
        match packet {
            Packet::Connect(..) => self.send_bytes(&CONNACK),
            Packet::PingReq(_) => self.send_bytes(&PINGRESP),
            Packet::PubAck(ack) => self.world.commands.borrow_mut().received(ack.pkid),
            Packet::Subscribe(subscribe) => {
                let granted = SubscribeReasonCode::Success(QoS::AtLeastOnce);
                let return_codes = vec![granted; subscribe.filters.len()];
                let pkid = subscribe.pkid;
                self.send(Packet::SubAck(SubAck { pkid, return_codes, properties: None }));
                self.session.borrow_mut().as_mut().unwrap().subscribed = true;
                self.world.fault(PLACE, "retained command");
                self.deliver(self.order(self.world.one_of(&DEVICES).0, true));
            }
            Packet::Publish(publish) => {
                self.send(Packet::PubAck(PubAck::new(publish.pkid, None)));
                self.take(&publish, connection);
            }
            other => panic!("the broker did not expect {other:?}"),
        }
    }

    fn take(&self, Publish { topic, payload, properties, .. }: &Publish, connection: u64) {
        let world = &self.world;
        let topic = str::from_utf8(topic).unwrap().strip_prefix("multidrop/storm/").unwrap();
        let Some((device, leaf @ ("state" | "history" | "result"))) = topic.split_once('/') else {
            return;
        };
        world.trace(PLACE, ">", &[topic.as_bytes(), b" ", payload].concat());
        let device = site::address_of(device);
        if leaf == "result" {
            let data = properties.as_ref().and_then(|it| it.correlation_data.as_deref()).unwrap();
            let delivery = u16::from_be_bytes(data.try_into().unwrap());
            let verdict = world.commands.borrow_mut().answered(delivery, payload, connection);
            if payload.windows(9).any(|it| it == br#""ok":true"#) {
                world.count("commands done");
            }
            return world.judge(site::link_of(device), verdict);
        }
        world.count(if leaf == "state" { "live readings" } else { "replayed readings" });
        let reading = serde_json::from_slice(payload).unwrap();
        world.judge(PLACE, world.readings.borrow_mut().arrived(device, leaf == "state", &reading));
    }
}
