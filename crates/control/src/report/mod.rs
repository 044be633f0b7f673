//! What a daemon reports. `switchctl --json` prints these as they are.
//!
//! Times are nanoseconds on the switch's clock, and bytes exclude the FCS.

mod openflow;
mod policing;
mod postcards;
mod redundancy;
mod spanning_tree;
mod stamps;
mod streams;
mod sync;

use std::collections::BTreeMap;

pub use openflow::{Connection, Controller, OpenFlow, Role};
pub use policing::{Filter, Filters, Latch};
pub use postcards::{Exported, PostcardBatch, Session, Sessions};
pub use redundancy::{Generation, LatentError, Recovery, RecoveryPort, Redundancy};
use serde::{Deserialize, Serialize};
pub use spanning_tree::{Tree, TreePort};
pub use stamps::{Direction, Stamp, StampPlace, StampSource, Stamps};
pub use streams::{
    Decision, ListenerState, SrpClass, SrpPort, Stream, StreamFailure, StreamPort, StreamState,
    StreamTalker, Streams,
};
use switchd_model::switch::{GateOperation, Hook};
use switchd_model::{Class, ClassSet, Mac, Problem};
pub use sync::{ClockLine, Sync};

/// Frames dropped, by the name of the reason.
pub type Drops = BTreeMap<String, u64>;

/// The outcome of a change.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Done {
    /// What was done, in a sentence.
    pub message: String,
    /// How many flows, stations or blocks were removed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub deleted: Option<usize>,
    /// When a new gate list starts.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub change_time_ns: Option<u64>,
    /// What may not be as intended.
    pub warnings: Vec<Problem>,
}

/// The switch at a glance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    /// Its name.
    pub name: String,
    /// The daemon's version.
    pub version: String,
    /// The daemon's process id.
    pub pid: u32,
    /// Seconds since it started.
    pub uptime_s: u64,
    /// Its clock.
    pub clock: Clock,
    /// How many ports it has.
    pub ports: usize,
    /// How many of them can send.
    pub ports_up: usize,
    /// How many flows it has.
    pub flows: usize,
    /// How many stations it knows.
    pub stations: usize,
    /// Whether the engine's thread has real-time priority.
    pub realtime: bool,
    /// Whether it took over a data plane that an earlier daemon had left.
    pub took_over: bool,
    /// Whether flows or gates were changed through the socket since they were last saved.
    pub unsaved_changes: bool,
    /// The ports whose gate list has yet to start.
    pub pending_gates: Vec<PortGates>,
    /// What may not be as intended.
    pub warnings: Vec<Problem>,
}

/// The clock that gates follow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Clock {
    /// Its name.
    pub source: String,
    /// Its reading.
    pub now_ns: u64,
    /// How far the kernel holds TAI to be ahead of UTC.
    pub tai_offset_s: u64,
    /// How often it has been seen to jump.
    pub steps: u64,
}

/// Every port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Ports {
    /// In the order of the switch file.
    pub ports: Vec<Port>,
}

/// The state of a port's interface.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    /// It can send.
    Up,
    /// It is set down, or has no carrier.
    Down,
    /// It is gone, or cannot be attached to.
    Missing,
}

/// What schedules a port's frames at present.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Egress {
    /// Nothing: frames go straight to the interface.
    #[default]
    Direct,
    /// The gate program and the engine.
    Engine,
    /// The kernel's qdiscs.
    Taprio,
    /// The NIC.
    Offload,
}

/// One port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Port {
    /// Its interface.
    pub name: String,
    /// Its number.
    pub number: u32,
    /// Its interface's state.
    pub state: LinkState,
    /// Its interface's address.
    pub mac: Option<Mac>,
    /// Its speed.
    pub speed_bps: u64,
    /// The hook in use.
    pub hook: Hook,
    /// What schedules its frames.
    pub egress: Egress,
    /// Why that does.
    pub egress_reason: String,
    /// Why the hook or the timestamps are not what might be expected.
    pub notes: Vec<String>,
    /// Its untagged VLAN, or zero.
    pub pvid: u16,
    /// Whether it takes part in `normal` and `flood`.
    pub bridged: bool,
    /// Its part in the spanning tree, if it has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub spanning_tree: Option<TreePort>,
    /// Frames received.
    pub rx_packets: u64,
    /// Their bytes.
    pub rx_bytes: u64,
    /// Frames sent.
    pub tx_packets: u64,
    /// Their bytes.
    pub tx_bytes: u64,
    /// Frames received and finished at the XDP hook.
    pub xdp_packets: u64,
    /// Frames received and flooded.
    pub flooded: u64,
    /// Frames received and given to the host's stack.
    pub to_host: u64,
    /// Frames received and given to the control plane.
    pub to_controller: u64,
    /// Frames whose source did not fit the filtering database.
    pub unlearned: u64,
    /// Timestamps and captured frames that were lost. The frames themselves were not.
    pub lost_timestamps: u64,
    /// Every drop at this port, those of its classes included.
    pub drops: Drops,
    /// The eight classes, if the port is scheduled.
    pub classes: Vec<ClassQueue>,
}

