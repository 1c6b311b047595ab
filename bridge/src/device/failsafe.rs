//! Puts a device's outputs into their safe state once nobody is in control of them.

mod outage;

use std::{cell::RefCell, collections::VecDeque, rc::Rc, sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    time::{Instant, sleep, sleep_until, timeout},
};

use self::outage::Outage;
use super::{
    execute::{Effect, SETTLING},
    poller::Poller,
};
use crate::{
    command::Command,
    config,
    hub::{DeviceState, Reachability},
    units::HumanDuration,
};

/// The wait before a retry doubles from the first of these to the second.
const FIRST_RETRY: Duration = Duration::from_secs(1);
const SLOWEST_RETRY: Duration = Duration::from_secs(30);
/// How long a stop tries to write the values.
const LONGEST_AT_STOP: Duration = Duration::from_secs(5);
const RETRY_AT_STOP: Duration = Duration::from_millis(250);
/// At a stop, devices that answer have their line to themselves for this long.
const HEAD_START: Duration = Duration::from_secs(1);

/// What a failsafe remembers. It outlives a device's task, so that a reload neither trips the
/// failsafe nor puts it off.
#[derive(Clone, Default)]
pub struct FailsafeMemory(Rc<RefCell<Episodes>>);

struct Episodes {
    /// When the watchdog was last fed; `None` once it has tripped.
    fed: Option<Instant>,
    /// `None` until it is first watched.
    outage: Option<Outage>,
    /// When an outage last tripped the failsafe.
    tripped: Option<Instant>,
    /// The values that are not yet confirmed, by their place in the config.
    pending: VecDeque<usize>,
    retry_at: Option<Instant>,
    retry_after: Duration,
}

impl Default for Episodes {
    fn default() -> Self {
        Self {
            fed: Some(Instant::now()),
            outage: None,
            tripped: None,
            pending: VecDeque::new(),
            retry_at: None,
            retry_after: FIRST_RETRY,
        }
    }
}

pub(super) struct Failsafe {
    config: config::Failsafe,
    device: Arc<DeviceState>,
    episodes: Rc<RefCell<Episodes>>,
    rescheduled: Notify,
}

impl Failsafe {
    /// `None` if the device has no failsafe.
    pub fn new(device: &Arc<DeviceState>, memory: FailsafeMemory) -> Option<Rc<Self>> {
        let failsafe = Self {
            config: device.config.failsafe.clone()?,
            device: device.clone(),
            episodes: memory.0,
            rescheduled: Notify::new(),
        };
        // A reload may have changed the values.
        if failsafe.is_pending() {
            failsafe.make_all_pending();
        }
        Some(Rc::new(failsafe))
    }

    /// Keeps the time, apart from the device's task, which may be busy. Never returns.
    pub async fn watch(self: Rc<Self>, mut reachability: watch::Receiver<Reachability>) {
        let after = self.config.after;
        loop {
            let newest = *reachability.borrow_and_update();
            let (outage_ends_at, outage_trips_at, watchdog_at, retry_at) = {
                let episodes = &mut *self.episodes.borrow_mut();
                let outage = episodes.outage.get_or_insert(Outage::new(newest));
                outage.follow(newest);
                (
                    outage.ends_at(after),
                    outage.trips_at(after),
                    episodes.fed.and_then(|fed| fed.checked_add(self.config.watchdog?)),
                    episodes.retry_at,
                )
            };
            tokio::select! {
                biased;
                () = self.rescheduled.notified() => {}
                () = reach(outage_ends_at) => {
                    self.episodes.borrow_mut().outage.iter_mut().for_each(Outage::end);
                }
                Ok(()) = reachability.changed() => {}
                () = reach(outage_trips_at) => {
                    self.episodes.borrow_mut().outage.iter_mut().for_each(Outage::trip);
                    self.episodes.borrow_mut().tripped = Some(Instant::now());
                    self.trip("no uplink that takes commands has been connected", after);
                }
                () = reach(watchdog_at) => {
                    self.episodes.borrow_mut().fed = None;
                    self.trip("the device has had no command", self.config.watchdog.unwrap_or_default());
                }
                () = reach(retry_at) => {
                    self.episodes.borrow_mut().retry_at = None;
                    self.ask_for_turn();
                }
            }
        }
    }

