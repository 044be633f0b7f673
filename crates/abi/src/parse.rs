//! Reads the fields that flows match out of a frame. The kernel and the daemon run this one parser,
//! so that a flow which the daemon caches covers the frames that it thinks it does.

use bytemuck::Pod;

use crate::flow::{Key, Table, VLAN_PRESENT, ip_flag, tag_flag};
use crate::wire::{
    self, DROP_ELIGIBLE, HEADER_LEN, PCP_SHIFT, R_TAG_LEN, TAG_LEN, ether_type, ip_proto,
};

/// Tags that are skipped to find the EtherType.
pub const MAX_TAGS: usize = 3;
/// IPv6 extension headers that are skipped to find the protocol.
const MAX_EXTENSIONS: usize = 6;

/// A VLAN tag, or none when `tpid` is zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tag {
    /// Its EtherType.
    pub tpid: u16,
    /// Its control information.
    pub tci: u16,
}

impl Tag {
    /// No tag.
    pub const NONE: Self = Self { tpid: 0, tci: 0 };

    /// Whether it is one.
    #[inline(always)]
    pub fn is_present(self) -> bool {
        self.tpid != 0
    }

    /// The tag's priority, or `default` if there is no tag.
    #[inline(always)]
    pub fn priority_or(self, default: u32) -> u32 {
        if self.is_present() { (self.tci >> PCP_SHIFT).into() } else { default }
    }
}

/// The first 14 bytes of a frame's data.
#[derive(Clone, Copy)]
pub struct Header {
    /// The destination address.
    pub dst: u64,
    /// The source address.
    pub src: u64,
    /// What follows them.
    pub ether_type: u16,
}

/// What the parser needs of a frame.
pub trait Data: Copy {
    /// The bytes at `offset` in the data.
    fn load<T: Pod>(self, offset: u32) -> Option<T>;

    /// The outer tag, if that is not in the data, as at a TC hook.
    #[inline(always)]
    fn tag_apart(self) -> Tag {
        Tag::NONE
    }

    /// The addresses and the first EtherType in the data.
    #[inline(always)]
    fn header(self) -> Option<Header> {
        let word = |at: u32| self.load(at).map(u64::from_be);
        let (head, tail) = (word(0)?, word(6)?);
        Some(Header { dst: head >> 16, src: tail >> 16, ether_type: tail as u16 })
    }

    /// The big-endian number at `offset`.
    #[inline(always)]
    fn half_word(self, offset: u32) -> Option<u16> {
        self.load(offset).map(u16::from_be)
    }
}

impl Data for &[u8] {
    fn load<T: Pod>(self, offset: u32) -> Option<T> {
        self.get(offset as usize..)?.get(..size_of::<T>()).map(bytemuck::pod_read_unaligned)
    }
}

/// Where a frame's headers start in its data.
#[derive(Clone, Copy, Debug, Default)]
pub struct Offsets {
    /// What follows the tags.
    pub network: u32,
    /// What follows IP; zero if this is no IP packet, or a later fragment of one.
    pub transport: u32,
    /// The byte that names that protocol.
    pub protocol: u32,
}

/// The EtherType after any tags, and where its payload starts.
#[inline(always)]
pub fn payload(frame: impl Data, header: &Header) -> (u16, u32) {
    let (mut ether_type, mut offset) = (header.ether_type, HEADER_LEN);
    for depth in 1..=MAX_TAGS {
        if !wire::is_tag(ether_type) || (depth == MAX_TAGS && frame.tag_apart().is_present()) {
            break;
        }
        let Some(inner) = frame.half_word(offset + 2) else {
            break;
        };
        ether_type = inner;
        offset += TAG_LEN;
    }
    (ether_type, offset)
}

/// Whether a frame is of a kind whose checksum no stack leaves for the NIC to finish.
#[inline(always)]
pub fn is_surely_finished(frame: impl Data) -> bool {
    use ether_type::{HSR, IPV4, IPV6, MPLS, MPLS_MULTICAST, NSH, PRP, R_TAG};
    frame.header().is_some_and(|header| match payload(frame, &header) {
        (IPV4, offset) => frame.load(offset + 9) == Some(ip_proto::ICMP),
        (IPV6, offset) => frame.load(offset + 6) == Some(ip_proto::ICMPV6),
        (MPLS | MPLS_MULTICAST | R_TAG | HSR | PRP | NSH, _) => false,
        (other, _) => !wire::is_tag(other),
    })
}

