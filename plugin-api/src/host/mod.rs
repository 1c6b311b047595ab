//! The host's side of the ABI: safe wrappers that check all that a driver hands back.
//!
//! A driver that breaks the ABI's rules gets [`ErrorKind::Crashed`](crate::ErrorKind::Crashed),
//! with the rule in the message. A wild pointer cannot be checked: that takes another process.
//!
//! This is no part of the SDK, except for what [`testing`](crate::testing) exports.

mod instance;
mod messages;
mod simulated;
mod table;

pub use instance::{Instance, blocks_the_line};
pub use messages::{Found, Job, Outcome, Overheard, Scan, Step};
pub use simulated::Simulated;
pub use table::{LoadError, Table};
