//! One open device, from the host's side.

use std::{ffi::c_void, time::Duration};

use super::{
    Found, Job, Outcome, Overheard, Scan, Step,
    table::{DeviceCalls, collect},
};
use crate::{Error, ErrorKind, Exchange, Fault, Format, Heard, ReplyTag, Result, Value, abi::*};

/// An open device. It stays on the thread that opened it, and is closed when dropped.
#[derive(Debug)]
pub struct Instance {
    device: *mut c_void,
    calls: DeviceCalls,
    /// A rule that `frame` broke, to report at the next step.
    broken: Option<Error>,
}

impl Instance {
    pub(super) fn new(device: *mut c_void, calls: DeviceCalls) -> Self {
        Self { device, calls, broken: None }
    }

    /// Starts a job, abandoning any poll that waits for an exchange.
    pub fn start(&mut self, now: Duration, job: &Job) -> Step {
        let (mut flags, mut index, mut values) = (0, 0, Vec::new());
        let kind = match job {
            Job::Poll { all } => {
                flags = if *all { MD_POLL_ALL } else { 0 };
                MD_EVENT_POLL
            }
            Job::Read(points) => {
                values.extend(
                    points
                        .iter()
                        .map(|point| MdValue { point: *point as u32, ..MdValue::default() }),
                );
                MD_EVENT_READ
            }
            Job::Write(writes) => {
                values.extend(writes.iter().map(|(point, value)| MdValue::lend(*point, value)));
                MD_EVENT_WRITE
            }
            Job::Call { action, arguments } => {
                index = *action as u32;
                values.extend(
                    arguments
                        .iter()
                        .enumerate()
                        .map(|(position, value)| MdValue::lend(position, value)),
                );
                MD_EVENT_CALL
            }
            Job::Inspect => MD_EVENT_INSPECT,
            Job::Secure => MD_EVENT_SECURE,
            Job::Identify => return self.identify(now),
        };
        self.step(&MdEvent {
            flags,
            index,
            values: values.as_ptr(),
            value_count: values.len() as u32,
            ..event(kind, now, &[])
        })
    }

    /// Tells the driver how the exchange that it asked for ended.
    pub fn resume(&mut self, now: Duration, reply: std::result::Result<&[u8], &Error>) -> Step {
        self.step(&match reply {
            Ok(reply) => event(MD_EVENT_REPLY, now, reply),
            Err(error) => MdEvent {
                status: error.kind as u32,
                ..event(MD_EVENT_FAILED, now, error.message.as_bytes())
            },
        })
    }

    /// During an exchange, looks for its reply in `received`.
    pub fn scan(&mut self, received: &[u8]) -> Scan {
        let mut skipped = 0;
        let found = loop {
            let (Some(frame), rest @ [_, ..]) = (self.calls.frame, &received[skipped..]) else {
                break Found::Nothing;
            };
            // SAFETY: the device is open and on its own thread, and the bytes outlive the call.
            let verdict = unsafe { frame(self.device, MdBytes::lend(rest)) };
            let len = verdict.len as usize;
            match (verdict.kind, (1..=rest.len()).contains(&len)) {
                (MD_FRAME_INCOMPLETE, _) => break Found::Nothing,
                (MD_FRAME_CRASHED, _) => break Found::Crashed,
                (MD_FRAME_SKIP, true) => skipped += len,
                (MD_FRAME_COMPLETE, true) => break Found::Reply(len),
                (MD_FRAME_CORRUPT, true) => break Found::Corrupt(len),
                (kind, _) => {
                    self.broken = Some(broke(format!(
                        "`frame` answered kind {kind} and length {len} to {} bytes",
                        rest.len()
                    )));
                    break Found::Crashed;
                }
            }
        };
        Scan { skipped, found }
    }

    /// Shows a listening driver some bytes, never none.
    pub fn hear(&mut self, received: &[u8]) -> Result<Overheard> {
        let hear = self.calls.hear.ok_or_else(|| broke("it has no `listen.1` extension"))?;
        let mut raw = MdHeard { size: size_of::<MdHeard>() as u32, ..MdHeard::default() };
        // SAFETY: as in `scan`, and what `raw` then points to is valid until the next call.
        let (reply, values) = unsafe {
            hear(self.device, MdBytes::lend(received), &mut raw);
            (read_bytes(raw.reply)?, read_values(raw.values, raw.value_count)?)
        };
        if raw.status != MD_OK {
            return Err(Error::crashed(String::from_utf8_lossy(reply)));
        }
        match raw.consumed as usize {
            consumed if consumed > received.len() => {
                Err(broke(format!("`hear` took {consumed} of {} bytes", received.len())))
            }
            consumed => Ok(Overheard { heard: Heard { consumed, reply: reply.to_vec() }, values }),
        }
    }

    /// A few words on what `reply` means or, if that is empty, on what `request` does. Empty if
    /// the driver has none.
    pub fn explain(&self, protocol: &str, request: &[u8], reply: &[u8]) -> String {
        let Some(explain) = self.calls.explain else { return String::new() };
        let [protocol, request, reply] = [protocol.as_bytes(), request, reply].map(MdBytes::lend);
        // SAFETY: the bytes and the sink outlive the call.
        let ((), words) =
            collect(MD_MAX_BYTES, |sink| unsafe { explain(protocol, request, reply, sink) });
        String::from_utf8_lossy(&words.unwrap_or_default()).into_owned()
    }

    fn identify(&mut self, now: Duration) -> Step {
        let Some(identify) = self.calls.identify else { return Step::Done(Outcome::default()) };
        // SAFETY: as in `scan`.
        self.take_step(|raw| unsafe { identify(self.device, now.as_micros() as u64, raw) })
    }

