//! Decides what an uplink sends next, and knows what its broker has not yet acknowledged.
//!
//! Results go first, then news, then live readings, and the backlog last.

use std::{
    collections::{HashSet, VecDeque},
    mem,
    sync::Arc,
    time::Duration,
};

use tokio::{select, sync::mpsc, time::Instant};
use tracing::{info, warn};

use super::{Answers, Message, News, Out, Platform, Reconnect};
use crate::{
    hub::{self, Facet, Feed, Hub, UplinkStatus},
    mqtt::{Connection, Event, Outgoing, Oversized, Qos, Token},
    outbox::{Census, Lane, Ticket, Timing},
};

const MOST_COMPLAINTS: usize = 64;
/// The most QoS 0 messages that await the ping that confirms them.
const MOST_UNCONFIRMED: usize = 1000;
/// A cluster refuses subscriptions while it elects a leader, and access rules get mended.
const RESUBSCRIBE_AFTER: Duration = Duration::from_secs(5);

/// What hangs on a message's delivery.
#[derive(Debug)]
enum Stake {
    /// It is told afresh on the next connection anyway.
    Nothing,
    Answer(Message),
    Reading(Ticket),
}

impl Stake {
    fn is_for(&self, ticket: Ticket) -> bool {
        matches!(self, Self::Reading(own) if *own == ticket)
    }

    /// What is left of it when the connection that it was sent on has ended.
    fn after_lost_try(mut self) -> Option<Self> {
        if let Self::Answer(Message { tries: Some(tries), topic, .. }) = &mut self {
            *tries = tries.saturating_sub(1);
            if *tries == 0 {
                warn!(
                    "dropped the answer to response topic {topic:?}, as the connection ended each time it was sent; check the broker's access rules"
                );
                return None;
            }
        }
        Some(self)
    }
}

/// Of one connection.
#[derive(Default)]
struct Subscriptions {
    unanswered: usize,
    refused: Vec<String>,
    retry_at: Option<Instant>,
    were_refused: bool,
    are_granted: bool,
}

pub(super) struct Courier {
    pub platform: Box<dyn Platform>,
    pub lane: Lane,
    census: Census,
    pub status: Arc<UplinkStatus>,
    hub: Hub,
    changes: Feed,
    answers: Answers,
    answered: mpsc::Receiver<Message>,
    /// Results that an earlier connection left unacknowledged.
    unanswered: VecDeque<Message>,
    out: Out,
    news: VecDeque<News>,
    queue: VecDeque<(Message, Stake)>,
    /// The platform holds the queue's first message back until then.
    held_until: Option<Instant>,
    last_token: Token,
    in_flight: VecDeque<(Token, Stake)>,
    /// Sent at QoS 0. The answer to a later ping shows that the broker has read them.
    unconfirmed: VecDeque<(Token, Stake)>,
    pinging: bool,
    subscriptions: Subscriptions,
    /// What the hub was last told on this connection.
    is_commanding: bool,
    /// What has been logged on this connection.
    complaints: HashSet<String>,
}

impl Courier {
    pub fn new(
        platform: Box<dyn Platform>,
        lane: Lane,
        census: Census,
        status: Arc<UplinkStatus>,
        hub: Hub,
    ) -> Self {
        let (answers, answered) = Answers::channel();
        Self {
            platform,
            lane,
            census,
            status,
            changes: hub.subscribe_to_changes(),
            hub,
            answers,
            answered,
            unanswered: VecDeque::new(),
            out: Out::default(),
            news: VecDeque::new(),
            queue: VecDeque::new(),
            held_until: None,
            last_token: 0,
            in_flight: VecDeque::new(),
            unconfirmed: VecDeque::new(),
            pinging: false,
            subscriptions: Subscriptions::default(),
            is_commanding: false,
            complaints: HashSet::new(),
        }
    }

    /// A clean session has begun. What the last one left unacknowledged never will be.
    pub fn connected(&mut self) {
        let sent = self.in_flight.drain(..).chain(self.unconfirmed.drain(..));
        let sent = sent.filter_map(|(_, stake)| stake.after_lost_try());
        let unsettled: Vec<_> = sent.chain(self.queue.drain(..).map(|(_, stake)| stake)).collect();
        (self.out, self.held_until, self.pinging) = (Out::default(), None, false);
        (self.subscriptions, self.is_commanding) = (Subscriptions::default(), false);
        self.complaints.clear();
        self.lane.rewind();
        self.ask(None, |platform, out| platform.connected(out));
        for stake in unsettled.into_iter().rev() {
            if let Stake::Answer(answer) = stake {
                self.unanswered.push_front(answer);
            }
        }
        self.announce();
    }

