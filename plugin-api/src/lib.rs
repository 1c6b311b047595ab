//! The boundary between the multidrop bridge and its device drivers.
//!
//! A driver owns the bytes and the cadence, and the host owns the wire: a driver does no I/O on a
//! link, but is told what happened and answers with what it wants.
//!
//! - To write a driver in Rust, implement [`Driver`] and [`Simulator`], and call
//!   [`export_driver!`]. [`testing`] runs it without a bridge.
//! - [`abi`] is the C ABI beneath, from which `include/multidrop.h` is generated.
//!
//! What this reference shows keeps working in later versions. Hidden items serve the bridge, and
//! may change in any release. So may the serde forms of all types but the ABI's JSON documents.
//!
#![doc = include_str!("../README.md")]
#![deny(missing_docs)]

#[allow(unsafe_code)]
pub mod abi;
mod description;
mod error;
mod exchange;
#[allow(unsafe_code)]
#[doc(hidden)]
pub mod host;
mod layout;
mod manifest;
mod recognition;
mod sdk;
mod setup;
pub mod testing;
mod value;

pub use description::{Action, Description, Identity, Point, PointType, Traffic};
pub use error::{Error, ErrorKind, Result};
pub use exchange::{Exchange, Format, Framed, Parity, ReplyTag};
pub use manifest::{Example, Manifest, Protocol};
pub use recognition::{Confidence, Recognition};
#[doc(hidden)]
pub use sdk::export;
pub use sdk::{Driver, Heard, Link, NoOptions, Report, Simulator, Writes};
pub use setup::{File, LinkKind, Port, Setup, SetupError};
pub use value::{Decimal, Fault, Value};

/// The C header of the ABI, for tools that write it out.
#[doc(hidden)]
pub const C_HEADER: &str = include_str!("../include/multidrop.h");
