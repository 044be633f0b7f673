//! 1.0's fixed match, to and from the fields that mean the same.

use switchd_model::Mac;

use super::layout::{Wire, layout};
use super::oxm::exact;
use super::port::PortNumber;
use super::{Reader, Result, Writer};
use crate::message::{Field, Match, Oxm, VID_PRESENT};

const IN_PORT: u32 = 1;
const DL_VLAN: u32 = 1 << 1;
const DL_SRC: u32 = 1 << 2;
const DL_DST: u32 = 1 << 3;
const DL_TYPE: u32 = 1 << 4;
const NW_PROTO: u32 = 1 << 5;
const TP: [u32; 2] = [1 << 6, 1 << 7];
/// Where the wildcards have six bits that count the ignored bits of each address.
const NW_SHIFTS: [u32; 2] = [8, 14];
const NW_COUNT: u32 = 0x3f;
const DL_VLAN_PCP: u32 = 1 << 20;
const NW_TOS: u32 = 1 << 21;
const ALL: u32 = (1 << 22) - 1;

const UNTAGGED: u16 = 0xffff;
const IPV4: u16 = 0x0800;
const ARP: u16 = 0x0806;

/// `ofp_match`. Each pair is a source and a destination.
#[derive(Default)]
struct Fixed {
    wildcards: u32,
    in_port: u16,
    dl_src: Mac,
    dl_dst: Mac,
    dl_vlan: u16,
    dl_vlan_pcp: u8,
    dl_type: u16,
    nw_tos: u8,
    nw_proto: u8,
    nw: [u32; 2],
    tp: [u16; 2],
}

layout!(Fixed {
    wildcards, in_port, dl_src, dl_dst, dl_vlan, dl_vlan_pcp, pad(1), dl_type,
    nw_tos, nw_proto, pad(2), nw, tp,
});

impl Fixed {
    fn requires(&self, wildcard: u32) -> bool {
        self.wildcards & wildcard == 0
    }

    /// What `nw_proto` and `nw` stand for under this EtherType.
    fn network_fields(&self) -> Option<(Field, [Field; 2])> {
        match self.requires(DL_TYPE).then_some(self.dl_type)? {
            IPV4 => Some((Field::IpProto, [Field::Ipv4Src, Field::Ipv4Dst])),
            ARP => Some((Field::ArpOp, [Field::ArpSpa, Field::ArpTpa])),
            _ => None,
        }
    }

    /// What `tp` stands for under this protocol.
    fn transport_fields(&self) -> Option<[Field; 2]> {
        match (self.dl_type == IPV4 && self.requires(NW_PROTO)).then_some(self.nw_proto)? {
            1 => Some([Field::IcmpType, Field::IcmpCode]),
            protocol => port_fields(protocol.into()),
        }
    }

    /// Clears `wildcard` if there is a value and it fits, and gives what to store.
    fn require<T: TryFrom<u128> + Default>(&mut self, wildcard: u32, value: Option<u128>) -> T {
        let value = value.and_then(|value| T::try_from(value).ok());
        value.inspect(|_| self.wildcards &= !wildcard).unwrap_or_default()
    }
}

/// The source and destination ports of an IP protocol.
pub fn port_fields(protocol: u128) -> Option<[Field; 2]> {
    match protocol {
        6 => Some([Field::TcpSrc, Field::TcpDst]),
        17 => Some([Field::UdpSrc, Field::UdpDst]),
        132 => Some([Field::SctpSrc, Field::SctpDst]),
        _ => None,
    }
}

