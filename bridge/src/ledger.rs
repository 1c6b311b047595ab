//! The little that must outlast a run: how far `seq` may have got, when settings were written, and
//! which devices there were.
//!
//! It is one JSON file, replaced whole. If it cannot be written, the bridge says so and goes on.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, HashMap},
    path::Path,
    rc::Rc,
    time::Duration,
};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio::{task::JoinHandle, time::Instant};

use crate::{
    clock,
    hub::Hub,
    stored::{self, JsonFile},
};

const FILE_NAME: &str = "ledger.json";
const FORMAT: u32 = 1;
/// Sequence numbers are reserved this many at a time, so that the file is seldom written.
const SEQ_BLOCK: u64 = 1_000_000;
const WEAR_WINDOW: Duration = Duration::from_secs(86_400);

/// A removed device's topics are cleared at each connection for this long, in seconds, so that
/// every broker in a list gets its turn.
const CLEARED_FOR: i64 = 30 * 86_400;

/// The file. Its keys are frozen, and its times are in Unix seconds.
#[derive(Clone, Default, Serialize, Deserialize)]
struct Stored {
    format: u32,
    /// No device has used a higher `seq`.
    seq_reserved: u64,
    /// When each `<device>/<point>` was written in the last day.
    writes: BTreeMap<String, Vec<i64>>,
    /// The devices' ids, each with the time at which it was found to be removed, if it was.
    devices: BTreeMap<String, Option<i64>>,
}

#[derive(Clone)]
pub struct Ledger(Rc<Shared>);

struct Shared {
    file: Option<JsonFile>,
    hub: Hub,
    /// Where this run's sequences start.
    seq_base: u64,
    seq_reserved: Cell<u64>,
    sequences: RefCell<HashMap<String, Rc<Cell<u64>>>>,
    /// When each write stops counting. Monotonic, so that a step of the clock changes nothing.
    wear: RefCell<BTreeMap<String, Vec<Instant>>>,
    devices: RefCell<BTreeMap<String, Option<i64>>>,
}

impl Ledger {
    /// A ledger that is never stored.
    pub fn in_memory(hub: &Hub) -> Self {
        Self::new(None, hub, Stored::default())
    }

    /// Reads the ledger, and reserves this run's first sequence numbers. Needs a `LocalSet`.
    pub fn open(data_dir: &Path, hub: &Hub) -> Self {
        let path = data_dir.join(FILE_NAME);
        let by_the_clock = clock::unused_seq(hub.now());
        let stored = stored::read_json(&path, FORMAT).unwrap_or_else(|flaw| {
            stored::set_aside(&path, &flaw, "`seq` jumps and `wear_limit` counts afresh");
            Stored { seq_reserved: by_the_clock, ..Stored::default() }
        });
        let file = JsonFile::new(path, "`wear_limit` will not outlast a restart");
        let ledger = Self::new(Some(file.clone()), hub, stored.clone());
        if file.save_now(&ledger.stored()).is_ok() {
            return ledger;
        }
        // An earlier run may have failed to store its reservation too.
        let seq_reserved = stored.seq_reserved.max(by_the_clock);
        let ledger = Self::new(Some(file), hub, Stored { seq_reserved, ..stored });
        drop(ledger.save());
        ledger
    }

    fn new(file: Option<JsonFile>, hub: &Hub, stored: Stored) -> Self {
        let Stored { seq_reserved: seq_base, writes, devices, .. } = stored;
        let now = hub.now();
        let until = |written: i64| {
            // A write from the future means that the clock is behind, so it counts as just made.
            let age = now.as_second().saturating_sub(clock::stored_second(written, now));
            let age = Duration::from_secs(age.try_into().unwrap_or(0));
            Some(Instant::now() + WEAR_WINDOW.checked_sub(age)?)
        };
        let wear = writes
            .into_iter()
            .map(|(key, times)| (key, times.into_iter().filter_map(until).collect()));
        Self(Rc::new(Shared {
            file,
            hub: hub.clone(),
            seq_base,
            seq_reserved: Cell::new(seq_base.saturating_add(SEQ_BLOCK)),
            sequences: RefCell::default(),
            wear: RefCell::new(wear.collect()),
            devices: RefCell::new(devices),
        }))
    }

