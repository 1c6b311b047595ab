use std::time::Duration;

use multidrop_plugin_api::{
    Description, Driver, Error, ErrorKind, Fault, Identity, Link, Manifest, Point, Protocol,
    Recognition, Report, Result, Setup, SetupError, Value, Writes,
};
use multidrop_protocols::modbus::{self, Client, Request, Table};

use crate::{
    identify::identify,
    options::{Options, Unit},
    registers::*,
    settings::{self, Setting},
};

pub const MODEL: &str = "ZH-T16PT";

/// Its points are the channels, and then the settings.
pub struct ZhT16pt {
    client: Client,
    channels: u16,
    unit: Unit,
    settings: Vec<Setting>,
    /// The user gave no `interval`, so polls follow the module's sample period.
    follows_module: bool,
    sample_period: Option<Duration>,
    sample_period_is_stale: bool,
    /// An unlock was sent, and no lock has been acknowledged since.
    may_be_unlocked: bool,
}

impl Driver for ZhT16pt {
    type Options = Options;

    fn manifest() -> Manifest {
        Manifest::new("zh-t16pt", env!("CARGO_PKG_VERSION"), "ZH-T16PT, sixteen RTDs")
            .protocol(Protocol::new("modbus-rtu", 1..=253).default_address(1))
            .protocol(Protocol::new("modbus-tcp", 1..=253).default_address(1).network_default())
            .example("modbus-rtu", r#"{"channels": 16, "unit": "C"}"#)
            .example("modbus-tcp", r#"{"channels": 8, "unit": "F"}"#)
    }

    fn open(setup: Setup<Options>) -> std::result::Result<(Self, Description), SetupError> {
        let (channels, unit) = (setup.options.channels()?, setup.options.unit);
        let client = Client::open(&setup)?
            .ignore_unit_id(setup.options.ignore_unit_id)
            .ignore_transaction_id(setup.options.ignore_transaction_id);
        let settings = settings::all(channels);
        let points = (1..=channels)
            .map(|channel| point(channel, unit))
            .chain(settings.iter().map(|setting| setting.point.clone()));
        let mut description = Description::new(SAMPLE_PERIODS[0], points)
            .model(MODEL)
            .traffic(client.traffic(Table::Holding, channels));
        description.also_answers =
            BROADCAST.map(|address| format!("{}:{address}", setup.protocol)).into();
        let driver = Self {
            client,
            channels,
            unit,
            settings,
            follows_module: setup.interval().is_none(),
            sample_period: None,
            sample_period_is_stale: true,
            may_be_unlocked: false,
        };
        Ok((driver, description))
    }

    async fn poll(&mut self, link: &mut Link, report: &mut Report) -> Result {
        self.read_temperatures(link, report).await?;
        if self.follows_module {
            // The host wants all after a command, an outage or a change of link, which is when
            // the period may have been changed without this link's driver seeing it.
            self.sample_period_is_stale |= report.wants_all();
            if self.sample_period_is_stale {
                // The temperatures stand even if this fails, and the next poll asks again.
                let _ = self.read_if_present(link, REFRESH, 1).await;
            }
            if let Some(period) = self.sample_period {
                report.next_poll(period);
            }
        }
        Ok(())
    }

    async fn read(&mut self, link: &mut Link, points: &[usize], report: &mut Report) -> Result {
        let mut wanted: Vec<_> = points
            .iter()
            .filter_map(|point| Some((*point, self.setting(*point)?.clone())))
            .collect();
        if wanted.len() < points.len() {
            self.read_temperatures(link, report).await?;
        }
        wanted.sort_by_key(|(_, setting)| setting.register);
        for block in wanted.chunk_by(|(_, one), (_, next)| next.register <= one.end()) {
            // One register that is refused spoils its whole block.
            if !self.read_block(link, block, report).await? && block.len() > 1 {
                for alone in block.chunks(1) {
                    self.read_block(link, alone, report).await?;
                }
            }
        }
        Ok(())
    }

    async fn write(&mut self, link: &mut Link, writes: &mut Writes, report: &mut Report) -> Result {
        let changes = self.take_adjacent(writes)?;
        let first = changes[0].0.register;
        let mut words = Vec::new();
        if first == PROTOCOLS {
            words = self.client.read_holding(link, PROTOCOLS, 1).await?;
        }
        for (setting, value) in &changes {
            words.resize(words.len().max(usize::from(setting.end() - first)), 0);
            setting.encode(value, &mut words[usize::from(setting.register - first)..])?;
        }
        let advice = changes.iter().filter_map(|(setting, value)| setting.advice(value));
        let advice = advice.collect::<Vec<_>>().join(" ");
        self.sample_period_is_stale |= first == REFRESH;
        let mut written = if (OFFSET..OFFSET + CHANNELS).contains(&first) {
            self.write_offsets(link, first, &words).await
        } else {
            self.write_words(link, first, &words).await
        };
        match &mut written {
            Ok(()) => report.note(advice),
            Err(error) if error.kind == ErrorKind::Refused || advice.is_empty() => {}
            Err(error) => error.message += &format!(". If the module took it: {advice}"),
        }
        written
    }

    async fn inspect(&mut self, link: &mut Link) -> Result<Identity> {
        let version = self.read_if_present(link, FIRMWARE, 2).await?;
        // The name in the module is not its model, as anyone can write it.
        Ok(Identity::new(Some(MODEL.into()), version.as_deref().and_then(firmware)))
    }

    async fn secure(&mut self, link: &mut Link) -> Result {
        let is_locked = !self.may_be_unlocked
            && self.read_if_present(link, OFFSET_LOCK, 1).await?.is_some_and(|lock| lock == [LOCK]);
        if is_locked { Ok(()) } else { self.lock(link).await }
    }

    async fn identify(&mut self, link: &mut Link) -> Result<Option<Recognition>> {
        identify(&mut self.client, link).await
    }

    fn explain(protocol: &str, request: &[u8], reply: Option<&[u8]>) -> Option<String> {
        modbus::explain(protocol, request, reply)
    }
}

impl ZhT16pt {
    fn setting(&self, point: usize) -> Option<&Setting> {
        self.settings.get(point.checked_sub(self.channels.into())?)
    }

    async fn read_temperatures(&mut self, link: &mut Link, report: &mut Report) -> Result {
        let words =
            self.client.read_holding(link, self.unit.first_register(), self.channels).await?;
        for (point, word) in words.into_iter().enumerate() {
            report.set(point, temperature(word));
        }
        Ok(())
    }

    /// Reads adjacent settings at once. If that is refused, a lone one is reported as unreadable.
    /// Returns whether the module gave them.
    async fn read_block(
        &mut self,
        link: &mut Link,
        block: &[(usize, Setting)],
        report: &mut Report,
    ) -> Result<bool> {
        let (first, end) = (block[0].1.register, block[block.len() - 1].1.end());
        let Some(words) = self.read_if_present(link, first, end - first).await? else {
            if let [(point, _)] = block {
                report.set(*point, Fault::Unreadable);
            }
            return Ok(false);
        };
        for (point, setting) in block {
            report.set(*point, setting.decode(&words[usize::from(setting.register - first)..]));
        }
        Ok(true)
    }

    /// Reads registers that the temperatures do not depend on, so that a refusal is no failure.
    /// Whenever the sample period is among them, polls follow it from then on.
    async fn read_if_present(
        &mut self,
        link: &mut Link,
        first: u16,
        count: u16,
    ) -> Result<Option<Vec<u16>>> {
        let words = match self.client.read_holding(link, first, count).await {
            Ok(words) => Some(words),
            Err(failure) if failure.error.kind == ErrorKind::Refused => None,
            Err(failure) => return Err(failure.into()),
        };
        if first == REFRESH {
            self.sample_period_is_stale = false;
            if let Some(words) = &words {
                self.sample_period = SAMPLE_PERIODS.get(usize::from(words[0])).copied();
            }
        }
        Ok(words)
    }

    /// The first of `writes`, and those behind it that one request can carry. So address, baud
    /// rate and format can change together, before the first of them cuts the module off.
    fn take_adjacent(&self, writes: &mut Writes) -> Result<Vec<(Setting, Value)>> {
        let mut changes = Vec::new();
        let mut next = Some(writes.first());
        while let Some((point, value)) = next {
            let setting = self
                .setting(point)
                .filter(|setting| setting.point.writable)
                .ok_or_else(|| Error::bad_request("this point is read-only"))?;
            changes.push((setting.clone(), value));
            next = writes.also(|point, _| {
                self.setting(point).is_some_and(|next| {
                    next.point.writable
                        && (setting.register..=setting.end()).contains(&next.register)
                })
            });
        }
        Ok(changes)
    }

    async fn write_words(&mut self, link: &mut Link, first: u16, words: &[u16]) -> Result {
        Ok(match words {
            [word] => self.client.write_register(link, first, *word).await,
            _ => self.client.write_registers(link, first, words).await,
        }?)
    }

    async fn write_offsets(&mut self, link: &mut Link, first: u16, words: &[u16]) -> Result {
        self.may_be_unlocked = true;
        let mut written = self.write_words(link, OFFSET_LOCK, &[UNLOCK]).await;
        if written.is_ok() {
            written = self.write_words(link, first, words).await;
        }
        let locked = self.lock(link).await.map_err(|mut error| {
            // A refusal would tell the user that nothing was written.
            if error.kind == ErrorKind::Refused {
                error.kind = ErrorKind::Garbled;
            }
            error
        });
        written.and(locked)
    }

    async fn lock(&mut self, link: &mut Link) -> Result {
        let request = Request::WriteRegister { address: OFFSET_LOCK, value: LOCK };
        let locked = self.client.request(link, &request).await;
        self.may_be_unlocked = locked.is_err();
        locked.map(drop).map_err(|failure| {
            let message = format!("offsets take effect once locked, and that failed: {failure}");
            Error::new(failure.error.kind, message)
        })
    }
}

fn point(channel: u16, unit: Unit) -> Point {
    Point::number(format!("ch{channel}"))
        .label(format!("Channel {channel}"))
        .unit(unit.symbol())
        .class("temperature")
        .step(0.1)
}

fn temperature(word: u16) -> Value {
    match word {
        OPEN_CIRCUIT => Fault::OpenCircuit.into(),
        SHORT_CIRCUIT => Fault::ShortCircuit.into(),
        tenths => Value::decimal(tenths.cast_signed(), 1),
    }
}

/// `3033 3031` is `03.01`.
pub fn firmware(words: &[u16]) -> Option<String> {
    let part = |word: &u16| {
        let bytes = word.to_be_bytes();
        bytes
            .iter()
            .all(u8::is_ascii_alphanumeric)
            .then(|| String::from_iter(bytes.map(char::from)))
    };
    Some(words.iter().map(part).collect::<Option<Vec<_>>>()?.join("."))
}
