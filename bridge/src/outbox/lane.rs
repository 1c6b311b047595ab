//! One uplink's readings, from the hub until its broker has them.

use std::{collections::VecDeque, future::pending, mem, sync::Arc, time::Duration};

use jiff::Timestamp;
use tokio::{
    sync::oneshot,
    time::{Instant, sleep_until},
};

use super::{keeper::Handle, store::Row};
use crate::{
    clock,
    hub::{Event, Feed, Hub, Reading, UplinkStatus},
    pace::Pace,
};

/// A reading is saved at the first round after it has waited this long, and rounds are this far
/// apart, so it is on disk within a second.
const PATIENCE: Duration = Duration::from_millis(400);
/// With nowhere to save it, a reading gets longer before it is dropped.
const PATIENCE_WITHOUT_OUTBOX: Duration = Duration::from_secs(2);
/// The backlog leaves the rest of a connection's window to live readings.
const MOST_BACKLOG_IN_FLIGHT: usize = 64;

/// Whether a reading is current.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Timing {
    /// It is newer than any sent before it.
    Live,
    /// It missed its moment.
    Backlog,
}

/// Names a reading that was taken from a lane, until it is settled.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket(i64);

struct Entry {
    id: i64,
    reading: Arc<Reading>,
    saved: bool,
    timing: Timing,
}

/// Dropping it saves what is still unacknowledged.
pub struct Lane {
    hub: Hub,
    status: Arc<UplinkStatus>,
    feed: Feed,
    /// Live readings that have not been sent, oldest first.
    waiting: VecDeque<Entry>,
    /// Sent, and not yet acknowledged.
    sent: VecDeque<Entry>,
    backlog: Option<Backlog>,
    last_id: i64,
    patience: Duration,
    /// `None` while there is nothing to save or delete, so that an idle bridge sleeps on.
    next_round: Option<Instant>,
}

/// The lane's part of the store.
struct Backlog {
    keeper: Handle,
    page: VecDeque<Entry>,
    fetching: Option<oneshot::Receiver<Vec<Row>>>,
    /// The store may hold readings that have not been fetched.
    may_have_more: bool,
    in_flight: usize,
    /// Acknowledged, and not yet deleted.
    delivered: Vec<i64>,
    pace: Pace,
}

impl Lane {
    /// A lane that stores nothing, for QoS 0: what cannot be sent soon is dropped, and counted.
    pub fn without_outbox(hub: &Hub, status: Arc<UplinkStatus>) -> Self {
        Self::new(hub, status, None)
    }

    pub(super) fn new(hub: &Hub, status: Arc<UplinkStatus>, store: Option<(Handle, u32)>) -> Self {
        let patience = if store.is_some() { PATIENCE } else { PATIENCE_WITHOUT_OUTBOX };
        let backlog = store.map(|(keeper, rate)| Backlog {
            keeper,
            page: VecDeque::new(),
            fetching: None,
            may_have_more: true,
            in_flight: 0,
            delivered: Vec::new(),
            pace: Pace::per_second(rate.into()),
        });
        Self {
            hub: hub.clone(),
            status,
            feed: hub.subscribe_to_readings(),
            waiting: VecDeque::new(),
            sent: VecDeque::new(),
            backlog,
            last_id: 0,
            patience,
            next_round: None,
        }
    }

    /// Whether it keeps readings until they are acknowledged.
    pub fn has_outbox(&self) -> bool {
        self.backlog.is_some()
    }

    /// Takes in readings and saves those that have waited, returning when there may be more to
    /// send. It must be awaited all the time, connected or not. Cancel safe.
    pub async fn tend(&mut self) {
        let fetching = self.backlog.as_mut().and_then(|backlog| backlog.fetching.as_mut());
        let fetched = async {
            match fetching {
                Some(page) => page.await.unwrap_or_default(),
                None => pending().await,
            }
        };
        let next_round = self.next_round;
        tokio::select! {
            biased;
            Some(()) = async { sleep_until(next_round?).await; Some(()) } => self.round(),
            event = self.feed.next() => self.take_in(event),
            rows = fetched => self.turn_page(rows),
        }
    }

