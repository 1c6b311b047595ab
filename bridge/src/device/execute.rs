//! Carries out a checked command: writes in order, reads back, and answers.

use std::{sync::Arc, time::Duration};

use multidrop_plugin_api::{
    Error, ErrorKind, Fault, Value,
    host::{Job, Outcome},
};
use tokio::time::{Instant, sleep, timeout};

use super::{
    poller::Poller,
    route::{Halt, Ran, Urgency},
    verify::holds,
};
use crate::{
    command::{Command, Order},
    config::Device,
    hub::{
        payload::{CommandError, CommandResult, ErrorCode},
        reading::to_json,
    },
};

/// The pauses between read-backs, for a device that takes a moment to show a new value.
pub(super) const SETTLING: [Duration; 4] = [
    Duration::from_millis(100),
    Duration::from_millis(300),
    Duration::from_millis(600),
    Duration::from_millis(1000),
];
/// A result waits no longer than this for the count of writes to reach the disk.
const LONGEST_SAVE: Duration = Duration::from_secs(1);

type Writes<'a> = &'a [(usize, Value)];
type Done<T = ()> = Result<T, CommandError>;

/// What became of a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Effect {
    /// Nothing has changed.
    Refused,
    /// It failed, but some of it took effect, or may have.
    Unsure,
    Confirmed,
}

struct Execution<'a> {
    poller: &'a mut Poller,
    device: Arc<Device>,
    command: Command,
    /// The pauses between read-backs.
    settling: &'a [Duration],
    /// The one route that carries anything that changes the device.
    route: usize,
    result: CommandResult,
    /// Settings as they were read along the way, for a fresh `settings`.
    settings: Vec<(usize, Value)>,
    wore_settings: bool,
    /// A job failed that may have left a password or lock open.
    may_be_unlocked: bool,
}

impl Poller {
    /// Runs a command from the queue, unless the device is offline or it is too late.
    pub async fn execute(&mut self, command: Command) -> Effect {
        let error = match self.state.availability().and_then(|availability| availability.reason) {
            Some(why) => ErrorCode::Offline.with(format!("{} is offline: {why}", self.state.id)),
            None if Instant::now() >= command.start_by => command.expiry(),
            None => return self.carry_out(command, &SETTLING).await,
        };
        command.responder.answer(error);
        Effect::Refused
    }

    pub async fn carry_out(&mut self, command: Command, settling: &[Duration]) -> Effect {
        self.owe_reading();
        let route = self
            .routes_to_try()
            .find(|index| !self.routes[*index].is_down())
            .unwrap_or(self.active);
        let device = self.state.config.clone();
        let execution = Execution {
            poller: self,
            device,
            command,
            settling,
            route,
            result: CommandResult::default(),
            settings: Vec::new(),
            wore_settings: false,
            may_be_unlocked: false,
        };
        execution.run().await
    }
}

