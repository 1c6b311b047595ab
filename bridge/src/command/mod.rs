//! A command's way from an uplink to its device's queue: parsed, checked whole, and remembered.
//! Carrying it out is the device's business.

mod check;
mod memory;
mod parse;
mod queue;

use std::{sync::Arc, time::Duration};

use bytes::Bytes;
use jiff::Timestamp;
use multidrop_plugin_api::Value;
use tokio::time::Instant;

pub use self::parse::{MAX_BYTES, MAX_DEPTH};
pub(crate) use self::{
    check::{from_bare, write as check_write},
    memory::Memory,
    queue::Queue,
};
use self::{memory::Ticket, parse::Body};
use crate::{
    clock, config,
    hub::{
        Hub,
        payload::{CommandError, CommandId, CommandResult, ErrorCode},
        reading::to_json,
    },
    suggest,
};

/// How long a command may wait for its first byte to be sent.
pub const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// A command as it arrived.
#[derive(Clone, Debug)]
pub struct Request {
    /// The uplink or other source. Ids are remembered for each one apart.
    pub origin: Arc<str>,
    pub device: String,
    pub target: Target,
    pub payload: Bytes,
    /// The payload's full length, if it was too long to keep.
    pub oversize: Option<usize>,
    /// The broker replayed it from its store at subscription.
    pub retained: bool,
    /// What is left of its MQTT 5 message expiry.
    pub expires_in: Option<Duration>,
}

impl Request {
    pub fn new(origin: Arc<str>, device: &str, target: Target, payload: impl Into<Bytes>) -> Self {
        Self {
            origin,
            device: device.into(),
            target,
            payload: payload.into(),
            oversize: None,
            retained: false,
            expires_in: None,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    /// `set`: an object of points and values.
    Set,
    /// `set/<point>`: a bare value.
    Point(String),
    /// `call/<action>`: an object of arguments.
    Call(String),
}

/// What a checked command asks for, by index into the device's description.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    Write(Vec<(usize, Value)>),
    Call { action: usize, arguments: Vec<Value> },
}

/// A checked command.
#[derive(Debug)]
pub struct Command {
    pub order: Order,
    pub arrived: Instant,
    /// Its first byte goes out by then, or never.
    pub start_by: Instant,
    /// The sender's own limit, which holds for each of its writes.
    pub expires: Option<Instant>,
    pub responder: Responder,
}

impl Command {
    pub(crate) fn origin(&self) -> &str {
        &self.responder.summary.origin
    }

    /// One of a failsafe's writes. It is logged like any command, and its result goes nowhere else.
    pub(crate) fn failsafe(device: &config::Device, write: &(usize, Value)) -> Self {
        let point = &device.description().points[write.0];
        let summary = Summary {
            origin: "failsafe".into(),
            device: device.id.clone(),
            command: format!("set/{} {}", point.name, to_json(point, &write.1)),
        };
        let responder = Responder::new(None, summary, Box::new(drop));
        Self::new(Order::Write(vec![write.clone()]), None, responder)
    }

    fn new(order: Order, expires: Option<Instant>, responder: Responder) -> Self {
        let arrived = Instant::now();
        let longest = arrived + LONGEST_WAIT;
        let start_by = expires.map_or(longest, |expires| expires.min(longest));
        Self { order, arrived, start_by, expires, responder }
    }

    /// Why it is too late for this command.
    pub(crate) fn expiry(&self) -> CommandError {
        ErrorCode::Expired.with(match self.expires {
            Some(expires) if expires <= Instant::now() => {
                "the command expired before its turn on the line".into()
            }
            _ => format!(
                "the command waited {LONGEST_WAIT:?} for its turn on the line, and was dropped"
            ),
        })
    }
}

type Reply = Box<dyn FnOnce(Arc<CommandResult>) + Send>;

/// Gives a command its one result, even if it is dropped on the way.
pub struct Responder {
    id: Option<CommandId>,
    /// The command in a few words, for the log.
    summary: Summary,
    reply: Option<Reply>,
    ticket: Option<Ticket>,
    /// The command may have had an effect.
    pub reached_wire: bool,
}

#[derive(Debug)]
struct Summary {
    origin: Arc<str>,
    device: String,
    command: String,
}

impl Responder {
    fn new(id: Option<CommandId>, summary: Summary, reply: Reply) -> Self {
        Self { id, summary, reply: Some(reply), ticket: None, reached_wire: false }
    }

