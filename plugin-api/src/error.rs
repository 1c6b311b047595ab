//! Why a job failed.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::abi::*;

/// The outcome of a driver's job.
pub type Result<T = ()> = std::result::Result<T, Error>;

/// A failure, classed by what the host does next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Error {
    /// The class.
    pub kind: ErrorKind,
    /// The cause and the cure, for the user.
    pub message: String,
}

/// The classes of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(u32)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The device did not answer. A poll is retried, and a write is read back.
    NoReply = MD_NO_REPLY,
    /// What came back was damaged or made no sense. Handled as `NoReply`.
    Garbled = MD_GARBLED,
    /// The link is not there. The device is offline until it returns.
    LinkDown = MD_LINK_DOWN,
    /// The device answered, and refused. A command ends as `rejected`.
    Refused = MD_REFUSED,
    /// The driver cannot carry out the job as it was put. A command ends as `bad_request`.
    BadRequest = MD_BAD_REQUEST,
    /// A value does not fit the device, and was not sent. A command ends as `out_of_range`.
    OutOfRange = MD_OUT_OF_RANGE,
    /// The driver's state is no longer sound. The device is closed and opened again.
    Crashed = MD_CRASHED,
}

impl ErrorKind {
    pub(crate) fn from_status(status: u32) -> Option<Self> {
        use ErrorKind::*;
        [NoReply, Garbled, LinkDown, Refused, BadRequest, OutOfRange, Crashed]
            .into_iter()
            .find(|kind| *kind as u32 == status)
    }
}

impl Error {
    /// An error of any class.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self { kind, message: message.into() }
    }

    /// The reply made no sense.
    pub fn garbled(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Garbled, message)
    }

    /// The device refused.
    pub fn refused(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Refused, message)
    }

    /// The job cannot be carried out as it was put.
    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::BadRequest, message)
    }

    /// A value does not fit the device.
    pub fn out_of_range(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::OutOfRange, message)
    }

    /// The driver must be restarted.
    pub fn crashed(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Crashed, message)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for Error {}

/// For linkless drivers, which do their own I/O.
impl From<std::io::Error> for Error {
    fn from(error: std::io::Error) -> Self {
        Self::new(ErrorKind::LinkDown, error.to_string())
    }
}
