//! Packet sockets: whole Ethernet frames in and out of one interface.

mod protocol;
mod receiver;
mod sender;

use std::io;
use std::os::fd::AsRawFd;

pub use protocol::{Arrival, ProtocolSocket};
pub use receiver::{Received, Receiver};
pub use sender::{Completion, Sender};
use socket2::{Domain, Socket, Type};

use crate::error::checked;

fn address(ifindex: u32, protocol: u16) -> libc::sockaddr_ll {
    libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: ifindex.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    }
}

/// Opens a socket on an interface, or with zero on all. With `protocol` zero it receives nothing.
fn open(
    ifindex: u32,
    protocol: u16,
    prepare: impl FnOnce(&Socket) -> io::Result<()>,
) -> io::Result<Socket> {
    let socket = Socket::new(Domain::PACKET, Type::RAW, None)?;
    prepare(&socket)?;
    let address = address(ifindex, protocol);
    let len = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the kernel reads `len` bytes of the address.
    checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), len) })?;
    Ok(socket)
}

fn set_option<T: Copy>(socket: &Socket, level: i32, name: i32, value: T) -> io::Result<()> {
    let len = size_of::<T>() as libc::socklen_t;
    // SAFETY: the kernel reads `len` bytes of the value.
    checked(unsafe {
        libc::setsockopt(socket.as_raw_fd(), level, name, (&raw const value).cast(), len)
    })
    .map(drop)
}

/// Sets a buffer's size past the system's limit where privileges allow, and up to it otherwise.
fn set_buffer(socket: &Socket, [forced, plain]: [i32; 2], bytes: i32) -> io::Result<()> {
    set_option(socket, libc::SOL_SOCKET, forced, bytes)
        .or_else(|_| set_option(socket, libc::SOL_SOCKET, plain, bytes))
}

/// Makes the interface accept an address, or every one, for as long as the socket is open.
fn add_membership(socket: &Socket, ifindex: u32, kind: i32, address: &[u8]) -> io::Result<()> {
    let membership = libc::packet_mreq {
        mr_ifindex: ifindex.cast_signed(),
        mr_type: kind as u16,
        mr_alen: address.len() as u16,
        mr_address: std::array::from_fn(|index| address.get(index).copied().unwrap_or(0)),
    };
    set_option(socket, libc::SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP, membership)
}

/// How many frames have found its buffer full since the last call.
fn take_overflows(socket: &Socket) -> io::Result<u32> {
    let mut counts = libc::tpacket_stats { tp_packets: 0, tp_drops: 0 };
    let mut len = size_of_val(&counts) as libc::socklen_t;
    let (socket, to) = (socket.as_raw_fd(), (&raw mut counts).cast());
    // SAFETY: the kernel writes at most `len` bytes of the counts.
    checked(unsafe {
        libc::getsockopt(socket, libc::SOL_PACKET, libc::PACKET_STATISTICS, to, &raw mut len)
    })?;
    Ok(counts.tp_drops)
}
