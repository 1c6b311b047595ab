//! The life of a polled device: its cadence, failing over, going offline and coming back.

use std::{rc::Rc, sync::Arc, time::Duration};

use multidrop_plugin_api::{Error, ErrorKind, host::Job};
use tokio::{
    sync::{Notify, watch},
    task::JoinSet,
    time::{Instant, sleep_until, timeout},
};
use tracing::Instrument;

use super::{
    Stop,
    chores::Chores,
    execute::Effect,
    failsafe::Failsafe,
    publisher::Publisher,
    route::{Halt, OnCommand, Ran, Route, TRIES, Urgency},
    stopped,
};
use crate::{
    hub::{DeviceState, payload::DeviceHealth},
    ledger::Ledger,
    line::Priority,
};

/// The waits between probes of an offline device. The last repeats: it keeps a revived device
/// back within 30 s, and dead ones to a few percent of a busy line.
const BACK_OFF: [Duration; 4] = [
    Duration::from_secs(1),
    Duration::from_secs(3),
    Duration::from_secs(9),
    Duration::from_secs(28),
];
/// On a line that is busier than this, probes cost the neighbours, so they start slow.
const BUSY_LOAD: f64 = 0.8;
/// A flood of commands for one device lets a poll in after this many.
const MOST_COMMANDS_IN_A_ROW: u32 = 4;
/// How long a command that is under way may delay a stop.
const LONGEST_FINISH: Duration = Duration::from_secs(5);
/// No driver puts its next poll further off.
const LONGEST_INTERVAL: Duration = Duration::from_secs(366 * 86_400);

pub(super) struct Poller {
    pub state: Arc<DeviceState>,
    pub publisher: Publisher,
    pub ledger: Ledger,
    pub routes: Vec<Route>,
    /// The route in use.
    pub active: usize,
    pub chores: Chores,
    failsafe: Option<Rc<Failsafe>>,
    interval: Duration,
    next_poll: Instant,
    /// The next poll must read every point.
    poll_all: bool,
    failed_probes: usize,
    commands_since_poll: u32,
    /// A command has changed the device, so a reading is owed at once.
    owes_reading: bool,
}

impl Poller {
    pub fn new(
        state: Arc<DeviceState>,
        publisher: Publisher,
        routes: Vec<Route>,
        ledger: Ledger,
        failsafe: Option<Rc<Failsafe>>,
    ) -> Self {
        Self {
            interval: state.config.interval,
            state,
            publisher,
            ledger,
            routes,
            active: 0,
            chores: Chores::default(),
            failsafe,
            next_poll: Instant::now(),
            poll_all: true,
            failed_probes: 0,
            commands_since_poll: 0,
            owes_reading: false,
        }
    }

    pub async fn serve(mut self, mut stop: watch::Receiver<Option<Stop>>) {
        let timers = self.start_timers();
        self.work(&mut stop).await;
        drop(timers);
        self.state.commands.close();
        if *stop.borrow() == Some(Stop::ForGood)
            && let Some(failsafe) = self.failsafe.take()
        {
            Box::pin(self.write_failsafe_at_stop(&failsafe)).await;
        }
    }

    /// They are tasks of their own, which keeps them punctual and off the path of a poll.
    fn start_timers(&self) -> JoinSet<()> {
        let (mut timers, state) = (JoinSet::new(), self.state.clone());
        let described = state.config.description();
        if !described.actions.is_empty() || described.points.iter().any(|point| point.writable) {
            timers.spawn_local(
                async move { state.commands.expire_overdue().await }.in_current_span(),
            );
        }
        if let Some(failsafe) = self.failsafe.clone() {
            let reachability = self.publisher.hub.reachability();
            timers.spawn_local(failsafe.watch(reachability).in_current_span());
        }
        timers
    }

