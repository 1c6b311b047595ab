//! The safe SDK: traits for a driver's author, and the glue from them to the ABI.

mod device;
mod driver;
#[allow(unsafe_code)]
pub mod export;
mod link;
mod values;

pub use driver::{Driver, Heard, NoOptions, Report, Simulator, Writes};
pub use link::Link;
