//! A device's options.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use crate::spec::PointSpec;

#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Options {
    /// The points, by name. They add to a profile's, or replace those of the same name.
    #[serde(default)]
    pub points: IndexMap<String, PointSpec>,
    /// A TOML or CSV file of points.
    #[expect(dead_code, reason = "the host reads the file that it names")]
    profile: Option<String>,
    /// The most registers or coils in one request. Without it, the device's limit is found out.
    #[schemars(range(min = 1, max = 2000))]
    pub max_block: Option<u16>,
    /// The most unwanted registers or coils to read between two points, to save a request.
    pub max_gap: Option<u16>,
    /// Takes Modbus TCP replies with any unit id.
    #[serde(default)]
    pub ignore_unit_id: bool,
    /// Takes Modbus TCP replies with any transaction id.
    #[serde(default)]
    pub ignore_transaction_id: bool,
}
