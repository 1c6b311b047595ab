//! One worker process, from the host's side.

use std::{
    io::{self, IoSlice, Read, Write},
    mem::MaybeUninit,
    os::{fd::AsFd, unix::net::UnixStream},
    path::Path,
    sync::Arc,
    thread,
    time::{Duration, Instant},
};

use rustix::net::{SendAncillaryBuffer, SendAncillaryMessage, SendFlags, sendmsg};

use super::{
    LONGEST_CALL, LONGEST_OPEN,
    keeper::{self, Life},
    message::{self, Reply, Request},
    overdue,
};

/// How long after a worker hangs up its exit status may take to come.
pub(super) const LONGEST_DEATH: Duration = Duration::from_secs(2);
pub(super) const HUNG_UP: &str = "the driver closed its connection to the bridge";

/// Dropping it lets the process close its devices, and then ends it.
#[derive(Debug)]
pub struct Worker {
    control: UnixStream,
    pub(super) life: Arc<Life>,
}

impl Worker {
    pub fn start(library: &Path) -> Result<Self, String> {
        let started = UnixStream::pair().and_then(|(control, theirs)| {
            control.set_nonblocking(true)?;
            Ok(Self { control, life: keeper::start(library, theirs)? })
        });
        started.map_err(|error| format!("the driver's worker cannot be started: {error}"))
    }

    pub fn is_alive(&self) -> bool {
        self.life.failure().is_none()
    }

    /// A socket to a new thread in the worker. `WouldBlock` means that too many are on their way.
    pub(super) fn connect(&self) -> io::Result<UnixStream> {
        let (ours, theirs) = UnixStream::pair()?;
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut attached = SendAncillaryBuffer::new(&mut space);
        let sockets = [theirs.as_fd()];
        attached.push(SendAncillaryMessage::ScmRights(&sockets));
        match sendmsg(&self.control, &[IoSlice::new(&[0])], &mut attached, SendFlags::NOSIGNAL) {
            // If it has died, the socket's first use will tell how.
            Ok(_) | Err(rustix::io::Errno::PIPE | rustix::io::Errno::CONNRESET) => Ok(ours),
            Err(error) => Err(error.into()),
        }
    }

    /// Makes one call on a socket of its own, and blocks until it ends.
    pub fn ask(&self, request: &Request) -> Result<Reply, String> {
        let mut socket =
            self.connect().map_err(|error| format!("its worker cannot be reached: {error}"))?;
        let reason = match call(&mut socket, request) {
            Ok(Ok(reply)) => {
                self.life.await_close(socket, LONGEST_CALL);
                return match reply {
                    Reply::Failed(reason) => Err(reason),
                    reply => Ok(reply),
                };
            }
            Ok(Err(what)) => message::nonsense(what),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => overdue(LONGEST_OPEN),
            Err(_) => {
                let hung_up = Instant::now();
                while self.is_alive() && hung_up.elapsed() < LONGEST_DEATH {
                    thread::sleep(Duration::from_millis(2));
                }
                HUNG_UP.into()
            }
        };
        Err(self.life.fail(reason))
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.life.retire();
    }
}

fn call(socket: &mut UnixStream, request: &Request) -> io::Result<Result<Reply, &'static str>> {
    let deadline = Instant::now() + LONGEST_OPEN;
    let (mut bytes, mut piece) = (Vec::new(), [0; 8192]);
    message::encode(request, &mut bytes);
    socket.set_write_timeout(Some(LONGEST_OPEN))?;
    socket.write_all(&bytes)?;
    bytes.clear();
    loop {
        if let Some(reply) = message::decode_reply(&bytes, request.asked()).transpose() {
            return Ok(reply);
        }
        let left = deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero());
        socket.set_read_timeout(Some(left.ok_or(io::ErrorKind::WouldBlock)?))?;
        match socket.read(&mut piece) {
            Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(count) => bytes.extend_from_slice(&piece[..count]),
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
}
