//! The real scheduler and drivers against their simulators, on a fake clock and a fake wire.

#![cfg(test)]

mod by_exception;
mod commands;
mod failsafe;
mod faults;
mod holds;
mod mixed_line;
mod panics;
mod polling;
mod port;
mod redundancy;
mod reload;
mod rig;
mod scan;
mod settings;
mod stray_commands;
