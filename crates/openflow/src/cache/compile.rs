//! Turns what the pipeline did to one frame into the kernel's actions.

use switchd_abi::flow::{Action, Key, op};
use switchd_abi::parse::Tag;
use switchd_abi::pipeline::MAX_LIST_LEN;

use crate::packet::Packet;
use crate::pipeline::{Step, Target, Trace};

impl Target {
    /// The kernel's action for it.
    pub fn action(self) -> Action {
        let (op, arg) = match self {
            Self::Slot(slot) => (op::OUTPUT, slot.into()),
            Self::InPort => (op::IN_PORT, 0),
            Self::Flood => (op::FLOOD, 0),
            Self::All => (op::ALL, 0),
            Self::Normal => (op::NORMAL, 0),
            Self::Local => (op::LOCAL, 0),
        };
        Action { op, arg }
    }
}

/// The actions for `packet`, unless the kernel cannot do what its `trace` did.
///
/// Before each output come the edits that lead from the frame as it was last sent, so a group's
/// bucket undoes the one before it.
pub fn actions(packet: &Packet, trace: &Trace) -> Option<Vec<Action>> {
    if trace.needs_daemon {
        return None;
    }
    let mut actions = Vec::new();
    let (mut frame, mut queue, mut priority) = (packet, None, packet.priority());
    // The kernel gives the host the frame as the last action leaves it.
    let mut is_for_host = false;
    for step in &trace.steps {
        let mut push = |op: u16, arg: u16| actions.push(Action { op, arg });
        let delivery = match step {
            Step::Send(delivery) => delivery,
            Step::Meter(slot) if !is_for_host => {
                push(op::METER, *slot);
                continue;
            }
            Step::Meter(_) | Step::PacketIn(..) => return None,
        };
        if is_for_host && delivery.frame() != frame.bytes() {
            return None;
        }
        retag(frame, &delivery.packet, &mut push);
        rewrite(&frame.fields.key, &delivery.packet.fields.key, &mut push);
        if delivery.priority != priority {
            push(op::SET_PRIORITY, delivery.priority.map_or(0, |priority| 8 + u16::from(priority)));
        }
        match delivery.queue {
            same if same == queue => {}
            Some(class) => push(op::SET_QUEUE, class.into()),
            None => push(op::POP_QUEUE, 0),
        }
        actions.push(delivery.target.action());
        (frame, queue, priority) = (&delivery.packet, delivery.queue, delivery.priority);
        is_for_host |= delivery.target == Target::Local;
    }
    (actions.len() <= MAX_LIST_LEN).then_some(actions)
}

fn retag(from: &Packet, to: &Packet, push: &mut impl FnMut(u16, u16)) {
    let (old, new): (Vec<Tag>, Vec<Tag>) = (from.tags().rev().collect(), to.tags().rev().collect());
    let kept = old.iter().zip(&new).take_while(|(old, new)| old == new).count();
    match (&old[kept..], &new[kept..]) {
        ([old], [new]) if old.tpid == new.tpid => push(op::SET_TCI, new.tci),
        (old, new) => {
            old.iter().for_each(|_| push(op::POP_VLAN, 0));
            for tag in new {
                push(op::PUSH_VLAN, tag.tpid);
                push(op::SET_TCI, tag.tci);
            }
        }
    }
}

fn rewrite(from: &Key, to: &Key, push: &mut impl FnMut(u16, u16)) {
    let addresses = |key: &Key| {
        let [dst, src] = [key.tci_and_dst, key.type_and_src].map(u64::to_be_bytes);
        [[&dst[2..], &src[2..]].concat(), [key.ip_src, key.ip_dst].concat()]
    };
    let firsts = [op::SET_ETH_ADDRESS, op::SET_IP_ADDRESS];
    for (first, (old, new)) in
        firsts.into_iter().zip(addresses(from).into_iter().zip(addresses(to)))
    {
        let halves = (first..).zip(old.as_chunks::<2>().0.iter().zip(new.as_chunks::<2>().0));
        halves
            .filter(|(_, (old, new))| old != new)
            .for_each(|(op, (_, new))| push(op, u16::from_be_bytes(*new)));
    }
    let others = |key: &Key| [key.l4_src, key.l4_dst, key.ip_tos.into(), key.ip_ttl.into()];
    let ops = [op::SET_SRC_PORT, op::SET_DST_PORT, op::SET_TOS, op::SET_TTL];
    let changes = ops.into_iter().zip(others(from).into_iter().zip(others(to)));
    changes.filter(|(_, (old, new))| old != new).for_each(|(op, (_, new))| push(op, new));
}
