//! The match part of a rule: its fields, their spellings and what each depends on.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use switchd_abi::flow::VLAN_PRESENT;
use switchd_abi::wire::ether_type::{ARP, IPV4, IPV6};
use switchd_abi::wire::ip_proto::{ICMP, ICMPV6, SCTP, TCP, UDP};

use super::number;
use crate::Mac;
use crate::diagnostic::{Problem, excerpt};

/// A port, as a rule names it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PortRef {
    /// By its number.
    Number(u32),
    /// By its interface's name.
    Name(String),
}

impl FromStr for PortRef {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        match (text.parse(), text.trim_matches('"')) {
            (Ok(number), _) => Ok(Self::Number(number)),
            (_, name) if name.is_empty() || name.contains([',', '(', ')']) => Err(Problem::new(
                format!("`{}` is not a port", excerpt(text)),
                "give its number or its name",
            )),
            (_, name) => Ok(Self::Name(name.to_owned())),
        }
    }
}

/// A field of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Field {
    /// The EtherType after any tags.
    EthType,
    /// The IP protocol, or the ARP opcode.
    IpProto,
    /// The outer tag's control information, with [`VLAN_PRESENT`].
    VlanTci,
    /// The source MAC address.
    EthSrc,
    /// The destination MAC address.
    EthDst,
    /// The source IP address. An IPv4 address takes the top 32 bits.
    IpSrc,
    /// The destination IP address, likewise.
    IpDst,
    /// DSCP and ECN.
    IpTos,
    /// The source port, or the ICMP type.
    L4Src,
    /// The destination port, or the ICMP code.
    L4Dst,
}

/// A value, of which only the bits of `mask` count. The others are zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Masked {
    /// The bits that must be there.
    pub value: u128,
    /// The bits that count.
    pub mask: u128,
}

impl Masked {
    fn new(value: impl Into<u128>, mask: impl Into<u128>) -> Self {
        let mask = mask.into();
        Self { value: value.into() & mask, mask }
    }

    fn shifted(self, bits: u32) -> Self {
        Self { value: self.value << bits, mask: self.mask << bits }
    }
}

/// The frames that a rule matches.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pattern {
    /// The port that they came in on.
    pub in_port: Option<PortRef>,
    /// The fields that they must have.
    pub fields: BTreeMap<Field, Masked>,
}

/// Words that stand for an EtherType and, in most cases, an IP protocol.
pub(super) const PROTOCOLS: &[(&str, u16, Option<u8>)] = &[
    ("icmp", IPV4, Some(ICMP)),
    ("tcp", IPV4, Some(TCP)),
    ("udp", IPV4, Some(UDP)),
    ("sctp", IPV4, Some(SCTP)),
    ("icmp6", IPV6, Some(ICMPV6)),
    ("tcp6", IPV6, Some(TCP)),
    ("udp6", IPV6, Some(UDP)),
    ("sctp6", IPV6, Some(SCTP)),
    ("ip", IPV4, None),
    ("ipv6", IPV6, None),
    ("arp", ARP, None),
];

/// How a field's value is written.
#[derive(Clone, Copy)]
enum Syntax {
    Mac,
    Ipv4,
    Ipv6,
    /// A number up to the given one, with or without a mask.
    Maskable(u64),
    /// A number that fills exactly the given bits.
    Bits(u64),
    /// The whole TOS byte, of which DSCP counts.
    Tos,
    Vlan,
    VlanVid,
    Pcp,
}

/// One of these words must hold for the field to mean anything.
type Needs = &'static [&'static str];

const ANY_IP: Needs = &["ip", "ipv6"];
const PORTS: Needs = &["tcp", "udp", "sctp", "tcp6", "udp6", "sctp6"];
const PORT: Syntax = Syntax::Maskable(0xffff);

