use std::{
    fs,
    sync::atomic::{AtomicI64, Ordering::Relaxed},
    time::Duration,
};

use jiff::Timestamp;
use rumqttc::v5::mqttbytes::v5::Packet;
use tempfile::TempDir;
use tokio::time::{Instant, timeout};

use super::*;
use crate::{
    hub::{DeviceState, Reading},
    mqtt::fake::FakeNetwork,
    units::{ByteSize, HumanDuration},
    uplink::{Uplink, tests::bench::installation},
};

const FORMAT_1: &str = include_str!("../../../tests/fixtures/format1/outbox.sql");
const SET_CLOCK: i64 = 1_797_840_000;
const SECOND: Duration = Duration::from_secs(1);

/// One run of a bridge with one device and one lane, and no broker but the test.
struct Run {
    hub: Hub,
    device: Arc<DeviceState>,
    outbox: Outbox,
    lane: Lane,
    /// The wall clock at the run's start, in seconds.
    clock: Arc<AtomicI64>,
}

impl Run {
    fn start(folder: &TempDir, settings: &Settings, clock: i64) -> Self {
        let (clock, start) = (Arc::new(AtomicI64::new(clock)), Instant::now());
        let zero = clock.clone();
        let hub = Hub::with_wall_clock("site", move || {
            Timestamp::from_second(zero.load(Relaxed)).unwrap() + start.elapsed()
        });
        let device = hub.add_device(installation("url = 'mqtt://a'").devices[0].clone());
        let outbox = Outbox::open(folder.path(), settings, &hub);
        let lane = outbox.lane(hub.add_uplink("mqtt", true));
        Self { hub, device, outbox, lane, clock }
    }

    fn read(&self, seqs: impl IntoIterator<Item = u64>) {
        for seq in seqs {
            let (device, time) = (self.device.id.clone(), self.hub.now());
            let payload = format!(
                "{{\"time\":\"{time:.3}\",\"seq\":{seq},\"values\":{{\"on\":{:100}}}}}",
                true
            )
            .into();
            self.hub
                .publish(&self.device, Reading { device, seq, time, at: Instant::now(), payload });
        }
    }

    async fn wait(&mut self, time: Duration) {
        let _ = timeout(time, async {
            loop {
                self.lane.tend().await
            }
        })
        .await;
    }

    /// Plays a broker that takes everything, until no more comes. Returns live and backlog.
    async fn deliver(&mut self) -> (Vec<Arc<Reading>>, Vec<Arc<Reading>>) {
        self.lane.rewind();
        let (mut live, mut backlog, mut last) = (Vec::new(), Vec::new(), Instant::now());
        while last.elapsed() < 2 * SECOND {
            let next = self.lane.next_live().map(|next| (next, &mut live));
            match next.or_else(|| self.lane.next_of_backlog().map(|next| (next, &mut backlog))) {
                Some(((ticket, reading), taken)) => {
                    self.lane.settle(ticket, true);
                    taken.push(reading);
                    last = Instant::now();
                }
                None => self.wait(Duration::from_millis(5)).await,
            }
        }
        (live, backlog)
    }

    async fn stop(self) {
        drop(self.lane);
        self.outbox.close().await;
    }

    fn counts(&self) -> (u64, u64) {
        let outbox = self.hub.health().outbox;
        (outbox.depth, outbox.dropped)
    }
}

fn seqs(readings: &[Arc<Reading>]) -> Vec<u64> {
    readings.iter().map(|reading| reading.seq).collect()
}

fn files(folder: &TempDir) -> Vec<(String, Vec<u8>)> {
    let file = |entry: fs::DirEntry| {
        (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap())
    };
    let mut files: Vec<_> =
        fs::read_dir(folder).unwrap().map(|entry| file(entry.unwrap())).collect();
    files.sort();
    files
}

/// A folder with the outbox that this SQL makes.
fn folder_with(sql: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    database_in(&folder).execute_batch(sql).unwrap();
    folder
}

fn database_in(folder: &TempDir) -> rusqlite::Connection {
    rusqlite::Connection::open(folder.path().join(FILE_NAME)).unwrap()
}

