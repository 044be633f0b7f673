//! The TC ingress hook, which finds what is to be done to a frame, and the hook by which the
//! daemon's own frames come in.

use aya_ebpf::bindings::{__sk_buff, BPF_F_INGRESS};
use aya_ebpf::helpers::generated::bpf_redirect;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Entry, EntryWords, MAX_ACTIONS, Table, op};
use switchd_abi::handoff::{LOCAL_MARK, Stage, Ticket, flag};
use switchd_abi::parse::Data;
use switchd_abi::pipeline::{MAX_LIST_LEN, MAX_LISTS, NO_PORT, Trailer, miss};
use switchd_abi::trace::want;
use switchd_abi::wire;

use crate::actions::{CHANGED, run, switchd_act};
use crate::classify::Classify;
use crate::frame::{Frame, Skb};
use crate::job::Job;
use crate::maps::{self, Port};
use crate::output::{bridge_from_nowhere, switchd_normal, switchd_output};
use crate::verifier::{opaque, zeros};
use crate::{handoff, pcf, police};

/// Go on to the next program, then the stack or the driver.
pub const NEXT: i32 = -1;
/// Free the frame.
pub const DROP: i32 = 2;
/// Free the frame, and tell its sender that it has left.
pub const TAKEN: i32 = 4;

/// Makes the frame itself leave through an interface once the program returns this.
#[inline(always)]
pub fn redirect(ifindex: u64) -> i32 {
    // SAFETY: the helper only notes its arguments.
    unsafe { bpf_redirect(ifindex as u32, 0) as i32 }
}

#[inline(always)]
pub fn ingress(skb: Skb) -> i32 {
    let Some(mut port) = Port::of(skb.ifindex()) else {
        return NEXT;
    };
    let traffic = skb.traffic();
    if skb.mark() == LOCAL_MARK {
        skb.set_mark(0);
        port.counters.to_host += traffic.packets;
        return NEXT;
    }
    port.counters.rx.add(traffic);
    skb.forget_copies();
    let Some(header) = skb.header() else {
        port.count_drop(DropReason::Malformed, traffic.packets);
        return DROP;
    };
    if port.is_in(&port.shared.captured) {
        handoff::switchd_stamp(skb.0, port.slot, 0);
    }
    if pcf::is_ours(&port, header.ether_type) && !skb.tag().is_present() {
        port.counters.to_host += 1;
        return NEXT;
    }
    // Before the filters, so that a frame which they drop has a postcard.
    let wanted = match port.has_entries(Table::Telemetry) {
        true => switchd_watch(skb.0, port.slot) as u32,
        false => 0,
    };
    let ipv = police::apply(skb, &port);
    if ipv == police::REFUSED {
        return DROP;
    }
    let job = Job(skb.tag().priority_or(port.settings.default_priority.get() as u32).into());
    let mut job = job.with(Job::HAS_IPV | Job::IPV, ipv as u64);
    if wanted & want::STAMPS != 0 {
        handoff::switchd_stamp(skb.0, port.slot, flag::STAMPED);
        job = job.with(Job::STAMPED, 1);
    }
    let verdict = match port.has_entries(Table::Flows) || port.shared.miss.get() != miss::NORMAL {
        true => switchd_forward(skb.0, port.slot, job.0, wire::is_link_local(header.dst).into()),
        false => switchd_normal(skb.0, port.slot, job.with(Job::LAST, 1).0),
    };
    if verdict == NEXT {
        port.counters.to_host += traffic.packets;
    }
    handoff::trace_verdict(skb, port.slot, verdict == NEXT);
    verdict
}

/// Returns what telemetry wants of a frame, and starts to follow it if that is among it.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_watch(raw: *mut __sk_buff, from: u32) -> i32 {
    let mut entry: Entry = bytemuck::cast::<EntryWords, _>(zeros());
    if !Port::at(from).is_some_and(|port| Skb(raw).classify(&port, Table::Telemetry, &mut entry)) {
        return 0;
    }
    if entry.is_stamped & want::TRACE != 0 {
        handoff::switchd_trace_arrival(raw, from);
    }
    entry.is_stamped as i32
}

