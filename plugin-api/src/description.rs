//! What a driver says of one device. Checks, schemas and discovery are all derived from it.

use std::time::Duration;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A device's points, actions and cadence. It crosses the ABI as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// The time between polls where the user gives none; for a listener, between readings.
    pub interval_ms: u64,
    /// The least time between reads, retries included. A shorter `interval` is a config error.
    #[serde(default)]
    pub min_interval_ms: u64,
    /// The model, where the device cannot be asked.
    #[serde(default)]
    pub model: Option<String>,
    /// Readings and settings. Values name them by their index here.
    pub points: Vec<Point>,
    /// What the device can be told to do.
    #[serde(default)]
    pub actions: Vec<Action>,
    /// The exchanges that polling needs, for working out a line's load.
    #[serde(default)]
    pub traffic: Vec<Traffic>,
    /// The device is its line's master, and pushes its readings. Needs the `listen.1` extension.
    #[serde(default)]
    pub listens: bool,
    /// Names the frames that the device answers, to find clashes on a line. The default is
    /// `<protocol>:<address>`; protocols whose frames look alike must agree on another.
    #[serde(default)]
    pub addressed_as: Option<String>,
    /// Other such names whose frames it answers too, as with a broadcast address.
    #[serde(default)]
    pub also_answers: Vec<String>,
    /// A warning to give if the device is not alone on its line.
    #[serde(default)]
    pub shared_line_warning: Option<String>,
}

impl Description {
    /// A device with these points, polled at this interval unless the user says otherwise.
    pub fn new(interval: Duration, points: impl IntoIterator<Item = Point>) -> Self {
        Self {
            interval_ms: millis(interval),
            points: points.into_iter().collect(),
            ..Self::default()
        }
    }

    /// Sets the least time between reads.
    pub fn min_interval(self, least: Duration) -> Self {
        Self { min_interval_ms: millis(least), ..self }
    }

    /// Names the model.
    pub fn model(self, model: &str) -> Self {
        Self { model: Some(model.into()), ..self }
    }

    /// Adds an action.
    pub fn action(mut self, action: Action) -> Self {
        self.actions.push(action);
        self
    }

    /// Adds one of the exchanges that polling needs.
    pub fn traffic(mut self, traffic: Traffic) -> Self {
        self.traffic.push(traffic);
        self
    }

    /// The index of the point with this name.
    pub fn index_of(&self, point: &str) -> Option<usize> {
        self.points.iter().position(|candidate| candidate.name == point)
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}

/// The kind of value that a point holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PointType {
    /// On or off.
    Bool,
    /// Any number. One that is written is rounded to the device's resolution.
    Number,
    /// A whole number.
    Integer,
    /// One of `choices`.
    Choice,
    /// Free text.
    Text,
}

/// A reading, an output, a setting, or an action's argument.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Point {
    /// Its key in payloads: `[A-Za-z0-9_-]+`, and neither `id` nor `expires`.
    pub name: String,
    /// The kind of value.
    #[serde(rename = "type")]
    pub kind: PointType,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Its unit, such as `°C`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// What it measures or means, such as `temperature`, `energy` or `problem`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// Its resolution, such as 0.1.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub step: Option<f64>,
    /// The least that may be written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub min: Option<f64>,
    /// The most that may be written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max: Option<f64>,
    /// The most bytes of text that may be written.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_length: Option<usize>,
    /// The words of a choice. An argument that is a number may take these as well.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub choices: Vec<String>,
    /// It takes writes.
    #[serde(default)]
    pub writable: bool,
    /// It is stored in the device: published on `settings`, not polled, and spared needless writes.
    #[serde(default)]
    pub setting: bool,
    /// Writing it can cut the device off, so that needs `commissioning = true`.
    #[serde(default)]
    pub commissioning: bool,
    /// A write is read back. Otherwise the device's acknowledgement is enough.
    #[serde(default = "yes")]
    pub verify: bool,
    /// Its own cadence. Polls may leave it out, and it keeps its value and time until the next.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub interval_ms: Option<u64>,
}

fn yes() -> bool {
    true
}

