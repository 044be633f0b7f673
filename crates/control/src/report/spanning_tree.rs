//! The spanning tree.

use serde::{Deserialize, Serialize};
use switchd_model::switch::TreeProtocol;
use switchd_rstp::{Counters, Role, State};

/// The switch's part in the spanning tree.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Tree {
    /// What it speaks where it can.
    pub protocol: TreeProtocol,
    /// Its priority in hexadecimal and its address, as in `8000.02:00:00:00:00:01`.
    pub bridge_id: String,
    /// Those of the root.
    pub root_id: String,
    /// The cost of its way there.
    pub root_cost: u32,
    /// The port by which that leaves, unless it is the root.
    pub root_port: Option<String>,
    /// Its own hello time.
    pub hello_time_ns: u64,
    /// The root's max age.
    pub max_age_ns: u64,
    /// The root's forward delay.
    pub forward_delay_ns: u64,
    /// How often it has begun to tell of a topology change.
    pub topology_changes: u64,
    /// The ports that take part, in the order of the switch file.
    pub ports: Vec<TreePort>,
}

/// One port's part.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TreePort {
    /// Its interface.
    pub port: String,
    /// Its priority and number, in hexadecimal.
    pub id: String,
    /// Its role.
    pub role: Role,
    /// Its state.
    pub state: State,
    /// Its path cost.
    pub cost: u32,
    /// Whether it counts as having no bridge behind it.
    pub edge: bool,
    /// What it speaks.
    pub protocol: TreeProtocol,
    /// Whether it is telling its neighbour of a topology change.
    pub topology_change: bool,
    /// The bridge that is designated on its link, unless that is down.
    pub designated_bridge: Option<String>,
    /// That bridge's port.
    pub designated_port: Option<String>,
    /// Its BPDUs and transitions.
    #[serde(flatten)]
    pub counters: Counters,
    /// BPDUs that came faster than they are read, and were dropped.
    pub dropped: u64,
}
