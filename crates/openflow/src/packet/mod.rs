//! A frame in the pipeline: its bytes, and the fields that they hold at present.

mod edit;
mod sample;
mod stack;

use switchd_abi::flow::ip_flag;
use switchd_abi::parse::{self, Data, Offsets, Tag};
use switchd_abi::wire::ether_type::{I_TAG, IPV4, IPV6, MPLS, MPLS_MULTICAST};
use switchd_abi::wire::{self, ip_proto};

use crate::fields::Fields;

/// Where the first tag or the EtherType is.
const TYPE_AT: usize = 12;
/// The ICMPv6 types of neighbour solicitation and advertisement.
const SOLICITATION: u16 = 135;
const ADVERTISEMENT: u16 = 136;

#[derive(Clone, Debug)]
pub struct Packet {
    bytes: Vec<u8>,
    pub fields: Fields,
    offsets: Offsets,
}

impl Packet {
    pub fn new(bytes: Vec<u8>, in_port: u32) -> Self {
        let fields = Fields { in_port: in_port.into(), ..Fields::default() };
        let mut packet = Self { bytes, fields, offsets: Offsets::default() };
        packet.parse();
        packet
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// Enough of the frame to give the same fields.
    pub fn headers(&self) -> &[u8] {
        let is_whole = self.offsets.transport != 0 || self.ether_type() != IPV6;
        let len = (self.network() + 48).max(self.offsets.transport as usize + 24);
        if is_whole { self.bytes.get(..len).unwrap_or(&self.bytes) } else { &self.bytes }
    }

    /// Its tags, from the outside in.
    pub fn tags(&self) -> impl DoubleEndedIterator<Item = Tag> {
        let places = self.bytes.get(TYPE_AT..self.network().saturating_sub(2)).unwrap_or_default();
        places.as_chunks().0.iter().map(|&[t0, t1, c0, c1]| Tag {
            tpid: u16::from_be_bytes([t0, t1]),
            tci: u16::from_be_bytes([c0, c1]),
        })
    }

    /// The outer tag's priority.
    pub fn priority(&self) -> Option<u8> {
        self.tags().next().map(|tag| (tag.tci >> wire::PCP_SHIFT) as u8)
    }

    fn ether_type(&self) -> u16 {
        (self.fields.key.type_and_src >> 48) as u16
    }

    fn network(&self) -> usize {
        self.offsets.network as usize
    }

    fn has(&self, flag: u8) -> bool {
        self.fields.key.ip_flags & flag != 0
    }

    fn is_ip(&self) -> bool {
        matches!(self.ether_type(), IPV4 | IPV6) && self.has(ip_flag::HEADER)
    }

    fn is_mpls(&self) -> bool {
        matches!(self.ether_type(), MPLS | MPLS_MULTICAST)
            && self.number(self.network(), 4).is_some()
    }

    /// The big-endian number in `len` bytes.
    fn number(&self, at: usize, len: usize) -> Option<u128> {
        let bytes = self.bytes.get(at..at + len)?;
        Some(bytes.iter().fold(0, |number, &byte| number << 8 | u128::from(byte)))
    }

    fn parse(&mut self) {
        let blank = Fields::default();
        (self.fields.key, self.fields.rare, self.offsets) =
            (blank.key, blank.rare, Offsets::default());
        let Some(header) = self.bytes[..].header() else { return };
        self.offsets = parse::key(&self.bytes[..], &header, &mut self.fields.key);
        let first_word = self.number(self.network(), 4).unwrap_or(0) as u64;
        self.fields.rare.word = match self.ether_type() {
            MPLS | MPLS_MULTICAST => first_word,
            I_TAG => first_word & 0xff_ffff,
            IPV6 if self.is_ip() => self.extension_headers().into(),
            _ => 0,
        };
        if let Some(target_at) = self.nd_target_at() {
            self.fields.rare.nd_target = self.number(target_at, 16).unwrap_or(0).to_be_bytes();
            let address = self.nd_address_at().and_then(|at| self.number(at, 6));
            self.fields.rare.nd_address = address.unwrap_or(0) as u64;
        }
    }

    /// The value of `OXM_OF_IPV6_EXTHDR`.
    fn extension_headers(&self) -> u16 {
        use ip_proto::*;
        const REPEATED: u16 = 1 << 7;
        const OUT_OF_SEQUENCE: u16 = 1 << 8;
        let (mut kind, mut at) = (self.bytes[self.network() + 6], self.network() + 40);
        let (mut flags, mut last_place, mut destinations) = (0, 0, 0);
        loop {
            // Each one's bit, and its place in the order that RFC 8200 recommends.
            let (bit, place) = match kind {
                NOTHING => return flags | 1,
                HOP_BY_HOP => (1 << 6, 1),
                DESTINATION_OPTIONS => (1 << 3, if last_place < 2 { 2 } else { 7 }),
                ROUTING => (1 << 5, 3),
                FRAGMENT => (1 << 4, 4),
                AUTHENTICATION => (1 << 2, 5),
                ENCRYPTED => (1 << 1, 6),
                _ => return flags,
            };
            destinations += u32::from(kind == DESTINATION_OPTIONS);
            let is_repeat = flags & bit != 0 && (kind != DESTINATION_OPTIONS || destinations > 2);
            flags |= bit | (u16::from(is_repeat) * REPEATED);
            flags |= u16::from(place < last_place) * OUT_OF_SEQUENCE;
            last_place = place;
            match self.bytes.get(at..at + 4) {
                Some(&[_, _, high, low]) if kind == FRAGMENT && (high != 0 || low >> 3 != 0) => {
                    return flags;
                }
                Some(&[next, len, ..]) if parse::is_extension(kind) => {
                    (kind, at) = (next, at + parse::extension_len(kind, len) as usize);
                }
                _ => return flags,
            }
        }
    }

    fn nd_target_at(&self) -> Option<usize> {
        let key = &self.fields.key;
        let is_nd =
            key.ip_proto == ip_proto::ICMPV6 && matches!(key.l4_src, SOLICITATION | ADVERTISEMENT);
        (self.is_ip() && is_nd).then_some(self.offsets.transport as usize + 8)
    }

    /// Where a solicitation has its source's link-layer address, or an advertisement its target's.
    fn nd_address_at(&self) -> Option<usize> {
        let wanted = if self.fields.key.l4_src == SOLICITATION { 1 } else { 2 };
        let mut at = self.nd_target_at()? + 16;
        loop {
            match *self.bytes.get(at..at + 8)? {
                [_, 0, ..] => return None,
                [kind, ..] if kind == wanted => return Some(at + 2),
                _ => at += usize::from(self.bytes[at + 1]) * 8,
            }
        }
    }
}
