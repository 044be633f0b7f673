//! The messages, in one form for both versions. Numbers and flags are those of 1.3.

mod action;
mod error;
mod field;
mod multipart;

pub use action::{Action, Band, Bucket, GroupKind, Instruction, port};
pub use error::Error;
pub use field::{Field, Match, Oxm, VID_PRESENT};
pub use multipart::*;
use switchd_model::{Duration, Mac};

/// A version of the protocol, whose discriminant is its number on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// 1.0.
    V10 = 1,
    /// 1.3.
    V13 = 4,
}

/// In place of a buffer's id: the frame is in the message.
pub const NO_BUFFER: u32 = u32::MAX;
/// In place of a table's id.
pub const ALL_TABLES: u8 = u8::MAX;
/// In place of a queue's id.
pub const ALL_QUEUES: u32 = u32::MAX;
/// In place of a meter's id.
pub const ALL_METERS: u32 = u32::MAX;

/// The reserved group ids.
pub mod group {
    /// The highest id of a real group.
    pub const MAX: u32 = 0xffff_ff00;
    /// Every group.
    pub const ALL: u32 = 0xffff_fffc;
    /// No group in particular.
    pub const ANY: u32 = 0xffff_ffff;
}

/// The bits of [`FlowMod::flags`].
pub mod flow_flag {
    /// Report the flow's end.
    pub const SEND_REMOVED: u16 = 1;
    /// Refuse it if it overlaps another of its priority.
    pub const CHECK_OVERLAP: u16 = 2;
    /// Zero the counters of what it replaces. Every 1.0 `ADD` reads with this.
    pub const RESET_COUNTS: u16 = 4;
    /// Every flag of 1.3.
    pub const KNOWN: u16 = 0x1f;
}

/// The bits of [`MeterConfig::flags`].
pub mod meter_flag {
    /// Rates are in kbit/s.
    pub const KBPS: u16 = 1;
    /// Rates are in frames a second.
    pub const PKTPS: u16 = 2;
    /// The bands' bursts apply.
    pub const BURST: u16 = 4;
    /// Keep statistics.
    pub const STATS: u16 = 8;
}

/// The bits of [`PortDesc::config`]. 1.3 keeps the places of 1.0's, and lacks three of them.
pub mod port_config {
    /// It is set down.
    pub const DOWN: u32 = 1;
    /// 1.0 only: no spanning tree.
    pub const NO_STP: u32 = 2;
    /// Drop what it receives.
    pub const NO_RECV: u32 = 4;
    /// 1.0 only: drop the BPDUs that it receives.
    pub const NO_RECV_STP: u32 = 8;
    /// 1.0 only: leave it out of floods.
    pub const NO_FLOOD: u32 = 16;
    /// Drop what is sent to it.
    pub const NO_FWD: u32 = 32;
    /// Send no packet-in for what it receives.
    pub const NO_PACKET_IN: u32 = 64;
}

/// The bits of [`PortDesc::state`] that tell of a spanning tree. Each version leaves out the
/// other's.
pub mod tree_state {
    /// 1.3: the port does not forward.
    pub const BLOCKED: u32 = 2;
    /// 1.0: it is on its way to forwarding, and does not learn yet.
    pub const LISTEN: u32 = 0;
    /// 1.0: it learns.
    pub const LEARN: u32 = 1 << 8;
    /// 1.0: it forwards.
    pub const FORWARD: u32 = 2 << 8;
    /// 1.0: it is no part of the tree. This is also the mask of the four.
    pub const BLOCK: u32 = 3 << 8;
}

