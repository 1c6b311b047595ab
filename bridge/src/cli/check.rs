//! `multidrop check`: what a config would do.

use std::{path::PathBuf, time::Duration};

use multidrop_plugin_api::{Action, Point, PointType};
use serde_json::{Value, json};

use super::{Failure, output};
use crate::{
    config::{self, Change, Device, Installation, LineBudget, Remedy, Route},
    units::HumanDuration,
};

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<(), Failure> {
    match super::load(&args.config) {
        Ok(installation) if args.json => output::print_json(&as_json(&installation)),
        Ok(installation) => output::print(&as_text(&installation)),
        Err(Failure::Config(error)) if args.json => {
            let (file, line) = (error.path.to_string_lossy(), error.line());
            let details =
                json!({ "file": file, "line": line, "message": error.message, "help": error.help });
            output::print_json(&json!({ "ok": false, "error": details }))?;
            Err(error.into())
        }
        Err(failure) => Err(failure),
    }
}

fn as_json(installation: &Installation) -> Value {
    let rounded = |share: Option<f64>| share.map(|share| (share * 1e4).round() / 1e4);
    let remedy = |Remedy { change, share }: &Remedy<'_>| {
        let mut remedy = match change {
            Change::Interval(interval, devices) => {
                json!({ "interval_ms": interval.as_millis() as u64, "devices": devices })
            }
            Change::Stretch(times) => json!({ "stretch": times }),
            Change::Baud(baud) => json!({ "baud": baud }),
        };
        remedy["load"] = rounded(Some(*share)).into();
        remedy
    };
    let link = |budget: &LineBudget<'_>| {
        let shares = budget.devices().map(|(device, share)| (device.id.clone(), rounded(share)));
        json!({
            "id": budget.link.id,
            budget.link.endpoint.key(): budget.link.endpoint.to_string(),
            "baud": budget.link.serial.map(|serial| serial.baud),
            "format": budget.link.serial.map(|serial| serial.format),
            "load": rounded(budget.share()),
            "devices": shares.collect::<Value>(),
            "remedies": budget.remedies().iter().map(remedy).collect::<Value>(),
        })
    };
    let route = |route: &Route| {
        let link = &route.link.as_ref()?.id;
        Some(
            json!({ "link": link, "protocol": route.setup.protocol, "address": route.setup.address }),
        )
    };
    let device = |device: &Device| {
        json!({
            "id": device.id,
            "name": device.name,
            "driver": device.driver.name(),
            "links": device.routes.iter().filter_map(route).collect::<Value>(),
            "interval_ms": device.interval.as_millis() as u64,
            "read_only": device.read_only,
            "points": device.description().points,
            "actions": device.description().actions,
        })
    };
    json!({
        "ok": true,
        "id": installation.id,
        "links": config::budgets(installation).iter().map(link).collect::<Value>(),
        "devices": installation.devices.iter().map(|it| device(it)).collect::<Value>(),
        "warnings": installation.warnings,
    })
}

fn as_text(installation: &Installation) -> String {
    let counted =
        |count: usize, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
    let mut sections: Vec<_> = installation.devices.iter().map(|it| device_section(it)).collect();
    sections.extend(config::budgets(installation).iter().map(link_section));
    sections.push(format!(
        "The config of {} is valid: {}, {}, {}.\n",
        installation.id,
        counted(installation.links.len(), "link"),
        counted(installation.devices.len(), "device"),
        counted(installation.warnings.len(), "warning"),
    ));
    sections.join("\n")
}

fn device_section(device: &Device) -> String {
    let description = device.description();
    let name = device.name.as_ref().map(|name| name.replace(char::is_control, " "));
    let name = name.map(|name| format!(" \"{name}\"")).unwrap_or_default();
    let routes = device.routes.iter().filter_map(|route| {
        let link = &route.link.as_ref()?.id;
        Some(format!(" on {link} ({}, address {})", route.setup.protocol, route.setup.address))
    });
    let points = description.points.iter().map(|point| point_row(device, point));
    let actions = description.actions.iter().map(|action| action_row(device, action));
    format!(
        "device {}{name}: {}{}, {} every {}\n{}",
        device.id,
        device.driver.name(),
        routes.collect::<Vec<_>>().join(" or"),
        if description.listens { "expected" } else { "polled" },
        HumanDuration(device.interval),
        output::table(points.chain(actions)),
    )
}

fn point_row(device: &Device, point: &Point) -> [String; 4] {
    let mut notes = Vec::new();
    if point.setting {
        notes.push("setting".to_owned());
    }
    if let Some(ms) = point.interval_ms {
        notes.push(format!("every {}", HumanDuration(Duration::from_millis(ms))));
    }
    if point.writable {
        notes.push(obstacle(device, point.commissioning).unwrap_or("writable").into());
        if let (Some(min), Some(max)) = (point.min, point.max) {
            notes.push(format!("{min} to {max}"));
        }
    }
    if !point.choices.is_empty() {
        notes.push(point.choices.join(" | "));
    }
    let kind = match point.kind {
        PointType::Bool => "bool",
        PointType::Number => "number",
        PointType::Integer => "integer",
        PointType::Choice => "choice",
        _ => "text",
    };
    [point.name.clone(), kind.into(), point.unit.clone().unwrap_or_default(), notes.join(", ")]
}

fn action_row(device: &Device, action: &Action) -> [String; 4] {
    let arguments = action.arguments.iter().map(|argument| format!("takes {}", argument.name));
    let notes: Vec<_> =
        arguments.chain(obstacle(device, action.commissioning).map(Into::into)).collect();
    [action.name.clone(), "action".into(), String::new(), notes.join(", ")]
}

/// What in the config keeps a command from the device.
fn obstacle(device: &Device, needs_commissioning: bool) -> Option<&'static str> {
    if device.read_only {
        return Some("locked by read_only");
    }
    (needs_commissioning && !device.commissioning).then_some("needs commissioning")
}

fn link_section(budget: &LineBudget<'_>) -> String {
    let link = budget.link;
    let percent = |share: f64| format!("{:.1}%", share * 100.0);
    let mut heading = format!("link {}: {} {}", link.id, link.endpoint.key(), link.endpoint);
    if let (Some(serial), Some(share)) = (link.serial, budget.share()) {
        heading +=
            &format!(", {} {}, busy {} of the time", serial.baud, serial.format, percent(share));
    }
    let rows = budget.devices().map(|(device, share)| {
        [device.id.clone(), share.map(|share| format!("{:>6}", percent(share))).unwrap_or_default()]
    });
    let mut section = format!("{heading}\n{}", output::table(rows));
    for (index, Remedy { change, share }) in budget.remedies().iter().enumerate() {
        let lead = if index == 0 { "To make it fit," } else { "Or" };
        section += &format!("  {lead} {change}: it is then busy {}.\n", percent(*share));
    }
    section
}
