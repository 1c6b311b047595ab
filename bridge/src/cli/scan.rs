//! `multidrop scan`: from an unknown line to a config.

use std::{
    io::{self, Write},
    ops::RangeInclusive,
    path::{self, Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use indicatif::{ProgressBar, ProgressStyle};
use multidrop_plugin_api::Format;
use serde_json::{Value, json};
use tokio::task::LocalSet;

use super::{Failure, drivers::PluginDirs, output, signals};
use crate::{
    config::{self, Endpoint, Link, SerialSettings},
    drivers::Registry,
    link,
    scan::{self, Finding, Plan, Progress, Report, Scope, ports},
    units::HumanDuration,
};

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("link").args(["serial", "tcp"]))]
pub struct Args {
    /// The serial port to scan. Without this or --tcp, the ports are listed
    #[arg(long, value_name = "PATH")]
    serial: Option<PathBuf>,
    /// The device or serial server to scan
    #[arg(long, value_name = "HOST:PORT")]
    tcp: Option<String>,
    /// Baud rates to try [default: 1200 to 115200]
    #[arg(long, value_name = "N,…", value_delimiter = ',', requires = "link")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    baud: Vec<u32>,
    /// Formats to try [default: 8N1,8E1,8O1,8N2]
    #[arg(long, value_name = "8N1,…", value_delimiter = ',', requires = "link")]
    format: Vec<Format>,
    /// Addresses to try, such as 1-16,247 [default: all]
    #[arg(long, value_name = "A-B,…", value_delimiter = ',', requires = "link")]
    #[arg(value_parser = address_range)]
    addresses: Vec<RangeInclusive<u32>>,
    /// Protocols to try [default: those of all drivers]
    #[arg(long, value_name = "NAME,…", value_delimiter = ',', requires = "link")]
    protocol: Vec<String>,
    /// How long to wait at each address, such as 300ms [default: suits the baud rate]
    #[arg(long, value_name = "TIME", requires = "link", value_parser = timeout)]
    timeout: Option<Duration>,
    #[command(flatten)]
    plugins: PluginDirs,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn address_range(text: &str) -> Result<RangeInclusive<u32>, &'static str> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first), Ok(last)) if first <= last => Ok(first..=last),
        _ => Err("expected an address or a rising range, such as 7 or 1-16"),
    }
}

fn timeout(text: &str) -> Result<Duration, String> {
    let HumanDuration(time) = text.parse()?;
    let allowed = Duration::from_millis(1)..=Duration::from_secs(10);
    allowed.contains(&time).then_some(time).ok_or_else(|| "expected 1ms to 10s".into())
}

pub fn run(args: Args) -> Result<(), Failure> {
    // The config may be saved in any folder, so its paths are absolute.
    let absolute = |path: &PathBuf| path::absolute(path).map_err(Failure::work);
    let endpoint = match (&args.serial, &args.tcp) {
        (Some(path), _) => Endpoint::Serial(absolute(path)?),
        (None, Some(address)) => Endpoint::Tcp(address.clone()),
        (None, None) => return list_ports(args.json),
    };
    let drivers = args.plugins.registry()?;
    let folders = args.plugins.plugin_dir.iter().map(absolute).collect::<Result<Vec<_>, _>>()?;
    let link = link(&endpoint, &args, &drivers)?;
    let scope = Scope {
        bauds: args.baud,
        formats: args.format,
        protocols: args.protocol,
        addresses: args.addresses,
        timeout: args.timeout,
    };
    let plan = Plan::new(link, &drivers, &scope).map_err(Failure::Arguments)?;

    let mut report = Report::default();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    let outcome =
        LocalSet::new().block_on(&runtime.map_err(Failure::work)?, sweep(&plan, &mut report));
    let count = report.findings().len();
    if outcome.is_err() && count == 0 {
        return outcome;
    }
    let config = scan::config_text(&plan, &report, &drivers, &folders);
    match args.json {
        true => output::print_json(&as_json(&report, &config))?,
        false => output::print(&config)?,
    }
    tell(&match count {
        0 => "Found no device. Check the power, try A and B swapped, or raise --timeout.".into(),
        1 => "Found 1 device.".into(),
        _ => format!("Found {count} devices."),
    });
    outcome
}

