//! The state of the OpenFlow channel.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};
use switchd_model::switch::{DatapathId, Endpoint, FailMode, OpenFlowVersion};

/// The channel.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenFlow {
    /// The switch's id.
    pub datapath_id: DatapathId,
    /// What forwards while there is no controller.
    pub fail_mode: FailMode,
    /// Whether frames are bridged past the controllers' tables at present.
    pub standalone: bool,
    /// In the order of the switch file.
    pub controllers: Vec<Controller>,
    /// Those that have agreed on a version, oldest first.
    pub connections: Vec<Connection>,
    /// Flows in all tables.
    pub flows: usize,
    /// Groups.
    pub groups: usize,
    /// Meters.
    pub meters: usize,
    /// Entries of the kernel's cache.
    pub cached_flows: usize,
    /// Frames that the daemon has run through the tables.
    pub upcalls: u64,
    /// Packet-ins dropped for exceeding `packet-in-rate`.
    pub limited_packet_ins: u64,
    /// Frames that the daemon could not hand back to the kernel.
    pub unsent: u64,
}

/// One of the file's `controllers`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Controller {
    /// As the file has it.
    pub target: Endpoint,
    /// Whether it has a connection.
    pub connected: bool,
    /// What last went wrong there.
    pub last_problem: Option<String>,
}

/// What a controller may do.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// Everything, beside others.
    Equal,
    /// Everything, and no other is master.
    Master,
    /// It may only read.
    Slave,
}

/// One connection.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Connection {
    /// Which of the file's `controllers` made it.
    pub target: Endpoint,
    /// Its other end.
    pub peer: SocketAddr,
    /// Its version.
    pub version: OpenFlowVersion,
    /// The controller's role.
    pub role: Role,
    /// Seconds since it was made.
    pub age_s: u64,
    /// Messages received.
    pub received: u64,
    /// Errors sent.
    pub errors: u64,
    /// The name of the last.
    pub last_error: Option<String>,
    /// Packet-ins sent.
    pub packet_ins: u64,
    /// Packet-ins that the controller was too slow for.
    pub dropped_packet_ins: u64,
}
