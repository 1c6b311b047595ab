//! Runs a driver's jobs over one way to its device: turns, retries, spacing and late replies.

use std::{cell::RefCell, sync::Arc, time::Duration};

use multidrop_plugin_api::{
    Error, ErrorKind, Exchange, ReplyTag, Result,
    host::{Job, Outcome, Step},
};
use tokio::time::{Instant, sleep_until, timeout_at};

use super::tracer::Record;
use crate::{
    command::Queue,
    config::{self, Endpoint, SerialSettings},
    drivers::{Session, check_values},
    line::{Doubt, Line, Priority, Reply, Terms, Turn, Verdict},
};

/// How often a read is sent to a device that is thought to be there.
pub(super) const TRIES: u32 = 3;
const LONGEST_HOLD: Duration = Duration::from_secs(2);
/// The most that a driver can ask for as a delay or a timeout.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// How a job stands against the rest of the world.
#[derive(Clone, Copy)]
pub(super) struct Urgency<'a> {
    pub priority: Priority,
    /// How often a repeatable exchange is sent before it counts as failed.
    pub tries: u32,
    /// The device's waiting commands, and what they do to this job.
    pub commands: Option<(&'a Queue, OnCommand)>,
    /// Nothing that changes the device starts to go out after this.
    pub deadline: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OnCommand {
    /// Drop the job. The ABI allows that for polls only.
    Abandon,
    /// Finish it, with a command's priority.
    Hurry,
}

impl Urgency<'_> {
    pub const COMMAND: Self =
        Self { priority: Priority::Command, tries: TRIES, commands: None, deadline: None };
}

/// How a job went.
pub(super) struct Ran {
    pub outcome: Outcome,
    /// When its last reply arrived.
    pub at: Instant,
    /// Something went out that may have changed the device.
    pub sent_change: bool,
    pub halt: Option<Halt>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Halt {
    /// It made way for a command.
    Abandoned,
    /// Its deadline passed.
    Expired,
    /// An exchange failed as often as it may, so trying the job again is pointless.
    OutOfTries,
}

/// A job under way.
struct Run<'a> {
    urgency: Urgency<'a>,
    only_reads: bool,
    not_before: Option<Instant>,
    /// The line, and until when it may be kept.
    held: Option<(Turn, Instant)>,
    last_reply: Option<Instant>,
    sent_change: bool,
    halt: Option<Halt>,
}

pub(super) struct Route {
    device: Arc<config::Device>,
    index: usize,
    pub line: Option<Line>,
    epoch: Instant,
    session: Option<Session>,
    doubt: RefCell<Doubt>,
    last_exchange: Option<Instant>,
    /// Traced exchanges, which wait for the line to be given back.
    records: Vec<Record>,
    /// The device did not answer here when last polled.
    pub failed: bool,
}

impl Route {
    pub fn new(
        device: Arc<config::Device>,
        index: usize,
        line: Option<Line>,
        epoch: Instant,
    ) -> Self {
        Self {
            device,
            index,
            line,
            epoch,
            session: None,
            doubt: RefCell::default(),
            last_exchange: None,
            records: Vec::new(),
            failed: false,
        }
    }

    pub fn config(&self) -> &config::Route {
        &self.device.routes[self.index]
    }

    pub fn link_id(&self) -> &str {
        self.config().link.as_ref().map_or("", |link| &link.id)
    }

    pub fn is_down(&self) -> bool {
        self.line.as_ref().is_some_and(Line::is_down)
    }

    pub fn terms(&self) -> Terms {
        let config = self.config();
        let mut terms = Terms { serial: config.serial, timeout: config.timeout, gap: config.gap };
        // A serial server may keep a reply to itself until it has all of it.
        if let (Some(serial), Some(link)) = (config.serial, &config.link)
            && !matches!(link.endpoint, Endpoint::Serial(_))
        {
            let longest = config.description.traffic.iter().map(|traffic| traffic.received).max();
            terms.timeout += serial.wire_time(longest.unwrap_or(0));
        }
        terms
    }

