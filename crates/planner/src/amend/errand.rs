//! One stream that wants a place, or a fuller one, and the routes that it may take.

use switchd_model::network::{Network, NodeId, PortId, Stream};
use switchd_model::plan::{Plan, StreamPlan};

use super::{Cause, Refusal};
use crate::routes::{self, MAX_ROUTES, Request, Tree};
use crate::{listing, unscheduled};

pub struct Errand<'a> {
    network: &'a Network,
    pub index: usize,
    pub stream: &'a Stream,
    /// The listeners that some path leads to.
    listeners: Vec<NodeId>,
    /// The part of its place that it still has.
    pub kept: Option<StreamPlan>,
    /// The place that a failure has taken from it, if that would do again.
    pub former: Option<StreamPlan>,
    /// What its talker was doing then.
    pub sending: Option<StreamPlan>,
    /// Its usual route, if that would do.
    usual: Option<Tree>,
    /// Whether a failure has taken its place, so that any route is better than none.
    is_displaced: bool,
}

impl<'a> Errand<'a> {
    /// None if the stream has all that the links of `plan` can give it.
    pub fn new(network: &'a Network, plan: &Plan, index: usize) -> Option<Self> {
        let (stream, kept) = (&network.streams[index], plan.streams[index].as_ref());
        let former = plan.outage.former.get(&index);
        if kept.is_some_and(|own| former.is_none() || routes::is_whole(network, stream, own)) {
            return None;
        }
        let listeners = match former {
            Some(_) => {
                routes::reachable(network, stream.talker, stream.listeners(), &plan.outage.links)
            }
            None => stream.listeners().collect(),
        };
        let sending = former.map(|own| {
            let first = own.hops.iter().filter(|hop| hop.parent.is_none());
            StreamPlan { offset: own.offset, hops: first.copied().collect() }
        });
        let (kept, is_displaced) = (kept.cloned(), former.is_some());
        let mut errand = Self {
            network,
            index,
            stream,
            listeners,
            kept,
            former: None,
            sending,
            usual: None,
            is_displaced,
        };
        let most = errand.cheapest(stream.redundancy, &|port| (!plan.is_down(port)).then_some(1));
        let least_lack = most.map_or(0, |tree| errand.lack(&tree));
        let is_enough = |own: &StreamPlan| errand.lack(&routes::of(own)) <= least_lack;
        if errand.listeners.is_empty() || errand.kept.as_ref().is_some_and(is_enough) {
            return None;
        }
        let includes_kept = |own: &StreamPlan| {
            errand.kept.iter().flat_map(|kept| &kept.hops).all(|hop| {
                own.hops.iter().any(|other| (other.port, other.window) == (hop.port, hop.window))
            })
        };
        let usable = |own: &StreamPlan| {
            let left = routes::trimmed(network, own, |port| plan.is_down(port));
            left.filter(|own| is_enough(own) && includes_kept(own) && errand.serves_all(own))
        };
        let usual = unscheduled::along(network, stream, routes::usual(network, stream));
        (errand.usual, errand.former) =
            (usable(&usual).as_ref().map(routes::of), former.and_then(usable));
        Some(errand)
    }

    /// How many paths `tree` lacks, over all listeners.
    fn lack(&self, tree: &Tree) -> usize {
        routes::lacking(self.network, self.stream, tree).sum()
    }

    /// Whether `place` reaches every listener that some path leads to.
    pub fn serves_all(&self, place: &StreamPlan) -> bool {
        self.listeners.iter().all(|&listener| place.reaches(self.network, listener))
    }

    /// The routes that need no search: the one that it had, and its usual one.
    pub fn known_routes(&self) -> Vec<Tree> {
        let mut trees: Vec<Tree> =
            self.former.iter().map(routes::of).chain(self.usual.clone()).collect();
        trees.dedup();
        trees
    }

    /// Other routes, from the cheapest by `costs`. Each includes what the stream has kept. The last
    /// resort of a replicated stream that has lost a listener is one path.
    pub fn detours(&self, costs: &[Option<f64>], load: impl Fn(PortId) -> f64) -> Vec<Tree> {
        let mut trees = self.known_routes();
        let (known, wanted) = (trees.len(), self.stream.redundancy);
        let is_served = self.kept.as_ref().is_some_and(|own| self.serves_all(own));
        let lack = self
            .kept
            .as_ref()
            .filter(|_| is_served)
            .map_or(usize::MAX, |own| self.lack(&routes::of(own)));
        let last_resort = (wanted > 1 && self.is_displaced && !is_served).then_some(1);
        for paths in [wanted].into_iter().chain(last_resort) {
            let find = |costs: &[Option<f64>]| {
                self.cheapest(paths, &|port| Some(costs[port.0]? as u64)).ok()
            };
            let limit = if paths == wanted { MAX_ROUTES } else { 2 * MAX_ROUTES };
            for tree in routes::shunning(costs.to_vec(), &load, find) {
                if !trees.contains(&tree) && trees.len() < limit && self.lack(&tree) < lack {
                    trees.push(tree);
                }
            }
        }
        trees.split_off(known)
    }

    /// A displaced stream takes as many of these `paths` as it can get. Another needs them all.
    fn cheapest(&self, paths: u8, cost: &dyn Fn(PortId) -> Option<u64>) -> Result<Tree, String> {
        let Self { network, stream, ref listeners, .. } = *self;
        if !self.is_displaced {
            let is_open = |tree: &Tree| tree.iter().all(|branch| cost(branch.port).is_some());
            let tree = Some(routes::whole(network, stream, cost)?).filter(is_open);
            return tree.ok_or_else(|| "its `route` crosses a link that has failed".to_owned());
        }
        let given = &self.kept.as_ref().map(routes::of).unwrap_or_default();
        if stream.redundancy > 1 {
            return Request {
                network,
                stream,
                listeners,
                given,
                wanted: paths.into(),
                least: 1,
                cost,
            }
            .route();
        }
        let cost = |port: PortId| match given
            .iter()
            .find(|own| network.receiver(own.port) == network.receiver(port))
        {
            Some(own) => (own.port == port).then_some(1),
            None => cost(port),
        };
        let tree = routes::cheapest(network, stream.talker, listeners.iter().copied(), cost);
        tree.ok_or_else(|| "no path leads on from the route that it has".to_owned())
    }

    /// Some route over the links of `plan`, however full they are, or why there is none.
    pub fn any_route(&self, plan: &Plan) -> Result<Tree, Refusal> {
        let Self { network, stream, .. } = *self;
        let find = |paths| self.cheapest(paths, &|port| (!plan.is_down(port)).then_some(1));
        let found =
            self.known_routes().into_iter().next().map_or_else(|| find(stream.redundancy), Ok);
        found.or_else(|why| find(1).map_err(|_| why)).map_err(|why| {
            let near =
                routes::reachable(network, stream.talker, stream.listeners(), &plan.outage.links);
            match near.len() < self.listeners.len() {
                true => cut_off(network, plan, stream),
                false => Refusal::new(Cause::NoRoute, why),
            }
        })
    }
}

/// Names the listeners of `stream` to which the links of `plan` give no path.
pub fn cut_off(network: &Network, plan: &Plan, stream: &Stream) -> Refusal {
    let near = routes::reachable(network, stream.talker, stream.listeners(), &plan.outage.links);
    let far = stream.listeners().filter(|listener| !near.contains(listener));
    let names: Vec<String> = far.map(|listener| network[listener].name.clone()).collect();
    let (talker, names) = (&network[stream.talker].name, listing(&names));
    Refusal::new(Cause::NoRoute, format!("no path is left from {talker} to {names}"))
}
