//! One clean MQTT session on one stream.

use std::{
    collections::VecDeque,
    future::poll_fn,
    pin::Pin,
    task::{Context, Poll},
    time::Duration,
};

use rumqttc::v5::mqttbytes::v5::ConnAckProperties;
use tokio::time::{Instant, Sleep, sleep, timeout};

use super::{
    BrokerUrl, Dial, Error, Event, Hello, Outgoing, Oversized, Qos, Stream, Token, Version,
    decode::{Decoder, Packet},
    encode,
    wire::Wire,
};

/// For the lookup, the handshakes and the broker's answer together.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);
pub(super) const LARGEST_OUTGOING: usize = 16 * 1024 * 1024;
/// With this much waiting to be sent, there is no room for more.
const SEND_BUFFER: usize = 64 * 1024;
/// A publish may stay unanswered through so many keep-alive ticks.
const PATIENCE_TICKS: u8 = 3;

/// A client's connection to a broker, from CONNECT to its end.
///
/// It has no task and no queue of messages, and resends nothing: after an error, the caller
/// connects anew and sends again what was not acknowledged. Calls only fill a buffer; bytes move
/// while [`next`](Self::next) is awaited, so a burst of publishes leaves in one write.
///
/// The packets are rumqttc's, but not its event loop, which drops the connection at an oversized
/// message and cannot run on a stream in memory.
pub struct Connection {
    wire: Wire,
    decoder: Decoder,
    version: Version,
    limits: Limits,
    last_id: u16,
    in_flight: VecDeque<(u16, Token)>,
    subscribing: Vec<(u16, Vec<String>)>,
    /// Pings that await their answer; keep-alive's own have no token.
    pings: VecDeque<Option<Token>>,
    tick: Pin<Box<Sleep>>,
    ticks_without_ack: u8,
    was_full: bool,
}

/// What we asked for, cut down to what the broker offers.
struct Limits {
    keep_alive: Duration,
    in_flight: usize,
    packet_size: usize,
    qos: Qos,
    retain: bool,
}

impl Limits {
    fn new(hello: &Hello, offer: Option<&ConnAckProperties>) -> Self {
        let keep_alive =
            offer.and_then(|offer| offer.server_keep_alive).filter(|seconds| *seconds > 0);
        let in_flight = offer.and_then(|offer| offer.receive_max).unwrap_or(u16::MAX);
        let packet_size = offer.and_then(|offer| offer.max_packet_size).unwrap_or(u32::MAX);
        Self {
            keep_alive: keep_alive
                .map_or(hello.keep_alive, |seconds| Duration::from_secs(seconds.into())),
            in_flight: in_flight.min(hello.max_in_flight).max(1).into(),
            packet_size: LARGEST_OUTGOING.min(packet_size as usize),
            qos: match offer.and_then(|offer| offer.max_qos) {
                Some(0) => Qos::AtMostOnce,
                _ => Qos::AtLeastOnce,
            },
            retain: offer.and_then(|offer| offer.retain_available) != Some(0),
        }
    }
}

impl Connection {
    /// Connects and logs in. With no `version`, it tries MQTT 5 and then 3.1.1.
    pub async fn open(
        dialer: &impl Dial,
        url: &BrokerUrl,
        version: Option<Version>,
        hello: &Hello,
    ) -> Result<Self, Error> {
        let attempt = async |version| {
            let connect = async { Self::greet(dialer.dial(url).await?, version, hello).await };
            match timeout(CONNECT_TIMEOUT, connect).await {
                Ok(Err(Error::Closed)) => Err(Error::HungUp),
                Ok(outcome) => outcome,
                Err(_) => Err(Error::NoAnswer(CONNECT_TIMEOUT)),
            }
        };
        match attempt(version.unwrap_or(Version::V5)).await {
            // Not every older broker says what it dislikes.
            Err(Error::Version(_) | Error::HungUp | Error::Malformed(_)) if version.is_none() => {
                attempt(Version::V311).await
            }
            outcome => outcome,
        }
    }

    async fn greet(
        stream: Box<dyn Stream>,
        version: Version,
        hello: &Hello,
    ) -> Result<Self, Error> {
        let mut wire = Wire::new(stream);
        let mut decoder = Decoder::new(version);
        encode::connect(&mut wire.output, version, hello);
        poll_fn(|cx| wire.poll_send(cx)).await?;
        let offer = loop {
            match decoder.next(&mut wire.input)? {
                Some(Packet::ConnAck(offer)) => break offer,
                Some(_) => return Err(Error::Malformed("it does not begin with CONNACK".into())),
                None => poll_fn(|cx| wire.poll_receive(cx)).await?,
            }
        };
        let limits = Limits::new(hello, offer.as_deref());
        Ok(Self {
            wire,
            decoder,
            version,
            tick: Box::pin(sleep(limits.keep_alive)),
            limits,
            last_id: 0,
            in_flight: VecDeque::new(),
            subscribing: Vec::new(),
            pings: VecDeque::new(),
            ticks_without_ack: 0,
            was_full: false,
        })
    }

    pub fn version(&self) -> Version {
        self.version
    }

    /// Whether one more message may be published. If not, an [`Event`] comes when that changes.
    pub fn has_room(&self) -> bool {
        !self.was_full && self.in_flight.len() < self.limits.in_flight
    }

