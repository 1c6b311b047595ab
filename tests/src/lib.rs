//! The harness of the whole-program tests, which run the real binary as a user would.
//!
//! A test makes a [`Site`], starts [`Process`]es in it and follows them with a [`Watcher`].
//! Whatever goes wrong in here panics, as it is a test's failure.

#![allow(clippy::unwrap_used, reason = "all of this is test code")]

pub mod build;
mod certificates;
mod client;
mod mosquitto;
pub mod node;
pub mod oversized;
mod port;
mod process;
mod schemas;
mod site;
pub mod stand_in;
mod watcher;

use std::{
    fs,
    path::{Path, PathBuf},
    thread::sleep,
    time::{Duration, Instant},
};

pub use certificates::{Authority, Identity};
pub use client::{Message, Version};
pub use mosquitto::Mosquitto;
pub use port::free_port;
pub use process::{Finished, Process, Signal};
pub use site::{Demo, FIVE, FIVE_DEVICES, SERIAL_BUS, Site};
pub use stand_in::StandIn;
pub use watcher::Watcher;

/// How long any wait may take. Only a failing test should come near it, however busy the machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A path from the top of the repository.
pub fn in_repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().join(path)
}

/// A page's code block with this language and index.
#[track_caller]
pub fn code_block(page: &str, language: &str, index: usize) -> String {
    let text = fs::read_to_string(in_repository(page)).unwrap();
    let Some(rest) = text.split(&format!("```{language}\n")).nth(index + 1) else {
        panic!("{page} has no {language} block with the index {index}");
    };
    rest.split_once("```").unwrap().0.into()
}

/// Asks `probe` again and again, until it has something.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(Instant::now() < deadline, "waited in vain for {what}");
        sleep(Duration::from_millis(20));
    }
}

/// Fails unless `text` has every one of `parts`.
#[track_caller]
pub fn assert_mentions(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "{part:?} is not in:\n{text}");
    }
}
