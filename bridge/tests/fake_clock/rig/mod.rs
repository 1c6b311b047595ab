//! A gateway's field side with nothing real around it.

mod wire;

use std::{cell::RefCell, collections::HashMap, path::Path, rc::Rc, sync::Arc, time::Duration};

use jiff::Timestamp;
use multidrop::{
    command::{Request, Target},
    config,
    drivers::Registry,
    field::{Changes, Field},
    hub::{Event, Hub, Reading, payload::LinkHealth},
    ledger::Ledger,
    simulate::Bus,
};
use serde_json::Value as Json;
use tokio::{
    sync::oneshot,
    task::{LocalSet, spawn_local},
    time::{Instant, sleep},
};

pub use self::wire::{Answer, FakeLink, Sent};

/// What the wall clock shows when a rig starts.
pub const START: &str = "2026-12-21T08:00:00Z";

pub fn ms(milliseconds: u64) -> Duration {
    Duration::from_millis(milliseconds)
}

pub async fn wait(milliseconds: u64) {
    sleep(ms(milliseconds)).await;
}

/// Runs a test on a paused clock.
pub fn on_fake_clock(test: impl Future<Output = ()>) {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    LocalSet::new().block_on(&runtime, test);
}

pub struct Rig {
    pub hub: Hub,
    pub field: Field,
    pub start: Instant,
    installation: config::Installation,
    links: HashMap<String, FakeLink>,
    readings: Rc<RefCell<Vec<Arc<Reading>>>>,
}

impl Rig {
    /// Starts from a config, less its `id`. Nothing runs until the test first awaits.
    pub fn start(config: &str) -> Self {
        Self::with_drivers(config, &Registry::builtin())
    }

    pub fn with_drivers(config: &str, drivers: &Registry) -> Self {
        let installation = load(config, drivers);
        let (start, wall) = (Instant::now(), START.parse::<Timestamp>().unwrap());
        let hub = Hub::with_wall_clock("rig", move || wall + start.elapsed());
        let buses = installation.links.iter().zip(Bus::all(&installation).0);
        let links: HashMap<_, _> =
            buses.map(|(link, bus)| (link.id.clone(), FakeLink::new(link, bus, start))).collect();
        let (mut feed, readings) = (hub.subscribe(), Rc::<RefCell<Vec<_>>>::default());
        let collected = readings.clone();
        spawn_local(async move {
            loop {
                if let Event::Reading(reading) = feed.next().await {
                    collected.borrow_mut().push(reading);
                }
            }
        });
        let field = start_field(&installation, &hub, &links);
        Self { hub, field, start, installation, links, readings }
    }

    /// Ends the field side at once, as `kill -9` would, and starts it again. The devices live on.
    pub fn crash_and_restart(self) -> Self {
        drop(self.field);
        Self { field: start_field(&self.installation, &self.hub, &self.links), ..self }
    }

    /// Applies another config. The simulated devices stay as they are.
    pub async fn reload(&mut self, config: &str) -> Changes {
        self.installation = load(config, &Registry::builtin());
        self.field.apply(&self.installation).await
    }

    pub fn link(&self, id: &str) -> &FakeLink {
        &self.links[id]
    }

    pub fn link_health(&self, id: &str) -> LinkHealth {
        self.hub.health().links[id].clone()
    }

    /// The payloads of a device's readings so far.
    pub fn readings(&self, device: &str) -> Vec<Json> {
        let readings = self.readings.borrow();
        let own = readings.iter().filter(|reading| &*reading.device == device);
        own.map(|reading| serde_json::from_slice(&reading.payload).unwrap()).collect()
    }

    /// When each of a device's readings was taken.
    pub fn reading_times(&self, device: &str) -> Vec<Duration> {
        let readings = self.readings.borrow();
        readings
            .iter()
            .filter(|reading| &*reading.device == device)
            .map(|reading| reading.at - self.start)
            .collect()
    }

    pub fn settings(&self, device: &str) -> Json {
        serde_json::from_slice(&self.hub.device(device).unwrap().settings().unwrap().payload)
            .unwrap()
    }

    /// Why the device is offline, or `None` if it is online.
    pub fn offline(&self, device: &str) -> Option<String> {
        self.hub.device(device).unwrap().availability().expect("the device has been tried").reason
    }

    /// Submits a command at once; awaiting gives its result.
    pub fn submit(&self, request: Request) -> impl Future<Output = Json> + use<> {
        let (reply, result) = oneshot::channel();
        self.hub.submit(request, move |result| drop(reply.send(result)));
        async {
            serde_json::to_value(&*result.await.expect("every command gets a result")).unwrap()
        }
    }

    pub fn send(
        &self,
        device: &str,
        target: Target,
        payload: &str,
    ) -> impl Future<Output = Json> + use<> {
        self.submit(Request::new("test".into(), device, target, payload.to_owned()))
    }

    pub fn set(&self, device: &str, payload: &str) -> impl Future<Output = Json> + use<> {
        self.send(device, Target::Set, payload)
    }
}

/// A config, less its `id`.
pub fn load(config: &str, drivers: &Registry) -> config::Installation {
    config::from_text(&format!("id = 'rig'\n{config}"), Path::new("rig.toml"), drivers)
        .unwrap_or_else(|error| panic!("{error}"))
}

fn start_field(
    installation: &config::Installation,
    hub: &Hub,
    links: &HashMap<String, FakeLink>,
) -> Field {
    let links = links.clone();
    Field::start(installation, hub, Ledger::in_memory(hub), move |link| {
        Box::new(links[&link.id].clone())
    })
}
