//! Runs a driver through its ABI without a bridge, against its simulator or a script of frames.
//!
//! Everything here panics when a test should fail.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

#[doc(inline)]
pub use crate::host::{Job, Outcome, Simulated};
use crate::{
    Description, Error, ErrorKind, Exchange, Identity, Result, Setup, SetupError, Value,
    abi::MdDriver,
    host::{Found, Instance, Step, Table},
};

/// A driver's `entry`, as [`export_driver!`](crate::export_driver) makes it.
pub type Entry = extern "C" fn(u16) -> *const MdDriver;

/// Bytes written as a manual writes them: `"01 04 00 00"`.
pub fn hex(text: &str) -> Vec<u8> {
    text.split_whitespace()
        .map(|pair| u8::from_str_radix(pair, 16).expect("pairs of hex digits"))
        .collect()
}

/// Why the driver refuses a setup, as it must.
pub fn refusal(entry: Entry, setup: &Setup) -> SetupError {
    Table::linked(entry).expect("the driver loads").open(setup).expect_err("the setup is refused")
}

/// One device on a test bench. It sends each request once, and feeds replies a byte at a time.
///
/// Requests go to the frames given to [`Bench::expect`] while any are left, and then to the
/// simulator.
pub struct Bench {
    /// What the driver said of the device.
    pub description: Description,
    /// The driver's simulator, if it has one.
    pub simulator: Option<Simulated>,
    /// The fake clock, which moves only when the test moves it.
    pub now: Duration,
    /// Every exchange so far.
    pub sent: Vec<Exchange>,
    /// The device, for tests that drive it themselves.
    #[doc(hidden)]
    pub instance: Instance,
    script: VecDeque<(Vec<u8>, Vec<u8>)>,
}

impl Bench {
    /// Opens a device.
    pub fn new(entry: Entry, setup: &Setup) -> Self {
        let table = Table::linked(entry).expect("the driver loads");
        let (instance, description) = table.open(setup).expect("the device opens");
        let simulator =
            table.can_simulate().then(|| table.simulate(setup).expect("the simulator opens"));
        Self {
            description,
            simulator,
            now: Duration::ZERO,
            sent: Vec::new(),
            instance,
            script: VecDeque::new(),
        }
    }

    /// Requires the next request to be this one, and answers it. An empty reply is silence.
    pub fn expect(&mut self, request: impl Into<Vec<u8>>, reply: impl Into<Vec<u8>>) -> &mut Self {
        self.script.push_back((request.into(), reply.into()));
        self
    }

    /// Runs a job to its end, by which every expected request must have been sent.
    pub fn run(&mut self, job: &Job) -> Outcome {
        let mut step = self.instance.start(self.now, job);
        let outcome = loop {
            match step {
                Step::Done(outcome) => break outcome,
                Step::Exchange(exchange) => {
                    let reply = self.exchange(&exchange);
                    self.sent.push(exchange);
                    step = self.instance.resume(self.now, reply.as_deref());
                }
            }
        };
        assert!(
            self.script.is_empty(),
            "never sent: {:02X?}; the job ended with {outcome:?}",
            self.script
        );
        outcome
    }

    /// Polls, and returns the values by name.
    pub fn poll(&mut self) -> Result<BTreeMap<String, Value>> {
        self.values_of(&Job::Poll { all: true })
    }

    /// Reads one point.
    pub fn read(&mut self, point: &str) -> Result<Value> {
        let mut values = self.values_of(&Job::Read(vec![self.index_of(point)]))?;
        Ok(values.remove(point).expect("a read reports the points that it was asked for"))
    }

    /// Runs one write job, which may take fewer than all of `values`.
    pub fn write(&mut self, values: &[(&str, Value)]) -> Result<Outcome> {
        let writes = values.iter().map(|(point, value)| (self.index_of(point), value.clone()));
        self.succeed(&Job::Write(writes.collect()))
    }

    /// Runs an action.
    pub fn call(&mut self, action: &str, arguments: &[Value]) -> Result<Outcome> {
        let action = self
            .description
            .actions
            .iter()
            .position(|known| known.name == action)
            .expect("the action is described");
        self.succeed(&Job::Call { action, arguments: arguments.to_vec() })
    }

    /// Asks for model and firmware.
    pub fn inspect(&mut self) -> Result<Identity> {
        Ok(serde_json::from_str(&self.succeed(&Job::Inspect)?.note).expect("an identity is JSON"))
    }

    fn index_of(&self, point: &str) -> usize {
        self.description.index_of(point).unwrap_or_else(|| panic!("{point} is not described"))
    }

    fn succeed(&mut self, job: &Job) -> Result<Outcome> {
        let mut outcome = self.run(job);
        outcome.error.take().map_or(Ok(outcome), Err)
    }

    fn values_of(&mut self, job: &Job) -> Result<BTreeMap<String, Value>> {
        let values = self.succeed(job)?.values.into_iter();
        Ok(values
            .map(|(point, value)| (self.description.points[point].name.clone(), value))
            .collect())
    }

    fn exchange(&mut self, exchange: &Exchange) -> Result<Vec<u8>> {
        let answer = match (self.script.pop_front(), &mut self.simulator) {
            (Some((request, reply)), _) => {
                assert!(
                    request == exchange.request,
                    "sent {:02X?}, not {request:02X?}",
                    exchange.request
                );
                reply
            }
            (None, Some(simulator)) => {
                simulator.respond(0, self.now, &exchange.request).unwrap_or_default()
            }
            (None, None) => panic!("sent {:02X?}, which nothing expected", exchange.request),
        };
        if exchange.one_way {
            return Ok(Vec::new());
        }
        let mut received = Vec::new();
        for byte in answer {
            received.push(byte);
            let scan = self.instance.scan(&received);
            received.drain(..scan.skipped);
            match scan.found {
                Found::Nothing => {}
                Found::Reply(len) => return Ok(received[..len].to_vec()),
                Found::Corrupt(_) | Found::Crashed => {
                    return Err(Error::garbled("the reply is damaged"));
                }
            }
        }
        Err(Error::new(ErrorKind::NoReply, "no reply"))
    }
}
