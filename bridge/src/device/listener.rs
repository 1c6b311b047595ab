//! The life of a device that is its line's master: it pushes, and we acknowledge.

use std::{rc::Rc, time::Duration};

use multidrop_plugin_api::{Error, ErrorKind, Result, Value, abi::MD_MAX_BYTES};
use tokio::{
    sync::{Notify, mpsc, watch},
    task::JoinSet,
    time::{Instant, sleep, sleep_until, timeout_at},
};

use super::{Stop, publisher::Publisher, route::Route, stopped, tracer::Record};
use crate::{
    drivers::{Session, check_values},
    hub::{
        Hub,
        payload::{DeviceHealth, ErrorCode},
    },
    line::{Line, Priority, Turn, extend_tapped},
    units::HumanDuration,
};

/// A device is offline after this many intervals without a push.
const MISSED_PUSHES: u32 = 3;
const LEAST_PATIENCE: Duration = Duration::from_secs(1);
/// Pushes may come back to back. Without an `interval`, changes are published this far apart.
const LEAST_SPACING: Duration = Duration::from_millis(100);
/// Bytes that nothing follows for this long were not the start of a frame.
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
const STRAY: &str = "bytes came, but no push; check the protocol, baud rate and format";
const RESTART_AFTER: Duration = Duration::from_secs(1);

struct Push {
    values: Vec<(usize, Value)>,
    at: Instant,
}

impl Push {
    fn faults(&self) -> impl Iterator<Item = &(usize, Value)> {
        self.values.iter().filter(|(_, value)| matches!(value, Value::Fault(_)))
    }
}

/// What one route has heard, or why it hears nothing.
type News = (usize, Result<Push>);

pub(super) async fn serve(
    mut publisher: Publisher,
    routes: Vec<Route>,
    mut stop: watch::Receiver<Option<Stop>>,
) {
    let state = publisher.state.clone();
    let interval = state.config.interval;
    let spacing = routes[0].config().setup.interval().unwrap_or(LEAST_SPACING);
    // Then no fault may be lost between two readings.
    let by_exception = state.config.on_change.is_some();
    let links: Vec<String> = routes.iter().map(|route| route.link_id().into()).collect();
    let (tell, mut news) = mpsc::channel(routes.len());
    let mut ears = JoinSet::new();
    for (index, route) in routes.into_iter().enumerate() {
        let patience = (interval * MISSED_PUSHES).max(LEAST_PATIENCE);
        ears.spawn_local(Ear { index, route, patience, tell: tell.clone() }.listen());
    }
    let mut heard: Vec<Option<Result<Instant>>> = vec![None; links.len()];
    let (mut waiting, mut published): (Option<Push>, Option<Push>) = (None, None);
    loop {
        let publish_at = waiting.as_ref().map(|push| match &published {
            Some(last) if by_exception && !last.faults().eq(push.faults()) => push.at,
            Some(last) => last.at + if last.values == push.values { interval } else { spacing },
            None => push.at,
        });
        tokio::select! {
            biased;
            () = stopped(&mut stop) => return state.commands.close(),
            () = state.commands.filled() => {
                if let Some(command) = state.commands.pop() {
                    command.responder.answer(ErrorCode::ReadOnly.with("the device is its line's master, and takes no commands"));
                }
            }
            () = sleep_until(publish_at.unwrap_or_else(Instant::now)), if publish_at.is_some() => {
                if let Some(push) = waiting.take() {
                    publisher.publish_reading(push.values.clone(), push.at, true);
                    published = Some(Push { at: Instant::now(), ..push });
                }
            }
            Some((index, push)) = news.recv() => {
                heard[index] = Some(push.as_ref().map(|push| push.at).map_err(Error::clone));
                let is_fresh = |last: &Option<Result<Instant>>| matches!(last, Some(Ok(at)) if at.elapsed() < interval * 3 / 2);
                let best = heard.iter().position(is_fresh).or_else(|| heard.iter().position(|last| matches!(last, Some(Ok(_)))));
                match push {
                    Ok(push) if best == Some(index) => waiting = Some(push),
                    Err(error) if heard.iter().all(|last| matches!(last, Some(Err(_)))) => {
                        (waiting, published) = (None, None);
                        publisher.go_offline(&error.message);
                    }
                    _ => {}
                }
                if links.len() > 1 {
                    let failed = links.iter().zip(&heard).filter(|(_, last)| matches!(last, Some(Err(_))));
                    let failed_links = failed.map(|(link, _)| link.clone()).collect();
                    publisher.hub.set_routes(&state, DeviceHealth { link: best.map(|index| links[index].clone()), failed_links });
                }
            }
        }
    }
}

