//! Every action, as the TC hook carries it out.

use aya_ebpf::bindings::__sk_buff;
use aya_ebpf::helpers::generated::bpf_ktime_get_ns;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Action, Entry, op, shape};
use switchd_abi::handoff::{Stage, Ticket, flag};
use switchd_abi::parse::{Data, Header, Tag};
use switchd_abi::pipeline::MAX_METERS;
use switchd_abi::shared::shortcut;
use switchd_abi::trace::Trace;
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN, ether_type};
use switchd_abi::{CLASSES, MAX_PORTS};

use crate::bridge::{self, Decision};
use crate::frame::{Frame, Skb};
use crate::maps::{self, Port};
use crate::tc::{DROP, NEXT, redirect};
use crate::verifier::opaque;
use crate::{edit, handoff, redundancy, rewrite};

/// What a frame carries from action to action, packed to pass as one argument.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Job(pub u64);

impl Job {
    pub const PRIORITY: u64 = 0x007;
    /// The class that `set_queue` chose, with `HAS_QUEUE`.
    pub const QUEUE: u64 = 0x070;
    pub const HAS_QUEUE: u64 = 0x080;
    /// Nothing needs the frame after this step, so it can be sent without a copy.
    pub const LAST: u64 = 0x100;
    /// A `timestamp` action has run.
    pub const STAMPED: u64 = 0x200;
    /// The priority that a stream gate chose for queueing, with `HAS_IPV`.
    pub const IPV: u64 = 0x7000;
    pub const HAS_IPV: u64 = 0x8000;

    #[inline(always)]
    pub fn with(self, field: u64, value: u64) -> Self {
        Self(self.0 & !field | (value << field.trailing_zeros()) & field)
    }

    /// With the priority `choice` less 8 or, for zero, the port's default.
    #[inline(always)]
    pub fn with_priority(self, choice: u64, port: &Port) -> Self {
        self.with(
            Self::PRIORITY,
            if choice == 0 { port.settings.default_priority.get() } else { choice },
        )
    }

    #[inline(always)]
    pub fn get(self, field: u64) -> u32 {
        ((self.0 & field) >> field.trailing_zeros()) as u32
    }
}

/// Carries out a flow's up to `N` actions. With `for_host`, the host gets the frame afterwards.
#[inline(always)]
pub fn run<const N: usize>(
    skb: Skb,
    flow: &Entry,
    action: impl Fn(usize) -> Action,
    port: &mut Port,
    mut job: Job,
    for_host: bool,
) -> i32 {
    let mut for_host = u64::from(for_host);
    let mut verdict = DROP;
    for index in 0..N {
        let len = opaque(flow.len.into()) as usize;
        if index >= len {
            break;
        }
        let is_last = u64::from(index + 1 == len) & !for_host;
        let action: u32 = bytemuck::cast(action(index));
        let step = job.with(Job::LAST, is_last);
        verdict = switchd_act(skb.0, port.slot, step.0, action);
        if verdict == FAILED {
            return DROP;
        }
        if verdict >= CHANGED {
            job = Job((verdict - CHANGED) as u64);
            verdict = DROP;
        }
        for_host = opaque(for_host | u64::from(verdict == NEXT));
    }
    if for_host != 0 {
        return NEXT;
    }
    if flow.shape == shape::DROP {
        port.count_drop(DropReason::Flow, skb.traffic().packets);
    }
    verdict
}

/// From [`switchd_act`]: the frame goes no further, and has been counted.
const FAILED: i32 = -2;
/// From [`switchd_act`]: added to the job with which to go on.
pub const CHANGED: i32 = 0x1_0000;

