//! The spanning tree of a lab, as its switches report it.

use std::collections::BTreeMap;

use switchd_control::Request;
use switchd_control::report::{Tree, TreePort};
use switchd_model::network::{LinkId, PortId};
use switchd_rstp::{Role, State};

use crate::Lab;

/// Every port that is on the tree, of the switches that answer.
pub(crate) struct TreePorts(BTreeMap<PortId, TreePort>);

impl TreePorts {
    pub fn of(lab: &Lab<'_>) -> Self {
        let (network, mut ports) = (lab.network, BTreeMap::new());
        for node in network.node_ids().filter(|&node| network.spanning_tree(node).enabled) {
            let tree = lab.switch(node).call::<Tree>(&Request::SpanningTree {});
            for port in tree.into_iter().flat_map(|tree| tree.ports) {
                let id = network.ports_of(node).find(|&id| network.lab_interface(id) == port.port);
                ports.extend(id.map(|id| (id, port)));
            }
        }
        Self(ports)
    }

    /// Whether both ends of a link forward.
    pub fn forwards(&self, link: LinkId) -> bool {
        let is_open = |port| self.0.get(&port).is_some_and(|port| port.state == State::Forwarding);
        is_open(PortId(2 * link.0)) && is_open(PortId(2 * link.0 + 1))
    }

    /// A port that is yet to forward, or whose neighbour is designated too.
    pub fn unsettled(&self) -> Option<PortId> {
        let is_unsettled = |(id, port): &(&PortId, &TreePort)| {
            let is_disputed = self.0.get(&id.opposite()).is_some_and(|far| {
                (port.role == Role::Designated) == (far.role == Role::Designated)
            });
            is_disputed || (port.role.is_active() && port.state != State::Forwarding)
        };
        self.0.iter().find(is_unsettled).map(|(&id, _)| id)
    }
}
