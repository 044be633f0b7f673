//! How a frame's class travels between the programs, and how a frame leaves the kernel.

use bytemuck::{Pod, Zeroable};

/// The longest frame that the engine or the control plane can be given.
pub const MAX_FRAME_LEN: usize = 9_720;
/// The size of the ring that carries frames to the engine.
pub const ENGINE_RING_BYTES: u32 = 4 << 20;
/// The size of the ring that carries frames to the control plane.
pub const CONTROLLER_RING_BYTES: u32 = 256 << 10;

/// How far along its way a frame is. It rides in `skb->priority`, above the slot and the class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Stage {
    /// Classified at ingress, and not yet at the gate.
    Forwarded = 0x5d01,
    /// Held by the gate, and on its way to the engine.
    Held = 0x5d02,
    /// Sent by the engine. A non-zero `skb->mark` is a tag to push, EtherType above control
    /// information, since a packet socket refuses a full-size frame with two tags.
    Released = 0x5d03,
}

impl Stage {
    /// The `skb->priority` of a frame at this stage.
    #[inline(always)]
    pub const fn priority(self, slot: u32, class: u32) -> u32 {
        (self as u32) << 16 | slot << 8 | class
    }

    /// The slot and class in `priority`, if the frame is at this stage.
    #[inline(always)]
    pub const fn read(self, priority: u32) -> Option<(u32, u32)> {
        if priority >> 16 == self as u32 {
            Some((priority >> 8 & 0x3f, priority & 7))
        } else {
            None
        }
    }
}

/// What precedes a frame in either ring.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Record {
    /// The egress port for the engine, the ingress port for the control plane.
    pub slot: u8,
    /// The traffic class, for the engine.
    pub class: u8,
    /// How many bytes of the frame follow. The record may be longer.
    pub captured: u16,
    /// The EtherType of an outer tag that is not among those bytes, or zero.
    pub tpid: u16,
    /// That tag's control information.
    pub tci: u16,
    /// The frame's whole length, without that tag.
    pub len: u32,
    /// The counter of the flow that sent it, for the control plane.
    pub flow: u32,
}

impl Record {
    /// Splits a ring record into its header and its frame.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (header, rest) = bytes.split_at_checked(size_of::<Self>())?;
        let header: Self = bytemuck::pod_read_unaligned(header);
        Some((header, rest.get(..usize::from(header.captured))?))
    }

    /// The pieces that make up `frame` as it is on the wire, with `tag` as room for its tag.
    pub fn pieces<'a>(&self, frame: &'a [u8], tag: &'a mut [u8; 4]) -> [&'a [u8]; 3] {
        *tag = (u32::from(self.tpid) << 16 | u32::from(self.tci)).to_be_bytes();
        match frame.split_at_checked(12) {
            Some((addresses, rest)) if self.tpid != 0 => [addresses, tag, rest],
            _ => [frame, &[], &[]],
        }
    }
}
