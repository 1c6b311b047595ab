//! A driver talks to its simulator, and the fuzzer edits the frames of both.

use std::{cell::OnceCell, time::Duration};

use multidrop::drivers::check_values;
use multidrop_plugin_api::{
    Description, Error, ErrorKind, Point, PointType, Result, Setup, SetupError, Value,
    host::{Found, Instance, Job, Simulated, Step, Table},
};

use crate::{Protocol, protocol::ADDRESS, tamper::Choices};

const MOST_JOBS: usize = 16;
/// A job that needs more is taken never to end.
const MOST_EXCHANGES: usize = 20_000;

thread_local! {
    /// A thread fuzzes one protocol.
    static DEVICES: OnceCell<Vec<(Table, Setup)>> = const { OnceCell::new() };
}

pub fn run(protocol: Protocol, input: &[u8]) {
    let load = |&(entry, options)| {
        let table = Table::linked(entry).expect("our drivers load");
        (table, Setup::serial(protocol.name(), ADDRESS).with_options(options))
    };
    DEVICES.with(|devices| {
        let devices = devices.get_or_init(|| protocol.devices().iter().map(load).collect());
        let mut choices = Choices(input);
        let (table, setup) = &devices[choices.below(devices.len())];
        let mut line = Line::open(table, setup, protocol, choices).expect("the setup is sound");
        let listens = setup.options.contains_key("mode");
        for _ in 0..MOST_JOBS {
            if listens {
                line.listen();
            } else {
                let job = line.choose_job();
                line.run(&job);
            }
            if line.choices.0.is_empty() {
                break;
            }
        }
    });
}

pub(crate) struct Line<'a> {
    pub description: Description,
    driver: Instance,
    simulator: Simulated,
    protocol: Protocol,
    choices: Choices<'a>,
    now: Duration,
}

impl<'a> Line<'a> {
    pub fn open(
        table: &Table,
        setup: &Setup,
        protocol: Protocol,
        choices: Choices<'a>,
    ) -> std::result::Result<Self, SetupError> {
        let (driver, description) = table.open(setup)?;
        let simulator = table.simulate(setup).expect("what can be driven can be simulated");
        Ok(Self { description, driver, simulator, protocol, choices, now: Duration::ZERO })
    }

    pub fn run(&mut self, job: &Job) {
        self.now += Duration::from_secs(1);
        let mut step = self.driver.start(self.now, job);
        for _ in 0..MOST_EXCHANGES {
            match step {
                Step::Exchange(exchange) => {
                    let reply = self.exchange(exchange.request, exchange.one_way);
                    step = self.driver.resume(self.now, reply.as_deref());
                }
                Step::Done(outcome) => {
                    let crash = outcome.error.filter(|error| error.kind == ErrorKind::Crashed);
                    assert_eq!(crash, None);
                    assert_eq!(check_values(&self.description, &outcome.values), Ok(()));
                    return;
                }
            }
        }
        panic!("{job:?} does not end");
    }

    fn choose_job(&mut self) -> Job {
        let Description { points, actions, .. } = &self.description;
        let (kind, point) = (self.choices.below(7), self.choices.below(points.len()));
        match kind {
            1 => Job::Poll { all: false },
            2 => Job::Read(vec![point]),
            3 if points[point].writable => {
                Job::Write(vec![(point, allowed_value(&points[point], self.choices.byte()))])
            }
            4 if !actions.is_empty() => {
                let (action, pick) = (point % actions.len(), self.choices.byte());
                let arguments = actions[action].arguments.iter();
                Job::Call { action, arguments: arguments.map(|a| allowed_value(a, pick)).collect() }
            }
            5 => Job::Inspect,
            6 => Job::Secure,
            _ => Job::Poll { all: true },
        }
    }

    fn exchange(&mut self, request: Vec<u8>, one_way: bool) -> Result<Vec<u8>> {
        let request = self.choices.tamper(self.protocol, request);
        let reply = self.simulator.respond(0, self.now, &request).unwrap_or_default();
        if one_way {
            return Ok(Vec::new());
        }
        let mut received = Vec::new();
        for piece in self.deliver(reply) {
            received.extend(piece);
            let scan = self.driver.scan(&received);
            received.drain(..scan.skipped);
            match scan.found {
                Found::Nothing => {}
                Found::Reply(len) => return Ok(received[..len].to_vec()),
                Found::Corrupt(_) => return Err(Error::garbled("damaged")),
                Found::Crashed => panic!("the driver crashed on {received:02X?}"),
            }
        }
        Err(Error::new(ErrorKind::NoReply, "no reply"))
    }

    fn listen(&mut self) {
        self.now += Duration::from_secs(1);
        let pushed = self.simulator.push(0, self.now).unwrap_or_default();
        let mut received = Vec::new();
        for piece in self.deliver(pushed) {
            received.extend(piece);
            while !received.is_empty() {
                let overheard = self.driver.hear(&received).expect("the driver does not crash");
                assert_eq!(check_values(&self.description, &overheard.values), Ok(()));
                if overheard.heard.consumed == 0 {
                    break;
                }
                received.drain(..overheard.heard.consumed);
                let answer = self.choices.tamper(self.protocol, overheard.heard.reply);
                self.simulator.respond(0, self.now, &answer);
            }
        }
    }

    /// A frame as the driver gets it: perhaps edited, and perhaps in pieces.
    fn deliver(&mut self, frame: Vec<u8>) -> Vec<Vec<u8>> {
        let frame = self.choices.tamper(self.protocol, frame);
        let size = match self.choices.byte() {
            0 => usize::MAX,
            size => size.into(),
        };
        frame.chunks(size).map(Vec::from).collect()
    }
}

/// A value that the host's check of a command would let through.
pub(crate) fn allowed_value(point: &Point, pick: u8) -> Value {
    match point.kind {
        PointType::Bool => Value::Bool(pick % 2 == 1),
        PointType::Choice => Value::Choice(u32::from(pick) % point.choices.len() as u32),
        PointType::Text => Value::Text("x".repeat(point.max_length.unwrap_or(9).min(pick.into()))),
        _ => {
            let limits = [point.min, point.max];
            let number = limits[usize::from(pick % 2)].or(point.min).or(point.max);
            let number = number.unwrap_or(pick.into());
            number.to_string().parse().map_or(Value::F64(number), Value::Decimal)
        }
    }
}
