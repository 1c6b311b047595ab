//! Resolves a `[devices.NAME]` table, with its driver's help.

use std::{
    collections::{BTreeMap, HashMap, hash_map},
    num::NonZeroU32,
    path::Path,
    sync::Arc,
    time::Duration,
};

use indexmap::IndexMap;
use multidrop_plugin_api::{Description, File, LinkKind, Manifest, Protocol, Setup};
use serde_json::{Map, Value};

use super::{
    Device, Endpoint, Route, SerialSettings, link,
    mistake::Mistake,
    publish,
    tables::{DeviceTable, RouteTable},
};
use crate::{
    drivers::{Driver, Origin, Registry},
    text,
    units::HumanDuration,
};

const DEFAULT_WEAR_LIMIT: u32 = 25;
const MOST_ROUTES: usize = 8;
const LONGEST_NAME: usize = 256;

/// The paths of its mistakes start at the device's table.
pub struct Resolver<'a> {
    folder: &'a Path,
    drivers: &'a Registry,
    links: &'a IndexMap<&'a str, link::Entry>,
    warnings: &'a mut Vec<String>,
    /// By the path as written, so that a profile that many devices share is read once.
    files: HashMap<String, File>,
    /// Those made so far, the newest last.
    descriptions: Vec<Arc<Description>>,
}

impl<'a> Resolver<'a> {
    pub fn new(
        folder: &'a Path,
        drivers: &'a Registry,
        links: &'a IndexMap<&'a str, link::Entry>,
        warnings: &'a mut Vec<String>,
    ) -> Self {
        Self { folder, drivers, links, warnings, files: HashMap::new(), descriptions: Vec::new() }
    }

    fn share(&mut self, description: Description) -> Arc<Description> {
        // More would make loading quadratic.
        const MOST_COMPARED: usize = 8;
        let mut latest = self.descriptions.iter().rev().take(MOST_COMPARED);
        latest.find(|known| ***known == description).cloned().unwrap_or_else(|| {
            let description = Arc::new(description);
            self.descriptions.push(description.clone());
            description
        })
    }

    pub fn device(&mut self, id: &str, table: &DeviceTable) -> Result<Device, Mistake> {
        let driver = self.driver(&table.driver)?;
        let manifest = driver.manifest();
        check_option_names(manifest, &table.options)?;
        if table.name.as_ref().is_some_and(|name| name.chars().count() > LONGEST_NAME) {
            return Err(Mistake::at(
                &["name"],
                format!("expected at most {LONGEST_NAME} characters"),
            ));
        }
        let interval = table.interval.map(|interval| interval.0);
        if interval.is_some_and(|interval| interval < Duration::from_millis(1)) {
            return Err(Mistake::at(&["interval"], "expected at least \"1ms\""));
        }

        let isolate = self.isolate(id, &driver, table.isolate)?;

        let mut setup = Setup::default();
        setup.id = id.into();
        setup.interval_ms = interval.map(|interval| interval.as_millis() as u64);
        setup.options = table.options.clone();
        setup.files = self.files(manifest, &table.options)?;
        let routes = if manifest.linkless {
            vec![linkless_route(&driver, table, setup)?]
        } else {
            self.routes(&driver, table, &setup)?
        };

        let mut device = Device {
            id: id.into(),
            name: table.name.clone(),
            interval: checked_interval(interval, &routes)?,
            on_change: publish::resolve(id, table, &routes[0].description.points, self.warnings)?,
            failsafe: None,
            isolate,
            driver,
            routes,
            read_only: table.read_only,
            commissioning: table.commissioning,
            wear_limit: table.wear_limit.unwrap_or(DEFAULT_WEAR_LIMIT),
        };
        let failsafe = table.failsafe.as_ref().map(|failsafe| failsafe.resolve(&device));
        device.failsafe = failsafe.transpose().map_err(|mistake| mistake.within(&["failsafe"]))?;
        Ok(device)
    }

    fn driver(&self, name: &str) -> Result<Arc<Driver>, Mistake> {
        self.drivers.get(name).cloned().ok_or_else(|| {
            let known = self.drivers.iter().map(|driver| driver.name());
            let mistake = Mistake::unknown(&["driver"], "driver", name, known)
                .help("any other is loaded from a folder in `plugin_dirs`");
            let refusals = self.drivers.refusals().iter();
            refusals.fold(mistake, |mistake, refusal| mistake.help(refusal.to_string()))
        })
    }

