//! The spanning tree of a lab, as its switches report it.

use std::collections::BTreeMap;

use switchd_control::Request;
use switchd_control::report::{Tree, TreePort};
use switchd_model::network::{LinkId, PortId};
use switchd_rstp::{Role, State};

use crate::Lab;

/// Every port that is on the tree, of the switches that answer, with the root that its switch has.
pub(crate) struct TreePorts(BTreeMap<PortId, (TreePort, String)>);

impl TreePorts {
    pub fn of(lab: &Lab<'_>) -> Self {
        let (network, mut ports) = (lab.network, BTreeMap::new());
        for node in network.node_ids().filter(|&node| network.spanning_tree(node).enabled) {
            let Ok(tree) = lab.switch(node).call::<Tree>(&Request::SpanningTree {}) else {
                continue;
            };
            for port in tree.ports {
                let id = network.ports_of(node).find(|&id| network.lab_interface(id) == port.port);
                ports.extend(id.map(|id| (id, (port, tree.root_id.clone()))));
            }
        }
        Self(ports)
    }

    /// Whether both ends of a link forward.
    pub fn forwards(&self, link: LinkId) -> bool {
        let port = PortId(2 * link.0);
        let is_open = |id| self.0.get(&id).is_some_and(|(port, _)| port.state == State::Forwarding);
        is_open(port) && is_open(port.opposite())
    }

    /// A port that is yet to forward, or to agree with its neighbour on the root and their roles.
    pub fn unsettled(&self) -> Option<PortId> {
        let unsettled = self.0.iter().find(|(id, (port, root))| {
            let is_disputed = self.0.get(&id.opposite()).is_some_and(|(far, far_root)| {
                root != far_root
                    || (port.role == Role::Designated) == (far.role == Role::Designated)
            });
            is_disputed || (port.role.is_active() && port.state != State::Forwarding)
        });
        unsettled.map(|(&id, _)| id)
    }
}
