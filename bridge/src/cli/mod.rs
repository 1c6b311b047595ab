//! The command line. Each command is a file with its `Args` and its `run`.

mod check;
mod completions;
mod demo;
mod drivers;
mod failure;
mod file_handles;
mod logging;
mod man;
mod output;
mod plugin;
mod read;
mod run;
mod scan;
mod schema;
mod signals;
mod simulate;
mod trace;
mod visit;
mod worker;
mod write;

use std::{path::Path, process::ExitCode};

use clap::{Parser, Subcommand};
use failure::Failure;

use crate::config::{self, Installation};

/// An edge bridge from RS-485 and TCP field devices to MQTT
#[derive(Parser)]
#[command(name = "multidrop", version)]
#[command(after_help = "Logs go to standard error. For more of them, set MULTIDROP_LOG=debug.")]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// How the log is written
    #[arg(long, global = true, value_enum, default_value_t, display_order = 100)]
    #[arg(value_name = "FORMAT", env = "MULTIDROP_LOG_FORMAT")]
    log_format: logging::Format,
}

#[derive(Subcommand)]
enum Command {
    /// Try it out: simulated devices, the embedded broker and the real bridge
    Demo(demo::Args),
    /// Run the bridge, until SIGTERM or Ctrl-C. SIGHUP reloads
    Run(run::Args),
    /// Validate a config without opening a port, and show its points and each line's load
    Check(check::Args),
    /// Read devices once, or watch them, with no broker
    Read(read::Args),
    /// Write to a device or call one of its actions, with no broker
    Write(write::Args),
    /// Find the devices on a line, by reading only, and print their config
    Scan(scan::Args),
    /// List the drivers, with their protocols and options
    Drivers(drivers::Args),
    /// Write JSON Schemas and an AsyncAPI document, for all drivers or for one config
    Schema(schema::Args),
    /// Play the devices of a config at the far end of its links, in place of the hardware
    Simulate(simulate::Args),
    #[command(hide = true)]
    Worker(worker::Args),
    /// Start a driver of your own, or test one
    Plugin(plugin::Args),
    /// Print a script that completes commands and options in a shell
    Completions(completions::Args),
    /// Print the man page, or write one for every command
    Man(man::Args),
}

pub fn main() -> ExitCode {
    let Cli { command, log_format } = Cli::parse();
    logging::init(log_format);
    file_handles::raise_limit();
    let outcome = match command {
        Command::Run(args) => run::run(args),
        Command::Demo(args) => demo::run(args),
        Command::Check(args) => check::run(args),
        Command::Read(args) => read::run(args),
        Command::Write(args) => write::run(args),
        Command::Scan(args) => scan::run(args),
        Command::Drivers(args) => drivers::run(args),
        Command::Schema(args) => schema::run(args),
        Command::Simulate(args) => simulate::run(args),
        Command::Worker(args) => worker::run(args),
        Command::Plugin(args) => plugin::run(args),
        Command::Completions(args) => completions::run(args),
        Command::Man(args) => man::run(args),
    };
    outcome.map_or_else(|failure| failure.report(log_format), |()| ExitCode::SUCCESS)
}

/// Loads a config, and logs its warnings.
fn load(path: &Path) -> Result<Installation, Failure> {
    let installation = config::load(path)?;
    for warning in &installation.warnings {
        tracing::warn!("{warning}");
    }
    Ok(installation)
}
