//! A pseudo-terminal behind a symbolic link, standing in for a serial port.

use std::{
    ffi::OsString,
    fs,
    io::{self, ErrorKind},
    os::{
        fd::{AsRawFd, OwnedFd},
        unix::{
            ffi::OsStringExt,
            fs::{MetadataExt, symlink},
        },
    },
    path::{Path, PathBuf},
};

use rustix::{
    fs::{Mode, OFlags},
    io::Errno,
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions, QueueSelector},
};
use tokio::{io::unix::AsyncFd, task::coop::consume_budget};

use super::holders::{Holders, Left};

/// The devices' end of the port. Dropping it removes the link.
pub struct Pty {
    master: AsyncFd<OwnedFd>,
    /// Held open, or the master would hang up whenever the program at the other end closes it.
    terminal: OwnedFd,
    holders: AsyncFd<Holders>,
    terminal_path: PathBuf,
    link: PathBuf,
}

impl Pty {
    /// Fails with `AlreadyExists` if anything is at `link` but a link to a terminal that is gone.
    pub fn open(link: &Path) -> io::Result<Self> {
        if is_stale(link) {
            fs::remove_file(link)?;
        }
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        rustix::io::ioctl_fionbio(&master, true)?;
        let name = pty::ptsname(&master, Vec::new())?;
        let terminal_path = PathBuf::from(OsString::from_vec(name.into_bytes()));
        let flags = OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC;
        let terminal = rustix::fs::open(&terminal_path, flags, Mode::empty())?;
        let mut settings = termios::tcgetattr(&terminal)?;
        settings.make_raw();
        termios::tcsetattr(&terminal, OptionalActions::Now, &settings)?;
        let (master, holders) = (register(master)?, register(Holders::watch(&terminal_path)?)?);
        symlink(&terminal_path, link)?;
        Ok(Self { master, terminal, holders, terminal_path, link: link.into() })
    }

    /// Waits for bytes. Meanwhile it does what a real port does by itself, and a pseudo-terminal
    /// does not: the next program gets neither the last one's replies nor its exclusive claim.
    pub async fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            consume_budget().await;
            // Both are asked directly, as the runtime's news may be older, and in this order, so
            // that whoever wrote the bytes has been counted.
            let read = rustix::io::read(&self.master, &mut *buffer);
            let left = self.holders.get_mut().catch_up();
            if left == Left::All {
                termios::tcflush(&self.terminal, QueueSelector::IFlush)?;
            }
            // A program that was refused the port has made that claim too.
            if left != Left::Nobody {
                termios::ioctl_tiocnxcl(&self.terminal)?;
            }
            if read != Err(Errno::AGAIN) {
                return Ok(read?);
            }
            tokio::select! {
                ready = self.holders.readable() => ready?.clear_ready(),
                ready = self.master.readable() => ready?.clear_ready(),
            }
        }
    }

    /// Never waits: as on a wire, what nobody reads is lost.
    pub fn write(&self, bytes: &[u8]) -> io::Result<()> {
        if self.holders.get_ref().are_none() {
            return Ok(());
        }
        match rustix::io::write(&self.master, bytes) {
            Ok(written) if written == bytes.len() => Ok(()),
            Ok(_) | Err(Errno::AGAIN) => {
                Ok(termios::tcflush(&self.terminal, QueueSelector::IFlush)?)
            }
            Err(errno) => Err(errno.into()),
        }
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        if fs::read_link(&self.link).is_ok_and(|target| target == self.terminal_path)
            && let Err(cause) = fs::remove_file(&self.link)
        {
            tracing::warn!("cannot remove {}: {cause}", self.link.display());
        }
    }
}

#[allow(unsafe_code)]
fn register<T: AsRawFd>(file: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: both callers pass the owner of an `OwnedFd`, which stays open and the same.
    Ok(unsafe { AsyncFd::register(file) }?)
}

