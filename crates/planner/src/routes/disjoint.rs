//! The route of a replicated stream: disjoint paths from its talker's switch to its listeners'.
//!
//! Hosts know nothing of 802.1CB, so each has one link in the route. Switches tell copies apart
//! only by the port that they come from, so no port is in it twice.

use std::collections::BTreeSet;

use switchd_model::network::{Network, NodeId, PortId, Stream};

use super::flow::{Flow, Path};
use super::{Branch, Tree, ears, graft};
use crate::listing;

/// What is asked for.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub network: &'a Network,
    pub stream: &'a Stream,
    pub listeners: &'a [NodeId],
    /// A part of the route that is to stay.
    pub given: &'a [Branch],
    /// How many paths each listener should have, and how many will do.
    pub wanted: usize,
    pub least: usize,
    /// A port without a cost is barred.
    pub cost: &'a dyn Fn(PortId) -> Option<u64>,
}

/// The ports from the talker to the branch at `place`.
fn path_to(tree: &[Branch], place: usize) -> Path {
    let back = std::iter::successors(Some(place), |&own| tree[own].parent);
    let mut path: Path = back.map(|own| tree[own].port).collect();
    path.reverse();
    path
}

/// How often some item repeats one before it.
fn repeats<T: Ord>(items: impl Iterator<Item = T>) -> usize {
    let mut known = BTreeSet::new();
    items.map(|item| usize::from(!known.insert(item))).sum()
}