/// Carries out one action. Returns a verdict, [`FAILED`], or [`CHANGED`] plus a job.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_act(raw: *mut __sk_buff, from: u32, job: u64, action: u32) -> i32 {
    let (skb, job) = (Skb(raw), Job(job));
    let action: Action = bytemuck::cast(action);
    let Some(mut port) = Port::at(from) else {
        return DROP;
    };
    let others = port.shared.up.get() & !port.bit();
    let changed = match action.op {
        op::OUTPUT if u32::from(action.arg) == from => {
            port.count_drop(DropReason::SamePort, skb.traffic().packets);
            return DROP;
        }
        op::OUTPUT => return switchd_output(raw, action.arg.into(), job.0, 0),
        op::IN_PORT => return switchd_output(raw, from, job.0, 0),
        op::FLOOD => {
            let blocked = port.shared.tree.blocked_at(maps::coarse_ns());
            if blocked & port.bit() != 0 {
                port.count_drop(DropReason::PortState, skb.traffic().packets);
                return DROP;
            }
            let slots = others & port.shared.bridged.get() & !blocked;
            return switchd_flood(raw, from, job.0, slots, 0);
        }
        op::ALL => return switchd_flood(raw, from, job.0, others, 0),
        quarter if quarter & !3 == op::OUTPUTS => {
            let slots = u64::from(action.arg) << (quarter % 4 * 16);
            return switchd_flood(raw, from, job.0, slots & !port.bit(), 0);
        }
        op::NORMAL => return switchd_normal(raw, from, job.0),
        op::LOCAL => return NEXT,
        op::CONTROLLER => {
            handoff::to_controller(skb, &mut port, action.arg);
            return DROP;
        }
        op::SET_QUEUE => job.with(Job::QUEUE, action.arg.into()).with(Job::HAS_QUEUE, 1),
        op::SET_PRIORITY => job.with_priority(action.arg.into(), &port),
        op::METER if switchd_exceeds_meter(raw, action.arg.into()) != 0 => {
            port.count_drop(DropReason::Meter, skb.traffic().packets);
            return FAILED;
        }
        op::TIMESTAMP if job.get(Job::STAMPED) == 0 => {
            handoff::switchd_stamp(raw, from, flag::STAMPED);
            job.with(Job::STAMPED, 1)
        }
        op::SEQUENCE..=op::POP_R_TAG => {
            match redundancy::switchd_redundancy(raw, from, bytemuck::cast(action)) {
                0 => return FAILED,
                _ => job,
            }
        }
        op::POP_QUEUE => job.with(Job::HAS_QUEUE, 0),
        _ if !edit(skb, action) => {
            port.count_drop(DropReason::TagFailed, skb.traffic().packets);
            return FAILED;
        }
        // A frame that loses its tag keeps its priority.
        op::SET_PCP => job.with(Job::PRIORITY, action.arg.into()),
        _ => job,
    };
    CHANGED + (changed.0 & 0xffff) as i32
}

#[inline(always)]
fn edit(skb: Skb, action: Action) -> bool {
    match action.op {
        op::SET_ETH_ADDRESS.. => rewrite::switchd_rewrite(skb.0, bytemuck::cast(action)) != 0,
        _ => edit::apply(skb, action),
    }
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_exceeds_meter(raw: *mut __sk_buff, slot: u32) -> i32 {
    let Some(shared) = maps::shared() else {
        return 0;
    };
    let (traffic, meter) =
        (Skb(raw).traffic(), &shared.meters[opaque(slot.into()) as usize % MAX_METERS]);
    // SAFETY: the helper takes no arguments.
    meter.charge(unsafe { bpf_ktime_get_ns() }, traffic.packets, traffic.bytes).is_some().into()
}

/// Bridges the frame. Unless it is the last step, the frame's tag ends as it began.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_normal(raw: *mut __sk_buff, from: u32, job: u64) -> i32 {
    let (skb, job) = (Skb(raw), Job(job));
    let (Some(mut port), Some(header)) = (Port::at(from), skb.header()) else {
        return DROP;
    };
    let (tag, mut is_learned) = (skb.tag(), true);
    let decision = bridge::decide(&header, tag, &port, &mut is_learned);
    if !is_learned {
        port.counters.unlearned += 1;
    }
    // Addresses on a port, and a PTP daemon beside us, need these as well.
    let is_for_host = || {
        use ether_type::{ARP, IPV4, IPV6, PTP};
        // Read again, so that nothing waits on the stack for this rare case.
        let is_wanted = |header: Header| {
            wire::is_group(header.dst) && matches!(header.ether_type, ARP | IPV4 | IPV6 | PTP)
        };
        skb.tag().tci & wire::VID_MASK == 0 && skb.header().is_some_and(is_wanted)
    };
    match decision {
        Decision::Drop(DropReason::PortState) if is_for_host() => NEXT,
        Decision::Drop(reason) => {
            port.count_drop(reason, skb.traffic().packets);
            DROP
        }
        Decision::Host => NEXT,
        Decision::Forward(slot, vid) => switchd_output(raw, slot, job.0, vid.into()),
        Decision::Flood(slots, vid) => {
            if !is_for_host() {
                return switchd_flood(raw, from, job.0, slots, vid.into());
            }
            if slots != 0 {
                switchd_flood(raw, from, job.with(Job::LAST, 0).0, slots, vid.into());
            }
            NEXT
        }
    }
}

