//! What a driver is told of a device, and how it objects.

use std::{collections::BTreeMap, fmt, time::Duration};

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

/// One device's part of the config, with defaults filled in. It crosses the ABI as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Setup<Options = Map<String, Json>> {
    /// The device's id.
    pub id: String,
    /// How it is reached.
    pub link: LinkKind,
    /// One of the manifest's protocols. Empty for a linkless driver.
    pub protocol: String,
    /// An address within that protocol's range.
    pub address: u32,
    /// The user's `interval`, if any. It overrules the description's.
    #[serde(default)]
    pub interval_ms: Option<u64>,
    /// The driver's own options.
    pub options: Options,
    /// The files that the manifest's `file_options` name, by option.
    #[serde(default)]
    pub files: BTreeMap<String, File>,
    /// For a simulator, the same device's redundant ports. A driver is opened once for each.
    #[serde(default)]
    pub spare_ports: Vec<Port>,
}

impl Setup {
    /// A device on a serial line, with no options.
    pub fn serial(protocol: &str, address: u32) -> Self {
        Self {
            id: "device".into(),
            link: LinkKind::Serial,
            protocol: protocol.into(),
            address,
            ..Self::default()
        }
    }

    /// Replaces the options.
    ///
    /// # Panics
    /// If `options` is no JSON object.
    pub fn with_options(self, options: &str) -> Self {
        Self { options: serde_json::from_str(options).expect("options are a JSON object"), ..self }
    }
}

impl<Options> Setup<Options> {
    /// The user's `interval`, if any.
    pub fn interval(&self) -> Option<Duration> {
        self.interval_ms.map(Duration::from_millis)
    }

    /// The device's main port: its `link`, `protocol` and `address`.
    pub fn port(&self) -> Port {
        Port { link: self.link, protocol: self.protocol.clone(), address: self.address }
    }

    /// The device's main port and then its spare ones, as a simulator numbers them.
    pub fn ports(&self) -> Vec<Port> {
        std::iter::once(self.port()).chain(self.spare_ports.iter().cloned()).collect()
    }
}

/// The kind of link that a device is on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LinkKind {
    /// No link: the driver does its own I/O.
    #[default]
    None,
    /// A serial port.
    Serial,
    /// TCP in either direction, UDP, or any kind that later hosts add.
    #[serde(other)]
    Network,
}

/// One of the ports of a device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Port {
    /// How it is reached.
    pub link: LinkKind,
    /// The protocol that it speaks.
    pub protocol: String,
    /// The device's address there.
    pub address: u32,
}

/// A text file, already decoded from whatever encoding it was saved in.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct File {
    /// Its path as the config gives it, for messages and for its extension.
    pub name: String,
    /// Its content.
    pub text: String,
}

impl File {
    /// A file of this name and content.
    pub fn new(name: impl Into<String>, text: impl Into<String>) -> Self {
        Self { name: name.into(), text: text.into() }
    }
}

/// Why a device cannot be opened. The host shows it with the config's file and line.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SetupError {
    /// The cause and the cure.
    pub message: String,
    /// The keys and indexes that lead from the device's table to the value at fault.
    #[serde(default)]
    pub path: Vec<String>,
}

impl SetupError {
    /// An objection to the device as a whole.
    pub fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), path: Vec::new() }
    }

    /// An objection to one value, such as `at("points.power.type", …)`.
    pub fn at(path: &str, message: impl Into<String>) -> Self {
        Self::at_keys(path.split('.'), message)
    }

    /// The same, for keys that the user chose, which may hold a dot.
    pub fn at_keys(
        keys: impl IntoIterator<Item: Into<String>>,
        message: impl Into<String>,
    ) -> Self {
        Self { message: message.into(), path: keys.into_iter().map(Into::into).collect() }
    }
}

impl fmt::Display for SetupError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "{}: ", self.path.join("."))?;
        }
        f.write_str(&self.message)
    }
}

impl std::error::Error for SetupError {}