    /// With no serial line to share, devices of one interval poll in step: one wake-up then serves
    /// them all, and their readings leave in one write.
    pub fn next_beat(&self, interval: Duration, after: Instant) -> Option<Instant> {
        self.line.as_ref().filter(|_| self.config().serial.is_none())?;
        let into_beat = (after - self.epoch).as_nanos().checked_rem(interval.as_nanos())?;
        Some(after + (interval - Duration::from_nanos(into_beat as u64)))
    }

    pub async fn open(&self) -> Result<Session> {
        let config::Route { setup, description, .. } = self.config();
        Session::open(&self.device.driver, self.device.isolate, setup, description).await
    }

    /// Resolves once the driver's worker has failed. The next job tells how.
    pub async fn lost(&self) {
        match &self.session {
            Some(session) => drop(session.lost().await),
            None => std::future::pending().await,
        }
    }

    pub async fn run(&mut self, job: &Job, urgency: Urgency<'_>) -> Ran {
        let only_reads =
            matches!(job, Job::Poll { .. } | Job::Read(_) | Job::Inspect | Job::Identify);
        let not_before = self.next_read().filter(|_| only_reads);
        let mut run = Run {
            urgency,
            only_reads,
            not_before,
            held: None,
            last_reply: None,
            sent_change: false,
            halt: None,
        };
        // A session that crashed, or whose job is dropped halfway, is not put back.
        let session = match self.session.take() {
            Some(session) => Ok(session),
            None => Box::pin(self.open()).await,
        };
        let outcome = match session {
            Err(error) => error.into(),
            Ok(mut session) => {
                let outcome =
                    self.drive(&mut session, job, &mut run).await.unwrap_or_else(Outcome::from);
                run.held = None;
                self.publish_traces(&mut session).await;
                let crashed =
                    outcome.error.as_ref().is_some_and(|error| error.kind == ErrorKind::Crashed);
                self.session = (!crashed).then_some(session);
                outcome
            }
        };
        let halt = run.halt.filter(|_| outcome.error.is_some());
        Ran {
            outcome,
            at: run.last_reply.unwrap_or_else(Instant::now),
            sent_change: run.sent_change,
            halt,
        }
    }

    async fn drive(
        &mut self,
        session: &mut Session,
        job: &Job,
        run: &mut Run<'_>,
    ) -> Result<Outcome> {
        // Enough to find the holes of any register map.
        let most_exchanges = 64 + 8 * self.config().description.points.len();
        // A linkless driver needs no exchange to change its device, so its start is what counts.
        let acts_at_once = self.line.is_none() && !run.only_reads;
        let start_by = run.deadline().filter(|_| acts_at_once);
        let started = session.start(self.epoch.elapsed(), job, start_by).await;
        let mut step = started.ok_or_else(|| run.halted(Halt::Expired))?;
        run.sent_change |= acts_at_once;
        for _ in 0..most_exchanges {
            let exchange = match step {
                Step::Exchange(exchange) => exchange,
                Step::Done(outcome) => {
                    return check_values(&self.config().description, &outcome.values)
                        .map(|()| outcome);
                }
            };
            if matches!(job, Job::Identify) && !exchange.repeatable {
                return Err(Error::crashed("a scan sends only requests that are marked as reads"));
            }
            let reply = self.exchange(session, &exchange, run).await;
            if let (Err(error), Some(Halt::Abandoned)) = (&reply, run.halt) {
                return Err(error.clone());
            }
            let resumed = session.resume(self.epoch.elapsed(), reply.as_deref());
            step = match &run.held {
                None => resumed.await,
                Some((_, until)) => {
                    let in_time = timeout_at(*until, resumed)
                        .await
                        .ok()
                        .filter(|step| Instant::now() < *until || matches!(step, Step::Done(_)));
                    in_time.ok_or_else(|| {
                        Error::crashed(format!(
                            "the driver held the line for more than {LONGEST_HOLD:?}"
                        ))
                    })?
                }
            };
        }
        Err(Error::crashed(format!(
            "the driver's job did not end within {most_exchanges} exchanges"
        )))
    }

