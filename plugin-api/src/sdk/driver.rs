//! The traits that a driver's author implements.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::values::Values;
use crate::{
    Description, Error, Identity, Link, Manifest, Recognition, Result, Setup, SetupError, Value,
};

/// One device, as its driver sees it.
///
/// Each `async fn` is a job, and the host runs one at a time. A job may await its [`Link`] and
/// nothing else: there is no runtime. A poll may be dropped at any `await`, to make way for a
/// command; other jobs run to their end. After a panic, the device is opened afresh.
#[allow(async_fn_in_trait, reason = "a device never leaves its thread, so no job need be Send")]
pub trait Driver: Sized + 'static {
    /// The driver's own keys in a device's table. Give it `#[serde(deny_unknown_fields)]`.
    type Options: DeserializeOwned + JsonSchema;

    /// The driver implements [`Driver::hear`].
    const CAN_LISTEN: bool = false;

    /// Says what the driver is called and what it speaks.
    fn manifest() -> Manifest;

    /// Checks a device's setup and describes it, without touching the device.
    fn open(setup: Setup<Self::Options>) -> std::result::Result<(Self, Description), SetupError>;

    /// Reads the points that are not settings.
    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result;

    /// Reads these points: settings, or outputs that were just written. Reporting others too does
    /// no harm, so a driver without settings can leave this to [`Driver::poll`].
    async fn read(&mut self, link: &mut Link, points: &[usize], report: &mut Report) -> Result {
        let _ = points;
        self.poll(link, report).await
    }

    /// Writes the first of `writes`, and any right behind it that fit the same exchange. The host
    /// has checked them against the description, reads them back, and calls again with the rest.
    async fn write(&mut self, link: &mut Link, writes: &mut Writes, report: &mut Report) -> Result {
        let _ = (link, writes, report);
        Err(Error::bad_request("the driver describes a writable point, but cannot write"))
    }

    /// Runs the description's action with this index.
    async fn call(
        &mut self,
        link: &mut Link,
        action: usize,
        arguments: &[Value],
        report: &mut Report,
    ) -> Result {
        let _ = (link, action, arguments, report);
        Err(Error::bad_request("the driver describes an action, but cannot run it"))
    }

    /// Asks the device for its model and firmware. Runs at each first contact.
    async fn inspect(&mut self, link: &mut Link) -> Result<Identity> {
        let _ = link;
        Ok(Identity::default())
    }

    /// Puts back any password or lock that was left open, perhaps by an earlier run. Runs at each
    /// first contact, and after a failed action or write of a setting until it succeeds.
    async fn secure(&mut self, link: &mut Link) -> Result {
        let _ = link;
        Ok(())
    }

    /// For `multidrop scan`: finds out, by reading only, whether the device is one of this
    /// driver's. It was opened with an example's options, which may not fit it.
    async fn identify(&mut self, link: &mut Link) -> Result<Option<Recognition>> {
        let _ = link;
        Ok(None)
    }

    /// For traces: a few words on what `reply` means or, without one, on what `request` does.
    fn explain(protocol: &str, request: &[u8], reply: Option<&[u8]>) -> Option<String> {
        let _ = (protocol, request, reply);
        None
    }

    /// For a device that `listens`: looks at the start of `received`, which is never empty, and
    /// reports a whole reading if it finds one.
    fn hear(&mut self, received: &[u8], report: &mut Report) -> Heard {
        let _ = report;
        Heard::skip(received.len())
    }
}

/// The options of a driver that has none.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NoOptions {}

/// What a job found out. Its values count only if the job succeeds.
#[derive(Debug, Default)]
pub struct Report {
    pub(super) wants_all: bool,
    pub(super) values: Values,
    pub(super) note: String,
    pub(super) next_poll: Option<Duration>,
}

impl Report {
    /// Gives the value of the description's point with this index.
    #[inline]
    pub fn set(&mut self, point: usize, value: impl Into<Value>) {
        self.values.push(point, value.into());
    }

    /// Tells the user something: in a command's result, or after a poll, once in the log.
    pub fn note(&mut self, note: impl Into<String>) {
        self.note = note.into();
    }

    /// Sets the time from this poll to the next, in place of the configured interval.
    pub fn next_poll(&mut self, after: Duration) {
        self.next_poll = Some(after);
    }

    /// The host holds no older values, so even points that are not yet due must be read.
    pub fn wants_all(&self) -> bool {
        self.wants_all
    }
}

/// Values to write, in the command's order, each with its point's index.
#[derive(Debug)]
pub struct Writes {
    pub(super) values: Vec<(usize, Value)>,
    pub(super) taken: usize,
}

impl Writes {
    /// The first value, which every write job must deal with.
    pub fn first(&self) -> (usize, Value) {
        self.values[0].clone()
    }

    /// Takes the next value into this job too, if there is one and `fits` says so.
    pub fn also(&mut self, fits: impl FnOnce(usize, &Value) -> bool) -> Option<(usize, Value)> {
        let next = self.values.get(self.taken).filter(|(point, value)| fits(*point, value))?;
        self.taken += 1;
        Some(next.clone())
    }
}

/// What a listening driver made of the start of some bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Heard {
    /// How many bytes were a frame or noise. 0 waits for more.
    pub consumed: usize,
    /// What to answer, if anything.
    pub reply: Vec<u8>,
}

impl Heard {
    /// The bytes could be the start of a frame.
    pub fn incomplete() -> Self {
        Self::default()
    }

    /// This many bytes need no answer.
    pub fn skip(consumed: usize) -> Self {
        Self::answer(consumed, [])
    }

    /// This many bytes were a frame, and `reply` answers it.
    pub fn answer(consumed: usize, reply: impl Into<Vec<u8>>) -> Self {
        Self { consumed, reply: reply.into() }
    }
}

/// The device's end of the wire, for demos, tests and `multidrop simulate`.
///
/// `port` is an index into [`Setup::ports`], and `now` is a monotonic clock.
pub trait Simulator: Sized + 'static {
    /// The same options as its driver's.
    type Options: DeserializeOwned;

    /// Makes the device that `setup` describes.
    fn open(setup: Setup<Self::Options>) -> std::result::Result<Self, SetupError>;

    /// Answers `request` if it is one whole request for this device. It may also be a part of one,
    /// noise, or meant for a neighbour.
    fn respond(&mut self, port: usize, now: Duration, request: &[u8]) -> Option<Vec<u8>>;

    /// What a device that is its line's master sends unasked. Called about ten times a second.
    fn push(&mut self, port: usize, now: Duration) -> Option<Vec<u8>> {
        let _ = (port, now);
        None
    }
}
