//! Makes up a frame that a match applies to.

use switchd_abi::wire::ether_type::{C_TAG, IPV4, IPV6};

use super::Packet;
use crate::message::{Field, Oxm, VID_PRESENT};

/// The second of the two EtherTypes that IEEE 802 keeps for experiments.
const ANY_TYPE: u16 = 0x88b6;
/// What RFC 3692 keeps for the same.
const ANY_PROTOCOL: u8 = 253;
const ANY_TTL: u8 = 64;
const PAYLOAD_LEN: usize = 64;

impl Packet {
    /// A frame with the values of `pattern`, from `in_port` unless the pattern names a port.
    pub fn sample(pattern: &[Oxm], in_port: u32) -> Self {
        let find =
            |field: Field| pattern.iter().find(|oxm| oxm.field == field).map(|oxm| oxm.value);
        let ether_type = find(Field::EthType).map_or(ANY_TYPE, |value| value as u16);
        let protocol = find(Field::IpProto).map_or(ANY_PROTOCOL, |value| value as u8);
        let mut payload = [0; PAYLOAD_LEN];
        match ether_type {
            IPV4 => (payload[0], payload[8], payload[9]) = (0x45, ANY_TTL, protocol),
            IPV6 => (payload[0], payload[7], payload[6]) = (0x60, ANY_TTL, protocol),
            _ => {}
        }
        let tag = (u32::from(C_TAG) << 16).to_be_bytes();
        let is_tagged = find(Field::VlanVid).is_some_and(|vid| vid & VID_PRESENT != 0);
        let tag = if is_tagged { &tag[..] } else { &[] };
        let bytes = [&[0; 12], tag, &ether_type.to_be_bytes(), &payload].concat();
        let mut packet = Self::new(bytes, find(Field::InPort).map_or(in_port, |port| port as u32));
        let is_in_frame = |oxm: &&Oxm| !matches!(oxm.field, Field::Metadata | Field::TunnelId);
        pattern.iter().filter(is_in_frame).for_each(|oxm| packet.set_field(oxm.field, oxm.value));
        packet
    }
}
