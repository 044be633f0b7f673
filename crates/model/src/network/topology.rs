//! Questions about a network's graph.

use std::collections::{BTreeSet, VecDeque};

use petgraph::unionfind::UnionFind;

use super::{LinkId, Network, Node, NodeId};
use crate::Problem;

impl Network {
    /// Every node's id.
    pub fn node_ids(&self) -> impl Iterator<Item = NodeId> + use<> {
        (0..self.nodes.len()).map(NodeId)
    }

    /// The node called `name`.
    pub fn find_node(&self, name: &str) -> Result<NodeId, Problem> {
        let names = || self.nodes.iter().map(|node| node.name.as_str());
        let (switches, hosts) = self.nodes.split_at(self.nodes.partition_point(Node::is_switch));
        let among = |nodes: &[Node]| nodes.binary_search_by(|node| node.name.as_str().cmp(name));
        let position = among(switches).or_else(|_| among(hosts).map(|at| switches.len() + at)).ok();
        position.map(NodeId).ok_or_else(|| Problem::unknown("node", name, names()))
    }

    /// The first link that joins `a` and `b`.
    pub fn find_link(&self, a: NodeId, b: NodeId) -> Result<LinkId, Problem> {
        self[a].links.iter().copied().find(|&link| self[link].far_end(a) == b).ok_or_else(|| {
            let cause = format!("no link joins `{}` and `{}`", self[a].name, self[b].name);
            Problem::new(cause, "name two neighbours, or add a [[link]] between them")
        })
    }

    /// How messages name a link: `s1-s2`.
    pub fn link_name(&self, link: LinkId) -> String {
        let [a, b] = self[link].ends.map(|end| &self[end].name);
        format!("{a}-{b}")
    }

    /// A path of the fewest hops, through switches only. All paths from one node form a tree.
    pub fn shortest_path(&self, from: NodeId, to: NodeId) -> Option<Vec<NodeId>> {
        let mut reached_from = vec![None; self.nodes.len()];
        let mut frontier = VecDeque::from([from]);
        while let Some(node) = frontier.pop_front() {
            for next in self[node].links.iter().map(|&link| self[link].far_end(node)) {
                if next != from && reached_from[next.0].is_none() {
                    reached_from[next.0] = Some(node);
                    frontier.extend(self[next].is_switch().then_some(next));
                }
            }
        }
        let mut path: Vec<NodeId> =
            std::iter::successors(Some(to), |node| reached_from[node.0]).collect();
        path.reverse();
        (path.len() > 1).then_some(path)
    }

    /// The links that would close a loop among the switches, given those before them.
    pub fn loop_closing_links(&self) -> BTreeSet<LinkId> {
        self.closing_links(&BTreeSet::new(), |_| false)
    }

    /// Those of them that no spanning tree looks after, where the `failed` links join nothing.
    /// Those between switches are among them, so that one that comes back closes no loop.
    pub fn off_tree_links(&self, failed: &BTreeSet<LinkId>) -> BTreeSet<LinkId> {
        self.closing_links(failed, |link| self.is_left_to_tree(link))
    }

    /// The links that are `left` come first, so that every loop that remains has no others.
    fn closing_links(
        &self,
        failed: &BTreeSet<LinkId>,
        is_left: impl Fn(LinkId) -> bool,
    ) -> BTreeSet<LinkId> {
        let mut joined = UnionFind::new(self.nodes.len());
        let (left, others): (Vec<_>, Vec<_>) =
            (0..self.links.len()).map(LinkId).partition(|&id| is_left(id));
        for [a, b] in left.into_iter().map(|id| self[id].ends) {
            joined.union(a.0, b.0);
        }
        let closes_loop = |&id: &LinkId| {
            let [a, b] = self[id].ends;
            self[a].is_switch()
                && self[b].is_switch()
                && (failed.contains(&id) || !joined.union(a.0, b.0))
        };
        others.into_iter().filter(closes_loop).collect()
    }
}
