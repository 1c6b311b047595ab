//! One SQLite database of readings. Every call blocks.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    path::Path,
    sync::Arc,
};

use rusqlite::{Connection, ErrorCode, OptionalExtension, params};

use crate::stored::Flaw;

/// Stored as SQLite's `user_version`.
const FORMAT: u32 = 1;

/// Frozen. Every statement names its columns, so that a later version can add some.
const SCHEMA: &str = "
    CREATE TABLE readings (
        id INTEGER PRIMARY KEY,     -- rises with time
        uplink TEXT NOT NULL,
        device TEXT NOT NULL,
        seq INTEGER NOT NULL,
        time_ms INTEGER NOT NULL,   -- Unix time, corrected if the clock was set since
        uptime_ms INTEGER NOT NULL, -- on the monotonic clock of the run that wrote it
        payload BLOB NOT NULL       -- as on the state topic
    );
    CREATE INDEX readings_by_uplink ON readings (uplink, id);";

const PAGE_READINGS: usize = 500;
const PAGE_BYTES: usize = 1 << 20;
/// The most rows that one statement takes out of a long backlog.
const BATCH: u32 = 1000;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Sqlite(#[from] rusqlite::Error),
    #[error("{}", Flaw::Later(*.0))]
    Format(u32),
}

impl Error {
    /// What is wrong with the file itself, if that is the cause.
    pub fn flaw(&self) -> Option<Flaw> {
        use rusqlite::Error::*;
        let is_damage = match self {
            Self::Format(later) => return Some(Flaw::Later(*later)),
            Self::Sqlite(
                InvalidColumnType(..)
                | FromSqlConversionFailure(..)
                | IntegralValueOutOfRange(..)
                | Utf8Error(..),
            ) => true,
            // `Unknown` is SQLite's plain error, which our fixed statements get from a missing table.
            Self::Sqlite(error) => matches!(
                error.sqlite_error_code(),
                Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase | ErrorCode::Unknown)
            ),
        };
        is_damage.then(|| Flaw::Damaged(self.to_string()))
    }

    pub fn is_disk_full(&self) -> bool {
        matches!(self, Self::Sqlite(error) if error.sqlite_error_code() == Some(ErrorCode::DiskFull))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Row {
    pub id: i64,
    pub uplink: Arc<str>,
    pub device: Arc<str>,
    pub seq: u64,
    pub time_ms: i64,
    pub uptime_ms: i64,
    pub payload: bytes::Bytes,
}

/// A number of readings for each uplink.
pub type Counts = HashMap<String, u64>;

/// An uplink's rows that were delivered and could not be deleted, as on a read-only disk. They must
/// not be replayed for ever, and there may be millions.
#[derive(Default)]
struct Undeleted {
    /// All of its rows up to this id.
    up_to: i64,
    beyond: BTreeSet<i64>,
}

pub struct Store {
    db: Connection,
    max_bytes: u64,
    undeleted: HashMap<String, Undeleted>,
    pub depths: Counts,
    /// What was dropped since this was last taken.
    pub dropped: Counts,
}

impl Store {
    pub fn open(path: &Path, max_bytes: u64) -> Result<Self, Error> {
        let db = Connection::open(path)?;
        // The log counts towards the size too, so it is kept to a small share of it.
        let log_bytes = (max_bytes / 16).min(4 << 20);
        // One process has the file, so SQLite needs no shared memory. A commit survives `kill -9`;
        // a power cut may take the latest ones, but does not damage the file.
        db.execute_batch(&format!(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL;
             PRAGMA synchronous = NORMAL; PRAGMA cache_size = -1024;
             PRAGMA wal_autocheckpoint = {}; PRAGMA journal_size_limit = {log_bytes};",
            (log_bytes / 4096).max(1)
        ))?;
        Self::prepare(db, max_bytes - log_bytes)
    }

    pub fn in_memory(max_bytes: u64) -> Result<Self, Error> {
        let db = Connection::open_in_memory()?;
        db.execute_batch("PRAGMA auto_vacuum = INCREMENTAL")?;
        Self::prepare(db, max_bytes)
    }

    fn prepare(db: Connection, max_bytes: u64) -> Result<Self, Error> {
        match db.pragma_query_value(None, "user_version", |row| row.get(0))? {
            0 => db.execute_batch(&format!(
                "BEGIN; {SCHEMA} PRAGMA user_version = {FORMAT}; COMMIT"
            ))?,
            FORMAT => {}
            later => return Err(Error::Format(later)),
        }
        let depths = db
            .prepare("SELECT uplink, count(*) FROM readings GROUP BY uplink")?
            .query_map([], |row| Ok((row.get(0)?, row.get::<_, i64>(1)?.unsigned_abs())))?
            .collect::<Result<_, _>>()?;
        Ok(Self { db, max_bytes, undeleted: HashMap::new(), depths, dropped: Counts::new() })
    }

    pub fn last_id(&self) -> Result<i64, Error> {
        Ok(self.db.query_row("SELECT coalesce(max(id), 0) FROM readings", [], |row| row.get(0))?)
    }

    pub fn is_empty(&self) -> bool {
        self.depths.values().all(|depth| *depth == 0)
    }

    /// Adds all rows or none, and drops the oldest beyond the size limit. On a disk that is full,
    /// `without_growing` makes room for them first.
    pub fn insert(&mut self, rows: &[Row], without_growing: bool) -> Result<(), Error> {
        self.delete_undeleted()?;
        let transaction = self.db.transaction()?;
        let mut dropped = Counts::new();
        if without_growing {
            let needed: usize = rows.iter().map(|row| 2 * row.payload.len() + 256).sum();
            shrink_to(
                &transaction,
                used_bytes(&transaction)?.saturating_sub(needed as u64),
                &mut dropped,
            )?;
        }
        let mut insert = transaction.prepare_cached(
            "INSERT INTO readings (id, uplink, device, seq, time_ms, uptime_ms, payload)
             VALUES (?, ?, ?, ?, ?, ?, ?)",
        )?;
        for Row { id, uplink, device, seq, time_ms, uptime_ms, payload } in rows {
            insert.execute(params![
                id,
                uplink,
                device,
                seq.cast_signed(),
                time_ms,
                uptime_ms,
                &payload[..]
            ])?;
        }
        drop(insert);
        shrink_to(&transaction, self.max_bytes, &mut dropped)?;
        transaction.commit()?;
        for row in rows {
            add(&mut self.depths, &row.uplink, 1);
        }
        self.note_dropped(dropped);
        Ok(())
    }

    /// Deletes what an uplink has delivered. If that fails, no page has those rows any more, and
    /// the next write tries again.
    pub fn delete(&mut self, uplink: &str, ids: &[i64]) -> Result<(), Error> {
        let deleted = self.delete_undeleted().and_then(|()| self.delete_rows(uplink, ids));
        if deleted.is_err() {
            // Later ids were never in this store.
            let last = self.last_id().unwrap_or(i64::MAX);
            let undeleted = self.undeleted.entry(uplink.into()).or_default();
            undeleted.beyond.extend(ids.iter().filter(|id| **id <= last));
        }
        deleted
    }

    fn delete_undeleted(&mut self) -> Result<(), Error> {
        for uplink in Vec::from_iter(self.undeleted.keys().cloned()) {
            while let ids @ [_, ..] = &self.ids_up_to(&uplink, self.undeleted[&uplink].up_to)?[..] {
                self.delete_rows(&uplink, ids)?;
            }
            let beyond = Vec::from_iter(self.undeleted[&uplink].beyond.iter().copied());
            self.delete_rows(&uplink, &beyond)?;
            self.undeleted.remove(&uplink);
        }
        Ok(())
    }

    /// The first batch of them.
    fn ids_up_to(&self, uplink: &str, last: i64) -> Result<Vec<i64>, Error> {
        let mut select = self.db.prepare_cached(
            "SELECT id FROM readings WHERE uplink = ? AND id <= ? ORDER BY id LIMIT ?",
        )?;
        let ids = select.query_map(params![uplink, last, BATCH], |row| row.get(0))?;
        Ok(ids.collect::<Result<_, _>>()?)
    }

    fn delete_rows(&mut self, uplink: &str, ids: &[i64]) -> Result<(), Error> {
        let transaction = self.db.transaction()?;
        let mut delete = transaction.prepare_cached("DELETE FROM readings WHERE id = ?")?;
        let deleted = ids.iter().map(|id| delete.execute([id])).sum::<Result<usize, _>>()?;
        drop(delete);
        transaction.commit()?;
        self.note_gone(uplink, deleted as u64);
        if deleted > 0 && self.is_empty() {
            // Each step of this statement gives back one page.
            let mut vacuum = self.db.prepare("PRAGMA incremental_vacuum")?;
            let mut steps = vacuum.query([])?;
            while steps.next()?.is_some() {}
        }
        Ok(())
    }

    /// An uplink's oldest rows, less those that it has delivered or is to `skip`.
    pub fn page(&mut self, uplink: &Arc<str>, skip: &HashSet<i64>) -> Result<Vec<Row>, Error> {
        let mut none = Undeleted::default();
        let undeleted = self.undeleted.get_mut(&**uplink).unwrap_or(&mut none);
        let mut select = self.db.prepare_cached(
            "SELECT id, device, seq, time_ms, uptime_ms, payload FROM readings
             WHERE uplink = ? AND id > ? ORDER BY id",
        )?;
        let mut found = select.query(params![uplink, undeleted.up_to])?;
        let (mut page, mut bytes, mut all_delivered) = (Vec::new(), 0, true);
        while page.len() < PAGE_READINGS
            && bytes < PAGE_BYTES
            && let Some(row) = found.next()?
        {
            let id = row.get(0)?;
            all_delivered &= undeleted.beyond.contains(&id);
            if all_delivered {
                undeleted.beyond.remove(&id);
                undeleted.up_to = id;
            } else if !undeleted.beyond.contains(&id) && !skip.contains(&id) {
                let payload: Vec<u8> = row.get(5)?;
                bytes += payload.len();
                let seq = row.get::<_, i64>(2)?.cast_unsigned();
                page.push(Row {
                    id,
                    uplink: uplink.clone(),
                    device: row.get(1)?,
                    seq,
                    time_ms: row.get(3)?,
                    uptime_ms: row.get(4)?,
                    payload: payload.into(),
                });
            }
        }
        Ok(page)
    }

    /// Drops the oldest rows, up to the first that is not from before `time_ms`.
    pub fn drop_before(&mut self, time_ms: i64) -> Result<(), Error> {
        self.delete_undeleted()?;
        let mut oldest_kept = self
            .db
            .prepare_cached("SELECT id FROM readings WHERE time_ms >= ? ORDER BY id LIMIT 1")?;
        let kept: Option<i64> = oldest_kept.query_row([time_ms], |row| row.get(0)).optional()?;
        drop(oldest_kept);
        let transaction = self.db.transaction()?;
        let mut dropped = Counts::new();
        while drop_oldest(&transaction, kept.unwrap_or(i64::MAX), BATCH, &mut dropped)? {}
        transaction.commit()?;
        self.note_dropped(dropped);
        Ok(())
    }

    /// Corrects the rows from `first_id` on, whose monotonic clock was zero at `zero_ms`.
    pub fn restamp(&mut self, first_id: i64, zero_ms: i64) -> Result<(), Error> {
        self.db.execute(
            "UPDATE readings SET time_ms = uptime_ms + ? WHERE id >= ?",
            [zero_ms, first_id],
        )?;
        Ok(())
    }

    #[cfg(test)]
    pub fn pragma(&self, pragma: &str) {
        self.db.execute_batch(&format!("PRAGMA {pragma}")).unwrap();
    }

    fn note_dropped(&mut self, dropped: Counts) {
        for (uplink, count) in dropped {
            self.note_gone(&uplink, count);
            add(&mut self.dropped, &uplink, count);
        }
    }

    fn note_gone(&mut self, uplink: &str, count: u64) {
        if let Some(depth) = self.depths.get_mut(uplink) {
            *depth = depth.saturating_sub(count);
        }
    }
}

pub fn add(counts: &mut Counts, uplink: &str, more: u64) {
    match counts.get_mut(uplink) {
        Some(count) => *count += more,
        None => drop(counts.insert(uplink.into(), more)),
    }
}

fn used_bytes(db: &Connection) -> Result<u64, Error> {
    let mut used = db.prepare_cached(
        "SELECT (page_count - freelist_count) * page_size
         FROM pragma_page_count, pragma_freelist_count, pragma_page_size",
    )?;
    Ok(used.query_row([], |row| row.get::<_, i64>(0))?.unsigned_abs())
}

fn shrink_to(db: &Connection, bytes: u64, dropped: &mut Counts) -> Result<(), Error> {
    while used_bytes(db)? > bytes && drop_oldest(db, i64::MAX, 16, dropped)? {}
    Ok(())
}

/// Drops up to `count` rows below id `before`. Returns whether there were any.
fn drop_oldest(
    db: &Connection,
    before: i64,
    count: u32,
    dropped: &mut Counts,
) -> Result<bool, Error> {
    let mut delete = db.prepare_cached(
        "DELETE FROM readings WHERE id IN (SELECT id FROM readings WHERE id < ? ORDER BY id LIMIT ?)
         RETURNING uplink",
    )?;
    let uplinks = delete
        .query_map(params![before, count], |row| row.get(0))?
        .collect::<Result<Vec<String>, _>>()?;
    uplinks.iter().for_each(|uplink| add(dropped, uplink, 1));
    Ok(!uplinks.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_that_cannot_be_deleted_take_no_memory_each_and_go_once_they_can() {
        let (mut store, mqtt) = (Store::in_memory(1 << 30).unwrap(), Arc::from("mqtt"));
        let row = |id| Row {
            id,
            uplink: ["mqtt", "cloud"][id as usize % 2].into(),
            device: "a".into(),
            seq: 0,
            time_ms: 0,
            uptime_ms: 0,
            payload: "{}".into(),
        };
        store.insert(&Vec::from_iter((1..=6000).map(row)), false).unwrap();
        store.pragma("query_only = true");
        let mut delivered = Vec::new();
        while let page @ [_, ..] = &store.page(&mqtt, &HashSet::new()).unwrap()[..] {
            let ids = Vec::from_iter(page.iter().map(|row| row.id));
            assert!(store.delete(&mqtt, &ids).is_err());
            assert!(store.undeleted["mqtt"].beyond.len() <= PAGE_READINGS);
            delivered.extend(ids);
        }
        assert_eq!(delivered, Vec::from_iter((2..=6000).step_by(2)));

        // A reading may be saved after one that is newer.
        store.pragma("query_only = false");
        store.insert(&[row(100)], false).unwrap();
        assert_eq!(store.page(&mqtt, &HashSet::new()).unwrap(), [row(100)]);
        assert_eq!((store.depths["mqtt"], store.depths["cloud"]), (1, 3000));
    }
}
