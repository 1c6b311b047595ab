//! `multidrop simulate`: a config's devices, without the hardware.

use std::path::PathBuf;

use super::{Failure, output, signals};
use crate::{config::Installation, simulate::Simulation};

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let installation = super::load(&args.config)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    runtime.map_err(Failure::work)?.block_on(async {
        // Caught before any link exists, so that no signal leaves one behind.
        let stopped = signals::stopped().map_err(Failure::work)?;
        let simulation = Simulation::start(&installation).map_err(Failure::work)?;
        output::print(&ready(&installation, simulation.devices()))?;
        stopped.await;
        Ok(())
    })
}

fn ready(installation: &Installation, devices: usize) -> String {
    let links = installation.links.iter().map(|link| [link.id.clone(), link.endpoint.to_string()]);
    let plural = if devices == 1 { "" } else { "s" };
    format!("Simulating {devices} device{plural} until Ctrl-C, on:\n{}", output::table(links))
}
