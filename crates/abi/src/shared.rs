//! The memory that the daemon maps and the eBPF programs read: settings and live queue state.
//!
//! Every field is a [`Word`], and all zeros is a valid state: a switch with no ports.

use crate::bridge::PortStates;
use crate::clock::Clock;
use crate::flow::MAX_MASKS;
use crate::gate::GateTable;
use crate::pipeline::{List, MAX_LISTS, MAX_METERS, RateMeter};
use crate::policing::POLICER_SLOTS;
use crate::sync::Trust;
use crate::trace::Tracing;
use crate::word::Word;
use crate::{CLASSES, MAX_PORTS};

/// The whole of the shared memory.
#[repr(C)]
pub struct Shared {
    /// The slots whose link is up.
    pub up: Word,
    /// The slots that take part in `normal` and `flood`.
    pub bridged: Word,
    /// Those to which a controller has forbidden `normal` to send, and to flood.
    pub barred: Word,
    /// See [`Self::barred`].
    pub unflooded: Word,
    /// What a spanning tree allows them.
    pub tree: PortStates,
    /// The slots whose egress the engine owns.
    pub engine: Word,
    /// The slots whose egress taprio or the NIC schedules.
    pub qdisc: Word,
    /// The slots that have the egress hook.
    pub hooked: Word,
    /// The slots whose stamped frames the engine sends, to hear of their completion.
    pub completing: Word,
    /// The slots with an injected fault, whose every frame goes through the engine while one runs.
    pub faulty: Word,
    /// The slots whose every frame is recorded.
    pub captured: Word,
    /// The slots whose driver accepts frames redirected from XDP.
    pub xdp_targets: Word,
    /// How long a silent station is remembered.
    pub ageing_ns: Word,
    /// Counts the times that a station was learned on another port.
    pub moves: Word,
    /// One of [`crate::pipeline::miss`].
    pub miss: Word,
    /// The switch's clock.
    pub clock: Clock,
    /// Whether that is to be trusted.
    pub sync: Trust,
    /// The masks of each [`crate::flow::Table`].
    pub tables: [Masks; 4],
    /// Debug mode.
    pub tracing: Tracing,
    /// The ports, by slot.
    pub ports: [Port; MAX_PORTS],
    /// By the low bits of an interface's index, zero or the [`slot_hint`] of one such port. It
    /// spares most frames a lookup in a hash table.
    pub slot_hints: [Word; SLOT_HINTS],
    /// For each VLAN, the slots that are members.
    pub vlan_members: [Word; 4096],
    /// For each policer slot, the bits of [`crate::policing::latch`] that are set.
    pub latches: [Word; POLICER_SLOTS],
    /// The long action lists of cached flows.
    pub lists: [List; MAX_LISTS],
    /// The OpenFlow meters.
    pub meters: [RateMeter; MAX_METERS],
    /// The gate lists, by slot.
    pub gates: [GateTable; MAX_PORTS],
}

/// The masks of one table.
#[repr(C)]
pub struct Masks {
    /// One more than the highest id in use.
    pub count: Word,
    /// The masks, by id.
    pub by_id: [Mask; MAX_MASKS],
}

/// One mask.
#[repr(C)]
pub struct Mask {
    /// The highest rank of a flow under this mask; zero while it is unused.
    pub top_rank: Word,
    /// The bits of a [`crate::flow::Key`] that count.
    pub words: [Word; 8],
}

/// The length of [`Shared::slot_hints`].
pub const SLOT_HINTS: usize = 256;

/// Says that the interface with this index is the port in `slot`.
pub const fn slot_hint(ifindex: u32, slot: u8) -> u64 {
    (ifindex as u64) << 8 | slot as u64
}

/// What [`Port::shortcut`] holds for an address. It is never zero.
#[inline(always)]
pub const fn shortcut(mac: u64) -> u64 {
    1 << 48 | mac
}

/// One port.
#[repr(C, align(64))]
pub struct Port {
    /// The interface's index.
    pub ifindex: Word,
    /// The interface's MTU.
    pub mtu: Word,
    /// The interface's own address.
    pub mac: Word,
    /// Zero, or [`shortcut`] of the address of a veth's peer that may get its frames directly.
    pub shortcut: Word,
    /// The VLAN of untagged frames; zero refuses them.
    pub pvid: Word,
    /// Stations that were last seen here up to this time, on `CLOCK_MONOTONIC_COARSE`, are void.
    pub flushed_ns: Word,
    /// The priority of untagged frames.
    pub default_priority: Word,
    /// The traffic class of each priority.
    pub class_map: [Word; CLASSES],
    /// The speed that the engine paces to, in bit/s.
    pub speed: Word,
    /// The classes that have a credit shaper, which only the engine may send.
    pub shaped: Word,
    /// The classes that may send only while the switch is in sync.
    pub time_triggered: Word,
    /// How many frames one class may hold.
    pub queue_limit: Word,
    /// The class for a control frame that can never leave in its own.
    pub control_class: Word,
    /// The largest payload of each class; zero for no limit.
    pub max_sdu: [Word; CLASSES],
    /// The longest frame, in bytes, that fits a window of each class; zero if none does.
    pub longest_fit: [Word; CLASSES],
    /// For each class behind `etf`, how far ahead a frame without a launch time gets one.
    pub launch_lead_ns: [Word; CLASSES],
    /// How many bytes of each frame a capture wants.
    pub snap_len: Word,
    /// What the kernel and the engine both write.
    pub wire: Wire,
}

/// The live state of an engine port.
#[repr(C, align(64))]
pub struct Wire {
    /// When the last frame sent will have left. Whoever sends claims the wire by compare and swap.
    pub busy_until_ns: Word,
    /// Frames of each class between the gate and the wire. The kernel adds one before it hands a
    /// frame over and the engine subtracts it after sending, so zero means none can be overtaken.
    pub waiting: [Word; CLASSES],
    /// The mark of the [`crate::trace::Trace`] of the frame that the engine is sending. The egress
    /// hook runs within that call.
    pub trace: Word,
    /// Zero, or the time on `CLOCK_MONOTONIC` until which the egress hook is to keep that frame.
    pub not_before_ns: Word,
    /// The classes whose frames come so fast that the engine looks for them without being woken.
    pub polled: Word,
}
