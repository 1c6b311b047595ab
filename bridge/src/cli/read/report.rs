//! What is known of one device at one moment, as a table or as JSON.

use std::sync::Arc;

use serde_json::{Value as Json, json};

use crate::{
    cli::output::{self, cell},
    config::Device,
    hub::{
        DeviceState, Reading,
        payload::{Availability, State},
    },
};

#[derive(PartialEq)]
pub struct Report {
    pub device: Arc<Device>,
    availability: Availability,
    /// An offline device has none, as they would be old.
    pub readings: Option<State>,
    settings: Option<State>,
}

impl Report {
    pub fn of(device: &DeviceState) -> Self {
        let availability = device.availability().unwrap_or(Availability::OFFLINE);
        let current = |reading: Option<Arc<Reading>>| {
            serde_json::from_slice(&reading.filter(|_| availability.is_online())?.payload).ok()
        };
        let (readings, settings) = (current(device.state()), current(device.settings()));
        Self { device: device.config.clone(), availability, readings, settings }
    }

    pub fn is_online(&self) -> bool {
        self.availability.is_online()
    }

    pub fn heading(&self) -> String {
        let state = match (&self.readings, &self.availability.reason) {
            (Some(readings), _) => format!("at {:.3}", readings.time),
            (None, Some(reason)) => format!("is offline: {reason}"),
            (None, None) => "has no reading yet".into(),
        };
        let heading = format!("{} ({}) {state}", self.device.id, self.device.driver.name());
        heading.replace(char::is_control, " ") + "\n"
    }

    /// The readings, and then the settings.
    pub fn table(&self) -> String {
        let states = self.readings.iter().chain(&self.settings);
        let rows = states.flat_map(|state| {
            self.device.description().points.iter().filter_map(|point| {
                let value = state.values.get(&point.name)?;
                let shown = match (state.faults.get(&point.name), &point.unit) {
                    (Some(fault), _) => format!("fault: {fault}"),
                    (None, Some(unit)) if value.is_number() => format!("{value} {unit}"),
                    (None, _) => cell(value),
                };
                Some([point.name.clone(), shown, if point.setting { "setting" } else { "" }.into()])
            })
        });
        output::table(rows)
    }

    /// Its availability, and the time of its reading.
    pub fn json_heading(&self) -> Json {
        let mut json = json!(self.availability);
        if let Some(readings) = &self.readings {
            json["time"] = format!("{:.3}", readings.time).into();
        }
        json
    }

    pub fn json(&self) -> Json {
        let mut json = self.json_heading();
        for (key, state) in [("values", &self.readings), ("settings", &self.settings)] {
            let Some(state) = state else { continue };
            json[key] = state.values.clone().into();
            for (point, fault) in &state.faults {
                json["faults"][point] = fault.as_str().into();
            }
        }
        json
    }
}
