//! Over TCP, where the gateway's CPU is the limit.

use std::{thread::sleep, time::Duration};

use tempfile::TempDir;

use crate::{
    Args, Result,
    broker::free_port,
    gateway::{Gateway, Work},
    process::wait_for,
    servers::Servers,
};

fn measure(args: &Args, name: &str, gateway: &Gateway, work: &Work) -> Result {
    let running = gateway.start(work)?;
    sleep(args.period() / 4);
    let it = running.measure(args.period())?;
    let delivered = it.points_a_second / work.points_a_second() * 100.0;
    println!(
        "{name:20} {delivered:.1}% of {:.0} points a second, {:.3} µs of CPU a point, {:.0}% of a core, {:.1} MB, {} bytes to disk",
        work.points_a_second(),
        it.micros_a_point(),
        it.cpu_share * 100.0,
        it.memory,
        it.bytes_written
    );
    Ok(())
}

pub fn cost(args: &Args) -> Result {
    let servers = Servers::start(args.sized(100, 5))?;
    let work = Work::tcp(&servers, 100, 100);
    for gateway in args.everyone() {
        measure(args, &gateway.to_string(), &gateway, &work)?;
    }
    measure(args, "multidrop, QoS 1", &args.ours(), &Work { qos: 1, ..work })
}

pub fn million(args: &Args) -> Result {
    let servers = Servers::start(args.sized(400, 5))?;
    measure(args, "multidrop", &args.ours(), &Work::tcp(&servers, 125, 50))
}

/// Fills the outbox with no broker there, and drains it in a second run.
pub fn backlog(args: &Args) -> Result {
    let (servers, folder, wanted) =
        (Servers::start(50)?, TempDir::new()?, args.sized(1_000_000, 2000));
    let more = "outbox.replay_rate = 1000000".into();
    let filling = Work { qos: 1, more, ..Work::tcp(&servers, 4, args.sized(1, 20)) };
    let process = args.ours().spawn(&filling, free_port()?, folder.path())?;
    let fill_to = |readings| {
        wait_for("the backlog", Duration::from_secs(600), || {
            (servers.replies() >= readings).then(|| process.peak_memory())
        })
    };
    let (early, late) = (fill_to(wanted / 10)?, fill_to(wanted)?);
    process.stop()?;
    let stored = servers.replies();
    println!(
        "{:20} {early:.1} MB with a tenth of {stored} readings stored, {late:.1} MB with all",
        "multidrop"
    );

    let running = args.ours().start_in(folder, &Work { interval_ms: 1000, ..filling })?;
    let drained = || {
        let tally = running.broker.tally();
        tally
            .backlog_span
            .filter(|(_, last)| last.elapsed() > Duration::from_secs(2))
            .map(|(first, last)| (tally.backlog, last - first))
    };
    let (arrived, time) = wait_for("the backlog to drain", Duration::from_secs(600), drained)?;
    println!(
        "{:20} {arrived} of them arrived, with {} gaps in `seq`, at {:.0} a second, in {:.1} MB",
        "multidrop",
        running.broker.tally().backlog_gaps(),
        arrived as f64 / time.as_secs_f64(),
        running.process.peak_memory()
    );
    Ok(())
}

pub fn start_up(args: &Args) -> Result {
    for devices in args.sized([1, 100, 1000], [1, 2, 5]) {
        let servers = Servers::start(devices)?;
        let running = args.ours().start(&Work { qos: 1, ..Work::tcp(&servers, 16, 1000) })?;
        let all = running.wait_for("every device", || {
            (running.broker.tally().topics.len() == devices)
                .then(|| running.process.started.elapsed())
        })?;
        let first =
            running.broker.tally().first.map_or(all, |first| first - running.process.started);
        println!(
            "{:20} {devices:4} devices: first reading after {first:.0?}, all after {all:.0?}, {:.1} MB",
            "multidrop",
            running.process.peak_memory()
        );
    }
    Ok(())
}
