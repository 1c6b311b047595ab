//! Owns a link's port between turns: grants turns, listens while idle, and reopens it.

use std::{
    future::poll_fn,
    rc::Rc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    sync::oneshot,
    time::{Instant, sleep},
};

use super::{Shared, Turn, Wire, link_down, wire::Loss};
use crate::link::Opener;

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(2);

pub(super) async fn keep(line: Rc<Shared>, mut opener: Box<dyn Opener>) {
    let mut retry = FIRST_RETRY;
    let mut echo = line.link.echo;
    let mut wary_until = Instant::now();
    loop {
        let reason = match opener.open().await {
            Err(reason) => reason,
            Ok(port) => {
                let mut wire = Box::new(Wire::new(port, opener.timer(), &line, echo));
                wire.wary_until = wary_until;
                let opened = Instant::now();
                wire.overhear_until(opened + line.link.connect_delay).await;
                if !wire.is_lost() {
                    set_down(&line, None);
                    wire = serve(&line, wire).await;
                }
                line.meter.count(|errors| errors.lost += 1);
                // A port that has worked is reopened at once, and its devices need never know.
                let worked = wire.has_answered()
                    || opened.elapsed() > LONGEST_RETRY + line.link.connect_delay;
                echo = wire.echo;
                // A serial server may pass a late reply on over the next connection.
                wary_until = wire.wary_until.max(wire.busy_until);
                match wire.close() {
                    Loss::Broken(reason) if !worked => reason,
                    loss => {
                        tracing::debug!("reopening: {loss:?}");
                        retry = FIRST_RETRY;
                        continue;
                    }
                }
            }
        };
        // What comes back may be another adapter.
        echo = line.link.echo;
        set_down(&line, Some(reason));
        sleep(retry).await;
        retry = (retry * 2).min(LONGEST_RETRY);
    }
}

/// Grants turns until the port is lost.
async fn serve(line: &Rc<Shared>, wire: Box<Wire>) -> Box<Wire> {
    let _on_duty = OnDuty(line);
    line.idle_wire.replace(Some(wire));
    loop {
        let mut wire = poll_fn(|context| poll_needed(line, context)).await;
        line.meter.set_busy(!wire.is_lost());
        if wire.is_lost() {
            return wire;
        }
        // The choice is made after the silence, so that a command that comes during it is next.
        wire.sleep_out_silence().await;
        let turn = Turn::new(wire, line);
        let next = line.turns.borrow_mut().pop(oneshot::Sender::is_closed);
        if let Some(waiter) = next {
            let _ = waiter.send(Ok(turn));
        }
    }
}

/// Listens whenever the wire is idle, and takes it once it is lost or someone waits for it.
fn poll_needed(line: &Shared, context: &mut Context<'_>) -> Poll<Box<Wire>> {
    line.keeper.replace(Some(context.waker().clone()));
    let mut idle_wire = line.idle_wire.borrow_mut();
    loop {
        if let Some(wire) = idle_wire.take_if(|wire| line.needs_keeper(wire)) {
            return Poll::Ready(wire);
        }
        let Some(wire) = &mut *idle_wire else { return Poll::Pending };
        line.meter.set_busy(false);
        ready!(wire.poll_overhear(context));
    }
}

/// However the keeper's duty ends, no port stays open behind it.
struct OnDuty<'a>(&'a Shared);

impl Drop for OnDuty<'_> {
    fn drop(&mut self) {
        self.0.keeper.take();
        self.0.idle_wire.take();
    }
}

fn set_down(line: &Shared, reason: Option<String>) {
    if let Some(reason) = &reason {
        while let Some(waiter) = line.turns.borrow_mut().pop(|_| false) {
            let _ = waiter.send(Err(link_down(reason)));
        }
    }
    if !line.meter.set_state(reason.as_deref()) {
        return;
    }
    line.hub.announce_health();
    let was = line.down.replace(reason.clone());
    match &reason {
        Some(reason) => tracing::warn!("down: {reason}"),
        None => tracing::info!("{} is open", line.link.endpoint),
    }
    if was != reason {
        line.watchers
            .borrow()
            .iter()
            .filter_map(|watcher| watcher.upgrade())
            .for_each(|watcher| watcher.notify_one());
    }
}
