//! One device to try: an example of the manifest, or a protocol that no example covers.

use std::cell::RefCell;

use multidrop_plugin_api::{Description, Manifest, Setup, Value, host::Table};
use serde_json::Map;

use super::{
    bench::{Bench, Run},
    output::Seen,
    report::{Checked, Objection},
};
use crate::{
    drivers::{check, examples},
    hub::reading::to_json,
};

/// The most exchanges of a poll that each get every fault.
const MOST_SPOILED: usize = 16;

pub struct Candidate {
    pub label: String,
    /// The first of these that the driver takes is the case.
    setups: Vec<Setup>,
}

pub fn candidates(manifest: &Manifest) -> Vec<Candidate> {
    let mut candidates = Vec::new();
    for (example, number) in manifest.examples.iter().zip(1..) {
        let setup = examples::of(manifest, example);
        let label = format!("example {number} {}", setup.protocol).trim_end().to_owned();
        candidates.push(Candidate { label, setups: vec![setup] });
    }
    for protocol in &manifest.protocols {
        if candidates.iter().all(|known| known.setups[0].protocol != protocol.name) {
            // Some options may be required, and only an example knows values for them.
            let borrowed = manifest.examples.iter().map(|example| example.options.clone());
            let options = [Map::new()].into_iter().chain(borrowed);
            candidates.push(Candidate {
                label: format!("{} (no example)", protocol.name),
                setups: options.map(|options| examples::typical(Some(protocol), options)).collect(),
            });
        }
    }
    if candidates.is_empty() {
        let setups = vec![examples::typical(None, Map::new())];
        candidates.push(Candidate { label: "no options".into(), setups });
    }
    candidates
}

pub struct Case<'a> {
    pub table: &'a Table,
    pub setup: Setup,
    pub description: Description,
    /// Every value that the driver has reported in any check.
    pub seen: RefCell<Seen>,
}

impl<'a> Case<'a> {
    /// The check `description`.
    pub fn open(table: &'a Table, candidate: Candidate) -> Checked<Self> {
        let describe = |setup: &Setup| match table.open(setup) {
            Ok((_, description)) => Ok(description),
            Err(error) => Err(Objection::failed(format!(
                "`open` failed: {error}; mend it, or give the manifest an example that it takes"
            ))),
        };
        let taken = candidate.setups.iter().find(|setup| describe(setup).is_ok());
        let setup = taken.unwrap_or(&candidate.setups[0]).clone();
        let description = describe(&setup)?;
        check::description(&description)
            .map_err(|fault| Objection::failed(format!("mend the description: {fault}")))?;
        if describe(&setup)? != description {
            return Err(Objection::failed(
                "one setup gave two different descriptions; derive it from the setup alone",
            ));
        }
        Ok(Self { table, setup, description, seen: RefCell::default() })
    }

    pub fn is_linkless(&self) -> bool {
        self.table.manifest().linkless
    }

    /// The indexes of the settings, or of the other points.
    pub fn points(&self, settings: bool) -> Vec<usize> {
        let points = self.description.points.iter().enumerate();
        points.filter(|(_, point)| point.setting == settings).map(|(index, _)| index).collect()
    }

    pub fn needs_polling(&self) -> Checked {
        if self.description.listens {
            return Err(Objection::not_applicable("a listener is never asked anything"));
        }
        Ok(())
    }

    /// The first `count` readings of a device on a sound wire, to compare others with.
    pub fn references(&self, count: usize) -> Checked<Vec<Run>> {
        if self.is_linkless() {
            return Err(Objection::not_applicable("the driver uses no link"));
        }
        let take = || -> Checked<Vec<Run>> {
            let mut bench = Bench::new(self)?;
            let sound = |_| match bench.reading() {
                Ok(run) if run.outcome.error.is_none() => Ok(run),
                _ => Err(Objection::not_run("`reading` must pass first")),
            };
            (0..count).map(sound).collect()
        };
        let (runs, again) = (take()?, take()?);
        if runs.iter().zip(&again).any(|(one, other)| one.outcome.values != other.outcome.values) {
            return Err(Objection::not_run(
                "two equal runs read different values; make the simulator depend on its requests and `now_us` alone",
            ));
        }
        if runs.iter().all(|run| run.spoilable().next().is_none()) {
            return Err(Objection::not_applicable("a poll awaits no reply"));
        }
        Ok(runs)
    }

    /// Words for a value of `run` that is not the device's. A fault is no wrong value.
    pub fn wrong_value(&self, run: &Run, reference: &Run) -> Option<String> {
        // A simulator's values move with the clock.
        if run.ended != reference.ended {
            return None;
        }
        run.outcome.values.iter().find_map(|(index, value)| {
            let (point, right) = (&self.description.points[*index], reference.value(*index)?);
            (value != right && !matches!(value, Value::Fault(_))).then(|| {
                let (value, right) = (to_json(point, value), to_json(point, right));
                format!("{} was read as {value}, and is {right}", point.name)
            })
        })
    }

    /// Words for any way in which `run` is worse than its reference.
    pub fn shortfall(&self, run: &Run, reference: &Run) -> Option<String> {
        if let Some(error) = &run.outcome.error {
            return Some(format!("the reading failed ({error})"));
        }
        let is_known = |value: Option<&Value>| !matches!(value, None | Some(Value::Fault(_)));
        self.wrong_value(run, reference).or_else(|| {
            let mut values = reference.outcome.values.iter();
            let (index, _) = values
                .find(|(index, right)| is_known(Some(right)) && !is_known(run.value(*index)))?;
            Some(format!("{} was lost", self.description.points[*index].name))
        })
    }
}

impl Run {
    /// The positions of the exchanges whose replies are given faults.
    pub fn spoilable(&self) -> impl Iterator<Item = usize> {
        let turns = self.turns.iter().enumerate();
        turns.filter(|(_, turn)| !turn.reply.is_empty()).map(|(at, _)| at).take(MOST_SPOILED)
    }
}