/// Terminals' numbers are reused, so one that is younger than the link is not the link's own.
fn is_stale(link: &Path) -> bool {
    let (Ok(target), Ok(link)) = (fs::read_link(link), fs::symlink_metadata(link)) else {
        return false;
    };
    target.parent() == Some(Path::new("/dev/pts"))
        && match fs::metadata(target) {
            Ok(terminal) => {
                (terminal.ctime(), terminal.ctime_nsec()) > (link.mtime(), link.mtime_nsec())
            }
            Err(cause) => cause.kind() == ErrorKind::NotFound,
        }
}

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use rustix::fs::{AtFlags, CWD, Timespec, Timestamps};

    use super::*;

    fn refused(path: &Path) -> bool {
        Pty::open(path).is_err_and(|error| error.kind() == ErrorKind::AlreadyExists)
    }

    fn open_port(path: &Path) -> fs::File {
        rustix::fs::open(path, OFlags::RDWR | OFlags::NOCTTY, Mode::empty()).unwrap().into()
    }

    #[tokio::test]
    async fn a_program_never_reads_the_replies_to_an_earlier_one() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bus");
        let mut pty = Pty::open(&path).unwrap();
        let mut echo = async || {
            let mut request = [0];
            pty.read(&mut request).await.unwrap();
            pty.write(&request).unwrap();
        };
        let mut first = open_port(&path);
        first.write_all(b"a").unwrap();
        echo().await;
        first.write_all(b"b").unwrap();
        drop(first);
        echo().await;

        let (mut second, mut reply) = (open_port(&path), [0]);
        second.write_all(b"c").unwrap();
        echo().await;
        second.read_exact(&mut reply).unwrap();
        assert_eq!(&reply, b"c");
    }

    #[tokio::test]
    async fn a_program_that_comes_and_goes_costs_the_holder_no_reply() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bus");
        let mut pty = Pty::open(&path).unwrap();
        let mut holder = open_port(&path);
        // The first visit comes before a request is read, and the second while its reply waits.
        for byte in [b"a", b"b"] {
            holder.write_all(byte).unwrap();
            drop(open_port(&path));
            let mut request = [0];
            pty.read(&mut request).await.unwrap();
            pty.write(&request).unwrap();
        }
        // So that the read ends, even if the replies are lost.
        rustix::io::write(&pty.master, b"c").unwrap();

        let mut first = [0];
        holder.read_exact(&mut first).unwrap();
        assert_eq!(&first, b"a");
    }

    #[tokio::test]
    async fn passes_raw_bytes_to_one_program_after_another_and_cleans_up() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("bus");
        let mut pty = Pty::open(&path).unwrap();
        for byte in [b'\r', b'\n', 0x03] {
            let mut port = open_port(&path);
            let (mut request, mut reply) = ([0; 8], [0]);
            port.write_all(&[byte]).unwrap();
            assert_eq!(pty.read(&mut request).await.unwrap(), 1);
            pty.write(&request[..1]).unwrap();
            port.read_exact(&mut reply).unwrap();
            assert_eq!(reply, [byte]);
        }
        drop(pty);
        assert!(!path.is_symlink());
    }

    #[tokio::test]
    async fn leaves_a_file_a_foreign_link_and_a_live_terminal_alone() {
        let folder = tempfile::tempdir().unwrap();
        let [file, unplugged, live] = ["a", "b", "c"].map(|name| folder.path().join(name));
        fs::write(&file, "notes").unwrap();
        symlink("ttyUSB0", &unplugged).unwrap();
        let _first = Pty::open(&live).unwrap();
        assert!(refused(&file) && refused(&unplugged) && refused(&live));
        assert_eq!(fs::read_to_string(file).unwrap(), "notes");
        assert!(unplugged.is_symlink() && live.exists());
    }

    #[tokio::test]
    async fn replaces_a_link_whose_terminal_is_gone_or_now_another() {
        let folder = tempfile::tempdir().unwrap();
        let [gone, reused, other] = ["a", "b", "c"].map(|name| folder.path().join(name));
        let other = Pty::open(&other).unwrap();
        symlink("/dev/pts/9999999", &gone).unwrap();
        symlink(&other.terminal_path, &reused).unwrap();
        let long_ago = Timespec { tv_sec: 1, tv_nsec: 0 };
        let times = Timestamps { last_access: long_ago, last_modification: long_ago };
        rustix::fs::utimensat(CWD, &reused, &times, AtFlags::SYMLINK_NOFOLLOW).unwrap();
        for path in [gone, reused] {
            let pty = Pty::open(&path).unwrap();
            assert_eq!(fs::read_link(path).unwrap(), pty.terminal_path);
        }
    }
}