/// Listens on one route.
struct Ear {
    index: usize,
    route: Route,
    patience: Duration,
    tell: mpsc::Sender<News>,
}

impl Ear {
    async fn listen(self) {
        let Some(line) = self.route.line.clone() else { return };
        let link_changed = Rc::new(Notify::new());
        line.watch(&link_changed);
        loop {
            let Err(error) = self.listen_until_failure(&line).await;
            let crashed = error.kind == ErrorKind::Crashed;
            let _ = self.tell.send((self.index, Err(error))).await;
            if crashed {
                sleep(RESTART_AFTER).await;
            } else if line.is_down() {
                link_changed.notified().await;
            }
        }
    }

    async fn listen_until_failure(&self, line: &Line) -> Result<std::convert::Infallible> {
        let mut session = self.route.open().await?;
        let mut give_up = Instant::now() + self.patience;
        loop {
            let mut turn = line.turn(Priority::Command).await?;
            match self.attend(line.hub(), &mut turn, &mut session, &mut give_up).await {
                // The line reopens the port, and the next turn tells whether that worked.
                Err(error)
                    if error.kind == ErrorKind::LinkDown
                        && turn.is_lost()
                        && Instant::now() < give_up => {}
                failure => return failure,
            }
        }
    }

    async fn attend(
        &self,
        hub: &Hub,
        turn: &mut Turn,
        session: &mut Session,
        give_up: &mut Instant,
    ) -> Result<std::convert::Infallible> {
        let terms = self.route.terms;
        let mut received = Vec::new();
        while Instant::now() < *give_up {
            let until = if received.is_empty() { *give_up } else { Instant::now() + LONGEST_PAUSE };
            let stalled = tokio::select! {
                biased;
                error = session.lost() => return Err(error),
                heard = timeout_at(until, turn.listen(&mut received, &terms)) => {
                    heard.ok().transpose()?.is_none()
                }
            };
            let (at, traced) = (Instant::now(), hub.is_traced());
            let mut stray = Vec::new();
            while !received.is_empty() {
                let overheard = session.hear(&received).await?;
                if overheard.heard.consumed == 0 && !stalled && received.len() <= MD_MAX_BYTES {
                    break;
                }
                let consumed = received.drain(..overheard.heard.consumed.max(1));
                let answer = &overheard.heard.reply;
                if answer.is_empty() && overheard.values.is_empty() {
                    turn.note_noise(consumed.len());
                    if traced {
                        extend_tapped(&mut stray, consumed.as_slice());
                    }
                    continue;
                }
                let answered =
                    if answer.is_empty() { Ok(()) } else { turn.answer(answer, &terms).await };
                if traced {
                    let push =
                        Record::push((consumed.collect(), at), answer, answered.as_ref().err());
                    self.trace_stray(hub, session, std::mem::take(&mut stray), at).await;
                    push.publish(hub, self.route.config(), session).await;
                }
                answered?;
                if !overheard.values.is_empty() {
                    check_values(&self.route.config().description, &overheard.values)?;
                    turn.note_answer();
                    *give_up = at + self.patience;
                    let _ = self
                        .tell
                        .send((self.index, Ok(Push { values: overheard.values, at })))
                        .await;
                }
            }
            self.trace_stray(hub, session, stray, at).await;
        }
        turn.note_silence();
        let patience = HumanDuration(self.patience);
        let why = format!(
            "nothing was pushed for {patience}; check that the device is in master mode, and its protocol, baud rate and target address"
        );
        if hub.is_traced() {
            Record::no_push(None, &why).publish(hub, self.route.config(), session).await;
        }
        Err(Error::new(ErrorKind::NoReply, why))
    }

    async fn trace_stray(&self, hub: &Hub, session: &mut Session, stray: Vec<u8>, at: Instant) {
        if !stray.is_empty() {
            let record = Record::no_push(Some((stray, at)), STRAY);
            record.publish(hub, self.route.config(), session).await;
        }
    }
}
