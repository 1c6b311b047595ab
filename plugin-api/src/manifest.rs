//! What a driver says of itself, before there is a device.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use crate::Format;

/// A driver's name, protocols and options. It crosses the ABI as JSON.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Manifest {
    /// What a config writes as `driver`: `[A-Za-z0-9_-]+`.
    pub name: String,
    /// The driver's own version.
    pub version: String,
    /// One line on the devices that it serves.
    #[serde(default)]
    pub summary: String,
    /// The protocols that it speaks, the default first. Empty for a linkless driver.
    #[serde(default)]
    pub protocols: Vec<Protocol>,
    /// The driver does its own I/O, away from the lines, and may block.
    #[serde(default)]
    pub linkless: bool,
    /// The JSON Schema of its options, an object. The Rust SDK fills it in.
    #[serde(default)]
    pub options: Map<String, Json>,
    /// Options that name a text file, which the host reads and passes in the setup.
    #[serde(default)]
    pub file_options: Vec<String>,
    /// Typical devices, the fullest first, from which schemas and conformance tests are made.
    #[serde(default)]
    pub examples: Vec<Example>,
}

impl Manifest {
    /// A manifest with no protocols yet.
    pub fn new(name: &str, version: &str, summary: &str) -> Self {
        Self {
            name: name.into(),
            version: version.into(),
            summary: summary.into(),
            protocols: Vec::new(),
            linkless: false,
            options: Map::new(),
            file_options: Vec::new(),
            examples: Vec::new(),
        }
    }

    /// Adds a protocol. The first is the default.
    pub fn protocol(mut self, protocol: Protocol) -> Self {
        self.protocols.push(protocol);
        self
    }

    /// Marks the driver as doing its own I/O.
    pub fn linkless(self) -> Self {
        Self { linkless: true, ..self }
    }

    /// Marks an option as naming a text file.
    pub fn file_option(mut self, option: &str) -> Self {
        self.file_options.push(option.into());
        self
    }

    /// Adds a typical device, with its options as a JSON object.
    ///
    /// # Panics
    /// If `options` is no JSON object.
    pub fn example(mut self, protocol: &str, options: &str) -> Self {
        let options =
            serde_json::from_str(options).expect("an example's options are a JSON object");
        self.examples.push(Example { protocol: protocol.into(), options });
        self
    }
}

/// A protocol that a driver speaks.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Protocol {
    /// What a config writes as `protocol`. Drivers that share a protocol share its name.
    pub name: String,
    /// The lowest address that a device can have.
    #[serde(default)]
    pub min_address: u32,
    /// The highest.
    #[serde(default)]
    pub max_address: u32,
    /// The address to use where a config gives none. Without it, one must be given.
    #[serde(default)]
    pub default_address: Option<u32>,
    /// The character format to use where neither the device nor its link names one.
    #[serde(default)]
    pub format: Option<Format>,
    /// This is the default protocol on a network link.
    #[serde(default)]
    pub network_default: bool,
    /// The driver's `identify` gets an answer from any device of this protocol, so a scan need
    /// not ask other drivers where it gets none.
    #[serde(default)]
    pub finds_any: bool,
}

impl Protocol {
    /// A protocol, and the addresses that a device can have in it.
    pub fn new(name: &str, addresses: RangeInclusive<u32>) -> Self {
        Self {
            name: name.into(),
            min_address: *addresses.start(),
            max_address: *addresses.end(),
            default_address: None,
            format: None,
            network_default: false,
            finds_any: false,
        }
    }

    /// Sets the address to use where a config gives none.
    pub fn default_address(self, address: u32) -> Self {
        Self { default_address: Some(address), ..self }
    }

    /// Sets the protocol's usual character format.
    pub fn format(self, format: Format) -> Self {
        Self { format: Some(format), ..self }
    }

    /// Makes this the default on a network link.
    pub fn network_default(self) -> Self {
        Self { network_default: true, ..self }
    }

    /// Says that the driver's `identify` gets an answer from any device of this protocol.
    pub fn finds_any(self) -> Self {
        Self { finds_any: true, ..self }
    }
}

/// A typical device of a driver.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Example {
    /// Its protocol. Empty for the default.
    pub protocol: String,
    /// Its options.
    pub options: Map<String, Json>,
}
