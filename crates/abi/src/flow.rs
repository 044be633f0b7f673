//! The flat flow table: one hash of masked keys, with a short action list behind each.

use bytemuck::{Pod, Zeroable};

/// Distinct masks in the table. Each costs a frame one hash lookup.
pub const MAX_MASKS: usize = 64;
/// Flows in the table.
pub const MAX_FLOWS: u32 = 131_072;
/// Actions in one flow.
pub const MAX_ACTIONS: usize = 16;
/// Set in [`Key::tci_and_dst`] for a tagged frame, in place of the drop-eligible bit.
pub const VLAN_PRESENT: u16 = 0x1000;

/// Keys of stream filters, and of telemetry. A filter has one for each of its matches, and more
/// with a priority.
pub const MAX_FILTER_KEYS: u32 = 65_536;

/// What the classifier can search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Table {
    /// The flows.
    Flows,
    /// The stream filters.
    Filters,
    /// What the OpenFlow pipeline has decided for earlier frames.
    Cache,
    /// The frames whose times are recorded, whatever forwards them.
    Telemetry,
}

/// The [`Key::mask_id`] of a [`Table`]'s mask. All tables share one hash, and one search.
#[inline(always)]
pub const fn mask_id(table: usize, mask: usize) -> u8 {
    (table * MAX_MASKS + mask) as u8
}

/// A [`Key`] as the words that are masked and hashed.
pub type KeyWords = [u64; 8];

/// The fields of a frame that flows match. Numbers are in host order; absent fields are zero.
#[repr(C, align(8))]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Key {
    /// The destination address in the low 48 bits, and the outer tag's control information, with
    /// [`VLAN_PRESENT`], above it.
    pub tci_and_dst: u64,
    /// The source address in the low 48 bits, and the EtherType after any tags above it.
    pub type_and_src: u64,
    /// Which table and mask made this key: see [`mask_id`].
    pub mask_id: u8,
    /// The ingress port's slot.
    pub in_slot: u8,
    /// The IP protocol, or the low byte of an ARP opcode.
    pub ip_proto: u8,
    /// DSCP and ECN.
    pub ip_tos: u8,
    /// The source port, the ICMP type, or the ARP opcode.
    pub l4_src: u16,
    /// The destination port, or the ICMP code.
    pub l4_dst: u16,
    /// The source address in network order. IPv4 and ARP use the first four bytes, and ARP has
    /// its hardware address in the next six.
    pub ip_src: [u8; 16],
    /// The destination address, likewise.
    pub ip_dst: [u8; 16],
    /// Some of [`tag_flag`], and the IPv6 flow label.
    pub tags_and_label: u32,
    /// The second tag's control information.
    pub inner_tci: u16,
    /// The TTL or hop limit.
    pub ip_ttl: u8,
    /// Some of [`ip_flag`].
    pub ip_flags: u8,
}

/// The bits of [`Key::tags_and_label`].
pub mod tag_flag {
    /// The flow label.
    pub const LABEL: u32 = 0xf_ffff;
    /// The outer tag is a service tag.
    pub const OUTER_SERVICE: u32 = 1 << 24;
    /// It is drop-eligible.
    pub const OUTER_DROP_ELIGIBLE: u32 = 1 << 25;
    /// There is a second tag.
    pub const INNER: u32 = 1 << 26;
    /// That is a service tag.
    pub const INNER_SERVICE: u32 = 1 << 27;
    /// There is a third.
    pub const MORE: u32 = 1 << 28;
    /// An R-TAG follows them, and the key describes what is behind it.
    pub const R_TAG: u32 = 1 << 29;
}

/// The bits of [`Key::ip_flags`].
pub mod ip_flag {
    /// The IP or ARP header is all there.
    pub const HEADER: u8 = 1;
    /// The packet is a fragment.
    pub const FRAGMENT: u8 = 2;
    /// Its ports, or its ICMP type and code, are there.
    pub const PORTS: u8 = 4;
}

