//! The C ABI. `include/multidrop.h` is generated from this file, comments included.
//!
//! Names and numbers here never change. A struct with a `size` field may grow at its end; the
//! others are frozen. `layout.rs` holds the compiler to that.

use std::ffi::{c_char, c_void};

/// The ABI's major version. A host refuses a table of a major that it does not know.
pub const MD_ABI_MAJOR: u16 = 1;
/// The ABI's minor version, which rises when something is added. Any minor loads in any host.
pub const MD_ABI_MINOR: u16 = 0;

/// The most bytes in a request, a reply, a text value or a message. `received` may hold more.
pub const MD_MAX_BYTES: usize = 4096;
/// The most points of one device.
pub const MD_MAX_POINTS: usize = 10000;
/// The most bytes in a manifest or a description.
pub const MD_MAX_JSON: usize = 16777216;

/// Success.
pub const MD_OK: u32 = 0;
/// The device did not answer.
pub const MD_NO_REPLY: u32 = 1;
/// What came back was damaged, or made no sense.
pub const MD_GARBLED: u32 = 2;
/// The link, or whatever a linkless driver reads from, is not there.
pub const MD_LINK_DOWN: u32 = 3;
/// The device answered, and refused.
pub const MD_REFUSED: u32 = 4;
/// The driver cannot carry out the job as it was put.
pub const MD_BAD_REQUEST: u32 = 5;
/// A value does not fit the device, and was not sent.
pub const MD_OUT_OF_RANGE: u32 = 6;
/// The driver's state is no longer sound. The host closes the device and opens it again.
pub const MD_CRASHED: u32 = 7;

/// No value; `integer` is an `MD_FAULT_*`.
pub const MD_VALUE_FAULT: u16 = 0;
/// `integer` is 0 or 1.
pub const MD_VALUE_BOOL: u16 = 1;
/// `integer` over ten to the power of `places`: 234 with one place is 23.4.
pub const MD_VALUE_DECIMAL: u16 = 2;
/// As `MD_VALUE_DECIMAL`, with the bits of `integer` read as a `uint64_t`.
pub const MD_VALUE_UNSIGNED: u16 = 3;
/// `real`, published with the digits of a 32-bit float.
pub const MD_VALUE_F32: u16 = 4;
/// `real`.
pub const MD_VALUE_F64: u16 = 5;
/// `integer` is an index into the point's `choices`.
pub const MD_VALUE_CHOICE: u16 = 6;
/// `text`, in UTF-8.
pub const MD_VALUE_TEXT: u16 = 7;
/// The most decimal places of a value.
pub const MD_MAX_PLACES: u16 = 18;

/// The device gave something that is no reading. Hosts read unknown faults as this one.
pub const MD_FAULT_INVALID: u32 = 0;
/// The sensor is missing, or its wire is broken.
pub const MD_FAULT_OPEN_CIRCUIT: u32 = 1;
/// The sensor is shorted.
pub const MD_FAULT_SHORT_CIRCUIT: u32 = 2;
/// The signal is below what can be measured.
pub const MD_FAULT_UNDER_RANGE: u32 = 3;
/// The signal is above what can be measured.
pub const MD_FAULT_OVER_RANGE: u32 = 4;
/// The channel is switched off.
pub const MD_FAULT_DISABLED: u32 = 5;
/// The device would not give this point.
pub const MD_FAULT_UNREADABLE: u32 = 6;

/// Job: read the points that are not settings. Those with an `interval_ms` of their own may be
/// left out until they are due, unless `flags` has `MD_POLL_ALL`.
pub const MD_EVENT_POLL: u32 = 1;
/// Job: read the points in `values`, of which only `point` is set. Reporting more does no harm.
pub const MD_EVENT_READ: u32 = 2;
/// Job: write the first of `values`, and any right behind it that fit the same exchange. The
/// host has checked them against the description, and reads them back afterwards.
pub const MD_EVENT_WRITE: u32 = 3;
/// Job: run action number `index`. `values` holds its arguments, in their described order.
pub const MD_EVENT_CALL: u32 = 4;
/// Job: ask the device what it is. The answer is the last step's `bytes`: a JSON object with
/// optional `model` and `firmware`, or nothing.
pub const MD_EVENT_INSPECT: u32 = 5;
/// Job: put back any password or lock that was left open. It comes at each first contact, and
/// after a failed action or write of a setting until it succeeds. A read-only device gets none.
pub const MD_EVENT_SECURE: u32 = 6;
/// The exchange that the driver asked for is over, and `bytes` is its reply.
pub const MD_EVENT_REPLY: u32 = 100;
/// The exchange that the driver asked for failed with `status`; `bytes` says why.
pub const MD_EVENT_FAILED: u32 = 101;

