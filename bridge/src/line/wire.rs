//! An open port, and what has lately been on it. It keeps the silence between frames.

use std::{
    future::poll_fn,
    io,
    mem::MaybeUninit,
    pin::Pin,
    rc::Rc,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use multidrop_plugin_api::{Error, Result, abi::MD_MAX_BYTES};
use tokio::{
    io::{AsyncRead, AsyncWriteExt, ReadBuf},
    time::{Instant, timeout},
};

use super::{
    Meter, Shared,
    echo::{self, Sighting},
    extend_tapped, link_down,
};
use crate::{
    config::{Echo, Endpoint, Link, SerialSettings},
    link::{Port, Timer},
};

/// A network peer that is silent this many times in a row may be gone, with its socket left open.
const MOST_SILENCES: u32 = 3;
/// A port that takes no bytes for this long is stuck.
const WRITE_TIMEOUT: Duration = Duration::from_secs(2);
/// USB adapters and serial servers deliver a reply in pieces, up to this far apart.
pub(super) const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// Bytes that go on for this long, beyond the time of the longest frame, are babble.
const LONGEST_TALK: Duration = Duration::from_secs(2);
const LONGEST_FRAME: usize = 513;
pub(super) const BABBLE: &str = "the line never falls silent; look for another master, a stuck transmitter or missing bias resistors";

/// How one device wants the line.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    pub serial: Option<SerialSettings>,
    /// From the request's end until its reply starts.
    pub timeout: Duration,
    /// Quiet before the request, beyond the standard's silence.
    pub gap: Duration,
}

impl Terms {
    pub fn wire_time(&self, characters: usize) -> Duration {
        self.serial.map_or(Duration::ZERO, |serial| serial.wire_time(characters))
    }
}

#[derive(Debug)]
pub(super) enum Loss {
    Broken(String),
    Silent,
}

pub struct Wire {
    port: Box<dyn Port>,
    timer: Timer,
    pub(super) link: Arc<Link>,
    pub(super) meter: Rc<Meter>,
    /// What has come in, and has not yet been dealt with.
    pub(super) received: Vec<u8>,
    /// A copy of what comes in, while the exchange is traced.
    pub(super) tap: Option<Vec<u8>>,
    /// Whether the adapter echoes. `Auto` while that is not known.
    pub(super) echo: Echo,
    /// When the last frame ended, or will have. It covers a whole exchange while that is under
    /// way, so that one that is dropped halfway is not talked over.
    pub(super) busy_until: Instant,
    pub(super) last_byte: Instant,
    /// Since when bytes have come with no pause, and made no sense.
    pub(super) talk_since: Instant,
    /// Until then, a reply may be a late one to a request that failed.
    pub(super) wary_until: Instant,
    settings: Option<SerialSettings>,
    /// A listener's last answer, while the adapter may yet hand it back.
    answered: Option<Vec<u8>>,
    silences: u32,
    has_answered: bool,
    loss: Option<Loss>,
}

impl Wire {
    pub(super) fn new(port: Box<dyn Port>, timer: Timer, line: &Shared, echo: Echo) -> Self {
        let now = Instant::now();
        Self {
            port,
            timer,
            link: line.link.clone(),
            meter: line.meter.clone(),
            received: Vec::new(),
            tap: None,
            echo,
            busy_until: now,
            last_byte: now,
            talk_since: now,
            wary_until: now,
            settings: None,
            answered: None,
            silences: 0,
            has_answered: false,
            loss: None,
        }
    }

    /// Sends bytes, right after [`Wire::await_quiet`]. Returns when they will have left.
    pub async fn send(&mut self, bytes: &[u8], terms: &Terms) -> Result<Instant> {
        self.busy_until = Instant::now() + terms.wire_time(bytes.len());
        self.meter.count_exchange();
        let written = timeout(WRITE_TIMEOUT, self.port.write_all(bytes)).await;
        written
            .unwrap_or_else(|_| Err(io::ErrorKind::TimedOut.into()))
            .map_err(|error| self.lose(&error))?;
        Ok(self.busy_until)
    }

