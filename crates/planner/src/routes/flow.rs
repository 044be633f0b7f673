//! Paths between switches that share no link, by a flow of least cost.
//!
//! Each switch is split into an entry and an exit. One path crosses between the two for nothing,
//! and each further one for more than any route costs. So the paths share as few switches as they
//! can, and are the cheapest of those that do. For two paths, this is Suurballe's method.

use std::collections::VecDeque;

use switchd_model::network::{LinkId, Network, NodeId, PortId};

/// What it costs to share a switch.
const SHARING: i64 = 1 << 48;
/// No port costs more, so that no route costs as much as that.
const DEAREST: u64 = 1 << 34;

pub type Path = Vec<PortId>;

/// Its reverse is beside it, at the place that differs in the lowest bit.
struct Arc {
    to: usize,
    room: usize,
    cost: i64,
    port: Option<PortId>,
}

/// The switches, and the paths that have been sent through them.
pub struct Flow<'a> {
    network: &'a Network,
    arcs: Vec<Arc>,
    /// The arcs out of each entry, each exit, and last the origin of all paths.
    leaving: Vec<Vec<usize>>,
}

/// Whether a route may take `port` from one switch to another. Routes are written as nodes, so of
/// parallel links only the first can be named.
pub fn is_inner(network: &Network, port: PortId) -> bool {
    let (from, to) = (network.sender(port), network.receiver(port));
    network[from].is_switch()
        && network[to].is_switch()
        && network.find_port(from, to).is_ok_and(|first| first == port)
}

impl<'a> Flow<'a> {
    /// A port without a `cost` is barred. The switches that are `taken` have a path already.
    pub fn new(
        network: &'a Network,
        cost: impl Fn(PortId) -> Option<u64>,
        taken: &[NodeId],
    ) -> Self {
        let switches = network.nodes.partition_point(|node| node.is_switch());
        let mut flow =
            Self { network, arcs: Vec::new(), leaving: vec![Vec::new(); 2 * switches + 1] };
        for node in (0..switches).map(NodeId) {
            let (entry, exit) = (2 * node.0, 2 * node.0 + 1);
            flow.join([entry, exit], usize::from(!taken.contains(&node)), 0, None);
            flow.join([entry, exit], usize::MAX / 2, SHARING, None);
            for port in network.ports_of(node).filter(|&port| is_inner(network, port)) {
                let Some(cost) = cost(port) else { continue };
                let next = 2 * network.receiver(port).0;
                flow.join([exit, next], 1, cost.clamp(1, DEAREST).cast_signed(), Some(port));
            }
        }
        flow
    }

    fn origin(&self) -> usize {
        self.leaving.len() - 1
    }

    fn join(&mut self, [from, to]: [usize; 2], room: usize, cost: i64, port: Option<PortId>) {
        self.leaving[from].push(self.arcs.len());
        self.arcs.push(Arc { to, room, cost, port });
        self.leaving[to].push(self.arcs.len());
        self.arcs.push(Arc { to: from, room: 0, cost: -cost, port: None });
    }

    /// Lets any number of paths start at `switch`.
    pub fn start_freely(&mut self, switch: NodeId) {
        self.join([self.origin(), 2 * switch.0 + 1], usize::MAX / 2, 0, None);
    }

    /// Lets paths start at `switch` for `cost`, as if they passed through it.
    pub fn start_through(&mut self, switch: NodeId, cost: u64) {
        let cost = cost.min(DEAREST).cast_signed();
        self.join([self.origin(), 2 * switch.0], usize::MAX / 2, cost, None);
    }

    /// For each entry and exit that another path can reach, the cost and the last arc. An arc may
    /// undo a part of an earlier path and so cost less than nothing, hence Bellman and Ford.
    fn explore(&self) -> Vec<Option<(i64, usize)>> {
        let mut best = vec![None; self.leaving.len()];
        best[self.origin()] = Some((0, usize::MAX));
        let mut pending = VecDeque::from([(self.origin(), 0)]);
        while let Some((from, so_far)) = pending.pop_front() {
            if best[from].is_some_and(|(least, _)| least < so_far) {
                continue;
            }
            for &place in &self.leaving[from] {
                let Arc { to, room, cost, .. } = self.arcs[place];
                if room > 0 && best[to].is_none_or(|(least, _)| so_far + cost < least) {
                    best[to] = Some((so_far + cost, place));
                    pending.push_back((to, so_far + cost));
                }
            }
        }
        best
    }

    /// Up to `count` paths to `target`, the shortest first.
    pub fn paths(&mut self, target: NodeId, count: usize) -> Vec<Path> {
        let (end, mut found) = (2 * target.0, 0);
        while found < count {
            let best = self.explore();
            let Some(mut step) = best[end] else { break };
            while step.1 != usize::MAX {
                self.arcs[step.1].room -= 1;
                self.arcs[step.1 ^ 1].room += 1;
                step = best[self.arcs[step.1 ^ 1].to].unwrap_or((0, usize::MAX));
            }
            found += 1;
        }
        let mut sent: Vec<usize> = self.arcs.chunks(2).map(|pair| pair[1].room).collect();
        let mut follow = |_| {
            let (mut at, mut path) = (self.origin(), Path::new());
            let is_used =
                |sent: &[usize], place: usize| place.is_multiple_of(2) && sent[place / 2] > 0;
            while let Some(&place) =
                self.leaving[at].iter().find(|&&own| at != end && is_used(&sent, own))
            {
                sent[place / 2] -= 1;
                path.extend(self.arcs[place].port);
                at = self.arcs[place].to;
            }
            path
        };
        let mut paths: Vec<Path> = (0..found).map(&mut follow).collect();
        paths.sort_by_key(Vec::len);
        paths
    }

    /// Once no further path is to be had, the links that every one must cross.
    pub fn cut(&self) -> Vec<LinkId> {
        let near = self.explore();
        let crossing = self.arcs.iter().filter(|arc| near[arc.to].is_none());
        let ports = crossing.filter_map(|arc| arc.port);
        let is_near = |port: &PortId| near[2 * self.network.sender(*port).0 + 1].is_some();
        ports.filter(is_near).map(PortId::link).collect()
    }
}
