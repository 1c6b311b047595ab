//! Holds a device's newest values, and gives the hub its readings, settings and availability.

use std::sync::Arc;

use multidrop_plugin_api::{Description, Fault, Point, Value};
use tokio::time::Instant;

use super::{Surroundings, exception::ChangeFilter};
use crate::{
    hub::{
        DeviceState, Hub, Reading,
        payload::Availability,
        reading::{Renderer, Sample},
    },
    ledger::Sequence,
};

/// The readings, or the settings.
struct Stream {
    renderer: Renderer,
    sequence: Sequence,
}

pub(super) struct Publisher {
    pub hub: Hub,
    pub state: Arc<DeviceState>,
    description: Arc<Description>,
    /// By point. Between readings it is empty, unless `keeps_samples`.
    samples: Vec<Sample>,
    /// Some point is a setting or has a cadence of its own, so its value outlasts a poll.
    keeps_samples: bool,
    readings: Stream,
    settings: Stream,
    /// `None` publishes every reading.
    filter: Option<Box<ChangeFilter>>,
    online: Option<bool>,
    last_note: String,
}

impl Publisher {
    pub fn new(state: Arc<DeviceState>, surroundings: &Surroundings) -> Self {
        let points = &state.config.description().points;
        let stream = |topic: &str, settings| Stream {
            renderer: Renderer::new(points, settings),
            sequence: surroundings.ledger.sequence(format!("{}/{topic}", state.id)),
        };
        Self {
            hub: surroundings.hub.clone(),
            description: state.config.routes[0].description.clone(),
            samples: Vec::new(),
            keeps_samples: points.iter().any(outlasts_a_poll),
            readings: stream("state", false),
            settings: stream("settings", true),
            filter: (state.config.on_change.as_ref())
                .map(|config| Box::new(ChangeFilter::new(config, state.config.interval))),
            online: None,
            last_note: String::new(),
            state,
        }
    }

    /// `None` before the first contact has succeeded or failed.
    pub fn online(&self) -> Option<bool> {
        self.online
    }

    /// Publishes a poll's values. Only a point on a cadence of its own may keep an older value,
    /// and not if `all` were asked for.
    pub fn publish_reading(&mut self, values: Vec<(usize, Value)>, at: Instant, all: bool) {
        if self.online.replace(true) != Some(true) {
            tracing::info!("online");
            self.hub.set_availability(&self.state, Availability::ONLINE);
            self.pass_next_reading();
        }
        self.take(false, values, at, all);
        let points = self.readings.renderer.points();
        if self.filter.as_mut().is_none_or(|filter| filter.passes(points, &self.samples, at)) {
            let reading = self.render(false, at);
            self.hub.publish(&self.state, reading);
        }
        if !self.keeps_samples {
            // The next device gets this memory while it is still in the CPU's cache.
            self.samples = Vec::new();
        }
    }

    /// The next reading goes out even if nothing has changed.
    pub fn pass_next_reading(&mut self) {
        self.filter.iter_mut().for_each(|filter| filter.pass_next());
    }

    /// Publishes settings. Unless `all` were asked for, the others keep their values and times.
    pub fn publish_settings(&mut self, values: Vec<(usize, Value)>, at: Instant, all: bool) {
        self.take(true, values, at, all);
        let settings = self.render(true, at);
        self.hub.set_settings(&self.state, settings);
    }

    fn take(&mut self, settings: bool, values: Vec<(usize, Value)>, at: Instant, all: bool) {
        let points = &self.description.points;
        let stream = if settings { &self.settings } else { &self.readings };
        let unknown = || Sample { value: Fault::Unreadable.into(), at };
        if self.samples.is_empty() {
            self.samples.resize_with(points.len(), unknown);
        } else {
            let stale = |index: &usize| all || !outlasts_a_poll(&points[*index]);
            stream
                .renderer
                .points()
                .filter(stale)
                .for_each(|index| self.samples[index] = unknown());
        }
        for (index, value) in values {
            self.samples[index] = Sample { value, at };
        }
    }

    /// Takes the next `seq`, so what this returns must be published.
    fn render(&mut self, settings: bool, at: Instant) -> Reading {
        let points = &self.description.points;
        let stream = if settings { &mut self.settings } else { &mut self.readings };
        let now = self.hub.now();
        let (seq, time) = (stream.sequence.advance(), now.checked_sub(at.elapsed()).unwrap_or(now));
        let payload = stream.renderer.render(points, &self.samples, seq, time, at);
        Reading { device: self.state.id.clone(), seq, time, at, payload }
    }

    /// A fault that persists is logged once, however its wording varies.
    pub fn go_offline(&mut self, reason: &str) {
        if self.online.replace(false) != Some(false) {
            tracing::warn!("offline: {}", one_line(reason));
        }
        self.hub.set_availability(&self.state, Availability::offline(reason));
    }

    /// Logs what a driver has to say after a poll, unless it said so last time.
    pub fn log_note(&mut self, note: String) {
        if !note.is_empty() && note != self.last_note {
            tracing::warn!("{}", one_line(&note));
            self.last_note = note;
        }
    }
}

fn outlasts_a_poll(point: &Point) -> bool {
    point.setting || point.interval_ms.is_some()
}

/// A driver's words may hold a device's, which must not forge a line of the log.
pub(super) fn one_line(text: &str) -> String {
    text.replace(char::is_control, " ")
}
