//! The seam between an uplink's connection and what one kind of consumer wants said over it.

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use tokio::{
    sync::mpsc::{self, error::TrySendError},
    task::JoinHandle,
    time::Instant,
};

use crate::{
    hub::{DeviceState, Facet, Reading},
    mqtt::{Hello, Incoming, Qos},
    outbox::Timing,
};

/// Maps the hub's news to messages, and messages to commands. It never blocks, and keeps no queue:
/// it is asked for more only when all that it said before has gone out.
pub trait Platform {
    /// Asked anew for each attempt to connect. An error counts as a failed attempt.
    fn hello(&mut self) -> Result<Hello, String>;

    /// The least time from the end of one attempt to connect to the start of the next.
    fn connect_gap(&self) -> Duration {
        Duration::ZERO
    }

    /// A clean session has begun. All that is known follows as news, up to [`News::Complete`].
    fn connected(&mut self, out: &mut Out);

    /// While this is false, news and readings are held back, and so nobody at the far end is in
    /// control: the uplink holds off no failsafe.
    fn is_ready(&self) -> bool {
        true
    }

    /// While this is false, commands' results are held back.
    fn takes_answers(&self) -> bool {
        true
    }

    fn news(&mut self, news: &News, out: &mut Out);

    /// The reading counts as delivered once the broker has all that is published here.
    fn reading(&mut self, reading: &Reading, timing: Timing, out: &mut Out);

    /// A message has arrived. Results of commands go to `answers`.
    fn message(&mut self, message: Incoming, answers: &Answers, out: &mut Out);

    /// Lets a message go out now, or says when to ask again. This is where rate limits belong.
    fn admit(&mut self, _message: &Message) -> Result<(), Instant> {
        Ok(())
    }

    /// The payload as it goes out, for what depends on the order of sending. An error drops it.
    fn stamp(&self, message: &Message) -> Result<Bytes, String> {
        Ok(message.payload.clone())
    }

    /// The message last stamped has gone out, which an oversized one does not.
    fn sent(&mut self, _message: &Message) {}

    /// When [`Platform::wake`] is next due on this connection.
    fn alarm(&self) -> Option<Instant> {
        None
    }

    fn wake(&mut self, _out: &mut Out) {}

    /// The last words before a clean disconnect.
    fn farewell(&mut self, out: &mut Out);

    /// The uplink has stopped, connected or not. The handle resolves once all is stored.
    fn close(&mut self) -> Option<JoinHandle<()>> {
        None
    }
}

#[derive(Clone, Debug)]
pub enum News {
    /// Whatever the consumer holds of the device with this id is void.
    Removed(Arc<str>),
    Changed(Arc<DeviceState>, Facet),
    /// A device's newest reading, which this uplink has delivered before.
    Repeat(Arc<Reading>),
    Health,
    /// All that was known at the connection's start, or at [`Out::announce_again`], has been told.
    Complete,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Message {
    pub topic: String,
    pub payload: Bytes,
    pub qos: Qos,
    pub retain: bool,
    /// MQTT 5 correlation data.
    pub correlation: Option<Bytes>,
    /// Of an answer: on how many more connections it may be sent. `None` is no limit.
    pub tries: Option<u8>,
}

impl Message {
    /// At QoS 1, and not retained.
    pub fn new(topic: impl Into<String>, payload: impl Into<Bytes>) -> Self {
        Self {
            topic: topic.into(),
            payload: payload.into(),
            qos: Qos::AtLeastOnce,
            retain: false,
            correlation: None,
            tries: None,
        }
    }
}

/// What a platform wants done.
#[derive(Debug, Default)]
pub struct Out {
    pub(super) messages: Vec<Message>,
    pub(super) subscriptions: Vec<Vec<String>>,
    pub(super) announce_again: bool,
    pub(super) reconnect: Option<Reconnect>,
    pub(super) refusal: Option<String>,
}

/// Why a platform ends a sound connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reconnect {
    /// To log in afresh, at the same broker.
    Renew,
    /// To try the next broker.
    Move,
}

impl Out {
    pub fn publish(&mut self, message: Message) {
        self.messages.push(message);
    }

    /// One SUBSCRIBE, at QoS 1, ahead of any messages.
    pub fn subscribe(&mut self, filters: Vec<String>) {
        self.subscriptions.push(filters);
    }

    /// Has all that is known told again, as at a connection's start.
    pub fn announce_again(&mut self) {
        self.announce_again = true;
    }

    /// Disconnects cleanly, with the farewell, and connects anew. No reading is lost by it.
    pub fn reconnect(&mut self, why: Reconnect) {
        self.reconnect = Some(why);
    }

    /// The reading at hand cannot be sent to this platform. It is counted as dropped, and the
    /// complaint is logged once.
    pub fn refuse(&mut self, complaint: String) {
        self.refusal = Some(complaint);
    }
}

const MOST_WAITING_ANSWERS: usize = 16_384;

/// Takes commands' results, from any thread. They go out first, and are sent again after a
/// reconnect until the broker has them.
#[derive(Clone, Debug)]
pub struct Answers {
    sender: mpsc::Sender<Message>,
    adapt: fn(Message) -> Result<Message, String>,
}

impl Answers {
    pub(super) fn channel() -> (Self, mpsc::Receiver<Message>) {
        let (sender, receiver) = mpsc::channel(MOST_WAITING_ANSWERS);
        (Self { sender, adapt: Ok }, receiver)
    }

    /// The same queue, but `adapt` may change each result, or drop it with a complaint.
    pub fn through(&self, adapt: fn(Message) -> Result<Message, String>) -> Self {
        Self { sender: self.sender.clone(), adapt }
    }

    pub fn send(&self, answer: Message) {
        let answer = match (self.adapt)(answer) {
            Ok(answer) => answer,
            Err(complaint) => return tracing::warn!("{complaint}"),
        };
        if let Err(TrySendError::Full(_)) = self.sender.try_send(answer) {
            tracing::warn!(
                "a result was dropped, as {MOST_WAITING_ANSWERS} wait for the broker; send commands more slowly"
            );
        }
    }
}
