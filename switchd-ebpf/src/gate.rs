//! Decides whether a frame may leave an engine port at once.

use aya_ebpf::bindings::__sk_buff;
use switchd_abi::CLASSES;
use switchd_abi::parse::Data;
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN};

use crate::frame::{Frame, Skb};
use crate::maps::{self, Port};
use crate::verifier::opaque;

/// On what terms a frame asks for the wire.
#[derive(Clone, Copy)]
pub enum Claim {
    Usual,
    /// It leaves whatever the gates say.
    Exempt,
    /// The daemon has died, and the frames that it held will never leave.
    WithoutEngine,
}

/// Takes the wire for the frame if it may leave now, and says whether it did.
#[inline(always)]
pub fn claim_wire(skb: Skb, port: &Port, class: u32, claim: Claim) -> bool {
    switchd_claim_wire(skb.0, port.slot, class, claim as u32) != 0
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

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_claim_wire(raw: *mut __sk_buff, slot: u32, class: u32, terms: u32) -> i32 {
    let skb = Skb(raw);
    let Some(port) = Port::at(slot) else {
        return 0;
    };
    let class = opaque(class.into()) as usize % CLASSES;
    let (settings, state) = (port.settings, &port.settings.wire);
    let has_engine = terms == Claim::Usual as u32;
    let must_queue =
        settings.shaped.get() >> class & 1 == 1 || (has_engine && state.waiting[class].get() != 0);
    if must_queue && terms != Claim::Exempt as u32 {
        return 0;
    }
    let now_ns = maps::now_ns(port.shared);
    let duration_ns = wire::time_ns(skb.wire_len(), settings.speed.get());
    let busy_until_ns = state.busy_until_ns.get();
    let claim = || {
        state.busy_until_ns.compare_and_swap(busy_until_ns, busy_until_ns.max(now_ns) + duration_ns)
    };
    if terms == Claim::Exempt as u32 {
        claim();
        return 1;
    }
    if busy_until_ns > now_ns || skb.is_unsegmented() || exceeds_max_sdu(skb, &port, class) {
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
    (!(has_engine && is_outranked) && claim()).into()
}
