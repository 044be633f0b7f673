//! An AF_XDP socket that only sends, by copying. It needs no XDP program.

use std::io::{self, IoSlice};

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, send};
use xdp::nic::NicIndex;
use xdp::slab::{Slab, StackSlab};
use xdp::socket::{XdpSocket, XdpSocketBuilder};
use xdp::umem::{FrameSize, UmemCfgBuilder};
use xdp::{CompletionRing, RingConfigBuilder, TxRing, Umem};

use crate::{Attempt, Result};

/// The most frames that the kernel sends in one call.
pub const MOST_FRAMES: usize = 32;
/// The room for one frame, less the headroom that the kernel wants.
const LONGEST_FRAME: usize = 2048 - 256;
const BUFFERS: u32 = 64;

/// Sends straight to the driver's first queue. No qdisc, filter or packet socket sees the frames.
pub struct XdpSender {
    socket: XdpSocket,
    ring: TxRing,
    completions: CompletionRing,
    /// The rings point into this, so it is dropped after them.
    buffers: Umem,
    /// Frames are left in the ring, and must not leave late.
    is_stuck: bool,
}

impl XdpSender {
    /// Binds to an interface. One queue can have only one such socket.
    pub fn open(ifindex: u32) -> Result<Self> {
        Self::bind(ifindex).map_err(io::Error::other).attempt("open an AF_XDP socket")
    }

    fn bind(ifindex: u32) -> std::result::Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let (frame_size, frame_count) = (FrameSize::TwoK, BUFFERS);
        let buffers =
            Umem::map(UmemCfgBuilder { frame_size, frame_count, ..Default::default() }.build()?)?;
        let (tx_count, completion_count) = (BUFFERS, BUFFERS);
        let sizes = RingConfigBuilder { rx_count: 0, fill_count: 1, tx_count, completion_count };
        let mut builder = XdpSocketBuilder::new()?;
        let (rings, mut flags) = builder.build_rings(&buffers, sizes.build()?)?;
        flags.force_copy();
        let socket = builder.bind(NicIndex(ifindex), 0, flags)?;
        let (ring, completions) = (rings.tx_ring.ok_or("no ring")?, rings.completion_ring);
        Ok(Self { socket, ring, completions, buffers, is_stuck: false })
    }

    /// Whether it has failed for good. Only a new socket helps.
    pub fn is_stuck(&self) -> bool {
        self.is_stuck
    }

    /// Sends all of `frames`, and returns how many the interface lost. Or else it sends none.
    pub fn send(&mut self, frames: &[IoSlice<'_>]) -> Option<usize> {
        self.completions.dequeue(&mut self.buffers, BUFFERS as usize);
        let fit = frames.len() <= self.buffers.allocatable().min(MOST_FRAMES)
            && frames.iter().all(|frame| frame.len() <= LONGEST_FRAME);
        if self.is_stuck || !fit {
            return None;
        }
        let mut packets = StackSlab::<MOST_FRAMES>::new();
        for frame in frames {
            // SAFETY: the packet goes into the ring below, which does not outlive the buffers.
            let mut packet = unsafe { self.buffers.alloc() }?;
            _ = packet.append(frame);
            packets.push_front(packet);
        }
        // SAFETY: the packets are of this socket's buffers. The ring has room for all of those.
        unsafe { self.ring.send(&mut packets) };
        for lost in 0..frames.len() {
            match send(self.socket.raw_fd(), &[], MsgFlags::MSG_DONTWAIT) {
                Ok(_) => return Some(lost),
                // The driver has dropped one, and the kernel has stopped there.
                Err(Errno::EBUSY) => {}
                Err(_) => {
                    self.is_stuck = true;
                    break;
                }
            }
        }
        Some(frames.len())
    }
}
