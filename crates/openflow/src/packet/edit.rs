//! Sets fields and TTLs, and keeps the checksums right. A frame that lacks the header is left
//! alone.

use crc::{CRC_32_ISCSI, Crc};
use switchd_abi::flow::ip_flag;
use switchd_abi::parse::pseudo_checksum_at;
use switchd_abi::wire::ether_type::{ARP, I_TAG, IPV4, IPV6};
use switchd_abi::wire::ip_proto::{ICMP, ICMPV6, SCTP, TCP, UDP};

use super::{ADVERTISEMENT, Packet, SOLICITATION, TYPE_AT};
use crate::message::Field;

static SCTP_CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

/// Which checksums cover a place.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Cover {
    Nothing,
    /// IPv4's, if this is IPv4.
    Header,
    /// That, and the transport's by its pseudo-header.
    PseudoHeader,
    Transport,
}

/// Some bits within whole half words.
struct Place {
    at: usize,
    len: usize,
    shift: u32,
    mask: u128,
    cover: Cover,
}

impl Packet {
    pub fn set_field(&mut self, field: Field, value: u128) {
        match field {
            Field::Metadata => self.fields.metadata = value as u64,
            Field::TunnelId => self.fields.tunnel_id = value as u64,
            _ => self.place_of(field).into_iter().for_each(|place| self.write(&place, value)),
        }
    }

    fn place_of(&self, field: Field) -> Option<Place> {
        use Cover::*;
        use Field::*;
        let (ip, transport, key) =
            (self.network(), self.offsets.transport as usize, &self.fields.key);
        let is = |ether_type: u16| self.ether_type() == ether_type && self.has(ip_flag::HEADER);
        let carries = |protocol: u8| key.ip_proto == protocol && self.has(ip_flag::PORTS);
        let is_tagged = self.tags().next().is_some();
        let (is_there, at, len, shift, cover) = match field {
            EthDst => (true, 0, 6, 0, Nothing),
            EthSrc => (true, 6, 6, 0, Nothing),
            EthType => (true, ip.checked_sub(2)?, 2, 0, Nothing),
            VlanVid => (is_tagged, TYPE_AT + 2, 2, 0, Nothing),
            VlanPcp => (is_tagged, TYPE_AT + 2, 2, 13, Nothing),
            IpDscp => (self.is_ip(), ip, 2, if is(IPV4) { 2 } else { 6 }, Header),
            IpEcn => (self.is_ip(), ip, 2, if is(IPV4) { 0 } else { 4 }, Header),
            IpProto => {
                let at = self.offsets.protocol as usize;
                (self.is_ip(), at & !1, 2, if at.is_multiple_of(2) { 8 } else { 0 }, PseudoHeader)
            }
            Ipv4Src => (is(IPV4), ip + 12, 4, 0, PseudoHeader),
            Ipv4Dst => (is(IPV4), ip + 16, 4, 0, PseudoHeader),
            Ipv6Src => (is(IPV6), ip + 8, 16, 0, PseudoHeader),
            Ipv6Dst => (is(IPV6), ip + 24, 16, 0, PseudoHeader),
            Ipv6Label => (is(IPV6), ip, 4, 0, Nothing),
            TcpSrc => (carries(TCP), transport, 2, 0, Transport),
            TcpDst => (carries(TCP), transport + 2, 2, 0, Transport),
            UdpSrc => (carries(UDP), transport, 2, 0, Transport),
            UdpDst => (carries(UDP), transport + 2, 2, 0, Transport),
            SctpSrc => (carries(SCTP), transport, 2, 0, Transport),
            SctpDst => (carries(SCTP), transport + 2, 2, 0, Transport),
            IcmpType => (carries(ICMP), transport, 2, 8, Transport),
            IcmpCode => (carries(ICMP), transport, 2, 0, Transport),
            Icmpv6Type => (carries(ICMPV6), transport, 2, 8, Transport),
            Icmpv6Code => (carries(ICMPV6), transport, 2, 0, Transport),
            ArpOp => (is(ARP), ip + 6, 2, 0, Nothing),
            ArpSha => (is(ARP), ip + 8, 6, 0, Nothing),
            ArpSpa => (is(ARP), ip + 14, 4, 0, Nothing),
            ArpTha => (is(ARP), ip + 18, 6, 0, Nothing),
            ArpTpa => (is(ARP), ip + 24, 4, 0, Nothing),
            NdTarget => (true, self.nd_target_at()?, 16, 0, Transport),
            NdSll => (key.l4_src == SOLICITATION, self.nd_address_at()?, 6, 0, Transport),
            NdTll => (key.l4_src == ADVERTISEMENT, self.nd_address_at()?, 6, 0, Transport),
            MplsLabel => (self.is_mpls(), ip, 4, 12, Nothing),
            MplsTc => (self.is_mpls(), ip, 4, 9, Nothing),
            MplsBos => (self.is_mpls(), ip, 4, 8, Nothing),
            PbbIsid => (self.ether_type() == I_TAG, ip, 4, 0, Nothing),
            InPort | InPhyPort | Metadata | TunnelId | Ipv6Exthdr => return None,
        };
        let mask = if field == VlanVid { 0xfff } else { field.all_ones() };
        is_there.then_some(Place { at, len, shift, mask, cover })
    }

