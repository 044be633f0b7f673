//! A packet socket for one control protocol, on one interface or on all.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, RawFd};

use nix::sys::socket::{ControlMessageOwned, LinkAddr, MsgFlags, recvfrom, recvmsg};
use socket2::Socket;
use switchd_model::{Mac, Time};

use super::{add_membership, address, open, set_buffer, set_option, take_overflows};
use crate::error::checked;
use crate::{Attempt, Result, clock};

/// The priority of network control.
const PRIORITY: u32 = 7;

/// A socket that never blocks. Unlike a [`super::Receiver`], it costs other frames nothing.
pub struct ProtocolSocket(Socket);

/// A frame, and when it came.
pub struct Arrival<'a> {
    /// Its bytes; none if it is to a group and came with a VLAN's tag.
    pub frame: &'a [u8],
    /// When the kernel took it from the driver, on `CLOCK_REALTIME`.
    pub software: Option<Time>,
    /// When the NIC received it, on the NIC's clock.
    pub hardware: Option<Time>,
}

impl ProtocolSocket {
    /// Receives the frames of this EtherType that reach the host.
    pub fn open(ether_type: u16) -> Result<Self> {
        Self::open_on(0, ether_type)
    }

    fn open_on(ifindex: u32, ether_type: u16) -> Result<Self> {
        let socket = open(ifindex, ether_type, |socket| {
            socket.set_nonblocking(true)?;
            set_buffer(socket, [libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], 4 << 20)?;
            set_buffer(socket, [libc::SO_SNDBUFFORCE, libc::SO_SNDBUF], 4 << 20)?;
            set_option(socket, libc::SOL_SOCKET, libc::SO_PRIORITY, PRIORITY)
        });
        socket.attempt("open a packet socket").map(Self)
    }

    /// Receives the 802.2 LLC frames that reach the host from one interface, and holds only about
    /// twice `buffer_bytes` of them.
    pub fn open_llc(ifindex: u32, buffer_bytes: i32) -> Result<Self> {
        let socket = Self::open_on(ifindex, libc::ETH_P_802_2 as u16)?;
        set_option(&socket.0, libc::SOL_SOCKET, libc::SO_RCVBUF, buffer_bytes)
            .attempt("limit a socket's buffer")
            .map(|()| socket)
    }

    /// Forgets that its interface was set down, which would fail its next send or receive.
    pub fn clear_error(&self) {
        _ = self.0.take_error();
    }

    /// How many frames have found its buffer full since the last call.
    pub fn take_overflows(&self) -> io::Result<u32> {
        take_overflows(&self.0)
    }

    /// Makes an interface accept a group address for as long as the socket is open.
    pub fn join(&self, ifindex: u32, group: Mac) -> Result<()> {
        add_membership(&self.0, ifindex, libc::PACKET_MR_MULTICAST, &group.0)
            .attempt("join a multicast group")
    }

    /// The next frame's interface and bytes. One that came with a VLAN's tag is given as empty.
    pub fn receive<'a>(&self, buffer: &'a mut [u8]) -> Option<(u32, &'a [u8])> {
        let (len, from) = recvfrom::<LinkAddr>(self.0.as_raw_fd(), buffer).ok()?;
        let from = from?;
        Some((
            from.ifindex() as u32,
            &buffer[..if from.pkttype() == libc::PACKET_OTHERHOST { 0 } else { len }],
        ))
    }

    /// A socket on one interface, with the stamps that [`Self::receive_stamped`] gives.
    pub fn open_stamped(ifindex: u32, ether_type: u16) -> Result<Self> {
        let socket = Self::open_on(ifindex, ether_type)?;
        let flags = libc::SOF_TIMESTAMPING_RX_SOFTWARE
            | libc::SOF_TIMESTAMPING_SOFTWARE
            | libc::SOF_TIMESTAMPING_RX_HARDWARE
            | libc::SOF_TIMESTAMPING_RAW_HARDWARE;
        set_option(&socket.0, libc::SOL_SOCKET, libc::SO_TIMESTAMPING, flags)
            .attempt("ask for receive timestamps")
            .map(|()| socket)
    }

    /// The next frame, to whatever address.
    pub fn receive_stamped<'a>(&self, buffer: &'a mut [u8]) -> Option<Arrival<'a>> {
        let (mut control, mut data) = ([0; 128], [IoSliceMut::new(buffer)]);
        let message = recvmsg::<LinkAddr>(
            self.0.as_raw_fd(),
            &mut data,
            Some(&mut control),
            MsgFlags::empty(),
        )
        .ok()?;
        let stamps = message.cmsgs().into_iter().flatten().find_map(|control| match control {
            ControlMessageOwned::ScmTimestampsns(stamps) => Some([stamps.system, stamps.hw_raw]),
            _ => None,
        });
        let [software, hardware] = [0, 1].map(|place| {
            Some(clock::from_timespec(stamps?[place])).filter(|&time| time != Time::ZERO)
        });
        let (len, from) = (message.bytes, message.address?);
        let is_tagged = from.pkttype() == libc::PACKET_OTHERHOST && buffer.first()? & 1 == 1;
        let frame = buffer.get(..if is_tagged { 0 } else { len })?;
        Some(Arrival { frame, software, hardware })
    }

    /// Sends a frame of any EtherType.
    pub fn send(&self, ifindex: u32, frame: &[u8]) -> io::Result<()> {
        let ether_type = frame
            .get(12..)
            .and_then(<[u8]>::first_chunk)
            .map_or(0, |&bytes| u16::from_be_bytes(bytes));
        let to = address(ifindex, ether_type);
        let (socket, to_len) = (self.0.as_raw_fd(), size_of_val(&to) as libc::socklen_t);
        // SAFETY: the kernel reads the frame and the address, each for its stated length.
        let sent = unsafe {
            libc::sendto(
                socket,
                frame.as_ptr().cast(),
                frame.len(),
                0,
                (&raw const to).cast(),
                to_len,
            )
        };
        checked(sent as i32).map(drop)
    }
}

impl AsFd for ProtocolSocket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl AsRawFd for ProtocolSocket {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}