/// One class of a scheduled port. `offered` = `sent` + `queued` + `drops`. Behind taprio or an
/// offload, a frame counts as sent once the qdisc has it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ClassQueue {
    /// The class.
    pub class: Class,
    /// Frames that reached the gate.
    pub offered: u64,
    /// Frames that left.
    pub sent: u64,
    /// Their bytes.
    #[serde(default)]
    pub sent_bytes: u64,
    /// Those of them that never left the kernel.
    pub sent_direct: u64,
    /// Frames waiting.
    pub queued: u64,
    /// Frames dropped.
    pub drops: Drops,
    /// Frames that may have been on the wire as the gate closed, because the engine was held up.
    pub overruns: u64,
    /// Its shaper, if it has one.
    pub shaper: Option<Shaper>,
}

/// A credit shaper.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Shaper {
    /// The rate averaged over the cycle.
    pub idle_slope_bps: u64,
    /// The credit after the last frame.
    pub credit_bits: i64,
    /// `idleslope` of the equivalent `cbs` qdisc, in kbit/s.
    pub cbs_idleslope: i64,
    /// Its `sendslope`, in kbit/s.
    pub cbs_sendslope: i64,
    /// Its `hicredit`, in bytes.
    pub cbs_hicredit: i64,
    /// Its `locredit`, in bytes.
    pub cbs_locredit: i64,
}

/// Every flow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flows {
    /// The switch's own and then each OpenFlow table's, from the highest priority down.
    pub flows: Vec<Flow>,
}

/// Where a flow came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Origin {
    /// The switch file.
    File,
    /// The control socket.
    Socket,
    /// An OpenFlow controller.
    Controller,
    /// A stream's reservation.
    Srp,
}

/// One flow.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flow {
    /// The whole rule. `flow add` and `flow del` take it, unless it is a controller's.
    pub rule: String,
    /// Its table, if it is a controller's.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub table: Option<u8>,
    /// Its priority.
    pub priority: u16,
    /// Its match.
    #[serde(rename = "match")]
    pub pattern: String,
    /// Its actions.
    pub actions: String,
    /// Where it came from.
    pub origin: Origin,
    /// Frames matched.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
}

/// The filtering database.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Fdb {
    /// By VLAN, then address.
    pub stations: Vec<Station>,
}

/// A learned station.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Station {
    /// Its address.
    pub mac: Mac,
    /// Its VLAN.
    pub vlan: u16,
    /// The port that it is behind.
    pub port: String,
    /// How long ago it last sent.
    pub age_ms: u64,
}

/// The gates of every port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Gates {
    /// When this was so.
    pub now_ns: u64,
    /// In the order of the switch file.
    pub ports: Vec<PortGates>,
}

/// Whether a port's gates move.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum GateState {
    /// Every gate is always open.
    Off,
    /// A list runs.
    Running,
    /// A list has yet to start.
    Pending,
}

/// The gates of one port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortGates {
    /// The port.
    pub port: String,
    /// Whether its gates move.
    pub state: GateState,
    /// The classes that are open now. Without a running list, they hold until the change.
    pub open: ClassSet,
    /// The list that runs.
    pub running: Option<GateList>,
    /// The list that has yet to start.
    pub pending: Option<GateList>,
    /// When it starts.
    pub change_time_ns: Option<u64>,
    /// Changes asked for with a past base time while a list ran: ConfigChangeError.
    pub config_change_errors: u64,
}

/// A gate control list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GateList {
    /// Its base time.
    pub base_time_ns: u64,
    /// Its cycle time.
    pub cycle_time_ns: u64,
    /// Its cycle time extension.
    pub cycle_time_extension_ns: u64,
    /// Its entries, as configured.
    pub entries: Vec<GateEntry>,
}

/// One entry of a list.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GateEntry {
    /// The classes that may send.
    pub open: ClassSet,
    /// For how long.
    pub for_ns: u64,
    /// Its operation.
    pub operation: GateOperation,
}

/// What `controller` actions have delivered.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PacketIns {
    /// How many frames in all.
    pub total: u64,
    /// The latest of them, oldest first.
    pub packets: Vec<PacketIn>,
}

/// A frame given to the control plane.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PacketIn {
    /// The port that it came in on.
    pub port: String,
    /// Its whole length.
    pub len: usize,
    /// What was captured of it, in hexadecimal.
    pub data: String,
}

/// Every counter, for Prometheus.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metrics {
    /// In the OpenMetrics text format.
    pub text: String,
}
