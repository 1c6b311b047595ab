//! What the SDK does with a driver that misbehaves, seen through the ABI.

use std::time::Duration;

use multidrop_plugin_api::{
    Description, Driver, Error, ErrorKind, Exchange, Format, Framed, Heard, Identity, Link,
    Manifest, Point, Report, Result, Setup, SetupError, Value, Writes,
    abi::{MD_ABI_MAJOR, MdDriver},
    export, export_driver,
    host::{Job, LoadError, Step, Table},
    testing::Bench,
};
use schemars::JsonSchema;
use serde::Deserialize;

/// Does wrong in the one place that its option names.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Faulty {
    fault: String,
}

impl Faulty {
    fn pass(&self, place: &str) {
        assert!(self.fault != place, "in {place}");
    }
}

impl Driver for Faulty {
    type Options = Self;

    const CAN_LISTEN: bool = true;

    fn manifest() -> Manifest {
        Manifest::new("faulty", "1", "")
    }

    fn open(setup: Setup<Self>) -> std::result::Result<(Self, Description), SetupError> {
        setup.options.pass("open");
        Ok((setup.options, Description::new(Duration::from_secs(1), [Point::integer("level")])))
    }

    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result {
        self.pass("poll");
        report.set(0, Value::decimal(0, 0));
        let frame = |_: &[u8]| {
            self.pass("frame");
            Framed::Complete(if self.fault == "length" { 99 } else { 1 })
        };
        let reply = link.exchange(Exchange::read(*b"?"), frame).await?;
        self.pass("reply");
        if self.fault == "await" {
            std::future::pending::<()>().await;
        }
        report.set(0, Value::decimal(reply[0], 0));
        Ok(())
    }

    async fn read(&mut self, _: &mut Link, _: &[usize], _: &mut Report) -> Result {
        self.pass("read");
        Ok(())
    }

    async fn write(&mut self, link: &mut Link, _: &mut Writes, _: &mut Report) -> Result {
        self.pass("write");
        let mut exchange = Exchange::once(*b"!");
        exchange.baud = (self.fault == "baud").then_some(1);
        exchange.format =
            (self.fault == "format").then(|| Format { data_bits: 9, ..Format::default() });
        link.send(exchange).await
    }

    async fn call(&mut self, _: &mut Link, _: usize, _: &[Value], _: &mut Report) -> Result {
        self.pass("call");
        Ok(())
    }

    async fn inspect(&mut self, _: &mut Link) -> Result<Identity> {
        self.pass("inspect");
        Ok(Identity::default())
    }

    async fn secure(&mut self, _: &mut Link) -> Result {
        self.pass("secure");
        Ok(())
    }

    fn hear(&mut self, _: &[u8], _: &mut Report) -> Heard {
        self.pass("hear");
        Heard::incomplete()
    }
}

export_driver!("faulty", Faulty);

const NEXT: u16 = MD_ABI_MAJOR + 1;

fn setup(fault: &str) -> Setup {
    Setup::serial("any", 1).with_options(&format!(r#"{{"fault": "{fault}"}}"#))
}

fn bench(fault: &str) -> Bench {
    Bench::new(entry, &setup(fault))
}

fn panicked_in(place: &str) -> Error {
    Error::crashed(format!("the driver panicked: in {place}"))
}

#[test]
fn a_panic_in_any_job_ends_that_device_and_no_other() {
    let mut neighbour = bench("none");
    for (place, job) in [
        ("poll", Job::Poll { all: true }),
        ("read", Job::Read(vec![0])),
        ("write", Job::Write(vec![(0, Value::Bool(true))])),
        ("call", Job::Call { action: 0, arguments: Vec::new() }),
        ("inspect", Job::Inspect),
        ("secure", Job::Secure),
    ] {
        let mut bench = bench(place);
        assert_eq!(bench.run(&job).error, Some(panicked_in(place)));
        assert_eq!(bench.inspect(), Err(panicked_in(place)), "none of its code runs again");
        assert_eq!(neighbour.expect(*b"?", [7]).poll().unwrap()["level"], Value::decimal(7, 0));
    }
}

#[test]
fn a_panic_in_a_framer_or_after_the_reply_is_caught() {
    for place in ["frame", "reply"] {
        assert_eq!(bench(place).expect(*b"?", [7]).poll(), Err(panicked_in(place)));
    }
}

#[test]
fn a_panic_while_listening_is_caught() {
    assert_eq!(bench("hear").instance.hear(b"x"), Err(panicked_in("hear")));
}

#[test]
fn a_panic_in_open_is_a_setup_error() {
    let error = Table::linked(entry).unwrap().open(&setup("open")).unwrap_err();
    assert_eq!(error.message, panicked_in("open").message);
}

#[test]
fn a_job_that_awaits_something_foreign_crashes_rather_than_hangs() {
    let error = bench("await").expect(*b"?", [7]).poll().unwrap_err();
    assert_eq!(error.kind, ErrorKind::Crashed);
    assert!(error.message.contains("await its link, and nothing else"), "{error}");
}

#[test]
fn a_framer_that_claims_more_bytes_than_came_has_crashed() {
    let error = bench("length").expect(*b"?", [7]).poll().unwrap_err();
    assert_eq!(error.kind, ErrorKind::Crashed);
    assert!(error.message.contains("length 99"), "{error}");
}

#[test]
fn a_request_in_an_unknown_format_or_at_a_crawl_is_not_sent() {
    for (fault, words) in [("format", "format 9N1"), ("baud", "1 baud")] {
        let error = bench(fault).write(&[("level", Value::decimal(1, 0))]).unwrap_err();
        assert_eq!(error.kind, ErrorKind::Crashed);
        assert!(error.message.contains(words), "{error}");
    }
}

#[test]
fn an_abandoned_poll_leaves_nothing_behind() {
    let mut bench = bench("none");
    let step = bench.instance.start(Duration::ZERO, &Job::Poll { all: true });
    assert_eq!(step, Step::Exchange(Exchange::read(*b"?")));
    bench.instance.scan(&[9]);

    let written = bench.expect(*b"!", []).write(&[("level", Value::decimal(1, 0))]).unwrap();
    assert_eq!((written.taken, written.values), (1, Vec::new()));
    assert_eq!(bench.expect(*b"?", [7]).poll().unwrap()["level"], Value::decimal(7, 0));
}

#[test]
fn a_failed_poll_gives_none_of_the_values_that_it_had() {
    let outcome = bench("none").expect(*b"?", []).run(&Job::Poll { all: true });
    assert_eq!(outcome.error.unwrap().kind, ErrorKind::NoReply);
    assert_eq!(outcome.values, []);
}

#[test]
fn another_major_is_refused_with_both_versions() {
    mod later {
        use super::*;
        export_driver!("later", table = MdDriver { abi_major: NEXT, ..export::table::<Faulty>() });
    }
    let error = Table::linked(later::entry).unwrap_err();
    assert_eq!(error, LoadError::Major(NEXT));
    let both = format!("built for ABI {NEXT}, and this host speaks ABI {MD_ABI_MAJOR}");
    assert!(error.to_string().contains(&both), "{error}");
}
