//! Tests against outside software that is heavy to install. `tests/run --full` installs and runs them.

#![allow(clippy::unwrap_used, reason = "all of this is test code")]

mod asyncapi;
mod browser;
mod cluster;
mod home_assistant;
mod link_order;
mod node_red;
mod packages;
mod prometheus;
