//! The work of the fuzz targets. libFuzzer stops at any panic, even one that the ABI would catch.

pub mod commands;
pub mod profile;
mod protocol;
#[cfg(test)]
mod seeds;
mod tamper;
pub mod wire;
pub mod worker;

pub use protocol::Protocol;
