//! A stream's hops must be a tree from its talker to its listeners.

use std::collections::BTreeSet;

use switchd_model::network::{Network, NodeId, Stream};
use switchd_model::plan::{Outage, StreamPlan};

use crate::require;

/// `index` is the stream's place in the network.
pub fn check(
    network: &Network,
    stream: &Stream,
    plan: &StreamPlan,
    outage: &Outage,
    index: usize,
) -> Result<(), String> {
    let is_displaced = outage.former.contains_key(&index);
    let mut reached = BTreeSet::from([stream.talker]);
    let mut leaves: BTreeSet<NodeId> = BTreeSet::new();
    for (place, hop) in plan.hops.iter().enumerate() {
        require(hop.port.link().0 < network.links.len(), || "a hop is on no link".to_owned())?;
        require(!outage.links.contains(&hop.port.link()), || {
            format!("it crosses {}, which has failed", network.port_name(hop.port))
        })?;
        let (from, to) = (network.sender(hop.port), network.receiver(hop.port));
        let is_fed = match hop.parent {
            None => from == stream.talker,
            Some(parent) => {
                parent < place
                    && network.receiver(plan.hops[parent].port) == from
                    && network[from].is_switch()
            }
        };
        require(is_fed, || format!("nothing brings it to {}", network.port_name(hop.port)))?;
        require(reached.insert(to), || format!("it reaches {} twice", network[to].name))?;
        leaves.remove(&from);
        leaves.insert(to);
    }
    let listeners = stream.listeners().collect();
    let serves_some = !leaves.is_empty() && leaves.is_subset(&listeners);
    require(leaves == listeners || is_displaced && serves_some, || {
        "its route does not end at its listeners".to_owned()
    })?;
    let ends = |port| [network.sender(port), network.receiver(port)];
    let mut stated = stream.paths.iter().flat_map(|path| path.windows(2));
    require(
        !stream.is_route_given
            || is_displaced
            || stated.all(|step| plan.hops.iter().any(|hop| ends(hop.port) == step)),
        || "it leaves the route that the file gives".to_owned(),
    )
}
