//! The C functions behind [`export_driver!`](crate::export_driver). Each relies on the host to
//! keep the promises in [`crate::abi`], and lets no panic out.

use std::{
    ffi::{CStr, c_char, c_void},
    time::Duration,
};

use schemars::generate::SchemaSettings;
use serde::{Serialize, de::DeserializeOwned};
use serde_path_to_error::Segment;

use super::{
    device::{Device, Wish, catch},
    values::Values,
};
use crate::{
    Driver, Error, ErrorKind, Exchange, Framed, ReplyTag, Result, Setup, SetupError, Simulator,
    abi::*, host::Job,
};

/// Exports a driver, and its simulator if it has one, as `multidrop_<name>_entry`.
///
/// `name` is the manifest's, with `-` written as `_`. In Rust, the function is called `entry`.
#[macro_export]
macro_rules! export_driver {
    ($name:literal, $driver:ty) => {
        $crate::export_driver!($name, table = $crate::export::table::<$driver>());
    };
    ($name:literal, $driver:ty, $simulator:ty) => {
        $crate::export_driver!(
            $name,
            table = $crate::export::table_with_simulator::<$driver, $simulator>()
        );
    };
    ($name:literal, table = $table:expr) => {
        /// The driver's entry point, by which a host loads it.
        #[unsafe(export_name = concat!("multidrop_", $name, "_entry"))]
        pub extern "C" fn entry(_abi_major: u16) -> *const $crate::abi::MdDriver {
            static TABLE: $crate::abi::MdDriver = $table;
            &TABLE
        }
    };
}

/// The table of a driver without a simulator.
pub const fn table<D: Driver>() -> MdDriver {
    MdDriver {
        abi_major: MD_ABI_MAJOR,
        abi_minor: MD_ABI_MINOR,
        size: size_of::<MdDriver>() as u32,
        manifest: Some(manifest::<D>),
        open: Some(open::<D>),
        close: Some(close::<Exported<D>>),
        step: Some(step::<D>),
        frame: Some(frame::<D>),
        extension: Some(extension::<D>),
    }
}

/// The table of a driver with a simulator.
pub const fn table_with_simulator<D: Driver, S: Simulator>() -> MdDriver {
    MdDriver { extension: Some(extension_or_simulator::<D, S>), ..table::<D>() }
}

/// A device, with the memory that the host borrows between calls.
struct Exported<D> {
    device: Device<D>,
    bytes: Vec<u8>,
}

impl<D> Exported<D> {
    fn lend_bytes(&mut self, bytes: Vec<u8>) -> MdBytes {
        self.bytes = bytes;
        MdBytes::lend(&self.bytes)
    }

    fn lend_words(&mut self, words: String) -> MdBytes {
        let mut bytes = words.into_bytes();
        bytes.truncate(MD_MAX_BYTES);
        self.lend_bytes(bytes)
    }

    fn lend_values(&mut self, values: Values) -> (*const MdValue, u32) {
        self.device.values = values;
        let lent = self.device.values.as_slice();
        (lent.as_ptr(), saturate(lent.len()))
    }
}

fn saturate(number: impl TryInto<u32>) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

unsafe fn write(out: *const MdSink, bytes: &[u8]) {
    // SAFETY: the host lends a valid sink for the call that we are in.
    unsafe { ((*out).write)((*out).context, MdBytes::lend(bytes)) }
}

unsafe fn write_json(out: *const MdSink, document: &impl Serialize) {
    // SAFETY: as for `write`.
    unsafe { write(out, &serde_json::to_vec(document).unwrap_or_default()) }
}

unsafe extern "C" fn manifest<D: Driver>(out: *const MdSink) {
    let made = catch(|| {
        // Inlined, so that the host can put the schema inside its own.
        let settings =
            SchemaSettings::draft2020_12().with(|settings| settings.inline_subschemas = true);
        let schema = settings.into_generator().into_root_schema_for::<D::Options>();
        let mut manifest = D::manifest();
        manifest.options = schema.as_object().cloned().unwrap_or_default();
        manifest
    });
    if let Ok(manifest) = made {
        // SAFETY: `out` is the host's.
        unsafe { write_json(out, &manifest) }
    }
}

