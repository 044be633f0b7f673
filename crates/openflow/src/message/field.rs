//! The fields of the basic OXM class, and matches made of them.

macro_rules! fields {
    ($($variant:ident = $name:literal, $bytes:literal, $bits:literal;)*) => {
        /// A field, whose discriminant is its number in the basic class.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub enum Field {
            $(#[doc = concat!("`", $name, "`.")] $variant,)*
        }

        impl Field {
            /// Every field, by number.
            pub const ALL: [Self; 40] = [$(Self::$variant,)*];

            /// Its name in `ovs-ofctl`.
            pub const fn name(self) -> &'static str {
                [$($name,)*][self as usize]
            }

            /// The length of its value on the wire.
            pub const fn bytes(self) -> usize {
                [$($bytes,)*][self as usize]
            }

            /// The bits that its value may have.
            pub const fn all_ones(self) -> u128 {
                u128::MAX >> (128 - [$($bits,)*][self as usize])
            }
        }
    };
}

fields! {
    InPort = "in_port", 4, 32;
    InPhyPort = "in_phy_port", 4, 32;
    Metadata = "metadata", 8, 64;
    EthDst = "dl_dst", 6, 48;
    EthSrc = "dl_src", 6, 48;
    EthType = "dl_type", 2, 16;
    VlanVid = "vlan_vid", 2, 13;
    VlanPcp = "vlan_pcp", 1, 3;
    IpDscp = "ip_dscp", 1, 6;
    IpEcn = "ip_ecn", 1, 2;
    IpProto = "nw_proto", 1, 8;
    Ipv4Src = "nw_src", 4, 32;
    Ipv4Dst = "nw_dst", 4, 32;
    TcpSrc = "tcp_src", 2, 16;
    TcpDst = "tcp_dst", 2, 16;
    UdpSrc = "udp_src", 2, 16;
    UdpDst = "udp_dst", 2, 16;
    SctpSrc = "sctp_src", 2, 16;
    SctpDst = "sctp_dst", 2, 16;
    IcmpType = "icmp_type", 1, 8;
    IcmpCode = "icmp_code", 1, 8;
    ArpOp = "arp_op", 2, 16;
    ArpSpa = "arp_spa", 4, 32;
    ArpTpa = "arp_tpa", 4, 32;
    ArpSha = "arp_sha", 6, 48;
    ArpTha = "arp_tha", 6, 48;
    Ipv6Src = "ipv6_src", 16, 128;
    Ipv6Dst = "ipv6_dst", 16, 128;
    Ipv6Label = "ipv6_label", 4, 20;
    Icmpv6Type = "icmpv6_type", 1, 8;
    Icmpv6Code = "icmpv6_code", 1, 8;
    NdTarget = "nd_target", 16, 128;
    NdSll = "nd_sll", 6, 48;
    NdTll = "nd_tll", 6, 48;
    MplsLabel = "mpls_label", 4, 20;
    MplsTc = "mpls_tc", 1, 3;
    MplsBos = "mpls_bos", 1, 1;
    PbbIsid = "pbb_isid", 3, 24;
    TunnelId = "tun_id", 8, 64;
    Ipv6Exthdr = "ipv6_exthdr", 2, 9;
}

/// Set in [`Field::VlanVid`] for a tagged frame.
pub const VID_PRESENT: u128 = 0x1000;

/// What a match requires of one field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Oxm {
    /// The field.
    pub field: Field,
    /// Its value.
    pub value: u128,
    /// The bits that count; with none, all.
    pub mask: Option<u128>,
}

impl Oxm {
    /// Requires exactly this value.
    pub fn exact(field: Field, value: impl Into<u128>) -> Self {
        Self { field, value: value.into(), mask: None }
    }
}

/// The frames that a flow applies to, in the order of the wire. A 1.0 match reads as the
/// equivalent fields, prerequisites first, without those that 1.0 says to ignore.
pub type Match = Vec<Oxm>;
