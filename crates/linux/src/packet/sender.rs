//! A packet socket that sends.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, recvmsg, sendmmsg};
use socket2::{MsgHdr, Socket};
use switchd_model::Time;

use super::{make_promiscuous, open, set_buffer, set_option};
use crate::{Attempt, Result, clock};

/// A socket that sends through one interface and never blocks.
#[derive(Debug)]
pub struct Sender {
    socket: Socket,
    ifindex: u32,
}

/// A control message with one 32-bit value.
#[repr(C)]
struct SmallControl {
    len: usize,
    level: i32,
    kind: i32,
    value: u32,
}

impl Sender {
    /// A socket whose frames have this `skb->priority`.
    pub fn open(ifindex: u32, priority: u32) -> Result<Self> {
        let socket = open(ifindex, 0, |socket| {
            socket.set_nonblocking(true)?;
            set_buffer(socket, [libc::SO_SNDBUFFORCE, libc::SO_SNDBUF], 4 << 20)?;
            set_option(socket, libc::SOL_SOCKET, libc::SO_PRIORITY, priority)
        });
        Ok(Self { socket: socket.attempt("open a packet socket")?, ifindex })
    }

    /// Makes the interface accept every address for as long as the socket is open.
    pub fn make_promiscuous(&self) -> Result<()> {
        make_promiscuous(&self.socket, self.ifindex).attempt("make the interface promiscuous")
    }

    /// Whether its interface has stayed, and is not another with the same index.
    pub fn is_bound(&self) -> bool {
        self.socket.local_addr().is_ok_and(|address| {
            // SAFETY: the address of a packet socket is a `sockaddr_ll`, in storage that fits one.
            let address = unsafe { address.as_ptr().cast::<libc::sockaddr_ll>().read() };
            address.sll_ifindex == self.ifindex.cast_signed()
        })
    }

    /// Sends a frame.
    pub fn send(&self, frame: &[u8]) -> io::Result<()> {
        self.socket.send(frame).map(drop)
    }

    /// Sends the frame that `pieces` make up, with this `skb->mark`.
    pub fn send_marked(&self, pieces: [&[u8]; 2], mark: u32) -> io::Result<()> {
        let len = std::mem::offset_of!(SmallControl, value) + size_of::<u32>();
        let control =
            SmallControl { len, level: libc::SOL_SOCKET, kind: libc::SO_MARK, value: mark };
        // SAFETY: the first `len` bytes are fields, with no padding between them.
        let control = unsafe { std::slice::from_raw_parts((&raw const control).cast::<u8>(), len) };
        let pieces = pieces.map(IoSlice::new);
        self.socket.sendmsg(&MsgHdr::new().with_buffers(&pieces).with_control(control), 0).map(drop)
    }

    /// Sends `count` copies of a frame in one call, and returns how many went.
    pub fn send_burst(&self, frame: &[u8], count: usize) -> io::Result<usize> {
        let mut headers = MultiHeaders::<()>::preallocate(count, None);
        let (frames, addresses) = (vec![[IoSlice::new(frame)]; count], vec![None; count]);
        Ok(sendmmsg(
            self.socket.as_raw_fd(),
            &mut headers,
            &frames,
            addresses,
            [],
            MsgFlags::empty(),
        )?
        .count())
    }

    /// Asks the driver to note when each frame leaves.
    pub fn enable_timestamps(&self) -> Result<()> {
        let flags = libc::SOF_TIMESTAMPING_TX_SOFTWARE
            | libc::SOF_TIMESTAMPING_SOFTWARE
            | libc::SOF_TIMESTAMPING_OPT_TSONLY;
        set_option(&self.socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPING, flags)
            .attempt("ask for transmit timestamps")
    }

    /// Takes every such note, and returns the first from `since` on, both on `CLOCK_REALTIME`.
    /// A frame that crosses several veths is noted at each.
    pub fn take_timestamp(&self, since: Time) -> Option<Time> {
        let (mut first, mut control) = (None, [0; 256]);
        let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
        let nothing: &mut [IoSliceMut<'_>] = &mut [];
        while let Ok(message) =
            recvmsg::<()>(self.socket.as_raw_fd(), nothing, Some(&mut control), flags)
        {
            for control in message.cmsgs().into_iter().flatten() {
                if let ControlMessageOwned::ScmTimestampsns(stamps) = control {
                    let time = clock::from_timespec(stamps.system);
                    first = first.or((time >= since).then_some(time));
                }
            }
        }
        first
    }
}
