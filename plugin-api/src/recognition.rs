//! What a driver makes of an unknown device.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

/// A driver's claim to a device that a scan has found. It crosses the ABI as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Recognition {
    /// Of several drivers' claims, the surest wins.
    pub confidence: Confidence,
    /// The model, if it is known.
    #[serde(default)]
    pub model: Option<String>,
    /// The firmware's version, if it is known.
    #[serde(default)]
    pub firmware: Option<String>,
    /// The options to put in the config, which must be enough to open the device.
    #[serde(default)]
    pub options: Map<String, Json>,
    /// For each option that had to be guessed, what the user should check.
    #[serde(default)]
    pub guesses: BTreeMap<String, String>,
}

/// How sure a driver is that a device is its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Confidence {
    /// It speaks the protocol, and that is all that a driver for any such device needs.
    Generic,
    /// It behaves like one, but does not say what it is.
    Likely,
    /// It has said what it is, or nothing else would answer so.
    Certain,
}

impl Recognition {
    /// A claim with no options.
    pub fn new(confidence: Confidence) -> Self {
        Self {
            confidence,
            model: None,
            firmware: None,
            options: Map::new(),
            guesses: BTreeMap::new(),
        }
    }

    /// Names the model.
    pub fn model(self, model: &str) -> Self {
        Self { model: Some(model.into()), ..self }
    }

    /// Gives the firmware's version, if the device has told it.
    pub fn firmware(self, firmware: Option<String>) -> Self {
        Self { firmware, ..self }
    }

    /// Sets an option that the device has told.
    pub fn option(mut self, key: &str, value: impl Into<Json>) -> Self {
        self.options.insert(key.into(), value.into());
        self
    }

    /// Sets an option that had to be guessed, and says what the user should check.
    pub fn guess(mut self, key: &str, value: impl Into<Json>, check: &str) -> Self {
        self.guesses.insert(key.into(), check.into());
        self.option(key, value)
    }
}
