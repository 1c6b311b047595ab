//! `multidrop run`: the bridge.

use std::path::PathBuf;

use super::{
    Failure,
    trace::{self, Printer},
};
use crate::gateway;

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    #[command(flatten)]
    trace: trace::Args,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let installation = super::load(&args.config)?;
    let printer = Printer::start(&args.trace)?;
    gateway::run(installation, Some(args.config), |hub| printer.follow(hub)).map_err(Failure::work)
}
