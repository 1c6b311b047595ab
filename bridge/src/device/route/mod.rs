//! Runs a driver's jobs over one way to its device.

mod exchange;
mod run;

use std::{cell::RefCell, sync::Arc, time::Duration};

use multidrop_plugin_api::{
    Description, Error, ErrorKind, Result,
    host::{Job, Outcome, Step},
};
use tokio::time::{Instant, timeout_at};

pub(super) use self::run::{Halt, OnCommand, Urgency};
use self::run::{Run, held_too_long};
use super::tracer::Record;
use crate::{
    config::{self, Endpoint},
    drivers::{Session, check_values, most_exchanges},
    line::{Doubt, Line, Terms},
};

/// How often a read is sent to a device that is thought to be there.
pub(super) const TRIES: u32 = 3;

/// How a job went.
pub(super) struct Ran {
    pub outcome: Outcome,
    /// When its last reply arrived.
    pub at: Instant,
    /// Something went out that may have changed the device.
    pub sent_change: bool,
    pub halt: Option<Halt>,
}

pub(super) struct Route {
    device: Arc<config::Device>,
    index: usize,
    // What each poll needs of the config is copied, as fetching it is most of a poll's cost.
    description: Arc<Description>,
    pub terms: Terms,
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
        let config = &device.routes[index];
        Self {
            description: config.description.clone(),
            terms: terms(config),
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

    /// With no serial line to share, devices of one interval poll in step: one wake-up then serves
    /// them all, and their readings leave in one write.
    pub fn next_beat(&self, interval: Duration, after: Instant) -> Option<Instant> {
        self.line.as_ref().filter(|_| self.terms.serial.is_none())?;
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
        let mut run = Run::new(urgency, only_reads, not_before);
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
        let most_exchanges = most_exchanges(&self.description);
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
                    return check_values(&self.description, &outcome.values).map(|()| outcome);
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
                    in_time.ok_or_else(held_too_long)?
                }
            };
        }
        Err(Error::crashed(format!(
            "the driver's job did not end within {most_exchanges} exchanges"
        )))
    }

    /// When the device may next be read, if it minds.
    fn next_read(&self) -> Option<Instant> {
        let spacing = Duration::from_millis(self.description.min_interval_ms);
        self.last_exchange.filter(|_| !spacing.is_zero()).map(|last| last + spacing)
    }
}

fn terms(config: &config::Route) -> Terms {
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