fn first_run(settings: &Settings) -> (TempDir, Run) {
    let folder = TempDir::new().unwrap();
    let run = Run::start(&folder, settings, SET_CLOCK);
    (folder, run)
}

#[tokio::test(start_paused = true)]
async fn live_readings_do_not_wait_for_the_file_to_be_opened() {
    let (folder, mut run) = first_run(&Settings::default());
    run.read([1]);
    assert_eq!(run.lane.next_live().unwrap().1.seq, 1);
    assert!(files(&folder).is_empty());
    run.stop().await;
    let (_, backlog) = Run::start(&folder, &Settings::default(), SET_CLOCK + 60).deliver().await;
    assert_eq!(seqs(&backlog), [1]);
}

#[tokio::test(start_paused = true)]
async fn no_health_is_sent_before_the_backlog_is_counted() {
    let (folder, site) = (folder_with(FORMAT_1), installation("url = 'mqtt://a'"));
    let hub = Hub::with_wall_clock("site", || Timestamp::from_second(SET_CLOCK).unwrap());
    let (outbox, network) = (Outbox::open(folder.path(), &site.outbox, &hub), FakeNetwork::new());
    let uplink = Uplink::native(&hub, site.mqtt, Some(&outbox));
    let first_health = async {
        let mut broker = network.accept().await;
        broker.admit(&[]).await;
        loop {
            if let Packet::Publish(publish) = broker.receive().await.unwrap()
                && publish.topic.ends_with(b"/health")
            {
                break serde_json::from_slice::<serde_json::Value>(&publish.payload).unwrap();
            }
        }
    };
    tokio::select! {
        () = uplink.run(&network, std::future::pending()) => unreachable!("nothing stops it"),
        health = first_health => assert_eq!(health["outbox"]["depth"], 2),
    }
}

#[tokio::test(start_paused = true)]
async fn a_broker_that_keeps_up_causes_no_disk_writes() {
    let (folder, mut run) = first_run(&Settings::default());
    run.wait(SECOND).await;
    let before = files(&folder);
    for seq in 1..100 {
        run.read([seq]);
        let (ticket, _) = run.lane.next_live().unwrap();
        run.wait(Duration::from_millis(350)).await;
        run.lane.settle(ticket, true);
    }
    assert!(files(&folder) == before);
}

#[tokio::test(start_paused = true)]
async fn a_kill_loses_no_reading_older_than_a_second() {
    let (folder, mut run) = first_run(&Settings::default());
    for seq in 1..=50 {
        run.read([seq]);
        // The first are sent into a path that swallows them.
        drop((seq < 20).then(|| run.lane.next_live()));
        run.wait(SECOND / 10).await;
    }
    let after_kill = TempDir::new().unwrap();
    for (name, bytes) in files(&folder) {
        fs::write(after_kill.path().join(name), bytes).unwrap();
    }
    let (_, backlog) =
        Run::start(&after_kill, &Settings::default(), SET_CLOCK + 60).deliver().await;
    assert!(backlog.len() > 41 && seqs(&backlog).into_iter().eq(1..=backlog.len() as u64));
}

#[tokio::test(start_paused = true)]
async fn a_clean_stop_loses_nothing_and_what_was_delivered_is_not_sent_again() {
    let (folder, run) = first_run(&Settings::default());
    run.read(1..=1200);
    run.stop().await;

    let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK + 60);
    run.wait(SECOND).await;
    assert_eq!(run.counts(), (1200, 0));
    run.read([2000]);
    let began = Instant::now();
    let (live, backlog) = run.deliver().await;
    assert_eq!((seqs(&live), seqs(&backlog)), (vec![2000], (1..=1200).collect()));
    assert_eq!((began.elapsed() - 2 * SECOND).as_millis() / 200, 11, "paced at 500 a second");
    assert_eq!(run.counts(), (0, 0));
    run.stop().await;

    assert!(
        Run::start(&folder, &Settings::default(), SET_CLOCK + 120).deliver().await.1.is_empty()
    );
}