    /// Queues all that is known, as the broker may have lost what it retained.
    fn announce(&mut self) {
        let voided = std::iter::from_fn(|| self.changes.try_next())
            .map(News::from)
            .chain(self.news.drain(..));
        let voided =
            voided.filter_map(|news| if let News::Removed(id) = news { Some(id) } else { None });
        let removed: HashSet<_> = voided.chain(self.hub.removed_devices()).collect();
        self.news.extend(removed.into_iter().map(News::Removed));
        let waiting: HashSet<_> = self.lane.waiting_devices().collect();
        for device in self.hub.devices() {
            let facets = [Facet::Description, Facet::Availability, Facet::Settings];
            self.news.extend(facets.map(|facet| News::Changed(device.clone(), facet)));
            self.news
                .extend(device.state().filter(|_| !waiting.contains(&device.id)).map(News::Repeat));
        }
        self.news.extend([News::Health, News::Complete]);
    }

    /// Publishes while there is room. Returns true if that was everything, the backlog aside.
    pub fn fill(&mut self, connection: &mut Connection, with_backlog: bool) -> bool {
        let done = loop {
            self.subscriptions.unanswered += self.out.subscriptions.len();
            self.out.subscriptions.drain(..).for_each(|filters| connection.subscribe(filters));
            if !self.has_room(connection) {
                break false;
            }
            match self.queue.pop_front() {
                Some((message, stake)) => {
                    self.held_until = self.platform.admit(&message).err();
                    if self.held_until.is_some() {
                        self.queue.push_front((message, stake));
                        break false;
                    }
                    self.publish(connection, &message, stake);
                }
                None if self.refill(with_backlog) => {}
                None => break true,
            }
        };
        if !self.unconfirmed.is_empty() && !mem::replace(&mut self.pinging, true) {
            connection.ping(self.last_token);
        }
        done
    }

    fn has_room(&self, connection: &Connection) -> bool {
        connection.has_room() && self.unconfirmed.len() < MOST_UNCONFIRMED
    }

    /// Asks for the next thing to send. Returns false if there is none.
    fn refill(&mut self, with_backlog: bool) -> bool {
        if self.platform.takes_answers()
            && let Some(answer) =
                self.unanswered.pop_front().or_else(|| self.answered.try_recv().ok())
        {
            self.queue_answer(answer);
        } else if !self.platform.is_ready() || self.out.reconnect.is_some() {
            return false;
        } else if let Some(news) =
            self.news.pop_front().or_else(|| self.changes.try_next().map(News::from))
        {
            self.tell(news);
        } else if let Some((ticket, reading)) = self.lane.next_live() {
            self.ask(Some(ticket), |platform, out| platform.reading(&reading, Timing::Live, out));
        } else if let Some((ticket, reading)) =
            with_backlog.then(|| self.lane.next_of_backlog()).flatten()
        {
            self.ask(Some(ticket), |platform, out| {
                platform.reading(&reading, Timing::Backlog, out)
            });
        } else {
            return false;
        }
        true
    }

    fn tell(&mut self, news: News) {
        let news = match news {
            News::Changed(device, _) if device.is_retired() => return,
            // Its depths would be wrong. It is announced again once they are known.
            News::Health if !self.census.is_complete() => return,
            News::Repeat(reading) => News::Repeat(self.hub.with_true_time(&reading)),
            news => news,
        };
        self.ask(None, |platform, out| platform.news(&news, out));
    }

    /// Lets the platform speak, and queues what it says.
    fn ask(&mut self, ticket: Option<Ticket>, say: impl FnOnce(&mut dyn Platform, &mut Out)) {
        say(&mut *self.platform, &mut self.out);
        let (said_nothing, refusal) = (self.out.messages.is_empty(), self.out.refusal.take());
        let stake = || ticket.map_or(Stake::Nothing, Stake::Reading);
        self.queue.extend(self.out.messages.drain(..).map(|message| (message, stake())));
        if said_nothing || refusal.is_some() {
            self.settle(stake(), refusal);
        }
        if mem::take(&mut self.out.announce_again) {
            self.announce();
        }
        self.report_commanding();
    }

    /// Tells the hub whether this uplink holds off failsafes. It stops as soon as the platform
    /// wants another connection, which may be long in coming.
    fn report_commanding(&mut self) {
        let is_commanding = self.subscriptions.are_granted
            && self.platform.is_ready()
            && self.out.reconnect.is_none();
        if mem::replace(&mut self.is_commanding, is_commanding) != is_commanding {
            self.hub.set_commanding(&self.status, is_commanding);
        }
    }

    fn queue_answer(&mut self, answer: Message) {
        self.queue.push_back((answer.clone(), Stake::Answer(answer)));
    }

    fn publish(&mut self, connection: &mut Connection, message: &Message, stake: Stake) {
        self.last_token += 1;
        let Message { topic, qos, retain, correlation, .. } = message;
        let payload = &match self.platform.stamp(message) {
            Ok(payload) => payload,
            Err(complaint) => return self.settle(stake, Some(complaint)),
        };
        let outgoing = Outgoing {
            topic,
            payload,
            qos: *qos,
            retain: *retain,
            correlation: correlation.as_deref(),
        };
        let published = connection.publish(outgoing, self.last_token);
        if published.is_ok() {
            self.platform.sent(message);
        }
        match published {
            Ok(Qos::AtLeastOnce) => self.in_flight.push_back((self.last_token, stake)),
            Ok(Qos::AtMostOnce) if self.lane.has_outbox() => {
                self.unconfirmed.push_back((self.last_token, stake))
            }
            Ok(Qos::AtMostOnce) => self.settle(stake, None),
            Err(Oversized { limit, .. }) => {
                self.settle(stake, Some(format!("a message is past the broker's limit of {limit} bytes; raise it, or give each device fewer points")));
            }
        }
    }