    /// One exchange as the driver sees it, which may be several on the wire.
    async fn exchange(
        &mut self,
        session: &mut Session,
        exchange: &Exchange,
        run: &mut Run<'_>,
    ) -> Result<Vec<u8>> {
        let line = self
            .line
            .clone()
            .ok_or_else(|| Error::crashed("the driver is linkless, but asked for an exchange"))?;
        if !exchange.delay.is_zero() {
            run.not_before =
                run.not_before.max(Some(Instant::now() + exchange.delay.min(LONGEST_WAIT)));
        }
        let mut failures = 0;
        loop {
            let attempt = self.attempt(&line, session, exchange, run).await?;
            if run.held.is_none() {
                self.publish_traces(session).await;
            }
            let error = match attempt {
                Attempt::Done(reply) => return Ok(reply),
                // This ends, as a doubt runs out unless an exchange fails.
                Attempt::Doubtful if exchange.repeatable => None,
                Attempt::Doubtful => Some(Error::garbled(
                    "the reply may have been a late one to another request; raise `timeout`",
                )),
                Attempt::Failed(error) => Some(error),
            };
            if let Some(error) = error {
                failures += 1;
                if !exchange.repeatable || error.kind == ErrorKind::Crashed {
                    return Err(error);
                }
                if failures >= run.urgency.tries {
                    run.halt = Some(Halt::OutOfTries);
                    return Err(error);
                }
            }
            run.not_before = self.next_read();
        }
    }

    async fn publish_traces(&mut self, session: &mut Session) {
        let Some(line) = &self.line else { return };
        for record in std::mem::take(&mut self.records) {
            Box::pin(record.publish(line.hub(), self.config(), session)).await;
        }
    }

    /// One request on the wire. An error means that the job may not have the line.
    async fn attempt(
        &mut self,
        line: &Line,
        session: &mut Session,
        exchange: &Exchange,
        run: &mut Run<'_>,
    ) -> Result<Attempt> {
        let doubt = match exchange.tag {
            ReplyTag::Address => Some(&self.doubt),
            ReplyTag::Number => None,
            _ => Some(line.doubt()),
        };
        let rest = || doubt.and_then(|doubt| doubt.borrow().rest_until());
        let (mut turn, held_until) = run.take_turn(line, rest).await?;
        let (began, terms) = (Instant::now(), self.terms_for(exchange));
        let request = &exchange.request[..];
        let for_command = matches!(run.urgency.priority, Priority::Command);
        let mut record = line.hub().is_traced().then(|| Record::begin(&mut turn, for_command));
        let quiet = turn.await_quiet(&terms).await;
        if quiet.is_ok() && run.deadline().is_some_and(|deadline| Instant::now() > deadline) {
            return Err(run.halted(Halt::Expired));
        }
        let reply = match quiet {
            Err(error) => Err(error),
            Ok(()) => {
                run.sent_change |= !exchange.repeatable;
                record.iter_mut().for_each(|record| record.note_sending(&mut turn, exchange));
                let sent = Instant::now();
                let reply = match turn.send(request, &terms).await {
                    Ok(at) if exchange.one_way => Ok(Reply { bytes: Vec::new(), at }),
                    Ok(_) => {
                        turn.reply(request, &terms, async |bytes| session.scan(bytes).await).await
                    }
                    Err(error) => Err(error),
                };
                if let (Err(error), Some(doubt)) = (&reply, doubt) {
                    let timeout = terms.timeout + terms.wire_time(request.len());
                    match error.kind {
                        ErrorKind::LinkDown => {
                            doubt.borrow_mut().note_interruption(request, sent, timeout)
                        }
                        _ => doubt.borrow_mut().note_failure(request, sent, timeout),
                    }
                }
                reply
            }
        };
        self.records.extend(record.map(|record| record.end(&mut turn, &reply)));
        let now = Instant::now();
        self.last_exchange = Some(now);
        // A long job gives way to neighbours that fall due while it runs.
        if let Priority::Poll(due) = &mut run.urgency.priority {
            *due += now - began;
        }
        let reply = match reply {
            Ok(reply) => reply,
            Err(error) => return Ok(Attempt::Failed(error)),
        };
        if let Some(mut doubt) = doubt.filter(|_| !exchange.one_way).map(RefCell::borrow_mut) {
            let verdict = doubt.judge(request, &reply.bytes, now, terms.timeout);
            let ask_again = verdict == Verdict::AskAgain;
            let at_once = ask_again && exchange.repeatable && self.next_read().is_none();
            if ask_again && !at_once {
                doubt.rest(now, terms.timeout);
            }
            // A doubtful acknowledgement is let through: no value comes from it, and a read follows.
            if verdict != Verdict::Trusted && (exchange.repeatable || run.only_reads) {
                line.meter().count(|errors| errors.late += 1);
                self.records.last_mut().into_iter().for_each(Record::note_doubt);
                run.held = at_once.then_some((turn, now + LONGEST_HOLD));
                return Ok(Attempt::Doubtful);
            }
        }
        if exchange.hold {
            run.held = Some((turn, held_until));
        }
        run.last_reply = Some(reply.at.min(now));
        Ok(Attempt::Done(reply.bytes))
    }

