//! The TC egress hook of a port that is scheduled or observed. Every frame passes it, forwarded or
//! the host's own, and either goes on to the driver's queues or is held for the engine.

use aya_ebpf::bindings::__sk_buff;
use aya_ebpf::helpers::generated::bpf_ktime_get_tai_ns;
use switchd_abi::CLASSES;
use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{LONGEST_LEAD_NS, Release, Stage, Ticket, flag};
use switchd_abi::parse::{self, Data, Tag};
use switchd_abi::wire::{self, HEADER_LEN, ether_type, ip_proto};

use crate::frame::{Frame, Skb};
use crate::gate::{self, Claim};
use crate::handoff::{switchd_hold_finished, switchd_stamp, trace_departure};
use crate::maps::{self, Port};
use crate::pcf;
use crate::tc::{DROP, NEXT, TAKEN, redirect};
use crate::verifier::opaque;

const PTP_EVENT_PORT: u16 = 319;
/// From [`switchd_choose_class`]: added to the class of a frame that no gate may hold.
const EXEMPT: u32 = 8;
/// Likewise, for a time-triggered frame while the switch is out of sync.
const UNTIMELY: u32 = 16;
/// A time that is further past than this is on another clock, and no launch time.
const STALE_NS: u64 = 1_000_000_000;
/// No machine reads its clock in less.
const FASTEST_READING_NS: u64 = 6;

#[inline(always)]
pub fn run(skb: Skb) -> i32 {
    let Some(port) = Port::of(skb.ifindex()) else {
        return NEXT;
    };
    if Stage::Released.read(skb.priority()).is_some() {
        return release(skb, &port);
    }
    let (shared, forwarded) = (port.shared, Stage::Forwarded.read(skb.priority()));
    if forwarded.is_none() && shared.sync.is_enabled.get() != 0 {
        pcf::switchd_complete_pcf(skb.0);
    }
    let is_engine = port.is_in(&shared.engine);
    let is_scheduled = is_engine || port.is_in(&shared.qdisc);
    let choice = match forwarded {
        _ if is_scheduled => switchd_choose_class(skb.0, port.slot) as u32,
        Some(ticket) => ticket.class,
        None => return capture(skb, &port),
    };
    let class = (opaque(choice.into()) % CLASSES as u64) as u32;
    let is_stamped = forwarded.is_some_and(|ticket| ticket.is_stamped);
    if is_scheduled && choice & UNTIMELY != 0 {
        let counters = &mut port.counters.classes[opaque(class.into()) as usize % CLASSES];
        counters.offered += skb.traffic().packets;
        counters.drops[DropReason::OutOfSync as usize] += skb.traffic().packets;
        return DROP;
    }

    // Zero for none, since the verifier refuses the undefined half of a `None` that is moved.
    let tap = opaque(maps::tap().unwrap_or(0).into());
    let claim = match tap {
        _ if choice >= EXEMPT => Claim::Exempt,
        0 => Claim::WithoutEngine,
        _ => Claim::Usual,
    };
    let is_held = (is_stamped && tap != 0 && port.is_in(&shared.completing))
        || (matches!(claim, Claim::Usual) && port.is_in(&shared.faulty))
        || (is_engine && !gate::claim_wire(skb, &port, class, claim));
    if is_held && tap != 0 {
        skb.set_priority(Stage::Held.priority(Ticket { slot: port.slot, class, is_stamped }));
        return if switchd_hold_finished(skb.0) != 0 { TAKEN } else { redirect(tap) };
    }

    let traffic = skb.traffic();
    if !is_scheduled {
        port.counters.tx.add(traffic);
        return switchd_leave(skb.0, port.slot, class, is_stamped.into());
    }
    let is_long = !skb.is_unsegmented() && gate::exceeds_max_sdu(skb, &port, class as usize);
    let counters = &mut port.counters.classes[opaque(class.into()) as usize % CLASSES];
    counters.offered += traffic.packets;
    if is_held {
        counters.drops[DropReason::EngineDown as usize] += traffic.packets;
        return DROP;
    }
    if is_long && !is_engine {
        counters.drops[DropReason::MaxSdu as usize] += 1;
        return DROP;
    }
    counters.direct.add(traffic);
    switchd_leave(skb.0, port.slot, class, is_stamped.into())
}

#[inline(always)]
fn release(skb: Skb, port: &Port) -> i32 {
    let release = Release(skb.take_mark());
    if release.tag().is_some_and(|(tpid, tci)| !skb.push_tag(Tag { tpid, tci })) {
        return DROP;
    }
    skb.set_mark(port.settings.wire.trace.get() as u32);
    let is_stamped = release.is_stamped() && !port.is_in(&port.shared.completing);
    let not_before_ns = port.settings.wire.not_before_ns.get();
    if not_before_ns != 0 {
        switchd_await(not_before_ns);
    }
    switchd_leave(skb.0, port.slot, release.class(), is_stamped.into())
}