impl Request<'_> {
    /// The route, or why there is none.
    pub fn route(&self) -> Result<Tree, String> {
        let network = self.network;
        let first = self.attachment(self.stream.talker)?;
        let last = self.listeners.iter().map(|&host| self.attachment(host).map(PortId::opposite));
        let last: Vec<PortId> = last.collect::<Result<_, _>>()?;
        let (root, mut targets) = (network.receiver(first), Vec::new());
        for switch in last.iter().map(|&port| network.sender(port)) {
            if switch != root && !targets.contains(&switch) {
                targets.push(switch);
            }
        }
        if targets.is_empty() && self.least > 1 {
            return Err(format!("its talker and its listeners are all at {}", network[root].name));
        }
        let best = targets.iter().map(|&target| self.best_paths(root, target));
        let best: Vec<Vec<Path>> = best.collect::<Result<_, _>>()?;

        let grown = self.grow(first, &targets);
        let is_best = |tree: &Tree| {
            targets.iter().zip(&best).all(|(&target, best)| {
                let own = self.arrivals(tree, target);
                own.len() == best.len() && self.shared_switches(&own) <= self.shared_switches(best)
            })
        };
        let needs_ears =
            self.wanted == 2 && self.given.is_empty() && !grown.as_ref().is_some_and(is_best);
        let by_ears = needs_ears.then(|| ears::paths(network, root, &targets, self.cost)).flatten();
        let by_ears = by_ears.map(|paths| {
            let mut tree = Tree::new();
            paths.into_iter().for_each(|path| graft(&mut tree, [first].into_iter().chain(path)));
            tree
        });
        let mut tree = by_ears.or(grown).ok_or(match self.given.is_empty() {
            true => "each listener has enough paths, and none were found that suit them all",
            false => "too few paths were found beside its `route`",
        })?;
        for port in last {
            let parent =
                tree.iter().position(|own| network.receiver(own.port) == network.sender(port));
            tree.push(Branch { port, parent });
        }
        Ok(tree)
    }

    /// The port by which `host` reaches its switch: the given one, the usual one, or any.
    fn attachment(&self, host: NodeId) -> Result<PortId, String> {
        let (network, is_talker) = (self.network, host == self.stream.talker);
        let mut given = self.given.iter().filter_map(|own| {
            [own.port, own.port.opposite()].into_iter().find(|&port| network.sender(port) == host)
        });
        let (given, second) = (given.next(), given.next());
        let usual = self.stream.paths.iter().find_map(|path| match path[..] {
            [_, next, ..] if is_talker => network.find_port(host, next).ok(),
            [.., before, end] if end == host => network.find_port(host, before).ok(),
            _ => None,
        });
        let is_open =
            |port: &PortId| (self.cost)(if is_talker { *port } else { port.opposite() }).is_some();
        let others = usual
            .into_iter()
            .chain(network.ports_of(host))
            .filter(|port| given.is_none() && is_open(port));
        let found = given
            .into_iter()
            .chain(others)
            .find(|&port| network[network.receiver(port)].is_switch());
        let name = &network[host].name;
        found
            .filter(|_| second.is_none())
            .ok_or_else(|| format!("it needs one link between {name} and a switch"))
    }

    /// The paths to `target` if no other switch mattered, or the links that leave too few.
    fn best_paths(&self, root: NodeId, target: NodeId) -> Result<Vec<Path>, String> {
        let network = self.network;
        let mut flow = Flow::new(network, self.cost, &[]);
        flow.start_freely(root);
        let paths = flow.paths(target, self.wanted);
        if paths.len() >= self.least {
            return Ok(paths);
        }
        let cut: Vec<String> = flow.cut().into_iter().map(|link| network.link_name(link)).collect();
        let (from, to) = (&network[root].name, &network[target].name);
        Err(match cut.len() {
            0 => format!("no path leads from {from} to {to}"),
            1 => format!("every path from {from} to {to} crosses the link {}", cut[0]),
            _ => {
                format!("every path from {from} to {to} crosses one of the links {}", listing(&cut))
            }
        })
    }

    /// The paths of `tree` from the talker's switch to `target`.
    fn arrivals(&self, tree: &[Branch], target: NodeId) -> Vec<Path> {
        let places = (0..tree.len()).filter(|&own| self.network.receiver(tree[own].port) == target);
        places.map(|place| path_to(tree, place).split_off(1)).collect()
    }

    fn shared_switches(&self, paths: &[Path]) -> usize {
        repeats(paths.iter().flatten().map(|&port| self.network.receiver(port)))
    }

    /// Gives each target in turn the paths that it lacks. For one target, those are the best.
    fn grow(&self, first: PortId, targets: &[NodeId]) -> Option<Tree> {
        let (network, root) = (self.network, self.network.receiver(first));
        let mut tree = vec![Branch { port: first, parent: None }];
        for place in (0..self.given.len())
            .filter(|&own| network[network.receiver(self.given[own].port)].is_switch())
        {
            graft(&mut tree, path_to(self.given, place));
        }
        for (done, &target) in targets.iter().enumerate() {
            let fixed: Path = self.arrivals(&tree, target).concat();
            let is_taken = |port: &PortId| fixed.iter().any(|own| own.link() == port.link());
            let place_of = |tree: &Tree, port: PortId| tree.iter().position(|own| own.port == port);
            let cost = |port: PortId| match place_of(&tree, port) {
                Some(place) => (!path_to(&tree, place).iter().any(is_taken)).then_some(1),
                None if is_taken(&port) || targets[..done].contains(&network.receiver(port)) => {
                    None
                }
                None => (self.cost)(port),
            };
            let taken: Vec<NodeId> = fixed.iter().map(|&port| network.receiver(port)).collect();
            let mut flow = Flow::new(network, cost, &taken);
            flow.start_freely(root);
            let lacking = self.wanted.saturating_sub(self.arrivals(&tree, target).len());
            for path in flow.paths(target, lacking) {
                // A port that is in the tree has its own way there.
                let known =
                    (0..path.len()).rev().find_map(|at| Some((at + 1, place_of(&tree, path[at])?)));
                let (rest, place) = known.unwrap_or((0, 0));
                let head = path_to(&tree, place);
                graft(&mut tree, head.into_iter().chain(path[rest..].iter().copied()));
            }
        }
        let is_sound = |&target: &NodeId| {
            let paths = self.arrivals(&tree, target);
            paths.len() >= self.least
                && repeats(paths.iter().flatten().map(|port| port.link())) == 0
                && paths.chunks(1).all(|path| self.shared_switches(path) == 0)
        };
        targets.iter().all(is_sound).then_some(tree)
    }
}
