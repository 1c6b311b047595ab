//! One driver, linked in or loaded from a file.

use std::{
    fmt, io,
    path::{Path, PathBuf},
    sync::Arc,
};

use multidrop_plugin_api::{
    Description, Manifest, Setup, SetupError,
    abi::MdDriver,
    host::{self, Simulated, Table},
};

use super::{check, examples, fingerprint::Fingerprint, plugin::Plugin};
use crate::worker::{Threads, Worker};

/// The `entry` function that the SDK's `export_driver!` makes.
pub type Entry = extern "C" fn(u16) -> *const MdDriver;

pub struct Driver {
    manifest: Manifest,
    origin: Origin,
    pub(super) code: Code,
    pub(super) threads: Threads,
}

pub(super) enum Code {
    Linked(Arc<Table>),
    Plugin(Plugin),
}

/// Where a driver came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    BuiltIn,
    Library(PathBuf),
}

/// Why a driver cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error("a driver's library must be named libmultidrop_<name>.so")]
    FileName,
    #[error("it is not a shared library that this machine can load: {0}")]
    Library(String),
    #[error("it is cut short; copy it again")]
    Truncated,
    #[error("it has no function `{0}`, so it is no plugin, or its file was renamed")]
    NoEntry(String),
    #[error(transparent)]
    Table(#[from] host::LoadError),
    #[error("its manifest is faulty: {0}")]
    Manifest(String),
    #[error("it cannot be read: {0}")]
    Unreadable(io::Error),
    #[error("anyone may write to {0:?}; run `chmod o-w` on that")]
    Writable(PathBuf),
    /// What its worker reported, or how that ended.
    #[error("{0}")]
    Worker(String),
    #[error("its file has changed since the config was read; reload the config")]
    Changed,
    #[error(
        "its file was replaced, and the old code cannot be unloaded from the bridge; restart the bridge, or remove `isolate = false`"
    )]
    Replaced,
}

impl Driver {
    /// A Rust driver that is linked in.
    pub fn linked(entry: Entry) -> Result<Self, LoadError> {
        let table = Table::linked(entry)?;
        Self::new(table.manifest().clone(), Origin::BuiltIn, Code::Linked(Arc::new(table)))
    }

    /// Reads a `libmultidrop_<name>.so` in a worker. While that is kept, `describe` uses it too.
    pub(super) fn inspect(path: &Path) -> Result<(Self, Arc<Worker>), LoadError> {
        let (plugin, manifest, worker) = Plugin::inspect(path)?;
        Ok((Self::new(manifest, Origin::Library(path.to_owned()), Code::Plugin(plugin))?, worker))
    }

    fn new(manifest: Manifest, origin: Origin, code: Code) -> Result<Self, LoadError> {
        check::manifest(&manifest).map_err(LoadError::Manifest)?;
        Ok(Self { manifest, origin, code, threads: Threads::default() })
    }

    /// Whether both are the same built-in driver, or the same file with the same content.
    pub fn same_code(&self, other: &Self) -> bool {
        (self.name(), &self.origin, self.fingerprint())
            == (other.name(), &other.origin, other.fingerprint())
    }

    fn fingerprint(&self) -> Option<Fingerprint> {
        match &self.code {
            Code::Linked(_) => None,
            Code::Plugin(plugin) => Some(plugin.fingerprint),
        }
    }

    pub fn name(&self) -> &str {
        &self.manifest().name
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    pub fn origin(&self) -> &Origin {
        &self.origin
    }

    /// Fails if a device with `isolate = false` would run older code than this. Loads nothing.
    pub fn check_loadable(&self) -> Result<(), String> {
        match &self.code {
            Code::Linked(_) => Ok(()),
            Code::Plugin(plugin) => plugin.check_loadable().map_err(|why| self.not_loaded(&why)),
        }
    }

    /// Its functions in this process. A library is loaded for that, and never unloaded.
    pub(super) fn table(&self) -> Result<Arc<Table>, String> {
        match &self.code {
            Code::Linked(table) => Ok(table.clone()),
            Code::Plugin(plugin) => plugin.table().map_err(|why| self.not_loaded(&why)),
        }
    }

    fn not_loaded(&self, why: &LoadError) -> String {
        format!("the driver {} cannot be loaded: {why}", self.name())
    }

    /// Has the driver check a device's setup and describe it. No device is touched.
    pub fn describe(&self, setup: &Setup) -> Result<Description, SetupError> {
        let description = match &self.code {
            Code::Linked(table) => table.open(setup)?.1,
            Code::Plugin(plugin) => plugin.describe(setup)?,
        };
        check::description(&description).map_err(|fault| {
            SetupError::new(format!(
                "the driver {} describes this device wrongly: {fault}",
                self.name()
            ))
        })?;
        Ok(description)
    }

    pub fn can_simulate(&self) -> bool {
        match &self.code {
            Code::Linked(table) => table.can_simulate(),
            Code::Plugin(plugin) => plugin.can_simulate,
        }
    }

    /// A simulator runs in this process.
    pub fn simulate(&self, setup: &Setup) -> Result<Simulated, SetupError> {
        self.table().map_err(SetupError::new)?.simulate(setup)
    }

    /// The manifest's typical devices, the fullest first, or else one with no options.
    pub fn examples(&self) -> Vec<Setup> {
        let manifest = self.manifest();
        let plain = [Default::default()];
        let listed = if manifest.examples.is_empty() { &plain[..] } else { &manifest.examples };
        listed.iter().map(|example| examples::of(manifest, example)).collect()
    }
}

impl fmt::Debug for Driver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} ({})", self.name(), self.manifest().version, self.origin)
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::BuiltIn => f.write_str("built in"),
            Self::Library(path) => path.display().fmt(f),
        }
    }
}
