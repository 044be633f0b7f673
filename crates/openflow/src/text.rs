//! Matches and instructions in the words of `ovs-ofctl`.

use std::net::{Ipv4Addr, Ipv6Addr};

use switchd_model::Mac;

use crate::message::Field::{self, *};
use crate::message::{Action, Instruction, Oxm, port};

fn value_text(field: Field, value: u128) -> String {
    match field {
        InPort | InPhyPort => port_text(value as u32),
        EthDst | EthSrc | ArpSha | ArpTha | NdSll | NdTll => {
            Mac::from_bits(value as u64).to_string()
        }
        Ipv4Src | Ipv4Dst | ArpSpa | ArpTpa => Ipv4Addr::from_bits(value as u32).to_string(),
        Ipv6Src | Ipv6Dst | NdTarget => Ipv6Addr::from_bits(value).to_string(),
        EthType | VlanVid | Metadata | TunnelId | Ipv6Exthdr => format!("{value:#06x}"),
        _ => value.to_string(),
    }
}

fn port_text(number: u32) -> String {
    let reserved = ["in_port", "table", "normal", "flood", "all", "controller", "local", "any"];
    let name = number.checked_sub(port::IN_PORT).map(|index| reserved[index as usize]);
    name.map_or_else(|| number.to_string(), str::to_owned)
}

/// A match.
pub fn match_text(pattern: &[Oxm]) -> String {
    let words = pattern.iter().map(|&Oxm { field, value, mask }| {
        let mask = mask.map(|mask| format!("/{}", value_text(field, mask))).unwrap_or_default();
        format!("{}={}{mask}", field.name(), value_text(field, value))
    });
    words.collect::<Vec<_>>().join(",")
}

fn action_text(action: &Action) -> String {
    match *action {
        Action::Output { port, .. } if port > port::MAX => port_text(port),
        Action::Output { port, .. } => format!("output:{port}"),
        Action::Enqueue { port, queue } => format!("enqueue:{}:{queue}", port_text(port)),
        Action::SetField(field, value) => {
            format!("set_field:{}->{}", value_text(field, value), field.name())
        }
        Action::CopyTtlOut => "copy_ttl_out".to_owned(),
        Action::CopyTtlIn => "copy_ttl_in".to_owned(),
        Action::DecMplsTtl => "dec_mpls_ttl".to_owned(),
        Action::DecNwTtl => "dec_ttl".to_owned(),
        Action::PopVlan => "pop_vlan".to_owned(),
        Action::PopPbb => "pop_pbb".to_owned(),
        Action::PushVlan(kind) => format!("push_vlan:{kind:#06x}"),
        Action::PushMpls(kind) => format!("push_mpls:{kind:#06x}"),
        Action::PopMpls(kind) => format!("pop_mpls:{kind:#06x}"),
        Action::PushPbb(kind) => format!("push_pbb:{kind:#06x}"),
        Action::SetMplsTtl(ttl) => format!("set_mpls_ttl:{ttl}"),
        Action::SetNwTtl(ttl) => format!("mod_nw_ttl:{ttl}"),
        Action::SetQueue(queue) => format!("set_queue:{queue}"),
        Action::Group(id) => format!("group:{id}"),
        Action::SetVlanVid(vid) => format!("mod_vlan_vid:{vid}"),
        Action::SetVlanPcp(priority) => format!("mod_vlan_pcp:{priority}"),
        Action::SetTpSrc(number) => format!("mod_tp_src:{number}"),
        Action::SetTpDst(number) => format!("mod_tp_dst:{number}"),
    }
}

/// Instructions, as they follow `actions=`.
pub fn actions_text(instructions: &[Instruction]) -> String {
    let list = |actions: &[Action]| actions.iter().map(action_text).collect::<Vec<_>>().join(",");
    let words = instructions.iter().map(|instruction| match instruction {
        Instruction::Apply(actions) => list(actions),
        Instruction::Write(actions) => format!("write_actions({})", list(actions)),
        Instruction::Clear => "clear_actions".to_owned(),
        Instruction::Goto(table) => format!("goto_table:{table}"),
        Instruction::Meter(id) => format!("meter:{id}"),
        Instruction::WriteMetadata { value, mask } => {
            format!("write_metadata:{value:#x}/{mask:#x}")
        }
    });
    let words: Vec<String> = words.filter(|word| !word.is_empty()).collect();
    if words.is_empty() { "drop".to_owned() } else { words.join(",") }
}
