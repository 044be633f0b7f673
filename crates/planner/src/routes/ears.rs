//! Two trees from one switch, whose paths to any other switch are disjoint.
//!
//! The trees grow by *ears*: chains of new switches between two old ones. The first tree runs
//! along each ear and the second against it. Every switch has two marks in one list, such that the
//! first tree only ever passes first marks forwards, and the second tree second marks backwards.
//! So two paths meet only at a switch whose marks enclose those of their end, and only a switch
//! that no path avoids is given such marks. This follows Médard, Finn, Barry and Gallager's
//! redundant trees.

use switchd_model::network::{Network, NodeId, PortId};

use super::flow::{Flow, Path};

struct Trees<'a> {
    network: &'a Network,
    root: NodeId,
    marks: Vec<NodeId>,
    /// For each switch but the root, the port by which each tree comes to it.
    entries: Vec<Option<[PortId; 2]>>,
}

/// The two paths from `root` to each of `targets`; none if one link is in all ways to some target.
pub fn paths(
    network: &Network,
    root: NodeId,
    targets: &[NodeId],
    cost: &dyn Fn(PortId) -> Option<u64>,
) -> Option<Vec<Path>> {
    let entries = vec![None; network.nodes.len()];
    let mut trees = Trees { network, root, marks: vec![root; 2], entries };
    // An ear is used in both directions.
    let cost = |port: PortId| cost(port.opposite()).and(cost(port));
    for &target in targets {
        while !trees.has(target) {
            trees.grow_towards(target, &cost)?;
        }
    }
    Some(targets.iter().flat_map(|&target| [0, 1].map(|tree| trees.path(tree, target))).collect())
}

impl Trees<'_> {
    fn has(&self, switch: NodeId) -> bool {
        switch == self.root || self.entries[switch.0].is_some()
    }

    fn path(&self, tree: usize, end: NodeId) -> Path {
        let entry = |switch: NodeId| self.entries[switch.0].map(|both| both[tree]);
        let back = std::iter::successors(entry(end), |&port| entry(self.network.sender(port)));
        let mut path: Path = back.collect();
        path.reverse();
        path
    }

    /// Adds the ear that two paths to `target` make, as far as the first switch that they share.
    fn grow_towards(&mut self, target: NodeId, cost: &dyn Fn(PortId) -> Option<u64>) -> Option<()> {
        let network = self.network;
        let mut flow = Flow::new(
            network,
            |port| cost(port).filter(|_| !self.has(network.receiver(port))),
            &[],
        );
        flow.start_freely(self.root);
        for switch in network.node_ids().filter(|&node| self.entries[node.0].is_some()) {
            let so_far = |tree| {
                self.path(tree, switch).into_iter().filter_map(cost).fold(0, u64::saturating_add)
            };
            flow.start_through(switch, so_far(0).min(so_far(1)));
        }
        let mut halves: [Path; 2] = flow.paths(target, 2).try_into().ok()?;
        let mark_of = |switch: NodeId| self.marks.iter().position(|&own| own == switch);
        halves.sort_by_key(|half| mark_of(network.sender(half[0])));
        let [out, back] = &halves;
        let place_in_back = |port: PortId| {
            back.iter().position(|&own| network.receiver(own) == network.receiver(port))
        };
        let (last_out, last_back) =
            (0..out.len()).find_map(|place| Some((place, place_in_back(out[place])?)))?;
        let returning = back[..=last_back].iter().rev().map(|port| port.opposite());
        let ear: Path = out[..=last_out].iter().copied().chain(returning).collect();

        let (start, end) = (network.sender(out[0]), network.sender(back[0]));
        let place = match start == end {
            true => self.marks.iter().rposition(|&own| own == end)?,
            false => mark_of(end)?,
        };
        let mut marks = Vec::new();
        for &[into, onward] in ear.array_windows() {
            self.entries[network.receiver(into).0] = Some([into, onward.opposite()]);
            marks.extend([network.receiver(into); 2]);
        }
        self.marks.splice(place..place, marks);
        Some(())
    }
}
