//! A frame under way, and its bytes.

use std::ops::Range;

use switchd_abi::parse::{self, Data};
use switchd_abi::wire::{
    FCS_LEN, HEADER_LEN, MIN_FRAME_LEN, PCP_SHIFT, R_TAG_LEN, TAG_LEN, ether_type,
};
use switchd_model::network::{Network, NodeId, SyncRole};
use switchd_model::plan::{PCF_SIZE, Plan};
use switchd_model::{Duration, Mac, Time};

use crate::Stamp;
use crate::clock::Instant;

/// The two EtherTypes that IEEE 802 keeps for experiments.
const STREAM_TYPE: u16 = 0x88b5;
const BACKGROUND_TYPE: u16 = 0x88b6;
/// The file gives a switch no address, so switches count up from this.
const FIRST_SWITCH_MAC: u64 = 0x0200_0100_0000;
/// The critical-traffic marker of PCFs. The flow's place follows it.
const PCF_MARKER: u64 = 0x0300_0000_0000;
const INTEGRATION_FRAME: u8 = 2;

/// Where a stream's frame, or an undeclared one, has its number.
const SEQUENCE: Range<usize> = 26..34;
/// Where its R-TAG goes: behind the addresses and the VLAN tag.
const R_TAG_START: usize = 16;
/// The fields of a PCF that differ from frame to frame.
const INTEGRATION_CYCLE: Range<usize> = 14..18;
const TRANSPARENT_CLOCK: Range<usize> = 34..42;

/// Whose frame it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// That of the stream at this place in [`Network::streams`].
    Stream(usize),
    /// That of the flow at this place in [`Plan::pcfs`].
    Pcf(usize),
    /// Nobody's: it is undeclared load on one link.
    Background,
}

/// A frame, or one copy of a multicast frame.
#[derive(Clone, Debug)]
pub struct Frame {
    /// Its first bytes, with room for an R-TAG. The others are zero.
    head: [u8; (MIN_FRAME_LEN + R_TAG_LEN) as usize],
    /// While it has an R-TAG, its size without.
    untagged_size: Option<u16>,
    /// Its bytes from the header to the FCS.
    pub size: u16,
    /// Whose it is.
    pub origin: Origin,
    /// The start of the period to which it belongs.
    pub period_start: Time,
    /// When its talker released it.
    pub released: Instant,
    /// That instant on the talker's clock.
    pub(crate) released_by_clock: Time,
    /// How it came to the node that has it.
    pub(crate) rx: Option<Stamp>,
    /// Whether it has been counted for leaving some port outside its window.
    pub(crate) is_off_window: bool,
}

/// The address from which `node` sends.
pub(crate) fn address(network: &Network, node: NodeId) -> Mac {
    match network[node].is_switch() {
        true => Mac::from_bits(FIRST_SWITCH_MAC + node.0 as u64),
        false => network[node].mac(),
    }
}

impl Frame {
    fn new(origin: Origin, size: u16, fields: &[&[u8]]) -> Self {
        let mut head = [0; (MIN_FRAME_LEN + R_TAG_LEN) as usize];
        head.iter_mut().zip(fields.iter().copied().flatten()).for_each(|(to, from)| *to = *from);
        let (period_start, released) = (Time::ZERO, Instant::START);
        let (released_by_clock, rx, is_off_window) = (Time::ZERO, None, false);
        Self {
            head,
            untagged_size: None,
            size,
            origin,
            period_start,
            released,
            released_by_clock,
            rx,
            is_off_window,
        }
    }

    pub(crate) fn of_stream(network: &Network, index: usize) -> Self {
        let stream = &network.streams[index];
        let tci = u16::from(stream.priority.get()) << PCP_SHIFT | stream.vlan;
        let fields: [&[u8]; _] = [
            &stream.dst_mac.0,
            &address(network, stream.talker).0,
            &ether_type::C_TAG.to_be_bytes(),
            &tci.to_be_bytes(),
            &STREAM_TYPE.to_be_bytes(),
            b"sim1",
            &(index as u32).to_be_bytes(),
        ];
        Self::new(Origin::Stream(index), stream.size, &fields)
    }

