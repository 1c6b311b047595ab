use std::fs;

use serde_json::{Value as Json, json};
use tokio::task::LocalSet;

use super::*;

const FORMAT_1: &str = include_str!("../../../tests/fixtures/format1/ledger.json");

fn file_in(folder: &tempfile::TempDir) -> Json {
    serde_json::from_slice(&fs::read(folder.path().join(FILE_NAME)).unwrap()).unwrap()
}

fn hub_at(time: &str) -> Hub {
    let time: Timestamp = time.parse().unwrap();
    Hub::with_wall_clock("g", move || time)
}

#[tokio::test]
async fn seq_never_repeats_across_a_restart_however_far_it_got() {
    let (folder, hub) = (tempfile::tempdir().unwrap(), Hub::new("g"));
    let first_run = async {
        let ledger = Ledger::open(folder.path(), &hub);
        let sequence = ledger.sequence("a".into());
        assert_eq!(sequence.advance(), 1);
        (0..SEQ_BLOCK + 5).map(|_| sequence.advance()).max().unwrap()
    };
    let tasks = LocalSet::new();
    let last = tasks.run_until(first_run).await;
    tasks.await;
    assert!(Ledger::open(folder.path(), &hub).sequence("a".into()).advance() > last);
}

#[tokio::test]
async fn writes_count_for_a_day_across_restarts() {
    let folder = tempfile::tempdir().unwrap();
    let ledger = Ledger::open(folder.path(), &hub_at("2026-12-21T08:00:00Z"));
    ledger.note_write("oven", "offset");
    LocalSet::new().run_until(async { ledger.save().await.unwrap() }).await;
    let writes_at =
        |time| Ledger::open(folder.path(), &hub_at(time)).writes_today("oven", "offset");
    assert_eq!(writes_at("2026-12-22T07:59:00Z"), 1);
    assert_eq!(writes_at("2026-12-22T08:01:00Z"), 0);
}

#[tokio::test(start_paused = true)]
async fn format_1_is_read_whole_and_written_alike() {
    let with_a_later_key = FORMAT_1.replacen('{', r#"{"added":[],"#, 1);
    for text in [FORMAT_1, &with_a_later_key] {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE_NAME), text).unwrap();
        let ledger = Ledger::open(folder.path(), &hub_at("2026-12-21T08:00:00Z"));
        assert_eq!(ledger.sequence("oven/state".into()).advance(), 3_000_001);
        assert_eq!(ledger.writes_today("oven", "offset"), 2);
        assert_eq!(ledger.set_devices(["oven"]), ["cellar"]);
        let mut expected: Json = serde_json::from_str(FORMAT_1).unwrap();
        expected["seq_reserved"] = json!(4_000_000);
        assert_eq!(file_in(&folder), expected);
    }
}

#[tokio::test]
async fn a_run_with_an_unset_clock_makes_no_write_or_removal_old() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join(FILE_NAME), FORMAT_1).unwrap();
    for time in ["1970-01-01T00:01:00Z", "2026-12-21T08:00:00Z"] {
        let ledger = Ledger::open(folder.path(), &hub_at(time));
        let tasks = LocalSet::new();
        assert_eq!(tasks.run_until(async { ledger.set_devices([]) }).await, ["cellar", "oven"]);
        tasks.await;
        assert_eq!(ledger.writes_today("oven", "offset"), 2);
    }
}

#[tokio::test]
async fn an_unreadable_file_is_set_aside_and_seq_jumps_whatever_the_clock_shows() {
    for (text, aside, time) in [
        ("{\"form", "ledger.damaged-1.json", "2026-12-21T08:00:00Z"),
        ("{\"format\":2}", "ledger.later-1.json", "1970-01-01T00:01:00Z"),
    ] {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join(FILE_NAME), text).unwrap();
        let ledger = Ledger::open(folder.path(), &hub_at(time));
        assert!(ledger.sequence("a".into()).advance() > 1_700_000_000_000);
        assert_eq!(fs::read_to_string(folder.path().join(aside)).unwrap(), text);
    }
}

#[tokio::test(start_paused = true)]
async fn a_first_write_that_fails_is_tried_again() {
    let (folder, hub) = (tempfile::tempdir().unwrap(), Hub::new("g"));
    let obstacle = folder.path().join("ledger.new");
    fs::create_dir(&obstacle).unwrap();
    let next_seq = || Ledger::open(folder.path(), &hub).sequence("a".into()).advance();
    let tasks = LocalSet::new();
    let used = tasks.run_until(async { next_seq() }).await;
    tasks.run_until(tokio::time::sleep(Duration::from_secs(90))).await;
    fs::remove_dir(obstacle).unwrap();
    tasks.await;
    assert!(file_in(&folder)["seq_reserved"].as_u64() > Some(used));
    assert!(next_seq() > used);
}

#[tokio::test(start_paused = true)]
async fn a_failed_save_is_tried_again() {
    let (folder, hub) = (tempfile::tempdir().unwrap(), Hub::new("g"));
    let ledger = Ledger::open(folder.path(), &hub);
    let obstacle = folder.path().join("ledger.new");
    fs::create_dir(&obstacle).unwrap();
    ledger.note_write("oven", "offset");
    let tasks = LocalSet::new();
    tasks.run_until(async { ledger.save().await.unwrap() }).await;
    assert_eq!(file_in(&folder)["writes"], json!({}));
    fs::remove_dir(obstacle).unwrap();
    tasks.await;
    assert_eq!(Ledger::open(folder.path(), &hub).writes_today("oven", "offset"), 1);
}
