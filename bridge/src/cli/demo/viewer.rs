//! Shows the demo's readings, which it gets from the broker as any client would.

use std::{
    io::{self, IsTerminal},
    thread,
    time::Duration,
};

use rustix::process::{Signal, getpid, kill_process};
use tokio::{sync::oneshot, time::sleep};

use super::Board;
use crate::{
    cli::output,
    mqtt::{self, Connection, Event, Hello, Incoming, Network, Settings},
};

/// On a terminal, the bridge's first log lines get this long before the board is drawn below them.
const HEAD_START: Duration = Duration::from_millis(500);

const ERASE_BELOW: &str = "\x1b[J";
const WRAP_OFF: &str = "\x1b[?7l";
const WRAP_ON: &str = "\x1b[?7h";

/// Dropping it ends the display. It does not wait for its thread, which a full pipe may block.
pub struct Viewer {
    _stop: oneshot::Sender<()>,
}

impl Viewer {
    pub fn start(settings: Settings, board: Board) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let (stop, stopped) = oneshot::channel();
        thread::Builder::new().name("viewer".into()).spawn(move || {
            runtime.block_on(async {
                tokio::select! {
                    biased;
                    _ = stopped => {}
                    outcome = show(&settings, board) => {
                        if let Err(why) = outcome {
                            tracing::error!("the display lost its broker: {why}");
                        }
                        // Nobody sees the demo any more, as after `demo | head`.
                        let _ = kill_process(getpid(), Signal::TERM);
                    }
                }
            });
        })?;
        Ok(Self { _stop: stop })
    }
}

impl Drop for Viewer {
    fn drop(&mut self) {
        if io::stdout().is_terminal() {
            let _ = output::print(ERASE_BELOW);
        }
    }
}

/// Redraws the board on a terminal, and elsewhere prints a line a reading, until that fails.
async fn show(settings: &Settings, mut board: Board) -> Result<(), mqtt::Error> {
    let in_place = io::stdout().is_terminal();
    if in_place {
        sleep(HEAD_START).await;
    }
    let hello = Hello {
        client_id: "multidrop-demo-viewer".into(),
        username: settings.username.clone(),
        password: settings.password.clone(),
        keep_alive: settings.keep_alive.0,
        will: None,
        max_in_flight: 1,
    };
    let mut broker =
        Connection::open(&Network::new(settings), &settings.url[0], None, &hello).await?;
    broker.subscribe(board.topics());
    loop {
        let Event::Message(Incoming { topic, payload: Ok(payload), .. }) = broker.next().await?
        else {
            continue;
        };
        let Some(line) = board.update(&topic, &payload) else { continue };
        let text = if in_place { frame(&board) } else { format!("{line}\n") };
        if !matches!(output::offer(&text), Ok(true)) {
            return Ok(());
        }
    }
}

/// Leaves the cursor on an empty line above the board, so that a log line pushes the board down.
fn frame(board: &Board) -> String {
    let lines: String = board.lines().flat_map(|line| ["\n", line]).collect();
    let height = board.lines().count();
    format!("{ERASE_BELOW}{WRAP_OFF}{lines}{WRAP_ON}\r\x1b[{height}A")
}
