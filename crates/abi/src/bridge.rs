//! The filtering database: which port a station was last seen on.

use bytemuck::{Pod, Zeroable};

/// The key of a station: its VLAN above its 48-bit address.
#[inline(always)]
pub const fn station_key(vid: u16, mac: u64) -> u64 {
    (vid as u64) << 48 | mac
}

/// The VLAN and address in a [`station_key`].
pub const fn split_station_key(key: u64) -> (u16, u64) {
    ((key >> 48) as u16, key & 0xffff_ffff_ffff)
}

/// What is known of a station.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Station {
    /// When it last sent a frame, on `CLOCK_MONOTONIC_COARSE`.
    pub seen_ns: u64,
    /// The slot of the port that it is behind.
    pub slot: u64,
}