pub fn read(r: &mut Reader) -> Result<Match> {
    let fixed: Fixed = r.get()?;
    let most = (!fixed.wildcards & (0xff | DL_VLAN_PCP | NW_TOS)).count_ones() + 2;
    let mut pattern = Vec::with_capacity(most as usize);
    let when =
        |wildcard, field, value: u64| fixed.requires(wildcard).then_some(Oxm::exact(field, value));
    pattern.extend(when(IN_PORT, Field::InPort, PortNumber::widen(fixed.in_port).into()));
    pattern.extend(when(DL_DST, Field::EthDst, fixed.dl_dst.bits()));
    pattern.extend(when(DL_SRC, Field::EthSrc, fixed.dl_src.bits()));
    pattern.extend(when(DL_TYPE, Field::EthType, fixed.dl_type.into()));

    let pcp = when(DL_VLAN_PCP, Field::VlanPcp, fixed.dl_vlan_pcp.into());
    let tagged = Oxm { field: Field::VlanVid, value: VID_PRESENT, mask: Some(VID_PRESENT) };
    let vlan = match fixed.requires(DL_VLAN).then_some(fixed.dl_vlan) {
        Some(UNTAGGED) => [Some(Oxm::exact(Field::VlanVid, 0u8)), None],
        Some(vid) => [Some(Oxm::exact(Field::VlanVid, u128::from(vid) | VID_PRESENT)), pcp],
        None => [pcp.and(Some(tagged)), pcp],
    };
    pattern.extend(vlan.into_iter().flatten());

    let Some((protocol, addresses)) = fixed.network_fields() else { return Ok(pattern) };
    if fixed.dl_type == IPV4 {
        pattern.extend(when(NW_TOS, Field::IpDscp, (fixed.nw_tos >> 2).into()));
    }
    pattern.extend(when(NW_PROTO, protocol, fixed.nw_proto.into()));
    for (end, field) in addresses.into_iter().enumerate() {
        if let Some(mask) = u32::MAX.checked_shl(fixed.wildcards >> NW_SHIFTS[end] & NW_COUNT) {
            let value = (fixed.nw[end] & mask).into();
            pattern.push(Oxm { field, value, mask: (mask != u32::MAX).then_some(mask.into()) });
        }
    }
    for (end, field) in fixed.transport_fields().into_iter().flatten().enumerate() {
        pattern.extend(when(TP[end], field, fixed.tp[end].into()));
    }
    Ok(pattern)
}

/// Leaves out the fields, and the masked fields, that 1.0 cannot say.
pub fn write(pattern: &[Oxm], w: &mut Writer) {
    let value = |field| exact(pattern, field);
    let mut fixed = Fixed { wildcards: ALL, ..Fixed::default() };
    fixed.in_port = PortNumber::narrow(fixed.require(IN_PORT, value(Field::InPort)));
    fixed.dl_src = Mac::from_bits(fixed.require(DL_SRC, value(Field::EthSrc)));
    fixed.dl_dst = Mac::from_bits(fixed.require(DL_DST, value(Field::EthDst)));
    let vlan = |vid| if vid == 0 { UNTAGGED.into() } else { vid & !VID_PRESENT };
    fixed.dl_vlan = fixed.require(DL_VLAN, value(Field::VlanVid).map(vlan));
    fixed.dl_vlan_pcp = fixed.require(DL_VLAN_PCP, value(Field::VlanPcp));
    fixed.dl_type = fixed.require(DL_TYPE, value(Field::EthType));

    if let Some((protocol, addresses)) = fixed.network_fields() {
        fixed.nw_tos = fixed.require(NW_TOS, value(Field::IpDscp).map(|dscp| dscp << 2));
        fixed.nw_proto = fixed.require(NW_PROTO, value(protocol));
        for (end, field) in addresses.into_iter().enumerate() {
            let Some(oxm) = pattern.iter().find(|oxm| oxm.field == field) else { continue };
            let mask = oxm.mask.map_or(u32::MAX, |mask| mask as u32);
            if mask.leading_ones() == mask.count_ones() {
                fixed.nw[end] = fixed.require(NW_COUNT << NW_SHIFTS[end], Some(oxm.value));
                fixed.wildcards |= mask.count_zeros() << NW_SHIFTS[end];
            }
        }
    }
    for (end, field) in fixed.transport_fields().into_iter().flatten().enumerate() {
        fixed.tp[end] = fixed.require(TP[end], value(field));
    }
    w.put(&fixed);
}
