//! `multidrop read`: what the devices say now, with no broker. It never writes.

mod raw;
mod report;
mod watch;

use std::{path::PathBuf, sync::Arc, time::Duration};

use serde_json::{Map, Value as Json, json};
use tokio::time::timeout;

use self::{raw::Span, report::Report};
use super::{
    Failure, output,
    trace::{self, Printer},
    visit::{Purpose, Visit},
};
use crate::hub::{DeviceState, Event, Hub};

/// Settings that fail to be read never arrive, so they are given up after this long without news.
const SETTINGS_PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// A device's id [default: all devices]
    device: Option<String>,
    /// Show Modbus registers in every type and byte order, such as holding:0-9 or input:0x10
    #[arg(long, value_name = "TABLE:FIRST-LAST", requires = "device")]
    raw: Option<Span>,
    /// Keep reading, until Ctrl-C
    #[arg(long)]
    watch: bool,
    /// Print JSON; with --watch, a line for each change
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trace: trace::Args,
}

pub fn run(args: Args) -> Result<(), Failure> {
    let installation = match (&args.raw, &args.device) {
        (Some(span), Some(device)) => span.load(&args.config, device)?,
        _ => super::load(&args.config)?,
    };
    let visit = Visit::plan(installation, args.device.as_deref(), Purpose::Read)?;
    let printer = Printer::start(&args.trace)?;
    if args.watch {
        let (_, ended) = visit.run(&printer, async |hub| {
            await_contact(hub).await;
            visit.check_ports(hub)?;
            watch::show(hub, &args, printer.is_on()).await
        })?;
        return ended.unwrap_or(Ok(()));
    }
    let (hub, reports) = visit.run(&printer, async |hub| {
        await_contact(hub).await;
        await_settings(hub).await;
        reports(hub)
    })?;
    drop(printer);
    let reports = reports.ok_or_else(|| Failure::work("stopped before every device was read"))?;
    if args.json {
        output::print_json(&args.as_json(&reports))?;
    } else {
        output::print(&args.as_text(&reports))?;
    }
    let offline = reports.iter().filter(|report| !report.is_online());
    let offline: Vec<_> = offline.map(|report| &*report.device.id).collect();
    if offline.is_empty() {
        return Ok(());
    }
    visit.check_ports(&hub)?;
    Err(Failure::Work(format!("offline: {}", offline.join(", "))))
}

impl Args {
    fn as_text(&self, reports: &[Report]) -> String {
        let each = reports.iter().map(|report| {
            let body = self.raw.as_ref().map_or_else(|| report.table(), |span| span.table(report));
            report.heading() + &body
        });
        each.collect::<Vec<_>>().join("\n")
    }

    fn as_json(&self, reports: &[Report]) -> Json {
        let each = reports.iter().map(|report| {
            let json = self.raw.as_ref().map_or_else(|| report.json(), |span| span.json(report));
            (report.device.id.clone(), json)
        });
        json!({ "devices": each.collect::<Map<_, _>>() })
    }
}

fn reports(hub: &Hub) -> Vec<Report> {
    hub.devices().iter().map(|device| Report::of(device)).collect()
}

/// Until every device is known to be online or offline.
async fn await_contact(hub: &Hub) {
    let mut changes = hub.subscribe_to_changes();
    for device in hub.devices() {
        while device.availability().is_none() {
            changes.next().await;
        }
    }
}

async fn await_settings(hub: &Hub) {
    let is_awaited = |device: &Arc<DeviceState>| {
        let described = device.config.description();
        !described.listens
            && described.points.iter().any(|point| point.setting)
            && device.availability().is_some_and(|availability| availability.is_online())
            && device.settings().is_none()
    };
    let mut changes = hub.subscribe_to_changes();
    for device in hub.devices() {
        while is_awaited(&device) {
            let news = async { while matches!(changes.next().await, Event::Health) {} };
            if timeout(SETTINGS_PATIENCE, news).await.is_err() {
                return;
            }
        }
    }
}
