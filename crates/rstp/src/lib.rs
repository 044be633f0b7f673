//! The rapid spanning tree protocol of 802.1D-2004, clause 17. Nothing here does I/O or reads a
//! clock.
//!
//! A [`Bridge`] takes frames, changes of its ports and the time, and gives frames to send, ports to
//! flush and each port's [`State`]. Its machines and variables have the standard's names, and
//! numbers in comments are the standard's clauses.

#![forbid(unsafe_code)]

pub mod bpdu;
mod bridge;
mod machine;
mod port;
mod status;
mod vector;

pub use bridge::{Actions, Bridge, Settings};
pub use port::Attachment;
pub use status::{Counters, PortStatus, Role, State};
pub use vector::{BridgeId, PortId, Times, Vector, path_cost};

/// How the caller tells its ports apart.
pub type PortKey = u8;