/// Flag of `MD_EVENT_POLL`: the host holds no older values, so read every point.
pub const MD_POLL_ALL: u32 = 1;

/// The job is over, with `status`.
pub const MD_STEP_DONE: u32 = 1;
/// Send `bytes`, and call again with the reply.
pub const MD_STEP_EXCHANGE: u32 = 2;

/// Sending the request twice does no harm, so the host may retry it. Set it on reads only.
pub const MD_EXCHANGE_REPEATABLE: u32 = 1;
/// Keep the line for this job's next exchange, for two seconds in all, delays included. Others
/// may get a turn in between if this exchange fails.
pub const MD_EXCHANGE_HOLD: u32 = 2;
/// No reply is expected.
pub const MD_EXCHANGE_ONE_WAY: u32 = 4;
/// `frame` tells this device's replies from those of other devices.
pub const MD_EXCHANGE_ADDRESSED: u32 = 8;
/// `frame` tells this request's reply from those to any other request.
pub const MD_EXCHANGE_NUMBERED: u32 = 16;

/// The bytes could be the start of the reply.
pub const MD_FRAME_INCOMPLETE: u32 = 0;
/// The first `len` bytes are the reply, and it is sound.
pub const MD_FRAME_COMPLETE: u32 = 1;
/// The first `len` bytes are noise, or a frame that is not the reply. When in doubt, skip one.
pub const MD_FRAME_SKIP: u32 = 2;
/// The first `len` bytes are the reply, but it is damaged.
pub const MD_FRAME_CORRUPT: u32 = 3;
/// The driver crashed. The host follows with `MD_EVENT_FAILED`, to learn why.
pub const MD_FRAME_CRASHED: u32 = 4;

/// Borrowed bytes, with no terminator. `ptr` may be null if `len` is 0.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct MdBytes {
    /// The first byte.
    pub ptr: *const u8,
    /// How many there are.
    pub len: usize,
}

/// Takes a document from the driver, in as many pieces as it likes. Lent for one call.
#[repr(C)]
pub struct MdSink {
    /// The first argument of `write`.
    pub context: *mut c_void,
    /// Appends a copy of `bytes`.
    pub write: unsafe extern "C" fn(context: *mut c_void, bytes: MdBytes),
}

/// One point's value. Fields that its `kind` does not use are ignored.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct MdValue {
    /// Index into the description's `points`, or into an action's `arguments`.
    pub point: u32,
    /// An `MD_VALUE_*`.
    pub kind: u16,
    /// Decimal places of `integer`.
    pub places: u16,
    /// A whole number, whose meaning depends on `kind`.
    pub integer: i64,
    /// A float.
    pub real: f64,
    /// UTF-8 text.
    pub text: MdBytes,
}

/// What happened. The host lends it, and all that it points to, for one call.
///
/// A job may arrive while a poll waits for an exchange: that poll is abandoned. Other jobs
/// always run to their end. Answer a job that you do not know with `MD_BAD_REQUEST`.
#[repr(C)]
#[derive(Debug)]
pub struct MdEvent {
    /// This struct's size in the host. Read no field beyond it.
    pub size: u32,
    /// An `MD_EVENT_*`.
    pub kind: u32,
    /// A monotonic clock, in microseconds.
    pub now_us: u64,
    /// `MD_POLL_*` flags. Ignore those that you do not know.
    pub flags: u32,
    /// For `MD_EVENT_FAILED`, the cause.
    pub status: u32,
    /// For `MD_EVENT_CALL`, an index into the description's `actions`.
    pub index: u32,
    /// How many `values` there are.
    pub value_count: u32,
    /// Points to read, values to write, or arguments.
    pub values: *const MdValue,
    /// A reply, or the words for a failure.
    pub bytes: MdBytes,
    /// Zero. It stands where 32-bit targets would pad.
    pub reserved: usize,
}

