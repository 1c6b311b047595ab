//! Keeps one uplink connected: fails over, backs off, and leaves cleanly.

use std::{
    pin::{Pin, pin},
    time::Duration,
};

use tokio::{
    select,
    task::yield_now,
    time::{Instant, sleep, sleep_until, timeout},
};
use tracing::{debug, error, info, warn};

use super::{Reconnect, courier::Courier, retry::Retry};
use crate::{
    hub::Hub,
    mqtt::{self, BrokerUrl, Connection, Dial, Event},
};

/// A connection that ends sooner counts as one more failure, so that a broker which accepts us
/// and then drops us is neither hammered nor logged each time.
const STABLE_AFTER: Duration = Duration::from_secs(60);
const FLUSH_TIMEOUT: Duration = Duration::from_secs(3);
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(1);

pub(super) async fn serve(
    dialer: &impl Dial,
    settings: &mqtt::Settings,
    hub: &Hub,
    courier: &mut Courier,
    stop: impl Future<Output = ()>,
) {
    if settings.url.is_empty() {
        return error!("the uplink has no broker; set `url`");
    }
    let mut stop = pin!(stop);
    let mut retry = Retry::new(settings.url.len(), hub.gateway());
    let mut not_before = Instant::now();
    loop {
        let url = &settings.url[retry.current()];
        let hello = courier.platform.hello();
        let opening = async {
            if not_before > Instant::now() {
                sleep_until(not_before).await;
            }
            Connection::open(dialer, url, settings.version, &hello?)
                .await
                .map_err(|error| error.to_string())
        };
        let Some(opened) = meanwhile(courier, opening, stop.as_mut()).await else { return };
        not_before = Instant::now() + courier.platform.connect_gap();
        let fault = match opened {
            Ok(connection) => {
                hub.set_connection(&courier.status, Ok(url.to_string()));
                let mut session = Session { connection, courier, url };
                match session.run(&mut retry, stop.as_mut()).await {
                    Ok(None) => return session.leave().await,
                    Ok(Some(why)) => {
                        session.leave().await;
                        if why == Reconnect::Renew {
                            continue;
                        }
                        "the platform asks for another server".into()
                    }
                    Err(error) => format!("connection lost: {error}"),
                }
            }
            Err(error) => format!("cannot connect: {error}"),
        };
        if retry.is_news(&fault) {
            warn!(broker = %url, "{fault}");
        } else {
            debug!(broker = %url, "{fault}");
        }
        hub.set_connection(&courier.status, Err(fault));
        if meanwhile(courier, sleep(retry.failed()), stop.as_mut()).await.is_none() {
            return;
        }
    }
}

/// Awaits `work` with no connection, while readings go on into the outbox. `None` at a stop.
async fn meanwhile<T>(
    courier: &mut Courier,
    work: impl Future<Output = T>,
    mut stop: Pin<&mut impl Future<Output = ()>>,
) -> Option<T> {
    let mut work = pin!(work);
    loop {
        select! {
            biased;
            () = &mut stop => return None,
            done = &mut work => return Some(done),
            () = courier.lane.tend() => {}
        }
    }
}

struct Session<'a> {
    connection: Connection,
    courier: &'a mut Courier,
    url: &'a BrokerUrl,
}

impl Session<'_> {
    /// Serves the connection until it fails, the platform wants another, or `stop` resolves.
    async fn run(
        &mut self,
        retry: &mut Retry,
        mut stop: Pin<&mut impl Future<Output = ()>>,
    ) -> Result<Option<Reconnect>, mqtt::Error> {
        let (url, version) = (self.url, self.connection.version());
        let announce = || info!(broker = %url, "connected with MQTT {version}");
        // A connection that keeps coming and going is announced again only once it holds.
        let announced = retry.connected();
        if announced {
            announce();
        }
        self.courier.connected();

        let mut probation = pin!(sleep(STABLE_AFTER));
        let mut stable = false;
        loop {
            let idle = self.courier.fill(&mut self.connection, true);
            if let Some(why) = self.courier.wants_reconnect() {
                return Ok(Some(why));
            }
            select! {
                biased;
                () = &mut stop => return Ok(None),
                () = &mut probation, if !stable => {
                    stable = true;
                    retry.stable();
                    if !announced {
                        announce();
                    }
                }
                stepped = self.step(idle) => stepped?,
            }
        }
    }

    /// Waits until something happens. Cancel safe.
    async fn step(&mut self, idle: bool) -> Result<(), mqtt::Error> {
        // The courier comes first, so that a flood of incoming messages cannot keep a reading from
        // being saved. What it has to send is bounded by the polling.
        let event = select! {
            biased;
            () = self.courier.due(idle) => return Ok(()),
            event = self.connection.next() => event?,
        };
        let in_burst = matches!(event, Event::Drained | Event::Message(_));
        self.courier.handle(event);
        // The lines share this thread, and a fast broker would never make us wait.
        if in_burst {
            yield_now().await;
        }
        Ok(())
    }

    async fn flush(&mut self) -> Result<(), mqtt::Error> {
        while !self.courier.fill(&mut self.connection, false) || !self.courier.is_settled() {
            self.step(false).await?;
        }
        Ok(())
    }

    async fn leave(mut self) {
        let url = self.url;
        match timeout(FLUSH_TIMEOUT, self.flush()).await {
            Ok(Ok(())) => {}
            Ok(Err(error)) => return warn!(broker = %url, "leaving with messages unsent: {error}"),
            Err(_) => {
                warn!(broker = %url, "leaving with messages unsent, as the broker is too slow")
            }
        }
        self.courier.say_farewell();
        // Otherwise we hang up without a goodbye, and the will speaks for us.
        if let Ok(Ok(())) = timeout(FAREWELL_TIMEOUT, self.flush()).await {
            self.connection.close().await;
        }
    }
}