/// The link, checked as a config's would be.
fn link(endpoint: &Endpoint, args: &Args, drivers: &Registry) -> Result<Arc<Link>, Failure> {
    if args.tcp.is_some() && (args.baud.len() > 1 || args.format.len() > args.baud.len()) {
        return Err(Failure::Arguments(
            "a serial server's rate and format cannot be changed from here; give at most the one --baud, and with it the one --format, that it is set to".into(),
        ));
    }
    let format = args.format.first().copied().unwrap_or_default();
    let serial = args.baud.first().map(|&baud| SerialSettings { baud, format });
    let text = format!("id = 'scan'{}", scan::link_table(endpoint, serial));
    let installation = config::from_text(&text, Path::new("scan.toml"), drivers)
        .map_err(|error| Failure::Arguments(error.message.replace("links.bus.", "--")))?;
    Ok(installation.links[0].clone())
}

/// Scans until the plan's end, or a signal.
async fn sweep(plan: &Plan, report: &mut Report) -> Result<(), Failure> {
    let stopped = signals::stopped().map_err(Failure::work)?;
    let style = ProgressStyle::with_template("{bar:24} {percent}%, about {eta} left  {wide_msg}");
    let bar = ProgressBar::new(plan.spots.len() as u64)
        .with_style(style.expect("the template is well formed"));
    let mut show = |progress: Progress<'_>| match progress {
        Progress::At { done, spot } => {
            if done == 0 {
                tell("Scanning, the likeliest first. Ctrl-C prints what was found so far.");
                bar.reset_eta();
            }
            bar.set_position(done as u64);
            bar.set_message(spot.to_string());
        }
        Progress::Found(finding) => bar.suspend(|| {
            tell(&format!("Found {finding}"));
            finding.remarks().iter().for_each(|remark| tell(remark));
        }),
        Progress::Noticed(oddity) => bar.suspend(|| tell(&oddity.to_string())),
    };
    let outcome = tokio::select! {
        outcome = scan::sweep(plan, link::opener(&plan.link), report, &mut show) => outcome,
        () = stopped => Ok(()),
    };
    bar.finish_and_clear();
    outcome.map_err(Failure::Work)
}

fn tell(text: &str) {
    // The result does not depend on anyone reading this.
    let _ = writeln!(io::stderr(), "{}", text.replace(char::is_control, " "));
}

fn as_json(report: &Report, config: &str) -> Value {
    let device = |finding: &Finding| {
        let Finding { spot, claim, .. } = finding;
        json!({
            "driver": finding.driver,
            "protocol": &*spot.protocol,
            "address": spot.address,
            "baud": spot.baud(),
            "format": spot.serial.map(|serial| serial.format),
            "confidence": claim.confidence,
            "model": claim.model,
            "firmware": claim.firmware,
            "options": claim.options,
            "guesses": claim.guesses,
            "warnings": finding.remarks(),
        })
    };
    json!({
        "complete": report.complete,
        "devices": Value::from_iter(report.findings().into_iter().map(device)),
        "warnings": Value::from_iter(report.oddities().map(ToString::to_string)),
        "config": config,
    })
}

fn list_ports(as_json: bool) -> Result<(), Failure> {
    let ports = ports::list(Path::new("/"));
    if as_json {
        return output::print_json(
            &json!({"ports": serde_json::to_value(ports).map_err(Failure::work)?}),
        );
    }
    if ports.is_empty() {
        return output::print(
            "No serial ports. Plug an adapter in, or scan with --tcp HOST:PORT.\n",
        );
    }
    let rows = ports.iter().map(|port| {
        let alias = (port.device != port.path).then(|| port.device.display().to_string());
        [port.path.display().to_string(), alias.unwrap_or_default()]
    });
    output::print(&format!(
        "Serial ports:\n{}Scan one with `multidrop scan --serial PATH > site.toml`.\n",
        output::table(rows)
    ))
}
