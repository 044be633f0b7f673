//! Ethernet constants, and the time that a frame takes on the wire.

/// Destination, source and EtherType.
pub const HEADER_LEN: u32 = 14;
/// One VLAN tag.
pub const TAG_LEN: u32 = 4;
/// An 802.1CB R-TAG: its EtherType, two reserved bytes and a sequence number.
pub const R_TAG_LEN: u32 = 6;
/// The frame check sequence, which Linux never shows.
pub const FCS_LEN: u32 = 4;
/// Shorter frames are padded to this length, FCS excluded.
pub const MIN_FRAME_LEN: u32 = 60;
/// FCS, preamble and inter-frame gap.
pub const OVERHEAD: u32 = 24;

/// The VLAN id within a tag's control information.
pub const VID_MASK: u16 = 0x0fff;
/// The drop-eligible bit within a tag's control information.
pub const DROP_ELIGIBLE: u16 = 0x1000;
/// The position of the priority within a tag's control information.
pub const PCP_SHIFT: u16 = 13;

/// The EtherTypes that the switch tells apart.
pub mod ether_type {
    /// Internet Protocol version 4.
    pub const IPV4: u16 = 0x0800;
    /// Address Resolution Protocol.
    pub const ARP: u16 = 0x0806;
    /// Multiple Stream Registration Protocol.
    pub const MSRP: u16 = 0x22ea;
    /// An 802.1Q customer tag.
    pub const C_TAG: u16 = 0x8100;
    /// Internet Protocol version 6.
    pub const IPV6: u16 = 0x86dd;
    /// An 802.1ad service tag.
    pub const S_TAG: u16 = 0x88a8;
    /// An MPLS label.
    pub const MPLS: u16 = 0x8847;
    /// An MPLS label for multicast.
    pub const MPLS_MULTICAST: u16 = 0x8848;
    /// High-availability Seamless Redundancy.
    pub const HSR: u16 = 0x892f;
    /// The Parallel Redundancy Protocol, and version 0 of HSR.
    pub const PRP: u16 = 0x88fb;
    /// A network service header.
    pub const NSH: u16 = 0x894f;
    /// An 802.1ah backbone service tag.
    pub const I_TAG: u16 = 0x88e7;
    /// Link Layer Discovery Protocol.
    pub const LLDP: u16 = 0x88cc;
    /// Multiple VLAN Registration Protocol.
    pub const MVRP: u16 = 0x88f5;
    /// Multiple MAC Registration Protocol.
    pub const MMRP: u16 = 0x88f6;
    /// Precision Time Protocol.
    pub const PTP: u16 = 0x88f7;
    /// An AS6802 protocol control frame.
    pub const PCF: u16 = 0x891d;
    /// An 802.1CB redundancy tag.
    pub const R_TAG: u16 = 0xf1c1;
}

/// The IP protocol numbers that the switch tells apart.
pub mod ip_proto {
    /// IPv6's hop-by-hop options.
    pub const HOP_BY_HOP: u8 = 0;
    /// ICMP for IPv4.
    pub const ICMP: u8 = 1;
    /// Transmission Control Protocol.
    pub const TCP: u8 = 6;
    /// User Datagram Protocol.
    pub const UDP: u8 = 17;
    /// IPv6's routing header.
    pub const ROUTING: u8 = 43;
    /// IPv6's fragment header.
    pub const FRAGMENT: u8 = 44;
    /// Encapsulating Security Payload.
    pub const ENCRYPTED: u8 = 50;
    /// The authentication header.
    pub const AUTHENTICATION: u8 = 51;
    /// ICMP for IPv6.
    pub const ICMPV6: u8 = 58;
    /// In IPv6, nothing follows.
    pub const NOTHING: u8 = 59;
    /// IPv6's destination options.
    pub const DESTINATION_OPTIONS: u8 = 60;
    /// Stream Control Transmission Protocol.
    pub const SCTP: u8 = 132;
}

/// Whether this EtherType announces a VLAN tag.
#[inline(always)]
pub const fn is_tag(value: u16) -> bool {
    value == ether_type::C_TAG || value == ether_type::S_TAG
}

/// Whether this EtherType is a protocol that keeps a TSN network running.
#[inline(always)]
pub const fn is_control(value: u16) -> bool {
    use ether_type::{LLDP, MMRP, MSRP, MVRP, PCF, PTP};
    matches!(value, PTP | PCF | MSRP | MVRP | MMRP | LLDP)
}

/// Whether a bridge keeps frames to this address to itself: the reserved block of 802.1Q, and
/// the MMRP and MVRP addresses.
#[inline(always)]
pub const fn is_link_local(mac: u64) -> bool {
    mac >> 4 == 0x0180_c200_0000 >> 4 || mac >> 1 == 0x0180_c200_0020 >> 1
}

/// Whether this address is multicast or broadcast.
#[inline(always)]
pub const fn is_group(mac: u64) -> bool {
    mac >> 40 & 1 == 1
}

/// The bits that a frame of `len` bytes, FCS excluded, costs on the wire.
#[inline(always)]
pub const fn cost_bits(len: u32) -> u64 {
    let padded = if len < MIN_FRAME_LEN { MIN_FRAME_LEN } else { len };
    (padded as u64 + OVERHEAD as u64) * 8
}

/// The nanoseconds, rounded up, for which that frame holds a wire of `bits_per_second`.
#[inline(always)]
pub const fn time_ns(len: u32, bits_per_second: u64) -> u64 {
    match (cost_bits(len).wrapping_mul(1_000_000_000).wrapping_sub(1)).checked_div(bits_per_second)
    {
        Some(floor) => floor.wrapping_add(1),
        None => 0,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wire_time_counts_padding_and_overhead_and_rounds_up() {
        assert_eq!(time_ns(1514, 100_000_000), 123_040);
        assert_eq!(time_ns(42, 1_000_000_000), 672);
        assert_eq!(time_ns(60, 10_000_000_000), 68);
    }

    #[test]
    fn link_local_block_ends_where_the_standard_says() {
        for last in 0..=0xff {
            let expected = matches!(last, 0x00..=0x0f | 0x20 | 0x21);
            assert_eq!(is_link_local(0x0180_c200_0000 | last), expected, "{last:#x}");
        }
    }
}
