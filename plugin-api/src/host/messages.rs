//! What a host and a driver say to each other, as owned values.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{Error, Exchange, Heard, Value};

/// Work for a driver. Points and actions go by their index in the description.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Job {
    /// Read the points that are not settings.
    Poll {
        /// Even those that are not yet due.
        all: bool,
    },
    /// Read these points.
    Read(Vec<usize>),
    /// Write the first of these values, and any right behind it that fit the same exchange.
    Write(Vec<(usize, Value)>),
    /// Run an action.
    Call {
        /// Which one.
        action: usize,
        /// Its arguments, in their described order.
        arguments: Vec<Value>,
    },
    /// Ask for model and firmware. The outcome's `note` is an [`Identity`](crate::Identity) in JSON.
    Inspect,
    /// Put back any password or lock.
    Secure,
    /// Find out whether the device is this driver's. The outcome's `note` is a
    /// [`Recognition`](crate::Recognition) in JSON, or empty.
    Identify,
}

/// What a driver wants next.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Step {
    /// An exchange on its link.
    Exchange(Exchange),
    /// Nothing: the job is over.
    Done(Outcome),
}

/// How a job ended.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Outcome {
    /// Why it failed, if it did.
    pub error: Option<Error>,
    /// What it read. Empty if it failed.
    pub values: Vec<(usize, Value)>,
    /// Words for the user, or nothing.
    pub note: String,
    /// The time from this poll to the next, if the driver sets it.
    pub next_poll: Option<Duration>,
    /// How many of a write's values were written or tried. 0 means 1.
    pub taken: usize,
}

impl Outcome {
    /// A job that succeeded, and read these values.
    #[doc(hidden)]
    pub fn read(values: Vec<(usize, Value)>) -> Self {
        Self { values, ..Self::default() }
    }
}

impl From<Error> for Outcome {
    fn from(error: Error) -> Self {
        Self { error: Some(error), ..Self::default() }
    }
}

/// What a driver finds in some received bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Scan {
    /// How many bytes at the start are not the reply.
    pub skipped: usize,
    /// What follows them.
    pub found: Found,
}

/// What follows the bytes that a driver skipped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Found {
    /// No whole reply yet.
    Nothing,
    /// The reply, of this length.
    Reply(usize),
    /// A damaged reply, of this length.
    Corrupt(usize),
    /// The driver crashed. Resume it with any error to learn why.
    Crashed,
}

/// What a listening driver made of some bytes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Overheard {
    /// How much it took, and its answer.
    pub heard: Heard,
    /// A whole reading, or nothing.
    pub values: Vec<(usize, Value)>,
}
