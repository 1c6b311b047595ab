//! Tokio's timers round up to a millisecond, which is most of a silence at 115200 baud.

use std::{io, os::fd::OwnedFd, time::Duration};

use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, Timespec, timerfd_create,
    timerfd_settime,
};
use tokio::{
    io::{Interest, unix::AsyncFd},
    time::Instant,
};

use super::tty::watch;

/// Sleeps until an instant, and never wakes before it.
pub struct Timer(Option<AsyncFd<OwnedFd>>);

impl Timer {
    /// Tokio's timer, which follows a paused clock.
    pub fn coarse() -> Self {
        Self(None)
    }

    /// A timerfd, good to some microseconds. Without one to be had, silences are only longer.
    pub fn fine() -> Self {
        let fd = timerfd_create(
            TimerfdClockId::Monotonic,
            TimerfdFlags::NONBLOCK | TimerfdFlags::CLOEXEC,
        );
        Self(fd.ok().and_then(|fd| watch(fd, Interest::READABLE).ok()))
    }

    /// Cancel safe.
    pub async fn sleep_until(&mut self, deadline: Instant) {
        while let Some(left) =
            deadline.checked_duration_since(Instant::now()).filter(|left| !left.is_zero())
        {
            match &self.0 {
                Some(fd) if expire(fd, left).await.is_ok() => {}
                _ => tokio::time::sleep_until(deadline).await,
            }
        }
    }
}

async fn expire(fd: &AsyncFd<OwnedFd>, after: Duration) -> io::Result<()> {
    let it_value = Timespec::try_from(after).map_err(io::Error::other)?;
    timerfd_settime(
        fd,
        TimerfdTimerFlags::empty(),
        &Itimerspec { it_value, it_interval: Timespec::default() },
    )?;
    // Arming the timer resets its count, so there is no need to read it.
    fd.readable().await?.clear_ready();
    Ok(())
}
