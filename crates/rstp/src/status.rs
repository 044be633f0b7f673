//! What a bridge tells of its ports.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{PortId, Vector};

/// A port's role (17.7).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Its link is down.
    #[default]
    Disabled,
    /// It is the bridge's best way to the root.
    Root,
    /// It is its link's best way to the root.
    Designated,
    /// It is another way to the root.
    Alternate,
    /// Another port of the same bridge is designated on its link.
    Backup,
}

impl Role {
    /// Whether such a port is to forward.
    pub fn is_active(self) -> bool {
        matches!(self, Self::Root | Self::Designated)
    }
}

/// What a port does with bridged frames (7.4).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum State {
    /// Nothing.
    #[default]
    Discarding,
    /// It learns their sources.
    Learning,
    /// It also passes them, in and out.
    Forwarding,
}

/// What has happened on a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// BPDUs received.
    pub received: u64,
    /// Those that could not be read, or were too old.
    pub malformed: u64,
    /// BPDUs sent.
    pub sent: u64,
    /// How often it has stopped forwarding or learning for a neighbour that does not hear it.
    pub disputes: u64,
    /// How often it has begun to forward.
    pub forward_transitions: u64,
}

/// One port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortStatus {
    /// Its identifier.
    pub id: PortId,
    /// Its role.
    pub role: Role,
    /// Its state.
    pub state: State,
    /// Its path cost.
    pub cost: u32,
    /// Whether it counts as having no bridge behind it.
    pub is_edge: bool,
    /// Whether it speaks RSTP, and not STP.
    pub is_rapid: bool,
    /// Whether it is telling its neighbour of a topology change.
    pub is_changing: bool,
    /// That of its link's designated port, which may be itself.
    pub designated: Vector,
    /// Its counters.
    pub counters: Counters,
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}
