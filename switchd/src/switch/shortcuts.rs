//! Finds the veths whose frames may take a shortcut: straight to the peer, or from the engine
//! straight to the driver.
//!
//! That passes by what the kernel does to a frame on its way out, so it is allowed only where there
//! is nothing: no qdisc, filter or packet socket here, and no XDP program there.

use std::collections::BTreeSet;

use switchd_abi::shared::shortcut;
use switchd_control::report::Egress;
use switchd_linux::ethtool;
use switchd_linux::link::{Link, Links};
use switchd_linux::tc::Side;
use switchd_linux::xsk::XdpSender;
use switchd_model::{Class, Mac};

use super::Switch;

/// After so many bursts, a port of the engine's is worth a socket for them.
const BUSY_BURSTS: u64 = 1000;

/// The interfaces whose outgoing frames a program such as tcpdump reads. Zero stands for all.
fn tapped() -> BTreeSet<u32> {
    let Ok(sockets) = std::fs::read_to_string("/proc/thread-self/net/packet") else {
        return [0].into();
    };
    let index = |line: &str| match Vec::from_iter(line.split_whitespace())[..] {
        // Only a socket for every protocol sees them.
        [_, _, _, "0003", index, ..] => index.parse().ok(),
        _ => None,
    };
    sockets.lines().filter_map(index).collect()
}

/// The interface as it is now, if it has no qdisc and no filter but ours.
fn bare(links: &mut Links, name: &str) -> Option<Link> {
    let link = links.get(name).ok()??;
    (link.is_queueless && !links.has_foreign_filters(link.index, Side::Egress)).then_some(link)
}

fn peer_address(links: &mut Links, name: &str, own: &Link) -> Option<Mac> {
    let peer = links.peer_of(own).ok()??;
    let is_clear =
        peer.xdp_program.is_none() && peer.mtu >= own.mtu && ethtool::takes_unfinished_frames(name);
    is_clear.then_some(peer.mac)
}

impl Switch {
    pub(super) fn follow_shortcuts(&mut self) {
        let tapped = std::cell::LazyCell::new(tapped);
        for port in &self.ports {
            let (slot, name) = (port.slot, port.name());
            let bursts = Class::ALL.map(|class| self.engine.stats(slot, class).bursts.get());
            let is_busy =
                port.choice.egress == Egress::Engine && bursts.iter().sum::<u64>() >= BUSY_BURSTS;
            let is_candidate = port.config.shortcut != Some(false)
                && (is_busy || !port.config.is_scheduled())
                && port.device.as_ref().map(|device| &device.link).is_some_and(|link| {
                    link.is_veth() && !tapped.contains(&link.index) && !tapped.contains(&0)
                });
            let link = is_candidate.then(|| bare(&mut self.links, name)).flatten();
            let (busy, plain) = if is_busy { (link, None) } else { (None, link) };
            let peer = plain.and_then(|link| peer_address(&mut self.links, name, &link));
            let word = peer.map_or(0, |mac| shortcut(mac.bits()));
            self.datapath.shared.ports[slot.index()].shortcut.set(word);
            // A socket that is stuck is closed now, and opened again the next time.
            let busy = busy.filter(|link| link.is_up && !self.engine.is_shortcut_stuck(slot));
            if busy.is_some() != self.engine.has_shortcut(slot) {
                let socket = busy.and_then(|link| XdpSender::open(link.index).ok());
                self.engine.set_shortcut(slot, socket);
            }
        }
    }
}
