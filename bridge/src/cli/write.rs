//! `multidrop write`: one command, with the checks and the read-back of any other.

use std::{path::PathBuf, sync::mpsc};

use multidrop_plugin_api::Point;
use serde_json::{Map, Value as Json, json};
use tokio::sync::oneshot;

use super::{
    Failure,
    output::{self, cell},
    trace::{self, Printer},
    visit::{self, Purpose, Visit},
};
use crate::{
    command::{Request, Target, from_bare},
    hub::payload::CommandResult,
};

#[derive(clap::Args)]
pub struct Args {
    /// The config file
    config: PathBuf,
    /// The device's id
    device: String,
    /// What to write, in this order. With --call, the action's arguments
    #[arg(value_name = "POINT=VALUE", value_parser = assignment, required_unless_present = "call")]
    values: Vec<(String, String)>,
    /// Call one of the device's actions
    #[arg(long, value_name = "ACTION")]
    call: Option<String>,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    trace: trace::Args,
}

fn assignment(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as POINT=VALUE, such as relay1=on")?;
    Ok((name.into(), value.into()))
}

pub fn run(args: Args) -> Result<(), Failure> {
    let installation = super::load(&args.config)?;
    let device = visit::find(&installation, &args.device)?.clone();
    let described = device.description();
    let (target, takes) = match &args.call {
        None => (Target::Set, &described.points[..]),
        Some(name) => {
            let action = described.actions.iter().find(|action| action.name == *name);
            (Target::Call(name.clone()), action.map_or(&[][..], |action| &action.arguments))
        }
    };
    let fields = fields(&args.values, takes)?;
    let wears = args.call.is_some()
        || takes.iter().any(|point| point.setting && fields.contains_key(&point.name));
    let request = Request::new("cli".into(), &device.id, target, Json::from(fields).to_string());

    let visit = Visit::plan(installation, Some(&device.id), Purpose::Write { wears })?;
    let printer = Printer::start(&args.trace)?;
    // After Ctrl-C the result still comes, as the device stops.
    let (keep, kept) = mpsc::channel();
    let (hub, _) = visit.run(&printer, async |hub| {
        let (tell, answered) = oneshot::channel();
        hub.submit(request, move |result| drop((keep.send(result), tell.send(()))));
        let _ = answered.await;
    })?;
    drop(printer);
    let result =
        kept.try_recv().map_err(|_| Failure::work("stopped before the command had a result"))?;

    if args.json {
        output::print_json(&json!(*result))?;
    } else {
        output::print(&text(&result, &described.points))?;
    }
    let Some(error) = &result.error else { return Ok(()) };
    visit.check_ports(&hub)?;
    let message = error.message.replace(char::is_control, " ");
    Err(Failure::Work(format!("{}: {message}", json!(error.code).as_str().unwrap_or_default())))
}

/// A name that `takes` lacks is passed on, for the command's own check to refuse.
fn fields(given: &[(String, String)], takes: &[Point]) -> Result<Map<String, Json>, Failure> {
    let mut fields = Map::new();
    for (name, text) in given {
        let point = takes.iter().find(|point| point.name == *name);
        let value = point.map_or_else(|| text.as_str().into(), |point| from_bare(point, text));
        if fields.insert(name.clone(), value).is_some() {
            return Err(Failure::Arguments(format!("{name:?} is given twice")));
        }
    }
    Ok(fields)
}

fn text(result: &CommandResult, points: &[Point]) -> String {
    let rows = result.values.iter().map(|(name, value)| {
        let unit = points.iter().find(|point| point.name == *name).and_then(|it| it.unit.clone());
        [name.clone(), cell(value), unit.unwrap_or_default()]
    });
    let note = result.note.iter().map(|note| note.replace(char::is_control, " ") + "\n");
    let verdict = if result.ok { "ok\n" } else { "" };
    format!("{verdict}{}{}", output::table(rows), note.collect::<String>())
}