    /// The next live reading. It stays the lane's until it is settled.
    pub fn next_live(&mut self) -> Option<(Ticket, Arc<Reading>)> {
        self.catch_up();
        let entry = self.waiting.pop_front()?;
        let reading = self.hub.with_true_time(&entry.reading);
        Some((self.note_sent(entry), reading))
    }

    /// The next reading of the backlog, if one is at hand and its time has come.
    pub fn next_of_backlog(&mut self) -> Option<(Ticket, Arc<Reading>)> {
        let backlog = self.backlog.as_mut()?;
        if backlog.page.is_empty()
            && backlog.fetching.is_none()
            && mem::take(&mut backlog.may_have_more)
        {
            backlog.delete_delivered(&self.status);
            let at_hand = self.waiting.iter().chain(&self.sent).filter(|entry| entry.saved);
            backlog.fetching = Some(
                backlog.keeper.fetch(&self.status.name, at_hand.map(|entry| entry.id).collect()),
            );
        }
        if backlog.page.is_empty()
            || backlog.in_flight >= MOST_BACKLOG_IN_FLIGHT
            || backlog.pace.admit(1.0).is_err()
        {
            return None;
        }
        let entry = backlog.page.pop_front()?;
        backlog.in_flight += 1;
        let reading = entry.reading.clone();
        Some((self.note_sent(entry), reading))
    }

    /// When the backlog may go on, if only its pace holds it back.
    pub fn backlog_due(&self) -> Option<Instant> {
        let backlog = self.backlog.as_ref()?;
        (!backlog.page.is_empty() && backlog.in_flight < MOST_BACKLOG_IN_FLIGHT)
            .then(|| backlog.pace.next_turn())
    }

    /// The broker has the reading or, if not `delivered`, will never take it.
    pub fn settle(&mut self, ticket: Ticket, delivered: bool) {
        let at = self.sent.iter().position(|entry| entry.id == ticket.0);
        let Some(entry) = at.and_then(|at| self.sent.remove(at)) else { return };
        if !delivered {
            self.status.update(|health| health.dropped += 1);
        }
        if let Some(backlog) = self.backlog.as_mut().filter(|_| entry.saved) {
            backlog.in_flight -= usize::from(entry.timing == Timing::Backlog);
            backlog.delivered.push(entry.id);
            self.set_round();
        }
        let is_deleted = self.backlog.as_ref().is_none_or(|backlog| backlog.delivered.is_empty());
        if is_deleted && self.sent.is_empty() && self.waiting.is_empty() {
            self.next_round = None;
            self.count_missed();
        }
    }

    /// A new connection begins. Of all that is not settled, only each device's newest is live.
    pub fn rewind(&mut self) {
        let unsettled =
            mem::take(&mut self.sent).into_iter().filter(|entry| entry.timing == Timing::Live);
        self.waiting = unsettled.chain(mem::take(&mut self.waiting)).collect();
        if let Some(backlog) = &mut self.backlog {
            backlog.page.clear();
            (backlog.fetching, backlog.may_have_more, backlog.in_flight) = (None, true, 0);
        }
        self.catch_up();
        let superseded = self.take_superseded(Instant::now());
        self.shelve(superseded);
    }

    /// The devices of which a live reading waits.
    pub fn waiting_devices(&mut self) -> impl Iterator<Item = Arc<str>> {
        self.catch_up();
        self.waiting.iter().map(|entry| entry.reading.device.clone())
    }

    fn catch_up(&mut self) {
        while let Some(event) = self.feed.try_next() {
            self.take_in(event);
        }
    }

    fn take_in(&mut self, event: Event) {
        let Event::Reading(reading) = event else { return };
        self.last_id =
            self.backlog.as_ref().map_or(self.last_id + 1, |backlog| backlog.keeper.next_id());
        self.waiting.push_back(Entry {
            id: self.last_id,
            reading,
            saved: false,
            timing: Timing::Live,
        });
        self.set_round();
    }