fn parse_setup<Options: DeserializeOwned>(
    json: &[u8],
) -> std::result::Result<Setup<Options>, SetupError> {
    // By way of a tree, so that messages cite no position in a JSON text that the user never saw.
    let tree: serde_json::Value =
        serde_json::from_slice(json).map_err(|error| SetupError::new(error.to_string()))?;
    serde_path_to_error::deserialize(tree).map_err(|error| {
        let within_options = error.path().iter().skip(1);
        let path = within_options.filter_map(|segment| match segment {
            Segment::Map { key } => Some(key.clone()),
            Segment::Seq { index } => Some(index.to_string()),
            _ => None,
        });
        SetupError { path: path.collect(), message: error.inner().to_string() }
    })
}

/// Gives the host what `make` builds from the setup, or tells it why there is nothing.
unsafe fn hand_over<Options: DeserializeOwned, T>(
    setup: MdBytes,
    out: *const MdSink,
    make: impl FnOnce(Setup<Options>) -> std::result::Result<T, SetupError>,
) -> *mut c_void {
    // SAFETY: the host lends `setup` for this call.
    let setup = unsafe { setup.as_slice() };
    match catch(|| make(parse_setup(setup)?))
        .unwrap_or_else(|panic| Err(SetupError::new(panic.message)))
    {
        Ok(made) => Box::into_raw(Box::new(made)).cast(),
        Err(error) => {
            // SAFETY: `out` is the host's.
            unsafe { write_json(out, &error) };
            std::ptr::null_mut()
        }
    }
}

unsafe extern "C" fn open<D: Driver>(setup: MdBytes, out: *const MdSink) -> *mut c_void {
    // SAFETY: both arguments are the host's.
    unsafe {
        hand_over(setup, out, |setup| {
            let (driver, description) = D::open(setup)?;
            write_json(out, &description);
            Ok(Exported { device: Device::new(driver), bytes: Vec::new() })
        })
    }
}

unsafe extern "C" fn close<T>(opened: *mut c_void) {
    // SAFETY: the host gives back, once, the box that `hand_over` made.
    let opened = unsafe { Box::from_raw(opened.cast::<T>()) };
    let _ = catch(|| drop(opened));
}

unsafe fn read_job(event: &MdEvent) -> Result<Job> {
    // SAFETY: the host lends the values, and their text, for this call.
    let lent = unsafe { slice(event.values, event.value_count as usize) };
    // SAFETY: as above.
    let read = |value: &MdValue| unsafe { value.read() }.map_err(Error::bad_request);
    Ok(match event.kind {
        MD_EVENT_POLL => Job::Poll { all: event.flags & MD_POLL_ALL != 0 },
        MD_EVENT_READ => Job::Read(lent.iter().map(|value| value.point as usize).collect()),
        MD_EVENT_WRITE => Job::Write(
            lent.iter()
                .map(|value| Ok((value.point as usize, read(value)?)))
                .collect::<Result<_>>()?,
        ),
        MD_EVENT_CALL => Job::Call {
            action: event.index as usize,
            arguments: lent.iter().map(read).collect::<Result<_>>()?,
        },
        MD_EVENT_INSPECT => Job::Inspect,
        MD_EVENT_SECURE => Job::Secure,
        unknown => {
            return Err(Error::bad_request(format!("the driver does not know job {unknown}")));
        }
    })
}

fn flags(exchange: &Exchange) -> u32 {
    [
        (exchange.repeatable, MD_EXCHANGE_REPEATABLE),
        (exchange.hold, MD_EXCHANGE_HOLD),
        (exchange.one_way, MD_EXCHANGE_ONE_WAY),
        (exchange.tag == ReplyTag::Address, MD_EXCHANGE_ADDRESSED),
        (exchange.tag == ReplyTag::Number, MD_EXCHANGE_NUMBERED),
    ]
    .into_iter()
    .filter_map(|(set, flag)| set.then_some(flag))
    .sum()
}

