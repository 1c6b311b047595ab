//! The points and limits that follow from a device's options and its profile.

use std::sync::{Arc, Mutex, PoisonError};

use indexmap::IndexMap;
use multidrop_plugin_api::{File, Point, Setup, SetupError};

use crate::{check, options::Options, plan::Limits, point::Mapping, profile, spec::MOST_POINTS};

/// How many profiles are remembered while no open device has them. A host opens and closes each
/// device once to check it, before it opens any for good.
const MOST_UNUSED: usize = 8;

/// Devices of one profile share what it declares. It is then read once, held once, and still in
/// the CPU's cache at the next device's poll. The newest is last.
static SHARED: Mutex<Vec<(Source, Arc<Declared>)>> = Mutex::new(Vec::new());

/// All that a [`Declared`] depends on, for a device with no `points` of its own.
#[derive(PartialEq)]
struct Source {
    max_block: Option<u16>,
    max_gap: Option<u16>,
    profile: File,
}

/// All that is declared of a device. `points` and `mappings` share their indexes.
pub struct Declared {
    pub points: Vec<Point>,
    pub mappings: Vec<Mapping>,
    pub limits: Limits,
    pub model: Option<String>,
}

impl Declared {
    /// As [`Declared::new`], but devices that have nothing but one profile get the same.
    pub fn shared(setup: &Setup<Options>) -> Result<Arc<Self>, SetupError> {
        let Options { ref points, max_block, max_gap, .. } = setup.options;
        let Some(profile) = setup.files.get("profile").filter(|_| points.is_empty()) else {
            return Self::new(setup).map(Arc::new);
        };
        let source = Source { max_block, max_gap, profile: profile.clone() };
        let mut shared = SHARED.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, declared)) = shared.iter().rfind(|(known, _)| *known == source) {
            return Ok(declared.clone());
        }
        let declared = Arc::new(Self::new(setup)?);
        let older = shared.len().saturating_sub(MOST_UNUSED - 1);
        shared.extract_if(..older, |(_, it)| Arc::strong_count(it) == 1).for_each(drop);
        shared.push((source, declared.clone()));
        Ok(declared)
    }

    pub fn new(setup: &Setup<Options>) -> Result<Self, SetupError> {
        let options = &setup.options;
        let (mut max_block, mut max_gap, mut model) = (options.max_block, options.max_gap, None);
        let mut specs = IndexMap::new();
        if let Some(file) = setup.files.get("profile") {
            let profile = profile::read(file).map_err(|fault| SetupError::at("profile", fault))?;
            (max_block, max_gap) = (max_block.or(profile.max_block), max_gap.or(profile.max_gap));
            model = profile.model;
            specs = profile.points;
        }
        specs.extend(options.points.clone());
        if specs.is_empty() {
            return Err(SetupError::new("it has no points; give it `points` or a `profile`"));
        }
        if specs.len() > MOST_POINTS {
            return Err(SetupError::new(format!("a device has {MOST_POINTS} points at most")));
        }
        if max_block.is_some_and(|most| !(1..=2000).contains(&most)) {
            return Err(SetupError::at("max_block", "`max_block` is 1 to 2000"));
        }
        let checked = specs.iter().map(|(name, spec)| {
            let (mapping, point) = check::point(name, spec).map_err(|fault| {
                let mut error = SetupError::new(fault.message);
                error.path = ["points", name, fault.key].map(String::from).into();
                error
            })?;
            match mapping.span.count {
                count if max_block.is_some_and(|most| most < count) => {
                    Err(SetupError::new(format!(
                        "{name} has {count} registers, and is read in one piece; raise `max_block`"
                    )))
                }
                _ => Ok((mapping, point)),
            }
        });
        let (mappings, points): (Vec<_>, _) = checked.collect::<Result<_, _>>()?;
        Ok(Self { limits: Limits::new(&mappings, max_block, max_gap), points, mappings, model })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn declare(options: &str, profile: &str) -> Arc<Declared> {
        let mut setup = serde_json::json!(Setup::serial("modbus-rtu", 1).with_options(options));
        setup["files"]["profile"] = serde_json::json!({ "name": "meter.csv", "text": profile });
        Declared::shared(&serde_json::from_value(setup).unwrap()).unwrap()
    }

    #[test]
    fn only_devices_that_declare_the_same_share_it() {
        let profile = "name,address\npower,7\n";
        let first = declare("{}", profile);
        for address in 100..120 {
            let other = declare("{}", &format!("name,address\npower,{address}\n"));
            assert_eq!(other.mappings[0].span.address, address);
        }
        assert!(Arc::ptr_eq(&first, &declare(r#"{"ignore_unit_id": true}"#, profile)));
        assert!(SHARED.lock().unwrap().len() <= MOST_UNUSED + 1);
        for options in [r#"{"max_gap": 0}"#, r#"{"max_block": 1}"#] {
            assert!(!Arc::ptr_eq(&first, &declare(options, profile)), "{options}");
        }
        let replaced = declare(r#"{"points": {"power": {"address": 9}}}"#, profile);
        assert_eq!(replaced.mappings[0].span.address, 9);
    }
}
