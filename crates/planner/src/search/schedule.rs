//! A schedule in the making: which streams have a place, and the ways of giving one.

use fastrand::Rng;
use switchd_model::network::{Network, PortId, Stream};
use switchd_model::plan::{Hop, StreamPlan, Window};

use super::evict::{Bailiff, Eviction};
use super::fit::{self, Place};
use super::lists;
use super::table::{Booking, Table};
use super::way::{Rules, Way, duration, nanos};
use crate::routes::{self, Branch, MAX_ROUTES, Tree};

/// A place, and the route that it is on.
#[derive(Clone)]
pub struct Seat {
    pub tree: Tree,
    pub place: Place,
}

/// A stream's routes. Others than the usual one are looked for when that is full.
#[derive(Default)]
struct Choices {
    ways: Vec<Way>,
    is_complete: bool,
}

pub struct Schedule<'a> {
    pub rules: &'a Rules<'a>,
    pub table: Table,
    pub seats: Vec<Option<Seat>>,
    /// Deadlines that are tighter than the file's.
    caps: &'a [Option<i64>],
    choices: Vec<Choices>,
}

fn tree_of(way: &Way) -> Tree {
    way.legs.iter().map(|leg| Branch { port: leg.port, parent: leg.parent }).collect()
}

impl Rules<'_> {
    /// What each port adds to the stream's latency at the least; none where it cannot go.
    pub fn least_times(&self, stream: &Stream) -> Vec<Option<f64>> {
        let times = self.network.port_ids().map(|port| {
            let leg = self.leg(stream, port)?;
            Some(leg.to_listener.map_or_else(
                || self.least_step(&leg),
                |rest| leg.wire + self.least_lateness(&leg) + rest,
            ) as f64)
        });
        times.collect()
    }

    /// The route on which those times add up to the least.
    pub fn fastest(&self, stream: &Stream, times: &[Option<f64>]) -> Option<Tree> {
        let cost = |port: PortId| times[port.0].map(|time| time as u64);
        routes::whole(self.network, stream, &cost).ok()
    }
}

impl<'a> Schedule<'a> {
    pub fn new(rules: &'a Rules<'a>, caps: &'a [Option<i64>]) -> Self {
        let Network { streams, links, .. } = rules.network;
        Self {
            rules,
            table: Table::new(links.len() * 2),
            seats: vec![None; streams.len()],
            caps,
            choices: streams.iter().map(|_| Choices::default()).collect(),
        }
    }

    fn way(&self, index: usize, tree: &Tree) -> Option<Way> {
        let mut way = self.rules.way(&self.rules.network.streams[index], tree)?;
        way.deadline =
            way.deadline.min(self.caps.get(index).copied().flatten().unwrap_or(i64::MAX));
        Some(way)
    }

    /// The stream's usual route, or once that has been full, every route that it may take.
    pub fn ways(&mut self, index: usize) -> &[Way] {
        if self.choices[index].ways.is_empty() {
            let network = self.rules.network;
            let usual = self.way(index, &routes::usual(network, &network.streams[index]));
            self.choices[index].ways.extend(usual);
        }
        &self.choices[index].ways
    }

    /// Adds the fastest route, and then routes that shun the ports of those before, and full ones.
    fn add_alternatives(&mut self, index: usize) {
        let stream = &self.rules.network.streams[index];
        let mut trees: Vec<Tree> = self.choices[index].ways.iter().map(tree_of).collect();
        let (times, table) = (self.rules.least_times(stream), &self.table);
        let fastest = |times: &[Option<f64>]| self.rules.fastest(stream, times);
        let found: Vec<Tree> = routes::shunning(times, |port| table.load(port), fastest).collect();
        for tree in found {
            if !trees.contains(&tree) && self.choices[index].ways.len() < MAX_ROUTES {
                let way = self.way(index, &tree).filter(|way| way.least_latency() <= way.deadline);
                self.choices[index].ways.extend(way);
                trees.push(tree);
            }
        }
        self.choices[index].is_complete = true;
    }

    /// The worst latency of a stream that has a place.
    pub fn latency(&self, index: usize) -> Option<i64> {
        let Seat { tree, place } = self.seats[index].as_ref()?;
        let ends = self.way(index, tree)?.legs.into_iter().zip(&place.bookings);
        let arrivals = ends.filter_map(|(leg, booking)| {
            Some(
                booking.open
                    + leg.lateness
                    + booking.pcfs * leg.pcf_time
                    + leg.wire
                    + leg.to_listener?,
            )
        });
        arrivals.max().map(|last| last - place.release)
    }

