//! Stream reservation through the real binaries.

mod bridge;
mod network;

/// A stream of 224 bytes of payload takes this much in class A.
const BANDWIDTH: u64 = 17_024_000;
