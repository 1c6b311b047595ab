//! A job under way: how urgent it is, and how it gets its turns on the line.

use std::time::Duration;

use multidrop_plugin_api::{Error, ErrorKind, Result};
use tokio::time::{Instant, sleep_until};

use super::TRIES;
use crate::{
    command::Queue,
    line::{Line, Priority, Turn},
};

pub(super) const LONGEST_HOLD: Duration = Duration::from_secs(2);

/// How a job stands against the rest of the world.
#[derive(Clone, Copy)]
pub(in crate::device) struct Urgency<'a> {
    pub priority: Priority,
    /// How often a repeatable exchange is sent before it counts as failed.
    pub tries: u32,
    /// The device's waiting commands, and what they do to this job.
    pub commands: Option<(&'a Queue, OnCommand)>,
    /// The job's first change of the device starts to go out by then, or never.
    pub deadline: Option<Instant>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::device) enum OnCommand {
    /// Drop the job. The ABI allows that for polls only.
    Abandon,
    /// Finish it, with a command's priority.
    Hurry,
}

impl Urgency<'_> {
    pub const COMMAND: Self =
        Self { priority: Priority::Command, tries: TRIES, commands: None, deadline: None };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::device) enum Halt {
    /// It made way for a command.
    Abandoned,
    /// Its deadline passed.
    Expired,
    /// An exchange failed as often as it may, so trying the job again is pointless.
    OutOfTries,
}

pub(super) struct Run<'a> {
    pub urgency: Urgency<'a>,
    pub only_reads: bool,
    pub not_before: Option<Instant>,
    /// The line, and until when it may be kept.
    pub held: Option<(Turn, Instant)>,
    pub last_reply: Option<Instant>,
    pub sent_change: bool,
    pub halt: Option<Halt>,
}

impl<'a> Run<'a> {
    pub fn new(urgency: Urgency<'a>, only_reads: bool, not_before: Option<Instant>) -> Self {
        Self {
            urgency,
            only_reads,
            not_before,
            held: None,
            last_reply: None,
            sent_change: false,
            halt: None,
        }
    }

    /// The line, and until when it may be held. `rest` says until when requests must wait.
    pub async fn take_turn(
        &mut self,
        line: &Line,
        rest: impl Fn() -> Option<Instant>,
    ) -> Result<(Turn, Instant)> {
        let not_before = self.not_before.take();
        if let Some((turn, until)) = self.held.take() {
            if not_before.is_some_and(|not_before| not_before >= until) {
                return Err(held_too_long());
            }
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
    pub fn deadline(&self) -> Option<Instant> {
        self.urgency.deadline.filter(|_| !self.sent_change)
    }

    pub fn halted(&mut self, halt: Halt) -> Error {
        self.halt = Some(halt);
        Error::new(ErrorKind::LinkDown, "the job did not get the line in time")
    }
}

pub(super) fn held_too_long() -> Error {
    Error::crashed(format!("the driver held the line for more than {LONGEST_HOLD:?}"))
}

async fn wait_for(moment: Option<Instant>) {
    if let Some(moment) = moment.filter(|moment| *moment > Instant::now()) {
        sleep_until(moment).await;
    }
}
