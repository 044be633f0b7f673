//! The spanning tree as text.

use switchd_control::report::{Tree, TreePort};
use switchd_model::Duration;

use crate::output::{or_dash, table, word};

pub fn spanning_tree(tree: &Tree) -> String {
    let Tree { bridge_id, root_id, root_cost, topology_changes, .. } = tree;
    let way = match &tree.root_port {
        Some(port) => format!("through {port} at a cost of {root_cost}"),
        None => "which is this switch".to_owned(),
    };
    let [hello_time, max_age, forward_delay] =
        [tree.hello_time_ns, tree.max_age_ns, tree.forward_delay_ns].map(Duration::from_nanos);
    let is_changing = tree.ports.iter().any(|port| port.topology_change);
    [
        format!("bridge   {bridge_id}"),
        format!("root     {root_id}, {way}"),
        format!("times    hello {hello_time}, max age {max_age}, forward delay {forward_delay}"),
        format!(
            "changes  {topology_changes}{}",
            if is_changing { ", one of them now" } else { "" }
        ),
        ports(tree.ports.iter()),
    ]
    .join("\n")
}

/// A table after an empty line, or nothing if there are no ports.
pub fn ports<'a>(ports: impl Iterator<Item = &'a TreePort>) -> String {
    let header =
        ["PORT", "ID", "ROLE", "STATE", "COST", "NEIGHBOUR", "DESIGNATED", "RX", "TX", "REFUSED"];
    let rows: Vec<_> = ports.map(row).collect();
    if rows.is_empty() { String::new() } else { format!("\n{}", table(header, rows)) }
}

fn row(port: &TreePort) -> [String; 10] {
    let designated = port.designated_bridge.as_ref().zip(port.designated_port.as_ref());
    let neighbour = if port.edge { "edge".to_owned() } else { word(&port.protocol) };
    [
        port.port.clone(),
        port.id.clone(),
        port.role.to_string(),
        port.state.to_string(),
        port.cost.to_string(),
        or_dash(designated.map(|_| neighbour)),
        or_dash(designated.map(|(bridge, port)| format!("{bridge} {port}"))),
        port.counters.received.to_string(),
        port.counters.sent.to_string(),
        (port.counters.malformed + port.dropped).to_string(),
    ]
}
