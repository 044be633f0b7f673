//! The flow table, the learned stations, and the frames that flows have sent up.

use serde::{Deserialize, Serialize};
use switchd_model::Mac;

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
