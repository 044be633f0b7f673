//! A plan for fewer links, or for more again.

use std::collections::BTreeSet;

use switchd_model::Problem;
use switchd_model::network::{LinkId, Network, NodeId, PortId};
use switchd_model::plan::{Plan, StreamPlan};

use super::errand::Errand;
use super::trial::{self, Trials};
use super::{Loss, losses, ports_of, switches_at};
use crate::search::running;
use crate::{pcf, routes, slopes, unscheduled};

/// A plan that does without some links. Streams are given by their places in the network.
#[derive(Clone, Debug)]
pub struct Rerouted {
    /// The plan.
    pub plan: Plan,
    /// The switches whose files may differ, in order.
    pub switches: Vec<NodeId>,
    /// The streams that had a place, and have another now or a part of it.
    pub moved: Vec<usize>,
    /// Those that had none, and have one now.
    pub restored: Vec<usize>,
    /// Those of either kind whose talker must send at another time or through another link.
    pub retimed: Vec<usize>,
    /// Every stream that lacks a listener, since now or since before.
    pub losses: Vec<Loss>,
    /// The replicated streams that reach some listener by fewer paths than they ask for.
    pub weakened: Vec<usize>,
    /// What else its reader should know.
    pub warnings: Vec<Problem>,
}

/// The plan that follows `plan` if exactly these links have `failed`.
///
/// Only the streams that crossed them get new places, from the highest utility down, and no other
/// stream makes way. Streams that an earlier failure has dropped are given places too.
pub fn reroute(
    network: &Network,
    plan: &Plan,
    failed: &BTreeSet<LinkId>,
) -> Result<Rerouted, Problem> {
    if plan.streams.len() != network.streams.len()
        || failed.iter().any(|link| link.0 >= network.links.len())
    {
        let cause = "the plan or the failed links are those of another network";
        return Err(Problem::new(cause, "plan the network first"));
    }
    let (left, warning) = cleared(network, plan, failed);
    let mut errands: Vec<Errand<'_>> =
        (0..network.streams.len()).filter_map(|index| Errand::new(network, &left, index)).collect();
    errands.sort_by(|a, b| b.stream.utility.total_cmp(&a.stream.utility));
    let mut trials = Trials::new(network, left);
    trials.run(&errands);
    let Trials { plan: mut after, refusals, .. } = trials;
    let losses = losses::explained(network, &after, refusals);
    let is_settled = |index: usize, now: &Option<StreamPlan>| {
        let stream = &network.streams[index];
        now.as_ref().is_some_and(|own| {
            routes::is_whole(network, stream, own) && routes::keeps_stated(network, stream, own)
        })
    };

    let changed = (0..network.streams.len()).filter(|&at| plan.streams[at] != after.streams[at]);
    let placed = changed.clone().filter(|&index| after.streams[index].is_some());
    let (moved, restored) = placed.clone().partition(|&index| plan.streams[index].is_some());
    let is_retimed = |index: &usize| {
        let before = plan.streams[*index].as_ref().or(plan.outage.former.get(index));
        before.zip(after.streams[*index].as_ref()).is_none_or(|(old, new)| !sends_alike(old, new))
    };
    let retimed = placed.filter(is_retimed).collect();
    let places = changed.flat_map(|index| [&plan.streams[index], &after.streams[index]]);
    let mut ports = ports_of(places.flatten());
    let [flooded, floods] = [&plan.outage.links, failed].map(|links| network.off_tree_links(links));
    ports.extend(flooded.symmetric_difference(&floods).map(|link| PortId(link.0 * 2)));
    ports.extend(network.port_ids().filter(|_| plan.pcfs != after.pcfs));
    let switches = switches_at(network, ports, [plan, &after]);

    after.outage.former.retain(|&index, _| !is_settled(index, &after.streams[index]));
    if failed.is_empty() && losses.is_empty() {
        after.outage.excused.clear();
    }
    let is_weak = |&index: &usize| {
        let (stream, tree) =
            (&network.streams[index], after.streams[index].as_ref().map(routes::of));
        let tree = tree.unwrap_or_default();
        routes::lacking(network, stream, &tree)
            .any(|count| (1..stream.redundancy.into()).contains(&count))
    };
    let weakened = after.outage.former.keys().copied().filter(is_weak).collect();
    let warnings = warning.map(|own| own.about("some nodes get no PCFs")).into_iter().collect();
    Ok(Rerouted { plan: after, switches, moved, restored, retimed, losses, weakened, warnings })
}

/// `plan` without all that the `failed` links take from it, and why its PCFs found no way round.
fn cleared(network: &Network, plan: &Plan, failed: &BTreeSet<LinkId>) -> (Plan, Option<Problem>) {
    let (mut left, mut ports) = (plan.clone(), BTreeSet::new());
    let (pcfs, warning) = pcf::around(network, &plan.pcfs, failed);
    (left.pcfs, left.outage.links) = (pcfs, failed.clone());
    if plan.outage.links.is_empty() && plan.outage.excused.is_empty() {
        left.outage.excused = trial::broken(network, plan, 0..network.streams.len());
    }
    let short = match left.pcfs == plan.pcfs {
        true => Vec::new(),
        false => running::short_of_pcfs(network, &left),
    };
    let is_down = |port: PortId| failed.contains(&port.link());
    for (index, (stream, own)) in network.streams.iter().zip(&plan.streams).enumerate() {
        let former = &mut left.outage.former;
        let Some(own) = own else {
            let usual = || unscheduled::along(network, stream, routes::usual(network, stream));
            former.entry(index).or_insert_with(usual);
            continue;
        };
        let is_short = short.contains(&index);
        if is_short || own.hops.iter().any(|hop| is_down(hop.port)) {
            if routes::is_whole(network, stream, own) || !former.contains_key(&index) {
                former.insert(index, own.clone());
            }
            left.streams[index] = routes::trimmed(network, own, is_down).filter(|_| !is_short);
            ports.extend(own.hops.iter().map(|hop| hop.port));
        }
    }
    running::regate(network, &mut left, &ports);
    slopes::release(network, &mut left);
    (left, warning)
}

/// Whether a talker that keeps to `old` keeps to `new`.
fn sends_alike(old: &StreamPlan, new: &StreamPlan) -> bool {
    let mut first = new.hops.iter().filter(|hop| hop.parent.is_none());
    old.offset == new.offset && first.all(|hop| old.hops.contains(hop))
}
