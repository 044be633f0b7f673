//! What stream filters have seen.

use serde::{Deserialize, Serialize};

/// Every stream filter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filters {
    /// By id.
    pub filters: Vec<Filter>,
}

/// One stream filter, with the counters of 802.1Qci.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Filter {
    /// Its id.
    pub id: u32,
    /// Its matches. An empty one matches every frame.
    #[serde(rename = "match")]
    pub patterns: Vec<String>,
    /// The one priority that it matches, if any.
    pub priority: Option<u8>,
    /// The id of its gate.
    pub gate: Option<u32>,
    /// Whether that gate is open now.
    pub gate_open: Option<bool>,
    /// The id of its meter.
    pub meter: Option<u32>,
    /// Frames that matched.
    pub matching: u64,
    /// Those that passed the size check.
    pub passing_sdu: u64,
    /// Those that did not.
    pub not_passing_sdu: u64,
    /// Those that then passed the gate.
    pub passing_gate: u64,
    /// Those that did not.
    pub not_passing_gate: u64,
    /// Those that the meter then passed as drop-eligible.
    pub yellow: u64,
    /// Those that it dropped.
    pub red: u64,
    /// Why every frame is dropped until the filter is unblocked.
    pub blocked: Vec<Latch>,
}

/// What a filter, its gate or its meter once saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Latch {
    /// A frame over `max-sdu`.
    Oversize,
    /// A frame at the closed gate.
    Closed,
    /// More than `max-octets`.
    Octets,
    /// A red frame.
    Red,
}
