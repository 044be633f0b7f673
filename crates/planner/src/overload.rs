//! Ports that cannot carry their streams without windows, however long frames wait.
//!
//! Rates are rounded down here, so a port that is exactly full is not rejected.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::network::{LinkId, Network, PortId, Stream, StreamKind};
use switchd_model::plan::{PCF_SIZE, Plan, StreamPlan};
use switchd_model::{Class, ClassSet, Duration, Rate};
use switchd_shaping::GateList;

use crate::search::proof::bridges;
use crate::slopes::{shaped_share, stated_slopes};
use crate::unscheduled::is_shaped;
use crate::{Rejection, routes};

/// One promised stream at one port.
struct Demand<'a> {
    place: usize,
    stream: &'a Stream,
    class: Class,
    /// In bit/s on the wire.
    rate: u64,
    /// Whether every route that it may take has this port.
    is_forced: bool,
    has_window: bool,
}

struct Port<'a> {
    network: &'a Network,
    id: PortId,
    demands: Vec<Demand<'a>>,
}

fn rate(network: &Network, port: PortId, size: u16, period: Duration) -> u64 {
    network.wire_bytes(port, size) * 8_000_000_000 / period.nanos()
}

impl Demand<'_> {
    fn is_at_stake(&self) -> bool {
        !self.has_window
    }
}

/// One rejection for each such port, and for each stream whose route is too long for its deadline.
pub fn find(network: &Network, plan: &Plan) -> Vec<Rejection> {
    if plan.streams.iter().flatten().all(StreamPlan::is_scheduled) {
        return Vec::new();
    }
    let bridges = bridges(network);
    let hopeless =
        (0..network.streams.len()).filter_map(|place| too_far(network, plan, place, &bridges));
    full_ports(network, plan).into_iter().chain(hopeless).collect()
}

/// One rejection for each such port.
pub fn full_ports(network: &Network, plan: &Plan) -> Vec<Rejection> {
    let promises = |stream: &Stream| stream.kind != StreamKind::Be;
    let bridges = bridges(network);
    let mut demands: BTreeMap<PortId, Vec<Demand<'_>>> = BTreeMap::new();
    for (place, (stream, own)) in network.streams.iter().zip(&plan.streams).enumerate() {
        for hop in own.iter().filter(|_| promises(stream)).flat_map(|own| &own.hops) {
            let rate = rate(network, hop.port, network.frame_size(stream, hop.port), stream.period);
            let is_forced = routes::is_fixed(stream) || bridges.contains(&hop.port.link());
            let demand = Demand {
                place,
                stream,
                class: hop.class,
                rate,
                is_forced,
                has_window: hop.window.is_some(),
            };
            demands.entry(hop.port).or_default().push(demand);
        }
    }
    let mut pcfs: BTreeMap<PortId, u64> = BTreeMap::new();
    let cycle = network.sync.unwrap_or_default().integration_cycle;
    for hop in plan.pcfs.iter().flat_map(|flow| &flow.hops) {
        *pcfs.entry(hop.port).or_default() += rate(network, hop.port, PCF_SIZE, cycle);
    }
    let rejections = demands.into_iter().filter_map(|(id, demands)| {
        let port = Port { network, id, demands };
        (port.past_speed(pcfs.get(&id).copied().unwrap_or(0)))
            .or_else(|| port.past_slopes())
            .or_else(|| port.past_share())
            .or_else(|| port.past_gates(plan))
    });
    rejections.collect()
}

/// A stream without windows that misses its deadline even if nothing is in its way.
fn too_far(
    network: &Network,
    plan: &Plan,
    place: usize,
    bridges: &BTreeSet<LinkId>,
) -> Option<Rejection> {
    let (stream, own) = (&network.streams[place], plan.streams[place].as_ref()?);
    let deadline = stream.deadline.filter(|_| !own.is_scheduled())?;
    stream.listeners().find_map(|listener| {
        let ports: Vec<PortId> =
            own.path_to(network, listener).into_iter().map(|at| own.hops[at].port).collect();
        let times = ports.iter().map(|&port| {
            let node = network[network.sender(port)].min_forwarding_delay;
            node + network.frame_time(stream, port) + network[port.link()].propagation_delay
        });
        let least: Duration = times.sum();
        let proved =
            routes::is_fixed(stream) || ports.iter().all(|port| bridges.contains(&port.link()));
        let reason = format!("its route takes at least {least}, and its deadline is {deadline}");
        (least > deadline).then(|| Rejection::new(network, [place], ports, proved, reason))
    })
}

