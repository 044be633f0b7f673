//! Turns a rule into the key, mask and entry that the classifier uses.

use bytemuck::Zeroable;
use switchd_abi::flow::{self as abi, Entry, Key, KeyWords, op, tag_flag};
use switchd_abi::wire;
use switchd_model::Problem;
use switchd_model::rule::{Action, Field, Masked, Pattern, Rule};

use crate::{Resolve, Slot};

/// Added to a flow's rank, so that no priority that a user can state reaches it.
pub const ABOVE_USERS: u32 = 1 << u16::BITS;

/// A pattern as the classifier sees it. Patterns that are spelled differently and match the same
/// frames are equal here.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Match {
    /// The bits of a key that count.
    pub mask: KeyWords,
    /// What they must be.
    pub value: KeyWords,
}

impl Match {
    /// The match of `pattern`.
    pub fn new(pattern: &Pattern, resolve: Resolve<'_>) -> Result<Self, Problem> {
        let in_slot = pattern.in_port.as_ref().map(resolve).transpose()?;
        // The classifier looks behind an R-TAG, and notes that there was one.
        let wants_r_tag = pattern.get(Field::EthType).value == wire::ether_type::R_TAG.into();
        let words = |part: fn(Masked) -> u128, in_slot: Option<u8>| {
            let get = |field| match field {
                Field::EthType if wants_r_tag => 0,
                _ => part(pattern.get(field)),
            };
            bytemuck::cast(Key {
                tci_and_dst: (get(Field::VlanTci) << 48 | get(Field::EthDst)) as u64,
                type_and_src: (get(Field::EthType) << 48 | get(Field::EthSrc)) as u64,
                in_slot: in_slot.unwrap_or(0),
                ip_proto: get(Field::IpProto) as u8,
                ip_tos: get(Field::IpTos) as u8,
                l4_src: get(Field::L4Src) as u16,
                l4_dst: get(Field::L4Dst) as u16,
                ip_src: get(Field::IpSrc).to_be_bytes(),
                ip_dst: get(Field::IpDst).to_be_bytes(),
                tags_and_label: if wants_r_tag { tag_flag::R_TAG } else { 0 },
                ..Key::zeroed()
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
}

/// The entry for a rule, but for its counter.
pub fn entry(rule: &Rule, resolve: Resolve<'_>) -> Result<Entry, Problem> {
    let mut steps: Vec<abi::Action> =
        rule.actions.iter().map(|action| step(action, resolve)).collect::<Result<_, _>>()?;
    if steps.len() > abi::MAX_ACTIONS {
        steps = merge_outputs(&steps);
    }
    if steps.len() > abi::MAX_ACTIONS {
        let cause = "the flow's ports have too many different queues";
        return Err(Problem::new(cause, "give them the same `class-map`"));
    }
    let (rank, link_local) = (u32::from(rule.priority) + 1, names_link_local(&rule.pattern).into());
    Ok(Entry { rank, link_local, ..Entry::of(&steps, 0) })
}

/// Makes each run of outputs at most four steps, for a reserved stream with many listeners.
fn merge_outputs(steps: &[abi::Action]) -> Vec<abi::Action> {
    let runs = steps.chunk_by(|one, other| one.op == op::OUTPUT && other.op == op::OUTPUT);
    let merged = runs.flat_map(|run| {
        if run.len() == 1 {
            return run.to_vec();
        }
        let slots = run.iter().fold(0_u64, |slots, output| slots | 1 << output.arg);
        let quarters = (0..4).map(|index| abi::Action {
            op: op::OUTPUTS + index,
            arg: (slots >> (16 * index)) as u16,
        });
        quarters.filter(|quarter| quarter.arg != 0).collect()
    });
    merged.collect()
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
        Action::Sequence(id) => (op::SEQUENCE, id),
        Action::Recover(id) => (op::RECOVER, id),
        Action::PopRTag => (op::POP_R_TAG, 0),
        Action::PopVlan => (op::POP_VLAN, 0),
        Action::SetVid(vid) => (op::SET_VID, vid),
        Action::SetPcp(priority) => (op::SET_PCP, priority.get().into()),
    };
    Ok(abi::Action { op, arg })
}
