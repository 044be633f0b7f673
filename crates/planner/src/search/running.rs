//! The schedule of a plan that is running: streams come and go, and no other window changes.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::network::{Network, PortId};
use switchd_model::plan::{Plan, StreamPlan};

use super::schedule::Seat;
use super::table::{Booking, Table};
use super::way::{Rules, Way, duration, nanos, to_earliest};
use super::{fit, lists};
use crate::amend::{Cause, Refusal};
use crate::routes::{self, Tree};

/// The windows that are taken.
pub struct Running<'a> {
    pub rules: Rules<'a>,
    table: Table,
}

/// The bookings of the stream at `index`, exactly as `plan` has them.
fn bookings<'a>(
    network: &'a Network,
    index: usize,
    plan: &'a StreamPlan,
    is_meant: impl Fn(PortId) -> bool + 'a,
) -> impl Iterator<Item = (PortId, Booking)> + 'a {
    let stream = &network.streams[index];
    let meant = plan.hops.iter().enumerate().filter(move |(_, hop)| is_meant(hop.port));
    meant.filter_map(move |(place, hop)| {
        let window = hop.window?;
        let arrivals = plan.feeders(network, place).map(|at| &plan.hops[at]).filter_map(|before| {
            Some(nanos(before.window?.open) + to_earliest(network, stream, before.port))
        });
        let arrival = arrivals.min().unwrap_or(nanos(plan.offset));
        let booking = Booking {
            stream: index,
            period: nanos(stream.period),
            arrival,
            open: nanos(window.open),
            length: nanos(window.length),
            class: hop.class,
            is_guarded: window.is_guarded,
            pcfs: window.pcfs.into(),
        };
        Some((hop.port, booking))
    })
}

fn placed(plan: &Plan) -> impl Iterator<Item = (usize, &StreamPlan)> {
    plan.streams.iter().enumerate().filter_map(|(index, own)| Some((index, own.as_ref()?)))
}

/// The bookings at each of `ports` whose gates are planned.
fn booked(
    network: &Network,
    plan: &Plan,
    ports: impl Iterator<Item = PortId>,
) -> BTreeMap<PortId, Vec<Booking>> {
    let planned = ports.filter(|&port| !super::is_hand_gated(network, port));
    let mut booked: BTreeMap<PortId, Vec<Booking>> = planned.map(|at| (at, Vec::new())).collect();
    let mut is_meant = vec![false; network.links.len() * 2];
    booked.keys().for_each(|port| is_meant[port.0] = true);
    for (index, own) in placed(plan) {
        for (port, booking) in bookings(network, index, own, |port| is_meant[port.0]) {
            booked.entry(port).or_default().push(booking);
        }
    }
    booked
}

/// The ports whose gate lists do not follow from their windows, because [`regate`] has kept them.
pub fn outdated(network: &Network, plan: &Plan) -> impl Iterator<Item = PortId> {
    let booked = booked(network, plan, plan.ports.keys().copied()).into_iter();
    booked
        .filter(|(port, own)| !own.is_empty() && !lists::fits(network, *port, own))
        .map(|own| own.0)
}

/// Makes the gate lists of `ports` anew from their windows. A list can grow when a window between
/// two others goes. If it would be too long then, the old one stays, which serves those too.
pub fn regate(network: &Network, plan: &mut Plan, ports: &BTreeSet<PortId>) {
    for (port, bookings) in booked(network, plan, ports.iter().copied()) {
        let (list, planned) = (lists::list(network, port, &bookings), plan.ports.entry(port));
        if list.is_some() || bookings.is_empty() {
            planned.or_default().gates = list;
        }
    }
    plan.ports.retain(|_, own| *own != Default::default());
}

/// The streams of `plan` that have a window without room for its PCFs.
pub fn short_of_pcfs(network: &Network, plan: &Plan) -> Vec<usize> {
    let rules = Rules::of(network, plan);
    let is_short = |&(index, own): &(usize, &StreamPlan)| {
        bookings(network, index, own, |_| true).any(|(port, booking)| {
            let leg = rules.leg(&network.streams[index], port);
            leg.is_some_and(|leg| rules.pcfs(&leg, booking.period, booking.open) > booking.pcfs)
        })
    };
    placed(plan).filter(is_short).map(|(index, _)| index).collect()
}

impl<'a> Rules<'a> {
    fn of(network: &'a Network, plan: &Plan) -> Self {
        Self::new(network, &plan.pcfs, &plan.streams, network.sync.unwrap_or_default().windows)
    }
}

impl<'a> Running<'a> {
    pub fn new(network: &'a Network, plan: &Plan) -> Self {
        let table = Table::new(network.links.len() * 2);
        let mut running = Self { rules: Rules::of(network, plan), table };
        placed(plan).for_each(|(index, own)| running.book(index, own));
        running
    }

    pub fn book(&mut self, index: usize, plan: &StreamPlan) {
        for (port, booking) in bookings(self.rules.network, index, plan, |_| true) {
            self.table.book(port, booking);
        }
    }

    pub fn cancel(&mut self, index: usize, plan: &StreamPlan) {
        plan.hops.iter().for_each(|hop| self.table.cancel(hop.port, index));
    }

    /// The share of the port's time that is booked.
    pub fn load(&self, port: PortId) -> f64 {
        self.table.load(port)
    }

    /// A free place on `tree`, with the release and the windows of `held` as far as that goes.
    pub fn find(
        &mut self,
        index: usize,
        tree: &Tree,
        held: Option<&StreamPlan>,
    ) -> Option<StreamPlan> {
        let mut way = self.rules.way(&self.rules.network.streams[index], tree)?;
        if let Some(held) = held {
            way = self.rules.pinned(way, held)?;
        }
        let place = fit::place(&self.rules, &mut self.table, index, &way)?;
        Some(Seat { tree: tree.clone(), place }.plan())
    }

    /// Why the stream has found no place on any of `trees`.
    pub fn refusal(&self, index: usize, trees: &[Tree]) -> Refusal {
        let (rules, network) = (&self.rules, self.rules.network);
        let ways = trees.iter().filter_map(|tree| rules.way(&network.streams[index], tree));
        let Some(way) = ways.min_by_key(Way::least_latency) else {
            let reason = "each route has a port whose gates the file states, or whose classes \
                          other traffic has taken";
            return Refusal::new(Cause::NoRoom, reason);
        };
        if way.least_latency() > way.deadline {
            let (least, deadline) = (duration(way.least_latency()), duration(way.deadline));
            let reason = format!("its fastest route takes {least}, and its deadline is {deadline}");
            return Refusal::new(Cause::Deadline, reason);
        }
        if let Some(leg) = way.legs.iter().find(|leg| rules.least_lateness(leg) > leg.jitter_limit)
        {
            let [least, limit] = [rules.least_lateness(leg), leg.jitter_limit].map(duration);
            let reason = format!("its jitter is at least {least}, and its limit {limit}");
            return Refusal::new(Cause::Deadline, reason);
        }
        let reason = format!(
            "no window is free within its deadline, its queues and the length of the gate lists{}",
            routes::fullest(network, way.legs.iter().map(|leg| leg.port), |port| self.load(port))
        );
        Refusal::new(Cause::NoRoom, reason)
    }
}
