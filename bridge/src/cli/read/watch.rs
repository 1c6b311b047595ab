//! `read --watch`: redraws in place on a terminal, and elsewhere prints what has changed.

use std::{
    io::{self, IsTerminal},
    time::Duration,
};

use rustix::termios::tcgetwinsize;
use tokio::{task::spawn_blocking, time::sleep};

use super::{Args, Report, reports};
use crate::{
    cli::{Failure, output},
    hub::Hub,
};

const LEAST_SPACING: Duration = Duration::from_millis(200);
const HOME: &str = "\x1b[H";
const ERASE_RIGHT: &str = "\x1b[K";
const ERASE_BELOW: &str = "\x1b[J";

/// Goes on until nobody reads the output. A trace scrolls, so beside one nothing is redrawn.
pub async fn show(hub: &Hub, args: &Args, traced: bool) -> Result<(), Failure> {
    let scrolls = args.json || traced && io::stderr().is_terminal();
    let in_place = io::stdout().is_terminal() && !scrolls;
    let mut feed = hub.subscribe();
    let mut shown: Vec<Report> = Vec::new();
    loop {
        while feed.try_next().is_some() {}
        let now = reports(hub);
        let text = if in_place {
            let size = tcgetwinsize(io::stdout()).ok().filter(|size| size.ws_row > 0);
            let (rows, columns) = size.map_or((24, 80), |size| (size.ws_row, size.ws_col));
            screen(&args.as_text(&now), rows.into(), columns.into())
        } else {
            let changed =
                now.chunks(1).enumerate().filter(|(at, one)| shown.get(*at) != one.first());
            let entry =
                |one| if args.json { args.as_json(one).to_string() } else { args.as_text(one) };
            changed.map(|(_, one)| entry(one) + "\n").collect()
        };
        shown = now;
        // Off this thread, so that a slow terminal slows no poll.
        if !spawn_blocking(move || output::offer(&text)).await.map_err(Failure::work)?? {
            return Ok(());
        }
        sleep(LEAST_SPACING).await;
        feed.next().await;
    }
}

/// Draws over the whole screen, and never so much that it scrolls.
fn screen(text: &str, rows: usize, columns: usize) -> String {
    let wrapped = text.lines().flat_map(|line| {
        let characters: Vec<_> = line.chars().collect();
        let pieces = characters.chunks(columns.max(2) - 1).map(String::from_iter);
        pieces.chain(line.is_empty().then(String::new)).collect::<Vec<_>>()
    });
    let mut lines: Vec<_> = wrapped.collect();
    let room = rows.max(2) - 1;
    if lines.len() > room {
        let hidden = lines.drain(room - 1..).count();
        lines.push(format!("({hidden} more lines)"));
    }
    let lines: String = lines.iter().flat_map(|line| [line, ERASE_RIGHT, "\n"]).collect();
    format!("{HOME}{lines}{ERASE_BELOW}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_does_not_fit_the_screen_is_counted() {
        assert_eq!(
            screen("abcde\n\nf\ng\n", 5, 4),
            "\x1b[Habc\x1b[K\nde\x1b[K\n\x1b[K\n(2 more lines)\x1b[K\n\x1b[J"
        );
    }
}
