//! Owns each reading until an uplink's broker has acknowledged it.
//!
//! Each uplink has a [`Lane`]. While its broker keeps up, readings pass through in memory. What is
//! still unacknowledged after a moment goes to the `keeper`, which has the SQLite `store` and works
//! off this thread, so neither polling nor another uplink ever waits for the disk.

mod census;
mod keeper;
mod lane;
mod settings;
mod store;
#[cfg(test)]
mod tests;

use std::{path::Path, sync::Arc};

use self::keeper::{Handle, Keeper};
pub use self::{
    census::Census,
    lane::{Lane, Ticket, Timing},
    settings::Settings,
};
use crate::hub::{Hub, UplinkStatus};

const FILE_NAME: &str = "outbox.sqlite";

pub struct Outbox {
    hub: Hub,
    handle: Handle,
    replay_rate: u32,
}

impl Outbox {
    /// Starts to open the outbox in `data_dir`; lanes can be used at once. If that fails it says
    /// so, and keeps a little in memory.
    pub fn open(data_dir: &Path, settings: &Settings, hub: &Hub) -> Self {
        Self::start(Some(&data_dir.join(FILE_NAME)), settings, hub)
    }

    /// An outbox with no file, for tests.
    pub fn in_memory(settings: &Settings, hub: &Hub) -> Self {
        Self::start(None, settings, hub)
    }

    fn start(path: Option<&Path>, settings: &Settings, hub: &Hub) -> Self {
        Self {
            hub: hub.clone(),
            handle: Keeper::start(path, settings, hub),
            replay_rate: settings.replay_rate.get(),
        }
    }

    /// An uplink's lane, with whatever earlier runs left under its name.
    pub fn lane(&self, uplink: Arc<UplinkStatus>) -> Lane {
        self.handle.register(uplink.clone());
        Lane::new(&self.hub, uplink, Some((self.handle.clone(), self.replay_rate)))
    }

    pub fn census(&self) -> Census {
        self.handle.census.clone()
    }

    /// Waits until all that the lanes handed over is on disk. Drop them first.
    pub async fn close(self) {
        self.handle.close().await;
    }
}