#[rustfmt::skip]
const SPELLINGS: &[(&[&str], Field, Syntax, Needs)] = &[
    (&["dl_src", "eth_src"], Field::EthSrc, Syntax::Mac, &[]),
    (&["dl_dst", "eth_dst"], Field::EthDst, Syntax::Mac, &[]),
    (&["dl_type", "eth_type"], Field::EthType, Syntax::Bits(0xffff), &[]),
    (&["dl_vlan"], Field::VlanTci, Syntax::Vlan, &[]),
    (&["vlan_vid"], Field::VlanTci, Syntax::VlanVid, &[]),
    (&["dl_vlan_pcp", "vlan_pcp"], Field::VlanTci, Syntax::Pcp, &[]),
    (&["vlan_tci"], Field::VlanTci, Syntax::Maskable(0xffff), &[]),
    (&["nw_src", "ip_src"], Field::IpSrc, Syntax::Ipv4, &["ip", "arp"]),
    (&["nw_dst", "ip_dst"], Field::IpDst, Syntax::Ipv4, &["ip", "arp"]),
    (&["arp_spa"], Field::IpSrc, Syntax::Ipv4, &["arp"]),
    (&["arp_tpa"], Field::IpDst, Syntax::Ipv4, &["arp"]),
    (&["arp_op"], Field::IpProto, Syntax::Bits(0xff), &["arp"]),
    (&["ipv6_src"], Field::IpSrc, Syntax::Ipv6, &["ipv6"]),
    (&["ipv6_dst"], Field::IpDst, Syntax::Ipv6, &["ipv6"]),
    (&["nw_proto", "ip_proto"], Field::IpProto, Syntax::Bits(0xff), &["ip", "ipv6", "arp"]),
    (&["nw_tos"], Field::IpTos, Syntax::Tos, ANY_IP),
    (&["ip_dscp"], Field::IpTos, Syntax::Bits(0xfc), ANY_IP),
    (&["nw_ecn", "ip_ecn"], Field::IpTos, Syntax::Bits(0x03), ANY_IP),
    (&["tp_src"], Field::L4Src, PORT, PORTS),
    (&["tp_dst"], Field::L4Dst, PORT, PORTS),
    (&["tcp_src"], Field::L4Src, PORT, &["tcp", "tcp6"]),
    (&["tcp_dst"], Field::L4Dst, PORT, &["tcp", "tcp6"]),
    (&["udp_src"], Field::L4Src, PORT, &["udp", "udp6"]),
    (&["udp_dst"], Field::L4Dst, PORT, &["udp", "udp6"]),
    (&["sctp_src"], Field::L4Src, PORT, &["sctp", "sctp6"]),
    (&["sctp_dst"], Field::L4Dst, PORT, &["sctp", "sctp6"]),
    (&["icmp_type", "icmpv6_type"], Field::L4Src, Syntax::Bits(0xff), &["icmp", "icmp6"]),
    (&["icmp_code", "icmpv6_code"], Field::L4Dst, Syntax::Bits(0xff), &["icmp", "icmp6"]),
];

impl Pattern {
    /// The pattern that these lower-case keys and their values describe.
    pub(super) fn from_fields(fields: &[(String, &str)]) -> Result<Self, Problem> {
        let mut pattern = Self::default();
        let mut needed = Vec::new();
        for (key, text) in fields {
            let key = key.as_str();
            let protocol = PROTOCOLS.iter().find(|(word, ..)| *word == key && text.is_empty());
            if let Some(&(_, ether_type, ip_proto)) = protocol {
                pattern.require(key, Field::EthType, Masked::new(ether_type, u16::MAX))?;
                if let Some(ip_proto) = ip_proto {
                    pattern.require(key, Field::IpProto, Masked::new(ip_proto, u8::MAX))?;
                }
            } else if key == "in_port" {
                let port = text.parse()?;
                if pattern.in_port.replace(port).is_some() {
                    return Err(contradiction(key));
                }
            } else if let Some(&(_, field, syntax, needs)) =
                SPELLINGS.iter().find(|(names, ..)| names.contains(&key))
            {
                if *text != "*" {
                    pattern.require(key, field, syntax.parse(key, text)?)?;
                    needed.push((key, needs));
                }
            } else {
                let names = SPELLINGS.iter().flat_map(|(names, ..)| names.iter().copied());
                let words = PROTOCOLS.iter().map(|(word, ..)| *word);
                let valid = ["priority", "in_port", "actions", "cookie"].into_iter();
                return Err(Problem::unknown("field", key, valid.chain(names).chain(words)));
            }
        }
        for (key, needs) in needed {
            if !needs.is_empty() && !needs.iter().any(|word| pattern.is(word)) {
                return Err(Problem::new(
                    format!("`{key}` means nothing without its protocol"),
                    format!("add one of {} to the rule", needs.join(", ")),
                ));
            }
        }
        Ok(pattern)
    }