unsafe extern "C" fn step<D: Driver>(
    device: *mut c_void,
    event: *const MdEvent,
    step: *mut MdStep,
) {
    // SAFETY: `device` came from `open` and calls on it never overlap; the rest is lent, and
    // every host of this major has all the fields that we use.
    let (exported, event, step) =
        unsafe { (&mut *device.cast::<Exported<D>>(), &*event, &mut *step) };
    // SAFETY: lent with the event.
    let bytes = unsafe { event.bytes.as_slice() };
    let now = Duration::from_micros(event.now_us);
    let wish = match event.kind {
        MD_EVENT_REPLY => exported.device.resume(now, Ok(bytes)),
        MD_EVENT_FAILED => {
            let kind = ErrorKind::from_status(event.status).unwrap_or(ErrorKind::NoReply);
            exported.device.resume(now, Err(Error::new(kind, String::from_utf8_lossy(bytes))))
        }
        // SAFETY: the event is the host's.
        _ => unsafe { read_job(event) }
            .map_or_else(Wish::from, |job| exported.device.start(now, job)),
    };
    tell(exported, wish, step);
}

unsafe extern "C" fn identify<D: Driver>(device: *mut c_void, now_us: u64, step: *mut MdStep) {
    // SAFETY: as in `step`.
    let (exported, step) = unsafe { (&mut *device.cast::<Exported<D>>(), &mut *step) };
    let wish = exported.device.start(Duration::from_micros(now_us), Job::Identify);
    tell(exported, wish, step);
}

fn tell<D>(exported: &mut Exported<D>, wish: Wish, step: &mut MdStep) {
    match wish {
        Wish::Exchange(exchange) => {
            step.kind = MD_STEP_EXCHANGE;
            step.flags = flags(&exchange);
            step.delay_us = saturate(exchange.delay.as_micros());
            step.timeout_us = saturate(exchange.timeout.as_micros());
            step.baud = exchange.baud.unwrap_or(0);
            step.format = exchange.format.map(|format| format.to_abi()).unwrap_or_default();
            step.bytes = exported.lend_bytes(exchange.request);
        }
        Wish::Finished(finished) => {
            let report = finished.report;
            step.kind = MD_STEP_DONE;
            step.taken = saturate(finished.taken);
            step.next_poll_us = report
                .next_poll
                .map_or(0, |after| after.as_micros().clamp(1, u64::MAX.into()) as u64);
            (step.values, step.value_count) = exported.lend_values(report.values);
            (step.status, step.bytes) = match finished.result {
                Ok(()) => (MD_OK, exported.lend_words(report.note)),
                Err(error) => (error.kind as u32, exported.lend_words(error.message)),
            };
        }
    }
}

unsafe extern "C" fn frame<D: Driver>(device: *mut c_void, received: MdBytes) -> MdFrame {
    // SAFETY: as in `step`.
    let (exported, received) = unsafe { (&mut *device.cast::<Exported<D>>(), received.as_slice()) };
    let (kind, len) = match exported.device.frame(received) {
        Some(Framed::Incomplete) => (MD_FRAME_INCOMPLETE, 0),
        Some(Framed::Complete(len)) => (MD_FRAME_COMPLETE, len),
        Some(Framed::Skip(len)) => (MD_FRAME_SKIP, len),
        Some(Framed::Corrupt(len)) => (MD_FRAME_CORRUPT, len),
        None => (MD_FRAME_CRASHED, 0),
    };
    MdFrame { kind, len: saturate(len) }
}

unsafe extern "C" fn hear<D: Driver>(device: *mut c_void, received: MdBytes, out: *mut MdHeard) {
    // SAFETY: as in `step`.
    let (exported, received, out) =
        unsafe { (&mut *device.cast::<Exported<D>>(), received.as_slice(), &mut *out) };
    match exported.device.hear(received) {
        Ok((heard, report)) => {
            out.consumed = saturate(heard.consumed);
            out.reply = exported.lend_bytes(heard.reply);
            (out.values, out.value_count) = exported.lend_values(report.values);
        }
        Err(crash) => (out.status, out.reply) = (MD_CRASHED, exported.lend_words(crash.message)),
    }
}