/// The values of [`Action::op`]. Those up to [`op::LOCAL`] deliver the frame somewhere.
pub mod op {
    /// Send to the slot in `arg`, unless the frame came from there.
    pub const OUTPUT: u16 = 0;
    /// Send back where the frame came from.
    pub const IN_PORT: u16 = 1;
    /// Send to every other bridged port.
    pub const FLOOD: u16 = 2;
    /// Send to every other port.
    pub const ALL: u16 = 3;
    /// Bridge as 802.1Q does.
    pub const NORMAL: u16 = 4;
    /// Send the first `arg` bytes to the control plane.
    pub const CONTROLLER: u16 = 5;
    /// Give the frame to the host's own stack once the list is done.
    pub const LOCAL: u16 = 6;
    /// Use traffic class `arg` for later outputs.
    pub const SET_QUEUE: u16 = 7;
    /// Push a tag with the EtherType in `arg`.
    pub const PUSH_VLAN: u16 = 8;
    /// Remove the outer tag.
    pub const POP_VLAN: u16 = 9;
    /// Set the outer tag's VLAN to `arg`, tagging an untagged frame.
    pub const SET_VID: u16 = 10;
    /// Set the outer tag's priority to `arg`, tagging an untagged frame.
    pub const SET_PCP: u16 = 11;
    /// Let the priority choose the traffic class again.
    pub const POP_QUEUE: u16 = 12;
    /// Record when the frame arrived, and when each later output sends it.
    pub const TIMESTAMP: u16 = 13;
    /// Set the control information of the outer tag, which is there.
    pub const SET_TCI: u16 = 14;
    /// Queue the frame by priority `arg` less 8 or, with zero, by its port's default.
    pub const SET_PRIORITY: u16 = 15;
    /// Drop the frame if it exceeds the OpenFlow meter in `arg`. From here on, XDP can do none.
    pub const METER: u16 = 16;
    /// The actions are those of the long list in `arg`.
    pub const LIST: u16 = 17;
    /// This plus 0 to 3 sends to each slot in `arg`, a set of that quarter of the slots.
    pub const OUTPUTS: u16 = 20;
    /// Give the frame an R-TAG with the next number of generation function `arg`.
    pub const SEQUENCE: u16 = 24;
    /// Drop the frame unless recovery function `arg` passes it.
    pub const RECOVER: u16 = 25;
    /// Remove the R-TAG, if there is one.
    pub const POP_R_TAG: u16 = 26;
    /// This plus 0 to 5 sets that half word of the MAC addresses. From here on, all are rewrites.
    pub const SET_ETH_ADDRESS: u16 = 32;
    /// This plus 0 to 7 sets that half word of the IP source, and plus 8 to 15 of the destination.
    pub const SET_IP_ADDRESS: u16 = 48;
    /// Set the TCP or UDP source port.
    pub const SET_SRC_PORT: u16 = 64;
    /// Set the destination port.
    pub const SET_DST_PORT: u16 = 65;
    /// Set DSCP and ECN.
    pub const SET_TOS: u16 = 66;
    /// Set the TTL or hop limit.
    pub const SET_TTL: u16 = 67;
}

/// One step of a flow.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Pod, Zeroable)]
pub struct Action {
    /// One of [`op`].
    pub op: u16,
    /// Its argument.
    pub arg: u16,
}

/// The values of [`Entry::shape`], which tell the XDP hook whether it can finish a frame.
pub mod shape {
    /// Needs copies or the host, which only the TC hook can give.
    pub const GENERAL: u8 = 0;
    /// Sends the frame nowhere.
    pub const DROP: u8 = 1;
    /// Nothing but `normal`.
    pub const NORMAL: u8 = 2;
    /// Edits, then one output to [`super::Entry::sole_output`].
    pub const SINGLE: u8 = 3;
}

/// An [`Entry`] as words.
pub type EntryWords = [u64; 10];

/// What a matching frame gets.
#[repr(C, align(8))]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Pod, Zeroable)]
pub struct Entry {
    /// The index of the flow's counter.
    pub counter: u32,
    /// The flow's priority plus one, so that zero can mean no flow.
    pub rank: u32,
    /// How many of `actions` are used.
    pub len: u8,
    /// One of [`shape`].
    pub shape: u8,
    /// The slot that a [`shape::SINGLE`] flow sends to.
    pub sole_output: u8,
    /// Non-zero if the flow also applies to link-local frames.
    pub link_local: u8,
    /// Non-zero if one of its actions is [`op::TIMESTAMP`], which only the TC hook can do. In the
    /// telemetry table, some of [`crate::trace::want`].
    pub is_stamped: u32,
    /// The steps, in order.
    pub actions: [Action; MAX_ACTIONS],
}

impl Entry {
    /// The entry with these steps, if they fit, and otherwise with the long `list` that has them.
    pub fn of(steps: &[Action], list: u16) -> Self {
        let mut entry = Self { len: steps.len() as u8, ..Self::zeroed() };
        entry.is_stamped = steps.iter().any(|step| step.op == op::TIMESTAMP).into();
        let Some(places) = entry.actions.get_mut(..steps.len()) else {
            entry.actions[0] = Action { op: op::LIST, arg: list };
            return entry;
        };
        places.copy_from_slice(steps);
        let is_light = |step: &Action| (op::SET_QUEUE..op::METER).contains(&step.op);
        entry.shape = match steps {
            all if all.iter().all(is_light) => shape::DROP,
            [only] if only.op == op::NORMAL => shape::NORMAL,
            [edits @ .., last] if last.op == op::OUTPUT && edits.iter().all(is_light) => {
                entry.sole_output = last.arg as u8;
                shape::SINGLE
            }
            _ => shape::GENERAL,
        };
        entry
    }
}
