//! A terminal's bytes, with no more wake-ups and system calls than they need.
//!
//! `tokio-serial` always waits for room to write too, which wakes the thread after each request,
//! and it reads each piece of a reply twice.

use std::{
    io,
    os::fd::{AsFd, BorrowedFd, FromRawFd, IntoRawFd, OwnedFd},
    pin::Pin,
    task::{Context, Poll, ready},
};

use rustix::io::Errno;
use tokio::io::{AsyncRead, AsyncWrite, Interest, ReadBuf, unix::AsyncFd};

/// The kernel copies from a terminal in chunks of this size, so a shorter read has emptied it.
const CHUNK: usize = 64;

pub struct Tty {
    reader: AsyncFd<OwnedFd>,
    /// Only while the terminal has no room.
    writer: Option<AsyncFd<OwnedFd>>,
    /// The next read does not wait for the runtime's word that there are bytes.
    pub reads_unprompted: bool,
}

impl Tty {
    pub fn new(port: impl IntoRawFd) -> io::Result<Self> {
        // SAFETY: the port has given its descriptor up.
        let fd = unsafe { OwnedFd::from_raw_fd(port.into_raw_fd()) };
        rustix::io::ioctl_fionbio(&fd, true)?;
        Ok(Self { reader: watch(fd, Interest::READABLE)?, writer: None, reads_unprompted: false })
    }
}

/// Has the runtime tell when a descriptor is ready.
pub fn watch(fd: OwnedFd, interest: Interest) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: the descriptor is owned, so it stays open and the same while it is registered.
    Ok(unsafe { AsyncFd::register_with_interest(fd, interest) }?)
}

impl Drop for Tty {
    /// Exclusive mode would last for as long as anyone else has the terminal open.
    fn drop(&mut self) {
        let _ = rustix::termios::ioctl_tiocnxcl(&self.reader);
    }
}

impl AsFd for Tty {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.reader.as_fd()
    }
}

impl AsyncRead for Tty {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        loop {
            let readiness = match std::mem::take(&mut self.reads_unprompted) {
                true => None,
                false => Some(ready!(self.reader.poll_read_ready(context))?),
            };
            let space = buffer.initialize_unfilled_to(buffer.remaining().min(4 * CHUNK));
            let emptied_below = space.len().min(CHUNK);
            let read = rustix::io::read(&self.reader, space);
            let is_empty = matches!(read, Err(Errno::AGAIN))
                || read.is_ok_and(|count| (1..emptied_below).contains(&count));
            if let Some(mut readiness) = readiness.filter(|_| is_empty) {
                readiness.clear_ready();
            }
            if read != Err(Errno::AGAIN) {
                buffer.advance(read?);
                return Poll::Ready(Ok(()));
            }
        }
    }
}

impl AsyncWrite for Tty {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let Self { reader, writer, .. } = &mut *self;
        loop {
            match (rustix::io::write(&*reader, bytes), &*writer) {
                (Err(Errno::AGAIN), None) => {
                    *writer = Some(watch(reader.get_ref().try_clone()?, Interest::WRITABLE)?)
                }
                (Err(Errno::AGAIN), Some(writer)) => {
                    ready!(writer.poll_write_ready(context))?.clear_ready()
                }
                (written, _) => {
                    *writer = None;
                    return Poll::Ready(Ok(written?));
                }
            }
        }
    }

    /// Waiting for the last byte to leave would block the thread.
    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use serialport::TTYPort;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    fn pair() -> [Tty; 2] {
        <[_; 2]>::from(TTYPort::pair().unwrap()).map(|end| Tty::new(end).unwrap())
    }

    #[tokio::test]
    async fn more_than_a_terminal_holds_arrives_whole() {
        let [mut near, mut far] = pair();
        let sent: Vec<_> = (0..300_001).map(|count| (count % 251) as u8).collect();
        let mut received = vec![0; sent.len()];
        tokio::try_join!(near.write_all(&sent), far.read_exact(&mut received)).unwrap();
        assert!(received == sent);
        assert!(near.writer.is_none());
    }

    #[tokio::test]
    async fn bytes_that_a_small_read_leaves_are_not_waited_for() {
        let [mut near, mut far] = pair();
        near.write_all(b"ab").await.unwrap();
        assert_eq!([far.read_u8().await.unwrap(), far.read_u8().await.unwrap()], *b"ab");
    }

    #[tokio::test]
    async fn an_unprompted_read_finds_bytes_that_the_runtime_has_not_heard_of() {
        let [mut near, mut far] = pair();
        near.write_all(b"a").await.unwrap();
        let mut arrived = [rustix::event::PollFd::new(&far, rustix::event::PollFlags::IN)];
        rustix::event::poll(&mut arrived, None).unwrap();
        assert!(far.read_u8().now_or_never().is_none());
        far.reads_unprompted = true;
        assert_eq!(far.read_u8().now_or_never().unwrap().unwrap(), b'a');
    }

    #[tokio::test]
    async fn a_hang_up_after_a_short_read_is_noticed() {
        let [mut near, mut far] = pair();
        near.write_all(b"a").await.unwrap();
        assert_eq!(far.read(&mut [0; 100]).await.unwrap(), 1);
        drop(near);
        assert!(matches!(far.read(&mut [0; 100]).await, Ok(0) | Err(_)));
    }
}