    fn terms_for(&self, exchange: &Exchange) -> Terms {
        let terms = self.terms();
        let serial = terms.serial.map(|own| SerialSettings {
            baud: exchange.baud.unwrap_or(own.baud),
            format: exchange.format.unwrap_or(own.format),
        });
        Terms { serial, timeout: terms.timeout.max(exchange.timeout.min(LONGEST_WAIT)), ..terms }
    }

    /// When the device may next be read, if it minds.
    fn next_read(&self) -> Option<Instant> {
        let spacing = Duration::from_millis(self.config().description.min_interval_ms);
        self.last_exchange.filter(|_| !spacing.is_zero()).map(|last| last + spacing)
    }
}

enum Attempt {
    Done(Vec<u8>),
    /// A sound reply came, but perhaps to an earlier request.
    Doubtful,
    Failed(Error),
}

impl Run<'_> {
    /// The line, and until when it may be held. `rest` says until when requests must wait.
    async fn take_turn(
        &mut self,
        line: &Line,
        rest: impl Fn() -> Option<Instant>,
    ) -> Result<(Turn, Instant)> {
        let not_before = self.not_before.take();
        if let Some((turn, until)) = self.held.take()
            && not_before.is_none_or(|not_before| not_before < until)
        {
            wait_for(not_before).await;
            return Ok((turn, until));
        }
        loop {
            let (urgency, deadline) = (self.urgency, self.deadline());
            let commanded = async {
                let (commands, effect) = urgency.commands?;
                commands.filled().await;
                Some(effect)
            };
            let expired = async {
                sleep_until(deadline?).await;
                Some(())
            };
            let turn = async {
                wait_for(not_before.max(rest())).await;
                line.turn(urgency.priority).await
            };
            tokio::select! {
                biased;
                Some(effect) = commanded => match effect {
                    OnCommand::Abandon => return Err(self.halted(Halt::Abandoned)),
                    OnCommand::Hurry => self.urgency = Urgency { priority: Priority::Command, commands: None, ..urgency },
                },
                Some(()) = expired => return Err(self.halted(Halt::Expired)),
                turn = turn => {
                    let now = Instant::now();
                    // A neighbour's exchange may have raised a doubt while we waited.
                    if turn.is_err() || rest().is_none_or(|until| until <= now) {
                        return Ok((turn?, now + LONGEST_HOLD));
                    }
                }
            }
        }
    }

    /// Once a job has begun to change the device, it is finished: it may have a lock to put back.
    fn deadline(&self) -> Option<Instant> {
        self.urgency.deadline.filter(|_| !self.sent_change)
    }

    fn halted(&mut self, halt: Halt) -> Error {
        self.halt = Some(halt);
        Error::new(ErrorKind::LinkDown, "the job did not get the line in time")
    }
}

async fn wait_for(moment: Option<Instant>) {
    if let Some(moment) = moment.filter(|moment| *moment > Instant::now()) {
        sleep_until(moment).await;
    }
}