/// Spins, for the engine's lead at most.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_await(monotonic_ns: u64) -> i32 {
    (0..LONGEST_LEAD_NS / FASTEST_READING_NS).any(|_| maps::monotonic_ns() >= monotonic_ns).into()
}

#[inline(always)]
fn capture(skb: Skb, port: &Port) -> i32 {
    if port.is_in(&port.shared.captured) {
        switchd_stamp(skb.0, port.slot, flag::SENT);
    }
    NEXT
}

/// Gives the frame the priority that the port's qdiscs expect, and records it.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_leave(raw: *mut __sk_buff, slot: u32, class: u32, is_stamped: u32) -> i32 {
    let skb = Skb(raw);
    let Some(port) = Port::at(slot) else {
        return NEXT;
    };
    if port.is_in(&port.shared.engine) {
        // One priority for all, so that no qdisc below sorts them again.
        skb.set_priority(0);
    } else if port.is_in(&port.shared.qdisc) {
        skb.set_priority(CLASSES as u32 + class);
        let lead_ns = port.settings.launch_lead_ns[opaque(class.into()) as usize % CLASSES].get();
        if lead_ns != 0 {
            // SAFETY: the helper takes no arguments.
            let now_ns = unsafe { bpf_ktime_get_tai_ns() };
            if skb.launch_time_ns() < now_ns.wrapping_sub(STALE_NS) {
                skb.set_launch_time_ns(now_ns + lead_ns);
            }
        }
    } else {
        skb.set_priority(class);
    }
    trace_departure(skb, slot);
    if is_stamped != 0 {
        switchd_stamp(raw, slot, flag::SENT | flag::STAMPED);
    }
    capture(skb, &port)
}

/// The class of a frame at a scheduled port, perhaps plus [`EXEMPT`] or [`UNTIMELY`].
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_choose_class(raw: *mut __sk_buff, slot: u32) -> i32 {
    let skb = Skb(raw);
    let (Some(port), Some(header)) = (Port::at(slot), skb.header()) else {
        return 0;
    };
    let settings = port.settings;
    let forwarded = Stage::Forwarded.read(skb.priority());
    let mut class = match forwarded {
        Some(ticket) => ticket.class as usize,
        None => settings.class_map[host_priority(skb, header.ether_type) % CLASSES].get() as usize,
    } % CLASSES;

    let (ether_type, payload_at) = parse::payload(skb, &header);
    let len = skb.wire_len();
    let fits = |class: usize| u64::from(len) <= settings.longest_fit[class % CLASSES].get();
    let mut is_exempt = forwarded.is_none()
        && (pcf::is_ours(&port, ether_type) || is_ptp_event(skb, ether_type, payload_at));
    let is_control = wire::is_control(ether_type) || wire::is_link_local(header.dst);
    if is_control && !fits(class) {
        class = opaque(settings.control_class.get()) as usize;
        is_exempt |= forwarded.is_none() && !fits(class);
    }
    let class = (class % CLASSES) as u32;
    if settings.time_triggered.get() >> class & 1 == 1
        && port.shared.sync.has_lapsed(maps::monotonic_ns)
    {
        let is_spared = is_exempt || (is_control && forwarded.is_none());
        return (class + if is_spared { EXEMPT } else { UNTIMELY }) as i32;
    }
    (class + if is_exempt { EXEMPT } else { 0 }) as i32
}

/// The priority of a frame from the host: its tag's, or else its socket's.
#[inline(always)]
fn host_priority(skb: Skb, first_type: u16) -> usize {
    let of_socket = Some(skb.priority()).filter(|&priority| priority < CLASSES as u32);
    let tag = match skb.tag() {
        Tag::NONE if wire::is_tag(first_type) => {
            Tag { tpid: first_type, tci: u16::from_be(skb.load(HEADER_LEN).unwrap_or(0)) }
        }
        tag => tag,
    };
    opaque(tag.priority_or(of_socket.unwrap_or(0)).into()) as usize
}

/// Whether the sender waits for this very frame's transmit timestamp, which a copy would not give.
#[inline(always)]
fn is_ptp_event(skb: Skb, ether_type: u16, at: u32) -> bool {
    let (proto_at, port_at) = match ether_type {
        ether_type::PTP => return skb.load::<u8>(at).is_some_and(|first| first & 0x0f < 4),
        ether_type::IPV4 => (9, 22),
        ether_type::IPV6 => (6, 42),
        _ => return false,
    };
    !skb.is_unsegmented()
        && skb.load(at + proto_at) == Some(ip_proto::UDP)
        && skb.load(at + port_at) == Some(PTP_EVENT_PORT.to_be())
}