unsafe extern "C" fn explain<D: Driver>(
    protocol: MdBytes,
    request: MdBytes,
    reply: MdBytes,
    out: *const MdSink,
) {
    // SAFETY: the host lends all three for this call.
    let [protocol, request, reply] = [protocol, request, reply].map(|it| unsafe { it.as_slice() });
    let reply = Some(reply).filter(|reply| !reply.is_empty());
    if let Ok(Some(words)) =
        catch(|| D::explain(&String::from_utf8_lossy(protocol), request, reply))
    {
        // SAFETY: `out` is the host's.
        unsafe { write(out, words.as_bytes()) }
    }
}

unsafe extern "C" fn extension<D: Driver>(name: *const c_char) -> *const c_void {
    let identify: &'static MdIdentify = &const {
        MdIdentify { size: size_of::<MdIdentify>() as u32, identify: Some(identify::<D>) }
    };
    let explain: &'static MdExplain =
        &const { MdExplain { size: size_of::<MdExplain>() as u32, explain: Some(explain::<D>) } };
    let listen: &'static MdListen =
        &const { MdListen { size: size_of::<MdListen>() as u32, hear: Some(hear::<D>) } };
    // SAFETY: the host lends a terminated string.
    match unsafe { CStr::from_ptr(name) } {
        name if name == LISTEN && D::CAN_LISTEN => std::ptr::from_ref(listen).cast(),
        name if name == IDENTIFY => std::ptr::from_ref(identify).cast(),
        name if name == EXPLAIN => std::ptr::from_ref(explain).cast(),
        _ => std::ptr::null(),
    }
}

unsafe extern "C" fn extension_or_simulator<D: Driver, S: Simulator>(
    name: *const c_char,
) -> *const c_void {
    let simulate: &'static MdSimulate = &const {
        MdSimulate {
            size: size_of::<MdSimulate>() as u32,
            open: Some(open_simulator::<S>),
            close: Some(close::<S>),
            respond: Some(respond::<S>),
            push: Some(push::<S>),
        }
    };
    // SAFETY: the host lends a terminated string.
    unsafe {
        if CStr::from_ptr(name) == SIMULATE {
            std::ptr::from_ref(simulate).cast()
        } else {
            extension::<D>(name)
        }
    }
}

unsafe extern "C" fn open_simulator<S: Simulator>(
    setup: MdBytes,
    out: *const MdSink,
) -> *mut c_void {
    // SAFETY: both arguments are the host's.
    unsafe { hand_over(setup, out, S::open) }
}

/// Passes on what a simulator sends. One that panics stays silent, as a broken device would.
unsafe fn speak<S>(
    simulator: *mut c_void,
    out: *const MdSink,
    say: impl FnOnce(&mut S) -> Option<Vec<u8>>,
) {
    // SAFETY: `simulator` came from `open_simulator` and calls on it never overlap; `out` is lent.
    unsafe {
        if let Ok(Some(bytes)) = catch(|| say(&mut *simulator.cast::<S>())) {
            write(out, &bytes);
        }
    }
}

unsafe extern "C" fn respond<S: Simulator>(
    simulator: *mut c_void,
    port: u32,
    now_us: u64,
    request: MdBytes,
    out: *const MdSink,
) {
    // SAFETY: all arguments are the host's.
    unsafe {
        speak::<S>(simulator, out, |it| {
            it.respond(port as usize, Duration::from_micros(now_us), request.as_slice())
        })
    }
}

unsafe extern "C" fn push<S: Simulator>(
    simulator: *mut c_void,
    port: u32,
    now_us: u64,
    out: *const MdSink,
) {
    // SAFETY: all arguments are the host's.
    unsafe {
        speak::<S>(simulator, out, |it| it.push(port as usize, Duration::from_micros(now_us)))
    }
}
