//! How a frame's class travels between the programs, and how a frame leaves the kernel.

use bytemuck::{Pod, Zeroable};

use crate::wire::ether_type::{C_TAG, S_TAG};

/// The longest frame that the engine or the control plane can be given.
pub const MAX_FRAME_LEN: usize = 9_720;
/// The size of the ring that carries frames to the engine.
pub const ENGINE_RING_BYTES: u32 = 4 << 20;
/// The size of the ring that carries frames to the control plane.
pub const CONTROLLER_RING_BYTES: u32 = 256 << 10;
/// The size of the ring that carries frames to the OpenFlow pipeline, if there is one.
pub const UPCALL_RING_BYTES: u32 = 4 << 20;
/// The size of the ring that carries timestamps.
pub const STAMP_RING_BYTES: u32 = 2 << 20;

/// The longest that the egress hook can keep a frame of the engine's for its gate to open.
pub const LONGEST_LEAD_NS: u64 = 6_000;

/// How far along its way a frame is. It rides in `skb->priority`, above a [`Ticket`].
///
/// While one daemon takes over from another, the programs of both see these values.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Stage {
    /// Classified at ingress, and not yet at the egress hook.
    Forwarded = 0x5d01,
    /// Held by the egress hook, and on its way to the engine.
    Held = 0x5d02,
    /// Sent by the engine, whose socket has one priority. `skb->mark` holds a [`Release`].
    Released = 0x5d03,
    /// On its way to the OpenFlow pipeline. The ticket's slot is the ingress port.
    Upcall = 0x5d04,
}

/// The `skb->mark` of a frame that is back from the pipeline, for the host's own stack. A priority
/// would not survive its way there.
pub const LOCAL_MARK: u32 = 0x5d05_0000;

/// What a frame carries from one program to the next.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Ticket {
    /// The egress port.
    pub slot: u32,
    /// The traffic class. In an upcall, zero or 8 plus the priority that a stream gate chose.
    pub class: u32,
    /// Whether a flow wants its transmit timestamp.
    pub is_stamped: bool,
}

impl Ticket {
    /// What ingress decided of an upcall, as a byte that the daemon hands back with the frame.
    #[inline(always)]
    pub const fn verdicts(self) -> u8 {
        (self.is_stamped as u8) << 4 | self.class as u8
    }
}

impl Stage {
    /// The `skb->priority` of a frame at this stage.
    #[inline(always)]
    pub const fn priority(self, ticket: Ticket) -> u32 {
        (self as u32) << 16 | ticket.slot << 8 | ticket.verdicts() as u32
    }

    /// The ticket in `priority`, if the frame is at this stage.
    #[inline(always)]
    pub const fn read(self, priority: u32) -> Option<Ticket> {
        if priority >> 16 != self as u32 {
            return None;
        }
        let is_stamped = priority & 16 != 0;
        Some(Ticket { slot: priority >> 8 & 0x3f, class: priority & 15, is_stamped })
    }
}

/// What the engine tells the egress hook of a frame. Most frames need nothing, which is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Release(pub u32);

impl Release {
    const STAMPED: u32 = 1 << 19;
    const TAGGED: u32 = 1 << 20;
    const SERVICE_TAG: u32 = 1 << 21;

    /// A frame of `class` whose transmit timestamp a flow wants.
    pub const fn stamped(class: u8) -> Self {
        Self(Self::STAMPED | (class as u32 & 7) << 16)
    }

    /// With a tag to push, since a packet socket refuses a full-size frame that has two.
    #[must_use]
    pub const fn with_tag(self, tpid: u16, tci: u16) -> Self {
        let kind = if tpid == S_TAG { Self::SERVICE_TAG } else { 0 };
        Self(self.0 | Self::TAGGED | kind | tci as u32)
    }

    /// Whether a flow wants the transmit timestamp.
    #[inline(always)]
    pub const fn is_stamped(self) -> bool {
        self.0 & Self::STAMPED != 0
    }

    /// The class of a stamped frame.
    #[inline(always)]
    pub const fn class(self) -> u32 {
        self.0 >> 16 & 7
    }

    /// The EtherType and control information of the tag to push.
    #[inline(always)]
    pub const fn tag(self) -> Option<(u16, u16)> {
        let tpid = if self.0 & Self::SERVICE_TAG != 0 { S_TAG } else { C_TAG };
        if self.0 & Self::TAGGED != 0 { Some((tpid, self.0 as u16)) } else { None }
    }
}

/// The bits of [`Record::flags`].
pub mod flag {
    /// A flow's `timestamp` action picked the frame, and not a capture of its port.
    pub const STAMPED: u32 = 1;
    /// The frame is leaving.
    pub const SENT: u32 = 2;
    /// The frame is followed for postcards, and the upper 24 bits are its [`crate::trace::Trace`].
    pub const TRACED: u32 = 4;
    /// Such a frame has several copies, and the record's `len` is their count.
    pub const COPIED: u32 = 8;
}

/// What precedes a frame in any ring.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Record {
    /// The port at which this happens.
    pub slot: u8,
    /// The traffic class for the engine, and [`Ticket::verdicts`] for the pipeline.
    pub class: u8,
    /// How many bytes of the frame follow. The record may be longer.
    pub captured: u16,
    /// The EtherType of an outer tag that is not among those bytes, or zero.
    pub tpid: u16,
    /// That tag's control information.
    pub tci: u16,
    /// The frame's whole length, without that tag.
    pub len: u32,
    /// Some of [`flag`].
    pub flags: u32,
    /// For a timestamp, the switch's clock at the hook.
    pub software_ns: u64,
    /// For a timestamp, the NIC's clock on arrival; zero if the NIC took none.
    pub hardware_ns: u64,
}

impl Record {
    /// Splits a ring record into its header and its frame.
    pub fn split(bytes: &[u8]) -> Option<(Self, &[u8])> {
        let (header, rest) = bytes.split_at_checked(size_of::<Self>())?;
        let header: Self = bytemuck::pod_read_unaligned(header);
        Some((header, rest.get(..usize::from(header.captured))?))
    }

    /// The frame's whole length on the wire, FCS excluded.
    pub fn wire_len(&self) -> usize {
        self.len as usize + if self.tpid == 0 { 0 } else { 4 }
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