/// What the driver wants next. The host allocates and zeroes it, and zero is each field's
/// default. What it points to stays the driver's, and valid until the next call on that device.
#[repr(C)]
#[derive(Debug, Default)]
pub struct MdStep {
    /// This struct's size in the host. Write no field beyond it.
    pub size: u32,
    /// An `MD_STEP_*`.
    pub kind: u32,
    /// Exchange: the request. Done: why the job failed, or a note for the user, in UTF-8.
    pub bytes: MdBytes,
    /// Exchange: `MD_EXCHANGE_*` flags. A host ignores those that it does not know.
    pub flags: u32,
    /// Exchange: how long to wait before sending. More than ten seconds counts as ten.
    pub delay_us: u32,
    /// Exchange: the least time to allow for the reply to start. The same limit holds.
    pub timeout_us: u32,
    /// Exchange: a baud rate in place of the configured one: at least 50, and at least `bytes.len`.
    pub baud: u32,
    /// Exchange: a character format, such as `8E1` and a zero, in place of the configured one.
    pub format: [u8; 4],
    /// Done: `MD_OK`, or why the job failed.
    pub status: u32,
    /// Done: the time from this poll to the next, in place of the configured interval.
    pub next_poll_us: u64,
    /// Done, after a write: how many of its values were written or, on failure, tried. 0 means 1.
    pub taken: u32,
    /// Done: how many `values` there are.
    pub value_count: u32,
    /// Done: what was read. Ignored if the job failed.
    pub values: *const MdValue,
    /// Leave it zero. It stands where 32-bit targets would pad.
    pub reserved: usize,
}

/// What a run of received bytes starts with.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct MdFrame {
    /// An `MD_FRAME_*`.
    pub kind: u32,
    /// How many bytes that covers; at least one, unless the frame is incomplete.
    pub len: u32,
}

/// A driver. The table lives as long as its library, which is never unloaded.
///
/// No function may unwind, and none may block unless the manifest says `linkless`. All calls on
/// one device come from the thread that opened it. Other devices may be in use on other threads.
#[repr(C)]
pub struct MdDriver {
    /// The `MD_ABI_MAJOR` that the driver was built with.
    pub abi_major: u16,
    /// The `MD_ABI_MINOR` that the driver was built with.
    pub abi_minor: u16,
    /// `sizeof(MdDriver)` in the driver. The host reads no field beyond it.
    pub size: u32,
    /// Writes the driver's manifest, as JSON.
    pub manifest: Option<unsafe extern "C" fn(out: *const MdSink)>,
    /// Makes a device from `setup`, which is JSON and lent for this call, and writes its
    /// description to `out`. Or returns null, and writes a setup error. Must not touch the device.
    pub open: Option<unsafe extern "C" fn(setup: MdBytes, out: *const MdSink) -> *mut c_void>,
    /// Frees what `open` returned. It may come at any point of a job.
    pub close: Option<unsafe extern "C" fn(device: *mut c_void)>,
    /// Takes one event, and fills in `step`.
    pub step:
        Option<unsafe extern "C" fn(device: *mut c_void, event: *const MdEvent, step: *mut MdStep)>,
    /// During an exchange, says whether `received`, which is lent and never empty, starts with the
    /// reply. The same bytes may be offered again. May be null in a linkless driver.
    pub frame: Option<unsafe extern "C" fn(device: *mut c_void, received: MdBytes) -> MdFrame>,
    /// Returns the table of an optional ability, which lives as long as the library, or null.
    /// `name` ends with a zero and is lent. This field may be null.
    pub extension: Option<unsafe extern "C" fn(name: *const c_char) -> *const c_void>,
}

