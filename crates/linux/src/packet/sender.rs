//! A packet socket that sends.

use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::AsRawFd;

use nix::sys::socket::{ControlMessageOwned, MsgFlags, MultiHeaders, recvmsg, sendmmsg};
use socket2::{MsgHdr, Socket};
use switchd_model::Time;

use super::{open, set_buffer, set_option};
use crate::netlink::number;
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
    padding: [u8; size_of::<usize>() - 4],
}

impl SmallControl {
    fn new(kind: i32, value: u32) -> Self {
        let len = std::mem::offset_of!(Self, padding);
        Self { len, level: libc::SOL_SOCKET, kind, value, padding: Default::default() }
    }
}

/// The report that a frame has left.
#[derive(Clone, Copy, Debug, Default)]
pub struct Completion {
    /// Counts the frames that wanted one, from zero.
    pub id: u32,
    /// The frame's length.
    pub len: usize,
    /// When the driver took it, on `CLOCK_REALTIME`.
    pub software: Option<Time>,
    /// When the NIC sent it, on the NIC's clock.
    pub hardware: Option<Time>,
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

    /// Sends the first `count` frames in one call. Returns how many went before one failed.
    pub fn send_all<const N: usize>(&self, frames: &[IoSlice<'_>; N], count: usize) -> usize {
        let mut messages = frames.each_ref().map(|frame| {
            // SAFETY: a message is plain data, for which zeros are valid.
            let mut message: libc::mmsghdr = unsafe { std::mem::zeroed() };
            message.msg_hdr.msg_iov = std::ptr::from_ref(frame).cast_mut().cast();
            message.msg_hdr.msg_iovlen = 1;
            message
        });
        let (socket, count) = (self.socket.as_raw_fd(), count.min(N) as u32);
        // SAFETY: an `IoSlice` is an `iovec`, and the kernel only reads those and their frames.
        let sent = unsafe { libc::sendmmsg(socket, messages.as_mut_ptr(), count, 0) };
        sent.try_into().unwrap_or(0)
    }

    /// Sends the frame that `pieces` make up, with this `skb->mark`. With `wants_completion`, the
    /// driver and the NIC report when it left: see [`Self::enable_completions`].
    pub fn send_marked(
        &self,
        pieces: [&[u8]; 2],
        mark: u32,
        wants_completion: bool,
    ) -> io::Result<()> {
        let stamps = libc::SOF_TIMESTAMPING_TX_SOFTWARE | libc::SOF_TIMESTAMPING_TX_HARDWARE;
        let controls = [
            SmallControl::new(libc::SO_MARK, mark),
            SmallControl::new(libc::SO_TIMESTAMPING, if wants_completion { stamps } else { 0 }),
        ];
        // SAFETY: the controls are fields, with no padding between them.
        let control =
            unsafe { std::slice::from_raw_parts(controls.as_ptr().cast(), size_of_val(&controls)) };
        let pieces = pieces.map(IoSlice::new);
        self.socket.sendmsg(&MsgHdr::new().with_buffers(&pieces).with_control(control), 0).map(drop)
    }

    /// Prepares the socket to hear of the frames that want their completion.
    pub fn enable_completions(&self) -> Result<()> {
        let flags = libc::SOF_TIMESTAMPING_SOFTWARE
            | libc::SOF_TIMESTAMPING_RAW_HARDWARE
            | libc::SOF_TIMESTAMPING_OPT_ID
            | libc::SOF_TIMESTAMPING_OPT_TX_SWHW;
        set_buffer(&self.socket, [libc::SO_RCVBUFFORCE, libc::SO_RCVBUF], 4 << 20)
            .and_then(|()| set_option(&self.socket, libc::SOL_SOCKET, libc::SO_TIMESTAMPING, flags))
            .attempt("ask for transmit timestamps")
    }

    /// The next report, whose frame is put into `frame`. The driver and the NIC report apart.
    pub fn take_completion(&self, frame: &mut [u8]) -> Option<Completion> {
        let (mut control, mut data) = ([0; 256], [IoSliceMut::new(frame)]);
        let flags = MsgFlags::MSG_ERRQUEUE | MsgFlags::MSG_DONTWAIT;
        let message =
            recvmsg::<()>(self.socket.as_raw_fd(), &mut data, Some(&mut control), flags).ok()?;
        let mut completion = Completion { len: message.bytes, ..Completion::default() };
        for control in message.cmsgs().into_iter().flatten() {
            match control {
                ControlMessageOwned::ScmTimestampsns(stamps) => {
                    let time = |stamp| {
                        Some(clock::from_timespec(stamp)).filter(|&time| time != Time::ZERO)
                    };
                    (completion.software, completion.hardware) =
                        (time(stamps.system), time(stamps.hw_raw));
                }
                ControlMessageOwned::Unknown(error) => {
                    let at = std::mem::offset_of!(libc::sock_extended_err, ee_data);
                    completion.id = number(&error.data_bytes, at).unwrap_or(0);
                }
                _ => {}
            }
        }
        Some(completion)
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
        let completions = std::iter::from_fn(|| self.take_completion(&mut []));
        completions.filter_map(|completion| completion.software).filter(|&time| time >= since).min()
    }
}
