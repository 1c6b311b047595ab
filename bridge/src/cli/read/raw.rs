//! `read --raw`: gives the device to the `modbus` driver, with a point for each way to read each
//! register. So what is shown is what a point with that `type` and `order` would be.

use std::{ops::RangeInclusive, path::Path, str::FromStr};

use serde_json::{Map, Value as Json, json};

use super::Report;
use crate::{
    cli::{
        Failure,
        output::{self, cell},
        visit,
    },
    config::{self, Installation},
};

const DRIVER: &str = "modbus";
/// So that one request can carry them all, and the columns are of one moment.
const MOST_ADDRESSES: u32 = 125;
const ORDERS: [&str; 4] = ["ABCD", "CDAB", "BADC", "DCBA"];
/// Each type, and its length in registers.
const TYPES: [(&str, u32); 10] = [
    ("u16", 1),
    ("i16", 1),
    ("u32", 2),
    ("i32", 2),
    ("f32", 2),
    ("u64", 4),
    ("i64", 4),
    ("f64", 4),
    ("bcd", 1),
    ("string", 1),
];
/// The keys of a device's table that say how it is reached.
const KEPT: [&str; 8] =
    ["link", "address", "protocol", "baud", "format", "timeout", "gap", "interval"];
const KEPT_OPTIONS: [&str; 3] = ["max_block", "ignore_unit_id", "ignore_transaction_id"];

/// Some addresses of one table.
#[derive(Clone, Debug, PartialEq)]
pub struct Span {
    table: String,
    addresses: RangeInclusive<u32>,
}

/// One type at one address.
struct View {
    kind: &'static str,
    address: u32,
    length: u32,
}

impl FromStr for Span {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (table, range) = text.split_once(':').ok_or("write it like holding:0-9")?;
        if !["holding", "input", "coil", "discrete"].contains(&table) {
            return Err("the table is holding, input, coil or discrete".into());
        }
        let address = |text: &str| {
            let hex = text.strip_prefix("0x").map(|digits| u16::from_str_radix(digits, 16));
            let parsed = hex.unwrap_or_else(|| text.parse()).map(u32::from);
            parsed.map_err(|_| format!("{text:?} is no address from 0 to 65535, or 0x0 to 0xFFFF"))
        };
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (address(first)?, address(last)?);
        if last < first || last - first >= MOST_ADDRESSES {
            return Err(format!("give 1 to {MOST_ADDRESSES} addresses, the lowest first"));
        }
        Ok(Self { table: table.into(), addresses: first..=last })
    }
}

impl Span {
    /// The config with this device alone, whose own points are not needed.
    pub fn load(&self, path: &Path, id: &str) -> Result<Installation, Failure> {
        config::load_edited(path, |tree| {
            let devices = tree.get("devices").and_then(Json::as_object);
            let Some(mut table) = devices.and_then(|it| it.get(id)?.as_object()).cloned() else {
                let known = devices.into_iter().flat_map(Map::keys).map(String::as_str);
                return Err(visit::unknown(id, known));
            };
            if table.get("driver").is_none_or(|driver| driver != DRIVER) {
                table.insert("link".into(), routes(path, id)?);
            }
            table.retain(|key, _| KEPT.iter().chain(&KEPT_OPTIONS).any(|kept| kept == key));
            table.insert("driver".into(), DRIVER.into());
            table.insert("points".into(), self.points().into());
            tree["devices"] = json!({ id: table });
            // They may name devices and points that are now gone.
            tree["uplinks"] = json!({});
            Ok(())
        })
    }

    fn has_bits(&self) -> bool {
        matches!(&*self.table, "coil" | "discrete")
    }

    fn views(&self) -> impl Iterator<Item = View> {
        let types: &[_] = if self.has_bits() { &[("bool", 1)] } else { &TYPES };
        types.iter().flat_map(move |&(kind, length)| {
            let fits = move |address: &u32| self.addresses.contains(&(address + length - 1));
            self.addresses.clone().filter(fits).map(move |address| View { kind, address, length })
        })
    }

