//! What a daemon reports. `switchctl --json` prints these as they are.
//!
//! Times are nanoseconds on the switch's clock, and bytes exclude the FCS.

mod forwarding;
mod gates;
mod openflow;
mod policing;
mod ports;
mod postcards;
mod redundancy;
mod spanning_tree;
mod stamps;
mod streams;
mod sync;

use std::collections::BTreeMap;

pub use forwarding::{Fdb, Flow, Flows, Origin, PacketIn, PacketIns, Station};
pub use gates::{GateEntry, GateList, GateState, Gates, PortGates};
pub use openflow::{Connection, Controller, OpenFlow, Role};
pub use policing::{Filter, Filters, Latch};
pub use ports::{ClassQueue, Egress, LinkState, Port, Ports, Shaper};
pub use postcards::{Exported, PostcardBatch, Session, Sessions};
pub use redundancy::{Generation, LatentError, Recovery, RecoveryPort, Redundancy};
use serde::{Deserialize, Serialize};
pub use spanning_tree::{Tree, TreePort};
pub use stamps::{Direction, Stamp, StampPlace, StampSource, Stamps};
pub use streams::{
    Decision, ListenerState, SrpClass, SrpPort, Stream, StreamFailure, StreamPort, StreamState,
    StreamTalker, Streams,
};
use switchd_model::Problem;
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
    /// Connections to the control socket or to an OpenFlow port that were one too many.
    #[serde(default)]
    pub refused_connections: u64,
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

/// Every counter, for Prometheus.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Metrics {
    /// In the OpenMetrics text format.
    pub text: String,
}