/// Sends a frame on from where the daemon's pipeline left it.
#[inline(always)]
pub fn inject(skb: Skb) -> i32 {
    let len = skb.len().wrapping_sub(size_of::<Trailer>() as u32);
    let Some(trailer) = skb.load::<Trailer>(len).filter(|_| skb.truncate(len)) else {
        return DROP;
    };
    let (Some(port), Some(header)) = (Port::at(trailer.from.into()), skb.header()) else {
        return DROP;
    };
    skb.set_mark(trailer.trace);
    skb.forget_copies();
    let job = Job(Job::LAST)
        .with_priority(trailer.priority.into(), &port)
        .with(Job::HAS_QUEUE | Job::QUEUE, trailer.queue.into())
        .with(Job::HAS_IPV | Job::IPV, trailer.verdicts.into())
        .with(Job::STAMPED, (trailer.verdicts >> 4).into());
    if trailer.from == NO_PORT {
        return match trailer.action.op {
            op::NORMAL => bridge_from_nowhere(skb, &port, header.dst, job),
            _ => switchd_output(skb.0, trailer.action.arg.into(), job.0, 0),
        };
    }
    match switchd_act(skb.0, port.slot, job.0, bytemuck::cast(trailer.action)) {
        // The host has had a link-local frame already.
        NEXT if !wire::is_link_local(header.dst) => {
            skb.set_mark(LOCAL_MARK);
            // SAFETY: the helper only notes its arguments.
            unsafe { bpf_redirect(port.settings.ifindex.get() as u32, BPF_F_INGRESS.into()) as i32 }
        }
        verdict if (0..CHANGED).contains(&verdict) => verdict,
        _ => DROP,
    }
}

/// Gives a frame that the cache does not know to the daemon, by way of the TAP device.
#[inline(always)]
fn upcall(skb: Skb, tap: u32, from: u32, job: Job, for_host: bool) -> i32 {
    let (class, is_stamped) = (job.get(Job::HAS_IPV | Job::IPV), job.get(Job::STAMPED) == 1);
    skb.set_priority(Stage::Upcall.priority(Ticket { slot: from, class, is_stamped }));
    if !for_host {
        return redirect(tap.into());
    }
    skb.send_copy(tap);
    skb.set_priority(0);
    NEXT
}

/// Looks the frame up and sends it on. Being a function, it shares its stack with the policer's.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_forward(raw: *mut __sk_buff, from: u32, job: u64, for_host: u32) -> i32 {
    let (skb, job) = (Skb(raw), Job(job));
    let Some(mut port) = Port::at(from) else {
        return DROP;
    };
    let mut flow: Entry = bytemuck::cast::<EntryWords, _>(zeros());
    let for_host = for_host != 0;
    if !skb.classify(&port, Table::Flows, &mut flow) {
        let mode = port.shared.miss.get();
        if mode == miss::NORMAL || (mode == miss::PIPELINE_OR_NORMAL && maps::tap().is_none()) {
            return switchd_normal(raw, from, job.with(Job::LAST, 1).0);
        }
        if !skb.classify(&port, Table::Cache, &mut flow) {
            if let Some(tap) = maps::tap() {
                return upcall(skb, tap, from, job, for_host);
            }
            port.count_drop(DropReason::ControllerBusy, skb.traffic().packets);
            return if for_host { NEXT } else { DROP };
        }
    }
    maps::count_flow(&flow, skb.traffic());
    if flow.actions[0].op == op::LIST {
        let list = &port.shared.lists[opaque(flow.actions[0].arg.into()) as usize % MAX_LISTS];
        return run::<MAX_LIST_LEN>(skb, &flow, |index| list.get(index), &mut port, job, for_host);
    }
    run::<MAX_ACTIONS>(skb, &flow, |index| flow.actions[index], &mut port, job, for_host)
}