    fn write(&mut self, &Place { at, len, shift, mask, cover }: &Place, value: u128) {
        let Some(old) = self.number(at, len) else { return };
        let new = old & !(mask << shift) | (value & mask) << shift;
        if new == old {
            return;
        }
        let (transport, protocol) = (self.offsets.transport as usize, self.fields.key.ip_proto);
        let crc_before = (cover == Cover::Transport && protocol == SCTP).then(|| self.sctp_crc());
        self.bytes[at..at + len].copy_from_slice(&new.to_be_bytes()[16 - len..]);
        if matches!(cover, Cover::Header | Cover::PseudoHeader) && self.ether_type() == IPV4 {
            self.mend_checksum(self.network() + 10, old, new, false);
        }
        let checksum_at = match cover {
            Cover::Transport if protocol == ICMP => Some(2),
            Cover::Transport | Cover::PseudoHeader if transport != 0 => {
                pseudo_checksum_at(protocol)
            }
            _ => None,
        };
        if let Some(offset) = checksum_at {
            // The pseudo-header has the protocol in a low byte, wherever the packet has it.
            let down = if cover == Cover::PseudoHeader { shift } else { 0 };
            self.mend_checksum(
                transport + offset as usize,
                old >> down,
                new >> down,
                protocol == UDP,
            );
        }
        // A checksum that was wrong stays so.
        if let Some((before, after)) =
            crc_before.flatten().zip(crc_before.and_then(|_| self.sctp_crc()))
        {
            let change = (before ^ after).to_le_bytes();
            self.bytes[transport + 8..]
                .iter_mut()
                .zip(change)
                .for_each(|(byte, bits)| *byte ^= bits);
        }
        self.parse();
    }

    /// RFC 1624. With `may_be_absent`, zero means that there is no checksum.
    fn mend_checksum(&mut self, at: usize, old: u128, new: u128, may_be_absent: bool) {
        let Some(checksum) = self.number(at, 2).filter(|&sum| sum != 0 || !may_be_absent) else {
            return;
        };
        let halves =
            |number: u128| (0..8).map(move |index| u32::from((number >> (16 * index)) as u16));
        let mut sum = u32::from(!(checksum as u16)) + halves(!old).chain(halves(new)).sum::<u32>();
        while sum > 0xffff {
            sum = (sum & 0xffff) + (sum >> 16);
        }
        let mended = if sum == 0xffff && may_be_absent { 0xffff } else { !(sum as u16) };
        self.bytes[at..at + 2].copy_from_slice(&mended.to_be_bytes());
    }

    /// The CRC of the SCTP packet, which ends where IP says and not with the frame's padding.
    fn sctp_crc(&self) -> Option<u32> {
        let (length_at, uncounted) = if self.ether_type() == IPV4 { (2, 0) } else { (4, 40) };
        let end = self.network() + uncounted + self.number(self.network() + length_at, 2)? as usize;
        let sctp = self.bytes.get(self.offsets.transport as usize..end.min(self.bytes.len()))?;
        let mut digest = SCTP_CRC.digest();
        [sctp.get(..8)?, &[0; 4], sctp.get(12..)?].iter().for_each(|part| digest.update(part));
        Some(digest.finalize())
    }

    /// Sets a TCP or UDP port, as 1.0 does.
    pub fn set_port(&mut self, is_destination: bool, value: u16) {
        let [tcp, udp] = if is_destination {
            [Field::TcpDst, Field::UdpDst]
        } else {
            [Field::TcpSrc, Field::UdpSrc]
        };
        self.set_field(if self.fields.key.ip_proto == TCP { tcp } else { udp }, value.into());
    }

    pub fn ip_ttl(&self) -> Option<u8> {
        self.is_ip().then_some(self.fields.key.ip_ttl)
    }

    pub fn set_ip_ttl(&mut self, ttl: u8) {
        if self.is_ip() {
            self.set_ttl_at(self.network(), self.ether_type() == IPV4, ttl);
        }
    }

    /// Sets the TTL of the IP header at `ip`, which may be below a label.
    pub(super) fn set_ttl_at(&mut self, ip: usize, is_ipv4: bool, ttl: u8) {
        let at = ip + if is_ipv4 { 8 } else { 7 };
        let Some(old) = self.bytes.get_mut(at).map(|byte| std::mem::replace(byte, ttl)) else {
            return;
        };
        if is_ipv4 && old != ttl {
            self.mend_checksum(ip + 10, u128::from(old) << 8, u128::from(ttl) << 8, false);
        }
        self.parse();
    }
}
