//! On a serial line, where the wire is the limit.

use std::{
    fs,
    thread::{self, sleep},
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::{
    Args, Result,
    gateway::{Gateway, Measurement, Work},
    line::{Baud, Line},
    modbus::WRITE_REGISTER,
};

const DEVICES: usize = 16;
const REGISTERS: usize = 16;

/// Polls that are all due at once, always. Much shorter, and the peers' schedulers only spin.
fn saturating(line: &Line) -> Work {
    Work::serial(line, DEVICES, REGISTERS, if line.baud.0 > 19_200 { 50 } else { 400 })
}

fn share(line: &Line, reads_a_second: f64) -> f64 {
    reads_a_second * line.baud.shortest_read(REGISTERS).as_secs_f64()
}

fn verdict(line: &Line, measured: &Measurement) -> String {
    let (share, record) = (share(line, measured.points_a_second / REGISTERS as f64), line.record());
    format!(
        "{share:.3} of the wire's limit, {} broken silences, {} collisions, {:.1}% of a core",
        record.broken_silences,
        record.collisions,
        measured.cpu_share * 100.0
    )
}

pub fn saturated(args: &Args, baud: u32) -> Result {
    let mut line = Line::start(Baud(baud))?;
    let reads = line.bare_loop(REGISTERS as u8, args.period() / 2)?;
    println!("{:20} {:.3} of the wire's limit", "bare loop", share(&line, reads));
    let run = |name: &str, gateway: &Gateway, more: String| -> Result {
        let line = Line::start(Baud(baud))?;
        let running = gateway.start(&Work { more, ..saturating(&line) })?;
        sleep(args.period() / 10);
        println!("{name:20} {}", verdict(&line, &running.measure(args.period())?));
        Ok(())
    };
    for gateway in args.everyone() {
        run(&gateway.to_string(), &gateway, String::new())?;
    }
    let (plugins, library) = (TempDir::new()?, "libmultidrop_modbus.so");
    fs::copy(args.multidrop.with_file_name(library), plugins.path().join(library))?;
    run("multidrop, isolated", &args.ours(), format!("plugin_dirs = [{:?}]", plugins.path()))
}

/// The gateways run side by side, each on a line of its own, as this row is long and light.
pub fn dead_devices(args: &Args) -> Result {
    let run = |gateway: &Gateway| -> Result {
        let line = Line::start(Baud(9600))?;
        let dead = [4, 8, 12, 16];
        line.record().dead = dead.into();
        let running = gateway.start(&saturating(&line))?;
        let verdict =
            verdict(&line, &running.measure(args.sized(Duration::from_secs(300), args.period()))?);
        let (revived, asked) = (Instant::now(), line.record().exchanges.len());
        line.record().dead.clear();
        let is_back =
            |address: &u8| line.record().exchanges[asked..].iter().any(|it| it.address == *address);
        let back = running.wait_for("the revived devices", || {
            dead.iter().all(is_back).then(|| revived.elapsed())
        });
        println!(
            "{gateway:20} {verdict}; all polled again after {}",
            back.map_or("more than 60 s".into(), |time| format!("{time:.1?}"))
        );
        Ok(())
    };
    thread::scope(|scope| {
        let runs: Vec<_> =
            args.everyone().into_iter().map(|gateway| scope.spawn(move || run(&gateway))).collect();
        runs.into_iter().try_for_each(|run| run.join().expect("a row does not panic"))
    })
}

/// From a command's publish to its first byte, less what was left of the exchange in flight.
pub fn command_latency(args: &Args) -> Result {
    // ThingsBoard's gateway takes commands only as RPCs of its server.
    for gateway in args.everyone().iter().filter(|it| !matches!(it, Gateway::Thingsboard(_))) {
        for busy in [true, false] {
            let line = Line::start(Baud(9600))?;
            let work =
                if busy { saturating(&line) } else { Work::serial(&line, 1, REGISTERS, 3_600_000) };
            let running = gateway.start(&work)?;
            let (mut totals, mut excesses) = (Vec::new(), Vec::new());
            for value in 0..args.sized(60, 2) {
                // Long enough for the read-back, and out of step with the polls.
                sleep(Duration::from_micros(150_000 + value * 7919 % 55_000));
                let (topic, payload) = match gateway {
                    Gateway::Multidrop(_) => ("multidrop/bench/d1/set/r0", value.to_string()),
                    _ => ("multidrop/bench/d1/set", value.to_string()),
                };
                let published = Instant::now();
                running.broker.publish(topic, &payload)?;
                let written = running.wait_for("the write", || {
                    let record = line.record();
                    let mut since =
                        record.exchanges.iter().rev().take_while(|it| it.began > published);
                    since.find(|it| it.function == WRITE_REGISTER).map(|it| it.began)
                })?;
                let in_flight = line
                    .record()
                    .exchanges
                    .iter()
                    .rfind(|it| it.began <= published)
                    .map(|it| it.ended);
                totals.push(written - published);
                excesses.push(
                    written
                        - in_flight
                            .map_or(published, |ended| published.max(ended + line.baud.silence())),
                );
            }
            let state = if busy { "saturated" } else { "idle" };
            println!(
                "{gateway:20} {state:9}: 95th percentile {:.2?} in all, {:.2?} beyond the exchange in flight",
                percentile_95(totals),
                percentile_95(excesses)
            );
        }
    }
    Ok(())
}

fn percentile_95(mut times: Vec<Duration>) -> Duration {
    times.sort();
    times[(times.len() * 95).div_ceil(100) - 1]
}

pub fn idle(args: &Args) -> Result {
    for gateway in args.everyone() {
        let line = Line::start(Baud(9600))?;
        let running = gateway.start(&Work::serial(&line, 5, REGISTERS, 1000))?;
        let first =
            running.broker.tally().first.unwrap_or_else(Instant::now) - running.process.started;
        sleep(args.period() / 5);
        // So little CPU takes longer to measure.
        let it = running.measure(args.period() * args.sized(6, 1))?;
        println!(
            "{gateway:20} {:.1} MB, {:.3}% of a core, {:.0} wake-ups a second, first reading after {first:.0?}",
            it.memory,
            it.cpu_share * 100.0,
            it.wake_ups_a_second
        );
    }
    let line = Line::start(Baud(9600))?;
    let running = args.ours().start(&Work::serial(&line, 1, REGISTERS, 3_600_000))?;
    sleep(args.period() / 4);
    let wake_ups = running.process.count_wake_ups();
    sleep(args.period());
    println!("{:20} {} wake-ups in {:?} with no poll due", "multidrop", wake_ups(), args.period());
    Ok(())
}
