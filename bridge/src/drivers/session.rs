//! One open device of a driver, as the rest of the host talks to it.

use std::{borrow::Cow, future::pending, time::Duration};

use multidrop_plugin_api::{
    Description, Error, PointType, Result, Setup, Value,
    host::{Found, Instance, Job, Overheard, Scan, Step},
};
use tokio::time::Instant;

use super::{Driver, driver::Code, plugin};
use crate::worker::{
    self, Channel, LONGEST_BLOCKING_CALL, LONGEST_CALL,
    message::{Reply, Request},
};

/// Calls are `async`, and cancel safe, so that the driver need not be on this thread.
pub struct Session(Place);

enum Place {
    Here(Instance),
    /// In a worker, or on a thread of its own.
    Away(Box<Channel>),
}

impl Session {
    /// Opens a device, which must still be as it was `described` when the config was loaded.
    pub async fn open(
        driver: &Driver,
        isolate: bool,
        setup: &Setup,
        described: &Description,
    ) -> Result<Self> {
        let opened = match channel(driver, isolate, setup).await.map_err(Error::crashed)? {
            Some(mut channel) => {
                let reply = channel.call(&Request::Open(&plugin::to_json(setup))).await;
                plugin::described(reply.map_err(Error::crashed)?)
                    .map(|description| (Place::Away(Box::new(channel)), description))
            }
            None => (driver.table().map_err(Error::crashed)?.open(setup))
                .map(|(instance, description)| (Place::Here(instance), description)),
        };
        let (place, description) = opened
            .map_err(|error| Error::crashed(format!("the driver refused the device: {error}")))?;
        if description != *described {
            return Err(Error::crashed(
                "the driver now describes the device differently; reload the config",
            ));
        }
        Ok(Self(place))
    }

    /// `None` if the job was not started, as `start_by` passed before it reached the driver.
    pub async fn start(
        &mut self,
        now: Duration,
        job: &Job,
        start_by: Option<Instant>,
    ) -> Option<Step> {
        let left = match start_by {
            Some(by) => Some(by.checked_duration_since(Instant::now())?),
            None => None,
        };
        match &mut self.0 {
            Place::Here(instance) => Some(instance.start(now, job)),
            Place::Away(channel) => {
                let start_by = left.map(|left| worker::system_clock() + left);
                let request = Request::Start { now, job: Cow::Borrowed(job), start_by };
                match Box::pin(channel.call(&request)).await {
                    Ok(Reply::TooLate) => None,
                    reply => Some(step(reply)),
                }
            }
        }
    }

    pub async fn resume(
        &mut self,
        now: Duration,
        reply: std::result::Result<&[u8], &Error>,
    ) -> Step {
        match &mut self.0 {
            Place::Here(instance) => instance.resume(now, reply),
            Place::Away(channel) => {
                let request = Request::Resume { now, reply: reply.map_err(Cow::Borrowed) };
                step(Box::pin(channel.call(&request)).await)
            }
        }
    }

    pub async fn scan(&mut self, received: &[u8]) -> Scan {
        match &mut self.0 {
            Place::Here(instance) => instance.scan(received),
            Place::Away(channel) => match Box::pin(channel.call(&Request::Scan(received))).await {
                Ok(Reply::Scan(scan)) => scan,
                // The channel keeps the reason for `resume`.
                _ => Scan { skipped: 0, found: Found::Crashed },
            },
        }
    }

    pub async fn hear(&mut self, received: &[u8]) -> Result<Overheard> {
        match &mut self.0 {
            Place::Here(instance) => instance.hear(received),
            Place::Away(channel) => match Box::pin(channel.call(&Request::Hear(received))).await {
                Ok(Reply::Heard(overheard)) => Ok(overheard),
                Ok(_) => unreachable!("a reply fits its request"),
                Err(reason) => Err(Error::crashed(reason)),
            },
        }
    }

    /// A few words on what `reply` means or, if that is empty, on what `request` does.
    pub async fn explain(&mut self, protocol: &str, request: &[u8], reply: &[u8]) -> String {
        match &mut self.0 {
            Place::Here(instance) => instance.explain(protocol, request, reply),
            Place::Away(channel) => {
                match Box::pin(channel.call(&Request::Explain { protocol, request, reply })).await {
                    Ok(Reply::Explained(words)) => words,
                    // The channel keeps the reason for the next call.
                    _ => String::new(),
                }
            }
        }
    }

    /// Resolves once the driver's worker has failed, so that an idle device need not wait to learn.
    pub async fn lost(&self) -> Error {
        match &self.0 {
            Place::Here(_) => pending().await,
            Place::Away(channel) => Error::crashed(Box::pin(channel.lost()).await),
        }
    }
}

/// The way to a device that does not run on this thread.
async fn channel(
    driver: &Driver,
    isolate: bool,
    setup: &Setup,
) -> std::result::Result<Option<Channel>, String> {
    let may_block = driver.manifest().linkless;
    Ok(match &driver.code {
        Code::Plugin(plugin) if isolate => {
            let limit = if may_block { LONGEST_BLOCKING_CALL } else { LONGEST_CALL };
            Some(Channel::to_worker(plugin.worker()?, limit).await?)
        }
        _ if may_block => Some(driver.threads.channel(&setup.id, driver.table()?).await?),
        _ => None,
    })
}

fn step(reply: std::result::Result<Reply, String>) -> Step {
    match reply {
        Ok(Reply::Step(step)) => step,
        Ok(_) => unreachable!("a reply fits its request"),
        Err(reason) => Step::Done(Error::crashed(reason).into()),
    }
}

/// The most exchanges of one job: enough to find the holes of any register map.
pub fn most_exchanges(description: &Description) -> usize {
    64 + 8 * description.points.len()
}

/// Checks that reported values fit the points that they claim to be of.
pub fn check_values(description: &Description, values: &[(usize, Value)]) -> Result {
    for (index, value) in values {
        let Some(point) = description.points.get(*index) else {
            return Err(Error::crashed(format!(
                "the driver reported point {index}, and describes only {}",
                description.points.len()
            )));
        };
        let fits = match (point.kind, value) {
            (_, Value::Fault(_))
            | (PointType::Bool, Value::Bool(_))
            | (PointType::Text, Value::Text(_)) => true,
            (PointType::Number, Value::Decimal(_) | Value::F32(_) | Value::F64(_)) => true,
            (PointType::Integer, Value::Decimal(number)) if number.places() == 0 => true,
            (PointType::Integer, number) => {
                number.as_f64().is_some_and(|number| number.fract() == 0.0)
            }
            (PointType::Choice, Value::Choice(choice)) => (*choice as usize) < point.choices.len(),
            _ => false,
        };
        if !fits {
            return Err(Error::crashed(format!(
                "the driver reported a value that does not fit {}, whose type is {:?}",
                point.name, point.kind
            )));
        }
    }
    Ok(())
}
