//! The driver as the host sees it.

use std::time::Duration;

use multidrop_plugin_api::{
    Description, Driver, Link, Manifest, Protocol, Recognition, Report, Result, Setup, SetupError,
    Writes,
};
use multidrop_protocols::modbus::{self, Client};

use crate::{
    cadence::Cadence,
    declared::Declared,
    identify::identify,
    options::Options,
    reader::{Reader, other_reading},
    writer,
};

const USUAL_INTERVAL: Duration = Duration::from_secs(1);

const CONTROLLER: &str = r#"{"points": {
    "temperature": {"register": 30001, "type": "i16", "scale": 0.1, "unit": "°C", "invalid": [32767]},
    "power": {"register": 30003, "type": "f32", "order": "CDAB", "unit": "W", "class": "power"},
    "serial": {"register": 30101, "type": "string", "length": 6, "interval": "1h"},
    "door": {"table": "discrete", "address": 0},
    "pump": {"table": "coil", "address": 0, "writable": true},
    "mode": {"address": 0, "states": {"0": "off", "1": "heat", "2": "cool"}, "writable": true},
    "boost": {"address": 1, "bit": 3, "writable": true},
    "limit": {"register": 40021, "type": "i16", "scale": 0.1, "writable": true, "setting": true,
              "min": -50, "max": 50}
}}"#;
const METER: &str = r#"{"points": {
    "power": {"address": 0, "type": "i16", "scale_register": 1, "unit": "W"},
    "energy": {"address": 2, "type": "u32", "scale": 0.01, "unit": "kWh", "class": "energy"}
}}"#;

pub struct Modbus {
    reader: Reader,
    cadence: Cadence,
    /// Some point has an interval of its own, so the driver sets the time of each poll.
    paces_itself: bool,
    /// It has nothing but settings, and the first is polled to show that it is there.
    only_settings: bool,
    /// The missing point that the user was last told of.
    told_of: Option<usize>,
}

impl Driver for Modbus {
    type Options = Options;

    fn manifest() -> Manifest {
        let summary = "Any Modbus device, from a list of its points";
        Manifest::new("modbus", env!("CARGO_PKG_VERSION"), summary)
            .protocol(Protocol::new("modbus-rtu", 0..=255).finds_any().default_address(1))
            .protocol(
                Protocol::new("modbus-tcp", 0..=255)
                    .finds_any()
                    .default_address(1)
                    .network_default(),
            )
            .protocol(Protocol::new("modbus-ascii", 0..=255).finds_any().default_address(1))
            .file_option("profile")
            .example("modbus-rtu", CONTROLLER)
            .example("modbus-tcp", METER)
            .example("modbus-ascii", METER)
    }

    fn open(setup: Setup<Options>) -> std::result::Result<(Self, Description), SetupError> {
        let declared = Declared::shared(&setup)?;
        let (mut points, mappings) = (declared.points.clone(), &declared.mappings);
        let client = Client::open(&setup)?
            .ignore_unit_id(setup.options.ignore_unit_id)
            .ignore_transaction_id(setup.options.ignore_transaction_id);
        let usual = setup.interval().unwrap_or(USUAL_INTERVAL);
        let paces_itself = mappings.iter().any(|mapping| mapping.interval.is_some());
        let only_settings = points.iter().all(|point| point.setting);
        let polled =
            (0..points.len()).filter(|at| !points[*at].setting || only_settings && *at == 0);
        let cadence = Cadence::new(polled.map(|at| (at, mappings[at].interval.unwrap_or(usual))))?;
        let reader = Reader::new(client, declared.clone());

        let mut traffic = Vec::new();
        for group in &cadence.groups {
            let interval_ms = paces_itself.then_some(group.interval.as_millis() as u64);
            group.points.iter().for_each(|point| points[*point].interval_ms = interval_ms);
            for block in reader.planner.plan(mappings, &group.points).blocks {
                let mut exchange = reader.client.traffic(block.table, block.count);
                exchange.interval_ms = interval_ms;
                traffic.push(exchange);
            }
        }
        let mut description = Description::new(USUAL_INTERVAL, points);
        (description.model, description.traffic) = (declared.model.clone(), traffic);
        description.shared_line_warning = reader.client.shared_line_warning();
        Ok((Self { reader, cadence, paces_itself, only_settings, told_of: None }, description))
    }

    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result {
        let turn = self.cadence.turn(link.now(), report.wants_all());
        let values = if self.only_settings { &mut Report::default() } else { &mut *report };
        self.reader.poll(link, &self.cadence, turn.groups, values).await?;
        let wait = self.cadence.finish(turn);
        if self.paces_itself {
            report.next_poll(wait);
        }
        let missing = self.reader.first_missing(&self.cadence);
        if std::mem::replace(&mut self.told_of, missing) != missing
            && let Some(point) = missing
        {
            let Declared { points, mappings, .. } = &*self.reader.declared;
            let hint = other_reading(&mappings[point]);
            report.note(format!("the device refuses {}: {hint}", points[point].name));
        }
        Ok(())
    }

    async fn read(&mut self, link: &mut Link, points: &[usize], report: &mut Report) -> Result {
        self.reader.read(link, points, report).await
    }

    async fn write(&mut self, link: &mut Link, writes: &mut Writes, _: &mut Report) -> Result {
        let Declared { points, mappings, limits, .. } = &*self.reader.declared;
        writer::write(&mut self.reader.client, link, mappings, limits, writes).await.map_err(
            |mut error| {
                error.message = format!("{}: {error}", points[writes.first().0].name);
                error
            },
        )
    }

    async fn identify(&mut self, link: &mut Link) -> Result<Option<Recognition>> {
        identify(&mut self.reader.client, link).await
    }

    fn explain(protocol: &str, request: &[u8], reply: Option<&[u8]>) -> Option<String> {
        modbus::explain(protocol, request, reply)
    }
}
