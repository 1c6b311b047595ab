//! A report as a config that passes `check`.

use std::{
    collections::HashSet,
    path::{Path, PathBuf},
};

use multidrop_plugin_api::Confidence;
use serde_json::Value as Json;

use super::{Finding, Plan, Report};
use crate::{
    config::{self, Endpoint, SerialSettings, tables::DeviceTable},
    drivers::{Registry, is_name},
    units::HumanDuration,
};

const GATEWAY: &str = "id = \"gateway\"\n";

/// The table of the link `bus`.
pub fn link_table(endpoint: &Endpoint, serial: Option<SerialSettings>) -> String {
    let mut table = format!("\n[links.bus]\n{}", entry(endpoint.key(), endpoint.to_string()));
    if let Some(SerialSettings { baud, format }) = serial {
        table += &(entry("baud", baud) + &entry("format", format.to_string()));
    }
    table
}

/// A device that a config would refuse is commented out, with the reason.
pub fn config_text(
    plan: &Plan,
    report: &Report,
    drivers: &Registry,
    plugin_dirs: &[PathBuf],
) -> String {
    let findings = report.findings();
    let sharing = |serial| findings.iter().filter(|it| it.spot.serial == Some(serial)).count();
    let settings = findings.iter().rev().filter_map(|finding| finding.spot.serial);
    let serial = settings.max_by_key(|serial| sharing(*serial)).or(plan.link.serial);

    let mut tables = link_table(&plan.link.endpoint, serial);
    // A shorter `--timeout` hurries a scan, and is not meant for the bridge.
    if let Some(timeout) = plan.timeout.filter(|it| *it > plan.link.endpoint.usual_timeout()) {
        tables += &entry("timeout", HumanDuration(timeout).to_string());
    }
    let mut ids = HashSet::new();
    for finding in &findings {
        let plain = format!("{:.40}-{}", finding.driver, finding.spot.address);
        let mut id = plain.clone();
        for count in 2.. {
            if ids.insert(id.clone()) {
                break;
            }
            id = format!("{plain}-{count}");
        }
        let table = device_table(&id, finding, serial);
        let trial = format!("{GATEWAY}{tables}{table}");
        tables.push('\n');
        match config::from_text(&trial, Path::new("scan.toml"), drivers) {
            Ok(_) => tables += &table,
            Err(error) => {
                tables += &comment(&format!("Left out, as `check` refuses it: {}", error.message));
                tables.extend(table.lines().map(comment));
            }
        }
    }

    let mut text =
        comment("Found by `multidrop scan`. Rename the gateway and devices as you like.");
    if !report.complete {
        text += &comment("The scan was cut short, so there may be more devices.");
    }
    text.extend(report.oddities().map(|oddity| comment(&oddity.to_string())));
    text += GATEWAY;
    if !plugin_dirs.is_empty() {
        let folders = plugin_dirs.iter().map(|folder| folder.to_string_lossy());
        text += &entry("plugin_dirs", Json::from_iter(folders));
    }
    text + &tables
}

fn device_table(id: &str, finding: &Finding, line: Option<SerialSettings>) -> String {
    let Finding { spot, claim, .. } = finding;
    let mut table = comment(&match claim.confidence {
        Confidence::Certain => format!("{finding}."),
        Confidence::Likely => format!("Probably {finding}; it does not say what it is."),
        Confidence::Generic => format!("A device that no driver knows by name, at {spot}."),
    });
    table.extend(finding.remarks().iter().map(|remark| comment(remark)));
    table += &format!("[devices.{id}]\n");
    table += &entry("driver", &*finding.driver);
    table += &entry("link", "bus");
    table += &entry("protocol", &*spot.protocol);
    table += &entry("address", spot.address);
    if let Some(own) = spot.serial.filter(|own| Some(*own) != line) {
        table += &(entry("baud", own.baud) + &entry("format", own.format.to_string()));
    }
    for (key, value) in &claim.options {
        // A driver has no say in the host's keys, such as `isolate`.
        if !value.is_null() && !DeviceTable::keys().contains(key) {
            table.extend(claim.guesses.get(key).map(|check| comment(&format!("Guessed: {check}"))));
            table += &entry(key, value.clone());
        }
    }
    table
}

fn comment(text: &str) -> String {
    format!("# {}\n", text.replace(char::is_control, " "))
}

fn entry(key: &str, value: impl Into<Json>) -> String {
    pair(key, &value.into()) + "\n"
}

fn pair(key: &str, value: &Json) -> String {
    format!("{} = {}", if is_name(key) { key.into() } else { quoted(key) }, inline(value))
}

/// Always on one line. TOML has no null, so that is left out.
fn inline(value: &Json) -> String {
    match value {
        Json::String(text) => quoted(&text.replace("${", "$${")),
        Json::Array(items) => {
            let items = items.iter().filter(|item| !item.is_null()).map(inline);
            format!("[{}]", Vec::from_iter(items).join(", "))
        }
        Json::Object(map) => {
            let pairs = map.iter().filter(|(_, it)| !it.is_null()).map(|(key, it)| pair(key, it));
            format!("{{ {} }}", Vec::from_iter(pairs).join(", "))
        }
        plain => plain.to_string(),
    }
}

fn quoted(text: &str) -> String {
    let escape = |c: char| match c {
        '"' | '\\' => format!("\\{c}"),
        c if c.is_control() => format!("\\u{:04X}", u32::from(c)),
        c => c.into(),
    };
    format!("\"{}\"", text.chars().map(escape).collect::<String>())
}

#[cfg(test)]
mod tests {
    use multidrop_plugin_api::Recognition;

    use super::*;
    use crate::scan::Spot;

    #[test]
    #[cfg(feature = "drivers")]
    fn a_scans_timeout_is_kept_only_if_the_links_own_would_be_shorter() {
        let drivers = Registry::builtin();
        let keeps = |endpoint: Endpoint, timeout: &str| {
            let text = format!("{GATEWAY}{}", link_table(&endpoint, None));
            let site = config::from_text(&text, Path::new("scan.toml"), &drivers).unwrap();
            let timeout = Some(timeout.parse::<HumanDuration>().unwrap().0);
            let scope = crate::scan::Scope { timeout, ..Default::default() };
            let plan = Plan::new(site.links[0].clone(), &drivers, &scope).unwrap();
            config_text(&plan, &Report::default(), &drivers, &[]).contains("timeout = ")
        };
        assert!(!keeps(Endpoint::Serial("tty".into()), "100ms"));
        assert!(keeps(Endpoint::Serial("tty".into()), "500ms"));
        assert!(!keeps(Endpoint::Tcp("127.0.0.1:502".into()), "500ms"));
        assert!(keeps(Endpoint::Tcp("127.0.0.1:502".into()), "2s"));
    }

    #[test]
    fn a_devices_text_stays_text() {
        let text = "x\"\\\u{7f}\n[mqtt]\nurl = '${HOME}'";
        let mut claim = Recognition::new(Confidence::Certain).guess("label", text, text);
        (claim.model, claim.firmware) = (Some(text.into()), Some(text.into()));
        let spot = Spot { protocol: "binary".into(), address: 1, serial: None };
        let finding = Finding::new(&spot, "probe", claim.option("isolate", false), None);

        let parsed: toml::Table = device_table("one", &finding, None).parse().unwrap();
        assert_eq!(Vec::from_iter(parsed.keys()), ["devices"]);
        let device = &parsed["devices"]["one"];
        assert_eq!(device["label"].as_str().unwrap(), text.replace("${", "$${"));
        assert_eq!(device.get("isolate"), None);
    }
}
