//! Counts the programs that have a terminal open.

use std::{
    io,
    mem::MaybeUninit,
    os::fd::{AsRawFd, OwnedFd, RawFd},
    path::Path,
};

use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};

/// Its descriptor is readable when the count may have changed.
pub struct Holders {
    events: OwnedFd,
    terminal: i32,
    count: usize,
}

/// Who has closed the terminal since the last look.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Left {
    Nobody,
    Some,
    /// Another may have opened it since.
    All,
}

impl Holders {
    /// Whoever has it open already is not counted, and must keep it open.
    pub fn watch(terminal: &Path) -> io::Result<Self> {
        let events = inotify::init(CreateFlags::NONBLOCK | CreateFlags::CLOEXEC)?;
        let kinds = WatchFlags::OPEN | WatchFlags::CLOSE;
        // The kernel merges like events that follow each other. The folder's come between them.
        inotify::add_watch(&events, terminal.parent().unwrap_or(terminal), kinds)?;
        let terminal = inotify::add_watch(&events, terminal, kinds)?;
        Ok(Self { events, terminal, count: 0 })
    }

    /// As of the last [`catch_up`](Self::catch_up).
    pub fn are_none(&self) -> bool {
        self.count == 0
    }

    pub fn catch_up(&mut self) -> Left {
        let mut buffer = [MaybeUninit::uninit(); 512];
        let mut events = inotify::Reader::new(&self.events, &mut buffer);
        let mut left = Left::Nobody;
        while let Ok(event) = events.next() {
            if event.wd() != self.terminal {
                continue;
            }
            if event.events().contains(ReadFlags::OPEN) {
                self.count += 1;
            } else {
                self.count = self.count.saturating_sub(1);
                left = left.max(if self.count == 0 { Left::All } else { Left::Some });
            }
        }
        left
    }
}

impl AsRawFd for Holders {
    fn as_raw_fd(&self) -> RawFd {
        self.events.as_raw_fd()
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;

    use rustix::{
        fs::{Mode, OFlags},
        pty::{self, OpenptFlags},
    };

    use super::*;

    #[test]
    fn programs_that_come_or_go_together_are_each_counted() {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        pty::unlockpt(&master).unwrap();
        let path = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let mut holders = Holders::watch(path.as_ref()).unwrap();
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let open = |()| File::from(rustix::fs::open(&path, flags, Mode::empty()).unwrap());

        let [first, second, third] = [(); 3].map(open);
        assert_eq!(holders.catch_up(), Left::Nobody);
        drop(first);
        assert_eq!((holders.catch_up(), holders.are_none()), (Left::Some, false));
        drop((second, third));
        assert_eq!((holders.catch_up(), holders.are_none()), (Left::All, true));
    }
}