impl Port<'_> {
    /// Rejects the streams that are `meant` if they need more than `limit`. That is proved if no
    /// plan can change the limit, and those that have no other route exceed it.
    fn exceed(
        &self,
        meant: impl Fn(&Demand<'_>) -> bool,
        (limit, is_fixed): (u64, bool),
        what: &str,
    ) -> Option<Rejection> {
        let demands = || self.demands.iter().filter(|demand| meant(demand));
        let all: u64 = demands().map(|demand| demand.rate).sum();
        let forced: u64 = demands().filter(|one| one.is_forced).map(|one| one.rate).sum();
        (all > limit && demands().any(Demand::is_at_stake)).then(|| {
            let [all, room] = [all, limit].map(Rate::from_bps);
            let reason = format!("they need {all}, and {what} {room}");
            let places = demands().map(|demand| demand.place);
            Rejection::new(self.network, places, [self.id], is_fixed && forced > limit, reason)
        })
    }

    fn past_speed(&self, pcfs: u64) -> Option<Rejection> {
        let speed = self.network.speed(self.id).bps();
        (self.exceed(|_| true, (speed, true), "the link has"))
            .or_else(|| self.exceed(|_| true, (speed.saturating_sub(pcfs), false), "PCFs leave"))
    }

    fn stated_slope(&self, class: Class) -> Option<Rate> {
        self.network.port_table(self.id)?.idle_slope(class)
    }

    fn past_slopes(&self) -> Option<Rejection> {
        Class::ALL.into_iter().rev().find_map(|class| {
            let limit = (self.stated_slope(class)?.bps(), true);
            let what = format!("the `idle-slope` of class {class} is");
            self.exceed(|demand| demand.class == class, limit, &what)
        })
    }

    fn past_share(&self) -> Option<Rejection> {
        let shaped = self.demands.iter().filter(|demand| is_shaped(demand.stream));
        let classes = shaped.map(|demand| demand.class);
        let open: ClassSet = classes.filter(|&class| self.stated_slope(class).is_none()).collect();
        let (network, id) = (self.network, self.id);
        let limit = (shaped_share(network, id).saturating_sub(stated_slopes(network, id)), true);
        let what = "the 75% of the link that may be shaped leave them";
        // Another kind of stream is shaped only if the route of an AVB stream meets its own.
        (self.exceed(|one| open.contains(one.class) && is_shaped(one.stream), limit, what))
            .or_else(|| self.exceed(|one| open.contains(one.class), (limit.0, false), what))
    }

    fn past_gates(&self, plan: &Plan) -> Option<Rejection> {
        let (network, id) = (self.network, self.id);
        let list = GateList::new(plan.ports.get(&id)?.gates.as_ref()?);
        let is_fixed = network.port_table(id).is_some_and(|table| table.gates.is_some());
        let at_stake = || self.demands.iter().filter(|demand| demand.is_at_stake());
        let classes: ClassSet = at_stake().map(|demand| demand.class).collect();
        classes.iter().rev().find_map(|class| {
            let longest = list.longest_window(class);
            let too_long = |one: &&Demand<'_>| {
                one.class == class && network.frame_time(one.stream, id) > longest
            };
            if at_stake().any(|one| too_long(&one)) {
                let proved = is_fixed && at_stake().filter(too_long).all(|one| one.is_forced);
                let places = at_stake().filter(too_long).map(|demand| demand.place);
                let reason =
                    format!("class {class} is open for {longest} at most, which holds no frame");
                return Some(Rejection::new(network, places, [id], proved, reason));
            }
            // The classes that are open only while this one is share its time.
            let states = list.rows().iter().map(|row| ClassSet::from_bits(row.open()));
            let apart = states.filter(|open| !open.contains(class)).fold(0, |a, b| a | b.bits());
            let open = u128::from(list.open_per_cycle(class).nanos());
            let room =
                (u128::from(network.speed(id).bps()) * open).div_ceil(list.cycle().nanos().into());
            let is_within = |one: &Demand<'_>| !ClassSet::from_bits(apart).contains(one.class);
            let what = format!("the gate of class {class} lets through");
            self.exceed(is_within, (room as u64, is_fixed), &what)
        })
    }
}
