//! A stream's hops must be a tree from its talker to its listeners, or disjoint paths to each.

use std::collections::BTreeSet;

use switchd_model::network::{Network, NodeId, Stream};
use switchd_model::plan::{Hop, Outage, StreamPlan};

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
    let is_on_a_link = |hop: &Hop| hop.port.link().0 < network.links.len();
    require(plan.hops.iter().all(is_on_a_link), || "a hop is on no link".to_owned())?;
    let mut is_leaf = vec![true; plan.hops.len()];
    for (place, hop) in plan.hops.iter().enumerate() {
        let at = || network.port_name(hop.port);
        require(!outage.links.contains(&hop.port.link()), || {
            format!("it crosses {}, which has failed", at())
        })?;
        let (from, to) = (network.sender(hop.port), network.receiver(hop.port));
        let brings = |feeder: usize| {
            feeder < place
                && network.receiver(plan.hops[feeder].port) == from
                && plan.hops[feeder].port != hop.port.opposite()
                && network[from].is_switch()
        };
        let is_fed = plan.feeders(network, place).all(brings)
            && (hop.parent.is_some() || from == stream.talker);
        require(is_fed, || format!("nothing brings it to {}", at()))?;
        let is_repeat = |other: &Hop| {
            let are_copies = [hop, other].iter().all(|own| network.is_tagged(stream, own.port));
            other.port == hop.port || network.receiver(other.port) == to && !are_copies
        };
        require(to != stream.talker && !plan.hops[..place].iter().any(is_repeat), || {
            format!("it reaches {} twice", network[to].name)
        })?;
        plan.feeders(network, place).for_each(|feeder| is_leaf[feeder] = false);
    }
    let leaves = plan.hops.iter().zip(is_leaf).filter(|(_, is_leaf)| *is_leaf);
    let leaves: BTreeSet<NodeId> = leaves.map(|(hop, _)| network.receiver(hop.port)).collect();
    let listeners = stream.listeners().collect();
    let serves_some = !leaves.is_empty() && leaves.is_subset(&listeners);
    require(leaves == listeners || is_displaced && serves_some, || {
        "its route does not end at its listeners".to_owned()
    })?;
    if stream.redundancy > 1 {
        check_copies(network, stream, plan, if is_displaced { 1 } else { stream.redundancy })?;
    }
    let ends = |port| [network.sender(port), network.receiver(port)];
    let mut stated = stream.paths.iter().flat_map(|path| path.windows(2));
    require(
        !stream.is_route_given
            || is_displaced
            || stated.all(|step| plan.hops.iter().any(|hop| ends(hop.port) == step)),
        || "it leaves the route that the file gives".to_owned(),
    )
}

/// One switch numbers the frames, and each other that has listeners gets the `least` copies by
/// paths that share no link.
fn check_copies(
    network: &Network,
    stream: &Stream,
    plan: &StreamPlan,
    least: u8,
) -> Result<(), String> {
    let firsts = plan.hops.iter().filter(|hop| hop.parent.is_none());
    require(firsts.count() == 1, || "it is replicated, and leaves its talker twice".to_owned())?;
    stream.listeners().try_for_each(|listener| {
        let (paths, name) = (plan.paths_to(network, listener), &network[listener].name);
        let ports = paths.iter().flatten().map(|&place| plan.hops[place].port);
        let mut links = BTreeSet::new();
        for port in ports.filter(|&port| network.is_tagged(stream, port)) {
            require(links.insert(port.link()), || {
                format!("its paths to {name} share {}", network.link_name(port.link()))
            })?;
        }
        require(links.is_empty() || paths.len() >= least.into(), || {
            format!("it has {} of its {least} paths to {name}", paths.len())
        })
    })
}
