//! Where the field side and the uplinks meet. Devices put in what they learn; uplinks subscribe
//! to it, and submit commands. Nothing here waits for either side.

mod device;
mod feed;
pub mod payload;
pub mod reading;
pub mod trace;
mod uplinks;

use std::{
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    time::Duration,
};

use indexmap::{IndexMap, IndexSet};
use jiff::Timestamp;
use multidrop_plugin_api::Identity;
use tokio::{
    sync::{broadcast, watch},
    time::Instant,
};

pub use self::{
    device::DeviceState,
    feed::{Event, Facet, Feed},
    reading::Reading,
    uplinks::{Reachability, UplinkStatus},
};
use self::{
    feed::Inbox,
    payload::{Availability, DeviceHealth, Health, LinkHealth, OutboxHealth},
};
use crate::{clock, command, config};

/// A panic elsewhere must not take the rest of the bridge with it, so poisoning is ignored.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// A cheap handle; clones share everything.
#[derive(Clone)]
pub struct Hub(Arc<Shared>);

struct Shared {
    gateway: String,
    started: Instant,
    heartbeat: Mutex<Instant>,
    wall_clock: Box<dyn Fn() -> Timestamp + Send + Sync>,
    devices: Mutex<IndexMap<Arc<str>, Arc<DeviceState>>>,
    removed: Mutex<IndexSet<Arc<str>>>,
    links: Mutex<IndexMap<String, Arc<Mutex<LinkHealth>>>>,
    inboxes: Mutex<Vec<Weak<Inbox>>>,
    uplinks: Mutex<IndexMap<String, Arc<UplinkStatus>>>,
    reachability: watch::Sender<Reachability>,
    traces: broadcast::Sender<Arc<trace::Trace>>,
    commands: command::Memory,
}

impl Hub {
    pub fn new(gateway: &str) -> Self {
        Self::with_wall_clock(gateway, Timestamp::now)
    }

    pub fn with_wall_clock(
        gateway: &str,
        wall_clock: impl Fn() -> Timestamp + Send + Sync + 'static,
    ) -> Self {
        Self(Arc::new(Shared {
            gateway: gateway.into(),
            started: Instant::now(),
            heartbeat: Mutex::new(Instant::now()),
            wall_clock: Box::new(wall_clock),
            devices: Mutex::default(),
            removed: Mutex::default(),
            links: Mutex::default(),
            inboxes: Mutex::default(),
            uplinks: Mutex::default(),
            reachability: watch::Sender::new(Reachability::at_start()),
            traces: broadcast::Sender::new(trace::MOST_WAITING),
            commands: command::Memory::default(),
        }))
    }

    /// The gateway's id.
    pub fn gateway(&self) -> &str {
        &self.0.gateway
    }

    /// The wall clock, which is for timestamps only: it may be unset, and it may step.
    pub fn now(&self) -> Timestamp {
        (self.0.wall_clock)()
    }

    /// The reading, with its time corrected if the clock has been set since it was taken.
    pub fn with_true_time(&self, reading: &Arc<Reading>) -> Arc<Reading> {
        let now = self.now();
        match now.checked_sub(reading.at.elapsed()) {
            Ok(time)
                if clock::is_set(now)
                    && clock::is_step(time.as_millisecond() - reading.time.as_millisecond()) =>
            {
                Arc::new(Reading {
                    time,
                    payload: clock::restamp(&reading.payload, time),
                    ..Reading::clone(reading)
                })
            }
            _ => reading.clone(),
        }
    }

    /// All devices, in the config's order.
    pub fn devices(&self) -> Vec<Arc<DeviceState>> {
        lock(&self.0.devices).values().cloned().collect()
    }

    pub fn device(&self, id: &str) -> Option<Arc<DeviceState>> {
        lock(&self.0.devices).get(id).cloned()
    }

    /// The ids of devices that were lately removed, of which a broker may still retain something.
    pub fn removed_devices(&self) -> Vec<Arc<str>> {
        lock(&self.0.removed).iter().cloned().collect()
    }

    /// Starts a feed of what happens from now on. For what is already known, see [`Hub::devices`].
    pub fn subscribe(&self) -> Feed {
        self.feed_of(|_| true)
    }

    pub fn subscribe_to_readings(&self) -> Feed {
        self.feed_of(|event| matches!(event, Event::Reading(_)))
    }

    /// All but readings.
    pub fn subscribe_to_changes(&self) -> Feed {
        self.feed_of(|event| !matches!(event, Event::Reading(_)))
    }

    fn feed_of(&self, wants: fn(&Event) -> bool) -> Feed {
        let inbox = Arc::new(Inbox::new(wants));
        lock(&self.0.inboxes).push(Arc::downgrade(&inbox));
        Feed(inbox)
    }

