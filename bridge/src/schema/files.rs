//! The folder of schemas that `multidrop schema` writes.

use std::{
    collections::BTreeMap,
    fs, io,
    path::{Path, PathBuf},
};

use multidrop_plugin_api::Description;
use serde_json::Value;

use super::{asyncapi, config::config, device, payload};
use crate::{config::Installation, drivers::Registry};

const ASYNCAPI: &str = "asyncapi.json";

/// Schemas by their relative paths.
#[derive(Debug, Default)]
pub struct Files(pub BTreeMap<PathBuf, Value>);

impl Files {
    /// The config, the topics, the payloads, and each driver's examples.
    pub fn for_drivers(drivers: &Registry) -> Self {
        let manifests: Vec<_> = drivers.iter().map(|driver| driver.manifest()).collect();
        let mut files = Self::common(config(&manifests));
        files.0.insert(ASYNCAPI.into(), asyncapi::for_product());
        for driver in drivers.iter() {
            let mut seen: Vec<Description> = Vec::new();
            for (index, setup) in driver.examples().into_iter().enumerate() {
                let name = driver.name();
                let description = match driver.describe(&setup) {
                    Ok(description) => description,
                    Err(error) => {
                        tracing::warn!(
                            "the driver {name} refuses its example {}, which gets no schemas: {error}",
                            index + 1
                        );
                        continue;
                    }
                };
                if seen
                    .iter()
                    .any(|it| it.points == description.points && it.actions == description.actions)
                {
                    continue;
                }
                let folder = match index {
                    0 => format!("drivers/{name}"),
                    _ => format!("drivers/{name}/example-{}", index + 1),
                };
                let options = Value::Object(setup.options);
                let about = format!(
                    "For the driver {name}, with protocol {:?} and options {options}.",
                    setup.protocol
                );
                files.add_device(&folder, &about, &description);
                seen.push(description);
            }
        }
        files
    }

    /// The config, the topics, the payloads, and each device. `others` are further drivers for the config.
    pub fn for_installation(installation: &Installation, others: &Registry) -> Self {
        let drivers = others.iter().chain(installation.devices.iter().map(|device| &device.driver));
        let by_name: BTreeMap<_, _> =
            drivers.map(|driver| (driver.name(), driver.manifest())).collect();
        let mut files = Self::common(config(&by_name.into_values().collect::<Vec<_>>()));
        files.0.insert(ASYNCAPI.into(), asyncapi::for_installation(installation));
        for device in &installation.devices {
            let about = format!("For the device {} of the gateway {}.", device.id, installation.id);
            files.add_device(&format!("devices/{}", device.id), &about, device.description());
        }
        files
    }

    /// Replaces files of the same names, and leaves any others alone.
    pub fn write(&self, folder: &Path) -> io::Result<()> {
        for (path, schema) in &self.0 {
            let path = folder.join(path);
            fs::create_dir_all(path.parent().unwrap_or(folder))?;
            fs::write(path, format!("{schema:#}\n"))?;
        }
        Ok(())
    }

    fn common(config: Value) -> Self {
        let mut files = Self::default();
        files.add("config", config);
        for (name, schema) in payload::all() {
            files.add(&format!("payloads/{name}"), schema);
        }
        files
    }

    fn add_device(&mut self, folder: &str, about: &str, description: &Description) {
        let mut add = |name: &str, mut schema: Value| {
            schema["description"] = about.into();
            self.add(&format!("{folder}/{name}"), schema);
        };
        add("state", device::state(description));
        if description.points.iter().any(|point| point.setting) {
            add("settings", device::settings(description));
        }
        if description.points.iter().any(|point| point.writable) {
            add("set", device::set(description));
        }
        for action in &description.actions {
            add(&format!("call/{}", action.name), device::call(action));
        }
    }

    fn add(&mut self, name: &str, schema: Value) {
        self.0.insert(format!("{name}.schema.json").into(), schema);
    }
}

#[cfg(test)]
#[cfg(feature = "drivers")]
mod tests {
    use super::*;

    fn found_in(folder: &Path) -> Vec<PathBuf> {
        let entries = fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path());
        entries.flat_map(|path| if path.is_dir() { found_in(&path) } else { vec![path] }).collect()
    }

    #[test]
    fn the_committed_schemas_are_current() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../schemas");
        let files = Files::for_drivers(&Registry::builtin());
        if std::env::var_os("UPDATE").is_some_and(|value| value == "1") {
            found_in(&folder).iter().for_each(|path| fs::remove_file(path).unwrap());
            files.write(&folder).unwrap();
        }
        let cure = "run `UPDATE=1 cargo test --workspace --lib schemas`";
        for (path, schema) in &files.0 {
            let committed = fs::read_to_string(folder.join(path)).unwrap_or_default();
            assert!(committed == format!("{schema:#}\n"), "{path:?} has drifted; {cure}");
        }
        assert_eq!(found_in(&folder).len(), files.0.len(), "some are left over; {cure}");
    }

    #[test]
    fn every_driver_has_schemas_and_all_are_sound() {
        let drivers = Registry::builtin();
        let files = Files::for_drivers(&drivers);
        for (path, schema) in files.0.iter().filter(|(path, _)| !path.ends_with(ASYNCAPI)) {
            jsonschema::validator_for(schema).unwrap_or_else(|error| panic!("{path:?}: {error}"));
        }
        for driver in drivers.iter() {
            let state = format!("drivers/{}/state.schema.json", driver.name());
            assert!(files.0.contains_key(Path::new(&state)), "{state}");
        }
    }
}
