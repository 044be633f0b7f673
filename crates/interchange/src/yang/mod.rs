//! Instance data of the IEEE 802.1 YANG modules for Qbv, Qav, Qci and CB.

mod export;
mod import;
mod treatment;

pub use export::{Document, export, export_routed};
pub use import::import;
use switchd_model::switch::GateOperation;

/// The modules' names for priorities.
const PRIORITIES: [&str; 8] = ["zero", "one", "two", "three", "four", "five", "six", "seven"];

/// The identities of `ieee802-dot1q-sched`.
const OPERATIONS: [(&str, GateOperation); 3] = [
    ("set-gate-states", GateOperation::Set),
    ("set-and-hold-mac", GateOperation::Hold),
    ("set-and-release-mac", GateOperation::Release),
];

/// The values of `next-protocol`, with their IP protocol numbers.
const TRANSPORTS: [(&str, u8); 3] = {
    use switchd_abi::wire::ip_proto::{SCTP, TCP, UDP};
    [("udp", UDP), ("tcp", TCP), ("sctp", SCTP)]
};

const NANOS_PER_SECOND: u64 = 1_000_000_000;
