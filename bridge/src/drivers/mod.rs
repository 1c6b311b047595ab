//! The drivers that this host has: finding them, loading them, and checking what they say.

mod builtin;
pub(crate) mod check;
mod driver;
pub(crate) mod examples;
mod fingerprint;
#[allow(unsafe_code)]
pub(crate) mod library;
mod permissions;
mod plugin;
mod registry;
mod session;

pub use check::{LONGEST_NAME, is_name};
pub use driver::{Driver, LoadError, Origin};
pub use registry::{Refusal, Registry};
pub use session::{Session, check_values, most_exchanges};