    /// An integration frame. A master names itself in it, and a compression master every master.
    pub(crate) fn of_pcf_flow(network: &Network, plan: &Plan, index: usize) -> Self {
        let source = plan.pcfs[index].source;
        let is_master = |node: NodeId| network[node].sync_role == SyncRole::SyncMaster;
        let masters = network.node_ids().filter(|&node| is_master(node)).zip(0..u32::BITS);
        let members = masters.filter(|&(master, _)| master == source || !is_master(source));
        let membership: u32 = members.map(|(_, bit)| 1 << bit).sum();
        let (priority, domain) = (1, 1);
        let fields: [&[u8]; _] = [
            &Mac::from_bits(PCF_MARKER + index as u64).0,
            &address(network, source).0,
            &ether_type::PCF.to_be_bytes(),
            &[0; 4],
            &membership.to_be_bytes(),
            &[0; 4],
            &[priority, domain, INTEGRATION_FRAME],
        ];
        Self::new(Origin::Pcf(index), PCF_SIZE, &fields)
    }

    pub(crate) fn undeclared(from: Mac, to: Mac) -> Self {
        Self::new(Origin::Background, 0, &[&to.0, &from.0, &BACKGROUND_TYPE.to_be_bytes()])
    }

    /// A copy with this number in its bytes.
    pub(crate) fn numbered(&self, number: u64) -> Box<Self> {
        let mut frame = Box::new(self.clone());
        let field =
            if matches!(self.origin, Origin::Pcf(_)) { INTEGRATION_CYCLE } else { SEQUENCE };
        frame.put(field, number);
        frame
    }

    /// Notes in a PCF how long it has been under way, in units of 2^-16 ns.
    pub(crate) fn set_transparent_clock(&mut self, since_dispatch: Duration) {
        self.put(TRANSPARENT_CLOCK, since_dispatch.times(1 << 16).nanos());
    }

    fn put(&mut self, field: Range<usize>, number: u64) {
        let low = &number.to_be_bytes()[8 - field.len()..];
        self.head[field].copy_from_slice(low);
    }

    /// Gives a stream's frame an R-TAG with this sequence number, or takes it away.
    pub(crate) fn set_r_tag(&mut self, number: Option<u16>) {
        let (rest, length) = (&mut self.head[R_TAG_START..], R_TAG_LEN as usize);
        if let Some(size) = self.untagged_size.take() {
            rest.rotate_left(length);
            self.size = size;
        }
        if let Some(number) = number {
            rest.rotate_right(length);
            let tag = [ether_type::R_TAG, 0, number].map(u16::to_be_bytes);
            rest[..length].copy_from_slice(tag.as_flattened());
            (self.untagged_size, self.size) =
                (Some(self.size), (self.padded_size() + R_TAG_LEN) as u16);
        }
    }

    /// The sequence number in its R-TAG, if it has one.
    pub fn sequence_number(&self) -> Option<u16> {
        let offset = HEADER_LEN + TAG_LEN;
        let outer = self.head().half_word(offset - 2).filter(|_| self.untagged_size.is_some())?;
        parse::r_tag(self.head(), (outer, offset)).map(|(number, _)| number)
    }

    /// Its first 60 bytes, and 6 more if it has an R-TAG.
    pub fn head(&self) -> &[u8] {
        &self.head[..(MIN_FRAME_LEN + self.untagged_size.map_or(0, |_| R_TAG_LEN)) as usize]
    }

    /// Its bytes as Ethernet carries them: padded, and without the FCS.
    pub fn bytes(&self) -> Vec<u8> {
        let mut bytes = self.head().to_vec();
        bytes.resize((self.padded_size() - FCS_LEN) as usize, 0);
        bytes
    }

    pub(crate) fn padded_size(&self) -> u32 {
        u32::from(self.size).max(MIN_FRAME_LEN + FCS_LEN)
    }

    /// What `max-sdu` limits.
    pub(crate) fn payload_len(&self) -> u32 {
        let tag = if matches!(self.origin, Origin::Stream(_)) { TAG_LEN } else { 0 };
        self.padded_size() - HEADER_LEN - tag - FCS_LEN
    }
}