    /// The sequence of this name, which goes on where it was if it has been used in this run.
    pub fn sequence(&self, name: String) -> Sequence {
        let last = self
            .0
            .sequences
            .borrow_mut()
            .entry(name)
            .or_insert_with(|| Rc::new(Cell::new(self.0.seq_base)))
            .clone();
        Sequence { ledger: self.clone(), last }
    }

    /// Records which devices there are now, and returns those that were lately removed.
    pub fn set_devices<'a>(&self, present: impl IntoIterator<Item = &'a str>) -> Vec<String> {
        let wall = self.0.hub.now();
        let now = wall.as_second();
        let known = self.0.devices.take();
        let earlier = known
            .iter()
            .map(|(id, removed)| (id.clone(), clock::stored_second(removed.unwrap_or(now), wall)));
        let lately = earlier.filter(|(_, removed)| now.saturating_sub(*removed) < CLEARED_FOR);
        let mut devices: BTreeMap<_, _> = lately.map(|(id, removed)| (id, Some(removed))).collect();
        devices.extend(present.into_iter().map(|id| (id.into(), None)));
        self.0.devices.replace(devices.clone());
        if known != devices {
            drop(self.save());
        }
        devices.into_iter().filter_map(|(id, removed)| removed.map(|_| id)).collect()
    }

    /// How often a setting was written in the last day.
    pub fn writes_today(&self, device: &str, point: &str) -> usize {
        let wear = self.0.wear.borrow();
        wear.get(&format!("{device}/{point}"))
            .into_iter()
            .flatten()
            .filter(|until| **until > Instant::now())
            .count()
    }

    /// Counts a write of a setting. [`Ledger::save`] stores it.
    pub fn note_write(&self, device: &str, point: &str) {
        self.0
            .wear
            .borrow_mut()
            .entry(format!("{device}/{point}"))
            .or_default()
            .push(Instant::now() + WEAR_WINDOW);
    }

    /// Starts to store the ledger, off this thread. The handle need not be awaited, and resolves
    /// after the first try.
    pub fn save(&self) -> JoinHandle<()> {
        match &self.0.file {
            Some(file) => file.save(&self.stored()),
            None => tokio::task::spawn_local(async {}),
        }
    }

    fn stored(&self) -> Stored {
        let (now, wall) = (Instant::now(), self.0.hub.now());
        let mut wear = self.0.wear.borrow_mut();
        wear.retain(|_, times| {
            times.retain(|until| *until > now);
            !times.is_empty()
        });
        let written = |until: &Instant| {
            wall.checked_sub(WEAR_WINDOW.saturating_sub(*until - now))
                .map_or(0, Timestamp::as_second)
        };
        Stored {
            format: FORMAT,
            devices: self.0.devices.borrow().clone(),
            seq_reserved: self.0.seq_reserved.get(),
            writes: wear
                .iter()
                .map(|(key, times)| (key.clone(), times.iter().map(written).collect()))
                .collect(),
        }
    }
}

/// Numbers that rise by one, and never repeat.
pub struct Sequence {
    ledger: Ledger,
    last: Rc<Cell<u64>>,
}

impl Sequence {
    pub fn advance(&self) -> u64 {
        let seq = self.last.get().saturating_add(1);
        self.last.set(seq);
        let reserved = &self.ledger.0.seq_reserved;
        // Half a block early, so that nothing waits for the disk.
        if seq > reserved.get() - SEQ_BLOCK / 2 {
            reserved.set(reserved.get().saturating_add(SEQ_BLOCK));
            drop(self.ledger.save());
        }
        seq
    }
}

#[cfg(test)]
mod tests;
