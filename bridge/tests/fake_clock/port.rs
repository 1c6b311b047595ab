//! The bridge's end of a fake link. The rig and the storm each put a far end of their own behind it.

use std::{
    cell::RefMut,
    io,
    pin::Pin,
    task::{Context, Poll, Waker},
};

use multidrop::{config::SerialSettings, link::Port};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

pub trait FarEnd: Unpin {
    fn cable(&self) -> RefMut<'_, Cable>;

    /// The bridge has sent a frame.
    fn carry(&self, frame: &[u8]);

    fn configure(&self, _settings: SerialSettings) {}
}

/// Holds the bytes that have reached the bridge, until it reads them.
#[derive(Default)]
pub struct Cable {
    unplugged: bool,
    incoming: Vec<u8>,
    reader: Option<Waker>,
}

impl Cable {
    pub fn is_plugged(&self) -> bool {
        !self.unplugged
    }

    pub fn plug(&mut self, plugged: bool) {
        self.unplugged = !plugged;
        self.wake_reader();
    }

    pub fn deliver(&mut self, bytes: &[u8]) {
        self.incoming.extend_from_slice(bytes);
        self.wake_reader();
    }

    fn wake_reader(&mut self) {
        self.reader.take().into_iter().for_each(Waker::wake);
    }
}

/// A port with nothing to read yet, if the cable is plugged in.
pub fn open(far_end: impl FarEnd + 'static) -> Result<Box<dyn Port>, String> {
    if far_end.cable().unplugged {
        return Err("unplugged".into());
    }
    far_end.cable().incoming.clear();
    Ok(Box::new(FakePort(far_end)))
}

struct FakePort<T>(T);

impl<T: FarEnd> Port for FakePort<T> {
    fn configure(&mut self, settings: SerialSettings) -> io::Result<()> {
        self.0.configure(settings);
        Ok(())
    }
}

impl<T: FarEnd> AsyncRead for FakePort<T> {
    fn poll_read(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut cable = self.0.cable();
        if cable.is_plugged() && cable.incoming.is_empty() {
            cable.reader = Some(context.waker().clone());
            return Poll::Pending;
        }
        let count = cable.incoming.len().min(buffer.remaining());
        buffer.put_slice(cable.incoming.drain(..count).as_slice());
        Poll::Ready(Ok(()))
    }
}

impl<T: FarEnd> AsyncWrite for FakePort<T> {
    fn poll_write(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.0.cable().unplugged {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        self.0.carry(bytes);
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}
