//! Does the lanes' work on the store, in order and off the runtime's thread, and copes with a disk
//! that is full, read-only or damaged.
//!
//! Lanes give out ids before the file is open, so theirs count from this run's start: 1 is its first
//! reading, and those of earlier runs have 0 or less.

use std::{
    collections::HashSet,
    fmt::Display,
    fs,
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicI64, AtomicUsize, Ordering::Relaxed},
    },
    time::Duration,
};

use jiff::Timestamp;
use tokio::{
    sync::{mpsc, oneshot},
    task::{JoinError, spawn_blocking},
    time::Instant,
};

use super::{
    Census, Settings,
    store::{Counts, Error, Row, Store, add},
};
use crate::{
    clock,
    hub::{Hub, Reading, UplinkStatus},
    stored::{self, Flaw},
};

/// What is kept in memory while the disk takes nothing.
const SPARE_BYTES: u64 = 8 << 20;
/// The most bytes that wait for a slow disk. Readings beyond it are dropped.
const MOST_QUEUED_BYTES: usize = 32 << 20;

enum Work {
    Register(Arc<UplinkStatus>),
    Save(Vec<Row>),
    Delete(Arc<str>, Vec<i64>),
    Fetch(Arc<str>, HashSet<i64>, oneshot::Sender<Vec<Row>>),
    Close(oneshot::Sender<()>),
}

/// The lanes' way to the keeper. No call waits.
#[derive(Clone)]
pub(super) struct Handle {
    work: mpsc::UnboundedSender<Work>,
    next_id: Arc<AtomicI64>,
    queued_bytes: Arc<AtomicUsize>,
    epoch: Instant,
    pub census: Census,
}

impl Handle {
    pub fn next_id(&self) -> i64 {
        self.next_id.fetch_add(1, Relaxed)
    }

    pub fn register(&self, uplink: Arc<UplinkStatus>) {
        self.census.expect_one();
        let _ = self.work.send(Work::Register(uplink));
    }

    pub fn row(&self, id: i64, uplink: &Arc<str>, reading: &Reading) -> Row {
        let uptime_ms = reading.at.saturating_duration_since(self.epoch).as_millis() as i64;
        let Reading { device, seq, time, payload, .. } = reading.clone();
        Row {
            id,
            uplink: uplink.clone(),
            device,
            seq,
            time_ms: time.as_millisecond(),
            uptime_ms,
            payload,
        }
    }

    /// Whether the disk keeps up well enough to be given more.
    pub fn has_room(&self) -> bool {
        self.queued_bytes.load(Relaxed) < MOST_QUEUED_BYTES
    }

    pub fn save(&self, rows: Vec<Row>) {
        self.queued_bytes.fetch_add(bytes_of(&rows), Relaxed);
        let _ = self.work.send(Work::Save(rows));
    }

    pub fn delete(&self, uplink: &Arc<str>, ids: Vec<i64>) {
        let _ = self.work.send(Work::Delete(uplink.clone(), ids));
    }

    /// The uplink's oldest readings, less those in `skip`.
    pub fn fetch(&self, uplink: &Arc<str>, skip: HashSet<i64>) -> oneshot::Receiver<Vec<Row>> {
        let (reply, page) = oneshot::channel();
        let _ = self.work.send(Work::Fetch(uplink.clone(), skip, reply));
        page
    }

    pub async fn close(self) {
        let (reply, closed) = oneshot::channel();
        let _ = self.work.send(Work::Close(reply));
        let _ = closed.await;
    }
}

fn bytes_of(rows: &[Row]) -> usize {
    rows.iter().map(|row| row.payload.len() + size_of::<Row>()).sum()
}

pub(super) struct Keeper {
    path: Option<PathBuf>,
    settings: Settings,
    disk: Option<Store>,
    /// Takes what the disk will not.
    spare: Option<Store>,
    uplinks: Vec<Arc<UplinkStatus>>,
    /// Drops since the last report, beside those that the stores count.
    lost: Counts,
    /// Drops of uplinks that have not registered.
    unreported: Counts,
    /// The last row of earlier runs, and so what a row's id has more than a lane's.
    base_id: i64,
    /// The wall time at this run's start, in Unix milliseconds, by the clock as it last stood.
    zero_ms: i64,
    /// A reading from before this is past `max_age`.
    oldest_ms: i64,
    queued_bytes: Arc<AtomicUsize>,
    failing: bool,
    dropping: bool,
}