/// The sequence number and the next EtherType, if what [`payload`] found is a whole R-TAG.
#[inline(always)]
pub fn r_tag(frame: impl Data, (ether_type, offset): (u16, u32)) -> Option<(u16, u16)> {
    if ether_type != ether_type::R_TAG {
        return None;
    }
    let [number, inner]: [u16; 2] = frame.load(offset + 2)?;
    Some((u16::from_be(number), u16::from_be(inner)))
}

/// Fills `key`, which starts as zeros. Fields that a short frame lacks stay zero.
///
/// This is OpenFlow's view, in which an R-TAG is a protocol like any other.
#[inline(always)]
pub fn key(frame: impl Data, header: &Header, key: &mut Key) -> Offsets {
    key_for(Table::Cache, frame, header, key)
}

/// The same for a search of `table`. All but OpenFlow's see what is behind an R-TAG.
#[inline(always)]
pub fn key_for(table: Table, frame: impl Data, header: &Header, key: &mut Key) -> Offsets {
    let (mut ether_type, mut network) = payload(frame, header);
    key.tci_and_dst = u64::from(tags(frame, header, network, key)) << 48 | header.dst;
    if let Some((_, inner)) = r_tag(frame, (ether_type, network))
        && table != Table::Cache
    {
        (ether_type, network) = (inner, network + R_TAG_LEN);
        key.tags_and_label |= tag_flag::R_TAG;
    }
    key.type_and_src = u64::from(ether_type) << 48 | header.src;
    let mut offsets = Offsets { network, transport: 0, protocol: 0 };
    match ether_type {
        ether_type::IPV4 => _ = ipv4(frame, &mut offsets, key),
        ether_type::IPV6 => _ = ipv6(frame, &mut offsets, key),
        ether_type::ARP => arp(frame, network, key),
        _ => {}
    }
    if offsets.transport != 0 {
        transport(frame, offsets.transport, key);
    }
    offsets
}

/// Notes the first two tags, and returns the outer one's part of [`Key::tci_and_dst`].
#[inline(always)]
fn tags(frame: impl Data, header: &Header, network: u32, key: &mut Key) -> u16 {
    let in_data = |at: u32| {
        let is_there = network >= at + 2 + TAG_LEN;
        match is_there.then(|| frame.load::<[u16; 2]>(at)).flatten() {
            Some([tpid, tci]) => Tag { tpid: u16::from_be(tpid), tci: u16::from_be(tci) },
            None => Tag::NONE,
        }
    };
    let (outer, inner_at) = match frame.tag_apart() {
        Tag::NONE if !wire::is_tag(header.ether_type) => return 0,
        Tag::NONE => (in_data(12), 12 + TAG_LEN),
        apart => (apart, 12),
    };
    let inner = in_data(inner_at);
    let flag = |is_so: bool, bit: u32| if is_so { bit } else { 0 };
    key.inner_tci = inner.tci;
    key.tags_and_label = flag(outer.tpid == ether_type::S_TAG, tag_flag::OUTER_SERVICE)
        | flag(outer.tci & DROP_ELIGIBLE != 0, tag_flag::OUTER_DROP_ELIGIBLE)
        | flag(inner.is_present(), tag_flag::INNER)
        | flag(inner.tpid == ether_type::S_TAG, tag_flag::INNER_SERVICE)
        | flag(network > inner_at + 2 + TAG_LEN, tag_flag::MORE);
    if outer.is_present() { outer.tci | VLAN_PRESENT } else { 0 }
}

