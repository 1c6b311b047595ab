//! A link in bad weather, which also checks that the bridge keeps its turns and silences.
//!
//! Unlike the rig's link it keeps no history and does not tick, so that it can run for years.

use std::{
    cell::{RefCell, RefMut},
    collections::HashMap,
    future::ready,
    rc::Rc,
    time::Duration,
};

use multidrop::link::{Opener, Opening};
use tokio::{
    task::spawn_local,
    time::{sleep, sleep_until},
};

use crate::{
    port::{self, Cable, FarEnd},
    site::{self, DEVICES, GAP, HORIZON, Medium, TIMEOUT},
    world::{World, ensure, ms},
};

/// Ten bits at 9600 baud.
const CHARACTER: Duration = Duration::from_micros(1041);
const TCP_HEADER: usize = 6;

/// Pieces, each with the time of its last byte.
type Pieces = Vec<(Duration, Vec<u8>)>;

#[derive(Clone)]
pub struct Wire {
    id: &'static str,
    medium: Medium,
    world: Rc<World>,
    state: Rc<RefCell<State>>,
}

#[derive(Default)]
struct State {
    cable: Cable,
    babbling: bool,
    /// The peer of this connection is gone, and the socket stays open.
    vanished: bool,
    dead: Option<u8>,
    connection: u64,
    exchange: u64,
    /// The exchange is under way until then, unless other bytes come that could be its reply.
    open_until: Duration,
    last_byte: Duration,
    /// When each device will have sent all that it owes. It answers in order.
    owes_until: HashMap<u8, Duration>,
}

impl Wire {
    pub fn start(id: &'static str, medium: Medium, world: &Rc<World>) -> Self {
        let wire = Self { id, medium, world: world.clone(), state: Rc::default() };
        spawn_local(wire.clone().weather());
        wire
    }

    /// The faults that last a while.
    async fn weather(self) {
        let Self { id, world, state, .. } = &self;
        let addresses: Vec<_> = DEVICES.iter().filter(|it| it.1 == *id).map(|it| it.0).collect();
        let is_network = matches!(self.medium, Medium::SerialServer | Medium::ModbusTcp);
        loop {
            world.lull(60..400).await;
            match world.pick(0..4) {
                0 => {
                    world.fault(id, "unplugged");
                    self.cable().plug(false);
                    let longest = *world.one_of(&[500, 40_000]);
                    world.pause(1..longest).await;
                    self.cable().plug(true);
                }
                1 if is_network => {
                    world.fault(id, "silent peer");
                    state.borrow_mut().vanished = true;
                }
                2 if self.medium != Medium::ModbusTcp => {
                    world.fault(id, "babble");
                    state.borrow_mut().babbling = true;
                    for _ in 0..world.pick(200..1200) {
                        self.arrive(None, &world.pick(0..1 << 24).to_le_bytes()[..3]);
                        sleep(ms(3)).await;
                    }
                    state.borrow_mut().babbling = false;
                }
                _ => {
                    world.fault(id, "dead device");
                    state.borrow_mut().dead = Some(*world.one_of(&addresses));
                    world.pause(5_000..90_000).await;
                    state.borrow_mut().dead = None;
                }
            }
        }
    }

    fn wire_time(&self, bytes: usize) -> Duration {
        if self.medium == Medium::ModbusTcp { Duration::ZERO } else { CHARACTER * bytes as u32 }
    }

    fn arrive(&self, exchange: Option<u64>, bytes: &[u8]) {
        let state = &mut *self.state.borrow_mut();
        if !state.cable.is_plugged() || state.vanished {
            return;
        }
        self.world.trace(self.id, "<", bytes);
        if exchange != Some(state.exchange) {
            state.open_until = Duration::ZERO;
        }
        state.last_byte = state.last_byte.max(self.world.now());
        state.cable.deliver(bytes);
    }

    fn check_turn(&self, state: &State, device: u8) -> Result<(), String> {
        let now = self.world.now();
        ensure!(now >= state.open_until, "overlap: an exchange lasts until {:?}", state.open_until);
        let gap = if device == GAP.0 { GAP.1 } else { Duration::ZERO };
        let (kept, due) = (now.saturating_sub(state.last_byte), self.wire_time(7) / 2 + gap);
        ensure!(kept >= due, "silence: {kept:?} before a request, where {due:?} is due");
        Ok(())
    }

