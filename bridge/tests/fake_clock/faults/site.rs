//! The protocols and links, and a line of devices whose true values are known.

use std::{
    cell::RefCell,
    collections::HashMap,
    ops::Deref,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    time::Duration,
};

use multidrop::{
    config::{Installation, SerialSettings},
    drivers::Registry,
    simulate::Bus,
};
use serde_json::Value as Json;
use tokio::task::{JoinHandle, spawn_local};

use crate::rig::{self, Answer, FakeLink, Rig, Sent, ms, on_fake_clock, wait};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    Rtu,
    Ascii,
    Tcp,
    Evoc { checksum: bool },
    TcAscii { checksum: bool },
    Ppi,
}

const PROTOCOLS: [Protocol; 8] = [
    Protocol::Rtu,
    Protocol::Ascii,
    Protocol::Tcp,
    Protocol::Evoc { checksum: true },
    Protocol::Evoc { checksum: false },
    Protocol::TcAscii { checksum: true },
    Protocol::TcAscii { checksum: false },
    Protocol::Ppi,
];

pub const SERIAL: &str = "serial = 'bus'";
const TCP: &str = "tcp = '127.0.0.1:502'";
const SERIAL_SERVER: &str = "tcp = '127.0.0.1:4001'\nbaud = 9600";
const LINKS: [&str; 5] =
    [SERIAL, SERIAL_SERVER, TCP, "udp = '127.0.0.1:502'", "accept = '127.0.0.1:502'"];

#[derive(Clone, Copy, Debug)]
pub struct Case {
    pub protocol: Protocol,
    pub link: &'static str,
}

impl Case {
    pub fn is_modbus(self) -> bool {
        matches!(self.protocol, Protocol::Rtu | Protocol::Ascii | Protocol::Tcp)
    }

    pub fn has_checksum(self) -> bool {
        use Protocol::{Evoc, TcAscii, Tcp};
        !matches!(self.protocol, Tcp | Evoc { checksum: false } | TcAscii { checksum: false })
    }

    /// There is a pair of wires at the far end.
    pub fn is_serial_protocol(self) -> bool {
        self.protocol != Protocol::Tcp
    }

    pub fn has_baud(self) -> bool {
        [SERIAL, SERIAL_SERVER].contains(&self.link)
    }

    pub fn has_connection(self) -> bool {
        self.link.starts_with("tcp") || self.link.starts_with("accept")
    }

    /// The link, with more `keys`.
    pub fn link(self, keys: &str) -> String {
        format!("[links.bus]\n{}\ntimeout = '300ms'\n{keys}\n", self.link)
    }

    /// Device `d{n}`. In Modbus, `d1` has 231 in register 0, and 777 in register 100.
    pub fn device(self, n: u8, keys: &str) -> String {
        // The simulator starts a writable point at its `min`.
        let modbus = |protocol| {
            let point = |address, first| {
                format!(
                    "{{ address = {address}, writable = true, min = {} }}",
                    first + u32::from(n)
                )
            };
            let (low, high) = (point(0, 230), point(100, 776));
            format!(
                "driver = 'modbus'\nprotocol = '{protocol}'\npoints = {{ low = {low}, high = {high} }}"
            )
        };
        let driver = match self.protocol {
            Protocol::Rtu => modbus("modbus-rtu"),
            Protocol::Ascii => modbus("modbus-ascii"),
            Protocol::Tcp => modbus("modbus-tcp"),
            Protocol::Evoc { checksum } => format!("driver = 'thmk4014'\nchecksum = {checksum}"),
            Protocol::TcAscii { checksum } => {
                format!(
                    "driver = '42xdl'\nprotocol = 'tc-ascii'\nchannels = 2\nchecksum = {checksum}"
                )
            }
            Protocol::Ppi => "driver = 'thmk4014'\nprotocol = 'ppi'".into(),
        };
        format!("[devices.d{n}]\nlink = 'bus'\naddress = {n}\n{driver}\n{keys}\n")
    }

    pub fn line(self, count: u8, interval: &str) -> String {
        let keys = format!("interval = '{interval}'");
        self.link("") + &(1..=count).map(|n| self.device(n, &keys)).collect::<String>()
    }

    /// Whom a request is for.
    pub fn address(self, sent: &Sent) -> u8 {
        let digits = |radix| u8::from_str_radix(str::from_utf8(&sent.bytes[1..3]).unwrap(), radix);
        match self.protocol {
            Protocol::Rtu => sent.bytes[0],
            Protocol::Tcp => sent.bytes[6],
            Protocol::Ascii | Protocol::Evoc { .. } => digits(16).unwrap(),
            Protocol::TcAscii { .. } => digits(10).unwrap(),
            Protocol::Ppi => sent.bytes[if sent.bytes[0] == 0x68 { 4 } else { 1 }],
        }
    }
}

/// The links for the `nth` protocol: serial, and one of the others in turn, as they differ little
/// on a fake wire. With `EVERY_LINK` set, all of them.
pub fn links(nth: usize) -> Vec<&'static str> {
    match std::env::var_os("EVERY_LINK") {
        Some(_) => LINKS.into(),
        None => vec![SERIAL, LINKS[1 + nth % (LINKS.len() - 1)]],
    }
}

/// Runs a scenario for each case that it `touches`.
pub fn each_case(touches: impl Fn(Case) -> bool, scenario: impl AsyncFn(Case)) {
    let cases = PROTOCOLS.into_iter().enumerate().flat_map(|(nth, protocol)| {
        let links = if protocol == Protocol::Tcp { LINKS[2..].into() } else { links(nth) };
        links.into_iter().map(move |link| Case { protocol, link })
    });
    each(cases.filter(|case| touches(*case)), scenario);
}