#[inline(always)]
fn ipv4(frame: impl Data, offsets: &mut Offsets, key: &mut Key) -> Option<()> {
    let ip: [u8; 20] = frame.load(offsets.network)?;
    let (header_len, fragment) = (u32::from(ip[0] & 0x0f) * 4, u16::from_be_bytes([ip[6], ip[7]]));
    (key.ip_tos, key.ip_ttl, key.ip_proto) = (ip[1], ip[8], ip[9]);
    key.ip_src[..4].copy_from_slice(&ip[12..16]);
    key.ip_dst[..4].copy_from_slice(&ip[16..20]);
    key.ip_flags = ip_flag::HEADER | if fragment & 0x3fff == 0 { 0 } else { ip_flag::FRAGMENT };
    offsets.protocol = offsets.network + 9;
    if fragment & 0x1fff == 0 && header_len >= 20 {
        offsets.transport = offsets.network + header_len;
    }
    Some(())
}

/// The length of an IPv6 extension header of this `kind`, whose second byte is `len`.
#[inline(always)]
pub fn extension_len(kind: u8, len: u8) -> u32 {
    match kind {
        ip_proto::FRAGMENT => 8,
        ip_proto::AUTHENTICATION => u32::from(len) * 4 + 8,
        _ => u32::from(len) * 8 + 8,
    }
}

/// Whether another header follows an IPv6 header of this kind, in the clear.
#[inline(always)]
pub fn is_extension(kind: u8) -> bool {
    use ip_proto::{AUTHENTICATION, DESTINATION_OPTIONS, FRAGMENT, HOP_BY_HOP, ROUTING};
    matches!(kind, HOP_BY_HOP | ROUTING | FRAGMENT | AUTHENTICATION | DESTINATION_OPTIONS)
}

#[inline(always)]
fn ipv6(frame: impl Data, offsets: &mut Offsets, key: &mut Key) -> Option<()> {
    let ip: [u64; 5] = frame.load(offsets.network)?;
    let first = u64::from_be(ip[0]);
    (key.ip_tos, key.ip_proto, key.ip_ttl) = ((first >> 52) as u8, (first >> 8) as u8, first as u8);
    key.tags_and_label |= (first >> 32) as u32 & tag_flag::LABEL;
    key.ip_src = bytemuck::cast([ip[1], ip[2]]);
    key.ip_dst = bytemuck::cast([ip[3], ip[4]]);
    key.ip_flags = ip_flag::HEADER;
    offsets.protocol = offsets.network + 6;
    let mut offset = offsets.network + 40;
    for _ in 0..MAX_EXTENSIONS {
        let kind = key.ip_proto;
        if !is_extension(kind) {
            break;
        }
        let [next, len, high, low]: [u8; 4] = frame.load(offset)?;
        (key.ip_proto, offsets.protocol) = (next, offset);
        if kind == ip_proto::FRAGMENT {
            key.ip_flags = ip_flag::HEADER | ip_flag::FRAGMENT;
            if u16::from_be_bytes([high, low]) >> 3 != 0 {
                return None;
            }
        }
        // Hidden from the optimiser, so that the verifier sees one state in each round.
        offset = core::hint::black_box(offset + extension_len(kind, len));
    }
    offsets.transport = offset;
    Some(())
}

#[inline(always)]
fn arp(frame: impl Data, offset: u32, key: &mut Key) {
    if let Some(arp) = frame.load::<[u8; 28]>(offset) {
        (key.ip_proto, key.l4_src) = (arp[7], u16::from_be_bytes([arp[6], arp[7]]));
        key.ip_src[..4].copy_from_slice(&arp[14..18]);
        key.ip_src[4..10].copy_from_slice(&arp[8..14]);
        key.ip_dst[..4].copy_from_slice(&arp[24..28]);
        key.ip_dst[4..10].copy_from_slice(&arp[18..24]);
        key.ip_flags = ip_flag::HEADER;
    }
}

#[inline(always)]
fn transport(frame: impl Data, offset: u32, key: &mut Key) {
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
    key.ip_flags |= ip_flag::PORTS;
}

/// Where in its header a protocol has the checksum that covers the IP addresses, if it has one.
#[inline(always)]
pub const fn pseudo_checksum_at(protocol: u8) -> Option<u32> {
    match protocol {
        ip_proto::TCP => Some(16),
        ip_proto::UDP => Some(6),
        ip_proto::ICMPV6 => Some(2),
        _ => None,
    }
}