    /// For a listener: waits for more bytes, and adds them to `heard`. Cancel safe.
    pub async fn listen(&mut self, heard: &mut Vec<u8>, terms: &Terms) -> Result {
        self.configure(terms)?;
        // A listener has the wire for good, and waiting is no load.
        self.meter.set_busy(false);
        self.receive().await?;
        self.meter.set_busy(true);
        let in_time = self.last_byte <= self.busy_until + LONGEST_PAUSE;
        if let Some(answer) = self.answered.take().filter(|_| in_time) {
            match echo::look_for(&answer, &self.received) {
                Sighting::Whole(end) => drop(self.received.drain(..end)),
                Sighting::Partial => {
                    self.answered = Some(answer);
                    return Ok(());
                }
                Sighting::Absent => {}
            }
        }
        heard.append(&mut self.received);
        Ok(())
    }

    /// For a listener: answers after the silence. Whatever comes in meanwhile is kept.
    pub async fn answer(&mut self, bytes: &[u8], terms: &Terms) -> Result {
        self.timer.sleep_until(self.quiet_from(terms.serial) + terms.gap).await;
        self.answered = (self.link.echo != Echo::No).then(|| bytes.into());
        self.send(bytes, terms).await.map(drop)
    }

    /// The device was heard from.
    pub fn note_answer(&mut self) {
        (self.silences, self.has_answered) = (0, true);
        self.talk_since = self.last_byte;
        self.meter.set_problem(None);
    }

    /// For a listener: so many of the bytes that it heard were of no use.
    pub fn note_noise(&self, count: usize) {
        self.meter.count(|errors| errors.noise += count as u64);
    }

    /// Nothing came when something should have.
    pub fn note_silence(&mut self) {
        self.notice_pause();
        self.silences += 1;
        let connected = matches!(self.link.endpoint, Endpoint::Tcp(_) | Endpoint::Accept(_));
        if connected && self.silences >= MOST_SILENCES {
            self.loss.get_or_insert(Loss::Silent);
        }
    }

    /// The port is to be reopened, so the turn should be given back.
    pub fn is_lost(&self) -> bool {
        self.loss.is_some()
    }

    /// Waits for bytes, and adds them to `received`. Returns how many. Cancel safe.
    pub(super) async fn receive(&mut self) -> Result<usize> {
        poll_fn(|context| self.poll_receive(context)).await
    }

    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<Result<usize>> {
        let mut space = [MaybeUninit::uninit(); MD_MAX_BYTES];
        let mut buffer = ReadBuf::uninit(&mut space);
        let read = ready!(Pin::new(&mut self.port).poll_read(context, &mut buffer));
        Poll::Ready(match read.map(|()| buffer.filled()) {
            Ok([]) => Err(self.lose(&io::ErrorKind::UnexpectedEof.into())),
            Ok(bytes) => {
                self.received.extend_from_slice(bytes);
                let now = Instant::now();
                if now - std::mem::replace(&mut self.last_byte, now) > LONGEST_PAUSE {
                    self.talk_since = now;
                }
                if self.is_babbling() {
                    self.meter.set_problem(Some(BABBLE));
                }
                if let Some(tap) = &mut self.tap {
                    extend_tapped(tap, bytes);
                }
                Ok(bytes.len())
            }
            Err(error) => Err(self.lose(&error)),
        })
    }

    /// Waits for bytes that nobody asked for, and drops them.
    pub(super) fn poll_overhear(&mut self, context: &mut Context<'_>) -> Poll<()> {
        if ready!(self.poll_receive(context)).is_ok() {
            self.drop_noise(self.received.len());
        }
        Poll::Ready(())
    }

    pub(super) async fn overhear_until(&mut self, end: Instant) {
        while self.loss.is_none() && Instant::now() < end {
            let _ =
                tokio::time::timeout_at(end, poll_fn(|context| self.poll_overhear(context))).await;
        }
    }

