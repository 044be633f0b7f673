//! What a controller wants to know of a switch every second, short enough for one message.

use serde::{Deserialize, Serialize};
use switchd_model::Problem;

use super::{Digests, Transaction};
use crate::report::{self, LinkState, StreamState};

/// The state of a switch.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Glance {
    /// Its name.
    pub name: String,
    /// The daemon's version.
    pub version: String,
    /// The name of its clock.
    pub clock: String,
    /// That clock's reading.
    pub now_ns: u64,
    /// Its latest transaction.
    pub transaction: Option<Transaction>,
    /// Those of its settings as last asked for.
    pub digests: Digests,
    /// In the order of its file.
    pub ports: Vec<PortGlance>,
    /// Its part in AS6802, if it has one.
    pub sync: Option<report::Sync>,
    /// Its part in stream reservation, if it has one.
    pub reservations: Option<Reservations>,
    /// The first of its warnings.
    pub warnings: Vec<Problem>,
}

/// The state of a port.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PortGlance {
    /// Its interface.
    pub name: String,
    /// Its number.
    pub number: u32,
    /// Whether it can send.
    pub up: bool,
    /// Its speed.
    pub speed_bps: u64,
    /// Frames received.
    pub rx_packets: u64,
    /// Their bytes.
    pub rx_bytes: u64,
    /// Frames sent.
    pub tx_packets: u64,
    /// Their bytes.
    pub tx_bytes: u64,
    /// Frames dropped, for any reason.
    pub drops: u64,
    /// Frames waiting in all its queues.
    pub queued: u64,
}

/// How many streams a switch has reserved by SRP.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Reservations {
    /// All that it knows of.
    pub known: usize,
    /// Those that leave by some port.
    pub reserved: usize,
    /// Those that some port has refused.
    pub failed: usize,
    /// The bandwidth of the reserved ones.
    pub reserved_bps: u64,
}

impl From<&report::Port> for PortGlance {
    fn from(port: &report::Port) -> Self {
        Self {
            name: port.name.clone(),
            number: port.number,
            up: port.state == LinkState::Up,
            speed_bps: port.speed_bps,
            rx_packets: port.rx_packets,
            rx_bytes: port.rx_bytes,
            tx_packets: port.tx_packets,
            tx_bytes: port.tx_bytes,
            drops: port.drops.values().sum(),
            queued: port.classes.iter().map(|class| class.queued).sum(),
        }
    }
}

impl Reservations {
    /// The sums of a report; none if the switch takes no part.
    pub fn of(report: &report::Streams) -> Option<Self> {
        let with = |state: StreamState| {
            let streams = report.streams.iter();
            streams.filter(move |stream| stream.ports.iter().any(|port| port.state == state))
        };
        let talkers = with(StreamState::Reserved).flat_map(|stream| &stream.talker);
        report.enabled.then(|| Self {
            known: report.streams.len(),
            reserved: with(StreamState::Reserved).count(),
            failed: with(StreamState::Failed).count(),
            reserved_bps: talkers.map(|talker| talker.bandwidth_bps).sum(),
        })
    }
}
