//! What the hub knows of its uplinks: for `health`, and for the failsafe.

use std::{
    sync::{Arc, Mutex},
    time::Duration,
};

use tokio::{sync::watch, time::Instant};

use super::{Hub, lock, payload::UplinkHealth};

/// Whether a command can reach us: some uplink that takes them has had its subscriptions granted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reachability {
    pub is_up: bool,
    pub since: Instant,
    /// For how long it was down in all, from the start until `since`.
    pub downtime: Duration,
}

impl Reachability {
    pub(super) fn at_start() -> Self {
        Self { is_up: false, since: Instant::now(), downtime: Duration::ZERO }
    }

    /// Returns whether that was a change.
    fn set(&mut self, is_up: bool) -> bool {
        let changed = self.is_up != is_up;
        if changed {
            let was_down_for = if is_up { self.since.elapsed() } else { Duration::ZERO };
            *self = Self { is_up, since: Instant::now(), downtime: self.downtime + was_down_for };
        }
        changed
    }
}

#[derive(Debug)]
pub struct UplinkStatus {
    pub name: Arc<str>,
    takes_commands: bool,
    health: Mutex<UplinkHealth>,
    /// Commands can arrive over it now.
    commanding: Mutex<bool>,
}

impl UplinkStatus {
    pub fn update(&self, update: impl FnOnce(&mut UplinkHealth)) {
        update(&mut lock(&self.health));
    }

    pub fn health(&self) -> UplinkHealth {
        lock(&self.health).clone()
    }
}

impl Hub {
    pub fn add_uplink(&self, name: &str, takes_commands: bool) -> Arc<UplinkStatus> {
        let status = Arc::new(UplinkStatus {
            name: name.into(),
            takes_commands,
            health: Mutex::default(),
            commanding: Mutex::default(),
        });
        lock(&self.0.uplinks).insert(name.into(), status.clone());
        status
    }

    pub fn has_uplink(&self, name: &str) -> bool {
        lock(&self.0.uplinks).contains_key(name)
    }

    /// Records the broker that an uplink is connected to, or why there is none.
    /// Either way it takes no commands until the broker has granted its subscriptions.
    pub fn set_connection(&self, uplink: &UplinkStatus, broker: Result<String, String>) {
        let was_connected = uplink.health().connected;
        self.set_commanding(uplink, false);
        if was_connected != broker.is_ok() {
            self.announce_health();
        }
        uplink.update(|health| {
            (health.connected, health.broker, health.problem) =
                (broker.is_ok(), broker.clone().ok(), broker.err())
        });
    }

    pub fn set_commanding(&self, uplink: &UplinkStatus, commanding: bool) {
        *lock(&uplink.commanding) = commanding && uplink.takes_commands;
        let any = lock(&self.0.uplinks).values().any(|uplink| *lock(&uplink.commanding));
        self.0.reachability.send_if_modified(|reachability| reachability.set(any));
    }

    pub fn reachability(&self) -> watch::Receiver<Reachability> {
        self.0.reachability.subscribe()
    }
}
