//! Sends a frame from the TC hook: as a bridge would, to a set of ports, or to one.

use aya_ebpf::bindings::__sk_buff;
use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{Stage, Ticket};
use switchd_abi::parse::{Data, Header, Tag};
use switchd_abi::shared::shortcut;
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN, ether_type};
use switchd_abi::{CLASSES, MAX_PORTS};

use crate::bridge::{self, Decision};
use crate::frame::{Frame, Skb};
use crate::job::Job;
use crate::maps::{self, Port};
use crate::tc::{DROP, NEXT, redirect};
use crate::verifier::opaque;
use crate::{edit, handoff};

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
pub extern "C" fn switchd_flood(
    raw: *mut __sk_buff,
    from: u32,
    job: u64,
    slots: u64,
    vid: u32,
) -> i32 {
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
            handoff::trace_departure(skb, egress.slot);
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

/// Whether the frame needs the port's egress hook. The answer is the same for all of a stream's
/// frames, traced or not, since one that takes the shortcut overtakes one that does not.
#[inline(always)]
fn concerns_hook(skb: Skb, egress: &Port, job: Job) -> bool {
    let shared = egress.shared;
    let busy = shared.engine.get() | shared.qdisc.get() | shared.captured.get();
    busy & egress.bit() != 0 || job.get(Job::STAMPED) == 1 || skb.copies() > 1
}
