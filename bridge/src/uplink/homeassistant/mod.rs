//! Home Assistant's MQTT discovery, beside our own topics.
//!
//! Entities read and write the native topics, so only their configs are added here. Each has a
//! topic of its own: of a config for a whole device, Home Assistant 2025.4 drops the rest if one
//! entity is still busy with the config before.

mod classes;
mod discovery;
mod entity;
mod register;

use std::{collections::VecDeque, path::Path, time::Duration};

use bytes::Bytes;
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::{task::JoinHandle, time::Instant};

use self::{
    discovery::{Config, Discovery},
    register::Register,
};
use super::{Answers, Message, News, Out, Platform, native::Native, platforms::Context};
use crate::{
    hub::{Facet, Hub, Reading},
    mqtt::{self, Hello, Incoming, Qos},
    outbox::Timing,
};

/// When all is told again. Home Assistant may announce itself before it listens for configs, and
/// it listens for an entity's state only some time after it has the config.
const REPEATS: [Duration; 4] = [
    Duration::from_secs(1),
    Duration::from_secs(5),
    Duration::from_secs(15),
    Duration::from_secs(45),
];

/// Makes the devices appear in Home Assistant, through the broker of `[mqtt]`.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "HomeAssistant")]
pub struct Settings {
    /// Publishes an entity for each point and action.
    pub enabled: bool,
    /// Home Assistant's discovery prefix.
    #[schemars(extend("default" = "homeassistant"))]
    pub prefix: mqtt::Prefix,
}

impl Default for Settings {
    fn default() -> Self {
        let prefix = String::from("homeassistant").try_into().expect("it is one plain level");
        Self { enabled: false, prefix }
    }
}

pub struct HomeAssistant {
    native: Native,
    hub: Hub,
    discovery: Discovery,
    register: Register,
    status_topic: String,
    qos: Qos,
    retain: bool,
    repeats: VecDeque<Instant>,
    /// All that is known is being told, up to [`News::Complete`].
    announcing: bool,
}

impl HomeAssistant {
    pub fn new(settings: &Settings, data_dir: &Path, context: Context) -> Self {
        Self {
            hub: context.hub.clone(),
            discovery: Discovery::new(
                &settings.prefix,
                &context.mqtt.prefix,
                context.hub.gateway(),
            ),
            register: Register::open(data_dir),
            status_topic: format!("{}/status", settings.prefix),
            qos: context.mqtt.qos,
            retain: context.mqtt.retain,
            repeats: VecDeque::new(),
            announcing: false,
            native: Native::new(context),
        }
    }

    fn publish(&self, topic: String, payload: impl Into<Bytes>, out: &mut Out) {
        out.publish(Message { qos: self.qos, retain: self.retain, ..Message::new(topic, payload) });
    }

    /// Makes `configs` the device's entities, and removes any other that it has had.
    fn offer(&mut self, device: &str, configs: Vec<Config>, out: &mut Out) {
        let topics = configs.iter().map(|config| config.topic.as_str());
        for gone in self.register.update(device, topics, self.hub.now()) {
            self.publish(gone, Bytes::new(), out);
        }
        for Config { topic, payload } in configs {
            self.publish(topic, payload.to_string(), out);
        }
    }

    fn begin_announcement(&mut self, out: &mut Out) {
        self.announcing = true;
        let Config { topic, payload } = self.discovery.gateway();
        self.publish(topic, payload.to_string(), out);
        for device in self.register.devices() {
            if self.hub.device(&device).is_none() {
                self.offer(&device, Vec::new(), out);
            }
        }
    }

    /// A first repeat that is still due keeps its time, so a flood neither delays nor multiplies it.
    fn schedule_repeats(&mut self) {
        if self.repeats.len() < REPEATS.len() {
            self.repeats = REPEATS.map(|delay| Instant::now() + delay).into();
        }
    }
}

impl Platform for HomeAssistant {
    fn hello(&mut self) -> Result<Hello, String> {
        self.native.hello()
    }

    fn connected(&mut self, out: &mut Out) {
        self.native.connected(out);
        out.subscribe(vec![self.status_topic.clone()]);
        self.begin_announcement(out);
        if !self.retain {
            self.schedule_repeats();
        }
    }

    fn news(&mut self, news: &News, out: &mut Out) {
        match news {
            // A device whose points have changed is still there, and keeps its other entities.
            News::Removed(id) if self.hub.device(id).is_none() => self.offer(id, Vec::new(), out),
            News::Changed(device, Facet::Description) => {
                let configs = self.discovery.device(&device.id, &device.description());
                self.offer(&device.id, configs, out);
                if !self.retain && !self.announcing {
                    self.schedule_repeats();
                }
            }
            News::Complete => self.announcing = false,
            _ => {}
        }
        self.native.news(news, out);
    }

    fn reading(&mut self, reading: &Reading, timing: Timing, out: &mut Out) {
        self.native.reading(reading, timing, out);
    }

    fn message(&mut self, message: Incoming, answers: &Answers, out: &mut Out) {
        if message.topic != self.status_topic {
            self.native.message(message, answers, out);
        } else if message.payload.is_ok_and(|status| status == "online") {
            self.schedule_repeats();
        }
    }

    fn alarm(&self) -> Option<Instant> {
        self.repeats.front().copied().into_iter().chain(self.register.save_due()).min()
    }

    fn wake(&mut self, out: &mut Out) {
        let now = Instant::now();
        if self.register.save_due().is_some_and(|due| due <= now) {
            drop(self.register.save());
        }
        if self.repeats.front().is_some_and(|due| *due <= now) {
            self.repeats.retain(|due| *due > now);
            self.begin_announcement(out);
            out.announce_again();
        }
    }

    fn farewell(&mut self, out: &mut Out) {
        self.native.farewell(out);
    }

    fn close(&mut self) -> Option<JoinHandle<()>> {
        Some(self.register.save())
    }
}

#[cfg(test)]
mod tests;
