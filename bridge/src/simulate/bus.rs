//! The simulated devices on one link: bytes and the time go in, and what they say comes out.

use std::{cell::RefCell, rc::Rc, time::Duration};

use multidrop_plugin_api::{Setup, abi::MD_MAX_BYTES, host::Simulated};

use crate::config::{Device, Installation};

/// After this much quiet, a request that was begun is forgotten. A real device gives up far
/// sooner, but a pseudo-terminal or a socket on a busy machine does not keep the wire's timing.
const SILENCE: Duration = Duration::from_millis(500);

/// The most reads since the last reply at which a request may have begun.
const MOST_STARTS: usize = 512;

/// The devices on one link. A clone has the same devices, for another connection to them.
#[derive(Clone, Default)]
pub struct Bus {
    taps: Vec<Tap>,
    run: Run,
}

/// One port of one device.
#[derive(Clone)]
struct Tap {
    simulator: Rc<RefCell<Simulated>>,
    port: usize,
    pushes: bool,
}

impl Bus {
    /// A bus for each of the installation's links, in their order, and the count of devices on
    /// them. A device that cannot be simulated is logged, and stays silent.
    pub fn all(installation: &Installation) -> (Vec<Self>, usize) {
        let mut buses = vec![Self::default(); installation.links.len()];
        let mut devices = 0;
        for device in installation.devices.iter().filter(|device| device.routes[0].link.is_some()) {
            let simulator = match device.driver.simulate(&setup_of_all_ports(device)) {
                Ok(simulator) => Rc::new(RefCell::new(simulator)),
                Err(why) => {
                    tracing::warn!(device = %device.id, "not simulated: {why}");
                    continue;
                }
            };
            devices += 1;
            for (port, route) in device.routes.iter().enumerate() {
                let link = installation.links.iter().position(|l| Some(l) == route.link.as_ref());
                let bus = &mut buses[link.expect("a route's link is one of the installation's")];
                let pushes = route.description.listens;
                bus.taps.push(Tap { simulator: simulator.clone(), port, pushes });
            }
        }
        (buses, devices)
    }

    /// Takes the bytes of one read, and returns the reply: empty if there is none, and one behind
    /// the other if several devices answer.
    pub fn receive(&mut self, now: Duration, bytes: &[u8]) -> Vec<u8> {
        self.run.receive(now, bytes, |request| {
            let respond = |tap: &Tap| tap.simulator.borrow_mut().respond(tap.port, now, request);
            self.taps.iter().filter_map(respond).flatten().collect()
        })
    }

    /// What the devices that are their line's master send now. Call it ten times a second.
    pub fn tick(&mut self, now: Duration) -> Vec<u8> {
        let push = |tap: &Tap| tap.simulator.borrow_mut().push(tap.port, now);
        self.taps.iter().filter(|tap| tap.pushes).filter_map(push).flatten().collect()
    }
}

/// One simulator serves all of a device's routes, so that a write on one shows on the others.
fn setup_of_all_ports(device: &Device) -> Setup {
    let mut setup = device.routes[0].setup.clone();
    setup.spare_ports = device.routes[1..].iter().map(|route| route.setup.port()).collect();
    setup
}

/// The bytes since the last reply or silence.
///
/// The bus knows no protocol, so it cannot tell where a request begins. It may have come in
/// pieces, or behind noise or a request that nobody answered: each read is a possible start.
#[derive(Clone, Default)]
struct Run {
    bytes: Vec<u8>,
    read_lengths: Vec<usize>,
    last_read: Duration,
}

impl Run {
    /// Offers each possible request to `answer`, the longest first, until there is a reply.
    fn receive(
        &mut self,
        now: Duration,
        bytes: &[u8],
        mut answer: impl FnMut(&[u8]) -> Vec<u8>,
    ) -> Vec<u8> {
        if now.saturating_sub(self.last_read) >= SILENCE {
            *self = Self::default();
        }
        self.last_read = now;
        self.bytes.extend_from_slice(bytes);
        self.read_lengths.push(bytes.len());
        while self.bytes.len() > MD_MAX_BYTES || self.read_lengths.len() > MOST_STARTS {
            self.bytes.drain(..self.read_lengths.remove(0));
        }
        let mut start = 0;
        for length in &self.read_lengths {
            let reply = answer(&self.bytes[start..]);
            if !reply.is_empty() {
                *self = Self::default();
                return reply;
            }
            start += length;
        }
        Vec::new()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Feeds reads, each at its millisecond, to a device that answers `ping`.
    fn replies(reads: &[(u64, &str)]) -> Vec<bool> {
        let mut run = Run::default();
        let device = |request: &[u8]| if request == b"ping" { b"pong".to_vec() } else { vec![] };
        reads
            .iter()
            .map(|(at, text)| run.receive(Duration::from_millis(*at), text.as_bytes(), device))
            .map(|reply| reply == b"pong")
            .collect()
    }

    #[test]
    fn a_request_in_pieces_is_answered_on_its_last_byte() {
        assert_eq!(replies(&[(0, "p"), (1, "in"), (2, "g")]), [false, false, true]);
    }

    #[test]
    fn a_request_behind_an_unanswered_one_is_answered() {
        assert_eq!(replies(&[(0, "pang"), (1, "pi"), (2, "ng")]), [false, false, true]);
    }

    #[test]
    fn silence_ends_a_request() {
        assert_eq!(replies(&[(0, "pi"), (500, "ng"), (501, "ping")]), [false, false, true]);
    }

    #[test]
    fn endless_noise_takes_bounded_room_and_hides_no_request() {
        let mut run = Run::default();
        for length in [1, 100, 5000] {
            for _ in 0..600 {
                run.receive(Duration::ZERO, &vec![0; length], |_| Vec::new());
                assert!(run.bytes.len() <= MD_MAX_BYTES && run.read_lengths.len() <= MOST_STARTS);
            }
            let echo = |request: &[u8]| request.strip_prefix(b"ping").unwrap_or(&[]).to_vec();
            assert_eq!(run.receive(Duration::ZERO, b"ping!", echo), b"!");
        }
    }
}
