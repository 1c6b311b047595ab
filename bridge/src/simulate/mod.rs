//! Plays the devices of an installation, at the far end of its links.
//!
//! A [`Bus`] decides what the devices say, and does no I/O. `serve` gives each bus its port.

mod bus;
mod holders;
mod pty;
mod serve;

use std::{
    io,
    path::PathBuf,
    sync::mpsc,
    thread::{self, JoinHandle},
};

use tokio::{sync::oneshot, task::LocalSet};

pub use self::bus::Bus;
use crate::config::{Endpoint, Installation};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("there is nothing to simulate: no device is on a link and has a simulator")]
    NoDevice,
    #[error(
        "link {link}: {} is already there, and is no leftover of an earlier simulation; stop what uses it, or give the link another `serial` path",
        path.display()
    )]
    PathTaken { link: String, path: PathBuf },
    #[error(
        "link {link}: cannot serve {endpoint}: {cause}; a simulated link needs a path in a folder that you can write to, or a free port of this machine"
    )]
    Serve { link: String, endpoint: Endpoint, cause: io::Error },
    #[error("the simulation did not start: {0}")]
    Start(#[from] io::Error),
}

/// Simulated devices at work. Dropping it stops them, and removes the links to their terminals.
#[derive(Debug)]
pub struct Simulation {
    devices: usize,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Simulation {
    /// Returns once every link is served. Simulators never leave the thread that made them, so
    /// they get one of their own.
    pub fn start(installation: &Installation) -> Result<Self, Error> {
        let installation = installation.clone();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (report, started) = mpsc::channel();
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("simulation".into()).spawn(move || {
            LocalSet::new().block_on(&runtime, async {
                if report.send(serve_all(&installation).await).is_ok() {
                    let _ = stopped.await;
                }
            });
        })?;
        let mut simulation = Self { devices: 0, running: Some((stop, thread)) };
        simulation.devices = started.recv().map_err(io::Error::other)??;
        Ok(simulation)
    }

    /// How many devices it plays.
    pub fn devices(&self) -> usize {
        self.devices
    }
}

async fn serve_all(installation: &Installation) -> Result<usize, Error> {
    let (buses, devices) = Bus::all(installation);
    if devices == 0 {
        return Err(Error::NoDevice);
    }
    let clock = serve::Clock::start();
    for (link, bus) in installation.links.iter().zip(buses) {
        serve::spawn(link, bus, clock).await?;
    }
    Ok(devices)
}

impl Drop for Simulation {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            if thread.join().is_err() {
                tracing::error!("the simulation had crashed");
            }
        }
    }
}
