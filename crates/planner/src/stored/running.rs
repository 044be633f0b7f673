//! What `plan.json` holds beside the streams, so that a running plan comes back exactly as it was.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};
use switchd_model::network::{LinkId, Network, NodeId, PortId};
use switchd_model::plan::{PcfFlow, PcfHop, Plan};
use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Class, Duration, Problem, Rate};

use super::{Stored, StoredStream};
use crate::search::running;
use crate::{limits, pcf};

/// No time of a plan is longer, and no sum of a few such overflows.
const LONGEST_NS: u64 = 1 << 56;

#[derive(Debug, Serialize, Deserialize)]
pub struct State {
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    idle_slopes: Vec<Slope>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pcf_flows: Vec<Flow>,
    /// Only those that do not follow from the windows.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    gate_lists: Vec<List>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    failed_links: Vec<Link>,
    /// The former places of the streams that a failure has moved or dropped.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub displaced: Vec<StoredStream>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    excused: Vec<String>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Link {
    ends: [String; 2],
    /// How many links before it join the same nodes.
    #[serde(default, skip_serializing_if = "super::is_default")]
    parallel: usize,
}

#[derive(Debug, Serialize, Deserialize)]
struct Slope {
    port: [String; 2],
    class: Class,
    bps: u64,
}

#[derive(Debug, Serialize, Deserialize)]
struct List {
    port: [String; 2],
    entries: Vec<GateEntry>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Flow {
    master: String,
    dispatch_ns: u64,
    hops: Vec<FlowHop>,
}

#[derive(Debug, Serialize, Deserialize)]
struct FlowHop {
    port: [String; 2],
    /// The earliest and the latest that a PCF is queued, and the latest that it has left.
    window_ns: [i64; 3],
}

fn ends(network: &Network, port: PortId) -> [String; 2] {
    [network.sender(port), network.receiver(port)].map(|node| network[node].name.clone())
}

fn find_port(network: &Network, [from, to]: &[String; 2]) -> Result<PortId, Problem> {
    network.find_port(network.find_node(from)?, network.find_node(to)?)
}

/// The links that join the same nodes as `link`, itself too.
fn parallels(network: &Network, link: LinkId) -> impl Iterator<Item = LinkId> {
    let [near, far] = network[link].ends;
    network[near].links.iter().copied().filter(move |&other| network[other].far_end(near) == far)
}

fn misfit(what: impl std::fmt::Display) -> Problem {
    let cause = format!("the stored plan does not suit the network: {what}");
    Problem::new(cause, "use the network file that it was made for, or plan anew")
}

impl State {
    pub fn new(network: &Network, plan: &Plan) -> Self {
        let slopes = plan.ports.iter().flat_map(|(&port, own)| {
            Class::ALL.into_iter().zip(own.idle_slopes).filter_map(move |(class, slope)| {
                slope.map(|slope| Slope { port: ends(network, port), class, bps: slope.bps() })
            })
        });
        let hop = |hop: &PcfHop| FlowHop {
            port: ends(network, hop.port),
            window_ns: [hop.earliest_arrival, hop.latest_arrival, hop.latest_finish],
        };
        let flows = plan.pcfs.iter().map(|flow| Flow {
            master: network[flow.source].name.clone(),
            dispatch_ns: flow.dispatch.nanos(),
            hops: flow.hops.iter().map(hop).collect(),
        });
        let links = plan.outage.links.iter().map(|&link| Link {
            ends: ends(network, PortId(link.0 * 2)),
            parallel: parallels(network, link).take_while(|&other| other != link).count(),
        });
        let lists = running::outdated(network, plan).filter_map(|port| {
            let entries = plan.ports.get(&port)?.gates.as_ref()?.entries.clone();
            Some(List { port: ends(network, port), entries })
        });
        let former = plan.outage.former.iter();
        let excused = plan.outage.excused.iter().map(|&index| network.streams[index].name.clone());
        Self {
            idle_slopes: slopes.collect(),
            pcf_flows: flows.collect(),
            gate_lists: lists.collect(),
            failed_links: links.collect(),
            displaced: former
                .map(|(&at, own)| StoredStream::new(network, &network.streams[at], own))
                .collect(),
            excused: excused.collect(),
        }
    }
}

impl Flow {
    fn resolve(&self, network: &Network) -> Result<PcfFlow, Problem> {
        let (source, mut hops) = (network.find_node(&self.master)?, Vec::<PcfHop>::new());
        for FlowHop { port, window_ns } in &self.hops {
            let port = find_port(network, port)?;
            let from = network.sender(port);
            let parent = hops.iter().position(|hop| network.receiver(hop.port) == from);
            let is_sane = window_ns.is_sorted()
                && window_ns.iter().all(|time| time.unsigned_abs() < LONGEST_NS);
            if !is_sane || parent.is_none() != (from == source) {
                return Err(misfit(format_args!("the PCFs of {} are out of order", self.master)));
            }
            let [earliest_arrival, latest_arrival, latest_finish] = *window_ns;
            hops.push(PcfHop { port, parent, earliest_arrival, latest_arrival, latest_finish });
        }
        let is_reached = |node: &NodeId| hops.iter().any(|hop| network.receiver(hop.port) == *node);
        let receivers = pcf::receivers(network, source).filter(is_reached).collect();
        Ok(PcfFlow { source, dispatch: Duration::from_nanos(self.dispatch_ns), receivers, hops })
    }
}

impl StoredStream {
    fn has_sane_times(&self) -> bool {
        let is_sane = |hop: &super::StoredHop| match (hop.open_ns, hop.close_ns) {
            (Some(open), Some(close)) => {
                open < close && close < LONGEST_NS && close - open <= self.period_ns
            }
            (open, close) => open == close,
        };
        self.offset_ns <= self.period_ns && self.hops.iter().all(is_sane)
    }
}

impl Stored {
    /// The links that the plan does without.
    pub fn failed_links(&self, network: &Network) -> Result<BTreeSet<LinkId>, Problem> {
        let find = |Link { ends, parallel }: &Link| {
            let first = find_port(network, ends)?.link();
            let lost = || misfit(format_args!("it has more links from {} to {}", ends[0], ends[1]));
            parallels(network, first).nth(*parallel).ok_or_else(lost)
        };
        self.running.failed_links.iter().map(find).collect()
    }

