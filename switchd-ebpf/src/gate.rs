//! The TC egress hook of an engine port. Every frame passes it, forwarded or the host's own, and
//! either leaves at once or is held for the engine.

use aya_ebpf::bindings::__sk_buff;
use aya_ebpf::helpers::generated::bpf_ktime_get_tai_ns;
use switchd_abi::CLASSES;
use switchd_abi::handoff::Stage;
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN, ether_type, ip_proto};

use crate::frame::{Frame, Skb, Tag};
use crate::maps::Port;
use crate::parse;
use crate::tc::{DROP, NEXT, redirect};
use crate::verifier::opaque;

const PTP_EVENT_PORT: u16 = 319;
/// Every frame leaves with this priority, so that no qdisc below sorts them again.
const SCHEDULED: u32 = 0;

#[inline(always)]
pub fn egress(skb: Skb) -> i32 {
    let priority = skb.priority();
    if Stage::Released.read(priority).is_some() {
        return release(skb);
    }
    let (Some(port), Some(header)) = (Port::of(skb.ifindex()), skb.header()) else {
        return NEXT;
    };
    if port.shared.engine.get() & port.bit() == 0 {
        return NEXT;
    }
    let settings = port.settings;
    let forwarded = Stage::Forwarded.read(priority);
    let mut class = match forwarded {
        Some((_, class)) => class as usize,
        None => settings.class_map[host_priority(skb, header.ether_type) % CLASSES].get() as usize,
    } % CLASSES;

    let (ether_type, payload_at) = parse::payload(skb, &header);
    let len = skb.wire_len();
    let fits = |class: usize| u64::from(len) <= settings.longest_fit[class % CLASSES].get();
    let mut is_exempt = forwarded.is_none() && is_ptp_event(skb, ether_type, payload_at);
    if (wire::is_control(ether_type) || wire::is_link_local(header.dst)) && !fits(class) {
        class = opaque(settings.control_class.get()) as usize;
        is_exempt |= forwarded.is_none() && !fits(class);
    }
    let class = (opaque(class as u64) % CLASSES as u64) as u32;

    if switchd_claim_wire(skb.0, port.slot, class, is_exempt.into()) == 0 {
        skb.set_priority(Stage::Held.priority(port.slot, class));
        return redirect(port.shared.tap_ifindex.get());
    }
    let counters = &mut port.counters.classes[class as usize];
    counters.offered += 1;
    counters.direct.add(skb.traffic());
    skb.set_priority(SCHEDULED);
    NEXT
}

#[inline(always)]
fn release(skb: Skb) -> i32 {
    skb.set_priority(SCHEDULED);
    match skb.take_mark() {
        0 => NEXT,
        tag if skb.push_tag(Tag { tpid: (tag >> 16) as u16, tci: tag as u16 }) => NEXT,
        _ => DROP,
    }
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

/// Whether a frame's payload exceeds the limit of its class.
#[inline(always)]
pub fn exceeds_max_sdu(skb: Skb, port: &Port, class: usize) -> bool {
    let limit = port.settings.max_sdu[class % CLASSES].get();
    if limit == 0 {
        return false;
    }
    let tag_in_data = !skb.tag().is_present()
        && skb.load::<u16>(12).is_some_and(|first| wire::is_tag(u16::from_be(first)));
    u64::from(skb.len()) > limit + u64::from(HEADER_LEN + u32::from(tag_in_data) * TAG_LEN)
}

/// Takes the wire for the frame if it may leave now, and returns 1 if so.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_claim_wire(raw: *mut __sk_buff, slot: u32, class: u32, exempt: u32) -> i32 {
    let skb = Skb(raw);
    let Some(port) = Port::at(slot) else {
        return 0;
    };
    let class = opaque(class.into()) as usize % CLASSES;
    let (settings, state) = (port.settings, &port.settings.wire);
    // SAFETY: the helper takes no arguments.
    let now_ns = unsafe { bpf_ktime_get_tai_ns() };
    let duration_ns = wire::time_ns(skb.wire_len(), settings.speed.get());
    let busy_until_ns = state.busy_until_ns.get();
    let claim = || {
        state.busy_until_ns.compare_and_swap(busy_until_ns, busy_until_ns.max(now_ns) + duration_ns)
    };
    if exempt != 0 {
        claim();
        return 1;
    }
    if busy_until_ns > now_ns
        || state.waiting[class].get() != 0
        || settings.shaped.get() >> class & 1 == 1
        || skb.is_unsegmented()
        || exceeds_max_sdu(skb, &port, class)
    {
        return 0;
    }
    let gates = &port.shared.gates[port.slot as usize];
    if gates.open_for(now_ns, duration_ns) >> class & 1 == 0 {
        return 0;
    }
    let mut above = 0;
    for (other, waiting) in state.waiting.iter().enumerate() {
        above |= opaque(waiting.get().wrapping_neg()) >> 63 << other;
    }
    above = above >> class >> 1 << class << 1;
    let is_outranked = above != 0 && above & u64::from(gates.open_for(now_ns, 1)) != 0;
    (!is_outranked && claim()).into()
}