    pub fn answer(mut self, result: impl Into<CommandResult>) {
        self.deliver(result.into());
    }

    fn deliver(&mut self, result: CommandResult) {
        let Some(reply) = self.reply.take() else { return };
        let result = Arc::new(CommandResult { id: self.id.take(), ..result });
        let Summary { origin, device, command } = &self.summary;
        let outcome = serde_json::to_string(&*result).unwrap_or_default();
        // Outside any span, so that the line is the same whichever task answers. The device is
        // quoted, as it need not be one of ours.
        tracing::info!(parent: None, %origin, ?device, "command {command} -> {outcome}");
        reply(result.clone());
        if let Some(ticket) = self.ticket.take() {
            ticket.settle(&result, self.reached_wire);
        }
    }
}

impl Drop for Responder {
    fn drop(&mut self) {
        let code = if self.reached_wire { ErrorCode::Unconfirmed } else { ErrorCode::Offline };
        self.deliver(code.with("the device was stopped before the command was done").into());
    }
}

impl std::fmt::Debug for Responder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.summary.fmt(f)
    }
}

pub(crate) fn admit(hub: &Hub, memory: &Memory, request: Request, reply: Reply) {
    // An empty payload is how a retained message is cleared.
    if request.payload.is_empty() && request.oversize.is_none() {
        return;
    }
    let summary = Summary {
        origin: request.origin.clone(),
        device: excerpt(&request.device),
        command: summarise(&request),
    };
    let (id, body) = parse::parse(&request);
    let responder = Responder::new(id, summary, reply);
    if request.retained {
        return responder.answer(ErrorCode::Expired.with("the broker replayed this command from its store, so it was not run; publish commands without retain"));
    }
    let Some(device) = hub.device(&request.device) else {
        let devices = hub.devices();
        let hint = suggest::hint(&request.device, devices.iter().map(|device| &*device.id));
        return responder.answer(
            ErrorCode::UnknownDevice
                .with(format!("there is no device {:?}{hint}", excerpt(&request.device))),
        );
    };
    let body = match body {
        Ok(body) => body,
        Err(error) => return responder.answer(error),
    };
    // Before the checks: a repeat gets the first result even if it has expired since.
    let Some(responder) = memory.recall(&request, &body, responder) else { return };
    let checked = check::order(&device.config, &request.target, &body)
        .and_then(|order| Ok((order, deadline(hub.now(), &request, &body)?)));
    let (order, expires) = match checked {
        Ok(checked) => checked,
        Err(error) => return responder.answer(error),
    };
    if let Some(reason) = device.availability().and_then(|availability| availability.reason) {
        return responder
            .answer(ErrorCode::Offline.with(format!("{} is offline: {reason}", device.id)));
    }
    device.commands.push(Command::new(order, expires, responder));
}

/// The sender's limit, on the monotonic clock.
fn deadline(
    now: Timestamp,
    request: &Request,
    body: &Body,
) -> Result<Option<Instant>, CommandError> {
    let left = match body.expires {
        None => None,
        Some(_) if !clock::is_set(now) => {
            return Err(ErrorCode::Expired
                .with("the gateway's clock is not set, so it cannot honour `expires`"));
        }
        Some(expires) if expires <= now => {
            return Err(ErrorCode::Expired
                .with(format!("the command expired at {expires}, and it is now {now:.3}")));
        }
        Some(expires) => Some(expires.duration_since(now).unsigned_abs()),
    };
    Ok(left
        .into_iter()
        .chain(request.expires_in)
        .min()
        .and_then(|left| Instant::now().checked_add(left)))
}

fn summarise(request: &Request) -> String {
    let target = match &request.target {
        Target::Set => "set".into(),
        Target::Point(point) => format!("set/{}", excerpt(point)),
        Target::Call(action) => format!("call/{}", excerpt(action)),
    };
    let start = &request.payload[..request.payload.len().min(1024)];
    let line = format!("{target} {}", String::from_utf8_lossy(start));
    line.replace(char::is_control, " ")
}

/// The start of some text from outside, short enough for a message.
fn excerpt(text: &str) -> String {
    match text.char_indices().nth(64) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into(),
    }
}
