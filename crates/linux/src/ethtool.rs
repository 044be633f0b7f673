//! A driver's speed, queues and offloads, through the ethtool ioctl.

use std::io;
use std::os::fd::AsRawFd;

use socket2::{Domain, Socket, Type};
use switchd_model::Rate;

use crate::error::checked;
use crate::netlink::text;
use crate::{Attempt, Result};

const GET_SETTINGS: u32 = 0x01;
const GET_DRIVER_INFO: u32 = 0x03;
const GET_LINK: u32 = 0x0a;
const GET_TX_CHECKSUM: u32 = 0x16;
const GET_TSO: u32 = 0x1e;
const GET_FLAGS: u32 = 0x25;
const SET_FLAGS: u32 = 0x26;
const GET_CHANNELS: u32 = 0x3c;
const FLAG_TX_VLAN: u32 = 1 << 7;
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

/// Runs an ioctl whose argument of up to 256 bytes starts with `start`, and returns the argument.
pub(crate) fn exchange(name: &str, code: libc::Ioctl, start: &[u32]) -> io::Result<[u32; 64]> {
    let socket = Socket::new(Domain::UNIX, Type::DGRAM, None)?;
    let mut words = [0; 64];
    words[..start.len()].copy_from_slice(start);
    let mut request = request_for(name);
    request.ifr_ifru.ifru_data = words.as_mut_ptr().cast();
    // SAFETY: none of this crate's commands reads or writes more than `words`.
    checked(unsafe { libc::ioctl(socket.as_raw_fd(), code, &raw mut request) })?;
    Ok(words)
}

/// Runs an ethtool command, whose second word is `argument`.
pub(crate) fn command(name: &str, code: u32, argument: u32) -> io::Result<[u32; 64]> {
    exchange(name, libc::SIOCETHTOOL as _, &[code, argument])
}

/// The driver's name.
pub fn driver(name: &str) -> Option<String> {
    let words = command(name, GET_DRIVER_INFO, 0).ok()?;
    Some(text(
        words[1..9].iter().flat_map(|word| word.to_ne_bytes()).collect::<Vec<_>>().as_slice(),
    ))
}

/// How many transmit queues are in use, if the driver lets that be chosen.
pub fn tx_queues(name: &str) -> Option<u32> {
    let [_, _, _, _, _, _, tx_only, _, combined, ..] = command(name, GET_CHANNELS, 0).ok()?;
    Some(tx_only.saturating_add(combined)).filter(|&queues| queues != 0)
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

/// Whether the link has a carrier at this moment, if its driver says.
pub fn has_carrier(name: &str) -> Option<bool> {
    command(name, GET_LINK, 0).ok().map(|words| words[1] != 0)
}

/// Whether the NIC takes VLAN tags off the frames that it receives.
pub fn strips_vlan_tags(name: &str) -> bool {
    command(name, GET_FLAGS, 0).is_ok_and(|words| words[1] & FLAG_RX_VLAN != 0)
}

/// Makes it do so, or stop doing so.
pub fn set_vlan_stripping(name: &str, is_on: bool) -> Result<()> {
    let set = || -> io::Result<()> {
        let flags = command(name, GET_FLAGS, 0)?[1];
        if (flags & FLAG_RX_VLAN != 0) != is_on {
            command(name, SET_FLAGS, flags ^ FLAG_RX_VLAN)?;
        }
        Ok(())
    };
    set().attempt(format_args!("change rx-vlan-offload on {name}"))
}

/// Whether it takes frames with unfinished checksums, unsegmented, and with their tag out of line.
pub fn takes_unfinished_frames(name: &str) -> bool {
    let offloads = [(GET_TX_CHECKSUM, 1), (GET_TSO, 1), (GET_FLAGS, FLAG_TX_VLAN)];
    offloads
        .iter()
        .all(|&(code, bit)| command(name, code, 0).is_ok_and(|words| words[1] & bit != 0))
}