    async fn work(&mut self, stop: &mut watch::Receiver<Option<Stop>>) {
        let link_changed = Rc::new(Notify::new());
        self.routes
            .iter()
            .filter_map(|route| route.line.as_ref())
            .for_each(|line| line.watch(&link_changed));
        let state = self.state.clone();
        // One future for the device's whole life, so that a poll need not register with it anew.
        let mut stopping = std::pin::pin!(stopped(stop));
        loop {
            // Commands wait for the first contact, which tells whether they stand a chance.
            let may_command = self.publisher.online().is_some()
                && self.commands_since_poll < MOST_COMMANDS_IN_A_ROW;
            let poll_now = self.owes_reading || !may_command;
            let due = self.next_poll;
            tokio::select! {
                biased;
                () = &mut stopping => break,
                () = state.commands.filled(), if may_command => {
                    // A command gets time to end even at a stop, as it may have a lock to put back.
                    let mut obeying = Box::pin(self.obey());
                    tokio::select! {
                        biased;
                        () = &mut stopping => return drop(timeout(LONGEST_FINISH, obeying).await),
                        () = &mut obeying => continue,
                    }
                }
                () = self.routes[self.active].lost() => self.next_poll = Instant::now(),
                () = link_changed.notified() => self.next_poll = Instant::now(),
                () = async { if !poll_now && due > Instant::now() { sleep_until(due).await } } => {}
            }
            tokio::select! {
                biased;
                () = &mut stopping => break,
                () = self.poll() => {}
            }
            // A driver that needs no exchange would otherwise never yield.
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Runs the next command. If there is none, or it is refused, the failsafe has its turn.
    async fn obey(&mut self) {
        let failsafe = self.failsafe.clone();
        if let Some(command) = self.state.commands.pop() {
            let (arrived, by_uplink) =
                (command.arrived, self.publisher.hub.has_uplink(command.origin()));
            if self.execute(command).await != Effect::Refused {
                return failsafe
                    .iter()
                    .for_each(|failsafe| failsafe.note_command(arrived, by_uplink));
            }
        }
        if let Some(failsafe) = failsafe.filter(|_| self.state.commands.pop_failsafe()) {
            self.write_failsafe(&failsafe).await;
        }
    }

    /// The device is being talked to, so a fresh reading is to follow, changed or not.
    pub fn owe_reading(&mut self) {
        self.commands_since_poll += 1;
        (self.owes_reading, self.poll_all) = (true, true);
        self.publisher.pass_next_reading();
    }

    pub async fn poll(&mut self) {
        let (due, started) = (self.next_poll, Instant::now());
        let was_online = self.publisher.online() == Some(true);
        let (ran, all) = match self.poll_any_route().await {
            Ok(Some(polled)) => polled,
            Ok(None) => return,
            Err(error) => return self.go_offline(&error),
        };
        let interval =
            ran.outcome.next_poll.map_or(self.interval, |after| after.min(LONGEST_INTERVAL));
        let beat = self.routes[self.active].next_beat(interval, ran.at);
        let on_time = ran.outcome.next_poll.is_none() && ran.at < started.min(due) + interval;
        self.next_poll = if let Some(beat) = beat.filter(|_| on_time) {
            beat
        } else if started < due || !was_online {
            // An extra poll, or a first one, starts the cadence afresh.
            started + interval
        } else {
            // Late polls are not made up for.
            (due + interval).max(ran.at)
        };
        if let Some(line) =
            self.routes[self.active].line.as_ref().filter(|_| ran.at > due + interval)
        {
            line.meter().note_late_poll();
        }
        (self.failed_probes, self.commands_since_poll, self.owes_reading) = (0, 0, false);
        self.publisher.log_note(ran.outcome.note);
        self.publisher.publish_reading(ran.outcome.values, ran.at, all);
        if !was_online {
            self.chores = Chores::at_first_contact(&self.state.config);
            self.report_routes();
            self.failsafe.iter().for_each(|failsafe| failsafe.ask_for_turn());
        }
        if self.chores.any_due() {
            Box::pin(self.do_chores()).await;
        }
    }

    /// The poll that succeeded, and whether it was of all points. `None` if it was abandoned.
    async fn poll_any_route(&mut self) -> Result<Option<(Ran, bool)>, Error> {
        let state = self.state.clone();
        let online = self.publisher.online();
        let may_abandon = online == Some(true) && self.commands_since_poll < MOST_COMMANDS_IN_A_ROW;
        let rounds = if online == Some(false) { 1 } else { TRIES };
        let urgency = Urgency {
            priority: if self.owes_reading {
                Priority::Command
            } else {
                Priority::Poll(self.next_poll)
            },
            // With another route to turn to, that comes before a retry.
            tries: if self.routes.len() > 1 { 1 } else { rounds },
            commands: Some((
                &state.commands,
                if may_abandon { OnCommand::Abandon } else { OnCommand::Hurry },
            )),
            deadline: None,
        };
        let mut errors = Vec::new();
        for _ in 0..rounds {
            errors.clear();
            let mut hopeless = true;
            for index in self.routes_to_try() {
                let all = std::mem::replace(&mut self.poll_all, true) || index != self.active;
                let ran = self.routes[index].run(&Job::Poll { all }, urgency).await;
                let Some(error) = &ran.outcome.error else {
                    self.poll_all = false;
                    self.note_route(index, None);
                    self.use_route(index);
                    return Ok(Some((ran, all)));
                };
                if ran.halt == Some(Halt::Abandoned) {
                    return Ok(None);
                }
                let spent = ran.halt == Some(Halt::OutOfTries) && urgency.tries > 1;
                hopeless &=
                    spent || error.kind == ErrorKind::Crashed || self.routes[index].is_down();
                self.note_route(index, Some(error));
                errors.push((index, error.clone()));
            }
            if hopeless {
                break;
            }
        }
        Err(self.summarise(errors))
    }

    /// The route in use, and then the others by preference.
    pub fn routes_to_try(&self) -> impl Iterator<Item = usize> + use<> {
        let active = self.active;
        std::iter::once(active).chain((0..self.routes.len()).filter(move |index| *index != active))
    }

    fn summarise(&self, mut errors: Vec<(usize, Error)>) -> Error {
        if errors.len() == 1 {
            return errors.remove(0).1;
        }
        errors.sort_by_key(|(index, _)| *index);
        let each = errors
            .iter()
            .map(|(index, error)| format!("on {}: {error}", self.routes[*index].link_id()));
        Error::new(ErrorKind::NoReply, each.collect::<Vec<_>>().join(". "))
    }

    fn go_offline(&mut self, error: &Error) {
        self.publisher.go_offline(&error.message);
        self.report_routes();
        let busy = self
            .routes
            .iter()
            .filter_map(|route| route.line.as_ref())
            .any(|line| line.meter().load() > BUSY_LOAD);
        let step = if busy && self.failed_probes > 0 { usize::MAX } else { self.failed_probes };
        self.next_poll = Instant::now() + BACK_OFF[step.min(BACK_OFF.len() - 1)];
        self.failed_probes = self.failed_probes.saturating_add(1);
        (self.commands_since_poll, self.owes_reading) = (0, false);
    }

    /// Records how a poll on one route went.
    pub fn note_route(&mut self, index: usize, error: Option<&Error>) {
        let redundant = self.routes.len() > 1;
        let route = &mut self.routes[index];
        if std::mem::replace(&mut route.failed, error.is_some()) != error.is_some() && redundant {
            match error {
                Some(error) => {
                    tracing::warn!("link {} fails: {:?}", route.link_id(), error.message)
                }
                None => tracing::info!("link {} works again", route.link_id()),
            }
            self.report_routes();
        }
    }

    pub fn use_route(&mut self, index: usize) {
        if std::mem::replace(&mut self.active, index) != index {
            tracing::info!("now using link {}", self.routes[index].link_id());
            self.poll_all = true;
            self.report_routes();
        }
    }

    fn report_routes(&self) {
        if self.routes.len() > 1 {
            let link = (self.publisher.online() == Some(true))
                .then(|| self.routes[self.active].link_id().into());
            let failed = self.routes.iter().filter(|route| route.failed);
            let failed_links = failed.map(|route| route.link_id().into()).collect();
            self.publisher.hub.set_routes(&self.state, DeviceHealth { link, failed_links });
        }
    }
}