    pub fn seat(&mut self, index: usize, seat: Seat) {
        for (branch, booking) in seat.tree.iter().zip(&seat.place.bookings) {
            self.table.book(branch.port, *booking);
        }
        self.seats[index] = Some(seat);
    }

    pub fn unseat(&mut self, index: usize) {
        for branch in self.seats[index].take().iter().flat_map(|seat| &seat.tree) {
            self.table.cancel(branch.port, index);
        }
    }

    /// Gives the stream a place that moves no other, if there is one.
    pub fn fit(&mut self, index: usize) -> bool {
        self.ways(index);
        for tried in 0.. {
            if tried == self.choices[index].ways.len() && !self.choices[index].is_complete {
                self.add_alternatives(index);
            }
            let Some(way) = self.choices[index].ways.get(tried) else { break };
            if let Some(place) = fit::place(self.rules, &mut self.table, index, way) {
                self.seat(index, Seat { tree: tree_of(way), place });
                return true;
            }
        }
        false
    }

    /// Gives the stream a place at the cost of others, and returns those.
    pub fn force(&mut self, index: usize, weights: &[i64], random: &mut Rng) -> Option<Vec<usize>> {
        let bailiff = Bailiff { rules: self.rules, table: &self.table, weights };
        let ways = self.choices[index].ways.iter();
        let offers = ways.filter_map(|way| Some((way, bailiff.cheapest(index, way, random)?)));
        let (way, Eviction { place, victims, .. }) = offers.min_by_key(|(_, offer)| offer.cost)?;
        let seat = Seat { tree: tree_of(way), place };
        victims.iter().for_each(|&victim| self.unseat(victim));
        self.seat(index, seat);
        Some(victims)
    }

    /// Gives the stream the release, route, queues and openings of `earlier`, if they still hold.
    pub fn keep(&mut self, index: usize, earlier: &StreamPlan) -> bool {
        let seat = self.as_before(index, earlier);
        seat.map(|seat| self.seat(index, seat)).is_some()
    }

    fn as_before(&self, index: usize, earlier: &StreamPlan) -> Option<Seat> {
        let rules = self.rules;
        let (tree, release) = (routes::of(earlier), nanos(earlier.offset));
        let way = self.way(index, &tree)?;
        let mut bookings = Vec::new();
        for (leg, hop) in way.legs.iter().zip(&earlier.hops) {
            let (arrival, ready) = rules.arrival(&way, leg, release, &bookings);
            let open = nanos(hop.window?.open);
            let booking = rules.booking(index, &way, leg, arrival, open);
            let booking = Booking { class: hop.class, ..booking };
            let others = self.table.bookings(leg.port);
            let holds = open >= ready
                && rules.align(open) == open
                && leg.classes.contains(hop.class)
                && rules.excess(&way, leg, release, &booking) <= 0
                && rules.overhang(&booking) == 0
                && !others.iter().any(|other| other.meets(&booking));
            bookings.push(holds.then_some(booking)?);
        }
        let is_allowed = release < way.period && way.offset.is_none_or(|given| given == release);
        is_allowed.then_some(Seat { tree, place: Place { release, bookings } })
    }

    /// Unseats streams until every port's list fits, and returns them. A list can grow when a
    /// window between two others goes.
    pub fn shed(&mut self, weights: &[i64]) -> Vec<usize> {
        let (network, mut shed) = (self.rules.network, Vec::new());
        let is_long = |table: &Table, port: PortId| {
            !table.bookings(port).is_empty() && !lists::fits(network, port, table.bookings(port))
        };
        while let Some(port) = network.port_ids().find(|&port| is_long(&self.table, port)) {
            let streams = self.table.bookings(port).iter().rev().map(|booking| booking.stream);
            let last = streams.min_by_key(|&stream| weights[stream]);
            last.into_iter().for_each(|last| self.unseat(last));
            shed.extend(last);
        }
        shed
    }
}

impl Seat {
    pub fn plan(&self) -> StreamPlan {
        let hops = self.tree.iter().zip(&self.place.bookings).map(|(branch, booking)| Hop {
            port: branch.port,
            parent: branch.parent,
            class: booking.class,
            window: Some(Window {
                open: duration(booking.open),
                length: duration(booking.length),
                is_guarded: booking.is_guarded,
                pcfs: booking.pcfs as u32,
            }),
        });
        StreamPlan { offset: duration(self.place.release), hops: hops.collect() }
    }
}
