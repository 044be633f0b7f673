//! A driver's speed and offloads, through the ethtool ioctl.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};
use switchd_model::Rate;

use crate::error::checked;
use crate::{Attempt, Result};

const GET_SETTINGS: u32 = 0x01;
const GET_FLAGS: u32 = 0x25;
const SET_FLAGS: u32 = 0x26;
const FLAG_RX_VLAN: u32 = 1 << 8;

/// An `ifreq` that names an interface, and is otherwise zero.
pub(crate) fn request_for(name: &str) -> libc::ifreq {
    // SAFETY: an `ifreq` is plain data, for which zeros are valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    for (to, byte) in request.ifr_name.iter_mut().take(libc::IFNAMSIZ - 1).zip(name.bytes()) {
        *to = byte as libc::c_char;
    }
    request
}

/// Runs a command of up to 64 bytes, whose second word is `argument`.
fn command(name: &str, code: u32, argument: u32) -> io::Result<[u32; 16]> {
    let socket = Socket::new(Domain::UNIX, Type::DGRAM, None)?;
    let mut words = [0; 16];
    (words[0], words[1]) = (code, argument);
    let mut request = request_for(name);
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    // SAFETY: none of this module's commands reads or writes more than `words`.
    checked(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCETHTOOL as _, &raw mut request) })?;
    Ok(words)
}

/// The link's speed, if its driver knows it.
pub fn speed(name: &str) -> Option<Rate> {
    let words = command(name, GET_SETTINGS, 0).ok()?;
    let half = |word: u32| {
        let [first, second, ..] = word.to_ne_bytes();
        u32::from(u16::from_ne_bytes([first, second]))
    };
    // `ethtool_cmd` keeps the low half at byte 12 and the high half at byte 28.
    let speed = Rate::from_mbps((half(words[7]) << 16 | half(words[3])).into());
    speed.check_speed().is_ok().then_some(speed)
}

/// Makes the NIC strip VLAN tags on receipt or stop doing so, and says whether it did before.
pub fn set_vlan_stripping(name: &str, is_on: bool) -> Result<bool> {
    let set = || -> io::Result<bool> {
        let flags = command(name, GET_FLAGS, 0)?[1];
        let was_on = flags & FLAG_RX_VLAN != 0;
        if was_on != is_on {
            command(name, SET_FLAGS, flags ^ FLAG_RX_VLAN)?;
        }
        Ok(was_on)
    };
    set().attempt(format_args!("change rx-vlan-offload on {name}"))
}