#[tokio::test(start_paused = true)]
async fn at_its_size_limit_the_oldest_go_first_and_are_counted() {
    let settings = Settings { max_size: ByteSize(200_000), ..Settings::default() };
    let (folder, mut run) = first_run(&settings);
    for batch in 0..100 {
        run.read(batch * 30 + 1..=batch * 30 + 30);
        run.wait(SECOND).await;
    }
    assert!(files(&folder).iter().map(|(_, bytes)| bytes.len()).sum::<usize>() < 260_000);
    let (depth, dropped) = run.counts();
    assert!(depth > 500 && depth + dropped == 3000, "{depth} {dropped}");
    let (live, backlog) = run.deliver().await;
    assert_eq!((seqs(&live), seqs(&backlog)), (vec![3000], (dropped + 1..3000).collect()));
}

#[tokio::test(start_paused = true)]
async fn readings_past_their_age_are_dropped_and_counted() {
    let (_folder, mut run) =
        first_run(&Settings { max_age: HumanDuration(100 * SECOND), ..Settings::default() });
    for seq in 1..=5 {
        run.read([seq]);
        run.wait(30 * SECOND).await;
    }
    assert_eq!((seqs(&run.deliver().await.1), run.counts().1), (vec![3, 4], 2));
}

#[tokio::test(start_paused = true)]
async fn what_has_aged_between_runs_is_counted_for_every_uplink() {
    let folder = folder_with(FORMAT_1);
    let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK + 31 * 86_400);
    let _cloud = run.outbox.lane(run.hub.add_uplink("cloud", false));
    run.wait(SECOND).await;
    assert_eq!(run.counts(), (0, 3));
}

#[tokio::test(start_paused = true)]
async fn readings_of_a_run_that_never_saw_a_set_clock_are_dropped_wherever_they_lie() {
    let folder = TempDir::new().unwrap();
    for (clock, seqs) in [(SET_CLOCK, 1..=1), (0, 2..=1201), (SET_CLOCK + 60, 1202..=1202)] {
        let run = Run::start(&folder, &Settings::default(), clock);
        run.read(seqs);
        run.stop().await;
    }
    let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK + 120);
    // The first stays in flight, and so in front of them.
    run.lane.next_of_backlog();
    run.wait(SECOND).await;
    assert_eq!(run.lane.next_of_backlog().unwrap().1.seq, 1);
    run.lane.next_of_backlog();
    run.wait(SECOND).await;
    assert_eq!((run.lane.next_of_backlog().unwrap().1.seq, run.counts()), (1202, (2, 1200)));
}

