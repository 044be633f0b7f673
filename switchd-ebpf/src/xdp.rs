//! The XDP hook. It finishes drops and single outputs to ports without an egress hook, and leaves
//! any other frame, untouched and uncounted, to the TC hook of the same port. So do frames that are
//! policed or stamped.

use aya_ebpf::bindings::xdp_action::{XDP_DROP, XDP_PASS};
use aya_ebpf::bindings::xdp_md;
use aya_ebpf::helpers::generated::bpf_redirect;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Entry, EntryWords, Table, shape};
use switchd_abi::parse::{self, Data};
use switchd_abi::pipeline::miss;
use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN};

use crate::bridge::{self, Decision};
use crate::classify::Classify;
use crate::edit;
use crate::frame::{Frame, XdpFrame};
use crate::maps::{self, Port};
use crate::pcf;
use crate::verifier::{opaque, zeros};

#[inline(always)]
pub fn ingress(frame: XdpFrame) -> u32 {
    switchd_xdp(frame.0) as u32
}

/// XDP cannot see that a checksum is unfinished, and a redirect would forget it. So only frames
/// that no stack offloads stay here.
#[inline(always)]
pub fn ingress_from_stack(frame: XdpFrame) -> u32 {
    if parse::is_surely_finished(frame) { ingress(frame) } else { XDP_PASS }
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_xdp(raw: *mut xdp_md) -> i32 {
    let frame = XdpFrame(raw);
    let (Some(mut port), Some(header)) = (Port::of(frame.ifindex()), frame.header()) else {
        return XDP_PASS as i32;
    };
    if wire::is_link_local(header.dst)
        || pcf::is_ours(&port, header.ether_type)
        || port.is_in(&port.shared.captured)
    {
        return XDP_PASS as i32;
    }
    let traffic = frame.traffic();
    let mut flow: Entry = bytemuck::cast::<EntryWords, _>(zeros());
    if frame.classify(&port, Table::Filters, &mut flow)
        || frame.classify(&port, Table::Telemetry, &mut flow)
    {
        return XDP_PASS as i32;
    }
    let has_pipeline = port.shared.miss.get() != miss::NORMAL;
    let has_flow = frame.classify(&port, Table::Flows, &mut flow)
        || (has_pipeline && frame.classify(&port, Table::Cache, &mut flow));
    if flow.is_stamped != 0 || (has_pipeline && !has_flow) {
        return XDP_PASS as i32;
    }
    let verdict = match if has_flow { flow.shape } else { shape::NORMAL } {
        shape::NORMAL => switchd_xdp_normal(raw, port.slot) as u32,
        shape::DROP => drop(&mut port, DropReason::Flow),
        shape::SINGLE => match target(flow.sole_output.into(), &port) {
            None => XDP_PASS,
            Some(mut egress) if edits(frame, &flow) => transmit(frame, &mut egress),
            Some(_) => drop(&mut port, DropReason::TagFailed),
        },
        _ => XDP_PASS,
    };
    if verdict != XDP_PASS {
        port.counters.rx.add(traffic);
        port.counters.xdp += 1;
        if flow.rank != 0 {
            maps::count_flow(&flow, traffic);
        }
    }
    verdict as i32
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_xdp_normal(raw: *mut xdp_md, from: u32) -> i32 {
    let frame = XdpFrame(raw);
    let (Some(mut port), Some(header)) = (Port::at(from), frame.header()) else {
        return XDP_PASS as i32;
    };
    let (tag, mut is_learned) = (frame.tag(), true);
    let verdict = match bridge::decide(&header, tag, &port, &mut is_learned) {
        Decision::Host | Decision::Flood(..) => XDP_PASS,
        // The host may want it all the same.
        Decision::Drop(DropReason::PortState) if wire::is_group(header.dst) => XDP_PASS,
        Decision::Drop(reason) => drop(&mut port, reason),
        Decision::Forward(slot, vid) => match target(slot, &port) {
            None => XDP_PASS,
            Some(mut egress) => {
                let priority = port.settings.default_priority.get() as u32;
                match edit::retag(frame, tag, bridge::egress_tag(tag, vid, priority, &egress)) {
                    true => transmit(frame, &mut egress),
                    false => drop(&mut egress, DropReason::TagFailed),
                }
            }
        },
    };
    if !is_learned && verdict != XDP_PASS {
        port.counters.unlearned += 1;
    }
    verdict as i32
}

#[inline(always)]
fn drop(port: &mut Port, reason: DropReason) -> u32 {
    port.count_drop(reason, 1);
    XDP_DROP
}

/// The port in `slot`, if XDP may send to it. A redirect would pass its egress hook and qdiscs by.
#[inline(always)]
fn target(slot: u32, from: &Port) -> Option<Port> {
    let shared = from.shared;
    let usable = shared.xdp_targets.get() & shared.up.get() & !shared.hooked.get() & !from.bit();
    Port::at(slot).filter(|egress| usable & egress.bit() != 0)
}

#[inline(always)]
fn edits(frame: XdpFrame, flow: &Entry) -> bool {
    for (index, action) in flow.actions.iter().enumerate() {
        // The last action is the output.
        if index as u64 + 1 >= opaque(flow.len.into()) {
            break;
        }
        if switchd_xdp_edit(frame.0, bytemuck::cast(*action)) == 0 {
            return false;
        }
    }
    true
}

#[unsafe(no_mangle)]
#[inline(never)]
extern "C" fn switchd_xdp_edit(raw: *mut xdp_md, action: u32) -> i32 {
    edit::apply(XdpFrame(raw), bytemuck::cast(action)).into()
}

#[inline(always)]
fn transmit(frame: XdpFrame, egress: &mut Port) -> u32 {
    let traffic = frame.traffic();
    if traffic.bytes > egress.settings.mtu.get() + u64::from(HEADER_LEN + 2 * TAG_LEN) {
        return drop(egress, DropReason::Oversize);
    }
    egress.counters.tx.add(traffic);
    // SAFETY: the helper only notes its arguments.
    unsafe { bpf_redirect(egress.settings.ifindex.get() as u32, 0) as u32 }
}