    fn step(&mut self, event: &MdEvent) -> Step {
        // SAFETY: as in `scan`.
        self.take_step(|raw| unsafe { (self.calls.step)(self.device, event, raw) })
    }

    /// Has `call` let the driver fill in a step, and reads it.
    fn take_step(&self, call: impl FnOnce(*mut MdStep)) -> Step {
        if let Some(error) = &self.broken {
            return Step::Done(error.clone().into());
        }
        let mut raw = MdStep { size: size_of::<MdStep>() as u32, ..MdStep::default() };
        call(&raw mut raw);
        // SAFETY: what it points to is valid until the next call on the device.
        unsafe { read_step(&raw) }.unwrap_or_else(|error| Step::Done(error.into()))
    }
}

impl Drop for Instance {
    fn drop(&mut self) {
        // SAFETY: it is open, and never used again.
        unsafe { (self.calls.close)(self.device) }
    }
}

fn broke(rule: impl std::fmt::Display) -> Error {
    Error::crashed(format!("the driver broke the ABI: {rule}"))
}

fn event(kind: u32, now: Duration, bytes: &[u8]) -> MdEvent {
    MdEvent {
        size: size_of::<MdEvent>() as u32,
        kind,
        now_us: now.as_micros() as u64,
        flags: 0,
        status: MD_OK,
        index: 0,
        value_count: 0,
        values: std::ptr::null(),
        bytes: MdBytes::lend(bytes),
        reserved: 0,
    }
}

unsafe fn read_bytes<'a>(bytes: MdBytes) -> Result<&'a [u8]> {
    if bytes.len > MD_MAX_BYTES {
        return Err(broke(format!("it gave {} bytes, and the limit is {MD_MAX_BYTES}", bytes.len)));
    }
    // SAFETY: the caller vouches for the driver's pointer.
    Ok(unsafe { bytes.as_slice() })
}

unsafe fn read_values(first: *const MdValue, count: u32) -> Result<Vec<(usize, Value)>> {
    let count = count as usize;
    if count > MD_MAX_POINTS {
        return Err(broke(format!("it gave {count} values, and the limit is {MD_MAX_POINTS}")));
    }
    // Noting a fault, and not returning at it, lets each value be built in its place.
    let mut fault = None;
    // SAFETY: the caller vouches for the driver's pointers.
    let values = unsafe { slice(first, count) }.iter().map(|raw| {
        // SAFETY: as above.
        let value = unsafe { raw.read() }.unwrap_or_else(|why| {
            fault.get_or_insert((raw.point, why));
            Fault::Invalid.into()
        });
        (raw.point as usize, value)
    });
    let values = values.collect();
    fault.map_or(Ok(values), |(point, why)| Err(broke(format!("point {point} has {why}"))))
}

unsafe fn read_step(raw: &MdStep) -> Result<Step> {
    // SAFETY: the caller vouches for the driver's pointers.
    let bytes = unsafe { read_bytes(raw.bytes) }?;
    match raw.kind {
        MD_STEP_EXCHANGE => read_exchange(raw, bytes).map(Step::Exchange),
        MD_STEP_DONE => {
            let words = String::from_utf8_lossy(bytes).into_owned();
            let mut outcome = match ErrorKind::from_status(raw.status) {
                _ if raw.status == MD_OK => Outcome {
                    // SAFETY: as above.
                    values: unsafe { read_values(raw.values, raw.value_count) }?,
                    note: words,
                    ..Outcome::default()
                },
                // A later minor's status is still a failure.
                kind => Error::new(kind.unwrap_or(ErrorKind::Garbled), words).into(),
            };
            outcome.next_poll =
                (raw.next_poll_us > 0).then(|| Duration::from_micros(raw.next_poll_us));
            outcome.taken = raw.taken as usize;
            Ok(Step::Done(outcome))
        }
        kind => Err(broke(format!("`step` set kind {kind}, which is no MD_STEP_*"))),
    }
}

/// At one baud for each byte, a request takes about ten seconds.
pub fn blocks_the_line(baud: u32, request: &[u8]) -> bool {
    const LEAST_BAUD: u32 = 50;
    baud < LEAST_BAUD || (baud as usize) < request.len()
}

fn read_exchange(raw: &MdStep, request: &[u8]) -> Result<Exchange> {
    let has = |flag| raw.flags & flag != 0;
    let format = Format::from_letters(&raw.format[..3]);
    if format.is_none() && raw.format != [0; 4] {
        let letters = raw.format[..3].escape_ascii();
        return Err(broke(format!("`step` set the format {letters}, which is none such as 8E1")));
    }
    let baud = (raw.baud > 0).then_some(raw.baud);
    if let Some(baud) = baud.filter(|baud| blocks_the_line(*baud, request)) {
        return Err(broke(format!("`step` set {baud} baud, so low that it would block the line")));
    }
    Ok(Exchange {
        request: request.to_vec(),
        repeatable: has(MD_EXCHANGE_REPEATABLE),
        hold: has(MD_EXCHANGE_HOLD),
        one_way: has(MD_EXCHANGE_ONE_WAY),
        tag: match (has(MD_EXCHANGE_NUMBERED), has(MD_EXCHANGE_ADDRESSED)) {
            (true, _) => ReplyTag::Number,
            (_, true) => ReplyTag::Address,
            _ => ReplyTag::None,
        },
        delay: Duration::from_micros(raw.delay_us.into()),
        timeout: Duration::from_micros(raw.timeout_us.into()),
        baud,
        format,
    })
}