    pub(super) fn drop_noise(&mut self, count: usize) {
        if count > 0 {
            self.received.drain(..count);
            self.note_noise(count);
        }
    }

    /// It is sound, and the silence after the last frame is over.
    pub(super) fn is_ready(&self) -> bool {
        !self.is_lost() && self.quiet_from(None) <= Instant::now()
    }

    pub(super) async fn sleep_out_silence(&mut self) {
        self.timer.sleep_until(self.quiet_from(None)).await;
    }

    /// When the next frame may start. Both the last device and the next must see a silence.
    fn quiet_from(&self, next: Option<SerialSettings>) -> Instant {
        let silence = self.settings.into_iter().chain(next).map(SerialSettings::silence).max();
        self.busy_until.max(self.last_byte) + silence.unwrap_or_default()
    }

    /// Waits until the line has been silent for long enough, and sets it up for this device.
    pub async fn await_quiet(&mut self, terms: &Terms) -> Result {
        // Time enough for the longest frame of someone who answers late.
        let give_up =
            self.busy_until.max(Instant::now()) + terms.gap + terms.timeout + terms.wire_time(300);
        loop {
            self.timer.sleep_until(self.quiet_from(terms.serial) + terms.gap).await;
            self.port.look_afresh();
            let stirred = tokio::select! {
                biased;
                received = tokio::task::coop::unconstrained(self.receive()) => received.map(|_| true)?,
                () = std::future::ready(()) => false,
            };
            self.drop_noise(self.received.len());
            if !stirred {
                self.notice_pause();
                return self.configure(terms);
            }
            if self.last_byte > give_up {
                self.meter.set_problem(Some(BABBLE));
                return Err(Error::garbled(BABBLE));
            }
            tokio::task::yield_now().await;
        }
    }

    /// Babble that comes in pieces has gaps that pass for the silence between frames.
    pub(super) fn is_babbling(&self) -> bool {
        let frame = self.settings.map_or(Duration::ZERO, |it| it.wire_time(LONGEST_FRAME));
        self.last_byte.elapsed() <= LONGEST_PAUSE
            && self.last_byte - self.talk_since > LONGEST_TALK + frame
    }

    fn notice_pause(&self) {
        if self.last_byte.elapsed() > LONGEST_PAUSE {
            self.meter.set_problem(None);
        }
    }

    fn configure(&mut self, terms: &Terms) -> Result {
        if let Some(wanted) = terms.serial.filter(|wanted| self.settings != Some(*wanted)) {
            // The port may be sound, and only lack this one device's rate.
            self.port.configure(wanted).map_err(|error| {
                link_down(&format!(
                    "cannot set {} to {} baud, {}: {error}",
                    self.link.endpoint, wanted.baud, wanted.format
                ))
            })?;
            self.settings = Some(wanted);
        }
        Ok(())
    }

    fn lose(&mut self, error: &io::Error) -> Error {
        let endpoint = &self.link.endpoint;
        let reason = match (endpoint, error.kind()) {
            (Endpoint::Serial(_), _) => format!("lost {endpoint}; check the adapter and its cable"),
            (Endpoint::Udp(_), io::ErrorKind::ConnectionRefused) => {
                format!("nothing listens at {endpoint}; check the port")
            }
            (_, io::ErrorKind::UnexpectedEof) => format!(
                "the connection of {endpoint} was closed by the other side; check that no other client competes for it"
            ),
            _ => format!("lost the connection of {endpoint}: {error}"),
        };
        let error = link_down(&reason);
        self.loss = Some(Loss::Broken(reason));
        error
    }

    pub(super) fn has_answered(&self) -> bool {
        self.has_answered
    }

    /// Closes the port at once, so that an adapter that returns gets its old name back.
    pub(super) fn close(self) -> Loss {
        self.loss.unwrap_or(Loss::Silent)
    }
}
