//! Serial ports.

use std::{io, os::fd::AsFd, path::Path};

use multidrop_plugin_api::Parity;
use rustix::termios::{self, ControlModes, InputModes, OptionalActions, QueueSelector};
use serialport::ErrorKind;

use super::{Port, tty::Tty, uart};
use crate::config::SerialSettings;

pub fn open(path: &Path, rs485: bool) -> Result<Box<dyn Port>, String> {
    // The line sets the real rate before each device's turn.
    let port = serialport::new(path.to_string_lossy(), 9600)
        .open_native()
        .and_then(|port| Ok(Tty::new(port)?))
        .map_err(|error| explain(path, &error))?;
    let fd = port.as_fd();
    if rs485 {
        uart::enable_rs485(fd).map_err(|error| {
            format!("{} has no RS-485 mode ({error}); remove `rs485 = true`, which USB adapters do not need", path.display())
        })?;
    }
    // Most ports have no such setting, and are prompt anyway.
    let _ = uart::ask_for_low_latency(fd);
    let _ = termios::tcflush(fd, QueueSelector::IOFlush);
    if path.canonicalize().is_ok_and(|real| real.starts_with("/dev/pts")) {
        // On a pseudo-terminal, exclusive mode would outlive a killed bridge. The lock stays.
        let _ = termios::ioctl_tiocnxcl(fd);
    }
    Ok(Box::new(port))
}

fn explain(path: &Path, error: &serialport::Error) -> String {
    let shown = path.display();
    match error.kind {
        _ if matches!(path.try_exists(), Ok(false)) => format!(
            "{shown} does not exist; plug the adapter in, or look for its name in /dev/serial/by-id"
        ),
        ErrorKind::Io(io::ErrorKind::PermissionDenied) => format!(
            "permission to open {shown} is denied; add this user to the port's group, usually `dialout`, and log in again"
        ),
        // This is how the crate reports a port that someone has locked.
        ErrorKind::NoDevice
        | ErrorKind::Io(io::ErrorKind::ResourceBusy | io::ErrorKind::WouldBlock) => {
            format!(
                "{shown} is busy; stop the program that has it open, which may be a running multidrop (`fuser -v {shown}` names it)"
            )
        }
        _ => format!("cannot open {shown} as a serial port: {error}"),
    }
}

impl Port for Tty {
    fn look_afresh(&mut self) {
        self.reads_unprompted = true;
    }

    /// In one system call, which takes any rate, and works on pseudo-terminals too.
    fn configure(&mut self, settings: SerialSettings) -> io::Result<()> {
        let fd = self.as_fd();
        let mut terminal = termios::tcgetattr(fd)?;
        terminal.set_speed(settings.baud)?;
        let modes = &mut terminal.control_modes;
        modes.remove(ControlModes::CSIZE);
        modes.insert(match settings.format.data_bits {
            5 => ControlModes::CS5,
            6 => ControlModes::CS6,
            7 => ControlModes::CS7,
            _ => ControlModes::CS8,
        });
        let has_parity = settings.format.parity != Parity::None;
        modes.set(ControlModes::PARENB, has_parity);
        modes.set(ControlModes::PARODD, settings.format.parity == Parity::Odd);
        modes.set(ControlModes::CSTOPB, settings.format.stop_bits == 2);
        // A character with bad parity then reads as a zero, which spoils its frame.
        terminal.input_modes.set(InputModes::INPCK, has_parity);
        terminal.input_modes.remove(InputModes::IGNPAR);
        Ok(termios::tcsetattr(fd, OptionalActions::Now, &terminal)?)
    }
}

#[cfg(test)]
mod tests {
    use std::{fs::Permissions, os::unix::fs::PermissionsExt};

    use rustix::pty::{self, OpenptFlags};

    use super::*;

    fn refusal(path: &Path) -> String {
        open(path, false).err().expect("the port should not open")
    }

    #[test]
    fn a_missing_port_says_where_to_look() {
        let refusal = refusal(&tempfile::tempdir().unwrap().path().join("ttyUSB0"));
        assert!(refusal.contains("ttyUSB0 does not exist; plug the adapter in"), "{refusal}");
    }

    #[tokio::test]
    async fn a_busy_port_says_how_to_find_its_holder() {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
        pty::unlockpt(&master).unwrap();
        let name = pty::ptsname(&master, Vec::new()).unwrap().into_string().unwrap();
        let _holder = open(name.as_ref(), false).unwrap();
        let refusal = refusal(name.as_ref());
        assert!(refusal.contains("is busy") && refusal.contains("fuser"), "{refusal}");
    }

    #[test]
    #[allow(unsafe_code)]
    fn a_forbidden_port_names_the_group_to_join() {
        const NOBODY: libc::uid_t = 65534;
        let port = tempfile::NamedTempFile::new().unwrap();
        port.as_file().set_permissions(Permissions::from_mode(0o000)).unwrap();
        let path = port.path().to_owned();
        let unprivileged = std::thread::spawn(move || {
            // Root gives up its way past file modes, in this thread alone. Others never had it.
            // SAFETY: the call takes a number, and touches no memory.
            unsafe { libc::setfsuid(NOBODY) };
            refusal(&path)
        });
        let refusal = unprivileged.join().unwrap();
        assert!(refusal.contains("is denied") && refusal.contains("`dialout`"), "{refusal}");
    }
}