impl Keeper {
    pub fn start(path: Option<&Path>, settings: &Settings, hub: &Hub) -> Handle {
        let (epoch, keeper) = (Instant::now(), Self::new(path, settings, hub.now()));
        let (work, queue) = mpsc::unbounded_channel();
        let handle = Handle {
            work,
            next_id: Arc::new(AtomicI64::new(1)),
            queued_bytes: keeper.queued_bytes.clone(),
            epoch,
            census: Census::default(),
        };
        let serving = keeper.serve(queue, hub.clone(), epoch, handle.census.clone());
        tokio::spawn(async {
            if let Err(error) = serving.await {
                tracing::error!("the outbox has stopped: {error}");
            }
        });
        handle
    }

    fn new(path: Option<&Path>, settings: &Settings, now: Timestamp) -> Self {
        Self {
            path: path.map(Path::to_owned),
            settings: settings.clone(),
            disk: None,
            spare: None,
            uplinks: Vec::new(),
            lost: Counts::new(),
            unreported: Counts::new(),
            base_id: 0,
            zero_ms: now.as_millisecond(),
            oldest_ms: i64::MIN,
            queued_bytes: Arc::default(),
            failing: false,
            dropping: false,
        }
    }

    async fn serve(
        mut self,
        mut queue: mpsc::UnboundedReceiver<Work>,
        hub: Hub,
        epoch: Instant,
        census: Census,
    ) -> Result<(), JoinError> {
        let has_file = self.path.is_some();
        self = self.perform(has_file, Self::open).await?;
        while let Some(work) = queue.recv().await {
            let registers = matches!(work, Work::Register(_));
            let may_block = !self.stores().all(Store::is_empty)
                || !matches!(work, Work::Register(_) | Work::Fetch(..));
            let (now, uptime) = (hub.now(), epoch.elapsed());
            let job = move |keeper: &mut Self| {
                if may_block {
                    keeper.follow_clock(now, uptime);
                }
                keeper.work(work);
                keeper.report();
            };
            self = self.perform(may_block, job).await?;
            if registers && census.count_one() {
                hub.announce_health();
            }
        }
        Ok(())
    }

    /// A thread is started only for a job that may block.
    async fn perform(
        mut self,
        may_block: bool,
        job: impl FnOnce(&mut Self) + Send + 'static,
    ) -> Result<Self, JoinError> {
        let job = move || {
            job(&mut self);
            self
        };
        if may_block { spawn_blocking(job).await } else { Ok(job()) }
    }

    fn work(&mut self, work: Work) {
        let base_id = self.base_id;
        match work {
            Work::Register(uplink) => self.uplinks.push(uplink),
            Work::Save(mut rows) => {
                self.queued_bytes.fetch_sub(bytes_of(&rows), Relaxed);
                rows.iter_mut().for_each(|row| row.id += base_id);
                self.save(rows);
            }
            Work::Delete(uplink, mut ids) => {
                ids.iter_mut().for_each(|id| *id += base_id);
                self.on_each(|store| store.delete(&uplink, &ids));
            }
            Work::Fetch(uplink, skip, reply) => {
                let mut page = self.page(&uplink, &skip.iter().map(|id| id + base_id).collect());
                page.iter_mut().for_each(|row| row.id -= base_id);
                let _ = reply.send(page);
            }
            Work::Close(reply) => {
                self.disk = None;
                let _ = reply.send(());
            }
        }
    }

    fn save(&mut self, mut rows: Vec<Row>) {
        for row in &mut rows {
            let true_time = self.zero_ms + row.uptime_ms;
            if clock::is_step(row.time_ms - true_time) {
                row.time_ms = true_time;
            }
        }
        let saved = self.on_disk(|disk| match disk.insert(&rows, false) {
            Err(error) if error.is_disk_full() => disk.insert(&rows, true),
            saved => saved,
        });
        if saved.is_some() {
            if std::mem::take(&mut self.failing) {
                tracing::info!("the outbox can be written again");
            }
            return;
        }
        if self.spare.is_none() {
            self.spare = Store::in_memory(SPARE_BYTES.min(self.settings.max_size.0)).ok();
        }
        if self.on_spare(|spare| spare.insert(&rows, false)).is_none() {
            rows.iter().for_each(|row| add(&mut self.lost, &row.uplink, 1));
        }
    }

