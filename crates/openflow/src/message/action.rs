//! Actions, instructions, buckets and bands.

use super::Field;

/// The reserved port numbers of 1.3. Those of 1.0 read as these.
pub mod port {
    /// The highest number of a real port.
    pub const MAX: u32 = 0xffff_ff00;
    /// Back where the frame came from.
    pub const IN_PORT: u32 = 0xffff_fff8;
    /// Through the tables, in a packet-out.
    pub const TABLE: u32 = 0xffff_fff9;
    /// The 802.1Q bridge.
    pub const NORMAL: u32 = 0xffff_fffa;
    /// Every other port that floods.
    pub const FLOOD: u32 = 0xffff_fffb;
    /// Every other port.
    pub const ALL: u32 = 0xffff_fffc;
    /// The controllers.
    pub const CONTROLLER: u32 = 0xffff_fffd;
    /// The host's own stack.
    pub const LOCAL: u32 = 0xffff_fffe;
    /// No port in particular; 1.0's `OFPP_NONE`.
    pub const ANY: u32 = 0xffff_ffff;
}

/// One action.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Action {
    /// Send to a port.
    Output {
        /// The port.
        port: u32,
        /// How much a controller wants.
        max_len: u16,
    },
    /// Copy the TTL from the second header that has one to the first.
    CopyTtlOut,
    /// Copy it from the first to the second.
    CopyTtlIn,
    /// Set the outer label's TTL.
    SetMplsTtl(u8),
    /// Decrement it.
    DecMplsTtl,
    /// Push a tag with this EtherType.
    PushVlan(u16),
    /// Remove the outer tag; 1.0's `STRIP_VLAN`.
    PopVlan,
    /// Push a label with this EtherType.
    PushMpls(u16),
    /// Remove the outer label, leaving this EtherType.
    PopMpls(u16),
    /// Use this queue for later outputs.
    SetQueue(u32),
    /// Apply a group.
    Group(u32),
    /// Set the IP TTL.
    SetNwTtl(u8),
    /// Decrement it.
    DecNwTtl,
    /// Set a field. 1.0's actions for MAC and IPv4 addresses and for the TOS read as this.
    SetField(Field, u128),
    /// Push a backbone header with this EtherType.
    PushPbb(u16),
    /// Remove it.
    PopPbb,
    /// 1.0 only: set the VLAN, tagging an untagged frame.
    SetVlanVid(u16),
    /// 1.0 only: set the priority, tagging an untagged frame.
    SetVlanPcp(u8),
    /// 1.0 only: set the TCP or UDP source port.
    SetTpSrc(u16),
    /// 1.0 only: set the TCP or UDP destination port.
    SetTpDst(u16),
    /// 1.0 only: send to a queue of a port.
    Enqueue {
        /// The port.
        port: u32,
        /// The queue.
        queue: u32,
    },
}

/// One instruction. The actions of a 1.0 flow read as one [`Self::Apply`], or none if it has none.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Instruction {
    /// Go on in this table.
    Goto(u8),
    /// Change the metadata.
    WriteMetadata {
        /// The new bits.
        value: u64,
        /// Which.
        mask: u64,
    },
    /// Merge these into the action set.
    Write(Vec<Action>),
    /// Carry these out now.
    Apply(Vec<Action>),
    /// Empty the action set.
    Clear,
    /// Pass through this meter.
    Meter(u32),
}

/// How a group uses its buckets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GroupKind {
    /// Each gets a copy.
    All,
    /// One is chosen by the frame's hash.
    Select,
    /// There is one.
    Indirect,
    /// The first that is live.
    FastFailover,
}

/// One bucket of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bucket {
    /// Its share, in a select group.
    pub weight: u16,
    /// The port on which its life depends, or [`port::ANY`].
    pub watch_port: u32,
    /// The group on which it does, or [`super::group::ANY`].
    pub watch_group: u32,
    /// Its action set.
    pub actions: Vec<Action>,
}

/// One band of a meter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Band {
    /// In kbit/s or frames a second.
    pub rate: u32,
    /// In kbit or frames.
    pub burst: u32,
    /// By how much it raises the drop precedence; with none, it drops.
    pub remark: Option<u8>,
}
