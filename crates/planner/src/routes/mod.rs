//! Trees from a talker to its listeners.

mod disjoint;
mod ears;
mod flow;
mod trimming;

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

pub use disjoint::Request;
use switchd_model::network::{LinkId, Network, NodeId, PortId, Stream};
use switchd_model::plan::{self, StreamPlan};
pub use trimming::{survivors, trimmed};

/// Routes that are tried for one stream, at most.
pub const MAX_ROUTES: usize = 6;

/// One port of a tree, and the place of the one before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Branch {
    pub port: PortId,
    pub parent: Option<usize>,
}

/// Parents come first.
pub type Tree = Vec<Branch>;

fn graft(tree: &mut Tree, path: impl IntoIterator<Item = PortId>) {
    let mut parent = None;
    for port in path {
        let known = tree.iter().position(|branch| branch.port == port);
        parent = Some(known.unwrap_or_else(|| {
            tree.push(Branch { port, parent });
            tree.len() - 1
        }));
    }
}

/// The tree along paths of nodes that start at the same node; none if a link is missing.
pub fn along(network: &Network, paths: &[Vec<NodeId>]) -> Option<Tree> {
    let mut tree = Tree::new();
    for path in paths {
        let ports = path.windows(2).map(|hop| network.find_port(hop[0], hop[1]).ok());
        graft(&mut tree, ports.collect::<Option<Vec<_>>>()?);
    }
    Some(tree)
}

/// The places of the branches whose frames go on by the one at `place`, from its parent on.
pub fn feeders(network: &Network, tree: &Tree, place: usize) -> impl Iterator<Item = usize> {
    let Branch { port, parent } = tree[place];
    plan::feeders(network, tree.iter().map(|branch| branch.port), port, parent)
}

/// The route that the file gives, or else the one of the fewest hops. A replicated stream has its
/// other paths too, if there are such.
pub fn usual(network: &Network, stream: &Stream) -> Tree {
    let replicated = (stream.redundancy > 1).then(|| whole(network, stream, &|_| Some(1)).ok());
    replicated.flatten().or_else(|| along(network, &stream.paths)).unwrap_or_default()
}

/// The route that the file gives; empty if it gives none.
pub fn stated(network: &Network, stream: &Stream) -> Tree {
    stream.is_route_given.then(|| along(network, &stream.paths)).flatten().unwrap_or_default()
}

/// Whether the file gives all of the stream's route.
pub fn is_fixed(stream: &Stream) -> bool {
    stream.is_route_given && stream.redundancy == 1
}

/// Whether `plan` has every port of the route that the file gives.
pub fn keeps_stated(network: &Network, stream: &Stream, plan: &StreamPlan) -> bool {
    let is_taken = |branch: &Branch| plan.hops.iter().any(|hop| hop.port == branch.port);
    stated(network, stream).iter().all(is_taken)
}

/// The cheapest route that has all that the file asks for, or why there is none. A port without a
/// cost is barred, unless the file gives it.
pub fn whole(
    network: &Network,
    stream: &Stream,
    cost: &dyn Fn(PortId) -> Option<u64>,
) -> Result<Tree, String> {
    let (given, paths) = (stated(network, stream), stream.redundancy.into());
    match paths {
        1 if stream.is_route_given => Ok(given),
        1 => cheapest(network, stream.talker, stream.listeners(), cost)
            .ok_or_else(|| "no path leads to all its listeners".to_owned()),
        _ => {
            let listeners = &Vec::from_iter(stream.listeners());
            Request { network, stream, listeners, given: &given, wanted: paths, least: paths, cost }
                .route()
        }
    }
}

/// For each listener, how many of the paths that the file asks for `tree` lacks. One at the
/// talker's own switch needs just one.
pub fn lacking(network: &Network, stream: &Stream, tree: &Tree) -> impl Iterator<Item = usize> {
    let wanted = usize::from(stream.redundancy);
    stream.listeners().map(move |listener| {
        match tree.iter().position(|branch| network.receiver(branch.port) == listener) {
            None => wanted,
            Some(last) if tree[last].parent.is_none_or(|at| tree[at].parent.is_none()) => 0,
            Some(last) => wanted.saturating_sub(feeders(network, tree, last).count()),
        }
    })
}