    fn points(&self) -> Map<String, Json> {
        let mut points = Map::new();
        for view in self.views() {
            for order in view.orders() {
                let mut point =
                    json!({ "table": self.table, "address": view.address, "type": view.kind });
                if !self.has_bits() {
                    point["order"] = order.into();
                }
                if matches!(view.kind, "bcd" | "string") {
                    point["length"] = view.length.into();
                }
                points.insert(view.point(order), point);
            }
        }
        points
    }

    pub fn table(&self, report: &Report) -> String {
        if report.readings.is_none() {
            return String::new();
        }
        if self.has_bits() {
            let row = |view: View| [view.address.to_string(), cell(&view.value(report, ORDERS[0]))];
            let heading = ["address", "value"].map(String::from);
            return output::table([heading].into_iter().chain(self.views().map(row)));
        }
        let [a, b, c, d] = ORDERS;
        let heading = ["type", "address", "registers", a, b, c, d].map(String::from);
        let rows = self.views().map(|view| {
            let [a, b, c, d] = ORDERS.map(|order| match view.orders().any(|it| it == order) {
                true => cell(&view.value(report, order)),
                false => String::new(),
            });
            let hex = view.hex(report).unwrap_or_else(|| "unreadable".into());
            [view.kind.into(), view.address.to_string(), hex, a, b, c, d]
        });
        output::table([heading].into_iter().chain(rows))
    }

    pub fn json(&self, report: &Report) -> Json {
        let mut json = report.json_heading();
        for view in self.views().filter(|_| report.readings.is_some()) {
            let entry = &mut json[&self.table][view.address.to_string()];
            if self.has_bits() {
                *entry = view.value(report, ORDERS[0]);
                continue;
            }
            if view.kind == "u16" {
                entry["hex"] = view.hex(report).into();
            }
            for order in view.orders() {
                entry[view.kind][order] = view.value(report, order);
            }
        }
        json
    }
}

impl View {
    /// Those that differ: a single register has no order of registers.
    fn orders(&self) -> impl Iterator<Item = &'static str> {
        ORDERS.into_iter().filter(|order| match *order {
            "ABCD" => true,
            "BADC" => self.kind != "bool",
            _ => self.length > 1,
        })
    }

    fn point(&self, order: &str) -> String {
        format!("{}_{}_{}", self.kind, self.address, order.to_lowercase())
    }

    fn value(&self, report: &Report, order: &str) -> Json {
        let value = report.readings.as_ref().and_then(|it| it.values.get(&self.point(order)));
        value.cloned().unwrap_or_default()
    }

    fn hex(&self, report: &Report) -> Option<String> {
        let registers = (self.address..self.address + self.length).map(|address| {
            let register = Self { kind: "u16", address, length: 1 }.value(report, ORDERS[0]);
            Some(format!("{:04X}", register.as_u64()?))
        });
        Some(registers.collect::<Option<Vec<_>>>()?.join(" "))
    }
}

/// The `link` of another driver's device, with that driver's default address and protocol spelt out.
fn routes(path: &Path, id: &str) -> Result<Json, Failure> {
    let installation = config::load(path)?;
    let routes = visit::find(&installation, id)?.routes.iter().map(|route| {
        let config::Route { link, setup, description, .. } = route;
        match link.as_ref().filter(|_| setup.protocol.starts_with(DRIVER) && !description.listens) {
            Some(link) => {
                Ok(json!({ "link": link.id, "address": setup.address, "protocol": setup.protocol }))
            }
            None => Err(Failure::Arguments(format!(
                "--raw is for devices that answer Modbus requests, which {id} is not set up to do; --trace shows any device's bytes"
            ))),
        }
    });
    routes.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_span_is_a_table_and_a_few_rising_addresses() {
        let addresses = |text: &str| text.parse::<Span>().map(|span| span.addresses);
        assert_eq!(addresses("input:0x10-20"), Ok(16..=20));
        assert_eq!(addresses("coil:65535"), Ok(65535..=65535));
        for bad in ["0-9", "holdings:0", "holding:9-0", "holding:0-125", "holding:65536", "input:"]
        {
            assert!(addresses(bad).is_err(), "{bad}");
        }
    }
}