    /// What comes back for a request that ends at `end`, with the faults of a single exchange.
    fn answer(&self, frame: &[u8], request: &[u8], end: Duration, owes_until: Duration) -> Pieces {
        let (world, is_serial) = (&self.world, self.medium != Medium::ModbusTcp);
        let fault = |kind| world.fault(self.id, kind);
        let fate = if world.stormy.get() { world.pick(0..50) } else { u64::MAX };
        if fate == 0 {
            fault("lost request");
            return Vec::new();
        }
        let body = site::serve(world, request);
        let mut reply = match is_serial {
            true => site::with_crc(body),
            false => [&frame[..4], &[0, body.len() as u8], &body].concat(),
        };
        let mut at = end.max(owes_until) + ms(5) + self.wire_time(reply.len());
        match fate {
            1 => {
                fault(if request[1] == 6 { "lost write reply" } else { "lost reply" });
                return Vec::new();
            }
            2 | 3 => {
                fault("late reply");
                let latest = (HORIZON - ms(100)).as_millis() as u64;
                at = at.max(end + ms(world.pick(TIMEOUT.as_millis() as u64..latest)));
            }
            4 if is_serial => {
                fault("flipped bit");
                let bit = world.pick(0..reply.len() as u64 * 8) as usize;
                reply[bit / 8] ^= 1 << (bit % 8);
            }
            5 if is_serial => {
                fault("noise");
                reply.insert(*world.one_of(&[0, reply.len()]), *world.one_of(&[0x00, 0xFF]));
            }
            6 if owes_until < end => {
                fault("pieces");
                let rest = reply.split_off(world.pick(1..reply.len() as u64) as usize);
                return vec![(at, reply), (at + ms(world.pick(16..51)), rest)];
            }
            _ => {}
        }
        vec![(at, reply)]
    }
}

impl FarEnd for Wire {
    fn cable(&self) -> RefMut<'_, Cable> {
        RefMut::map(self.state.borrow_mut(), |state| &mut state.cable)
    }

    fn carry(&self, frame: &[u8]) {
        let (world, state) = (&self.world, &mut *self.state.borrow_mut());
        let request = match self.medium {
            Medium::ModbusTcp => &frame[TCP_HEADER..],
            _ => &frame[..frame.len() - 2],
        };
        let (device, end) = (request[0], world.now() + self.wire_time(frame.len()));
        world.trace(self.id, ">", frame);
        world.count("exchanges");
        world.judge(self.id, self.check_turn(state, device));

        let heard = !state.vanished && !state.babbling && state.dead != Some(device);
        let owes_until = state.owes_until.entry(device).or_default();
        let mut pieces =
            if heard { self.answer(frame, request, end, *owes_until) } else { Vec::new() };
        *owes_until = pieces.last().map_or(*owes_until, |last| last.0);
        let in_time = pieces.first().is_some_and(|first| first.0 < end + TIMEOUT);
        state.open_until = if in_time { *owes_until } else { end + TIMEOUT };
        (state.exchange, state.last_byte) = (state.exchange + 1, end);
        if self.medium == Medium::EchoingSerial {
            world.count("echo");
            pieces.insert(0, (end, frame.into()));
        }

        let (wire, exchange, connection) = (self.clone(), state.exchange, state.connection);
        spawn_local(async move {
            for (at, piece) in pieces {
                sleep_until(wire.world.start + at).await;
                // A serial device knows nothing of connections.
                if wire.medium != Medium::ModbusTcp || wire.state.borrow().connection == connection
                {
                    wire.arrive(Some(exchange), &piece);
                }
            }
        });
    }
}

impl Opener for Wire {
    fn open(&mut self) -> Opening<'_> {
        let opened = port::open(self.clone());
        if opened.is_ok() {
            let state = &mut *self.state.borrow_mut();
            self.world.trace(self.id, "opened", &[]);
            state.connection += 1;
            (state.vanished, state.open_until) = (false, Duration::ZERO);
        }
        Box::pin(ready(opened))
    }
}