/// Bridges a controller's frame. Without a tag it is in VLAN 1.
#[inline(always)]
pub fn bridge_from_nowhere(skb: Skb, port: &Port, dst: u64, job: Job) -> i32 {
    let vid = opaque((skb.tag().tci & wire::VID_MASK).max(1).into()) as u16;
    match bridge::route(dst, vid, port.shared, 0, maps::coarse_ns()) {
        Decision::Forward(slot, vid) => switchd_output(skb.0, slot, job.0, vid.into()),
        Decision::Flood(slots, vid) if slots != 0 => {
            switchd_flood(skb.0, port.slot, job.0, slots, vid.into())
        }
        _ => DROP,
    }
}

/// Sends the frame to a set of slots, as a member of VLAN `vid` or, with zero, as it is.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_flood(raw: *mut __sk_buff, from: u32, job: u64, slots: u64, vid: u32) -> i32 {
    let Some(mut port) = Port::at(from) else {
        return DROP;
    };
    let packets = Skb(raw).traffic().packets;
    if slots == 0 {
        port.count_drop(DropReason::NoEgress, packets);
        return DROP;
    }
    port.counters.flooded += packets;
    for slot in 0..MAX_PORTS as u32 {
        let rest = opaque(slots) >> slot;
        if rest == 1 {
            return switchd_output(raw, slot, job, vid);
        }
        if rest & 1 == 1 {
            switchd_output(raw, slot, Job(job).with(Job::LAST, 0).0, vid);
        }
    }
    DROP
}

/// Sends the frame to one slot, tagged as that port wants VLAN `vid`; with zero, as it is.
#[unsafe(no_mangle)]
#[inline(never)]
pub extern "C" fn switchd_output(raw: *mut __sk_buff, to: u32, job: u64, vid: u32) -> i32 {
    let (skb, job) = (Skb(raw), Job(job));
    skb.count_copy();
    let Some(mut egress) = Port::at(to) else {
        return DROP;
    };
    let tag = skb.tag();
    let wanted: Tag = match vid {
        0 => tag,
        vid => bridge::egress_tag(tag, vid as u16, job.get(Job::PRIORITY), &egress),
    };
    if !edit::retag(skb, tag, wanted) {
        egress.count_drop(DropReason::TagFailed, skb.traffic().packets);
        return DROP;
    }
    let verdict = transmit(skb, &mut egress, job);
    if job.get(Job::LAST) == 0 {
        edit::retag(skb, wanted, tag);
    }
    verdict
}

#[inline(always)]
fn transmit(skb: Skb, egress: &mut Port, job: Job) -> i32 {
    let traffic = skb.traffic();
    let settings = egress.settings;
    if !egress.is_in(&egress.shared.up) {
        egress.count_drop(DropReason::LinkDown, traffic.packets);
        return DROP;
    }
    let longest = settings.mtu.get() + u64::from(HEADER_LEN + TAG_LEN);
    if u64::from(skb.len()) > longest && !skb.is_unsegmented() {
        egress.count_drop(DropReason::Oversize, traffic.packets);
        return DROP;
    }
    let priority = job.get(if job.get(Job::HAS_IPV) == 1 { Job::IPV } else { Job::PRIORITY });
    let is_hooked = egress.is_in(&egress.shared.hooked);
    let class = match job.get(Job::HAS_QUEUE) {
        1 => job.get(Job::QUEUE),
        _ if is_hooked => {
            settings.class_map[opaque(priority.into()) as usize % CLASSES].get() as u32
        }
        _ => priority,
    };
    let ticket = Ticket { slot: egress.slot, class, is_stamped: job.get(Job::STAMPED) == 1 };
    skb.set_priority(if is_hooked { Stage::Forwarded.priority(ticket) } else { class });
    let is_for_peer = |header: Header| shortcut(header.dst) == settings.shortcut.get();
    let verdict = if job.get(Job::LAST) == 1 {
        if !(is_hooked && concerns_hook(skb, egress, job)) && skb.header().is_some_and(is_for_peer)
        {
            egress.counters.tx.add(traffic);
            return skb.hand_to_peer(settings.ifindex.get() as u32);
        }
        redirect(settings.ifindex.get())
    } else if skb.send_copy(settings.ifindex.get() as u32) {
        DROP
    } else {
        egress.count_drop(DropReason::TxError, traffic.packets);
        return DROP;
    };
    // The egress hook counts for itself.
    if !is_hooked {
        egress.counters.tx.add(traffic);
    }
    verdict
}

/// Whether the port's egress hook would do more than count the frame.
#[inline(always)]
fn concerns_hook(skb: Skb, egress: &Port, job: Job) -> bool {
    let shared = egress.shared;
    let busy = shared.engine.get() | shared.qdisc.get() | shared.captured.get();
    busy & egress.bit() != 0 || job.get(Job::STAMPED) == 1 || Trace::in_mark(skb.mark()).is_some()
}