    /// The plan itself, with its failed links, if `network` is still the one that it was made for.
    /// Nothing is searched for, and the checker has passed the result.
    pub fn restore(&self, network: &Network) -> Result<Plan, Problem> {
        let mut plan = crate::hand_written(network);
        let places: BTreeMap<&str, usize> =
            network.streams.iter().map(|stream| stream.name.as_str()).zip(0..).collect();
        let place_of = |name: &str| {
            places.get(name).copied().ok_or_else(|| misfit(format_args!("that has no `{name}`")))
        };
        let resolve = |stored: &StoredStream| {
            let index = place_of(&stored.name)?;
            let stream = &network.streams[index];
            let is_same = stored.has_terms_of(stream) && stored.has_sane_times();
            let place = stored.place(network, stream).filter(|_| is_same);
            Ok((index, place.ok_or_else(|| misfit(format_args!("`{}` differs", stored.name)))?))
        };
        for stored in &self.streams {
            let (index, place) = resolve(stored)?;
            plan.streams[index] = Some(place);
        }
        let State { idle_slopes, pcf_flows, gate_lists, displaced, excused, .. } = &self.running;
        plan.outage.links = self.failed_links(network)?;
        plan.outage.former = displaced.iter().map(resolve).collect::<Result<_, Problem>>()?;
        plan.outage.excused =
            excused.iter().map(|name| place_of(name)).collect::<Result<_, _>>()?;
        let is_known = |index: &usize| {
            plan.streams[*index].is_some() || plan.outage.former.contains_key(index)
        };
        if let Some(new) = (0..network.streams.len()).find(|index| !is_known(index)) {
            return Err(misfit(format_args!("it has no `{}`", network.streams[new].name)));
        }
        plan.pcfs = pcf_flows.iter().map(|flow| flow.resolve(network)).collect::<Result<_, _>>()?;
        if plan.pcfs.is_empty() == network.sync.is_some() {
            return Err(misfit("only one of them has PCFs"));
        }
        for Slope { port, class, bps } in idle_slopes {
            let slopes = &mut plan.ports.entry(find_port(network, port)?).or_default().idle_slopes;
            slopes[class.index()].get_or_insert(Rate::from_bps(*bps.max(&1)));
        }
        for List { port, entries } in gate_lists {
            let gates = &mut plan.ports.entry(find_port(network, port)?).or_default().gates;
            gates.get_or_insert(GateConfig { entries: entries.clone(), ..GateConfig::default() });
        }
        let is_timed =
            |&index: &usize| plan.streams[index].as_ref().is_some_and(|own| own.is_scheduled());
        limits::check(network, &Vec::from_iter((0..network.streams.len()).filter(is_timed)))?;
        crate::slopes::release(network, &mut plan);
        running::regate(network, &mut plan, &network.port_ids().collect());
        switchd_checker::check(network, &plan).first().map_or(Ok(plan), |fault| Err(misfit(fault)))
    }
}
