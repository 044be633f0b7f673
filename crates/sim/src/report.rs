//! What a run has found.

use serde::Serialize;
use switchd_model::network::StreamKind;
use switchd_model::{Duration, Problem};

/// The outcome of a run.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Report {
    /// Whether every stream is [`ListenerReport::ok`].
    pub ok: bool,
    /// The network's name.
    pub network: String,
    /// The seed.
    pub seed: u64,
    /// What a perfect clock read at the start.
    pub start_ns: u64,
    /// For how long talkers sent.
    pub duration_ns: u64,
    /// A row for each listener of each planned stream, in the file's order.
    pub streams: Vec<ListenerReport>,
    /// The protocol control frames, if the plan has any.
    pub pcfs: Option<PcfReport>,
    /// How many undeclared frames crossed a link.
    pub best_effort_frames: u64,
    /// Why the run may not show what it was meant to.
    pub warnings: Vec<Problem>,
}

/// One stream at one listener.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct ListenerReport {
    /// The stream's name.
    pub stream: String,
    /// The listener's.
    pub listener: String,
    /// The stream's kind.
    pub kind: StreamKind,
    /// Whether nothing was lost, repeated, late or refused, and the jitter is within its limit.
    pub ok: bool,
    /// Frames that the talker released.
    pub sent: u64,
    /// Those that came.
    pub received: u64,
    /// Those that did not.
    pub lost: u64,
    /// Where and why, from the talker on.
    pub losses: Vec<Loss>,
    /// What became of its copies, if it is replicated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replication: Option<Replication>,
    /// The latency, if any frame came.
    pub latency: Option<Latency>,
    /// The stream's deadline.
    pub deadline_ns: Option<u64>,
    /// Frames that came later.
    pub deadline_misses: u64,
    /// The stream's limit on jitter.
    pub jitter_limit_ns: Option<u64>,
    /// Whether the jitter exceeds that by more than twice the precision.
    pub jitter_exceeded: bool,
    /// Frames that left some port on the way outside their window.
    pub outside_window: u64,
    /// Its reservation, if it asked for one.
    pub reservation: Option<Reservation>,
}

/// The times from a frame's release to its last bit arriving.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Latency {
    /// The least.
    pub min_ns: u64,
    /// The mean.
    pub mean_ns: u64,
    /// The 99th percentile, which may be up to 1% too high.
    pub p99_ns: u64,
    /// The greatest.
    pub max_ns: u64,
    /// The greatest less the least.
    pub jitter_ns: u64,
    /// How many frames took each time, to within 1%.
    #[serde(skip)]
    pub distribution: Vec<(Duration, u64)>,
}

/// Frames that were lost in one place for one reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Loss {
    /// The node.
    pub node: String,
    /// Its interface: the one that they came by if it policed them, and else the one ahead.
    pub port: String,
    /// One of the daemon's drop reasons, `fault`, `no_flow`, `gate_never_opens`, `not_reserved`
    /// or `every_path`.
    pub reason: &'static str,
    /// How many.
    pub frames: u64,
}

/// The copies of a replicated stream on their way to one listener.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Replication {
    /// The duplicates that its switch has eliminated.
    pub eliminated: u64,
    /// Those that reached the listener all the same.
    pub repeated: u64,
    /// The copies that were lost on one path.
    pub lost_copies: Vec<Loss>,
}

/// What SRP made of a stream for one listener.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Reservation {
    /// Whether the stream is reserved all the way.
    pub ok: bool,
    /// The switch that refused it, if one says so.
    pub node: Option<String>,
    /// Why it is not.
    pub reason: Option<&'static str>,
}

/// The protocol control frames of all flows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PcfReport {
    /// Those that masters dispatched.
    pub sent: u64,
    /// The copies that should have reached a receiver.
    pub expected: u64,
    /// Those that did.
    pub received: u64,
    /// How often one left a port outside its integration window.
    pub outside_window: u64,
}