    /// Queues a message; check [`has_room`](Self::has_room) first. Returns the QoS that it goes
    /// out with: at 1, `token` comes back in [`Event::Acknowledged`].
    pub fn publish(&mut self, mut message: Outgoing, token: Token) -> Result<Qos, Oversized> {
        debug_assert!(self.has_room());
        message.retain &= self.limits.retain;
        let qos = message.qos.min(self.limits.qos);
        let id = (qos == Qos::AtLeastOnce).then(|| self.fresh_id());
        encode::publish(
            &mut self.wire.output,
            self.version,
            &message,
            id,
            self.limits.packet_size,
        )?;
        self.in_flight.extend(id.map(|id| (id, token)));
        self.was_full = self.wire.output.len() >= SEND_BUFFER;
        Ok(qos)
    }

    /// Subscribes at QoS 1. The answer is [`Event::Subscribed`].
    pub fn subscribe(&mut self, filters: Vec<String>) {
        let id = self.fresh_id();
        encode::subscribe(&mut self.wire.output, self.version, id, &filters);
        self.subscribing.push((id, filters));
    }

    /// Asks for an [`Event::Pong`], which confirms that earlier QoS 0 messages arrived.
    pub fn ping(&mut self, token: Token) {
        self.send_ping(Some(token));
    }

    /// Moves bytes until something happens. It is safe to cancel. An error ends the connection.
    pub async fn next(&mut self) -> Result<Event, Error> {
        poll_fn(|cx| self.poll_next(cx)).await
    }

    /// Sends what is queued and says goodbye, so that the broker discards the will.
    pub async fn close(mut self) {
        self.wire.output.extend_from_slice(&encode::DISCONNECT);
        // If this fails, the broker publishes the will, which is all that could be done about it.
        let _ = timeout(CLOSE_TIMEOUT, self.wire.close()).await;
    }

    fn poll_next(&mut self, cx: &mut Context) -> Poll<Result<Event, Error>> {
        loop {
            while let Some(packet) = self.decoder.next(&mut self.wire.input)? {
                if let Some(event) = self.handle(packet)? {
                    return Poll::Ready(Ok(event));
                }
            }
            let sent = self.wire.poll_send(cx)?.is_ready();
            // Each message read adds an acknowledgement to the output, which must stay bounded.
            let may_read = self.wire.output.len() < 2 * LARGEST_OUTGOING;
            let received = may_read && self.wire.poll_receive(cx)?.is_ready();
            let ticked = self.tick.as_mut().poll(cx).is_ready();
            if ticked {
                self.keep_alive()?;
            }
            if sent && std::mem::take(&mut self.was_full) {
                return Poll::Ready(Ok(Event::Drained));
            }
            if !received && !ticked {
                return Poll::Pending;
            }
        }
    }

    fn handle(&mut self, packet: Packet) -> Result<Option<Event>, Error> {
        Ok(match packet {
            Packet::Publish { message, id } => {
                if let Some(id) = id {
                    encode::puback(&mut self.wire.output, id);
                }
                Some(Event::Message(message))
            }
            Packet::PubAck { id, refusal } => {
                self.ticks_without_ack = 0;
                let at = self.in_flight.iter().position(|(sent, _)| *sent == id);
                let publish = at.and_then(|at| self.in_flight.remove(at));
                publish.map(|(_, token)| Event::Acknowledged { token, refusal })
            }
            Packet::SubAck { id, granted } => {
                let at = self.subscribing.iter().position(|(sent, _)| *sent == id);
                at.map(|at| {
                    let answers = self.subscribing.swap_remove(at).1.into_iter().zip(granted);
                    let refused =
                        answers.filter_map(|(filter, granted)| (!granted).then_some(filter));
                    Event::Subscribed { refused: refused.collect() }
                })
            }
            Packet::Pong => self.pings.pop_front().flatten().map(Event::Pong),
            Packet::ConnAck(_) => return Err(Error::Malformed("a second CONNACK".into())),
        })
    }

    /// Pings at every tick, busy or not: that costs two bytes, spares each message a look at the
    /// clock, and finds a path that swallows QoS 0 messages.
    fn keep_alive(&mut self) -> Result<(), Error> {
        if !std::mem::take(&mut self.wire.alive) {
            return Err(Error::Silent(self.limits.keep_alive));
        }
        // While a ping is unanswered too, the path is merely slow.
        if !self.in_flight.is_empty() && self.pings.is_empty() {
            self.ticks_without_ack += 1;
        }
        if self.ticks_without_ack >= PATIENCE_TICKS {
            return Err(Error::Unacknowledged);
        }
        self.send_ping(None);
        self.tick.as_mut().reset(Instant::now() + self.limits.keep_alive);
        Ok(())
    }

    fn send_ping(&mut self, token: Option<Token>) {
        self.wire.output.extend_from_slice(&encode::PING);
        self.pings.push_back(token);
    }

    fn fresh_id(&mut self) -> u16 {
        loop {
            self.last_id = self.last_id.checked_add(1).unwrap_or(1);
            // Ids are handed out in order, so the oldest in flight is the first to be met again.
            match self.in_flight.front() {
                Some((oldest, _)) if *oldest == self.last_id => self.in_flight.rotate_left(1),
                _ => return self.last_id,
            }
        }
    }
}

#[cfg(test)]
mod tests;
