//! The signals that end a command with no config to reload.

use std::io;

use tokio::signal::unix::{SignalKind, signal};

/// Catches SIGINT, SIGTERM and SIGHUP from now on. The future ends with the first of them.
pub fn stopped() -> io::Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hang_up.recv() => {}
        }
    })
}