    /// Rows past their age are dropped here too, as they may lie behind younger ones: those of a
    /// run that never saw a set clock do.
    fn page(&mut self, uplink: &Arc<str>, skip: &HashSet<i64>) -> Vec<Row> {
        loop {
            let mut page = self.page_of_any_age(uplink, skip);
            let too_old = page.extract_if(.., |row| row.time_ms < self.oldest_ms);
            let too_old: Vec<_> = too_old.map(|row| row.id).collect();
            if !too_old.is_empty() {
                add(&mut self.lost, uplink, too_old.len() as u64);
                self.on_each(|store| store.delete(uplink, &too_old));
            }
            if too_old.is_empty() || !page.is_empty() {
                return page;
            }
        }
    }

    /// A page from whichever store has the oldest reading, up to where the other's begin.
    fn page_of_any_age(&mut self, uplink: &Arc<str>, skip: &HashSet<i64>) -> Vec<Row> {
        let on_disk = self.on_disk(|disk| disk.page(uplink, skip));
        let spared = self.on_spare(|spare| spare.page(uplink, skip));
        let mut pages: Vec<_> =
            on_disk.into_iter().chain(spared).filter(|page| !page.is_empty()).collect();
        pages.sort_by_key(|page| page[0].id);
        let end = pages.get(1).map_or(i64::MAX, |later| later[0].id);
        pages.into_iter().take(1).flatten().take_while(|row| row.id < end).collect()
    }

    /// Corrects this run's readings if the clock has been set, and only then judges their age.
    fn follow_clock(&mut self, now: Timestamp, uptime: Duration) {
        if !clock::is_set(now) {
            return;
        }
        let (first_id, zero_ms) =
            (self.base_id + 1, now.as_millisecond() - uptime.as_millis() as i64);
        if clock::is_step(zero_ms - self.zero_ms) {
            self.zero_ms = zero_ms;
            self.on_each(|store| store.restamp(first_id, zero_ms));
        }
        let oldest_ms = now.as_millisecond() - self.settings.max_age.0.as_millis() as i64;
        self.oldest_ms = oldest_ms;
        self.on_each(|store| store.drop_before(oldest_ms));
    }

    fn report(&mut self) {
        let mut dropped = std::mem::take(&mut self.lost);
        for store in self.disk.iter_mut().chain(&mut self.spare) {
            store.dropped.drain().for_each(|(uplink, count)| add(&mut dropped, &uplink, count));
        }
        dropped.iter().for_each(|(uplink, count)| add(&mut self.unreported, uplink, *count));
        for uplink in &self.uplinks {
            let stored = self.stores().filter_map(|store| store.depths.get(&*uplink.name)).sum();
            uplink.update(|health| {
                health.depth = stored;
                health.dropped += self.unreported.remove(&*uplink.name).unwrap_or(0);
            });
        }
        if !dropped.is_empty() && !std::mem::replace(&mut self.dropping, true) {
            tracing::warn!(
                "the outbox drops its oldest readings, as it is at `max_size` or `max_age`, or out of disk; `health` counts them"
            );
        }
        if self.stores().all(Store::is_empty) {
            self.dropping = false;
        }
    }

    fn stores(&self) -> impl Iterator<Item = &Store> {
        self.disk.iter().chain(&self.spare)
    }

    fn on_each(&mut self, work: impl Fn(&mut Store) -> Result<(), Error>) {
        self.on_disk(&work);
        self.on_spare(&work);
    }

    fn on_spare<T>(&mut self, work: impl FnOnce(&mut Store) -> Result<T, Error>) -> Option<T> {
        work(self.spare.as_mut()?).ok()
    }

    fn on_disk<T>(&mut self, work: impl FnOnce(&mut Store) -> Result<T, Error>) -> Option<T> {
        match work(self.disk.as_mut()?) {
            Ok(done) => return Some(done),
            Err(error) => self.cope_with(&error),
        }
        None
    }

    /// Slow with a long backlog, which it counts.
    fn open(&mut self) {
        match self.path.as_deref().map(|path| Store::open(path, self.settings.max_size.0)) {
            None => self.disk = Store::in_memory(self.settings.max_size.0).ok(),
            Some(Ok(disk)) => self.disk = Some(disk),
            Some(Err(error)) => self.cope_with(&error),
        }
        self.base_id = self.on_disk(|disk| disk.last_id()).unwrap_or(0);
    }

