//! Reasons for which no schedule exists, whatever the search does.

use std::collections::{BTreeMap, BTreeSet};

use num_integer::Integer;
use petgraph::graph::UnGraph;
use switchd_model::network::{LinkId, Network, PortId};

use super::way::{Rules, duration, nanos};
use crate::{Rejection, routes};

/// A stream's shortest window at a port that it cannot avoid.
#[derive(Clone, Copy)]
struct Demand {
    stream: usize,
    period: i64,
    length: i64,
}

/// Every such reason among `streams` that is cheap to find.
pub fn find(rules: &Rules<'_>, streams: &[usize]) -> Vec<Rejection> {
    let (network, bridges) = (rules.network, bridges(rules.network));
    let mut proofs = Vec::new();
    let mut demands: BTreeMap<PortId, Vec<Demand>> = BTreeMap::new();
    for &index in streams {
        let stream = &network.streams[index];
        let Some(way) = rules.way(stream, &routes::usual(network, stream)) else { continue };
        let is_forced = |port: PortId| routes::is_fixed(stream) || bridges.contains(&port.link());
        let forced = || way.legs.iter().filter(|leg| is_forced(leg.port));
        let mut alone = |ports: Vec<PortId>, is_proved: bool, reason: String| {
            proofs.push(Rejection::new(network, [index], ports, is_proved, reason));
        };
        let is_late = |way: &super::way::Way| way.least_latency() > way.deadline;
        let fastest = || rules.way(stream, &rules.fastest(stream, &rules.least_times(stream))?);
        if let Some(way) = is_late(&way).then(fastest).flatten().filter(is_late) {
            let (least, deadline) = (duration(way.least_latency()), duration(way.deadline));
            let reason = format!("its fastest route takes {least}, and its deadline is {deadline}");
            // Disjoint paths are the fastest in sum, and another set may have a faster slowest.
            alone(way.legs.iter().map(|leg| leg.port).collect(), stream.redundancy == 1, reason);
        } else if let Some(leg) = forced().find(|leg| rules.least_lateness(leg) > leg.jitter_limit)
        {
            let [least, limit] = [rules.least_lateness(leg), leg.jitter_limit].map(duration);
            alone(
                vec![leg.port],
                true,
                format!("its jitter is at least {least}, and its limit {limit}"),
            );
        } else if let Some(leg) = forced().find(|leg| {
            let doubt = leg.parent.map_or(0, |_| 2 * nanos(network.precision()));
            rules.least_length(leg) + doubt > way.period
        }) {
            let reason = format!(
                "a frame, with its margins for the clocks, holds its queue for longer than its \
                 period of {}",
                stream.period
            );
            alone(vec![leg.port], true, reason);
        } else {
            for leg in forced() {
                let (period, length) = (way.period, rules.least_length(leg));
                demands.entry(leg.port).or_default().push(Demand { stream: index, period, length });
            }
        }
    }
    let shared = demands.iter().filter_map(|(&port, demands)| {
        let (streams, reason) = overload(demands).or_else(|| clash(demands))?;
        Some(Rejection::new(network, streams, [port], true, reason))
    });
    proofs.extend(shared);
    proofs
}

/// The links whose loss would split the network. Every route across uses them.
pub fn bridges(network: &Network) -> BTreeSet<LinkId> {
    let mut graph: UnGraph<(), LinkId, usize> = UnGraph::default();
    network.nodes.iter().for_each(|_| _ = graph.add_node(()));
    let mut doubled = BTreeSet::new();
    for (id, link) in network.links.iter().enumerate() {
        let [a, b] = link.ends.map(|end| end.0.into());
        match graph.find_edge(a, b) {
            Some(first) => _ = doubled.insert(graph[first]),
            None => _ = graph.add_edge(a, b, LinkId(id)),
        }
    }
    petgraph::algo::bridges(&graph)
        .map(|edge| *edge.weight())
        .filter(|link| !doubled.contains(link))
        .collect()
}

fn overload(demands: &[Demand]) -> Option<(Vec<usize>, String)> {
    let cycle = demands.iter().fold(1, |cycle: i64, demand| cycle.lcm(&demand.period));
    let share = |demand: &Demand| i128::from(demand.length) * i128::from(cycle / demand.period);
    let needed: i128 = demands.iter().map(share).sum();
    (needed > cycle.into()).then(|| {
        let percent = (needed as f64 / cycle as f64 * 1000.0).ceil() / 10.0;
        let reason = format!("they have no other route, and need {percent}% of its time");
        (demands.iter().map(|demand| demand.stream).collect(), reason)
    })
}

fn clash(demands: &[Demand]) -> Option<(Vec<usize>, String)> {
    let mut longest: BTreeMap<i64, Demand> = BTreeMap::new();
    for demand in demands {
        let known = longest.entry(demand.period).or_insert(*demand);
        *known = std::cmp::max_by_key(*demand, *known, |demand| demand.length);
    }
    let mut pairs = longest.values().flat_map(|a| longest.values().map(move |b| (a, b)));
    let step = |a: &Demand, b: &Demand| a.period.gcd(&b.period);
    let (a, b) = pairs.find(|(a, b)| a.period < b.period && a.length + b.length > step(a, b))?;
    let [first, second, step, needed] =
        [a.period, b.period, step(a, b), a.length + b.length].map(duration);
    let reason = format!(
        "periods of {first} and {second} have only {step} in common, and the two windows need \
         {needed}, so they collide at any offsets"
    );
    Some((vec![a.stream, b.stream], reason))
}
