//! `multidrop run`: the bridge.

use std::{path::PathBuf, rc::Rc};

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
    let printer = Rc::new(Printer::start(&args.trace)?);
    // Ours outlasts the gateway, as dropping it ends the printing.
    let follower = printer.clone();
    gateway::run(installation, Some(args.config), move |hub| follower.follow(hub))
        .map_err(Failure::work)
}