/// One message, less its version and transaction id.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    /// With the bitmap of versions, if it has that element.
    Hello(Option<u32>),
    /// With the start of the request, or a text.
    Error(Error, Vec<u8>),
    /// With any data.
    EchoRequest(Vec<u8>),
    /// With the same data.
    EchoReply(Vec<u8>),
    /// An experimenter's id, the type, and the data. In a 1.0 vendor message, the type is the
    /// first four bytes of the body.
    Experimenter(u32, u32, Vec<u8>),
    /// Asks for [`Features`].
    FeaturesRequest,
    /// Its answer.
    FeaturesReply(Features),
    /// Asks for the [`Config`].
    GetConfigRequest,
    /// Its answer.
    GetConfigReply(Config),
    /// Changes it.
    SetConfig(Config),
    /// A frame for the controller.
    PacketIn(PacketIn),
    /// A flow has ended, for this reason: idle 0, hard 1, deleted 2, group deleted 3.
    FlowRemoved(u8, FlowStats),
    /// A port has changed, for this reason: added 0, deleted 1, modified 2.
    PortStatus(u8, PortDesc),
    /// A frame from the controller.
    PacketOut(PacketOut),
    /// Changes flows.
    FlowMod(FlowMod),
    /// Changes a group.
    GroupMod(Command, GroupDesc),
    /// Changes a port.
    PortMod(PortMod),
    /// A table's id and configuration.
    TableMod(u8, u32),
    /// Asks for statistics, and says whether more parts of the request follow.
    MultipartRequest(Query, bool),
    /// One part of the answer, and whether more follow.
    MultipartReply(Answer, bool),
    /// Asks that all before it be done.
    BarrierRequest,
    /// It is.
    BarrierReply,
    /// Asks for a port's queues.
    QueueConfigRequest(u32),
    /// The port, and its queues.
    QueueConfigReply(u32, Vec<QueueDesc>),
    /// A role or none to change nothing, and the generation.
    RoleRequest(Option<Role>, u64),
    /// The role and the generation.
    RoleReply(Role, u64),
    /// Asks for the [`AsyncMasks`].
    GetAsyncRequest,
    /// Its answer.
    GetAsyncReply(AsyncMasks),
    /// Changes them.
    SetAsync(AsyncMasks),
    /// Changes a meter.
    MeterMod(Command, MeterConfig),
}

/// What a group-mod or a meter-mod does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// Adds.
    Add,
    /// Replaces.
    Modify,
    /// Deletes.
    Delete,
}

/// What a switch is.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Features {
    /// Its id.
    pub datapath_id: u64,
    /// How many frames it can buffer.
    pub buffers: u32,
    /// How many tables it has.
    pub tables: u8,
    /// 1.3 only: zero on a main connection.
    pub auxiliary_id: u8,
    /// The bits of the version in use.
    pub capabilities: u32,
    /// 1.0 only: a bit for each type of action.
    pub actions: u32,
    /// 1.0 only: its ports.
    pub ports: Vec<PortDesc>,
}

/// A switch's two settings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Config {
    /// What to do with fragments: nothing special 0, drop 1, reassemble 2.
    pub flags: u16,
    /// How much of a frame a packet-in should have.
    pub miss_send_len: u16,
}

/// A port.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortDesc {
    /// Its number.
    pub number: u32,
    /// Its address.
    pub mac: Mac,
    /// Its name.
    pub name: String,
    /// Some of [`port_config`].
    pub config: u32,
    /// Link down 1, blocked 2, live 4. 1.0 has only the first.
    pub state: u32,
    /// The current, advertised, supported and peer's features, as 1.3's bits.
    pub features: [u32; 4],
    /// 1.3 only: the current and the highest speed, in kbit/s.
    pub speeds_kbps: [u32; 2],
}

/// A change to a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortMod {
    /// Its number.
    pub number: u32,
    /// Its address, as a check.
    pub mac: Mac,
    /// Some of [`port_config`].
    pub config: u32,
    /// Which of them to change.
    pub mask: u32,
    /// The features to advertise, as 1.3's bits; zero changes nothing.
    pub advertise: u32,
}

/// A frame for the controller.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PacketIn {
    /// Its buffer, or [`NO_BUFFER`].
    pub buffer_id: u32,
    /// Its whole length.
    pub total_len: u16,
    /// No match 0, action 1, invalid TTL 2.
    pub reason: u8,
    /// 1.3 only: the table that sent it.
    pub table_id: u8,
    /// 1.3 only: the cookie of the flow that did.
    pub cookie: u64,
    /// The ingress port and, in 1.3, other fields that are not in the frame.
    pub context: Match,
    /// The frame.
    pub data: Vec<u8>,
}