impl Execution<'_> {
    async fn run(mut self) -> Effect {
        let done = match self.command.order.clone() {
            Order::Write(writes) => self.write_all(&writes).await,
            Order::Call { action, arguments } => self.call(action, arguments).await,
        };
        if self.may_be_unlocked {
            self.poller.secure().await;
        }
        if self.wore_settings {
            if done.is_err() {
                self.refresh_settings();
            }
            let _ = timeout(LONGEST_SAVE, self.poller.ledger.save()).await;
        }
        let effect = match done.as_ref().map_err(|error| error.code) {
            Ok(()) => Effect::Confirmed,
            Err(ErrorCode::Unconfirmed | ErrorCode::Mismatch) => Effect::Unsure,
            Err(_) if self.result.values.is_empty() => Effect::Refused,
            Err(_) => Effect::Unsure,
        };
        self.command.responder.answer(CommandResult {
            ok: done.is_ok(),
            error: done.err(),
            ..self.result
        });
        if !self.settings.is_empty() && self.poller.state.settings().is_some() {
            self.poller.publisher.publish_settings(self.settings, Instant::now(), false);
        }
        effect
    }

    async fn call(&mut self, action: usize, arguments: Vec<Value>) -> Done {
        let ran = self.change(&Job::Call { action, arguments }, false).await;
        // An action may change any setting.
        self.refresh_settings();
        let Some(error) = &ran.outcome.error else { return Ok(()) };
        self.may_be_unlocked |= ran.sent_change;
        Err(self.failure(&ran, error))
    }

    async fn write_all(&mut self, writes: Writes<'_>) -> Done {
        let unchanged = self.unchanged_settings(writes).await?;
        let held = |index: usize| unchanged.iter().find(|(point, _)| *point == index);
        writes
            .iter()
            .filter(|(index, _)| held(*index).is_none())
            .try_for_each(|(index, _)| self.check_wear(*index))?;
        let mut rest = writes;
        while let Some((first, _)) = rest.first() {
            let done = match held(*first) {
                Some((index, value)) => {
                    self.confirm(*index, value);
                    1
                }
                None => {
                    let changed =
                        rest.iter().take_while(|(index, _)| held(*index).is_none()).count();
                    self.write_some(&rest[..changed]).await?
                }
            };
            rest = &rest[done..];
        }
        Ok(())
    }

    /// The settings among `writes` that the device already holds, as it gave them.
    async fn unchanged_settings(&mut self, writes: Writes<'_>) -> Done<Vec<(usize, Value)>> {
        let device = self.device.clone();
        let points = &device.description().points;
        let settings: Vec<_> =
            writes.iter().filter(|(index, _)| points[*index].setting).cloned().collect();
        if settings.is_empty() {
            return Ok(Vec::new());
        }
        match self.read(&settings).await {
            Ok(read) => {
                let pairs = settings.into_iter().zip(read);
                Ok(pairs
                    .filter(|((index, wanted), read)| holds(&points[*index], wanted, read))
                    .map(|((index, _), read)| (index, read))
                    .collect())
            }
            // Some settings can be written and not read.
            Err(error) if error.kind == ErrorKind::Refused => Ok(Vec::new()),
            Err(error) => Err(ErrorCode::Offline.with(format!(
                "nothing was written, as the settings could not be read first: {error}"
            ))),
        }
    }

    fn check_wear(&self, index: usize) -> Done {
        let (point, limit) = (&self.device.description().points[index], self.device.wear_limit);
        if point.setting
            && self.poller.ledger.writes_today(&self.device.id, &point.name) >= limit as usize
        {
            return Err(ErrorCode::WearLimit.with(format!("{} was written {limit} times in the last day, and each write wears the device's memory; wait, or raise `wear_limit`", point.name)));
        }
        Ok(())
    }

    /// Writes as many of `writes` as the driver takes in one job, and returns how many that was.
    async fn write_some(&mut self, writes: Writes<'_>) -> Done<usize> {
        let mut first_failure = None;
        loop {
            let ran = self.change(&Job::Write(writes.to_vec()), first_failure.is_some()).await;
            // A repeat that never went out leaves the first try as unconfirmed as it was.
            let was_not_sent = ran.outcome.error.is_some() && !ran.sent_change;
            if let Some(failure) = first_failure.take_if(|_| was_not_sent) {
                return Err(failure);
            }
            let taken = &writes[..ran.outcome.taken.clamp(1, writes.len())];
            self.count_wear(taken, &ran);
            let Some(error) = &ran.outcome.error else {
                return self.verify(taken, self.settling).await.map(|()| taken.len());
            };
            let points = &self.device.description().points;
            self.may_be_unlocked |=
                ran.sent_change && taken.iter().any(|(index, _)| points[*index].setting);
            let failure = self.failure(&ran, error);
            let can_tell = taken.iter().all(|(index, _)| points[*index].verify);
            if failure.code != ErrorCode::Unconfirmed || !can_tell {
                return Err(failure);
            }
            // Only the reply may have been lost, so look before writing again.
            match self.verify(taken, &SETTLING[..2]).await {
                Ok(()) => return Ok(taken.len()),
                Err(seen)
                    if seen.code == ErrorCode::Mismatch
                        && first_failure.is_none()
                        && self.may_write_again(taken, error) =>
                {
                    first_failure = Some(failure)
                }
                Err(_) => return Err(failure),
            }
        }
    }

    fn may_write_again(&self, writes: Writes, error: &Error) -> bool {
        error.kind != ErrorKind::Crashed
            && Instant::now() < self.command.start_by
            && writes.iter().all(|(index, _)| self.check_wear(*index).is_ok())
    }

    fn count_wear(&mut self, writes: Writes, ran: &Ran) {
        let device = self.device.clone();
        if ran.sent_change {
            // What was read before the write is no longer so.
            self.settings.retain(|(read, _)| writes.iter().all(|(written, _)| written != read));
        }
        let points = writes.iter().map(|(index, _)| &device.description().points[*index]);
        for point in points.filter(|point| point.setting && ran.sent_change) {
            self.poller.ledger.note_write(&device.id, &point.name);
            self.wore_settings = true;
            if !point.verify {
                self.refresh_settings();
            }
        }
    }

    fn refresh_settings(&mut self) {
        self.poller.chores.settings = self.poller.chores.settings.map(|_| Instant::now());
    }

    /// Reads back what was written, again after each of `pauses` while it is not yet there.
    async fn verify(&mut self, writes: Writes<'_>, pauses: &[Duration]) -> Done {
        let device = self.device.clone();
        let points = &device.description().points;
        let (mut awaited, unverified): (Vec<_>, Vec<_>) =
            writes.iter().cloned().partition(|(index, _)| points[*index].verify);
        unverified.iter().for_each(|(index, value)| self.confirm(*index, value));
        let mut pauses = pauses.iter();
        while !awaited.is_empty() {
            let read = self.read(&awaited).await.map_err(|error| {
                ErrorCode::Unconfirmed
                    .with(format!("the write was sent, but could not be read back: {error}"))
            })?;
            let (there, missing): (Vec<_>, Vec<_>) = awaited
                .into_iter()
                .zip(read)
                .partition(|((index, wanted), read)| holds(&points[*index], wanted, read));
            there.iter().for_each(|((index, _), read)| self.confirm(*index, read));
            match (missing.first(), pauses.next()) {
                (None, _) => break,
                (Some(_), Some(pause)) => sleep(*pause).await,
                (Some(((index, _), Value::Fault(fault))), None) => {
                    return Err(ErrorCode::Unconfirmed.with(format!(
                        "the write was sent, but {} reads back as {}",
                        points[*index].name,
                        fault.name()
                    )));
                }
                (Some(((index, wanted), read)), None) => {
                    let point = &points[*index];
                    return Err(ErrorCode::Mismatch.with(format!(
                        "{} holds {}, not {}",
                        point.name,
                        to_json(point, read),
                        to_json(point, wanted)
                    )));
                }
            }
            awaited = missing.into_iter().map(|(write, _)| write).collect();
        }
        Ok(())
    }

    /// What the device holds for each of these points. Any route will do for a read.
    async fn read(&mut self, writes: Writes<'_>) -> Result<Vec<Value>, Error> {
        let job = Job::Read(writes.iter().map(|(index, _)| *index).collect());
        let mut outcome = self.poller.routes[self.route].run(&job, Urgency::COMMAND).await.outcome;
        for index in self.poller.routes_to_try().filter(|index| *index != self.route) {
            if outcome.error.as_ref().is_some_and(|error| error.kind != ErrorKind::Refused) {
                outcome = self.poller.routes[index].run(&job, Urgency::COMMAND).await.outcome;
            }
        }
        let Outcome { error: None, values, .. } = outcome else {
            return Err(outcome.error.expect("the pattern matches every success"));
        };
        let points = &self.device.description().points;
        self.settings.extend(values.iter().filter(|(index, _)| points[*index].setting).cloned());
        let value_of = |index: usize| {
            values.iter().rfind(|(point, _)| *point == index).map(|(_, value)| value.clone())
        };
        Ok(writes
            .iter()
            .map(|(index, _)| value_of(*index).unwrap_or(Fault::Unreadable.into()))
            .collect())
    }

    /// Runs a job that changes the device, unless it is too late for that. A command that has begun
    /// is finished, but a repeat must be as timely as a first try.
    async fn change(&mut self, job: &Job, is_repeat: bool) -> Ran {
        let responder = &mut self.command.responder;
        // Set beforehand, in case the bridge is stopped halfway.
        let begun = std::mem::replace(&mut responder.reached_wire, true);
        let deadline =
            if begun && !is_repeat { self.command.expires } else { Some(self.command.start_by) };
        let ran =
            self.poller.routes[self.route].run(job, Urgency { deadline, ..Urgency::COMMAND }).await;
        responder.reached_wire = begun || ran.sent_change;
        if !ran.outcome.note.is_empty() {
            let notes = self.result.note.take().into_iter().chain([ran.outcome.note.clone()]);
            self.result.note = Some(notes.collect::<Vec<_>>().join(" "));
        }
        ran
    }

    fn confirm(&mut self, index: usize, value: &Value) {
        let point = &self.device.description().points[index];
        self.result.values.insert(point.name.clone(), to_json(point, value));
    }

    fn failure(&self, ran: &Ran, error: &Error) -> CommandError {
        match error.kind {
            _ if ran.halt == Some(Halt::Expired) => self.command.expiry(),
            ErrorKind::Refused => ErrorCode::Rejected.with(&error.message),
            ErrorKind::BadRequest => ErrorCode::BadRequest.with(&error.message),
            ErrorKind::OutOfRange => ErrorCode::OutOfRange.with(&error.message),
            _ if ran.sent_change => ErrorCode::Unconfirmed
                .with(format!("it was sent, and its outcome is not known: {error}")),
            _ => ErrorCode::Offline.with(format!("it was not sent: {error}")),
        }
    }
}
