//! A packet socket that receives, with the kernel's time of arrival.

use std::io::{self, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd};

use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, recvmsg};
use socket2::Socket;
use switchd_abi::wire::TAG_LEN;
use switchd_model::{Duration, Time};

use super::{add_membership, open, set_buffer, set_option, take_overflows};
use crate::{Attempt, Result, clock};

const TAG: usize = TAG_LEN as usize;

/// A socket that sees every frame that arrives on one interface.
pub struct Receiver {
    socket: Socket,
    buffer: Vec<u8>,
    tai_offset: Duration,
}

/// A frame that arrived.
pub struct Received<'a> {
    /// Its bytes as they were on the wire, tags included.
    pub frame: &'a [u8],
    /// When the kernel took it from the driver, on `CLOCK_TAI`.
    pub time: Time,
}

impl Receiver {
    /// Starts receiving, and makes the interface promiscuous meanwhile.
    pub fn open(ifindex: u32) -> Result<Self> {
        let socket = open(ifindex, libc::ETH_P_ALL as u16, |socket| {
            set_buffer(socket, [libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], 64 << 20)?;
            set_option(socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPNS, 1)?;
            set_option(socket, libc::SOL_PACKET, libc::PACKET_AUXDATA, 1)?;
            set_option(socket, libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1)?;
            add_membership(socket, ifindex, libc::PACKET_MR_PROMISC, &[])
        });
        let socket = socket.attempt("open a packet socket")?;
        Ok(Self { socket, buffer: vec![0; TAG + (64 << 10)], tai_offset: clock::tai_offset() })
    }

    /// The next frame, or none if none comes within `timeout` or a signal comes first.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Received<'_>>> {
        let mut arrival = self.read();
        if arrival.is_err_and(|error| error == nix::Error::EAGAIN) && timeout > Duration::ZERO {
            let mut watched = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
            _ = ppoll(&mut watched, Some(std::time::Duration::from(timeout).into()), None);
            arrival = self.read();
        }
        let (len, time, tag) = match arrival {
            // A link that goes down is reported once, and the socket works again when it is up.
            Err(nix::Error::EAGAIN | nix::Error::EINTR | nix::Error::ENETDOWN) => return Ok(None),
            arrival => arrival.attempt("receive a frame")?,
        };
        let mut start = TAG;
        if let Some(tag) = tag {
            self.buffer.copy_within(TAG..TAG + 12, 0);
            self.buffer[12..12 + TAG].copy_from_slice(&tag);
            start = 0;
        }
        Ok(Some(Received { frame: &self.buffer[start..TAG + len], time: time + self.tai_offset }))
    }

    /// Reads a frame's length, time and out-of-line tag, leaving room to put the tag back.
    fn read(&mut self) -> nix::Result<(usize, Time, Option<[u8; TAG]>)> {
        let mut control = [0; 128];
        let mut data = [IoSliceMut::new(&mut self.buffer[TAG..])];
        let message = recvmsg::<()>(
            self.socket.as_raw_fd(),
            &mut data,
            Some(&mut control),
            MsgFlags::MSG_DONTWAIT,
        )?;
        let (mut time, mut tag) = (Time::ZERO, None);
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::ScmTimestampns(stamp) => time = clock::from_timespec(stamp),
                ControlMessageOwned::Unknown(auxiliary) => tag = tag_in(&auxiliary.data_bytes),
                _ => {}
            }
        }
        Ok((message.bytes, time, tag))
    }

    /// How many frames found the socket's buffer full since the last call.
    pub fn take_overflows(&self) -> io::Result<u32> {
        take_overflows(&self.socket)
    }
}

/// The tag in a `tpacket_auxdata`, as it is on the wire.
fn tag_in(auxiliary: &[u8]) -> Option<[u8; TAG]> {
    let status = u32::from_ne_bytes(*auxiliary.first_chunk()?);
    let field = |at: usize| Some(u16::from_ne_bytes(*auxiliary.get(at..)?.first_chunk()?));
    let (tci, tpid) = (field(16)?, field(18)?);
    (status & libc::TP_STATUS_VLAN_VALID != 0)
        .then(|| (u32::from(tpid) << 16 | u32::from(tci)).to_be_bytes())
}