/// A frame from the controller.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PacketOut {
    /// Its buffer, or [`NO_BUFFER`].
    pub buffer_id: u32,
    /// The port that it counts as coming from.
    pub in_port: u32,
    /// What to do with it.
    pub actions: Vec<Action>,
    /// The frame.
    pub data: Vec<u8>,
}

/// What a flow-mod does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum FlowCommand {
    /// Adds a flow, or replaces its like.
    #[default]
    Add,
    /// Changes the instructions of every flow at least as specific.
    Modify,
    /// Changes those of the flow with exactly this match and priority.
    ModifyStrict,
    /// Deletes every flow at least as specific.
    Delete,
    /// Deletes the flow with exactly this match and priority.
    DeleteStrict,
}

/// Which flows a request is about.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Selector {
    /// The table. In a 1.0 flow-mod it reads as 0 for `ADD`, and otherwise as [`ALL_TABLES`].
    pub table_id: u8,
    /// Only flows that send to this port, unless it is [`port::ANY`].
    pub out_port: u32,
    /// Only flows that apply this group, unless it is [`group::ANY`].
    pub out_group: u32,
    /// The cookie.
    pub cookie: u64,
    /// The bits of it that picked flows must have.
    pub cookie_mask: u64,
    /// The match.
    pub pattern: Match,
}

impl Default for Selector {
    /// Every flow of table 0.
    fn default() -> Self {
        let (out_port, out_group) = (port::ANY, group::ANY);
        Self { table_id: 0, out_port, out_group, cookie: 0, cookie_mask: 0, pattern: Vec::new() }
    }
}

/// A change to flows.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowMod {
    /// What it does.
    pub command: FlowCommand,
    /// To which flows.
    pub selector: Selector,
    /// The priority.
    pub priority: u16,
    /// The seconds without a frame after which the flow ends; zero for never.
    pub idle_timeout: u16,
    /// The seconds after which it ends in any case; zero for never.
    pub hard_timeout: u16,
    /// A buffered frame to apply it to. [`NO_BUFFER`] reads as none.
    pub buffer_id: Option<u32>,
    /// Some of [`flow_flag`].
    pub flags: u16,
    /// What the flow does.
    pub instructions: Vec<Instruction>,
}

/// A flow as it is reported. A flow-removed has no flags and no instructions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FlowStats {
    /// Its table.
    pub table_id: u8,
    /// Its age.
    pub duration: Duration,
    /// Its priority.
    pub priority: u16,
    /// Its idle timeout.
    pub idle_timeout: u16,
    /// Its hard timeout.
    pub hard_timeout: u16,
    /// 1.3 only: some of [`flow_flag`].
    pub flags: u16,
    /// Its cookie.
    pub cookie: u64,
    /// What it has matched.
    pub count: Count,
    /// Its match.
    pub pattern: Match,
    /// What it does.
    pub instructions: Vec<Instruction>,
}

/// A group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupDesc {
    /// Its id.
    pub id: u32,
    /// Its type. That of a `DELETE` is not looked at, and reads as [`GroupKind::All`].
    pub kind: GroupKind,
    /// Its buckets.
    pub buckets: Vec<Bucket>,
}

/// A meter.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MeterConfig {
    /// Its id.
    pub id: u32,
    /// Some of [`meter_flag`].
    pub flags: u16,
    /// Its bands.
    pub bands: Vec<Band>,
}

/// A queue.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct QueueDesc {
    /// Its id.
    pub id: u32,
    /// 1.3 only: its port.
    pub port: u32,
    /// Its guaranteed rate, in thousandths of the port's.
    pub min_rate: Option<u16>,
    /// 1.3 only: its highest rate, likewise.
    pub max_rate: Option<u16>,
}

/// What a controller may do, and hears.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Everything, beside others.
    #[default]
    Equal,
    /// Everything, and no other is master.
    Master,
    /// It may only read.
    Slave,
}

/// A bit for each reason that a controller wants to hear of: first as master or equal, then as
/// slave.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AsyncMasks {
    /// For packet-ins.
    pub packet_in: [u32; 2],
    /// For port status.
    pub port_status: [u32; 2],
    /// For flow-removed.
    pub flow_removed: [u32; 2],
}
