//! Runs gateways as a user would, against Mosquitto and simulated devices, and counts what a
//! subscriber receives. `tests/benchmark` builds and starts it; docs/performance.md has the method.

mod broker;
mod configs;
mod gateway;
mod line;
mod modbus;
mod order;
mod process;
mod rows;
mod servers;

use std::{path::PathBuf, process::ExitCode, time::Duration};

use clap::Parser;

use crate::gateway::Gateway;

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

const ORDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../bridge/build/order.txt");

#[derive(Parser)]
pub struct Args {
    /// The rows to run [default: all]
    #[arg(value_parser = clap::builder::PossibleValuesParser::new(rows::ALL.iter().map(|(name, _)| name)))]
    rows: Vec<String>,
    /// The multidrop binary. The `modbus` driver's library must lie beside it.
    #[arg(long, value_name = "PATH")]
    multidrop: PathBuf,
    /// The binary of BlackZork/mqmgateway 4, to compare with
    #[arg(long, value_name = "PATH")]
    mqmgateway: Option<PathBuf>,
    /// A Python that has thingsboard-gateway installed, to compare with
    #[arg(long, value_name = "PATH")]
    thingsboard: Option<PathBuf>,
    /// How long each measurement lasts. That of dead devices lasts five minutes.
    #[arg(long, default_value_t = 10.0)]
    seconds: f64,
    /// Measure nothing, but list the functions that a running bridge uses, here. Needs valgrind.
    #[arg(long, value_name = "PATH", num_args = 0..=1, default_missing_value = ORDER)]
    write_order: Option<PathBuf>,
    /// Only check that every row still runs: small and short, with figures that mean nothing
    #[arg(long)]
    smoke: bool,
}

impl Args {
    fn ours(&self) -> Gateway {
        Gateway::Multidrop(self.multidrop.clone())
    }

    fn everyone(&self) -> Vec<Gateway> {
        let peers = self
            .mqmgateway
            .clone()
            .map(Gateway::Mqmgateway)
            .into_iter()
            .chain(self.thingsboard.clone().map(Gateway::Thingsboard));
        std::iter::once(self.ours()).chain(peers).collect()
    }

    fn period(&self) -> Duration {
        Duration::from_secs_f64(self.sized(self.seconds, 1.5))
    }

    fn sized<T>(&self, full: T, smoke: T) -> T {
        if self.smoke { smoke } else { full }
    }
}

fn main() -> ExitCode {
    let args = Args::parse();
    process::allow_many_files();
    let mut outcome = ExitCode::SUCCESS;
    if let Some(path) = &args.write_order {
        let written = order::write(&args, path).inspect_err(|error| eprintln!("error: {error}"));
        return written.map_or(ExitCode::FAILURE, |()| outcome);
    }
    for (name, row) in rows::ALL
        .iter()
        .filter(|(name, _)| args.rows.is_empty() || args.rows.iter().any(|it| it == name))
    {
        println!("\n== {name}");
        let stolen = process::stolen_time();
        if let Err(error) = row(&args) {
            eprintln!("error in {name}: {error}");
            outcome = ExitCode::FAILURE;
        }
        println!("({:?} stolen by the hypervisor)", process::stolen_time() - stolen);
    }
    outcome
}