/// Whether `plan` lacks none.
pub fn is_whole(network: &Network, stream: &Stream, plan: &StreamPlan) -> bool {
    lacking(network, stream, &of(plan)).all(|count| count == 0)
}

/// The route that a stream has.
pub fn of(plan: &StreamPlan) -> Tree {
    plan.hops.iter().map(|hop| Branch { port: hop.port, parent: hop.parent }).collect()
}

/// The route of the stream at `index` in the `earlier` plan, or else its usual one.
pub fn first_choice(network: &Network, index: usize, earlier: &[Option<StreamPlan>]) -> Tree {
    match earlier.get(index) {
        Some(Some(before)) => of(before),
        _ => usual(network, &network.streams[index]),
    }
}

/// The cheapest way to each receiver, through switches only. A port without a cost is barred.
pub fn cheapest(
    network: &Network,
    source: NodeId,
    receivers: impl IntoIterator<Item = NodeId>,
    cost: impl Fn(PortId) -> Option<u64>,
) -> Option<Tree> {
    let (last, mut tree) = (last_ports(network, source, cost), Tree::new());
    for receiver in receivers {
        let back = |port: &PortId| last[network.sender(*port).0];
        let path: Vec<PortId> = std::iter::successors(Some(last[receiver.0]?), back).collect();
        graft(&mut tree, path.into_iter().rev());
    }
    Some(tree)
}

/// For each node, the last port of the cheapest way to it.
fn last_ports(
    network: &Network,
    source: NodeId,
    cost: impl Fn(PortId) -> Option<u64>,
) -> Vec<Option<PortId>> {
    let mut best: Vec<(u64, Option<PortId>)> = vec![(u64::MAX, None); network.nodes.len()];
    best[source.0].0 = 0;
    let mut frontier = BinaryHeap::from([Reverse((0_u64, source))]);
    while let Some(Reverse((so_far, node))) = frontier.pop() {
        if so_far > best[node.0].0 || (node != source && !network[node].is_switch()) {
            continue;
        }
        for port in network.ports_of(node) {
            let next = network.receiver(port);
            // Routes are written as nodes, so of parallel links only the first can be named.
            let is_first = || network.find_port(node, next).is_ok_and(|first| first == port);
            let Some(total) = cost(port).map(|cost| so_far.saturating_add(cost)) else { continue };
            if total < best[next.0].0 && is_first() {
                best[next.0] = (total, Some(port));
                frontier.push(Reverse((total, next)));
            }
        }
    }
    best.into_iter().map(|(_, port)| port).collect()
}

/// What `find` makes of `costs`, again and again. Each time, the ports of the routes before cost
/// more, and the more so the greater their `load`. A route may come twice.
pub fn shunning(
    mut costs: Vec<Option<f64>>,
    load: impl Fn(PortId) -> f64,
    find: impl Fn(&[Option<f64>]) -> Option<Tree>,
) -> impl Iterator<Item = Tree> {
    (0..2 * MAX_ROUTES).map_while(move |_| {
        let tree = find(&costs)?;
        for &Branch { port, .. } in &tree {
            costs[port.0] = costs[port.0].map(|cost| cost * (1.25 + 2.0 * load(port)));
        }
        Some(tree)
    })
}

/// Those of `nodes` to which some path leads from `source` without the `failed` links.
pub fn reachable(
    network: &Network,
    source: NodeId,
    nodes: impl Iterator<Item = NodeId>,
    failed: &BTreeSet<LinkId>,
) -> Vec<NodeId> {
    let ways = last_ports(network, source, |port| (!failed.contains(&port.link())).then_some(1));
    nodes.filter(|node| ways[node.0].is_some()).collect()
}

/// The end of a sentence that names the one of `ports` with the greatest `load`.
pub fn fullest(
    network: &Network,
    ports: impl Iterator<Item = PortId>,
    load: impl Fn(PortId) -> f64,
) -> String {
    ports.max_by(|a, b| load(*a).total_cmp(&load(*b))).map_or_else(String::new, |port| {
        format!("; {} is booked to {:.0}%", network.port_name(port), load(port) * 100.0)
    })
}
