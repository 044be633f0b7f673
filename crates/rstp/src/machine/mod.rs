//! The state machines, each as a function that takes one transition and says whether it did.
//!
//! States that are left unconditionally are branches here, with their names beside them. Where
//! 802.1Q has since corrected a machine, this follows the correction.

mod agreement;
mod detection;
mod information;
mod migration;
mod selection;
mod topology_change;
mod transitions;
mod transmit;

use std::collections::BTreeMap;

pub use agreement::Exchange;
pub use information::InfoIs;
pub use migration::Migration;
pub use selection::Root;
pub use topology_change::TopologyChange;

use crate::port::Port;
use crate::{PortKey, Settings};

/// A bridge's ports and its own variables (17.18).
pub struct Tree {
    pub settings: Settings,
    pub ports: BTreeMap<PortKey, Port>,
    pub root: Root,
    pub topology_changes: u64,
}

impl Tree {
    /// Runs the machines until none has a transition left.
    pub fn settle(&mut self) {
        let keys = Vec::from_iter(self.ports.keys().copied());
        loop {
            let rstp_version = self.settings.rstp_version();
            let mut has_moved = false;
            for port in self.ports.values_mut() {
                has_moved |= port.migrate(rstp_version) | port.detect_edge() | port.inform();
            }
            // So every other machine finds selected true, and updtInfo false.
            if has_moved || self.select_roles() {
                continue;
            }
            self.ports.values_mut().for_each(|port| has_moved |= port.record_agreement());
            for &key in &keys {
                has_moved |= self.transit(key) | self.follow_topology(key);
            }
            if !has_moved {
                return;
            }
        }
    }

    fn others(&self, key: PortKey) -> impl Iterator<Item = &Port> {
        self.ports.iter().filter(move |(other, _)| **other != key).map(|(_, port)| port)
    }
}