    /// Checks a command and queues it for its device. `reply` is called exactly once, perhaps
    /// before this returns; only an empty payload is ignored, and gets no result.
    pub fn submit(
        &self,
        request: command::Request,
        reply: impl FnOnce(Arc<payload::CommandResult>) + Send + 'static,
    ) {
        command::admit(self, &self.0.commands, request, Box::new(reply));
    }

    /// How long ago the main thread last showed that it turns.
    pub fn since_heartbeat(&self) -> Duration {
        lock(&self.0.heartbeat).elapsed()
    }

    pub fn health(&self) -> Health {
        let uplinks: IndexMap<_, _> = lock(&self.0.uplinks)
            .iter()
            .map(|(name, uplink)| (name.clone(), uplink.health()))
            .collect();
        let routes = |device: &Arc<DeviceState>| {
            Some((device.id.to_string(), lock(&device.latest).routes.clone()?))
        };
        Health {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime: self.0.started.elapsed().as_secs(),
            links: lock(&self.0.links)
                .iter()
                .map(|(id, health)| (id.clone(), lock(health).clone()))
                .collect(),
            devices: lock(&self.0.devices).values().filter_map(routes).collect(),
            outbox: OutboxHealth {
                depth: uplinks.values().map(|uplink| uplink.depth).sum(),
                dropped: uplinks.values().map(|uplink| uplink.dropped).sum(),
            },
            uplinks,
        }
    }

    fn announce(&self, event: &Event) {
        if matches!(event, Event::Changed(device, _) if device.is_retired()) {
            return;
        }
        lock(&self.0.inboxes)
            .retain(|inbox| inbox.upgrade().map(|inbox| inbox.offer(event)).is_some());
    }
}

/// The field side.
impl Hub {
    /// Adds a device, in place of any with the same id.
    pub fn add_device(&self, config: Arc<config::Device>) -> Arc<DeviceState> {
        let device = Arc::new(DeviceState::new(config));
        lock(&self.0.removed).swap_remove(&device.id);
        let replaced = lock(&self.0.devices).insert(device.id.clone(), device.clone());
        if let Some(replaced) = replaced {
            lock(&replaced.latest).retired = true;
            // What is retained would not fit the new description.
            if replaced.config.description().points != device.config.description().points {
                self.announce(&Event::Removed(device.id.clone()));
            }
        }
        self.announce(&Event::Changed(device.clone(), Facet::Description));
        device
    }

    /// Removes a device, which may be one that an earlier run had.
    pub fn remove_device(&self, id: &str) {
        if let Some(device) = lock(&self.0.devices).shift_remove(id) {
            lock(&device.latest).retired = true;
        }
        lock(&self.0.removed).insert(id.into());
        self.announce(&Event::Removed(id.into()));
    }

    pub fn remove_link(&self, id: &str) {
        lock(&self.0.links).shift_remove(id);
    }

    /// Returns the link's entry in `health`, for its line to keep up to date.
    pub fn add_link(&self, id: &str) -> Arc<Mutex<LinkHealth>> {
        lock(&self.0.links).entry(id.into()).or_default().clone()
    }

    pub fn heartbeat(&self) {
        *lock(&self.0.heartbeat) = Instant::now();
    }

    pub fn announce_health(&self) {
        self.announce(&Event::Health);
    }

    pub fn set_availability(&self, device: &Arc<DeviceState>, availability: Availability) {
        if replace(&mut lock(&device.latest).availability, Some(availability)) {
            self.announce(&Event::Changed(device.clone(), Facet::Availability));
        }
    }

    pub fn set_identity(&self, device: &Arc<DeviceState>, identity: Identity) {
        if replace(&mut lock(&device.latest).identity, identity) {
            self.announce(&Event::Changed(device.clone(), Facet::Description));
        }
    }

    pub fn set_routes(&self, device: &DeviceState, routes: DeviceHealth) {
        if replace(&mut lock(&device.latest).routes, Some(routes)) {
            self.announce_health();
        }
    }

    pub fn set_settings(&self, device: &Arc<DeviceState>, settings: Reading) {
        lock(&device.latest).settings = Some(Arc::new(settings));
        self.announce(&Event::Changed(device.clone(), Facet::Settings));
    }

    pub fn publish(&self, device: &DeviceState, reading: Reading) {
        let reading = Arc::new(reading);
        lock(&device.latest).state = Some(reading.clone());
        self.announce(&Event::Reading(reading));
    }
}

/// Whether that was a change.
fn replace<T: PartialEq>(slot: &mut T, new: T) -> bool {
    let changed = *slot != new;
    *slot = new;
    changed
}
