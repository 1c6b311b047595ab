//! A fresh device and its simulator, with a wire between them that a check can spoil.

use std::time::Duration;

use multidrop_plugin_api::{
    Error, ErrorKind, Exchange, Setup, Value,
    host::{Found, Instance, Job, Outcome, Simulated, Step},
};

use super::{
    case::Case,
    report::{Checked, Objection},
};
use crate::drivers::{check_values, most_exchanges};

pub const POLL: Job = Job::Poll { all: true };
/// How often a listener's simulator is asked for a push, and how many times.
const PUSH_TICK: Duration = Duration::from_millis(100);
const MOST_PUSH_TICKS: usize = 36_000;
/// The most frames of one push, with the listener's answers between them.
const MOST_PUSH_FRAMES: usize = 16;

/// Turns the simulator's reply at some position in a job into the pieces that arrive.
pub type Wire<'a> = &'a dyn Fn(usize, &[u8]) -> Vec<Vec<u8>>;

pub fn whole(_: usize, reply: &[u8]) -> Vec<Vec<u8>> {
    vec![reply.to_vec()]
}

/// A wire that delivers `bytes` in place of the reply at one position.
pub fn replacing(position: usize, bytes: &[u8]) -> impl Fn(usize, &[u8]) -> Vec<Vec<u8>> {
    move |at, reply| whole(at, if at == position { bytes } else { reply })
}

/// One exchange. For a listener, the request is its answer to the frame before, if any.
pub struct Turn {
    pub exchange: Exchange,
    /// As the simulator gave it.
    pub reply: Vec<u8>,
    pub at: Duration,
    /// `frame` found a reply in what arrived.
    pub accepted: bool,
}

/// A job, or one push, from start to end.
pub struct Run {
    pub outcome: Outcome,
    pub turns: Vec<Turn>,
    pub ended: Duration,
}

impl Run {
    pub fn value(&self, point: usize) -> Option<&Value> {
        self.outcome.values.iter().rfind(|(index, _)| *index == point).map(|(_, value)| value)
    }
}

/// Its methods object only to a driver that crashes or breaks the ABI. A job that fails is a [`Run`].
pub struct Bench<'a> {
    case: &'a Case<'a>,
    instance: Instance,
    /// A linkless driver has none.
    simulator: Option<Simulated>,
    /// Moves only between jobs and when the host would wait, so that runs can be compared.
    now: Duration,
}

impl<'a> Bench<'a> {
    pub fn new(case: &'a Case) -> Checked<Self> {
        Self::with_setup(case, &case.setup)
    }

    pub fn with_setup(case: &'a Case, setup: &Setup) -> Checked<Self> {
        let simulator = (!case.is_linkless()).then(|| simulator(case, setup)).transpose()?;
        let (instance, _) = case.table.open(setup).map_err(|error| {
            Objection::failed(format!("`open` failed: {error}; it must work any number of times"))
        })?;
        Ok(Self { case, instance, simulator, now: Duration::ZERO })
    }

    /// A device that has given `count` sound readings.
    pub fn after(case: &'a Case, count: usize) -> Checked<Self> {
        let mut bench = Self::new(case)?;
        (0..count).try_for_each(|_| bench.reading().map(drop))?;
        Ok(bench)
    }

    /// The same simulator and clock, with a driver that remembers nothing.
    pub fn reopened(self) -> Checked<Self> {
        Ok(Self { instance: Self::new(self.case)?.instance, ..self })
    }

    pub fn reading(&mut self) -> Checked<Run> {
        self.reading_over(&whole)
    }

    /// Polls, or for a listener awaits one push.
    pub fn reading_over(&mut self, wire: Wire) -> Checked<Run> {
        if self.case.description.listens {
            return self.listen(wire);
        }
        self.await_interval();
        self.finish(&POLL, wire)
    }

    pub fn run(&mut self, job: &Job) -> Checked<Run> {
        self.now += self.least_spacing().max(Duration::from_millis(100));
        self.finish(job, &whole)
    }

    pub fn wait(&mut self, time: Duration) {
        self.now += time;
    }

    /// Starts a poll, and leaves it waiting for the exchange at `position`, which is not sent.
    pub fn poll_until(&mut self, position: usize) -> Checked {
        self.await_interval();
        self.drive(&POLL, &whole, position).map(drop)
    }

    /// What `frame` makes of some bytes, while a poll waits. Returns where that starts, too.
    pub fn scan(&mut self, bytes: &[u8]) -> Checked<(usize, Found)> {
        let scan = self.instance.scan(bytes);
        if scan.found != Found::Crashed {
            return Ok((scan.skipped, scan.found));
        }
        let unexplained = Error::crashed("`frame` crashed");
        Err(crashed(&match self.instance.resume(self.now, Err(&unexplained)) {
            Step::Done(Outcome { error: Some(error), .. }) => error,
            _ => unexplained,
        }))
    }

    fn least_spacing(&self) -> Duration {
        Duration::from_millis(self.case.description.min_interval_ms)
    }

    fn await_interval(&mut self) {
        let interval = Duration::from_millis(self.case.description.interval_ms);
        self.now += interval.max(self.least_spacing());
    }