/// The one symbol of `libmultidrop_<name>.so`: `multidrop_<name>_entry`, with `-` written as `_`.
///
/// The host passes the major version that it wants. A driver that has several tables returns
/// that one; any other returns the one that it has, so that the host can name both versions.
pub type MdEntry = unsafe extern "C" fn(abi_major: u16) -> *const MdDriver;

/// What a listening driver made of some bytes. Allocation and ownership are as for `MdStep`.
#[repr(C)]
#[derive(Debug, Default)]
pub struct MdHeard {
    /// This struct's size in the host. Write no field beyond it.
    pub size: u32,
    /// `MD_OK`, or `MD_CRASHED` with the reason in `reply`.
    pub status: u32,
    /// How many bytes were a frame or noise. 0 waits for more.
    pub consumed: u32,
    /// How many `values` there are.
    pub value_count: u32,
    /// A whole reading, if the frame held one.
    pub values: *const MdValue,
    /// What to answer, if anything.
    pub reply: MdBytes,
}

/// Extension `listen.1`, for a device whose description says `listens`: it is its line's master,
/// and is never polled.
#[repr(C)]
pub struct MdListen {
    /// `sizeof(MdListen)` in the driver.
    pub size: u32,
    /// Looks at the start of `received`, which is lent and never empty, and fills in `heard`.
    pub hear:
        Option<unsafe extern "C" fn(device: *mut c_void, received: MdBytes, heard: *mut MdHeard)>,
}

/// Extension `identify.1`, for `multidrop scan`. The device is opened with the options of one of
/// the manifest's examples, at an address where anything may be.
#[repr(C)]
pub struct MdIdentify {
    /// `sizeof(MdIdentify)` in the driver.
    pub size: u32,
    /// Starts a job that only reads, and fills in its first `step`; the table's `step` carries it
    /// on. Its last step's `bytes` are a recognition in JSON, or nothing if the device is another's.
    /// Each of its exchanges must be `MD_EXCHANGE_REPEATABLE`.
    pub identify: Option<unsafe extern "C" fn(device: *mut c_void, now_us: u64, step: *mut MdStep)>,
}

/// Extension `explain.1`, for traces.
#[repr(C)]
pub struct MdExplain {
    /// `sizeof(MdExplain)` in the driver.
    pub size: u32,
    /// Writes a few words on what `reply` means or, if that is empty, on what `request` does. All
    /// three are lent, and may hold anything. It needs no device, and any thread may call it.
    pub explain: Option<
        unsafe extern "C" fn(
            protocol: MdBytes,
            request: MdBytes,
            reply: MdBytes,
            out: *const MdSink,
        ),
    >,
}

/// Extension `simulate.1`: the device's end of the wire. Threads are as for `MdDriver`.
#[repr(C)]
pub struct MdSimulate {
    /// `sizeof(MdSimulate)` in the driver.
    pub size: u32,
    /// Makes a simulator from a device's `setup`. Or returns null, and writes a setup error.
    pub open: Option<unsafe extern "C" fn(setup: MdBytes, out: *const MdSink) -> *mut c_void>,
    /// Frees what `open` returned.
    pub close: Option<unsafe extern "C" fn(simulator: *mut c_void)>,
    /// Writes the reply to `out` if `request`, which is lent, is one whole request for this device.
    /// `port` is 0, or 1 and up for the setup's `spare_ports`.
    pub respond: Option<
        unsafe extern "C" fn(
            simulator: *mut c_void,
            port: u32,
            now_us: u64,
            request: MdBytes,
            out: *const MdSink,
        ),
    >,
    /// Called about ten times a second for a device that `listens`, to write what it sends unasked.
    /// May be null.
    pub push: Option<
        unsafe extern "C" fn(simulator: *mut c_void, port: u32, now_us: u64, out: *const MdSink),
    >,
}

/// cbindgen:ignore
pub(crate) const EXPLAIN: &std::ffi::CStr = c"explain.1";
/// cbindgen:ignore
pub(crate) const IDENTIFY: &std::ffi::CStr = c"identify.1";
/// cbindgen:ignore
pub(crate) const LISTEN: &std::ffi::CStr = c"listen.1";
/// cbindgen:ignore
pub(crate) const SIMULATE: &std::ffi::CStr = c"simulate.1";

