//! What the daemon notes on an interface for whoever finds it attached.
//!
//! The note is the name of the ingress filter. So it lasts exactly as long as what it describes,
//! through `kill -9` and not through a reboot, and needs neither bpffs nor `CAP_SYS_ADMIN`.

use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};

use serde::{Deserialize, Serialize};
use switchd_linux::ethtool;
use switchd_linux::link::{self, Links};
use switchd_linux::tc::{CLSACT, Side};

use crate::qdisc;

/// The note. Later versions may add keys, and must keep these.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Mark {
    /// The switch's name.
    pub switchd: String,
    /// The port's slot, and the id of the map of stations that is in terms of such slots.
    pub slot: u8,
    pub stations: u32,
    /// The id of the map of 802.1CB's numbers and histories.
    pub sequences: u32,
    /// Which of these were changed, and are to be changed back.
    pub promiscuous: bool,
    pub clsact: bool,
    pub xdp: bool,
    pub vlan_offload: bool,
}

impl Mark {
    pub fn read(links: &mut Links, ifindex: u32) -> Option<Self> {
        serde_json::from_str(&links.filter_name(ifindex, Side::Ingress)?).ok()
    }

    pub fn text(&self) -> String {
        serde_json::to_string(self).unwrap_or_default()
    }

    pub fn remove_xdp(&mut self, links: &mut Links, ifindex: u32) {
        if std::mem::take(&mut self.xdp) {
            _ = links.set_xdp(ifindex, None);
        }
        // The interface may have been renamed.
        let name = link::interfaces().into_iter().find(|(index, _)| *index == ifindex);
        if let Some((_, name)) = name.filter(|_| std::mem::take(&mut self.vlan_offload)) {
            _ = ethtool::set_vlan_stripping(&name, true);
        }
    }

    /// Changes everything back. The note goes last, so that an interrupted attempt can be repeated.
    pub fn undo(&mut self, links: &mut Links, ifindex: u32) {
        self.remove_xdp(links, ifindex);
        if self.promiscuous {
            _ = links.set_promiscuous(ifindex, false);
        }
        _ = links.delete_filter(ifindex, Side::Egress);
        _ = links.delete_filter(ifindex, Side::Ingress);
        if self.clsact && !links.has_filters(ifindex) {
            _ = links.delete_qdisc(ifindex, CLSACT);
            qdisc::restart_timer(links, ifindex);
        }
    }
}

/// Takes an interface for this process, unless a living daemon has it.
pub fn lock(ifindex: u32) -> std::io::Result<UnixDatagram> {
    // Abstract socket names belong to the network namespace, and die with their process.
    UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(format!("switchd/port/{ifindex}"))?)
}

/// The interfaces that an earlier daemon of the switch `name` has left attached.
pub fn leftovers(links: &mut Links, name: &str) -> Vec<(u32, String, Mark)> {
    let marked = link::interfaces().into_iter().filter_map(|(ifindex, interface)| {
        let mark = Mark::read(links, ifindex).filter(|mark| mark.switchd == name)?;
        lock(ifindex).is_ok().then_some((ifindex, interface, mark))
    });
    marked.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn mark_of_the_first_release_is_read_whole() {
        let mark: Mark =
            serde_json::from_str(include_str!("../../../tests/formats/mark.json")).unwrap();
        assert_eq!((&*mark.switchd, mark.slot, mark.stations, mark.sequences), ("sw1", 1, 7, 8));
        assert!(mark.promiscuous && mark.clsact && mark.xdp && mark.vlan_offload);
    }
}
