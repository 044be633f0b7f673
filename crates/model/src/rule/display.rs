//! Prints rules in one canonical form, which reads back as the same rule.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};

use super::pattern::PROTOCOLS;
use super::{Action, Field, MAX_CONTROLLER_LEN, Masked, Pattern, PortRef, Rule};
use crate::Mac;

impl fmt::Display for PortRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

impl fmt::Display for Action {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Output(port) => write!(f, "output:{port}"),
            Self::InPort => f.write_str("in_port"),
            Self::Flood => f.write_str("flood"),
            Self::All => f.write_str("all"),
            Self::Normal => f.write_str("normal"),
            Self::Controller(MAX_CONTROLLER_LEN) => f.write_str("controller"),
            Self::Controller(len) => write!(f, "controller:{len}"),
            Self::Local => f.write_str("local"),
            Self::SetQueue(class) => write!(f, "set_queue:{class}"),
            Self::PopQueue => f.write_str("pop_queue"),
            Self::PushVlan(tpid) => write!(f, "push_vlan:{tpid:#06x}"),
            Self::Timestamp => f.write_str("timestamp"),
            Self::Sequence(id) => write!(f, "sequence:{id}"),
            Self::Recover(id) => write!(f, "recover:{id}"),
            Self::PopRTag => f.write_str("pop_rtag"),
            Self::PopVlan => f.write_str("pop_vlan"),
            Self::SetVid(vid) => write!(f, "mod_vlan_vid:{vid}"),
            Self::SetPcp(priority) => write!(f, "mod_vlan_pcp:{priority}"),
        }
    }
}

impl Rule {
    /// The actions as they follow `actions=`.
    pub fn actions_text(&self) -> String {
        let words: Vec<String> = self.actions.iter().map(Action::to_string).collect();
        if words.is_empty() { "drop".to_owned() } else { words.join(",") }
    }
}

impl fmt::Display for Rule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.cookie != 0 {
            write!(f, "cookie={:#x},", self.cookie)?;
        }
        write!(f, "priority={},", self.priority)?;
        if self.pattern != Pattern::default() {
            write!(f, "{},", self.pattern)?;
        }
        write!(f, "actions={}", self.actions_text())
    }
}

impl fmt::Display for Pattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let protocol = PROTOCOLS.iter().find(|(word, ..)| self.is(word));
        let mut words: Vec<String> = protocol.iter().map(|(word, ..)| (*word).to_owned()).collect();
        words.extend(self.in_port.iter().map(|port| format!("in_port={port}")));
        for (&field, &masked) in &self.fields {
            let is_implied = match field {
                Field::EthType => protocol.is_some(),
                Field::IpProto => protocol.is_some_and(|(.., ip_proto)| ip_proto.is_some()),
                _ => false,
            };
            if !is_implied {
                words.push(self.spell(field, masked));
            }
        }
        f.write_str(&words.join(","))
    }
}

impl Pattern {
    fn spell(&self, field: Field, masked: Masked) -> String {
        let Masked { value, mask } = masked;
        let is_icmp = self.is("icmp") || self.is("icmp6");
        let end = if matches!(field, Field::EthSrc | Field::IpSrc | Field::L4Src) {
            "src"
        } else {
            "dst"
        };
        match field {
            Field::EthType => format!("dl_type={value:#06x}"),
            Field::IpProto if self.is("arp") => format!("arp_op={value}"),
            Field::IpProto => format!("nw_proto={value}"),
            Field::VlanTci => vlan(masked),
            Field::EthSrc | Field::EthDst => {
                match [value, mask].map(|bits| Mac::from_bits(bits as u64)) {
                    [value, Mac::BROADCAST] => format!("dl_{end}={value}"),
                    [value, mask] => format!("dl_{end}={value}/{mask}"),
                }
            }
            Field::IpSrc | Field::IpDst if self.is("ipv6") => {
                format!(
                    "ipv6_{end}={}",
                    address(masked, 128, |bits| Ipv6Addr::from(bits).to_string())
                )
            }
            Field::IpSrc | Field::IpDst => {
                let text = |bits: u128| Ipv4Addr::from((bits >> 96) as u32).to_string();
                format!("nw_{end}={}", address(masked, 32, text))
            }
            Field::IpTos => match mask {
                0xfc => format!("ip_dscp={}", value >> 2),
                0x03 => format!("ip_ecn={value}"),
                _ => format!("ip_dscp={},ip_ecn={}", value >> 2, value & 3),
            },
            Field::L4Src if is_icmp => format!("icmp_type={value}"),
            Field::L4Dst if is_icmp => format!("icmp_code={value}"),
            Field::L4Src | Field::L4Dst if mask == 0xffff => format!("tp_{end}={value}"),
            Field::L4Src | Field::L4Dst => format!("tp_{end}={value:#x}/{mask:#x}"),
        }
    }
}

fn vlan(Masked { value, mask }: Masked) -> String {
    let (vid, pcp) = (value & 0xfff, value >> 13);
    match (value & 0x1000 != 0, mask) {
        (false, 0x1000) => "dl_vlan=0xffff".to_owned(),
        (true, 0x1fff) => format!("dl_vlan={vid}"),
        (true, 0xf000) => format!("dl_vlan_pcp={pcp}"),
        (true, 0xffff) => format!("dl_vlan={vid},dl_vlan_pcp={pcp}"),
        _ => format!("vlan_tci={value:#06x}/{mask:#06x}"),
    }
}

fn address(Masked { value, mask }: Masked, width: u32, text: impl Fn(u128) -> String) -> String {
    match mask.leading_ones() {
        len if len == width => text(value),
        len if len == mask.count_ones() => format!("{}/{len}", text(value)),
        _ => format!("{}/{}", text(value), text(mask)),
    }
}