    fn cope_with(&mut self, error: &Error) {
        match error.flaw() {
            Some(flaw) => self.replace_disk(&flaw),
            None => self.complain(error),
        }
    }

    /// Sets the file aside, where its readings may yet be rescued, and starts a new one.
    fn replace_disk(&mut self, flaw: &Flaw) {
        if let Some(disk) = self.disk.take() {
            disk.depths.iter().for_each(|(uplink, depth)| add(&mut self.lost, uplink, *depth));
        }
        let Some(path) = self.path.clone() else { return };
        let Some(aside) = stored::set_aside(&path, flaw, "a new outbox begins") else {
            return self.complain(flaw);
        };
        let _ = fs::rename(path.with_extension("sqlite-wal"), aside.with_extension("sqlite-wal"));
        self.disk = Store::open(&path, self.settings.max_size.0)
            .inspect_err(|error| self.complain(error))
            .ok();
    }

    fn complain(&mut self, error: impl Display) {
        if !std::mem::replace(&mut self.failing, true) {
            let path = self.path.as_deref().unwrap_or(Path::new("the outbox")).display();
            let restart = if self.disk.is_none() { " and the bridge is restarted" } else { "" };
            tracing::error!(
                "cannot use {path}: {error}; until that is mended{restart}, up to {} MiB of readings wait in memory",
                SPARE_BYTES >> 20
            );
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use super::*;

    /// A keeper with readings 0 to 999 on a disk that then suffers `fault`, as SQLite can fake it.
    fn keeper_with(fault: &str) -> (Keeper, Arc<UplinkStatus>) {
        let uplink = Hub::new("site").add_uplink("mqtt", true);
        let mut keeper = Keeper::new(None, &Settings::default(), Timestamp::UNIX_EPOCH);
        keeper.open();
        keeper.work(Work::Register(uplink.clone()));
        save(&mut keeper, 0..1000);
        keeper.disk.as_ref().unwrap().pragma(fault);
        (keeper, uplink)
    }

    fn save(keeper: &mut Keeper, seqs: Range<u64>) {
        let row = |seq| Row {
            id: seq as i64 + 1,
            uplink: "mqtt".into(),
            device: "a".into(),
            seq,
            time_ms: 0,
            uptime_ms: 0,
            payload: vec![0; 200].into(),
        };
        keeper.save(seqs.map(row).collect());
        keeper.report();
    }

    fn deliver(keeper: &mut Keeper) -> Vec<u64> {
        let mut seqs = Vec::new();
        while let page @ [_, ..] = &keeper.page(&"mqtt".into(), &HashSet::new())[..] {
            seqs.extend(page.iter().map(|row| row.seq));
            keeper.work(Work::Delete("mqtt".into(), page.iter().map(|row| row.id).collect()));
        }
        seqs
    }

    #[test]
    fn on_a_full_disk_the_oldest_make_room_and_are_counted() {
        let (mut keeper, uplink) = keeper_with("max_page_count = 1");
        (100..300).for_each(|batch| save(&mut keeper, batch * 10..batch * 10 + 10));
        let health = uplink.health();
        assert!(health.depth > 900 && health.depth + health.dropped == 3000, "{health:?}");
        assert_eq!(deliver(&mut keeper), Vec::from_iter(health.dropped..3000));
    }

    #[test]
    fn on_a_read_only_disk_old_and_new_readings_are_each_delivered_once() {
        let (mut keeper, uplink) = keeper_with("query_only = true");
        save(&mut keeper, 1000..1500);
        assert_eq!((uplink.health().depth, uplink.health().dropped), (1500, 0));
        assert_eq!(deliver(&mut keeper), Vec::from_iter(0..1500));
    }

    #[test]
    fn a_failed_delete_hides_no_other_reading_and_is_tried_again() {
        let (mut keeper, uplink) = keeper_with("query_only = true");
        keeper.work(Work::Delete("mqtt".into(), vec![1000]));
        keeper.disk.as_ref().unwrap().pragma("query_only = false");
        assert_eq!(deliver(&mut keeper), Vec::from_iter(0..999));
        keeper.report();
        assert_eq!(uplink.health().depth, 0);
    }
}
