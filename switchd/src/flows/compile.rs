//! Turns a rule into the key, mask and entry that the classifier uses.

use bytemuck::Zeroable;
use switchd_abi::flow::{self as abi, Entry, Key, KeyWords, op, shape};
use switchd_abi::wire;
use switchd_model::Problem;
use switchd_model::rule::{Action, Field, Masked, Pattern, PortRef, Rule};

use crate::datapath::Slot;

/// Finds the slot of the port that a rule names.
pub type Resolve<'a> = &'a dyn Fn(&PortRef) -> Result<Slot, Problem>;

/// A pattern as the classifier sees it. Patterns that are spelled differently and match the same
/// frames are equal here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Match {
    pub mask: KeyWords,
    pub value: KeyWords,
}

impl Match {
    pub fn new(pattern: &Pattern, resolve: Resolve<'_>) -> Result<Self, Problem> {
        let in_slot = pattern.in_port.as_ref().map(resolve).transpose()?;
        let words = |part: fn(Masked) -> u128, in_slot: Option<u8>| {
            let get = |field| part(pattern.get(field));
            bytemuck::cast(Key {
                tci_and_dst: (get(Field::VlanTci) << 48 | get(Field::EthDst)) as u64,
                type_and_src: (get(Field::EthType) << 48 | get(Field::EthSrc)) as u64,
                mask_id: 0,
                in_slot: in_slot.unwrap_or(0),
                ip_proto: get(Field::IpProto) as u8,
                ip_tos: get(Field::IpTos) as u8,
                l4_src: get(Field::L4Src) as u16,
                l4_dst: get(Field::L4Dst) as u16,
                ip_src: get(Field::IpSrc).to_be_bytes(),
                ip_dst: get(Field::IpDst).to_be_bytes(),
            })
        };
        Ok(Self {
            mask: words(|masked| masked.mask, in_slot.map(|_| u8::MAX)),
            value: words(|masked| masked.value, in_slot.map(Slot::get)),
        })
    }

    /// Whether `other` matches every frame that this does.
    pub fn is_within(&self, other: &Self) -> bool {
        let ours = self.mask.iter().zip(&self.value);
        ours.zip(other.mask.iter().zip(&other.value)).all(
            |((mask, value), (wide_mask, wide_value))| {
                mask & wide_mask == *wide_mask && value & wide_mask == *wide_value
            },
        )
    }

    /// The hash key, once the mask has an id.
    pub fn key(&self, mask_id: usize) -> KeyWords {
        bytemuck::cast(Key { mask_id: mask_id as u8, ..bytemuck::cast(self.value) })
    }
}

/// The entry for a rule, but for its counter.
pub fn entry(rule: &Rule, resolve: Resolve<'_>) -> Result<Entry, Problem> {
    let steps: Vec<abi::Action> =
        rule.actions.iter().map(|action| step(action, resolve)).collect::<Result<_, _>>()?;
    let mut entry = Entry::zeroed();
    for (place, step) in entry.actions.iter_mut().zip(&steps) {
        *place = *step;
    }
    entry.len = steps.len() as u8;
    entry.rank = u32::from(rule.priority) + 1;
    entry.link_local = names_link_local(&rule.pattern).into();
    entry.is_stamped = rule.actions.contains(&Action::Timestamp).into();
    let delivers = |step: &abi::Action| step.op <= op::LOCAL;
    entry.shape = match &steps[..] {
        all if !all.iter().any(delivers) => shape::DROP,
        [only] if only.op == op::NORMAL => shape::NORMAL,
        [edits @ .., last] if last.op == op::OUTPUT && !edits.iter().any(delivers) => {
            entry.sole_output = last.arg as u8;
            shape::SINGLE
        }
        _ => shape::GENERAL,
    };
    Ok(entry)
}

/// A catch-all must not forward BPDUs or steal PTP; a rule that asks for them by name may.
pub fn names_link_local(pattern: &Pattern) -> bool {
    let dst = pattern.get(Field::EthDst);
    pattern.get(Field::EthType).mask != 0 || wire::is_link_local(dst.value as u64)
}

fn step(action: &Action, resolve: Resolve<'_>) -> Result<abi::Action, Problem> {
    let (op, arg) = match *action {
        Action::Output(ref port) => (op::OUTPUT, resolve(port)?.get().into()),
        Action::InPort => (op::IN_PORT, 0),
        Action::Flood => (op::FLOOD, 0),
        Action::All => (op::ALL, 0),
        Action::Normal => (op::NORMAL, 0),
        Action::Controller(len) => (op::CONTROLLER, len),
        Action::Local => (op::LOCAL, 0),
        Action::SetQueue(class) => (op::SET_QUEUE, class.get().into()),
        Action::PopQueue => (op::POP_QUEUE, 0),
        Action::PushVlan(tpid) => (op::PUSH_VLAN, tpid),
        Action::Timestamp => (op::TIMESTAMP, 0),
        Action::PopVlan => (op::POP_VLAN, 0),
        Action::SetVid(vid) => (op::SET_VID, vid),
        Action::SetPcp(priority) => (op::SET_PCP, priority.get().into()),
    };
    Ok(abi::Action { op, arg })
}
