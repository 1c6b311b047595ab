//! What a host and a worker say to each other: a little-endian `u32` length, then `postcard`.
//!
//! Does no I/O. A driver may have overwritten any of its worker's memory, so [`decode_reply`]
//! checks again all that the worker has checked.

use std::{borrow::Cow, time::Duration};

use multidrop_plugin_api::{
    Error, Exchange, SetupError, Value,
    abi::{MD_MAX_BYTES, MD_MAX_JSON, MD_MAX_POINTS},
    host::{Found, Job, Outcome, Overheard, Scan, Step, blocks_the_line},
};
use serde::{Deserialize, Serialize};

pub const HEADER: usize = size_of::<u32>();
/// A manifest, setup or description. It grows as its defaults are filled in.
pub const LONGEST_DOCUMENT: usize = 2 * MD_MAX_JSON;
const LONGEST_REPLY: usize = 1 << 20;
/// A byte that is not UTF-8 becomes three.
const LONGEST_TEXT: usize = 3 * MD_MAX_BYTES;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Request<'a> {
    Manifest,
    /// With a `Setup` in JSON.
    Open(&'a str),
    /// `start_by` is on the system's monotonic clock.
    Start {
        now: Duration,
        job: Cow<'a, Job>,
        start_by: Option<Duration>,
    },
    Resume {
        now: Duration,
        reply: Result<&'a [u8], Cow<'a, Error>>,
    },
    Scan(&'a [u8]),
    Hear(&'a [u8]),
    Explain {
        protocol: &'a str,
        request: &'a [u8],
        reply: &'a [u8],
    },
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub enum Reply {
    Manifest {
        json: String,
        can_simulate: bool,
    },
    /// With a `Description` in JSON.
    Opened(String),
    Refused(SetupError),
    Step(Step),
    /// The job was not started, as its `start_by` had passed.
    TooLate,
    Scan(Scan),
    Heard(Overheard),
    /// Why the request was not carried out. The device is of no more use.
    Failed(String),
    Explained(String),
}

/// Which replies a request allows.
#[derive(Clone, Copy, Debug)]
pub enum Asked {
    Manifest,
    Open,
    Step { may_expire: bool },
    Scan { shown: usize },
    Hear { shown: usize },
    Explain,
}

impl Request<'_> {
    pub fn asked(&self) -> Asked {
        match self {
            Self::Manifest => Asked::Manifest,
            Self::Open(_) => Asked::Open,
            Self::Start { start_by, .. } => Asked::Step { may_expire: start_by.is_some() },
            Self::Resume { .. } => Asked::Step { may_expire: false },
            Self::Scan(bytes) => Asked::Scan { shown: bytes.len() },
            Self::Hear(bytes) => Asked::Hear { shown: bytes.len() },
            Self::Explain { .. } => Asked::Explain,
        }
    }
}

impl Asked {
    pub fn longest_reply(self) -> usize {
        match self {
            Self::Manifest | Self::Open => LONGEST_DOCUMENT,
            _ => LONGEST_REPLY,
        }
    }
}

/// Replaces what `buffer` holds with one whole message.
pub fn encode(message: &impl Serialize, buffer: &mut Vec<u8>) {
    buffer.clear();
    buffer.extend([0; HEADER]);
    *buffer = postcard::to_extend(message, std::mem::take(buffer)).expect("it is plain data");
    let length = u32::try_from(buffer.len() - HEADER).unwrap_or(u32::MAX);
    buffer[..HEADER].copy_from_slice(&length.to_le_bytes());
}

/// The reply in all that was `received` since the request, or `None` while more must come.
pub fn decode_reply(received: &[u8], asked: Asked) -> Result<Option<Reply>, &'static str> {
    let Some((header, body)) = received.split_first_chunk() else { return Ok(None) };
    let length = u32::from_le_bytes(*header) as usize;
    demand(length <= asked.longest_reply(), "a message that is too long")?;
    demand(body.len() <= length, "more than was asked for")?;
    if body.len() < length {
        return Ok(None);
    }
    let Ok((reply, [])) = postcard::take_from_bytes(body) else {
        return Err("a malformed message");
    };
    check(&reply, asked).map(|()| Some(reply))
}

/// The reason for the user, given what `decode_reply` objected to.
pub(super) fn nonsense(what: &str) -> String {
    format!("the driver's worker reported nonsense: {what}")
}

type Checked = Result<(), &'static str>;

fn check(reply: &Reply, asked: Asked) -> Checked {
    match (reply, asked) {
        (Reply::Failed(words), _) | (Reply::Explained(words), Asked::Explain) => text(words),
        (Reply::Manifest { .. }, Asked::Manifest)
        | (Reply::Opened(_) | Reply::Refused(_), Asked::Open)
        | (Reply::TooLate, Asked::Step { may_expire: true }) => Ok(()),
        (Reply::Step(Step::Exchange(wanted)), Asked::Step { .. }) => exchange(wanted),
        (Reply::Step(Step::Done(done)), Asked::Step { .. }) => outcome(done),
        (Reply::Scan(Scan { skipped, found }), Asked::Scan { shown }) => {
            let fits = shown.checked_sub(*skipped).is_some_and(|rest| match found {
                Found::Reply(len) | Found::Corrupt(len) => (1..=rest).contains(len),
                Found::Nothing | Found::Crashed => true,
            });
            demand(fits, "a frame beyond the bytes that it was shown")
        }
        (Reply::Heard(Overheard { heard, values: read }), Asked::Hear { shown }) => {
            demand(heard.consumed <= shown, "a frame beyond the bytes that it was shown")?;
            demand(heard.reply.len() <= MD_MAX_BYTES, "an answer that is too long")?;
            values(read)
        }
        _ => Err("an answer to another question"),
    }
}

fn exchange(exchange: &Exchange) -> Checked {
    demand(exchange.request.len() <= MD_MAX_BYTES, "a request that is too long")?;
    let blocks = exchange.baud.is_some_and(|baud| blocks_the_line(baud, &exchange.request));
    demand(!blocks, "a baud rate so low that it would block the line")
}

fn outcome(outcome: &Outcome) -> Checked {
    if let Some(error) = &outcome.error {
        demand(outcome.values.is_empty(), "values from a job that failed")?;
        text(&error.message)?;
    }
    demand(outcome.next_poll != Some(Duration::ZERO), "no time until the next poll")?;
    text(&outcome.note)?;
    values(&outcome.values)
}

/// Indexes and types are checked against the description, by `drivers::check_values`.
fn values(values: &[(usize, Value)]) -> Checked {
    demand(values.len() <= MD_MAX_POINTS, "too many values")?;
    values.iter().try_for_each(|(_, value)| match value {
        Value::Text(words) => text(words),
        Value::Decimal(number) => demand(
            (i64::MIN.into()..=u64::MAX.into()).contains(&number.digits()),
            "a number with too many digits",
        ),
        other => demand(other.as_f64().is_none_or(f64::is_finite), "a number that is not finite"),
    })
}

fn text(text: &str) -> Checked {
    demand(text.len() <= LONGEST_TEXT, "a text that is too long")
}

fn demand(holds: bool, otherwise: &'static str) -> Checked {
    if holds { Ok(()) } else { Err(otherwise) }
}

#[cfg(test)]
mod tests {
    use multidrop_plugin_api::Heard;

    use super::*;

    const STEP: Asked = Asked::Step { may_expire: false };

    fn encoded(reply: &Reply) -> Vec<u8> {
        let mut bytes = Vec::new();
        encode(reply, &mut bytes);
        bytes
    }

    fn reading(value: Value) -> Reply {
        Reply::Step(Step::Done(Outcome::read(vec![(0, value)])))
    }

    #[test]
    fn a_reply_is_taken_when_it_is_whole_and_alone() {
        let reply = reading(Value::decimal(-234, 1));
        let bytes = encoded(&reply);
        for cut in 0..bytes.len() {
            assert_eq!(decode_reply(&bytes[..cut], STEP), Ok(None));
        }
        assert_eq!(decode_reply(&bytes, STEP), Ok(Some(reply)));
        assert_eq!(decode_reply(&bytes.repeat(2), STEP), Err("more than was asked for"));
        assert_eq!(decode_reply(&[0xff; 4], STEP), Err("a message that is too long"));
        assert_eq!(decode_reply(&[1, 0, 0, 0, 99], STEP), Err("a malformed message"));
    }

    #[test]
    fn each_kind_of_nonsense_is_named() {
        let scan = |skipped, found| Reply::Scan(Scan { skipped, found });
        let sending = |length, baud| {
            let mut exchange = Exchange::read(vec![0; length]);
            exchange.baud = baud;
            Reply::Step(Step::Exchange(exchange))
        };
        let heard = Heard::skip(5);
        let four = Asked::Scan { shown: 4 };
        assert!(decode_reply(&encoded(&scan(1, Found::Reply(3))), four).is_ok());
        for (reply, asked, hint) in [
            (scan(5, Found::Nothing), four, "beyond"),
            (scan(1, Found::Reply(4)), four, "beyond"),
            (scan(1, Found::Corrupt(usize::MAX)), four, "beyond"),
            (scan(0, Found::Reply(0)), four, "beyond"),
            (Reply::Heard(Overheard { heard, values: vec![] }), Asked::Hear { shown: 4 }, "beyond"),
            (scan(0, Found::Nothing), STEP, "another question"),
            (Reply::TooLate, STEP, "another question"),
            (sending(1, Some(0)), STEP, "baud"),
            (sending(4000, Some(300)), STEP, "baud"),
            (sending(MD_MAX_BYTES + 1, None), STEP, "too long"),
            (reading(Value::F32(f32::NAN)), STEP, "not finite"),
            (reading(Value::F64(f64::INFINITY)), STEP, "not finite"),
            (reading(Value::decimal(i128::MIN, 0)), STEP, "digits"),
            (reading(Value::Text("x".repeat(LONGEST_TEXT + 1))), STEP, "too long"),
        ] {
            let fault = decode_reply(&encoded(&reply), asked).unwrap_err();
            assert!(fault.contains(hint), "{reply:?}: {fault}");
        }
    }
}
