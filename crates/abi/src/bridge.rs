//! What bridging goes by: the port on which a station was last seen, and the ports' states.

use bytemuck::{Pod, Zeroable};

use crate::word::Word;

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

/// The states in which a spanning tree holds the ports, as sets of slots. With zeros, all forward.
#[repr(C)]
pub struct PortStates {
    /// Those that do not forward.
    pub blocked: Word,
    /// Those of them that do not learn either.
    pub discarding: Word,
    /// Those that discard once the lease is over, since a daemon that is gone sends no BPDUs.
    pub leased: Word,
    /// The end of the lease, on `CLOCK_MONOTONIC_COARSE`.
    pub lease_until_ns: Word,
}

impl PortStates {
    /// The slots that do not forward at this time.
    #[inline(always)]
    pub fn blocked_at(&self, now_ns: u64) -> u64 {
        self.blocked.get() | self.lapsed(now_ns)
    }

    /// Those that do not learn.
    #[inline(always)]
    pub fn discarding_at(&self, now_ns: u64) -> u64 {
        self.discarding.get() | self.lapsed(now_ns)
    }

    #[inline(always)]
    fn lapsed(&self, now_ns: u64) -> u64 {
        if now_ns > self.lease_until_ns.get() { self.leased.get() } else { 0 }
    }
}
