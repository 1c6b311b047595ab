//! What `read` and `write` share: the real field side for a few devices, with no uplink.

use std::{
    collections::HashSet,
    fs::{File, TryLockError},
    sync::Arc,
};

use tokio::task::{LocalSet, yield_now};

use super::{Failure, signals, trace::Printer};
use crate::{
    config::{Device, Endpoint, Installation},
    field::Field,
    gateway,
    hub::Hub,
    ledger::Ledger,
    link, suggest,
};

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    Read,
    /// `wears` if the command may count against `wear_limit`.
    Write {
        wears: bool,
    },
}

pub struct Visit {
    /// Only the devices to visit, and their links.
    part: Installation,
    all_ids: Vec<String>,
    purpose: Purpose,
}

pub fn find<'a>(installation: &'a Installation, id: &str) -> Result<&'a Arc<Device>, Failure> {
    let devices = || installation.devices.iter();
    devices().find(|device| device.id == id).ok_or_else(|| unknown(id, devices().map(|it| &*it.id)))
}

pub fn unknown<'a>(id: &str, known: impl IntoIterator<Item = &'a str>) -> Failure {
    Failure::Arguments(format!("the config has no device {id:?}{}", suggest::hint(id, known)))
}

impl Visit {
    /// Of one device, or of all.
    pub fn plan(whole: Installation, id: Option<&str>, purpose: Purpose) -> Result<Self, Failure> {
        let chosen = match id {
            Some(id) => std::slice::from_ref(find(&whole, id)?),
            None => &whole.devices,
        };
        let as_visited = |device: &Arc<Device>| {
            Arc::new(Device {
                failsafe: None,
                on_change: None,
                // This also keeps the device from being locked at first contact.
                read_only: device.read_only || purpose == Purpose::Read,
                ..Device::clone(device)
            })
        };
        let devices: Vec<_> = chosen.iter().map(as_visited).collect();
        let routes = devices.iter().flat_map(|device| &device.routes);
        let used: HashSet<_> = routes.filter_map(|route| Some(&route.link.as_ref()?.id)).collect();
        let links = whole.links.iter().filter(|link| used.contains(&link.id)).cloned().collect();
        let all_ids = whole.devices.iter().map(|device| device.id.clone()).collect();
        Ok(Self { part: Installation { devices, links, ..whole }, all_ids, purpose })
    }

    /// Runs the devices while `work` lasts. `None` if a signal came first. Either way, a command
    /// that is under way is finished.
    pub fn run<T>(
        &self,
        printer: &Printer,
        work: impl AsyncFnOnce(&Hub) -> T,
    ) -> Result<(Hub, Option<T>), Failure> {
        let cannot_start = |why| Failure::Work(format!("cannot start: {why}"));
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(cannot_start)?;
        let visited = LocalSet::new().block_on(&runtime, self.serve(printer, work));
        // A name lookup that hangs must not keep the process.
        runtime.shutdown_background();
        visited.map_err(cannot_start)
    }

    async fn serve<T>(
        &self,
        printer: &Printer,
        work: impl AsyncFnOnce(&Hub) -> T,
    ) -> std::io::Result<(Hub, Option<T>)> {
        let stopped = signals::stopped()?;
        let hub = Hub::new(&self.part.id);
        printer.follow(&hub);
        let (ledger, _claim) = self.ledger(&hub);
        let field = Field::start(&self.part, &hub, ledger.clone(), link::opener);
        // The devices that are left out have not been removed.
        ledger.set_devices(self.all_ids.iter().map(String::as_str));
        let done = tokio::select! {
            () = stopped => None,
            done = work(&hub) => Some(done),
        };
        field.stop().await;
        let _ = ledger.save().await;
        // The printer's turn, for the last traces.
        yield_now().await;
        Ok((hub, done))
    }

    /// The stored ledger only if it matters, and no bridge has it.
    fn ledger(&self, hub: &Hub) -> (Ledger, Option<File>) {
        if self.purpose == (Purpose::Write { wears: true }) {
            match gateway::claim(&self.part.data_dir) {
                Ok(claim) => return (Ledger::open(&self.part.data_dir, hub), claim),
                Err(_) => tracing::warn!(
                    "a running bridge has the ledger, so this write does not count against `wear_limit`"
                ),
            }
        }
        (Ledger::in_memory(hub), None)
    }

    /// Fails if a port did not open that only one program can have, and this config's bridge runs.
    pub fn check_ports(&self, hub: &Hub) -> Result<(), Failure> {
        let health = hub.health();
        let held = self.part.links.iter().find(|link| {
            let is_exclusive = match &link.endpoint {
                Endpoint::Serial(path) => path.exists(),
                Endpoint::Accept(_) => true,
                Endpoint::Tcp(_) | Endpoint::Udp(_) => false,
            };
            is_exclusive
                && health.links.get(&link.id).is_some_and(|it| !it.up && it.problem.is_some())
        });
        match held.filter(|_| self.bridge_runs()) {
            Some(link) => Err(Failure::Work(format!(
                "a running bridge holds {}; stop it first (`systemctl stop multidrop`, if it is the service), or use its web page or its topics",
                link.endpoint
            ))),
            None => Ok(()),
        }
    }

    fn bridge_runs(&self) -> bool {
        File::open(&self.part.data_dir)
            .is_ok_and(|folder| matches!(folder.try_lock_shared(), Err(TryLockError::WouldBlock)))
    }
}