/// Runs a scenario for each of `cases`, and names all that fail.
pub fn each<T: Copy + std::fmt::Debug>(cases: impl Iterator<Item = T>, scenario: impl AsyncFn(T)) {
    let mut cases = cases.peekable();
    assert!(cases.peek().is_some());
    let fails =
        |case: &T| catch_unwind(AssertUnwindSafe(|| on_fake_clock(scenario(*case)))).is_err();
    let failed: Vec<_> = cases.filter(fails).inspect(|case| eprintln!("in {case:?}")).collect();
    assert!(failed.is_empty(), "{} cases failed", failed.len());
}

pub fn load(config: &str) -> Installation {
    rig::load(config, &Registry::builtin())
}

/// A rig whose devices stand still, so that whatever differs from a clean run is wrong.
pub struct Site {
    rig: Rig,
    devices: Rc<RefCell<Bus>>,
    truths: Truths,
}

/// Each device's id and values.
type Truths = Vec<(String, Json)>;

thread_local! {
    /// By config, to spare clean runs.
    static TRUTHS: RefCell<HashMap<String, Truths>> = RefCell::default();
}

impl Deref for Site {
    type Target = Rig;

    fn deref(&self) -> &Rig {
        &self.rig
    }
}

impl Site {
    /// Nothing has been sent when this returns.
    pub async fn start(config: &str) -> Self {
        let installation = load(config);
        let truths = match TRUTHS.with_borrow(|known| known.get(config).cloned()) {
            Some(truths) => truths,
            None => Self::new(config, &installation, Vec::new()).first_values(&installation).await,
        };
        TRUTHS.with_borrow_mut(|known| known.insert(config.into(), truths.clone()));
        Self::new(config, &installation, truths)
    }

    fn new(config: &str, installation: &Installation, truths: Truths) -> Self {
        let devices = Rc::new(RefCell::new(Bus::all(installation).0.remove(0)));
        let site = Self { rig: Rig::start(config), devices, truths };
        site.heal();
        site
    }

    async fn first_values(self, installation: &Installation) -> Truths {
        let mut values = Vec::new();
        for device in &installation.devices {
            while self.reading_times(&device.id).is_empty() {
                assert!(self.start.elapsed() < ms(10_000), "{:?}", self.offline(&device.id));
                wait(20).await;
            }
            values.push((device.id.to_string(), self.readings(&device.id)[0]["values"].clone()));
        }
        values
    }

    pub fn bus(&self) -> &FakeLink {
        self.link("bus")
    }

    /// Passes each true reply, and the time that it takes, through `fault`.
    pub fn distort(&self, fault: impl FnMut(&Sent, Duration, Vec<u8>) -> Answer + 'static) {
        self.interfere(|_| true, fault);
    }

    /// Only the requests that `arrive` reach the devices.
    pub fn lose_requests(&self, arrive: impl FnMut(&Sent) -> bool + 'static) {
        self.interfere(arrive, |_, after, reply| vec![(after, reply)]);
    }

    pub fn heal(&self) {
        self.lose_requests(|_| true);
    }

    pub fn interfere(
        &self,
        mut arrive: impl FnMut(&Sent) -> bool + 'static,
        mut fault: impl FnMut(&Sent, Duration, Vec<u8>) -> Answer + 'static,
    ) {
        // By then, the simulators' values have drifted apart.
        const FROZEN_AT: Duration = Duration::from_secs(100);
        let devices = self.devices.clone();
        self.bus().meddle(move |sent, _| {
            // A clone has the same devices, and no memory of unanswered bytes.
            let ask = || devices.borrow().clone().receive(FROZEN_AT, &sent.bytes);
            let reply = arrive(sent).then(ask).unwrap_or_default();
            let time = |serial: SerialSettings| serial.silence() + serial.wire_time(reply.len());
            fault(sent, sent.settings.map_or(ms(5), time), reply)
        });
    }

    /// Asserts that all that was ever published was true.
    #[track_caller]
    pub fn assert_truthful(&self) {
        for (device, truth) in &self.truths {
            for reading in self.readings(device) {
                assert_eq!(reading["values"], *truth, "{device} at {}", reading["time"]);
            }
        }
    }

    /// Asserts that each device, polled once a second, keeps that rate from now on.
    pub async fn assert_in_step(&self) {
        let counts =
            || self.truths.iter().map(|(id, _)| self.reading_times(id).len()).collect::<Vec<_>>();
        let before = counts();
        wait(5000).await;
        for ((device, _), (before, after)) in self.truths.iter().zip(before.iter().zip(counts())) {
            assert_eq!(self.offline(device), None);
            assert!(after - before >= 4, "{device} has {} readings in 5 s", after - before);
        }
        self.assert_truthful();
    }
}

/// Fills a line with about 1000 bytes a second, in a piece every `period` milliseconds.
pub fn babble(link: &FakeLink, period: u64) -> JoinHandle<()> {
    let link = link.clone();
    let mut noise =
        std::iter::successors(Some(1u32), |x| Some(x.wrapping_mul(69069).wrapping_add(1)))
            .map(|x| x.to_be_bytes()[0]);
    spawn_local(async move {
        loop {
            link.inject(&noise.by_ref().take(period as usize).collect::<Vec<_>>());
            wait(period).await;
        }
    })
}
