//! Where a network leaves its loops to the spanning tree.

use super::{LinkId, Network, NodeId, PortId, Role};
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::switch::{PortConfig, TreeConfig, TreePortConfig};

impl TreeConfig {
    /// A switch's table replaces that of `[defaults]`, so one with only a priority would turn the
    /// tree off.
    pub(super) fn check_in_network(&self, path: &KeyPath) -> Result<(), Finding> {
        if !self.enabled && *self != Self::default() {
            let cause = "this `spanning-tree` table has settings, and does not turn the tree on";
            let remedy = "add enabled = true; a switch's table replaces that of [defaults]";
            return Err(Problem::new(cause, remedy).at(path));
        }
        self.check(path)
    }
}

impl Network {
    /// A node's `spanning-tree` table.
    pub fn spanning_tree(&self, node: NodeId) -> TreeConfig {
        match self[node].role {
            Role::Switch { spanning_tree, .. } => spanning_tree,
            Role::Host { .. } => TreeConfig::default(),
        }
    }

    /// That of a port. One that leads to a host is an edge, unless the file says otherwise.
    pub fn tree_port(&self, port: PortId) -> TreePortConfig {
        let stated = self.port_table(port).map(|table| table.spanning_tree).unwrap_or_default();
        let is_edge = self.is_on_tree(port) && !self[self.receiver(port)].is_switch();
        TreePortConfig { edge: stated.edge.or(is_edge.then_some(true)), ..stated }
    }

    fn is_on_tree(&self, port: PortId) -> bool {
        self.spanning_tree(self.sender(port)).enabled
            && self.port_table(port).is_none_or(PortConfig::is_on_tree)
    }

    /// Whether the spanning tree runs at both ends of a link, and so decides whether it is used.
    pub fn is_left_to_tree(&self, link: LinkId) -> bool {
        self[link].ends.iter().all(|&end| self.is_on_tree(self.port_on(end, link)))
    }
}
