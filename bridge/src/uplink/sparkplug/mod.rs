//! A Sparkplug B 3.0 edge node.

mod commands;
mod devices;
mod metrics;
mod options;
mod primary;
mod proto;
mod wire;

use std::{collections::BTreeMap, sync::Arc};

use bytes::Bytes;
use prost::Message as _;
use tokio::time::Instant;

pub use self::options::Options;
use self::{
    devices::Born,
    primary::PrimaryHost,
    proto::{DataType, Metric, Payload, Value},
    wire::{Sequence, Topics},
};
use super::{Answers, Message, News, Out, Platform, Reconnect, platforms::Context};
use crate::{
    hub::Reading,
    mqtt::{Hello, Incoming, Qos, Will},
    outbox::Timing,
};

const REBIRTH: &str = "Node Control/Rebirth";
const RESULT: &str = "Commands/Result";
const UNDECLARED: &str = "Backlog/Undeclared";
const MOST_IN_FLIGHT: u16 = 100;

struct EdgeNode {
    context: Context,
    topics: Topics,
    primary: Option<PrimaryHost>,
    bd_seq: u8,
    /// False while births are owed, and after the farewell.
    is_born: bool,
    devices: BTreeMap<Arc<str>, Born>,
    sequence: Sequence,
}

impl EdgeNode {
    fn new(options: &Options, context: Context) -> Self {
        let has_other_brokers = context.mqtt.url.len() > 1;
        Self {
            topics: Topics {
                group: options.group.as_str().into(),
                node: context.hub.gateway().into(),
            },
            primary: options
                .primary_host
                .as_ref()
                .map(|id| PrimaryHost::new(id, has_other_brokers)),
            // The first CONNECT wraps it to 0.
            bd_seq: u8::MAX,
            is_born: false,
            devices: BTreeMap::new(),
            sequence: Sequence::default(),
            context,
        }
    }

    fn now(&self) -> u64 {
        metrics::milliseconds(self.context.hub.now())
    }

    fn bd_seq(&self) -> Metric {
        Metric::new("bdSeq", DataType::Int64, Some(Value::Long(self.bd_seq.into())), self.now())
    }

    fn death(&self) -> Message {
        self.topics.message("NDEATH", None, vec![self.bd_seq()])
    }

    fn forget_births(&mut self) {
        self.is_born = false;
        self.devices.clear();
    }

    fn publish_births(&mut self, out: &mut Out) {
        let (bd_seq, now) = (self.bd_seq(), self.now());
        let metrics = vec![
            bd_seq,
            Metric::new(REBIRTH, DataType::Boolean, Some(Value::Boolean(false)), now),
            Metric::text(RESULT, None, now),
            Metric::text(UNDECLARED, None, now),
        ];
        out.publish(self.topics.message("NBIRTH", None, metrics));
        self.is_born = true;
        for device in self.context.hub.devices() {
            self.bear(&device, out);
        }
    }
}

fn asks_for_rebirth(payload: &[u8]) -> bool {
    let asks =
        |metric: &Metric| metric.name == REBIRTH && metric.value == Some(Value::Boolean(true));
    Payload::decode(payload).is_ok_and(|payload| payload.metrics.iter().any(asks))
}

impl Platform for EdgeNode {
    fn hello(&mut self) -> Result<Hello, String> {
        self.bd_seq = self.bd_seq.wrapping_add(1);
        let (settings, Topics { group, node }) = (&self.context.mqtt, &self.topics);
        let Message { topic, payload, .. } = self.death();
        Ok(Hello {
            client_id: settings
                .client_id
                .clone()
                .unwrap_or_else(|| format!("sparkplug-{group}-{node}")),
            username: settings.username.clone(),
            password: settings.password.clone(),
            keep_alive: settings.keep_alive.0,
            will: Some(Will { topic, payload, qos: Qos::AtLeastOnce, retain: false }),
            max_in_flight: MOST_IN_FLIGHT,
        })
    }

    fn connected(&mut self, out: &mut Out) {
        self.forget_births();
        self.sequence = Sequence::default();
        let mut filters =
            vec![self.topics.spell("NCMD", None), self.topics.spell("DCMD", Some("+"))];
        if let Some(primary) = &mut self.primary {
            primary.connected();
            tracing::info!("births wait until {} says online", primary.topic);
            filters.push(primary.topic.clone());
        }
        out.subscribe(filters);
    }

    fn is_ready(&self) -> bool {
        self.primary.as_ref().is_none_or(|primary| primary.is_online)
    }

    fn takes_answers(&self) -> bool {
        self.is_born && self.is_ready()
    }

    fn news(&mut self, news: &News, out: &mut Out) {
        match news {
            News::Complete if !self.is_born => self.publish_births(out),
            // The births will tell of it.
            _ if !self.is_born => {}
            News::Removed(id) => self.bury(id, out),
            News::Changed(device, facet) => self.changed(device, *facet, out),
            News::Repeat(_) | News::Health | News::Complete => {}
        }
    }

    fn reading(&mut self, reading: &Reading, timing: Timing, out: &mut Out) {
        self.report(reading, timing, out);
    }

    fn message(&mut self, message: Incoming, answers: &Answers, out: &mut Out) {
        let payload = message.payload.as_deref().unwrap_or_default();
        if let Some(primary) = self.primary.as_mut().filter(|it| it.topic == message.topic) {
            if primary.hear(payload) {
                out.reconnect(Reconnect::Move);
            }
            return;
        }
        match wire::parse(&message.topic) {
            ("NCMD", None) if self.is_born && !message.retained && asks_for_rebirth(payload) => {
                self.forget_births();
                out.announce_again();
            }
            ("DCMD", Some(device)) => self.command(device, &message, answers),
            _ => {}
        }
    }

    fn stamp(&self, message: &Message) -> Result<Bytes, String> {
        self.sequence.stamp(message, self.now())
    }

    fn sent(&mut self, message: &Message) {
        self.sequence.sent(message);
    }

    fn alarm(&self) -> Option<Instant> {
        let deaths = self.devices.values().filter_map(|born| born.dies_at);
        deaths.chain(self.primary.as_ref().and_then(|primary| primary.move_at)).min()
    }

    fn wake(&mut self, out: &mut Out) {
        let is_due = |at: Instant| at <= Instant::now();
        if self.primary.as_mut().and_then(|it| it.move_at.take_if(|at| is_due(*at))).is_some() {
            out.reconnect(Reconnect::Move);
        }
        let due = self.devices.iter().filter(|(_, born)| born.dies_at.is_some_and(is_due));
        for id in due.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.bury(&id, out);
        }
    }

    fn farewell(&mut self, out: &mut Out) {
        self.forget_births();
        out.publish(self.death());
    }
}

#[cfg(test)]
mod tests;
