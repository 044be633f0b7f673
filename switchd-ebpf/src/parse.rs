//! Reads the fields that flows match out of a frame.

use switchd_abi::flow::{Key, KeyWords, VLAN_PRESENT};
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN, ether_type, ip_proto};

use crate::frame::{Frame, Header};
use crate::verifier::zeros;

/// Tags in the data that are skipped to find the EtherType.
const MAX_TAGS: usize = 3;
/// IPv6 extension headers that are skipped to find the protocol.
const MAX_EXTENSIONS: usize = 6;

const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const FRAGMENT: u8 = 44;
const DESTINATION_OPTIONS: u8 = 60;

/// The EtherType after any tags, and where its payload starts.
#[inline(always)]
pub fn payload(frame: impl Frame, header: &Header) -> (u16, u32) {
    let (mut ether_type, mut offset) = (header.ether_type, HEADER_LEN);
    for _ in 0..MAX_TAGS {
        if !wire::is_tag(ether_type) {
            break;
        }
        let Some(inner) = frame.load::<u16>(offset + 2) else {
            break;
        };
        ether_type = u16::from_be(inner);
        offset += TAG_LEN;
    }
    (ether_type, offset)
}

/// Fills `key`, which starts as zeros. Fields that a short frame lacks stay zero.
#[inline(always)]
pub fn key(frame: impl Frame, header: &Header, key: &mut Key) {
    let tag = frame.tag();
    let tci = if tag.is_present() { tag.tci | VLAN_PRESENT } else { 0 };
    let (ether_type, offset) = payload(frame, header);
    key.tci_and_dst = u64::from(tci) << 48 | header.dst;
    key.type_and_src = u64::from(ether_type) << 48 | header.src;
    let transport_at = match ether_type {
        ether_type::IPV4 => ipv4(frame, offset, key),
        ether_type::IPV6 => ipv6(frame, offset, key),
        ether_type::ARP => {
            arp(frame, offset, key);
            None
        }
        _ => None,
    };
    if let Some(offset) = transport_at {
        transport(frame, offset, key);
    }
}

/// The length of the headers that each segment of a large TCP or UDP frame repeats.
#[inline(always)]
pub fn headers_len(frame: impl Frame) -> Option<u32> {
    let mut key: Key = bytemuck::cast::<KeyWords, _>(zeros());
    let offset = match payload(frame, &frame.header()?) {
        (ether_type::IPV4, offset) => ipv4(frame, offset, &mut key),
        (ether_type::IPV6, offset) => ipv6(frame, offset, &mut key),
        _ => None,
    }?;
    match key.ip_proto {
        ip_proto::TCP => Some(offset + u32::from(frame.load::<u8>(offset + 12)? >> 4) * 4),
        _ => Some(offset + 8),
    }
}

/// Returns where the transport header starts, if this fragment has one.
#[inline(always)]
fn ipv4(frame: impl Frame, offset: u32, key: &mut Key) -> Option<u32> {
    let ip: [u8; 20] = frame.load(offset)?;
    let header_len = u32::from(ip[0] & 0x0f) * 4;
    key.ip_tos = ip[1];
    key.ip_proto = ip[9];
    key.ip_src[..4].copy_from_slice(&ip[12..16]);
    key.ip_dst[..4].copy_from_slice(&ip[16..20]);
    let is_first = u16::from_be_bytes([ip[6], ip[7]]) & 0x1fff == 0;
    (is_first && header_len >= 20).then_some(offset + header_len)
}

/// Returns where the transport header starts, if this fragment has one.
#[inline(always)]
fn ipv6(frame: impl Frame, mut offset: u32, key: &mut Key) -> Option<u32> {
    let ip: [u64; 5] = frame.load(offset)?;
    let first = ip[0].to_ne_bytes();
    key.ip_tos = first[0] << 4 | first[1] >> 4;
    key.ip_proto = first[6];
    key.ip_src = bytemuck::cast([ip[1], ip[2]]);
    key.ip_dst = bytemuck::cast([ip[3], ip[4]]);
    offset += 40;
    for _ in 0..MAX_EXTENSIONS {
        let kind = key.ip_proto;
        if !matches!(kind, HOP_BY_HOP | ROUTING | FRAGMENT | DESTINATION_OPTIONS) {
            break;
        }
        let [next, len, high, low]: [u8; 4] = frame.load(offset)?;
        key.ip_proto = next;
        if kind != FRAGMENT {
            offset += u32::from(len) * 8;
        } else if u16::from_be_bytes([high, low]) >> 3 != 0 {
            return None;
        }
        offset += 8;
    }
    Some(offset)
}

#[inline(always)]
fn arp(frame: impl Frame, offset: u32, key: &mut Key) {
    if let Some(arp) = frame.load::<[u8; 28]>(offset) {
        key.ip_proto = arp[7];
        key.ip_src[..4].copy_from_slice(&arp[14..18]);
        key.ip_dst[..4].copy_from_slice(&arp[24..28]);
    }
}

#[inline(always)]
fn transport(frame: impl Frame, offset: u32, key: &mut Key) {
    let Some([a, b, c, d]) = frame.load::<[u8; 4]>(offset) else {
        return;
    };
    (key.l4_src, key.l4_dst) = match key.ip_proto {
        ip_proto::TCP | ip_proto::UDP | ip_proto::SCTP => {
            (u16::from_be_bytes([a, b]), u16::from_be_bytes([c, d]))
        }
        ip_proto::ICMP | ip_proto::ICMPV6 => (a.into(), b.into()),
        _ => return,
    };
}
