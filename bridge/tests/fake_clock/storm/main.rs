//! The real scheduler, driver, outbox and uplink on a fake clock, under a seeded storm of faults.
//!
//! It is a binary of its own, with one test, because it counts the whole heap.

#![cfg(test)]

mod broker;
mod clock;
mod commands;
#[allow(unsafe_code)]
mod heap;
#[path = "../port.rs"]
mod port;
mod readings;
mod site;
mod wire;
mod world;

use std::{
    collections::HashMap,
    future::pending,
    panic,
    rc::Rc,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::Duration,
};

use multidrop::{
    field::Field,
    hub::{Event, Feed, Hub},
    ledger::Ledger,
    outbox::Outbox,
    uplink::Uplink,
};
use tokio::{
    task::{LocalSet, spawn_local},
    time::sleep,
};

use self::{
    broker::{Broker, Dialer},
    wire::Wire,
    world::{World, ensure},
};

const MINUTE: Duration = Duration::from_secs(60);
/// By then the buffers have reached their working size, and every fault has occurred.
const WARM_UP_HOURS: u64 = 3;
/// Buffers keep the room of their worst moment. A day's leak of 4 bytes a reading is more.
const HEAP_SLACK: usize = 128 << 10;
/// A reading that arrived unacknowledged can be counted as dropped as well.
const MOST_IN_FLIGHT: u64 = 100;

const MUST_OCCUR: [&str; 24] = [
    "babble",
    "broker restart",
    "clock step",
    "command flood",
    "commands done",
    "dead device",
    "echo",
    "flipped bit",
    "full outbox",
    "late reply",
    "live readings",
    "lost acknowledgements",
    "lost reply",
    "lost request",
    "lost write reply",
    "noise",
    "pieces",
    "readings",
    "repeated command",
    "replayed readings",
    "retained command",
    "silent peer",
    "swallowing path",
    "unplugged",
];

static PANICKED: AtomicBool = AtomicBool::new(false);

#[test]
fn the_bridge_weathers_a_storm() {
    let (seed, hours) = (setting("STORM_SEED", 1), setting("STORM_HOURS", 24));
    assert!(hours > WARM_UP_HOURS, "STORM_HOURS must be more than {WARM_UP_HOURS}");
    // The runtime would keep a task's panic to itself.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        PANICKED.store(true, Relaxed);
        report(panic);
    }));
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_time()
        .start_paused(true)
        .build()
        .unwrap();
    LocalSet::new().block_on(&runtime, async {
        let world = Rc::new(World::new(seed));
        tokio::select! {
            biased;
            failure = world.failure() => panic!("{failure}"),
            () = run(&world, hours) => {}
        }
        let counts = world.counts.borrow();
        println!("STORM_SEED={seed} STORM_HOURS={hours}: {counts:#?}");
        for kind in MUST_OCCUR {
            assert!(counts.contains_key(kind), "STORM_SEED={seed} had no {kind}");
        }
    });
}

fn setting(name: &str, default: u64) -> u64 {
    let parse = |text: String| text.parse().unwrap_or_else(|_| panic!("{name} must be a number"));
    std::env::var(name).map_or(default, parse)
}

/// Each hour is a storm, a calm in which all must settle, and an audit.
async fn run(world: &Rc<World>, hours: u64) {
    let installation = site::installation();
    let hub = Hub::with_wall_clock(&installation.id, clock::start(world));
    spawn_local(watch(world.clone(), hub.subscribe_to_readings()));
    let broker = Broker::start(world);
    broker.go_away(clock::SET_AFTER + MINUTE);
    let outbox = Outbox::in_memory(&installation.outbox, &hub);
    let uplink = Uplink::native(&hub, installation.mqtt.clone(), Some(&outbox));
    let dialer = Dialer(broker.clone());
    spawn_local(async move { uplink.run(&dialer, pending()).await });
    let wires = HashMap::from(site::LINKS.map(|(id, medium)| (id, Wire::start(id, medium, world))));
    let _field = Field::start(&installation, &hub, Ledger::in_memory(&hub), move |link| {
        Box::new(wires[link.id.as_str()].clone())
    });

    let mut books = Books::default();
    for hour in 0..hours {
        world.stormy.set(true);
        sleep(MINUTE * 10).await;
        let overflows = hour % 6 == 1;
        if overflows {
            world.fault(broker::PLACE, "long outage");
            broker.go_away(MINUTE * 35);
        }
        sleep(MINUTE * 45).await;
        world.stormy.set(false);
        sleep(MINUTE * 5).await;
        let verdict = books.audit(world, &hub, hour, overflows);
        if verdict.is_err() {
            world.judge(broker::PLACE, verdict);
            return pending().await;
        }
    }
    println!("heap: {} bytes when warm, {} at the end", books.warm_heap, heap::live_bytes());
}

/// Checks each reading as it is made, while the trace still shows how.
async fn watch(world: Rc<World>, mut feed: Feed) {
    loop {
        let Event::Reading(reading) = feed.next().await else { continue };
        let (device, at) = (site::address_of(&reading.device), reading.at - world.start);
        let state = serde_json::from_slice(&reading.payload).unwrap();
        world.count("readings");
        world.judge(site::link_of(device), world.readings.borrow_mut().taken(device, at, state));
    }
}

#[derive(Default)]
struct Books {
    dropped: u64,
    warm_heap: usize,
}

impl Books {
    fn audit(
        &mut self,
        world: &World,
        hub: &Hub,
        hour: u64,
        overflows: bool,
    ) -> Result<(), String> {
        ensure!(!PANICKED.load(Relaxed), "a task has panicked");
        world.commands.borrow_mut().audit()?;

        let outbox = hub.health().outbox;
        let missing = world.readings.borrow_mut().audit(world.now() - MINUTE)?;
        let dropped = outbox.dropped - std::mem::replace(&mut self.dropped, outbox.dropped);
        let is_counted = (missing..=missing + MOST_IN_FLIGHT).contains(&dropped);
        ensure!(is_counted, "lost readings: {missing} never came, and {dropped} are counted");
        ensure!(overflows || dropped == 0, "lost readings: {dropped} dropped with room to spare");
        if dropped > 0 {
            world.count("full outbox");
        }

        ensure!(outbox.depth == 0, "growth: {} readings stay in the outbox", outbox.depth);
        let (heap, warm) = (heap::live_bytes(), self.warm_heap);
        if hour < WARM_UP_HOURS {
            self.warm_heap = warm.max(heap);
        } else {
            ensure!(heap <= warm + HEAP_SLACK, "growth: the heap went from {warm} to {heap} bytes");
        }
        Ok(())
    }
}
