//! Finds the veths whose peer may be handed its frames directly.
//!
//! That passes by all that the kernel does to a frame on its way out, so it is allowed only where
//! there is nothing: no qdisc, filter or packet socket here, and no XDP program there.

use std::collections::BTreeSet;

use switchd_abi::shared::shortcut;
use switchd_linux::ethtool;
use switchd_linux::link::Links;
use switchd_linux::tc::Side;
use switchd_model::Mac;

use super::Switch;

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

fn peer_address(links: &mut Links, name: &str) -> Option<Mac> {
    let own = links.get(name).ok()??;
    let peer = links.peer_of(&own).ok()??;
    let is_clear = own.is_queueless
        && peer.xdp_program.is_none()
        && peer.mtu >= own.mtu
        && !links.has_filters_at(own.index, Side::Egress)
        && ethtool::takes_unfinished_frames(name);
    is_clear.then_some(peer.mac)
}

impl Switch {
    pub(super) fn follow_shortcuts(&mut self) {
        let tapped = std::cell::LazyCell::new(tapped);
        for port in &self.ports {
            let link = port.device.as_ref().map(|device| &device.link);
            let is_candidate = port.config.shortcut != Some(false)
                && !port.config.is_scheduled()
                && link.is_some_and(|link| {
                    link.is_veth() && !tapped.contains(&link.index) && !tapped.contains(&0)
                });
            let peer = is_candidate.then(|| peer_address(&mut self.links, port.name())).flatten();
            let word = peer.map_or(0, |mac| shortcut(mac.bits()));
            self.datapath.shared.ports[port.slot.index()].shortcut.set(word);
        }
    }
}
