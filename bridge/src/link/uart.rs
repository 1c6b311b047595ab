//! The two ioctls of a UART that no crate of ours wraps.

use std::{
    io,
    os::fd::{AsRawFd, BorrowedFd},
};

/// Has the kernel switch the transmitter. Whatever else the board has set up is kept.
pub fn enable_rs485(port: BorrowedFd) -> io::Result<()> {
    const ENABLED: u32 = 1;
    const RTS_ON_SEND: u32 = 1 << 1;
    const RTS_AFTER_SEND: u32 = 1 << 2;
    // `struct serial_rs485`: eight words, the flags first.
    let mut rs485 = [0u32; 8];
    // SAFETY: the buffer has the size of the struct that the kernel fills in.
    check(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGRS485, rs485.as_mut_ptr()) })?;
    rs485[0] |= if rs485[0] & RTS_AFTER_SEND == 0 { ENABLED | RTS_ON_SEND } else { ENABLED };
    // SAFETY: as above.
    check(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSRS485, rs485.as_mut_ptr()) })
}

/// Asks a USB adapter to hand over bytes at once, and not every 16 ms.
pub fn ask_for_low_latency(port: BorrowedFd) -> io::Result<()> {
    const LOW_LATENCY: u32 = 1 << 13;
    /// Room for `struct serial_struct` at any pointer width. Its fifth word is the flags.
    #[repr(C, align(8))]
    struct SerialStruct([u32; 32]);
    let mut serial = SerialStruct([0; 32]);
    // SAFETY: the buffer is larger than the struct that the kernel fills in.
    check(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCGSERIAL, &raw mut serial) })?;
    serial.0[4] |= LOW_LATENCY;
    // SAFETY: as above.
    check(unsafe { libc::ioctl(port.as_raw_fd(), libc::TIOCSSERIAL, &raw mut serial) })
}

fn check(status: libc::c_int) -> io::Result<()> {
    if status < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
}
