//! Has one driver ask at one spot, and tells what the line heard.

use std::{sync::Arc, time::Duration};

use multidrop_plugin_api::{Description, ErrorKind, LinkKind, Recognition, Setup};
use tokio::time::{Instant, sleep};

use super::{Plan, Spot};
use crate::{
    config::{Device, Route},
    device,
    drivers::{Driver, Origin},
    hub::{Hub, payload::LinkHealth},
    line::{Line, Priority},
};

/// Up to this many stray bytes are a glitch, and not someone talking.
pub(super) const GLITCH: u64 = 2;
/// A server may hang up on a protocol that it does not speak. It has this long to be back.
const LONGEST_OUTAGE: Duration = Duration::from_secs(5);
const LONGEST_REST: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Manner {
    /// Most spots are empty, so this sets the length of a scan.
    Brisk,
    /// With the timeout of a running bridge.
    Patient,
    /// Patient, and with a second try.
    Thorough,
}

/// What one identify job brought.
#[derive(Default)]
pub(super) struct Heard {
    /// At least one sound reply came.
    pub answered: bool,
    /// A reply was damaged, or there were bytes beside it.
    pub disturbed: bool,
    pub claim: Option<Recognition>,
    /// How the driver failed, if it did.
    pub crash: Option<String>,
}

pub(super) struct Asker<'a> {
    pub plan: &'a Plan,
    pub line: Line,
    pub hub: Hub,
}

impl Asker<'_> {
    /// Opens the link, and counts the bytes that come unasked.
    pub async fn listen(&self, time: Duration) -> Result<u64, String> {
        drop(self.line.turn(Priority::Command).await.map_err(|error| error.message)?);
        sleep(time).await;
        Ok(self.counts().errors.noise)
    }

    pub fn timeout(&self, spot: &Spot, manner: Manner) -> Duration {
        let brisk = self.plan.timeout.unwrap_or(match spot.serial {
            Some(serial) => Duration::from_millis(50) + serial.wire_time(10),
            None => Duration::from_millis(200),
        });
        let patient = brisk.max(self.plan.link.endpoint.usual_timeout());
        if manner == Manner::Brisk { brisk } else { patient }
    }

    /// The driver's device at this spot, with the first of its examples that can be polled there.
    pub fn describe(&self, driver: &Driver, spot: &Spot) -> Option<(Setup, Description)> {
        let mut examples = driver.examples();
        examples.sort_by_key(|example| *example.protocol != *spot.protocol);
        examples.into_iter().find_map(|mut setup| {
            setup.link = if spot.serial.is_some() { LinkKind::Serial } else { LinkKind::Network };
            (setup.protocol, setup.address) = (spot.protocol.to_string(), spot.address);
            let description = driver.describe(&setup).ok().filter(|it| !it.listens)?;
            Some((setup, description))
        })
    }

    /// Fails if the link is lost for good.
    pub async fn ask(
        &self,
        driver: &Arc<Driver>,
        spot: &Spot,
        manner: Manner,
    ) -> Result<Heard, String> {
        let Some(device) = self.device(driver, spot, manner) else { return Ok(Heard::default()) };
        self.await_link().await?;
        let tries = if manner == Manner::Thorough { 2 } else { 1 };
        let before = self.counts();
        let outcome = device::identify(device, self.line.clone(), tries).await;
        if outcome.error.as_ref().is_none_or(|error| error.kind != ErrorKind::NoReply)
            && self.counts().exchanges > before.exchanges
        {
            sleep(self.rest(spot)).await;
        }
        let after = self.counts();

        let kind = outcome.error.as_ref().map(|error| error.kind);
        if kind == Some(ErrorKind::LinkDown) {
            // A serial port that is back, or a rate that it lacks, would leave a silent gap.
            return match outcome.error.filter(|_| spot.serial.is_some()) {
                Some(error) => Err(error.message),
                None => Ok(Heard::default()),
            };
        }
        let rise = |count: fn(&LinkHealth) -> u64| count(&after) - count(&before);
        let failed = rise(|it| it.errors.timeout + it.errors.corrupt + it.errors.late);
        let mut heard = Heard {
            answered: rise(|it| it.exchanges) > failed,
            disturbed: rise(|it| it.errors.corrupt) > 0 || rise(|it| it.errors.noise) > GLITCH,
            ..Heard::default()
        };
        match outcome.error {
            Some(error) if error.kind == ErrorKind::Crashed => heard.crash = Some(error.message),
            None if heard.answered && !outcome.note.is_empty() => {
                match serde_json::from_str(&outcome.note) {
                    Ok(claim) => heard.claim = Some(claim),
                    Err(error) => heard.crash = Some(format!("its claim is malformed: {error}")),
                }
            }
            _ => {}
        }
        Ok(heard)
    }

    /// Some devices ignore a request that comes too soon, and it is not yet known which this is.
    fn rest(&self, spot: &Spot) -> Duration {
        let candidates = self.plan.candidates(spot).into_iter();
        let described = candidates.filter_map(|driver| self.describe(driver, spot));
        let longest = described.map(|(_, description)| description.min_interval_ms).max();
        Duration::from_millis(longest.unwrap_or(0)).min(LONGEST_REST)
    }

    async fn await_link(&self) -> Result<(), String> {
        let give_up = Instant::now() + LONGEST_OUTAGE;
        loop {
            match self.line.turn(Priority::Command).await {
                Ok(_) => return Ok(()),
                Err(error) if Instant::now() > give_up => return Err(error.message),
                Err(_) => sleep(Duration::from_millis(50)).await,
            }
        }
    }

    fn device(&self, driver: &Arc<Driver>, spot: &Spot, manner: Manner) -> Option<Device> {
        let (setup, description) = self.describe(driver, spot)?;
        Some(Device {
            id: setup.id.clone(),
            name: None,
            driver: driver.clone(),
            interval: Duration::from_millis(description.interval_ms),
            routes: vec![Route {
                link: Some(self.plan.link.clone()),
                setup,
                description: description.into(),
                serial: spot.serial.or(self.plan.link.serial),
                timeout: self.timeout(spot, manner),
                gap: Duration::ZERO,
            }],
            on_change: None,
            failsafe: None,
            read_only: true,
            commissioning: false,
            wear_limit: 0,
            isolate: *driver.origin() != Origin::BuiltIn,
        })
    }

    fn counts(&self) -> LinkHealth {
        self.hub.health().links[&self.plan.link.id].clone()
    }
}