    /// Someone is in control: a command that `arrived` then was carried out.
    /// One from the web page says nothing of the uplinks.
    pub fn note_command(&self, arrived: Instant, by_uplink: bool) {
        let mut episodes = self.episodes.borrow_mut();
        episodes.fed = Some(Instant::now());
        // A command that was still queued when an outage tripped us does not get the last word.
        if episodes.tripped.is_some_and(|tripped| arrived < tripped) {
            drop(episodes);
            self.make_all_pending();
            self.ask_for_turn();
        } else {
            if let Some(outage) = episodes.outage.as_mut().filter(|_| by_uplink) {
                outage.note_command(arrived);
            }
            if !std::mem::take(&mut episodes.pending).is_empty() {
                tracing::info!("failsafe called off by a newer command");
            }
        }
        self.rescheduled.notify_one();
    }

    pub fn ask_for_turn(&self) {
        if self.is_pending() {
            self.device.commands.push_failsafe();
        }
    }

    fn trip(&self, cause: &str, lasted: Duration) {
        tracing::warn!("failsafe tripped: {cause} for {}", HumanDuration(lasted));
        self.make_all_pending();
        self.ask_for_turn();
    }

    fn make_all_pending(&self) {
        let mut episodes = self.episodes.borrow_mut();
        episodes.pending = (0..self.config.values.len()).collect();
        (episodes.retry_at, episodes.retry_after) = (None, FIRST_RETRY);
    }

    fn is_pending(&self) -> bool {
        !self.episodes.borrow().pending.is_empty()
    }

    fn pending(&self) -> Vec<usize> {
        self.episodes.borrow().pending.iter().copied().collect()
    }

    /// A value that failed goes last, so that it cannot keep the others waiting.
    fn note_write(&self, place: usize, confirmed: bool) {
        let pending = &mut self.episodes.borrow_mut().pending;
        pending.retain(|other| *other != place);
        if !confirmed {
            pending.push_back(place);
        } else if pending.is_empty() {
            tracing::info!("failsafe values confirmed");
        }
    }

    fn retry_later(&self) {
        let mut episodes = self.episodes.borrow_mut();
        episodes.retry_at = Some(Instant::now() + episodes.retry_after);
        episodes.retry_after = (episodes.retry_after * 2).min(SLOWEST_RETRY);
        self.rescheduled.notify_one();
    }
}

impl Poller {
    /// Tries each pending value once. An offline device's return asks for another turn.
    pub async fn write_failsafe(&mut self, failsafe: &Failsafe) {
        if self.publisher.online() != Some(true) {
            return;
        }
        for place in failsafe.pending() {
            let confirmed = self.write_safe_value(failsafe, place, &SETTLING).await;
            // Failures are slow, and the command that waits may call the rest off.
            if !confirmed && !self.state.commands.is_empty() {
                break;
            }
        }
        if failsafe.is_pending() {
            failsafe.retry_later();
        }
    }

    /// Writes the values for the last time, to an offline device too: it may be back.
    pub async fn write_failsafe_at_stop(&mut self, failsafe: &Failsafe) {
        if failsafe.config.on_stop {
            tracing::info!("failsafe tripped: the device is being stopped");
            failsafe.make_all_pending();
            let _ = timeout(LONGEST_AT_STOP, self.insist_on_failsafe(failsafe)).await;
        }
        let points = &self.state.config.description().points;
        let name = |place: usize| &*points[failsafe.config.values[place].0].name;
        let left: Vec<_> = failsafe.pending().into_iter().map(name).collect();
        if !left.is_empty() {
            tracing::error!("failsafe not confirmed before the stop: check {}", left.join(", "));
        }
    }

    async fn insist_on_failsafe(&mut self, failsafe: &Failsafe) {
        if self.publisher.online() == Some(false) {
            sleep(HEAD_START).await;
        }
        // Time is short, so every value is sent before any is waited for at length.
        let mut settling = &SETTLING[..1];
        loop {
            for place in failsafe.pending() {
                self.write_safe_value(failsafe, place, settling).await;
            }
            if !failsafe.is_pending() {
                break;
            }
            settling = &SETTLING;
            sleep(RETRY_AT_STOP).await;
        }
        // The `state` that stays retained should show what was left behind.
        if !self.state.is_retired() {
            self.poll().await;
        }
    }

    /// Each value is a command of its own, so that one that fails does not stop the rest.
    async fn write_safe_value(
        &mut self,
        failsafe: &Failsafe,
        place: usize,
        settling: &[Duration],
    ) -> bool {
        let command = Command::failsafe(&self.state.config, &failsafe.config.values[place]);
        let confirmed = self.carry_out(command, settling).await == Effect::Confirmed;
        failsafe.note_write(place, confirmed);
        confirmed
    }
}

/// Resolves at that moment, or never.
async fn reach(moment: Option<Instant>) {
    match moment {
        Some(moment) => sleep_until(moment).await,
        None => std::future::pending().await,
    }
}
