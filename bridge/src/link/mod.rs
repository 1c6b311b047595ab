//! Byte pipes to the field: serial ports and sockets, and how each is opened.

mod network;
mod serial;
mod timer;
#[allow(unsafe_code)]
mod tty;
#[allow(unsafe_code)]
mod uart;

use std::{io, pin::Pin, sync::Arc};

use tokio::io::{AsyncRead, AsyncWrite};

pub use self::timer::Timer;
use crate::config::{Endpoint, Link, SerialSettings};

/// An open link. A read of no bytes means that it is gone.
pub trait Port: AsyncRead + AsyncWrite + Unpin {
    /// Sets baud rate and format, where the port has them.
    fn configure(&mut self, _settings: SerialSettings) -> io::Result<()> {
        Ok(())
    }

    /// Has the next read ask the system, even if the runtime has not yet heard of any bytes.
    fn look_afresh(&mut self) {}
}

/// A port, or the cause and the cure of having none.
pub type Opening<'a> = Pin<Box<dyn Future<Output = Result<Box<dyn Port>, String>> + 'a>>;

/// Opens one link's port, again and again.
pub trait Opener {
    fn open(&mut self) -> Opening<'_>;

    /// The timer for this link's silences. A fake port on a fake clock keeps the default.
    fn timer(&self) -> Timer {
        Timer::coarse()
    }
}

/// The opener for the real thing.
pub fn opener(link: &Arc<Link>) -> Box<dyn Opener> {
    Box::new(SystemOpener { link: link.clone(), listener: None })
}

struct SystemOpener {
    link: Arc<Link>,
    /// Of an `accept` link. It outlives its connections, so that the device is never refused.
    listener: Option<tokio::net::TcpListener>,
}

impl Opener for SystemOpener {
    fn open(&mut self) -> Opening<'_> {
        Box::pin(async {
            match &self.link.endpoint {
                Endpoint::Serial(path) => serial::open(path, self.link.rs485),
                Endpoint::Tcp(address) => network::connect(address).await,
                Endpoint::Udp(address) => network::associate(address).await,
                Endpoint::Accept(address) => network::accept(address, &mut self.listener).await,
            }
        })
    }

    fn timer(&self) -> Timer {
        if self.link.serial.is_some() { Timer::fine() } else { Timer::coarse() }
    }
}
