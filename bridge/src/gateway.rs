//! The running bridge: field, uplink and broker, from start to clean stop.

use std::{
    fs::{self, File, TryLockError},
    io, panic,
    path::{Path, PathBuf},
};

use tokio::{
    signal::unix::{SignalKind, signal},
    task::{LocalSet, spawn_blocking},
};

use crate::{
    config::{self, Installation},
    field::Field,
    hub::Hub,
    ledger::Ledger,
    link, mqtt,
    systemd::Notifier,
    uplink::Uplinks,
    web,
};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot start: {0}")]
    System(#[from] io::Error),
    #[error("another multidrop is running with the data_dir {}; stop it, or give this one a `data_dir` of its own", .0.display())]
    DataDirInUse(PathBuf),
    #[error(transparent)]
    Broker(#[from] mqtt::broker::Error),
    #[error(transparent)]
    Web(#[from] web::Error),
}

/// Runs until SIGTERM or SIGINT. SIGHUP reloads `source`, or stops a gateway that has none.
/// `observe` gets the hub before the first exchange, and may spawn local tasks.
///
/// Lines and uplinks share one thread: it is enough for a million
/// points a second, and spares each reading a hand-over between threads.
pub fn run(
    installation: Installation,
    source: Option<PathBuf>,
    observe: impl FnOnce(&Hub) + 'static,
) -> Result<(), Error> {
    let page = installation.http.as_ref().map(web::Server::bind).transpose()?;
    run_with_page(installation, source, page, observe)
}

/// As [`run`], with a web server that has its port already.
pub fn run_with_page(
    installation: Installation,
    source: Option<PathBuf>,
    page: Option<web::Server>,
    observe: impl FnOnce(&Hub) + 'static,
) -> Result<(), Error> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let tasks = LocalSet::new();
    // As a task it runs only when it is woken; the future that is blocked on runs at every wake-up.
    let served =
        tasks.block_on(&runtime, tasks.spawn_local(serve(installation, source, page, observe)));
    drop(tasks);
    // A name lookup that hangs must not keep the process.
    runtime.shutdown_background();
    served.unwrap_or_else(|failure| panic::resume_unwind(failure.into_panic()))
}

async fn serve(
    installation: Installation,
    source: Option<PathBuf>,
    page: Option<web::Server>,
    observe: impl FnOnce(&Hub),
) -> Result<(), Error> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let _claim = claim(&installation.data_dir)?;
    let hub = Hub::new(&installation.id);
    observe(&hub);
    let ledger = Ledger::open(&installation.data_dir, &hub);
    let uplinks = Uplinks::start(&installation, &hub)?;
    let mut field = Field::start(&installation, &hub, ledger, link::opener);
    page.map(|page| page.start(&hub)).transpose()?;
    tracing::info!(
        "gateway {} runs; devices: {}, links: {}",
        installation.id,
        installation.devices.len(),
        installation.links.len()
    );

    let systemd = Notifier::start();
    systemd.ready();
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => match &source {
                Some(source) => {
                    systemd.reloading();
                    reload(source, &installation, &mut field).await;
                    systemd.ready();
                }
                None => break,
            },
        }
    }
    systemd.stopping();
    tracing::info!("stopping");
    field.stop().await;
    uplinks.stop().await;
    Ok(())
}

/// Locks the folder for as long as the result lives. A folder that cannot be had at all is for the
/// ledger and the outbox to report: the bridge runs without them.
pub(crate) fn claim(data_dir: &Path) -> Result<Option<File>, Error> {
    let Ok(folder) = fs::create_dir_all(data_dir).and_then(|()| File::open(data_dir)) else {
        return Ok(None);
    };
    match folder.try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::DataDirInUse(data_dir.into())),
        _ => Ok(Some(folder)),
    }
}

/// Applies a config's links and devices. The rest stays as it was when the bridge `started`.
async fn reload(source: &Path, started: &Installation, field: &mut Field) {
    let path = source.to_owned();
    let installation = match spawn_blocking(move || config::load(&path)).await {
        Ok(Ok(installation)) => installation,
        Ok(Err(error)) => {
            return tracing::error!(
                "not reloaded; the running config stays\n{}",
                error.render(false)
            );
        }
        Err(error) => return tracing::error!("not reloaded; the running config stays: {error}"),
    };
    for warning in &installation.warnings {
        tracing::warn!("{warning}");
    }
    let fixed = [
        ("`id`", installation.id != started.id),
        ("`data_dir`", installation.data_dir != started.data_dir),
        ("[mqtt]", installation.mqtt != started.mqtt),
        ("[outbox]", installation.outbox != started.outbox),
        ("[uplinks]", installation.uplinks != started.uplinks),
        ("[homeassistant]", installation.homeassistant != started.homeassistant),
        ("[broker]", installation.broker != started.broker),
        ("[http]", installation.http != started.http),
    ];
    for (part, _) in fixed.iter().filter(|(_, changed)| *changed) {
        tracing::warn!("{part} has changed, which takes a restart");
    }
    let changes = field.apply(&installation).await;
    tracing::info!("reloaded: {changes}");
}
