//! What 802.1CB's functions have done.

use serde::{Deserialize, Serialize};
use switchd_model::switch::RecoveryAlgorithm;

/// Every sequence generation and recovery function.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Redundancy {
    /// By id.
    pub generations: Vec<Generation>,
    /// By id.
    pub recoveries: Vec<Recovery>,
    /// In the file's order.
    pub ports: Vec<RecoveryPort>,
}

/// One sequence generation function.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Generation {
    /// Its id.
    pub id: u16,
    /// Its stream's name.
    pub stream: Option<String>,
    /// Frames that it has numbered.
    pub generated: u64,
    /// The number that the next one gets.
    pub next_sequence: u16,
    /// How often it was told to start again.
    pub resets: u64,
}

/// One sequence recovery function, with the counters of 802.1CB.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Recovery {
    /// Its id.
    pub id: u16,
    /// Its stream's name.
    pub stream: Option<String>,
    /// Its algorithm.
    pub algorithm: RecoveryAlgorithm,
    /// The vector algorithm's window.
    pub history_length: u16,
    /// Whether it is an individual recovery function.
    pub individual: bool,
    /// The highest number that has passed; none while any would be taken.
    pub last_sequence: Option<u16>,
    /// Frames that went on.
    pub passed: u64,
    /// Duplicates, and frames that were dropped for having no number.
    pub discarded: u64,
    /// Frames that passed with a number other than the one after the last.
    pub out_of_order: u64,
    /// Frames that were dropped for being outside the window.
    pub rogue: u64,
    /// Numbers that left the window without having come by any path.
    pub lost: u64,
    /// Frames without a number, passed or not.
    pub tagless: u64,
    /// Resets, by the timer or on demand.
    pub resets: u64,
    /// Its latent error detection, if it has that.
    pub latent_error: Option<LatentError>,
}

/// A recovery function's latent error detection.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct LatentError {
    /// How many copies of each frame should come.
    pub paths: u16,
    /// Whether a path has failed.
    pub signalled: bool,
    /// The copies that the last test found missing since the reset before it.
    pub difference: i64,
    /// Tests that found too many missing.
    pub errors: u64,
    /// How often the count has started again.
    pub resets: u64,
}

/// What all recovery functions together made of the frames from one port.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RecoveryPort {
    /// Its interface.
    pub port: String,
    /// Frames that passed, once for each function.
    pub passed: u64,
    /// Frames that were duplicates, rogue or without a number.
    pub discarded: u64,
}
