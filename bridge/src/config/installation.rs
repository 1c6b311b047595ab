//! A config after checking: every default filled in, every name resolved, every device described.

use std::{fmt, path::PathBuf, sync::Arc, time::Duration};

use multidrop_plugin_api::{Description, Format, Setup};

use super::{Failsafe, OnChange};
use crate::{drivers::Driver, mqtt, outbox, uplink::homeassistant, web};

/// One gateway, ready to run.
#[derive(Clone, Debug)]
pub struct Installation {
    pub id: String,
    pub data_dir: PathBuf,
    pub mqtt: mqtt::Settings,
    /// The embedded broker, if it is to serve.
    pub broker: Option<mqtt::BrokerSettings>,
    pub http: Option<web::Settings>,
    pub uplinks: Vec<super::Uplink>,
    pub homeassistant: homeassistant::Settings,
    pub outbox: outbox::Settings,
    pub links: Vec<Arc<Link>>,
    pub devices: Vec<Arc<Device>>,
    /// What is allowed, but probably not meant.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Link {
    pub id: String,
    pub endpoint: Endpoint,
    /// Always there on a serial port. On a network link, the line behind a serial server.
    pub serial: Option<SerialSettings>,
    pub echo: Echo,
    /// How long to wait after connecting, before the first request.
    pub connect_delay: Duration,
    /// Put the UART into its RS-485 mode, in which the kernel switches the transmitter.
    pub rs485: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Serial(PathBuf),
    /// `host:port` of a server.
    Tcp(String),
    /// `host:port` of a peer.
    Udp(String),
    /// `address:port` on which we wait for the device to connect.
    Accept(String),
}

impl Endpoint {
    /// The key of a link's table that gives it.
    pub fn key(&self) -> &'static str {
        match self {
            Self::Serial(_) => "serial",
            Self::Tcp(_) => "tcp",
            Self::Udp(_) => "udp",
            Self::Accept(_) => "accept",
        }
    }

    /// The `timeout` of a link whose table gives none.
    pub fn usual_timeout(&self) -> Duration {
        match self {
            Self::Serial(_) => Duration::from_millis(300),
            _ => Duration::from_secs(1),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Serial(path) => path.display().fmt(f),
            Self::Tcp(address) | Self::Udp(address) | Self::Accept(address) => address.fmt(f),
        }
    }
}

/// Whether the adapter hands back what we send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Echo {
    Auto,
    Yes,
    No,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SerialSettings {
    /// Never 0.
    pub baud: u32,
    pub format: Format,
}

impl SerialSettings {
    /// How long this many characters take on the wire.
    pub fn wire_time(self, characters: usize) -> Duration {
        let bits = characters as u64 * u64::from(self.format.bits());
        Duration::from_nanos((bits * 1_000_000_000).div_ceil(self.baud.into()))
    }

    /// The Modbus standard's silence between frames: 3.5 characters, or 1.75 ms above 19200 baud.
    pub fn silence(self) -> Duration {
        if self.baud > 19_200 { Duration::from_micros(1750) } else { self.wire_time(7) / 2 }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Device {
    pub id: String,
    /// Free text for people.
    pub name: Option<String>,
    pub driver: Arc<Driver>,
    /// The ways to reach it, the preferred first. Never empty.
    pub routes: Vec<Route>,
    /// The user's interval, or else the driver's.
    pub interval: Duration,
    /// `None` publishes every reading.
    pub on_change: Option<OnChange>,
    pub failsafe: Option<Failsafe>,
    pub read_only: bool,
    pub commissioning: bool,
    /// How many times a day each setting may be written.
    pub wear_limit: u32,
    /// Its driver runs in a worker process. Never so for a built-in one.
    pub isolate: bool,
}

impl Device {
    /// Points and actions, which are the same on every route.
    pub fn description(&self) -> &Description {
        &self.routes[0].description
    }
}

/// One way to reach a device.
#[derive(Clone, Debug, PartialEq)]
pub struct Route {
    /// `None` for a linkless driver.
    pub link: Option<Arc<Link>>,
    /// What the driver is opened with.
    pub setup: Setup,
    /// Shared among devices that are alike, which saves memory and keeps it in the cache.
    pub description: Arc<Description>,
    /// The device's own baud rate and format, or else its link's.
    pub serial: Option<SerialSettings>,
    /// How long a reply may take to start: the device's `timeout`, or else its link's.
    pub timeout: Duration,
    /// Extra quiet before each request: the longer of the device's `gap` and its link's.
    pub gap: Duration,
}

/// So that a reload restarts the devices of a library that was replaced.
impl PartialEq for Driver {
    fn eq(&self, other: &Self) -> bool {
        self.same_code(other)
    }
}
