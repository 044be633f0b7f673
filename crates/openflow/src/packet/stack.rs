//! Pushes and pops tags, labels and backbone headers, and copies TTLs between them.

use switchd_abi::wire::ether_type::{C_TAG, I_TAG};
use switchd_abi::wire::{HEADER_LEN, MIN_FRAME_LEN, TAG_LEN};

use super::{Packet, TYPE_AT};
use crate::message::Field;

const BOTTOM_OF_STACK: u32 = 0x100;
/// The backbone's addresses, the EtherType and the I-TAG.
const BACKBONE_LEN: usize = 18;

/// What lies below the outer label and has a TTL.
enum Below {
    Label,
    Ip { is_ipv4: bool },
}

impl Packet {
    /// Replaces a part of the frame, if it has that part and a whole header would be left.
    fn splice(&mut self, range: std::ops::Range<usize>, new: &[u8]) {
        let len = self.bytes.len();
        if range.end <= len && len - range.len() + new.len() >= HEADER_LEN as usize {
            self.bytes.splice(range, new.iter().copied());
            self.parse();
        }
    }

    /// The same, for a header that goes. The frame is padded, as a NIC would and a veth does not.
    fn unwrap(&mut self, range: std::ops::Range<usize>, new: &[u8]) {
        let least = self.bytes.len().min(MIN_FRAME_LEN as usize);
        self.splice(range, new);
        self.bytes.resize(self.bytes.len().max(least), 0);
        self.parse();
    }

    /// The new tag starts as a copy of the one below it.
    pub fn push_vlan(&mut self, tpid: u16) {
        let tci = self.tags().next().map_or(0, |tag| tag.tci);
        self.splice(TYPE_AT..TYPE_AT, &(u32::from(tpid) << 16 | u32::from(tci)).to_be_bytes());
    }

    pub fn pop_vlan(&mut self) {
        if self.priority().is_some() {
            self.splice(TYPE_AT..TYPE_AT + TAG_LEN as usize, &[]);
        }
    }

    /// Sets a field of the outer tag, as 1.0 does: an untagged frame gets one.
    pub fn set_in_tag(&mut self, field: Field, value: u128) {
        if self.priority().is_none() {
            self.push_vlan(C_TAG);
        }
        self.set_field(field, value);
    }

    pub fn push_mpls(&mut self, ether_type: u16) {
        let label = match self.is_mpls() {
            true => self.fields.rare.word as u32 & !BOTTOM_OF_STACK,
            false => BOTTOM_OF_STACK | u32::from(self.ip_ttl().unwrap_or(0)),
        };
        let at = self.network();
        self.splice(
            at.saturating_sub(2)..at,
            &[&ether_type.to_be_bytes()[..], &label.to_be_bytes()].concat(),
        );
    }

    pub fn pop_mpls(&mut self, ether_type: u16) {
        if self.is_mpls() {
            self.unwrap(self.network() - 2..self.network() + 4, &ether_type.to_be_bytes());
        }
    }

    pub fn mpls_ttl(&self) -> Option<u8> {
        self.is_mpls().then_some(self.fields.rare.word as u8)
    }

    pub fn set_mpls_ttl(&mut self, ttl: u8) {
        if self.is_mpls() {
            self.splice(self.network() + 3..self.network() + 4, &[ttl]);
        }
    }

    fn below_label(&self) -> Option<Below> {
        let first_byte = self.bytes.get(self.network() + 4).filter(|_| self.is_mpls())?;
        match first_byte >> 4 {
            _ if self.fields.rare.word as u32 & BOTTOM_OF_STACK == 0 => Some(Below::Label),
            version @ (4 | 6) => Some(Below::Ip { is_ipv4: version == 4 }),
            _ => None,
        }
    }

    pub fn copy_ttl_out(&mut self) {
        let offset = self.below_label().map(|below| match below {
            Below::Label => 3,
            Below::Ip { is_ipv4: true } => 8,
            Below::Ip { is_ipv4: false } => 7,
        });
        if let Some(&ttl) = offset.and_then(|offset| self.bytes.get(self.network() + 4 + offset)) {
            self.set_mpls_ttl(ttl);
        }
    }

    pub fn copy_ttl_in(&mut self) {
        let (inner, ttl) = (self.network() + 4, self.fields.rare.word as u8);
        match self.below_label() {
            Some(Below::Label) => self.splice(inner + 3..inner + 4, &[ttl]),
            Some(Below::Ip { is_ipv4 }) => self.set_ttl_at(inner, is_ipv4, ttl),
            None => {}
        }
    }

    /// The new header has the frame's addresses and priority, and the I-SID of any below it.
    pub fn push_pbb(&mut self, ether_type: u16) {
        let isid = if self.ether_type() == I_TAG { self.fields.rare.word as u32 } else { 0 };
        let tag = u32::from(self.priority().unwrap_or(0)) << 29 | isid;
        let addresses = self.bytes.get(..TYPE_AT).unwrap_or_default();
        self.splice(0..0, &[addresses, &ether_type.to_be_bytes(), &tag.to_be_bytes()].concat());
    }

    /// Backbone tags go too.
    pub fn pop_pbb(&mut self) {
        if self.ether_type() == I_TAG {
            self.unwrap(0..self.network() + BACKBONE_LEN - HEADER_LEN as usize, &[]);
        }
    }
}