    /// What the pattern requires of `field`.
    pub fn get(&self, field: Field) -> Masked {
        self.fields.get(&field).copied().unwrap_or_default()
    }

    /// Whether every frame that matches is of the protocol that `word` names.
    pub(super) fn is(&self, word: &str) -> bool {
        PROTOCOLS.iter().any(|&(name, ether_type, ip_proto)| {
            name == word
                && self.get(Field::EthType).value == ether_type.into()
                && ip_proto.is_none_or(|proto| self.get(Field::IpProto).value == proto.into())
        })
    }

    fn require(&mut self, key: &str, field: Field, new: Masked) -> Result<(), Problem> {
        let old = self.get(field);
        if (old.value ^ new.value) & old.mask & new.mask != 0 {
            return Err(contradiction(key));
        }
        if new.mask != 0 {
            self.fields.insert(field, Masked::new(old.value | new.value, old.mask | new.mask));
        }
        Ok(())
    }
}

fn contradiction(key: &str) -> Problem {
    let cause = format!("`{key}` contradicts an earlier field, so no frame could match");
    Problem::new(cause, "remove one of them, or write two rules")
}

impl Syntax {
    fn parse(self, key: &str, text: &str) -> Result<Masked, Problem> {
        let (value, mask) = text.split_once('/').map_or((text, None), |(a, b)| (a, Some(b)));
        let present = u64::from(VLAN_PRESENT);
        Ok(match self {
            Self::Mac => {
                let mask = mask.map_or(Ok(Mac::BROADCAST), str::parse)?;
                Masked::new(value.parse::<Mac>()?.bits(), mask.bits())
            }
            Self::Ipv4 => {
                let bits = |text: &str| text.parse::<Ipv4Addr>().ok().map(|ip| ip.to_bits().into());
                address(value, mask, 32, bits).ok_or_else(|| bad_address(text, "10.0.0.0/24"))?
            }
            Self::Ipv6 => {
                let bits = |text: &str| text.parse::<Ipv6Addr>().ok().map(Ipv6Addr::to_bits);
                address(value, mask, 128, bits).ok_or_else(|| bad_address(text, "fd00::/64"))?
            }
            Self::Maskable(max) => {
                let mask = mask.map_or(Ok(max), |mask| number(mask, max, key))?;
                Masked::new(number(value, max, key)?, mask)
            }
            Self::Bits(mask) => {
                let shift = mask.trailing_zeros();
                Masked::new(number(text, mask >> shift, key)?, mask >> shift).shifted(shift)
            }
            Self::Tos => Masked::new(number(text, 0xff, key)?, 0xfc_u8),
            Self::Vlan if number(text, 0xffff, key) == Ok(0xffff) => Masked::new(0_u8, present),
            Self::Vlan => Masked::new(number(text, 0xfff, key)? | present, 0x1fff_u16),
            Self::VlanVid => match (Self::Maskable(0x1fff).parse(key, text)?, mask) {
                (vid, None) if vid.value != 0 => {
                    Masked::new(vid.value | u128::from(present), vid.mask)
                }
                (vid, _) => vid,
            },
            Self::Pcp => Masked::new(number(text, 7, key)? << 1 | 1, 0xf_u8).shifted(12),
        })
    }
}

/// An address of `width` bits with a prefix length or a mask, moved to the top of the word.
fn address(
    value: &str,
    mask: Option<&str>,
    width: u32,
    bits: impl Fn(&str) -> Option<u128>,
) -> Option<Masked> {
    let prefix = |len: u32| u128::MAX.checked_shl(width - len).unwrap_or(0);
    let mask = match mask.map(|mask| (mask.parse::<u32>(), mask)) {
        None => prefix(width),
        Some((Ok(len), _)) if len <= width => prefix(len),
        Some((_, mask)) => bits(mask)?,
    };
    Some(Masked::new(bits(value)?, mask).shifted(128 - width))
}

fn bad_address(text: &str, example: &str) -> Problem {
    Problem::new(
        format!("`{}` is not an address of this family", excerpt(text)),
        format!("write an address, with or without a prefix length or mask, as in {example}"),
    )
}
