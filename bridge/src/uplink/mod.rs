//! Carries the hub's news to a broker, and the broker's commands to the hub.
//!
//! `session` keeps a connection up, and `courier` decides what goes over it; neither knows a topic.
//! A [`Platform`] knows topics and payloads and nothing of connections; `native` is the one for our own.

mod all;
mod aws;
mod azure;
mod courier;
pub mod homeassistant;
mod method;
mod native;
mod platform;
pub mod platforms;
mod retry;
mod session;
mod sparkplug;
mod thingsboard;
pub mod topics;

pub use self::all::Uplinks;
pub use self::platform::{Answers, Message, News, Out, Platform, Reconnect};
use self::{courier::Courier, platforms::Context};
use crate::{
    hub::Hub,
    mqtt::{self, Dial, Qos},
    outbox::{Lane, Outbox},
};

/// One uplink, which takes in readings from the moment that it is made.
pub struct Uplink {
    hub: Hub,
    settings: mqtt::Settings,
    courier: Courier,
}

impl Uplink {
    /// The `[mqtt]` uplink. For the embedded broker, pass
    /// [`Broker::client_settings`](mqtt::broker::Broker::client_settings).
    pub fn native(hub: &Hub, settings: mqtt::Settings, outbox: Option<&Outbox>) -> Self {
        let platform = native::Native::new(Context {
            name: "mqtt".into(),
            hub: hub.clone(),
            mqtt: settings.clone(),
            commands: true,
        });
        Self::new("mqtt", Box::new(platform), true, hub, settings, outbox)
    }

    /// `name` is its place in the outbox, which it does without at QoS 0.
    pub fn new(
        name: &str,
        platform: Box<dyn Platform>,
        takes_commands: bool,
        hub: &Hub,
        settings: mqtt::Settings,
        outbox: Option<&Outbox>,
    ) -> Self {
        let status = hub.add_uplink(name, takes_commands);
        let lane = match outbox.filter(|_| settings.qos == Qos::AtLeastOnce) {
            Some(outbox) => outbox.lane(status.clone()),
            None => Lane::without_outbox(hub, status.clone()),
        };
        let census = outbox.map(Outbox::census).unwrap_or_default();
        Self {
            hub: hub.clone(),
            settings,
            courier: Courier::new(platform, lane, census, status, hub.clone()),
        }
    }

    /// Serves until `stop` resolves. It then sends what is pending, says its farewell and returns,
    /// within five seconds and a write to disk. Stop the devices first, so that their last results
    /// go out.
    pub async fn run(mut self, dialer: &impl Dial, stop: impl Future<Output = ()>) {
        session::serve(dialer, &self.settings, &self.hub, &mut self.courier, stop).await;
        let storing = self.courier.platform.close();
        // The lane saves its readings as it is dropped.
        drop(self);
        if let Some(storing) = storing {
            let _ = storing.await;
        }
    }
}

#[cfg(test)]
pub(crate) mod tests;