    fn note_sent(&mut self, entry: Entry) -> Ticket {
        let ticket = Ticket(entry.id);
        self.sent.push_back(entry);
        ticket
    }

    fn set_round(&mut self) {
        self.next_round.get_or_insert_with(|| Instant::now() + self.patience);
    }

    fn count_missed(&mut self) {
        let missed = self.feed.take_dropped();
        if missed > 0 {
            self.status.update(|health| health.dropped += missed);
        }
    }

    /// Saves what has waited, and moves what is also superseded to the backlog.
    fn round(&mut self) {
        self.next_round = None;
        self.catch_up();
        let overdue = Instant::now().checked_sub(self.patience).unwrap_or_else(Instant::now);
        let superseded = self.take_superseded(overdue);
        self.shelve(superseded);
        let mut unsaved = 0;
        if let Some(backlog) = &mut self.backlog {
            backlog.delete_delivered(&self.status);
            let held = self.sent.iter_mut().chain(&mut self.waiting);
            backlog.save(&self.status, held.filter(|entry| entry.reading.at <= overdue));
            unsaved = self.sent.iter().chain(&self.waiting).filter(|entry| !entry.saved).count();
        }
        self.count_missed();
        if unsaved > 0 {
            self.set_round();
        }
    }

    /// Takes out the waiting readings, up to this time, that are no longer their device's newest.
    fn take_superseded(&mut self, until: Instant) -> Vec<Entry> {
        let is_newest = |reading: &Reading| {
            let newest = self.hub.device(&reading.device).and_then(|device| device.state());
            newest.is_some_and(|newest| newest.seq == reading.seq)
        };
        let is_superseded = |entry: &Entry| entry.reading.at <= until && !is_newest(&entry.reading);
        let (superseded, live): (Vec<_>, Vec<_>) = self.waiting.drain(..).partition(is_superseded);
        self.waiting.extend(live);
        superseded
    }

    fn shelve(&mut self, mut entries: Vec<Entry>) {
        if let Some(backlog) = self.backlog.as_mut().filter(|_| !entries.is_empty()) {
            backlog.save(&self.status, entries.iter_mut());
            backlog.may_have_more = true;
        }
        let lost = entries.iter().filter(|entry| !entry.saved).count();
        self.status.update(|health| health.dropped += lost as u64);
    }

    fn turn_page(&mut self, rows: Vec<Row>) {
        let Some(backlog) = &mut self.backlog else { return };
        backlog.fetching = None;
        backlog.may_have_more |= !rows.is_empty();
        backlog.page.extend(rows.into_iter().map(
            |Row { id, device, seq, time_ms, payload, .. }| {
                let time = Timestamp::from_millisecond(time_ms).unwrap_or_default();
                let reading = Reading {
                    device,
                    seq,
                    time,
                    at: Instant::now(),
                    payload: clock::restamp(&payload, time),
                };
                Entry { id, reading: Arc::new(reading), saved: true, timing: Timing::Backlog }
            },
        ));
    }
}

impl Backlog {
    /// Saves those that are not yet saved, unless the disk is too far behind.
    fn save<'a>(&self, status: &UplinkStatus, entries: impl Iterator<Item = &'a mut Entry>) {
        if !self.keeper.has_room() {
            return;
        }
        let row = |entry: &mut Entry| {
            entry.saved = true;
            self.keeper.row(entry.id, &status.name, &entry.reading)
        };
        let rows: Vec<_> = entries.filter(|entry| !entry.saved).map(row).collect();
        if !rows.is_empty() {
            self.keeper.save(rows);
        }
    }

    fn delete_delivered(&mut self, status: &UplinkStatus) {
        if !self.delivered.is_empty() {
            self.keeper.delete(&status.name, mem::take(&mut self.delivered));
        }
    }
}

impl Drop for Lane {
    fn drop(&mut self) {
        self.catch_up();
        if let Some(backlog) = &mut self.backlog {
            backlog.delete_delivered(&self.status);
            backlog.save(&self.status, self.sent.iter_mut().chain(&mut self.waiting));
        }
    }
}
