//! Negotiates the ABI version, and reads a driver's tables.

use std::{
    ffi::{CStr, c_char, c_void},
    fmt,
    mem::offset_of,
};

use serde::de::DeserializeOwned;

use super::{Instance, Simulated};
use crate::{Description, Manifest, Setup, SetupError, abi::*};

pub(super) type OpenFn = unsafe extern "C" fn(MdBytes, *const MdSink) -> *mut c_void;
pub(super) type CloseFn = unsafe extern "C" fn(*mut c_void);

/// Why a library's table cannot be used.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LoadError {
    /// The entry function returned null.
    NoTable,
    /// The driver was built for this other major version.
    Major(u16),
    /// The table is too short for this function, or has null there.
    Missing(&'static str),
    /// The manifest is malformed.
    Manifest(String),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoTable => write!(
                f,
                "its entry function has no table for ABI {MD_ABI_MAJOR}; rebuild it against this host's header"
            ),
            Self::Major(major) => write!(
                f,
                "it is built for ABI {major}, and this host speaks ABI {MD_ABI_MAJOR}; rebuild it against this host's header"
            ),
            Self::Missing(function) => write!(
                f,
                "its table has no `{function}`; fill that in, and set `size` to sizeof(MdDriver)"
            ),
            Self::Manifest(why) => write!(f, "its manifest is malformed: {why}"),
        }
    }
}

impl std::error::Error for LoadError {}

/// A driver's functions and manifest, checked and ready to use.
#[derive(Clone, Debug)]
pub struct Table {
    manifest: Manifest,
    open: OpenFn,
    pub(super) calls: DeviceCalls,
    extension: Option<unsafe extern "C" fn(*const c_char) -> *const c_void>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct DeviceCalls {
    pub close: CloseFn,
    pub step: unsafe extern "C" fn(*mut c_void, *const MdEvent, *mut MdStep),
    pub frame: Option<unsafe extern "C" fn(*mut c_void, MdBytes) -> MdFrame>,
    pub identify: Option<unsafe extern "C" fn(*mut c_void, u64, *mut MdStep)>,
    pub explain: Option<unsafe extern "C" fn(MdBytes, MdBytes, MdBytes, *const MdSink)>,
    pub hear: Option<unsafe extern "C" fn(*mut c_void, MdBytes, *mut MdHeard)>,
}

impl Table {
    /// Loads a Rust driver that is linked in, given the `entry` that
    /// [`export_driver!`](crate::export_driver) made and no other function.
    pub fn linked(entry: extern "C" fn(u16) -> *const MdDriver) -> Result<Self, LoadError> {
        // SAFETY: the SDK's tables keep the ABI's promises, and linked code stays loaded.
        unsafe { Self::load(entry) }
    }

    /// Asks a driver for its table, and checks it.
    ///
    /// # Safety
    /// `entry` and what it returns keep the promises in [`crate::abi`], and their library is
    /// never unloaded.
    pub unsafe fn load(entry: MdEntry) -> Result<Self, LoadError> {
        // SAFETY: the caller's promise.
        let theirs = unsafe { entry(MD_ABI_MAJOR) };
        if theirs.is_null() {
            return Err(LoadError::NoTable);
        }
        // SAFETY: every major's table starts with its version, and nothing else is read before it.
        let major = unsafe { theirs.cast::<u16>().read() };
        if major != MD_ABI_MAJOR {
            return Err(LoadError::Major(major));
        }
        // SAFETY: a table of this major, whose `size` is at that offset.
        let raw = unsafe { copy_table(theirs, offset_of!(MdDriver, size)) };
        let write_manifest = raw.manifest.ok_or(LoadError::Missing("manifest"))?;
        let open = raw.open.ok_or(LoadError::Missing("open"))?;
        let close = raw.close.ok_or(LoadError::Missing("close"))?;
        let step = raw.step.ok_or(LoadError::Missing("step"))?;
        // SAFETY: the sink outlives the call.
        let ((), json) = collect(MD_MAX_JSON, |sink| unsafe { write_manifest(sink) });
        let manifest: Manifest = parse(json).map_err(LoadError::Manifest)?;
        if raw.frame.is_none() && !manifest.linkless {
            return Err(LoadError::Missing("frame"));
        }
        let calls = DeviceCalls {
            close,
            step,
            frame: raw.frame,
            hear: None,
            identify: None,
            explain: None,
        };
        let mut table = Self { manifest, open, calls, extension: raw.extension };
        // SAFETY: that name stands for that type.
        table.calls.hear =
            unsafe { table.extension::<MdListen>(LISTEN) }.and_then(|listen| listen.hear);
        // SAFETY: as above.
        table.calls.identify =
            unsafe { table.extension::<MdIdentify>(IDENTIFY) }.and_then(|it| it.identify);
        // SAFETY: as above.
        table.calls.explain =
            unsafe { table.extension::<MdExplain>(EXPLAIN) }.and_then(|it| it.explain);
        Ok(table)
    }

