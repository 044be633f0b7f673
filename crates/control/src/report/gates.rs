//! The reply to `gates`.

use serde::{Deserialize, Serialize};
use switchd_model::ClassSet;
use switchd_model::switch::GateOperation;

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