impl Default for MdBytes {
    fn default() -> Self {
        Self::lend(&[])
    }
}

impl MdBytes {
    /// Points at `bytes`, which must outlive every use of the result.
    pub fn lend(bytes: &[u8]) -> Self {
        Self { ptr: bytes.as_ptr(), len: bytes.len() }
    }

    /// The bytes.
    ///
    /// # Safety
    /// `ptr` is null, or `len` bytes there stay readable and unchanged for `'a`.
    pub unsafe fn as_slice<'a>(self) -> &'a [u8] {
        // SAFETY: the caller's promise.
        unsafe { slice(self.ptr, self.len) }
    }
}

/// As [`std::slice::from_raw_parts`], but C's null stands for an empty slice.
pub(crate) unsafe fn slice<'a, T>(first: *const T, len: usize) -> &'a [T] {
    if first.is_null() || len == 0 {
        return &[];
    }
    // SAFETY: the caller vouches for `len` items at `first`.
    unsafe { std::slice::from_raw_parts(first, len) }
}

impl MdValue {
    /// Points at `value`, which must outlive every use of the result.
    #[inline]
    pub(crate) fn lend(point: usize, value: &crate::Value) -> Self {
        use crate::Value;
        let point = u32::try_from(point).unwrap_or(u32::MAX);
        let whole = |kind, integer| Self { point, kind, integer, ..Self::default() };
        let real = |kind, real| Self { real, ..whole(kind, 0) };
        match value {
            Value::Fault(fault) => whole(MD_VALUE_FAULT, *fault as i64),
            Value::Bool(on) => whole(MD_VALUE_BOOL, i64::from(*on)),
            Value::Decimal(number) => {
                let places = number.places().into();
                match (i64::try_from(number.digits()), u64::try_from(number.digits())) {
                    (Ok(digits), _) => Self { places, ..whole(MD_VALUE_DECIMAL, digits) },
                    (_, Ok(digits)) => {
                        Self { places, ..whole(MD_VALUE_UNSIGNED, digits.cast_signed()) }
                    }
                    _ => real(MD_VALUE_F64, number.to_f64()),
                }
            }
            Value::F32(number) => real(MD_VALUE_F32, f64::from(*number)),
            Value::F64(number) => real(MD_VALUE_F64, *number),
            Value::Choice(index) => whole(MD_VALUE_CHOICE, i64::from(*index)),
            Value::Text(text) => {
                Self { text: MdBytes::lend(text.as_bytes()), ..whole(MD_VALUE_TEXT, 0) }
            }
        }
    }

    /// Copies the value, or says what is wrong with it.
    ///
    /// # Safety
    /// `text` is readable, if `kind` uses it.
    #[inline]
    pub(crate) unsafe fn read(&self) -> Result<crate::Value, &'static str> {
        use crate::{Decimal, Fault, Value};
        let decimal = |digits| match self.places {
            0..=MD_MAX_PLACES => Ok(Value::Decimal(Decimal::new(digits, self.places as u8))),
            _ => Err("more than MD_MAX_PLACES decimal places"),
        };
        Ok(match self.kind {
            MD_VALUE_FAULT => Value::Fault(Fault::from_code(self.integer)),
            MD_VALUE_BOOL => Value::Bool(self.integer != 0),
            MD_VALUE_DECIMAL => decimal(self.integer.into())?,
            MD_VALUE_UNSIGNED => decimal(self.integer.cast_unsigned().into())?,
            MD_VALUE_F32 => Value::from(self.real as f32),
            MD_VALUE_F64 => Value::from(self.real),
            MD_VALUE_CHOICE => {
                Value::Choice(self.integer.try_into().map_err(|_| "a choice that is no index")?)
            }
            MD_VALUE_TEXT if self.text.len > MD_MAX_BYTES => {
                return Err("a text longer than MD_MAX_BYTES");
            }
            MD_VALUE_TEXT => {
                // SAFETY: the caller's promise.
                Value::Text(String::from_utf8_lossy(unsafe { self.text.as_slice() }).into())
            }
            _ => return Err("a kind that is no MD_VALUE_*"),
        })
    }
}