impl Point {
    /// A read-only point of any kind.
    pub fn new(name: impl Into<String>, kind: PointType) -> Self {
        Self {
            name: name.into(),
            kind,
            label: None,
            unit: None,
            class: None,
            step: None,
            min: None,
            max: None,
            max_length: None,
            choices: Vec::new(),
            writable: false,
            setting: false,
            commissioning: false,
            verify: true,
            interval_ms: None,
        }
    }

    /// A read-only number.
    pub fn number(name: impl Into<String>) -> Self {
        Self::new(name, PointType::Number)
    }

    /// A read-only whole number.
    pub fn integer(name: impl Into<String>) -> Self {
        Self::new(name, PointType::Integer).step(1.0)
    }

    /// A read-only on or off.
    pub fn bool(name: impl Into<String>) -> Self {
        Self::new(name, PointType::Bool)
    }

    /// A read-only choice among words.
    pub fn choice(name: impl Into<String>, choices: impl IntoIterator<Item: Into<String>>) -> Self {
        Self::new(name, PointType::Choice).choices(choices)
    }

    /// Read-only text.
    pub fn text(name: impl Into<String>) -> Self {
        Self::new(name, PointType::Text)
    }

    /// Sets its name for people.
    pub fn label(self, label: impl Into<String>) -> Self {
        Self { label: Some(label.into()), ..self }
    }

    /// Sets its unit.
    pub fn unit(self, unit: &str) -> Self {
        Self { unit: Some(unit.into()), ..self }
    }

    /// Says what it measures or means.
    pub fn class(self, class: &str) -> Self {
        Self { class: Some(class.into()), ..self }
    }

    /// Sets its resolution.
    pub fn step(self, step: f64) -> Self {
        Self { step: Some(step), ..self }
    }

    /// Sets what may be written.
    pub fn range(self, min: f64, max: f64) -> Self {
        Self { min: Some(min), max: Some(max), ..self }
    }

    /// Sets the words that it takes.
    pub fn choices(self, choices: impl IntoIterator<Item: Into<String>>) -> Self {
        Self { choices: choices.into_iter().map(Into::into).collect(), ..self }
    }

    /// Lets it take writes.
    pub fn writable(self) -> Self {
        Self { writable: true, ..self }
    }

    /// Marks it as stored in the device.
    pub fn setting(self) -> Self {
        Self { setting: true, ..self }
    }

    /// Marks it as able to cut the device off.
    pub fn commissioning(self) -> Self {
        Self { commissioning: true, ..self }
    }

    /// Marks a write as not to be read back.
    pub fn unverified(self) -> Self {
        Self { verify: false, ..self }
    }
}

/// Something that a device can be told to do. The host never sends it twice.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Action {
    /// Its name in topics: `[A-Za-z0-9_-]+`.
    pub name: String,
    /// Its name for people.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub label: Option<String>,
    /// Its arguments, all of which must be given.
    #[serde(default)]
    pub arguments: Vec<Point>,
    /// It can cut the device off or wipe it, so it needs `commissioning = true`.
    #[serde(default)]
    pub commissioning: bool,
}

impl Action {
    /// An action with no arguments.
    pub fn new(name: &str, label: &str) -> Self {
        Self { name: name.into(), label: Some(label.into()), ..Self::default() }
    }

    /// Adds an argument.
    pub fn argument(mut self, argument: Point) -> Self {
        self.arguments.push(argument);
        self
    }

    /// Marks it as able to cut the device off or wipe it.
    pub fn commissioning(self) -> Self {
        Self { commissioning: true, ..self }
    }
}

/// The size of one of the exchanges that polling needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Traffic {
    /// Bytes in the request.
    pub sent: usize,
    /// Bytes in the reply.
    pub received: usize,
    /// How often it happens, if not at every poll.
    #[serde(default)]
    pub interval_ms: Option<u64>,
}

impl Traffic {
    /// An exchange of these sizes at every poll.
    pub fn new(sent: usize, received: usize) -> Self {
        Self { sent, received, interval_ms: None }
    }
}

/// What a device says that it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Identity {
    /// Its model.
    pub model: Option<String>,
    /// Its firmware's version.
    pub firmware: Option<String>,
}

impl Identity {
    /// A model and a firmware version, as far as they are known.
    pub fn new(model: Option<String>, firmware: Option<String>) -> Self {
        Self { model, firmware }
    }
}
