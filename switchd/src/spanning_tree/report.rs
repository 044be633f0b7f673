//! Describes the bridge and its ports.

use switchd_control::report::{Tree, TreePort};
use switchd_model::switch::TreeProtocol;
use switchd_rstp::Role;

use super::SpanningTree;
use crate::port::Port;

impl SpanningTree {
    pub fn report(&self, ports: &[Port]) -> Tree {
        let (bridge, times) = (&self.bridge, self.bridge.times());
        let root_port = ports.iter().find(|port| Some(port.slot.get()) == bridge.root_port());
        Tree {
            protocol: bridge.settings().config.protocol,
            bridge_id: bridge.settings().id().to_string(),
            root_id: bridge.root().root.to_string(),
            root_cost: bridge.root().cost,
            root_port: root_port.map(|port| port.name().to_owned()),
            hello_time_ns: bridge.settings().config.hello_time.nanos(),
            max_age_ns: times.max_age.nanos(),
            forward_delay_ns: times.forward_delay.nanos(),
            topology_changes: bridge.topology_changes(),
            ports: ports.iter().filter_map(|port| self.describe(port)).collect(),
        }
    }

    pub fn describe(&self, port: &Port) -> Option<TreePort> {
        let (status, member) =
            (self.bridge.port(port.slot.get())?, self.members.get(&port.slot.get()));
        let designated = Some(status.designated).filter(|_| status.role != Role::Disabled);
        Some(TreePort {
            port: port.name().to_owned(),
            id: status.id.to_string(),
            role: status.role,
            state: status.state,
            cost: status.cost,
            edge: status.is_edge,
            protocol: if status.is_rapid { TreeProtocol::Rstp } else { TreeProtocol::Stp },
            topology_change: status.is_changing,
            designated_bridge: designated.map(|vector| vector.bridge.to_string()),
            designated_port: designated.map(|vector| vector.port.to_string()),
            counters: status.counters,
            dropped: member.map_or(0, |member| member.inbox.dropped),
        })
    }
}
