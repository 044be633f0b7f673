//! A TAP device with no offloads, used to make the kernel segment and checksum frames.

use std::fs::File;
use std::io::{self, IoSlice, Write};
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::error::checked;
use crate::link::Links;
use crate::{Attempt, Result, ethtool};

/// The device. It goes away when this is dropped, or when the process dies.
pub struct Tap {
    file: File,
    name: String,
    index: u32,
}

impl Tap {
    /// Makes a device on which the socket filter `program` sees every frame sent, finished, before
    /// the sender's call returns.
    pub fn with_filter(links: &mut Links, program: BorrowedFd<'_>) -> Result<Self> {
        let file = File::options()
            .read(true)
            .write(true)
            .open("/dev/net/tun")
            .attempt("open /dev/net/tun")?;
        let mut request = ethtool::request_for("switchd%d");
        request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI) as libc::c_short;
        // SAFETY: the ioctl reads and writes one `ifreq`.
        checked(unsafe { libc::ioctl(file.as_raw_fd(), libc::TUNSETIFF, &raw mut request) })
            .attempt("make a TAP device")?;
        let program = program.as_raw_fd();
        // SAFETY: the ioctl reads one descriptor.
        checked(unsafe {
            libc::ioctl(file.as_raw_fd(), libc::TUNSETFILTEREBPF, &raw const program)
        })
        .attempt("attach a filter to the TAP device")?;
        let name: String = request
            .ifr_name
            .iter()
            .take_while(|&&c| c != 0)
            .map(|&c| char::from(c as u8))
            .collect();
        let index = links.index_of(&name)?;
        // A qdisc could defer a frame to another CPU, and let the next overtake it.
        links.set_root_qdisc(index, "noqueue")?;
        links.silence(&name)?;
        links.set_up(&name, true)?;
        Ok(Self { file, name, index })
    }

    /// Sets the device up again if somebody has set it down. Says whether it is still there.
    pub fn revive(&self, links: &mut Links) -> Result<bool> {
        match links.get(&self.name)?.filter(|link| link.index == self.index) {
            Some(link) if !link.is_enabled => links.set_up(&self.name, true).map(|()| true),
            found => Ok(found.is_some()),
        }
    }

    /// Makes the frame that these pieces form arrive at the device, before the call returns.
    pub fn inject(&self, pieces: &[IoSlice<'_>]) -> io::Result<()> {
        (&self.file).write_vectored(pieces).map(drop)
    }

    /// The device's index.
    pub fn index(&self) -> u32 {
        self.index
    }
}
