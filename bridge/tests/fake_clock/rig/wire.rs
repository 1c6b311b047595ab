//! A link whose far end is a simulated bus, with wire time, and a test's hand in between.

use std::{
    cell::{RefCell, RefMut},
    future::ready,
    rc::Rc,
    time::Duration,
};

use multidrop::{
    config::{Link, SerialSettings},
    link::{Opener, Opening},
    simulate::Bus,
};
use tokio::{
    task::spawn_local,
    time::{Instant, sleep, sleep_until},
};

use crate::port::{self, Cable, FarEnd};

/// A frame that the bridge sent. Times count from the rig's start.
#[derive(Clone, Debug)]
pub struct Sent {
    pub at: Duration,
    pub bytes: Vec<u8>,
    /// How long the line had been quiet, or `None` if it was not.
    pub silence: Option<Duration>,
    pub settings: Option<SerialSettings>,
}

/// What comes back: pieces, each with the time from the request's end to its last byte.
pub type Answer = Vec<(Duration, Vec<u8>)>;

/// Given a request and a way to put it to the devices, decides what comes back.
type Meddler = Box<dyn FnMut(&Sent, &mut dyn FnMut() -> Answer) -> Answer>;

#[derive(Clone)]
pub struct FakeLink(Rc<RefCell<State>>);

struct State {
    bus: Bus,
    start: Instant,
    settings: Option<SerialSettings>,
    meddler: Option<Meddler>,
    sent: Vec<Sent>,
    /// When the last frame in either direction ended, or will.
    busy_until: Instant,
    cable: Cable,
    openings: usize,
}

impl FakeLink {
    pub fn new(link: &Link, bus: Bus, start: Instant) -> Self {
        let state = State {
            bus,
            start,
            settings: link.serial,
            meddler: None,
            sent: Vec::new(),
            busy_until: start,
            cable: Cable::default(),
            openings: 0,
        };
        let fake = Self(Rc::new(RefCell::new(state)));
        let ticking = fake.clone();
        spawn_local(async move {
            loop {
                sleep(Duration::from_millis(100)).await;
                let pushed = ticking.0.borrow_mut().bus.tick(start.elapsed());
                ticking.inject(&pushed);
            }
        });
        fake
    }

    pub fn meddle(
        &self,
        meddler: impl FnMut(&Sent, &mut dyn FnMut() -> Answer) -> Answer + 'static,
    ) {
        self.0.borrow_mut().meddler = Some(Box::new(meddler));
    }

    pub fn stop_meddling(&self) {
        self.0.borrow_mut().meddler = None;
    }

    /// The Modbus RTU devices at these addresses hear nothing.
    pub fn kill(&self, addresses: &'static [u8]) {
        self.meddle(
            |sent, ask| if addresses.contains(&sent.bytes[0]) { Vec::new() } else { ask() },
        );
    }

    pub fn plug(&self, plugged: bool) {
        self.cable().plug(plugged);
    }

    pub fn sent(&self) -> Vec<Sent> {
        self.0.borrow().sent.clone()
    }

    pub fn openings(&self) -> usize {
        self.0.borrow().openings
    }

    /// Bytes arrive at the bridge now.
    pub fn inject(&self, bytes: &[u8]) {
        let mut state = self.0.borrow_mut();
        if !bytes.is_empty() && state.cable.is_plugged() {
            state.cable.deliver(bytes);
            state.busy_until = state.busy_until.max(Instant::now());
        }
    }
}

impl FarEnd for FakeLink {
    fn cable(&self) -> RefMut<'_, Cable> {
        RefMut::map(self.0.borrow_mut(), |state| &mut state.cable)
    }

    fn configure(&self, settings: SerialSettings) {
        self.0.borrow_mut().settings = Some(settings);
    }

    fn carry(&self, request: &[u8]) {
        let state = &mut *self.0.borrow_mut();
        let (now, settings) = (Instant::now(), state.settings);
        let wire_time =
            |bytes: &[u8]| settings.map_or(Duration::ZERO, |it| it.wire_time(bytes.len()));
        let sent = Sent {
            at: now - state.start,
            bytes: request.into(),
            silence: now.checked_duration_since(state.busy_until),
            settings,
        };
        let request_end = now + wire_time(request);
        state.busy_until = request_end;
        let mut ask = || {
            let reply = state.bus.receive(sent.at, request);
            let turnaround = settings.map_or(Duration::from_millis(1), SerialSettings::silence);
            if reply.is_empty() {
                Vec::new()
            } else {
                vec![(turnaround + wire_time(&reply), reply)]
            }
        };
        let answer = match &mut state.meddler {
            Some(meddler) => meddler(&sent, &mut ask),
            None => ask(),
        };
        state.sent.push(sent);
        let link = self.clone();
        spawn_local(async move {
            for (after, piece) in answer {
                sleep_until(request_end + after).await;
                link.inject(&piece);
            }
        });
    }
}

impl Opener for FakeLink {
    fn open(&mut self) -> Opening<'_> {
        let opened = port::open(self.clone());
        self.0.borrow_mut().openings += usize::from(opened.is_ok());
        Box::pin(ready(opened))
    }
}
