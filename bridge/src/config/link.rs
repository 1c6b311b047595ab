//! Resolves a `[links.NAME]` table.

use std::{
    collections::HashMap,
    net::{Ipv6Addr, SocketAddr},
    num::NonZeroU32,
    path::Path,
    sync::Arc,
    time::Duration,
};

use multidrop_plugin_api::{Format, Parity};

use super::{Echo, Endpoint, Link, SerialSettings, mistake::Mistake, tables::LinkTable};
use crate::units::HumanDuration;

const DEFAULT_BAUD: u32 = 9600;
const DEFAULT_FORMAT: Format = Format { data_bits: 8, parity: Parity::None, stop_bits: 1 };
const LONGEST_WAIT: Duration = Duration::from_secs(600);

/// A link, and what its devices inherit from it.
pub struct Entry {
    pub link: Arc<Link>,
    /// Only if the table gives one: otherwise each device's protocol has a say.
    pub format: Option<Format>,
    pub timeout: Duration,
    pub gap: Duration,
}

pub fn resolve(id: &str, table: &LinkTable, folder: &Path) -> Result<Entry, Mistake> {
    let endpoint = endpoint(table, folder)?;
    let is_serial = matches!(endpoint, Endpoint::Serial(_));
    if table.rs485 && !is_serial {
        return Err(Mistake::at(&["rs485"], "only a `serial` link has an RS-485 mode"));
    }
    let serial = (is_serial || table.baud.is_some()).then(|| SerialSettings {
        baud: table.baud.map_or(DEFAULT_BAUD, NonZeroU32::get),
        format: table.format.unwrap_or(DEFAULT_FORMAT),
    });
    let link = Link {
        id: id.into(),
        endpoint,
        serial,
        echo: table.echo.unwrap_or(Echo::Auto),
        connect_delay: wait("connect_delay", table.connect_delay)?.unwrap_or_default(),
        rs485: table.rs485,
    };
    let usual_timeout = link.endpoint.usual_timeout();
    Ok(Entry {
        link: Arc::new(link),
        format: table.format,
        timeout: timeout(table.timeout)?.unwrap_or(usual_timeout),
        gap: wait("gap", table.gap)?.unwrap_or_default(),
    })
}

pub fn timeout(given: Option<HumanDuration>) -> Result<Option<Duration>, Mistake> {
    if given.is_some_and(|given| given.0 < Duration::from_millis(1)) {
        return Err(Mistake::at(&["timeout"], "expected at least \"1ms\""));
    }
    wait("timeout", given)
}

/// A time for which a whole line stands still.
pub fn wait(key: &str, given: Option<HumanDuration>) -> Result<Option<Duration>, Mistake> {
    if given.is_some_and(|given| given.0 > LONGEST_WAIT) {
        return Err(Mistake::at(
            &[key],
            format!("expected at most \"{}\"", HumanDuration(LONGEST_WAIT)),
        ));
    }
    Ok(given.map(|given| given.0))
}

fn endpoint(table: &LinkTable, folder: &Path) -> Result<Endpoint, Mistake> {
    match (&table.serial, &table.tcp, &table.udp, &table.accept) {
        (Some(path), None, None, None) if path.as_os_str().is_empty() => {
            Err(Mistake::at(&["serial"], "expected a path, such as \"/dev/ttyUSB0\""))
        }
        (Some(path), None, None, None) => Ok(Endpoint::Serial(folder.join(path))),
        (None, Some(address), None, None) => host_and_port("tcp", address).map(Endpoint::Tcp),
        (None, None, Some(address), None) => host_and_port("udp", address).map(Endpoint::Udp),
        (None, None, None, Some(address)) => host_and_port("accept", address).map(Endpoint::Accept),
        _ => Err(Mistake::at(&[], "a link has exactly one of `serial`, `tcp`, `udp` and `accept`")),
    }
}

fn host_and_port(key: &str, address: &str) -> Result<String, Mistake> {
    let is_host = |host: &str| match host.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
        Some(ip) => ip.split('%').next().is_some_and(|ip| ip.parse::<Ipv6Addr>().is_ok()),
        None => {
            (1..=253).contains(&host.len())
                && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c))
        }
    };
    match address.rsplit_once(':') {
        Some((host, port)) if is_host(host) && matches!(port.parse::<u16>(), Ok(1..)) => {
            Ok(address.into())
        }
        _ => Err(Mistake::at(
            &[key],
            "expected a host and a port from 1 to 65535, such as \"192.168.1.20:502\" or \"[fd00::20]:502\"",
        )),
    }
}

/// Refuses two links on one port of ours. A server may well take two connections.
pub fn check_ports<'a>(
    links: impl Iterator<Item = &'a Link>,
    warnings: &mut Vec<String>,
) -> Result<(), Mistake> {
    let mut owners = HashMap::new();
    let mut listeners: HashMap<u16, (SocketAddr, &str)> = HashMap::new();
    for link in links {
        let key = link.endpoint.key();
        let port = match &link.endpoint {
            // A port has several names, such as /dev/ttyUSB0 and one under /dev/serial/by-id/.
            Endpoint::Serial(path) => {
                let real = path.canonicalize().unwrap_or_else(|_| path.components().collect());
                real.display().to_string()
            }
            network => network.to_string().to_lowercase(),
        };
        let overlapping =
            port.parse::<SocketAddr>().ok().filter(|_| key == "accept").and_then(|ours| {
                let (theirs, owner) = listeners.insert(ours.port(), (ours, &link.id))?;
                (ours.ip().is_unspecified() || theirs.ip().is_unspecified()).then_some(owner)
            });
        let Some(first) = owners.insert((key, port), link.id.as_str()).or(overlapping) else {
            continue;
        };
        if matches!(key, "serial" | "accept") {
            let message = format!("the link `{first}` already uses this port");
            return Err(Mistake::at(&["links", &link.id, key], message)
                .help("put the devices on one link; each may have its own `baud` and `format`"));
        }
        warnings.push(format!(
            "the links {first} and {} both lead to {}; if that is a serial server, their frames will collide",
            link.id, link.endpoint
        ));
    }
    Ok(())
}
