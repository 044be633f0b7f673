//! The state of stream reservation.

use serde::{Deserialize, Serialize};
use switchd_model::{Mac, Priority, SrClass, StreamId};

/// Every stream, and what the ports have left.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Streams {
    /// Whether the switch takes part in stream reservation.
    pub enabled: bool,
    /// By id.
    pub streams: Vec<Stream>,
    /// The bridged ports that are up.
    pub ports: Vec<SrpPort>,
}

/// One stream.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stream {
    /// Its id.
    pub stream_id: StreamId,
    /// Its talker, unless only listeners have asked for it.
    pub talker: Option<StreamTalker>,
    /// Its state at each other port at which anything is said of it.
    pub ports: Vec<StreamPort>,
}

/// What a stream's talker declares.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StreamTalker {
    /// The port that it is behind.
    pub port: String,
    /// The frames' destination.
    pub dst_mac: Mac,
    /// Their VLAN.
    pub vlan: u16,
    /// Their priority.
    pub priority: Priority,
    /// Their class, if that is the priority of one.
    pub class: Option<SrClass>,
    /// Zero for an emergency, and otherwise one.
    pub rank: u8,
    /// Their largest payload.
    pub max_frame_size: u16,
    /// How many there are in an interval of the class.
    pub max_interval_frames: u16,
    /// What they take of a wire.
    pub bandwidth_bps: u64,
    /// The worst latency up to this switch.
    pub accumulated_latency_ns: u32,
    /// Whether it reserves by CSRP.
    pub csrp: bool,
    /// Its Final Decision, once there is one.
    pub decision: Option<Decision>,
}

/// A Final Decision.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Decision {
    /// The listeners that receive.
    pub accepted: Vec<Mac>,
    /// Those that asked and do not.
    pub refused: Vec<Mac>,
}

/// How a stream stands at a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StreamState {
    /// A listener has asked, and no talker is known.
    NoTalker,
    /// It is advertised, and no listener is ready.
    Advertised,
    /// It waits for bandwidth that is reserved provisionally.
    Queued,
    /// Its bandwidth is set aside until its talker decides.
    Provisional,
    /// Its frames leave here.
    Reserved,
    /// It cannot leave here.
    Failed,
    /// It is not passed on: no listener came in time, or the switch has far too many streams.
    Dropped,
}

/// What the listeners behind a port say.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ListenerState {
    /// None can receive.
    AskingFailed,
    /// All can.
    Ready,
    /// Some can.
    ReadyFailed,
}

/// A stream at one port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StreamPort {
    /// The port.
    pub port: String,
    /// How it stands.
    pub state: StreamState,
    /// What the listeners behind it say.
    pub listener: Option<ListenerState>,
    /// The worst latency up to its neighbour.
    pub accumulated_latency_ns: Option<u32>,
    /// Where and why it has failed.
    pub failure: Option<StreamFailure>,
}

/// Where and why a stream has failed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StreamFailure {
    /// The bridge's address, which is that of its first port.
    pub bridge: Mac,
    /// Whether that is this switch, at this port.
    pub here: bool,
    /// The code of 802.1Q.
    pub code: u8,
    /// The reason in words.
    pub reason: String,
}

/// One port's part in stream reservation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrpPort {
    /// The port.
    pub port: String,
    /// Its two classes.
    pub classes: Vec<SrpClass>,
    /// How much both may have together.
    pub limit_bps: u64,
    /// Whether its neighbour is a bridge that speaks CSRP.
    pub csrp_neighbour: bool,
    /// The VLANs that its neighbour has registered.
    pub vlans: Vec<u16>,
    /// PDUs received since it came up.
    pub received: u64,
    /// Those that could not be read.
    pub malformed: u64,
    /// Declarations ignored, because it had as many as it may.
    pub refused: u64,
    /// PDUs sent.
    pub sent: u64,
}

/// One class at a port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrpClass {
    /// The class.
    pub class: SrClass,
    /// Whether the neighbour is outside its domain, so that no stream can leave.
    pub boundary: bool,
    /// How much may be reserved.
    pub limit_bps: u64,
    /// How much is.
    pub reserved_bps: u64,
    /// How much more is set aside provisionally.
    pub provisional_bps: u64,
}