    /// The broker has one message, or has refused it as it would again.
    fn settle(&mut self, stake: Stake, refusal: Option<String>) {
        if let Stake::Reading(ticket) = stake {
            let queued = self.queue.iter().map(|(_, stake)| stake);
            let mut open = queued.chain(
                self.in_flight.iter().chain(self.unconfirmed.front()).map(|(_, stake)| stake),
            );
            // A reading may be several messages, and is delivered with the last.
            if refusal.is_some() || !open.any(|stake| stake.is_for(ticket)) {
                self.lane.settle(ticket, refusal.is_none());
            }
        }
        if let Some(complaint) = refusal
            && self.complaints.len() < MOST_COMPLAINTS
            && self.complaints.insert(complaint.clone())
        {
            warn!("{complaint}");
        }
    }

    pub fn handle(&mut self, event: Event) {
        match event {
            Event::Message(message) => {
                let answers = self.answers.clone();
                self.ask(None, |platform, out| platform.message(message, &answers, out));
            }
            Event::Acknowledged { token, refusal } => {
                let at = self.in_flight.iter().position(|(sent, _)| *sent == token);
                if let Some((_, stake)) = at.and_then(|at| self.in_flight.remove(at)) {
                    self.settle(
                        stake,
                        refusal.map(|reason| format!("the broker refused a message: {reason}")),
                    );
                }
            }
            Event::Pong(token) => {
                self.pinging = false;
                while let Some((_, stake)) = self
                    .unconfirmed
                    .front()
                    .is_some_and(|(sent, _)| *sent <= token)
                    .then(|| self.unconfirmed.pop_front())
                    .flatten()
                {
                    self.settle(stake, None);
                }
            }
            Event::Subscribed { refused } => self.subscribed(refused),
            Event::Drained => {}
        }
    }

    fn subscribed(&mut self, refused: Vec<String>) {
        let own = &mut self.subscriptions;
        own.unanswered = own.unanswered.saturating_sub(1);
        if !refused.is_empty() {
            if !mem::replace(&mut own.were_refused, true) {
                warn!(
                    "nothing will arrive on {}, as the broker refused the subscription; if this lasts, check its access rules",
                    refused.join(", ")
                );
            }
            own.refused.extend(refused);
            own.retry_at = Some(Instant::now() + RESUBSCRIBE_AFTER);
            own.are_granted = false;
        } else if own.unanswered == 0 && own.refused.is_empty() {
            if mem::take(&mut own.were_refused) {
                info!("the broker has now granted every subscription");
            }
            own.are_granted = true;
        }
        self.report_commanding();
    }

    /// Resolves when there may be more to send. `idle` is what [`Courier::fill`] returned. Cancel safe.
    pub async fn due(&mut self, idle: bool) {
        let wants_news = idle && self.platform.is_ready() && self.out.reconnect.is_none();
        let wants_answers = idle && self.platform.takes_answers();
        let backlog_due = self.lane.backlog_due().filter(|_| wants_news);
        let alarm = self.platform.alarm();
        let timers = [alarm, self.held_until, backlog_due, self.subscriptions.retry_at];
        let timer = timers.into_iter().flatten().min();
        select! {
            biased;
            Some(answer) = self.answered.recv(), if wants_answers => self.queue_answer(answer),
            event = self.changes.next(), if wants_news => self.news.push_back(event.into()),
            Some(()) = async { tokio::time::sleep_until(timer?).await; Some(()) } => {
                self.held_until = None;
                if self.subscriptions.retry_at.take_if(|at| *at <= Instant::now()).is_some() {
                    self.out.subscribe(mem::take(&mut self.subscriptions.refused));
                }
                if alarm.is_some_and(|alarm| alarm <= Instant::now()) {
                    self.ask(None, |platform, out| platform.wake(out));
                }
            }
            () = self.lane.tend() => {}
        }
    }

    pub fn wants_reconnect(&self) -> Option<Reconnect> {
        self.out.reconnect
    }

    /// Whether the broker has answered all that was sent.
    pub fn is_settled(&self) -> bool {
        self.in_flight.is_empty() && self.unconfirmed.is_empty()
    }

    /// Queues the farewell, after which nothing but results is sent.
    pub fn say_farewell(&mut self) {
        self.out.reconnect.get_or_insert(Reconnect::Renew);
        self.ask(None, |platform, out| platform.farewell(out));
    }
}

impl From<hub::Event> for News {
    fn from(event: hub::Event) -> Self {
        match event {
            hub::Event::Reading(reading) => Self::Repeat(reading),
            hub::Event::Changed(device, facet) => Self::Changed(device, facet),
            hub::Event::Removed(device) => Self::Removed(device),
            hub::Event::Health => Self::Health,
        }
    }
}
