use std::{ops::RangeInclusive, time::Duration};

use multidrop_plugin_api::{
    Description, Driver, Error, Fault, Heard, Identity, Link, Manifest, Point, Protocol,
    Recognition, Report, Result, Setup, SetupError, Value,
};
use multidrop_protocols::{modbus, ppi};

use crate::{
    FIRST_REGISTER, evoc, identify,
    listener::Listener,
    options::Options,
    station::{EVOC, PPI, Station},
    tenths::{from_bytes, from_words},
};

pub const MODEL: &str = "THMK-4014";
/// The module has new values every 1 to 4 s, by its filter setting.
const INTERVAL: Duration = Duration::from_secs(2);
/// What any thermocouple can measure, in tenths of a degree: type C ends at 2320 °C.
pub const MEASURABLE: RangeInclusive<i32> = -2700..=23200;
const ADDRESSES: RangeInclusive<u32> = 0..=254;

pub struct Thmk4014 {
    role: Role,
    channels: u16,
}

/// What we are to the module.
enum Role {
    Evoc(evoc::Client),
    Modbus(modbus::Client),
    Ppi(ppi::Master),
    Listener(Listener),
}

impl Driver for Thmk4014 {
    type Options = Options;

    const CAN_LISTEN: bool = true;

    fn manifest() -> Manifest {
        Manifest::new("thmk4014", env!("CARGO_PKG_VERSION"), "THMK-4014, four thermocouples")
            .protocol(Protocol::new(EVOC, ADDRESSES))
            .protocol(Protocol::new("modbus-rtu", ADDRESSES))
            .protocol(Protocol::new("modbus-ascii", ADDRESSES))
            .protocol(Protocol::new(PPI, 0..=ppi::MAX_STATION.into()).format(ppi::FORMAT))
            .example(EVOC, r#"{"channels": 4}"#)
            .example("modbus-rtu", "{}")
            .example("modbus-ascii", "{}")
            .example(PPI, "{}")
            .example("modbus-rtu", r#"{"mode": "listen"}"#)
            .example(PPI, r#"{"mode": "listen"}"#)
    }

    fn open(setup: Setup<Options>) -> std::result::Result<(Self, Description), SetupError> {
        let channels = setup.options.channels()?;
        let station = Station::on(&setup.port())?;
        let mut description = Description::new(INTERVAL, (1..=channels).map(point)).model(MODEL);
        let role = match (station, setup.options.pushes_to(station)?) {
            (_, Some(word_address)) => {
                description.listens = true;
                Role::Listener(Listener::new(station, word_address)?)
            }
            (Station::Evoc(address), None) => {
                let client = evoc::Client { address, checksum: setup.options.checksum };
                description.traffic.push(client.traffic(channels));
                description.addressed_as = Some(format!("ascii:{address:02X}"));
                Role::Evoc(client)
            }
            (Station::Modbus(server), None) => {
                let client = modbus::Client::new(server.framing, server.unit);
                description.traffic.push(client.traffic(modbus::Table::Holding, channels));
                description.shared_line_warning = client.shared_line_warning();
                Role::Modbus(client)
            }
            (Station::Ppi(station), None) => {
                description.traffic.extend(ppi::Master::traffic(usize::from(channels) * 2));
                Role::Ppi(ppi::Master::new(station))
            }
        };
        Ok((Self { role, channels }, description))
    }

    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result {
        let tenths = match &mut self.role {
            Role::Evoc(client) => client.read_tenths(link, self.channels).await?,
            Role::Modbus(client) => {
                from_words(&client.read_holding(link, FIRST_REGISTER, self.channels).await?)
            }
            Role::Ppi(master) => {
                from_bytes(&master.read(link, 0, usize::from(self.channels) * 2).await?)
            }
            Role::Listener(_) => {
                return Err(Error::bad_request("a module in master mode cannot be polled"));
            }
        };
        self.report(&tenths, report);
        Ok(())
    }

    async fn inspect(&mut self, link: &mut Link) -> Result<Identity> {
        match &self.role {
            Role::Evoc(client) => client.identity(link).await,
            _ => Ok(Identity::default()),
        }
    }

    fn hear(&mut self, received: &[u8], report: &mut Report) -> Heard {
        let Role::Listener(listener) = &mut self.role else { return Heard::skip(received.len()) };
        let (heard, pushed) = listener.hear(received);
        if let Some(tenths) = pushed {
            self.report(&tenths, report);
        }
        heard
    }

    async fn identify(&mut self, link: &mut Link) -> Result<Option<Recognition>> {
        match &mut self.role {
            Role::Evoc(client) => identify::in_evoc(client, link).await,
            Role::Modbus(client) => identify::in_modbus(client, link).await,
            Role::Ppi(master) => identify::in_ppi(master, link).await,
            Role::Listener(_) => Ok(None),
        }
    }

    fn explain(protocol: &str, request: &[u8], reply: Option<&[u8]>) -> Option<String> {
        match protocol {
            EVOC => evoc::explain(request, reply),
            PPI => ppi::explain(request, reply),
            _ => modbus::explain(protocol, request, reply),
        }
    }
}

impl Thmk4014 {
    /// A push may leave out the channels that the module does not sample.
    fn report(&self, tenths: &[i32], report: &mut Report) {
        for point in 0..self.channels.into() {
            report
                .set(point, tenths.get(point).copied().map_or(Fault::Disabled.into(), temperature));
        }
    }
}

fn point(channel: u16) -> Point {
    Point::number(format!("ch{channel}"))
        .label(format!("Channel {channel}"))
        .unit("°C")
        .class("temperature")
        .step(0.1)
}

/// The manual names no value for a broken sensor, so only the impossible can be refused.
fn temperature(tenths: i32) -> Value {
    if MEASURABLE.contains(&tenths) { Value::decimal(tenths, 1) } else { Fault::Invalid.into() }
}