#[tokio::test(start_paused = true)]
async fn waiting_readings_get_their_true_time_once_the_clock_is_set() {
    for (wrong, restarts) in [(0, false), (0, true), (SET_CLOCK + 3600, false)] {
        let folder = TempDir::new().unwrap();
        let mut run = Run::start(&folder, &Settings::default(), wrong);
        for seq in 0..3 {
            run.read([seq]);
            run.wait(10 * SECOND).await;
        }
        run.clock.store(SET_CLOCK, Relaxed);
        if restarts {
            run.stop().await;
            run = Run::start(&folder, &Settings::default(), SET_CLOCK + 60);
        }
        let (live, backlog) = run.deliver().await;
        assert_eq!(live.len() + backlog.len(), 3);
        for reading in live.iter().chain(&backlog) {
            let time = Timestamp::from_second(SET_CLOCK + 10 * reading.seq as i64).unwrap();
            assert!(
                reading.time == time
                    && reading.payload.starts_with(format!("{{\"time\":\"{time:.3}\"").as_bytes()),
                "{reading:?}"
            );
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_damaged_file_is_set_aside_and_the_outbox_goes_on() {
    // The header, which shows at once, and the rows, which show when they are read.
    for damaged in [0..100, 20_000..60_000] {
        let (folder, run) = first_run(&Settings::default());
        run.read(1..=1000);
        run.stop().await;
        let mut bytes = fs::read(folder.path().join(FILE_NAME)).unwrap();
        bytes[damaged.clone()].fill(0xAA);
        fs::write(folder.path().join(FILE_NAME), &bytes).unwrap();

        let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK + 60);
        run.deliver().await;
        run.read(2000..=2002);
        assert_eq!(seqs(&run.deliver().await.1), [2000, 2001]);
        let aside = fs::read(folder.path().join("outbox.damaged-1.sqlite")).unwrap();
        assert!(aside.len() == bytes.len() && aside[damaged.clone()] == bytes[damaged]);
    }
}

#[tokio::test(start_paused = true)]
async fn with_no_usable_disk_readings_wait_in_memory() {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join(FILE_NAME)).unwrap();
    let mut run = Run::start(
        &folder,
        &Settings { max_size: ByteSize(100_000), ..Settings::default() },
        SET_CLOCK,
    );
    run.read(1..=2000);
    run.wait(SECOND).await;
    let (depth, dropped) = run.counts();
    assert!(depth > 100 && depth + dropped == 2000);
    assert_eq!(seqs(&run.deliver().await.1), (dropped + 1..2000).collect::<Vec<_>>());
}

#[tokio::test(start_paused = true)]
async fn each_uplink_has_its_own_place() {
    let (_folder, mut run) = first_run(&Settings::default());
    let other = run.outbox.lane(run.hub.add_uplink("cloud", false));
    run.read(1..=3);
    assert_eq!(seqs(&run.deliver().await.1), [1, 2]);
    run.lane = other;
    assert_eq!(seqs(&run.deliver().await.1), [1, 2]);
}

#[tokio::test(start_paused = true)]
async fn format_1_is_read_whole_and_added_to_even_with_a_later_column() {
    const HALL: &str = r#"{"time":"2026-12-21T07:59:50.123Z","seq":41,"values":{"t":23.40,"on":true,"mode":"°C","ch2":null},"faults":{"ch2":"open_circuit"}}"#;
    const METER: &str = r#"{"time":"2026-12-21T07:59:55.000Z","seq":1797839000001,"values":{"total":18446744073709551615},"times":{"total":"2026-12-21T07:59:25.500Z"}}"#;
    fn gist(reading: &Reading) -> (&str, u64, i64, &str) {
        let payload = str::from_utf8(&reading.payload).unwrap();
        (&reading.device, reading.seq, reading.time.as_millisecond(), payload)
    }
    for addition in ["", "ALTER TABLE readings ADD COLUMN later TEXT"] {
        let folder = folder_with(&format!("{FORMAT_1}{addition}"));
        let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK);
        run.read(1..=2);
        let (_, backlog) = run.deliver().await;
        assert_eq!(gist(&backlog[0]), ("hall", 41, 1_797_839_990_123, HALL));
        assert_eq!(gist(&backlog[1]), ("meter", 1_797_839_000_001, 1_797_839_995_000, METER));
        assert_eq!(seqs(&backlog[2..]), [1]);
        run.lane = run.outbox.lane(run.hub.add_uplink("cloud", false));
        assert_eq!(seqs(&run.deliver().await.1), [41]);
    }
}

#[tokio::test(start_paused = true)]
async fn format_1_is_what_is_written() {
    let shape = |folder: &TempDir| -> String {
        let query = "SELECT user_version || ': ' || group_concat(concat_ws(' ', name, type, pk))
                     FROM pragma_user_version, pragma_table_info('readings')";
        database_in(folder).query_row(query, [], |row| row.get(0)).unwrap()
    };
    let (folder, run) = first_run(&Settings::default());
    run.read([1]);
    run.stop().await;
    assert_eq!(shape(&folder), shape(&folder_with(FORMAT_1)));
}

#[tokio::test(start_paused = true)]
async fn a_later_format_is_set_aside_with_its_readings() {
    let folder = folder_with(&format!("{FORMAT_1} PRAGMA user_version = 2"));
    let mut run = Run::start(&folder, &Settings::default(), SET_CLOCK);
    run.read(1..=2);
    assert_eq!(seqs(&run.deliver().await.1), [1]);
    let aside = rusqlite::Connection::open(folder.path().join("outbox.later-1.sqlite")).unwrap();
    assert_eq!(aside.query_row("SELECT count(*) FROM readings", [], |row| row.get(0)), Ok(3));
}
