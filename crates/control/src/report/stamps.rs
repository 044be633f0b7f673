//! When frames arrived and left.

use serde::{Deserialize, Serialize};

/// Some records.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Stamps {
    /// Oldest first, though a record from the NIC may come after later ones.
    pub records: Vec<Stamp>,
    /// How many records have been lost so far.
    pub lost: u64,
}

/// One frame at one port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Stamp {
    /// The port.
    pub port: String,
    /// Whether the frame arrived or left.
    pub direction: Direction,
    /// When, on the switch's clock.
    pub time_ns: u64,
    /// What took that time.
    pub source: StampSource,
    /// Where it was taken.
    pub taken_at: StampPlace,
    /// The NIC's own reading, if it gave one. It is used only if the NIC's clock is known.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hardware_ns: Option<u64>,
    /// The frame's whole length.
    pub len: usize,
    /// What was captured of it, in hexadecimal.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
}

/// Which way a frame went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    /// It arrived.
    Rx,
    /// It left.
    Tx,
}

/// What took a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StampSource {
    /// The NIC.
    Hardware,
    /// The kernel.
    Software,
}

/// Where a timestamp was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum StampPlace {
    /// At the wire.
    Nic,
    /// As the driver took the frame, behind every qdisc.
    Driver,
    /// At the TC hook: behind the engine's gates, and in front of taprio's or the NIC's.
    Hook,
}
