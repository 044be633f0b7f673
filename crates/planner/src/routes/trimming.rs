//! What is left of a route when some of its ports are down.

use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::{Hop, StreamPlan};

use super::{Branch, Tree, feeders};

/// The branches of `tree` that still take frames to a node that `is_end`, each with the place that
/// it had.
pub fn survivors(
    network: &Network,
    tree: &Tree,
    is_down: impl Fn(PortId) -> bool,
    is_end: impl Fn(NodeId) -> bool,
) -> Vec<(usize, Branch)> {
    let mut is_fed = vec![false; tree.len()];
    for (place, branch) in tree.iter().enumerate() {
        let has_frames =
            branch.parent.is_none() || feeders(network, tree, place).any(|own| is_fed[own]);
        is_fed[place] = has_frames && !is_down(branch.port);
    }
    let mut is_needed = vec![false; tree.len()];
    for (place, branch) in tree.iter().enumerate().rev() {
        is_needed[place] |= is_fed[place] && is_end(network.receiver(branch.port));
        if is_needed[place] {
            feeders(network, tree, place).for_each(|own| is_needed[own] |= is_fed[own]);
        }
    }
    let left: Vec<usize> = (0..tree.len()).filter(|&place| is_needed[place]).collect();
    let branch = |&place: &usize| {
        let parent = feeders(network, tree, place).find_map(|own| left.binary_search(&own).ok());
        (place, Branch { parent, ..tree[place] })
    };
    left.iter().map(branch).collect()
}

/// What is left of a stream's place; none if that is nothing.
pub fn trimmed(
    network: &Network,
    plan: &StreamPlan,
    is_down: impl Fn(PortId) -> bool,
) -> Option<StreamPlan> {
    let left = survivors(network, &super::of(plan), is_down, |node| !network[node].is_switch());
    let hops = left.into_iter().map(|(place, own)| Hop { parent: own.parent, ..plan.hops[place] });
    Some(StreamPlan { offset: plan.offset, hops: hops.collect() })
        .filter(|own| !own.hops.is_empty())
}
