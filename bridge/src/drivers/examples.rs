//! Setups for devices that no config names: for schemas, scans and the conformance suite.

use multidrop_plugin_api::{Example, LinkKind, Manifest, Protocol, Setup};
use serde_json::{Map, Value as Json};

/// The device of one of the manifest's examples.
pub fn of(manifest: &Manifest, example: &Example) -> Setup {
    let named = manifest.protocols.iter().find(|known| known.name == example.protocol);
    typical(named.or(manifest.protocols.first()), example.options.clone())
}

/// A device on the usual link and address of a protocol. Without a protocol, it is linkless.
pub fn typical(protocol: Option<&Protocol>, options: Map<String, Json>) -> Setup {
    let mut setup = Setup::serial("", 0);
    setup.options = options;
    setup.link = match protocol {
        None => LinkKind::None,
        Some(protocol) if protocol.network_default => LinkKind::Network,
        Some(_) => LinkKind::Serial,
    };
    if let Some(protocol) = protocol {
        setup.protocol.clone_from(&protocol.name);
        let usual = 1.clamp(protocol.min_address, protocol.max_address);
        setup.address = protocol.default_address.unwrap_or(usual);
    }
    setup
}
