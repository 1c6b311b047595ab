//! When the time without an uplink amounts to a failsafe's `after`.
//!
//! A broker that accepts us and drops us again and again puts nobody in control. So that time adds
//! up across connections, until one of them holds or brings a command.

use std::time::Duration;

use tokio::time::Instant;

use crate::hub::Reachability;

/// A connection has held once it is as old as `after`, or as this.
const LONGEST_PROBATION: Duration = Duration::from_secs(60);

pub struct Outage {
    newest: Reachability,
    /// The part of the downtime that belongs to outages that are over.
    past: Duration,
    has_tripped: bool,
}

impl Outage {
    pub fn new(reachability: Reachability) -> Self {
        Self { newest: reachability, past: reachability.downtime, has_tripped: false }
    }

    pub fn follow(&mut self, reachability: Reachability) {
        self.newest = reachability;
    }

    /// When it trips the failsafe, unless an uplink returns.
    pub fn trips_at(&self, after: Duration) -> Option<Instant> {
        let Reachability { is_up, since, downtime } = self.newest;
        let left = after.saturating_add(self.past).saturating_sub(downtime);
        since.checked_add(left).filter(|_| !is_up && !self.has_tripped)
    }

    /// When it is over, if the connection holds.
    pub fn ends_at(&self, after: Duration) -> Option<Instant> {
        let Reachability { is_up, since, downtime } = self.newest;
        let is_under_way = self.has_tripped || downtime > self.past;
        (is_up && is_under_way).then(|| since + after.min(LONGEST_PROBATION))
    }

    pub fn trip(&mut self) {
        self.has_tripped = true;
    }

    pub fn end(&mut self) {
        *self = Self::new(self.newest);
    }

    /// An uplink brought a command. If none counts as up, a new outage began as it `arrived`.
    pub fn note_command(&mut self, arrived: Instant) {
        self.end();
        if !self.newest.is_up {
            self.past += arrived.saturating_duration_since(self.newest.since);
        }
    }
}
