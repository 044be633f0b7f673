//! The metrics of the spanning tree.

use prometheus_client::registry::Registry;
use switchd_control::report::{Tree, TreePort};

use super::{Metric, register};

const GAUGES: &[Metric<Tree>] = &[
    ("tree_is_root", "Whether the switch is the root", |tree| tree.root_port.is_none().into()),
    ("tree_root_cost", "The cost of its way to the root", |tree| tree.root_cost.into()),
];
const COUNTERS: &[Metric<Tree>] =
    &[("tree_topology_changes", "Topology changes", |tree| tree.topology_changes)];
const STATE: &[Metric<TreePort>] = &[("tree_port", "A port's role and state, as labels", |_| 1)];
const PORT_COUNTERS: &[Metric<TreePort>] = &[
    ("tree_bpdus_received", "BPDUs received", |port| port.counters.received),
    ("tree_bpdus_sent", "BPDUs sent", |port| port.counters.sent),
    ("tree_bpdus_malformed", "BPDUs that could not be read", |port| port.counters.malformed),
    ("tree_bpdus_dropped", "BPDUs beyond the port's ration", |port| port.dropped),
    ("tree_disputes", "Times that a neighbour did not hear", |port| port.counters.disputes),
    ("tree_forward_transitions", "Times that the port began to forward", |port| {
        port.counters.forward_transitions
    }),
];

pub fn describe(registry: &mut Registry, switch: &str, tree: &Tree) {
    register(registry, GAUGES, COUNTERS, &[(vec![("switch", switch.to_owned())], tree)]);
    let name = |port: &TreePort| ("port", port.port.clone());
    let states = tree.ports.iter().map(|port| {
        (vec![name(port), ("role", port.role.to_string()), ("state", port.state.to_string())], port)
    });
    register(registry, STATE, &[], &Vec::from_iter(states));
    let ports = tree.ports.iter().map(|port| (vec![name(port)], port));
    register(registry, &[], PORT_COUNTERS, &Vec::from_iter(ports));
}