    fn isolate(&mut self, id: &str, driver: &Driver, given: Option<bool>) -> Result<bool, Mistake> {
        let is_library = *driver.origin() != Origin::BuiltIn;
        if given == Some(true) && !is_library {
            self.warnings.push(format!(
                "device {id}: `isolate` does nothing for a built-in driver; put its library in `plugin_dirs`"
            ));
        }
        if given == Some(false) {
            driver.check_loadable().map_err(|why| Mistake::at(&["isolate"], why))?;
        }
        Ok(is_library && given.unwrap_or(true))
    }

    fn files(
        &mut self,
        manifest: &Manifest,
        options: &Map<String, Value>,
    ) -> Result<BTreeMap<String, File>, Mistake> {
        let mut files = BTreeMap::new();
        for option in &manifest.file_options {
            let Some(value) = options.get(option) else { continue };
            let name = value
                .as_str()
                .ok_or_else(|| Mistake::at(&[option], "expected a path in quotes"))?;
            let file = match self.files.entry(name.into()) {
                hash_map::Entry::Occupied(known) => known.into_mut(),
                hash_map::Entry::Vacant(new) => {
                    let path = self.folder.join(name);
                    let text = text::read(&path).map_err(|error| {
                        Mistake::at(&[option], format!("cannot read {}: {error}", path.display()))
                    })?;
                    self.warnings.extend(text.warning(&path));
                    new.insert(File::new(name, text.content))
                }
            };
            files.insert(option.clone(), file.clone());
        }
        Ok(files)
    }

    fn routes(
        &mut self,
        driver: &Driver,
        table: &DeviceTable,
        setup: &Setup,
    ) -> Result<Vec<Route>, Mistake> {
        let written =
            &table.link.as_ref().ok_or_else(|| Mistake::at(&[], "the key `link` is missing"))?.0;
        if !(1..=MOST_ROUTES).contains(&written.len()) {
            return Err(Mistake::at(&["link"], format!("expected 1 to {MOST_ROUTES} links")));
        }
        let mut routes: Vec<Route> = Vec::new();
        for (index, way) in written.iter().enumerate() {
            // Whatever the list's own entry says is shown there.
            let in_entry = |mistake: Mistake| match written.len() {
                1 if way.address.is_none() && way.protocol.is_none() => mistake,
                1 => mistake.within(&["link"]),
                _ => mistake.within(&["link", &index.to_string()]),
            };
            let route = self.route(driver, table, way, setup.clone()).map_err(|mistake| {
                match mistake.path.first().map(String::as_str) {
                    Some("link") => in_entry(mistake),
                    Some("address") if way.address.is_some() => in_entry(mistake),
                    Some("protocol") if way.protocol.is_some() => in_entry(mistake),
                    _ => mistake,
                }
            })?;
            if routes.iter().any(|earlier| earlier.link == route.link) {
                return Err(in_entry(Mistake::at(
                    &[],
                    format!("the link `{}` is listed twice", way.link),
                )));
            }
            if let Some(first) = routes.first()
                && (first.description.points != route.description.points
                    || first.description.actions != route.description.actions)
            {
                let message = format!(
                    "the device has other points or actions over {} than over {}",
                    route.setup.protocol, first.setup.protocol
                );
                return Err(
                    in_entry(Mistake::at(&[], message)).help("use one protocol on all its links")
                );
            }
            routes.push(route);
        }
        let on_serial_port = routes.iter().any(|route| route.setup.link == LinkKind::Serial);
        if !on_serial_port && (table.baud.is_some() || table.format.is_some()) {
            self.warnings.push(format!(
                "device {}: `baud` and `format` cannot be changed over a network link; set them in the serial server",
                setup.id
            ));
        }
        Ok(routes)
    }

    fn route(
        &mut self,
        driver: &Driver,
        table: &DeviceTable,
        way: &RouteTable,
        mut setup: Setup,
    ) -> Result<Route, Mistake> {
        let entry = self.links.get(way.link.as_str()).ok_or_else(|| {
            Mistake::unknown(&["link"], "link", &way.link, self.links.keys().copied())
        })?;
        let is_serial = matches!(entry.link.endpoint, Endpoint::Serial(_));
        setup.link = if is_serial { LinkKind::Serial } else { LinkKind::Network };
        let named = way.protocol.as_ref().or(table.protocol.as_ref());
        let protocol = protocol(driver.manifest(), named, setup.link)?;
        setup.protocol.clone_from(&protocol.name);
        setup.address = address(protocol, way.address.or(table.address))?;

        let serial = entry.link.serial.map(|line| SerialSettings {
            baud: table.baud.filter(|_| is_serial).map_or(line.baud, NonZeroU32::get),
            format: (table.format.filter(|_| is_serial).or(entry.format).or(protocol.format))
                .unwrap_or(line.format),
        });
        Ok(Route {
            link: Some(entry.link.clone()),
            description: self.share(driver.describe(&setup)?),
            setup,
            serial,
            timeout: link::timeout(table.timeout)?.unwrap_or(entry.timeout),
            gap: link::wait("gap", table.gap)?.unwrap_or_default().max(entry.gap),
        })
    }
}

