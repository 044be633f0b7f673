//! Every action, as the TC hook carries it out.

use aya_ebpf::bindings::__sk_buff;
use aya_ebpf::helpers::generated::bpf_ktime_get_ns;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Action, Entry, op, shape};
use switchd_abi::handoff::flag;
use switchd_abi::pipeline::MAX_METERS;

use crate::frame::{Frame, Skb};
use crate::job::Job;
use crate::maps::{self, Port};
use crate::output::{switchd_flood, switchd_normal, switchd_output};
use crate::tc::{DROP, NEXT};
use crate::verifier::opaque;
use crate::{edit, handoff, redundancy, rewrite};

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