    fn finish(&mut self, job: &Job, wire: Wire) -> Checked<Run> {
        let most = most_exchanges(&self.case.description);
        self.drive(job, wire, most)?.ok_or_else(|| {
            Objection::failed(format!(
                "a job did not end within {most} exchanges; give up on a failure, as the host retries"
            ))
        })
    }

    /// `None` if the job wants more than `most` exchanges.
    fn drive(&mut self, job: &Job, wire: Wire, most: usize) -> Checked<Option<Run>> {
        let mut turns = Vec::new();
        let mut step = self.instance.start(self.now, job);
        loop {
            let exchange = match step {
                Step::Done(outcome) => return self.conclude(outcome, turns).map(Some),
                Step::Exchange(_) if turns.len() == most => return Ok(None),
                Step::Exchange(exchange) => exchange,
            };
            self.now += exchange.delay;
            let at = self.now;
            let mut reply = self.simulator()?.respond(0, at, &exchange.request).unwrap_or_default();
            let received = if exchange.one_way {
                reply.clear();
                Ok(Vec::new())
            } else {
                self.receive(wire(turns.len(), &reply))?
            };
            if received.is_err() {
                self.now += self.least_spacing();
            }
            step = self.instance.resume(self.now, received.as_deref());
            turns.push(Turn { exchange, reply, at, accepted: received.is_ok() });
        }
    }

    fn receive(&mut self, pieces: Vec<Vec<u8>>) -> Checked<Result<Vec<u8>, Error>> {
        let mut received = Vec::new();
        for piece in pieces {
            received.extend(piece);
            let (skipped, found) = self.scan(&received)?;
            received.drain(..skipped);
            match found {
                Found::Reply(len) => return Ok(Ok(received[..len].to_vec())),
                Found::Corrupt(_) => return Ok(Err(Error::garbled("the reply was damaged"))),
                _ => {}
            }
        }
        Ok(Err(Error::new(ErrorKind::NoReply, "no reply")))
    }

    fn listen(&mut self, wire: Wire) -> Checked<Run> {
        let mut frame = self.await_push()?;
        let (mut turns, mut values, mut answer) = (Vec::new(), Vec::new(), Vec::new());
        while let Some(reply) = frame.take().filter(|_| turns.len() < MOST_PUSH_FRAMES) {
            let pieces = wire(turns.len(), &reply);
            let (exchange, at) = (Exchange::once(answer), self.now);
            turns.push(Turn { exchange, reply, at, accepted: true });
            answer = self.hear(pieces, &mut values)?;
            if !answer.is_empty() {
                frame = self.simulator()?.respond(0, at, &answer);
            }
        }
        let outcome = if values.is_empty() {
            Error::new(ErrorKind::NoReply, "`hear` found no values in a push").into()
        } else {
            Outcome::read(values)
        };
        self.conclude(outcome, turns)
    }

    fn await_push(&mut self) -> Checked<Option<Vec<u8>>> {
        for _ in 0..MOST_PUSH_TICKS {
            self.now += PUSH_TICK;
            let now = self.now;
            if let Some(frame) = self.simulator()?.push(0, now) {
                return Ok(Some(frame));
            }
        }
        Err(Objection::failed("the simulator sent nothing for an hour; give it a `push`"))
    }

    /// Shows a listener some pieces and then a pause. Returns its answer.
    fn hear(&mut self, pieces: Vec<Vec<u8>>, values: &mut Vec<(usize, Value)>) -> Checked<Vec<u8>> {
        let (mut received, mut answer) = (Vec::new(), Vec::new());
        for piece in pieces.into_iter().map(Some).chain([None]) {
            let paused = piece.is_none();
            received.extend(piece.unwrap_or_default());
            while !received.is_empty() {
                let overheard = self.instance.hear(&received).map_err(|error| crashed(&error))?;
                if overheard.heard.consumed == 0 && !paused {
                    break;
                }
                received.drain(..overheard.heard.consumed.max(1));
                answer.extend(overheard.heard.reply);
                values.extend(overheard.values);
            }
        }
        Ok(answer)
    }

    fn simulator(&mut self) -> Checked<&mut Simulated> {
        self.simulator.as_mut().ok_or_else(|| {
            Objection::failed("a linkless driver asked for an exchange; it must do its own I/O")
        })
    }

    fn conclude(&self, outcome: Outcome, turns: Vec<Turn>) -> Checked<Run> {
        if let Some(error) = outcome.error.as_ref().filter(|it| it.kind == ErrorKind::Crashed) {
            return Err(crashed(error));
        }
        self.case.seen.borrow_mut().note(&outcome.values);
        check_values(&self.case.description, &outcome.values).map_err(|error| {
            Objection::failed(format!("{error}; make the values and the description agree"))
        })?;
        Ok(Run { outcome, turns, ended: self.now })
    }
}

pub fn simulator(case: &Case, setup: &Setup) -> Checked<Simulated> {
    if !case.table.can_simulate() {
        return Err(Objection::not_run(
            "the driver has no simulator; add the extension `simulate.1`",
        ));
    }
    case.table.simulate(setup).map_err(|error| {
        Objection::failed(format!("the simulator must take every setup that `open` takes: {error}"))
    })
}

fn crashed(error: &Error) -> Objection {
    Objection::failed(format!("{error}; whatever arrives, end the job with an ordinary error"))
}