    /// What the driver says of itself.
    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// The driver brings a simulator.
    pub fn can_simulate(&self) -> bool {
        self.simulator_table().is_some()
    }

    /// Makes a device.
    pub fn open(&self, setup: &Setup) -> Result<(Instance, Description), SetupError> {
        let (device, json) = open(self.open, setup)?;
        let instance = Instance::new(device, self.calls);
        let description: Description = parse(json).map_err(|why| {
            SetupError::new(format!("the driver's description is malformed: {why}"))
        })?;
        if description.listens && self.calls.hear.is_none() {
            return Err(SetupError::new(
                "the driver says that the device listens, but has no `listen.1` extension",
            ));
        }
        Ok((instance, description))
    }

    /// Makes a simulated device.
    pub fn simulate(&self, setup: &Setup) -> Result<Simulated, SetupError> {
        match self.simulator_table() {
            Some(MdSimulate {
                open: Some(make),
                close: Some(close),
                respond: Some(respond),
                push,
                ..
            }) => Ok(Simulated { simulator: open(make, setup)?.0, close, respond, push }),
            _ => {
                Err(SetupError::new(format!("the driver {} has no simulator", self.manifest.name)))
            }
        }
    }

    fn simulator_table(&self) -> Option<MdSimulate> {
        // SAFETY: that name stands for that type.
        unsafe { self.extension(SIMULATE) }
    }

    /// # Safety
    /// `T` is the table that `name` stands for.
    unsafe fn extension<T>(&self, name: &CStr) -> Option<T> {
        // SAFETY: the name is terminated, and an extension's table starts with its size.
        unsafe {
            let theirs = self.extension?(name.as_ptr());
            (!theirs.is_null()).then(|| copy_table(theirs.cast(), 0))
        }
    }
}

/// Copies as much of a table as both sides know. Functions beyond its end are left null.
///
/// # Safety
/// `theirs` has its size as a `u32` at `size_at`, and all zeroes are a valid `T`.
unsafe fn copy_table<T>(theirs: *const T, size_at: usize) -> T {
    // SAFETY: no more is read than the table says that it has, in whole pointers.
    unsafe {
        let size = theirs.byte_add(size_at).cast::<u32>().read() as usize;
        let shared = size.min(size_of::<T>()) / size_of::<usize>() * size_of::<usize>();
        let mut ours = std::mem::zeroed::<T>();
        std::ptr::copy_nonoverlapping(theirs.cast::<u8>(), (&raw mut ours).cast(), shared);
        ours
    }
}

fn open(make: OpenFn, setup: &Setup) -> Result<(*mut c_void, Option<Vec<u8>>), SetupError> {
    let setup = serde_json::to_vec(setup).expect("a setup is plain data");
    // SAFETY: the setup and the sink outlive the call.
    let (opened, json) = collect(MD_MAX_JSON, |sink| unsafe { make(MdBytes::lend(&setup), sink) });
    if opened.is_null() {
        return Err(parse(json).unwrap_or_else(|why| {
            SetupError::new(format!(
                "the driver refused the device, with a malformed reason: {why}"
            ))
        }));
    }
    Ok((opened, json))
}

fn parse<T: DeserializeOwned>(json: Option<Vec<u8>>) -> Result<T, String> {
    let json = json.ok_or("it is longer than MD_MAX_JSON")?;
    serde_path_to_error::deserialize(&mut serde_json::Deserializer::from_slice(&json))
        .map_err(|error| error.to_string())
}

/// Lends `call` a sink, and returns what was written to it, unless that passed `limit`.
pub(super) fn collect<T>(
    limit: usize,
    call: impl FnOnce(*const MdSink) -> T,
) -> (T, Option<Vec<u8>>) {
    struct Collected {
        room: usize,
        bytes: Option<Vec<u8>>,
    }
    unsafe extern "C" fn write(context: *mut c_void, piece: MdBytes) {
        // SAFETY: the context is the `Collected` below, which nothing else uses during the call.
        let collected = unsafe { &mut *context.cast::<Collected>() };
        match (&mut collected.bytes, collected.room.checked_sub(piece.len)) {
            (Some(bytes), Some(room)) => {
                // SAFETY: the driver lends the piece.
                bytes.extend_from_slice(unsafe { piece.as_slice() });
                collected.room = room;
            }
            _ => collected.bytes = None,
        }
    }
    let mut collected = Collected { room: limit, bytes: Some(Vec::new()) };
    let result = call(&MdSink { context: (&raw mut collected).cast(), write });
    (result, collected.bytes)
}
