//! One stream that wants a place, or a fuller one, and the routes that it may take.

use switchd_model::network::{Network, NodeId, PortId, Stream};
use switchd_model::plan::{Plan, StreamPlan};

use super::{Cause, Refusal};
use crate::routes::{self, MAX_ROUTES, Tree};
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
    may_detour: bool,
}

impl<'a> Errand<'a> {
    /// None if the stream has all that the links of `plan` can give it.
    pub fn new(network: &'a Network, plan: &Plan, index: usize) -> Option<Self> {
        let (stream, kept) = (&network.streams[index], plan.streams[index].as_ref());
        let former = plan.outage.former.get(&index);
        if kept.is_some() && former.is_none() {
            return None;
        }
        let listeners = match former {
            Some(_) => {
                routes::reachable(network, stream.talker, stream.listeners(), &plan.outage.links)
            }
            None => stream.listeners().collect(),
        };
        let is_enough = |own: &StreamPlan| listeners.iter().all(|&one| own.reaches(network, one));
        if listeners.is_empty() || kept.is_some_and(is_enough) {
            return None;
        }
        let includes_kept = |own: &StreamPlan| {
            kept.iter().flat_map(|kept| &kept.hops).all(|hop| {
                own.hops.iter().any(|other| (other.port, other.window) == (hop.port, hop.window))
            })
        };
        let usable = |own: &StreamPlan| {
            let left = routes::trimmed(network, own, |port| plan.is_down(port));
            left.filter(|own| is_enough(own) && includes_kept(own))
        };
        let usual = unscheduled::along(network, stream, routes::usual(network, stream));
        let sending = former.map(|own| {
            let first = own.hops.iter().filter(|hop| hop.parent.is_none());
            StreamPlan { offset: own.offset, hops: first.copied().collect() }
        });
        Some(Self {
            network,
            index,
            stream,
            kept: kept.cloned(),
            sending,
            usual: usable(&usual).as_ref().map(routes::of),
            may_detour: former.is_some() || !stream.is_route_given,
            former: former.and_then(usable),
            listeners,
        })
    }

    /// The routes that need no search: the one that it had, and its usual one.
    pub fn known_routes(&self) -> Vec<Tree> {
        let mut trees: Vec<Tree> =
            self.former.iter().map(routes::of).chain(self.usual.clone()).collect();
        trees.dedup();
        trees
    }

    /// Other routes, from the cheapest by `costs`. Each includes what the stream has kept.
    pub fn detours(&self, costs: Vec<Option<f64>>, load: impl Fn(PortId) -> f64) -> Vec<Tree> {
        let mut trees = self.known_routes();
        let known = trees.len();
        let find = |costs: &[Option<f64>]| self.cheapest(|port| Some(costs[port.0]? as u64));
        for tree in routes::shunning(costs, load, find) {
            if !trees.contains(&tree) && trees.len() < MAX_ROUTES {
                trees.push(tree);
            }
        }
        trees.split_off(known)
    }

    fn cheapest(&self, cost: impl Fn(PortId) -> Option<u64>) -> Option<Tree> {
        let network = self.network;
        let kept = self.kept.as_ref().map_or(&[][..], |own| &own.hops);
        let cost = |port: PortId| match kept
            .iter()
            .find(|hop| network.receiver(hop.port) == network.receiver(port))
        {
            Some(hop) => (hop.port == port).then_some(1),
            None => cost(port),
        };
        let find = || routes::cheapest(network, self.stream.talker, self.listeners.clone(), cost);
        self.may_detour.then(find)?
    }

    /// Some route over the links of `plan`, however full they are, or why there is none.
    pub fn any_route(&self, plan: &Plan) -> Result<Tree, Refusal> {
        let known = self.known_routes().into_iter().next();
        let found = known.or_else(|| self.cheapest(|port| (!plan.is_down(port)).then_some(1)));
        found.ok_or_else(|| match self.may_detour {
            true => cut_off(self.network, plan, self.stream),
            false => Refusal::new(Cause::NoRoute, "its `route` crosses a link that has failed"),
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
