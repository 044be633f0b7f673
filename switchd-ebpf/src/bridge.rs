//! The 802.1Q bridge behind `normal`: ingress rules, learning, and the forwarding decision.

use switchd_abi::MAX_PORTS;
use switchd_abi::bridge::{Station, station_key};
use switchd_abi::counters::DropReason;
use switchd_abi::parse::{Header, Tag};
use switchd_abi::shared::Shared;
use switchd_abi::wire::{self, PCP_SHIFT, VID_MASK, ether_type};

use crate::maps::{self, Port};
use crate::verifier::opaque;

/// Where a frame goes.
pub enum Decision {
    Drop(DropReason),
    /// It is addressed to the ingress port itself, or is link-local.
    Host,
    /// To one slot, in this VLAN.
    Forward(u32, u16),
    /// To a set of slots, in this VLAN.
    Flood(u64, u16),
}

/// Learns from a frame that came in on `port`, and decides on it. Safe to repeat.
///
/// `is_learned` is cleared if the source did not fit the database.
#[inline(always)]
pub fn decide(header: &Header, tag: Tag, port: &Port, is_learned: &mut bool) -> Decision {
    let shared = port.shared;
    if wire::is_link_local(header.dst) || header.dst == port.settings.mac.get() {
        return Decision::Host;
    }
    if wire::is_group(header.src) || header.src == 0 {
        return Decision::Drop(DropReason::Malformed);
    }
    let bridged = shared.bridged.get();
    if bridged & port.bit() == 0 {
        return Decision::Drop(DropReason::NotBridged);
    }
    let vid = match tag.tci & VID_MASK {
        0 => port.settings.pvid.get(),
        vid => vid.into(),
    };
    let vid = opaque(vid) as u16 & VID_MASK;
    let members = shared.vlan_members[usize::from(vid)].get() & bridged;
    if members & port.bit() == 0 {
        return Decision::Drop(DropReason::Vlan);
    }

    let now_ns = maps::coarse_ns();
    let is_blocked = shared.tree.blocked_at(now_ns) & port.bit() != 0;
    if !is_blocked || shared.tree.discarding_at(now_ns) & port.bit() == 0 {
        *is_learned = learn(station_key(vid, header.src), port, now_ns);
    }
    if is_blocked {
        return Decision::Drop(DropReason::PortState);
    }

    route(header.dst, vid, shared, port.bit(), now_ns)
}

/// Decides on a frame in VLAN `vid` that came from one of the slots in `from`.
#[inline(always)]
pub fn route(dst: u64, vid: u16, shared: &Shared, from: u64, now_ns: u64) -> Decision {
    let members = shared.vlan_members[usize::from(vid & VID_MASK)].get() & shared.bridged.get();
    let reachable =
        members & shared.up.get() & !(shared.barred.get() | shared.tree.blocked_at(now_ns));
    if let Some(station) = maps::station(station_key(vid, dst))
        && station.seen_ns.wrapping_add(shared.ageing_ns.get()) > now_ns
        && let slot = (station.slot % MAX_PORTS as u64) as u32
        && station.seen_ns > shared.ports[slot as usize].flushed_ns.get()
    {
        if from >> slot & 1 == 1 {
            return Decision::Drop(DropReason::SamePort);
        }
        if reachable >> slot & 1 == 1 {
            return Decision::Forward(slot, vid);
        }
    }
    Decision::Flood(reachable & !from & !shared.unflooded.get(), vid)
}

/// The coarse clock moves every few milliseconds. Until it does, or any station moves, a source
/// that a port has just learned needs no lookup.
#[inline(always)]
fn learn(key: u64, port: &Port, now_ns: u64) -> bool {
    let moment = now_ns.wrapping_add(port.shared.moves.get());
    maps::last_source(port.slot).is_some_and(|last| last[0] == key && last[1] == moment)
        || switchd_learn(key, now_ns, port.slot, moment) != 0
}

/// Being a function, it keeps its stack out of the deepest chain of calls.
#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_learn(key: u64, seen_ns: u64, slot: u32, moment: u64) -> i32 {
    let (Some(shared), Some(last)) = (maps::shared(), maps::last_source(slot)) else {
        return 0;
    };
    let fresh = Station { seen_ns, slot: slot.into() };
    match maps::station(key) {
        Some(known) if known.slot != fresh.slot => {
            *known = fresh;
            shared.moves.fetch_add(1);
        }
        // Its line is seldom dirtied.
        Some(known) if known.seen_ns == seen_ns => {}
        Some(known) => known.seen_ns = seen_ns,
        None if maps::add_station(key, fresh) => {}
        None => return 0,
    }
    *last = [key, moment];
    1
}

/// The tag with which a frame of VLAN `vid` that arrived with `tag` leaves through `egress`.
#[inline(always)]
pub fn egress_tag(tag: Tag, vid: u16, priority: u32, egress: &Port) -> Tag {
    if u64::from(vid) == egress.settings.pvid.get() {
        Tag::NONE
    } else if tag.is_present() {
        Tag { tpid: tag.tpid, tci: tag.tci & !VID_MASK | vid }
    } else {
        Tag { tpid: ether_type::C_TAG, tci: (priority as u16) << PCP_SHIFT | vid }
    }
}
