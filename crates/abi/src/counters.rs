//! Per-CPU counters, and the reasons for which a frame is dropped.

use bytemuck::{Pod, Zeroable};

use crate::CLASSES;

macro_rules! drop_reasons {
    ($($(#[$doc:meta])* $variant:ident = $name:literal,)*) => {
        /// Why a frame was dropped.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum DropReason {
            $($(#[$doc])* $variant,)*
        }

        impl DropReason {
            /// Every reason, in the order of the counters.
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The reason's name in JSON and tables.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

drop_reasons! {
    /// A flow with no output matched it.
    Flow = "flow",
    /// It ends inside its header, or its source is zero or a group address.
    Malformed = "malformed",
    /// Its ingress port is not in its VLAN.
    Vlan = "vlan",
    /// Its ingress port takes no part in bridging.
    NotBridged = "not_bridged",
    /// Its destination is behind the port that it came from.
    SamePort = "same_port",
    /// It was to be flooded, and no other port could take it.
    NoEgress = "no_egress",
    /// The ring to the control plane was full, or no daemon was there.
    ControllerBusy = "controller_busy",
    /// The kernel could not add or remove its tag.
    TagFailed = "tag_failed",
    /// Its egress port was down or gone.
    LinkDown = "link_down",
    /// It exceeds its egress port's MTU.
    Oversize = "oversize",
    /// The kernel refused to send it.
    TxError = "tx_error",
    /// Its payload exceeds its class's `max-sdu`.
    MaxSdu = "max_sdu",
    /// Its class's queue was full.
    QueueFull = "queue_full",
    /// The ring to the engine was full.
    EngineBusy = "engine_busy",
    /// Its class opens, but never for long enough to send it.
    WindowTooShort = "window_too_short",
    /// It had to wait, and no daemon was there to hold it.
    EngineDown = "engine_down",
    /// Its stream filter found it too long, or is blocked.
    StreamSdu = "stream_sdu",
    /// Its stream gate was closed, out of octets or blocked.
    StreamGate = "stream_gate",
    /// Its meter found it red, or is blocked.
    Meter = "meter",
    /// It is time-triggered, and the switch was out of sync.
    OutOfSync = "out_of_sync",
    /// A fault that was injected on purpose struck it.
    Fault = "fault",
    /// A recovery function had passed another copy of it.
    Duplicate = "duplicate",
    /// Its sequence number was outside a recovery function's window.
    Rogue = "rogue",
    /// A recovery function wanted a sequence number, and it had none.
    Tagless = "tagless",
    /// It was to get a sequence number, and is several frames that the kernel has yet to segment.
    Unsegmented = "unsegmented",
    /// Its flow names a generation or recovery function that is gone.
    NoFunction = "no_function",
    /// It was to be bridged, and the spanning tree does not let its ingress port forward.
    PortState = "port_state",
}

/// The number of drop reasons.
pub const DROP_REASONS: usize = DropReason::ALL.len();

/// A count of frames and of their bytes, FCS excluded.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, Pod, Zeroable)]
pub struct Traffic {
    /// Frames.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

impl Traffic {
    /// Adds `other` to this count.
    #[inline(always)]
    pub const fn add(&mut self, other: Self) {
        self.packets = self.packets.wrapping_add(other.packets);
        self.bytes = self.bytes.wrapping_add(other.bytes);
    }
}

/// What the kernel did with one class's frames at a scheduled port.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct ClassCounters {
    /// Frames that reached the gate.
    pub offered: u64,
    /// Those that left at once, without the engine.
    pub direct: Traffic,
    /// Those refused, by [`DropReason`].
    pub drops: [u64; DROP_REASONS],
}

/// Everything that the kernel counts for a port. All of it is `u64`, so it sums word by word.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct PortCounters {
    /// Received.
    pub rx: Traffic,
    /// Forwarded to this port while nothing scheduled it.
    pub tx: Traffic,
    /// Received and given to the host's own stack.
    pub to_host: u64,
    /// Received and given to the control plane.
    pub to_controller: u64,
    /// Received and finished at the XDP hook.
    pub xdp: u64,
    /// Received and flooded.
    pub flooded: u64,
    /// Sources that did not fit the filtering database.
    pub unlearned: u64,
    /// Timestamps that found their ring full.
    pub lost_stamps: u64,
    /// Received and passed by a sequence recovery function, once for each such function.
    pub recovered: u64,
    /// Drops outside the class queues, by [`DropReason`].
    pub drops: [u64; DROP_REASONS],
    /// The classes of a scheduled port.
    pub classes: [ClassCounters; CLASSES],
}
