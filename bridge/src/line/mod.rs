//! The line scheduler. Each link has one [`Wire`], which is lent to one device at a time, so two
//! exchanges cannot overlap. Between turns its keeper listens, picks the next, and reopens the port.

mod doubt;
mod echo;
mod exchange;
mod keeper;
mod meter;
mod tap;
mod turns;
mod wire;

use std::{
    cell::RefCell,
    ops::{Deref, DerefMut},
    rc::{Rc, Weak},
    sync::Arc,
    task::{Context, Waker},
};

use multidrop_plugin_api::{Error, ErrorKind, Result};
use tokio::sync::{Notify, oneshot};

use self::turns::Turns;
pub use self::{
    doubt::{Doubt, Verdict},
    exchange::Reply,
    meter::Meter,
    tap::extend_tapped,
    turns::Priority,
    wire::{Terms, Wire},
};
use crate::{config::Link, hub::Hub, link::Opener};

/// A handle on one link's scheduler.
#[derive(Clone)]
pub struct Line(Rc<Shared>);

struct Shared {
    link: Arc<Link>,
    hub: Hub,
    meter: Rc<Meter>,
    turns: RefCell<Turns<oneshot::Sender<Result<Turn>>>>,
    /// The wire, while nobody has it.
    idle_wire: RefCell<Option<Box<Wire>>>,
    /// Wakes the keeper, while that serves an open port.
    keeper: RefCell<Option<Waker>>,
    /// Why there is no port. While the first try to open it is under way, turns just wait.
    down: RefCell<Option<String>>,
    watchers: RefCell<Vec<Weak<Notify>>>,
    /// About replies that name no sender, and so could be anyone's.
    doubt: RefCell<Doubt>,
}

impl Line {
    /// The line, and its keeper, which must be running for anyone to get a turn.
    pub fn new(
        link: Arc<Link>,
        opener: Box<dyn Opener>,
        hub: Hub,
    ) -> (Self, impl Future<Output = ()>) {
        let shared = Rc::new(Shared {
            meter: Rc::new(Meter::new(hub.add_link(&link.id))),
            link,
            hub,
            turns: RefCell::default(),
            idle_wire: RefCell::default(),
            keeper: RefCell::default(),
            down: RefCell::default(),
            watchers: RefCell::default(),
            doubt: RefCell::default(),
        });
        (Self(shared.clone()), keeper::keep(shared, opener))
    }

    /// Waits for the wire, or fails at once if the link is down. Cancel safe.
    pub async fn turn(&self, priority: Priority) -> Result<Turn> {
        if let Some(reason) = &*self.0.down.borrow() {
            return Err(link_down(reason));
        }
        // With no silence to wait for and nobody to choose from, the keeper can sleep on.
        let is_free = |wire: &mut Box<Wire>| self.0.turns.borrow().is_empty() && wire.is_ready();
        if let Some(wire) = self.0.idle_wire.borrow_mut().take_if(is_free) {
            self.0.meter.set_busy(true);
            return Ok(Turn::new(wire, &self.0));
        }
        let (grant, granted) = oneshot::channel();
        self.0.turns.borrow_mut().push(priority, grant);
        if self.0.idle_wire.borrow().is_some() {
            self.0.keeper.borrow().iter().for_each(Waker::wake_by_ref);
        }
        granted.await.unwrap_or_else(|_| Err(link_down("the link was closed")))
    }

    pub fn is_down(&self) -> bool {
        self.0.down.borrow().is_some()
    }

    /// Has `watcher` notified whenever the link goes down or comes back.
    pub fn watch(&self, watcher: &Rc<Notify>) {
        let mut watchers = self.0.watchers.borrow_mut();
        // Pruned only before growing, so that adding devices stays linear.
        if watchers.len() == watchers.capacity() {
            watchers.retain(|watcher| watcher.strong_count() > 0);
        }
        watchers.push(Rc::downgrade(watcher));
    }

    pub fn hub(&self) -> &Hub {
        &self.0.hub
    }

    pub fn meter(&self) -> &Meter {
        &self.0.meter
    }

    pub fn doubt(&self) -> &RefCell<Doubt> {
        &self.0.doubt
    }
}

impl Shared {
    fn needs_keeper(&self, wire: &Wire) -> bool {
        wire.is_lost() || !self.turns.borrow().is_empty()
    }
}

fn link_down(reason: &str) -> Error {
    Error::new(ErrorKind::LinkDown, reason)
}

/// The wire on loan. Dropping it gives the wire back.
pub struct Turn {
    wire: Option<Box<Wire>>,
    line: Rc<Shared>,
}

impl Turn {
    fn new(wire: Box<Wire>, line: &Rc<Shared>) -> Self {
        Self { wire: Some(wire), line: line.clone() }
    }
}

impl Deref for Turn {
    type Target = Wire;

    fn deref(&self) -> &Wire {
        self.wire.as_ref().expect("a turn has the wire until it is dropped")
    }
}

impl DerefMut for Turn {
    fn deref_mut(&mut self) -> &mut Wire {
        self.wire.as_mut().expect("a turn has the wire until it is dropped")
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let line = &self.line;
        // If the keeper is gone, this closes the port.
        let (Some(mut wire), Some(keeper)) = (self.wire.take(), &*line.keeper.borrow()) else {
            return;
        };
        wire.tap = None;
        // Listening in the keeper's name spares waking it only to go back to sleep.
        if line.needs_keeper(&wire)
            || wire.poll_overhear(&mut Context::from_waker(keeper)).is_ready()
        {
            keeper.wake_by_ref();
        } else {
            line.meter.set_busy(false);
        }
        line.idle_wire.replace(Some(wire));
    }
}