fn linkless_route(
    driver: &Driver,
    table: &DeviceTable,
    mut setup: Setup,
) -> Result<Route, Mistake> {
    let link_keys = [
        ("link", table.link.is_some()),
        ("protocol", table.protocol.is_some()),
        ("gap", table.gap.is_some()),
        ("baud", table.baud.is_some()),
        ("format", table.format.is_some()),
    ];
    if let Some((key, _)) = link_keys.into_iter().find(|(_, given)| *given) {
        let message = format!("the driver {} uses no link; remove `{key}`", driver.name());
        return Err(Mistake::at(&[key], message).in_key());
    }
    setup.address = table.address.unwrap_or_default();
    Ok(Route {
        link: None,
        description: driver.describe(&setup)?.into(),
        setup,
        serial: None,
        timeout: link::timeout(table.timeout)?.unwrap_or(Duration::from_secs(1)),
        gap: Duration::ZERO,
    })
}

/// The host does this itself, as only it can tell that `adress` was meant to be one of its keys.
fn check_option_names(manifest: &Manifest, options: &Map<String, Value>) -> Result<(), Mistake> {
    let Some(own) = manifest_options(manifest) else { return Ok(()) };
    match options.keys().find(|key| !own.contains(&key.as_str())) {
        Some(key) => {
            let known = own.into_iter().chain(DeviceTable::keys().iter().map(String::as_str));
            Err(Mistake::unknown(&[key], "key", key, known))
        }
        None => Ok(()),
    }
}

/// The names of a driver's options, unless its schema allows others beside its `properties`.
pub(crate) fn manifest_options(manifest: &Manifest) -> Option<Vec<&str>> {
    let schema = &manifest.options;
    let open = ["additionalProperties", "patternProperties", "allOf", "anyOf", "oneOf", "$ref"]
        .iter()
        .any(|keyword| schema.get(*keyword).is_some_and(|value| *value != false));
    let properties = schema.get("properties").and_then(Value::as_object);
    (!open).then(|| properties.into_iter().flat_map(Map::keys).map(String::as_str).collect())
}

fn protocol<'a>(
    manifest: &'a Manifest,
    named: Option<&String>,
    link: LinkKind,
) -> Result<&'a Protocol, Mistake> {
    let protocols = &manifest.protocols;
    let Some(name) = named else {
        let for_network =
            protocols.iter().find(|it| it.network_default && link == LinkKind::Network);
        return Ok(for_network.unwrap_or(&protocols[0]));
    };
    protocols.iter().find(|protocol| protocol.name == *name).ok_or_else(|| {
        Mistake::unknown(&["protocol"], "protocol", name, protocols.iter().map(|it| &*it.name))
    })
}

fn address(protocol: &Protocol, given: Option<u32>) -> Result<u32, Mistake> {
    let Protocol { name, min_address: min, max_address: max, .. } = protocol;
    let range = format!("{name} takes an address from {min} to {max}");
    match given.or(protocol.default_address) {
        Some(address) if (*min..=*max).contains(&address) => Ok(address),
        Some(address) => Err(Mistake::at(&["address"], format!("{range}, not {address}"))),
        None if min == max => Ok(*min),
        None => Err(Mistake::at(&[], "the key `address` is missing").help(range)),
    }
}

fn checked_interval(given: Option<Duration>, routes: &[Route]) -> Result<Duration, Mistake> {
    let least = routes.iter().map(|route| route.description.min_interval_ms).max();
    let least = Duration::from_millis(least.unwrap_or_default());
    match given {
        Some(interval) if interval < least => Err(Mistake::at(
            &["interval"],
            format!(
                "expected at least \"{}\", as this device may not be read more often",
                HumanDuration(least)
            ),
        )),
        Some(interval) => Ok(interval),
        None => Ok(Duration::from_millis(routes[0].description.interval_ms).max(least)),
    }
}
