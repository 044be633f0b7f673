//! The search for routes, releases, queues and windows of time-triggered streams.
//!
//! Streams are taken in the file's order, and each gets a place that moves no other. So the plan of
//! a file with one more stream at its end is the old plan and that stream. Only when a stream finds
//! no place are others moved: first a few, and then all, from the hardest stream down.

mod evict;
mod fit;
mod lane;
mod lists;
pub mod proof;
pub mod running;
mod schedule;
mod table;
mod way;

use std::collections::{BTreeSet, VecDeque};

use evict::IMMOVABLE;
use fastrand::Rng;
use schedule::{Schedule, Seat};
use switchd_model::network::PortId;
use switchd_model::plan::{Plan, StreamPlan};
pub use way::{Rules, is_hand_gated};

use crate::{Progress, Rejection, Watch, listing};

/// How many places may be forced for one new stream before the search starts afresh.
const LOCAL_STEPS: usize = 20;
/// The whole search gives up after this many for each stream, so that small files fail at once.
const STEPS_PER_STREAM: usize = 2000;
const BRIEF_STEPS_PER_STREAM: usize = 20;

/// What is asked of one search.
#[derive(Clone, Copy)]
pub struct Task<'a> {
    pub rules: &'a Rules<'a>,
    /// The places of the streams that need windows.
    pub streams: &'a [usize],
    /// For each stream of the network, the plan that it is to keep if it can.
    pub earlier: &'a [Option<StreamPlan>],
    /// For each, a deadline in ns that is tighter than its own.
    pub caps: &'a [Option<i64>],
    /// Whether to give up early. The steps that it takes are those of the long search.
    pub is_brief: bool,
}

/// What came of it.
pub struct Found {
    pub rejections: Vec<Rejection>,
    /// For each stream that has a place, its worst latency in ns.
    pub latencies: Vec<Option<i64>>,
}

struct Search<'a, 'w> {
    schedule: Schedule<'a>,
    /// What it costs to move each stream. It grows each time that the stream finds no place.
    weights: Vec<i64>,
    homeless: VecDeque<usize>,
    /// The streams that are yet to be tried.
    untried: usize,
    total: usize,
    /// The fewest that were without a place, and the places then.
    best: Option<(usize, Vec<Option<Seat>>)>,
    random: Rng,
    watch: Watch<'w>,
    is_stopped: bool,
}

/// Puts the streams' windows and the ports' gates into `plan`, and says what did not fit.
pub fn run(task: &Task<'_>, plan: &mut Plan, watch: Watch<'_>) -> Found {
    let network = task.rules.network;
    let mut search = Search {
        schedule: Schedule::new(task.rules, task.caps),
        weights: vec![1; network.streams.len()],
        homeless: VecDeque::new(),
        untried: 0,
        total: task.streams.len(),
        best: None,
        random: Rng::with_seed(1),
        watch,
        is_stopped: false,
    };
    let mut rejections = search.solve(task);
    let Search { schedule, is_stopped, .. } = search;
    for &index in task.streams {
        plan.streams[index] = schedule.seats[index].as_ref().map(Seat::plan);
    }
    for port in network.port_ids().filter(|&port| !schedule.table.bookings(port).is_empty()) {
        let gates = lists::list(network, port, schedule.table.bookings(port));
        plan.ports.entry(port).or_default().gates = gates;
    }
    let mut is_explained = vec![false; network.streams.len()];
    rejections.iter().flat_map(|proof| &proof.places).for_each(|&index| is_explained[index] = true);
    let left = task.streams.iter().filter(|&&at| plan.streams[at].is_none() && !is_explained[at]);
    rejections.extend(left.map(|&index| surrender(&schedule, index, is_stopped)));
    let latencies = (0..network.streams.len()).map(|index| schedule.latency(index));
    Found { rejections, latencies: latencies.collect() }
}

/// Names the fullest ports of the stream's route.
fn surrender(schedule: &Schedule<'_>, index: usize, is_stopped: bool) -> Rejection {
    let (network, table) = (schedule.rules.network, &schedule.table);
    let tree = crate::routes::usual(network, &network.streams[index]);
    let mut ports: Vec<PortId> = tree.iter().map(|branch| branch.port).collect();
    let period = way::nanos(network.streams[index].period);
    let is_too_long = |port: &PortId| {
        table.bookings(*port).first().is_some_and(|&first| {
            let own = table::Booking { period, ..first };
            lists::measure(table.bookings(*port).iter().chain([&own])).1 > lists::MAX_FRAMES
        })
    };
    if let Some(port) = ports.iter().copied().find(is_too_long) {
        let reason = format!(
            "with its period, that port's cycle would hold over {} frames",
            lists::MAX_FRAMES
        );
        return Rejection::new(network, [index], [port], false, reason);
    }
    let booked = ports.iter().flat_map(|&port| table.bookings(port)).map(|one| one.stream);
    let fixed: BTreeSet<String> = (booked.map(|other| &network.streams[other]))
        .filter(|other| other.is_offset_given && network.streams[index].is_offset_given)
        .map(|other| other.name.clone())
        .collect();
    ports.sort_by(|a, b| table.load(*b).total_cmp(&table.load(*a)));
    ports.truncate(3);
    let loads: Vec<String> =
        ports.iter().map(|&port| format!("{:.0}%", table.load(port) * 100.0)).collect();
    let reason = format!(
        "no place was found {}within its deadline, its queues and the length of the gate lists; \
         these ports are booked to {}",
        if is_stopped { "in the time allowed " } else { "" },
        loads.join(", ")
    );
    let reason = match fixed.is_empty() {
        true => reason,
        false => format!(
            "{reason}; its `offset` is fixed, as are those of {}",
            listing(&Vec::from_iter(fixed))
        ),
    };
    Rejection::new(network, [index], ports, false, reason)
}

impl Search<'_, '_> {
    /// Seats all that it can, and returns the proofs if some cannot be.
    fn solve(&mut self, task: &Task<'_>) -> Vec<Rejection> {
        let mut movable = Vec::new();
        for &index in task.streams {
            match task.earlier.get(index).and_then(Option::as_ref) {
                Some(earlier) if self.schedule.keep(index, earlier) => {
                    self.weights[index] = IMMOVABLE
                }
                _ => movable.push(index),
            }
        }
        let mut proofs: Option<Vec<Rejection>> = None;
        let mut is_stuck = false;
        for (done, &index) in movable.iter().enumerate() {
            self.untried = movable.len() - done - 1;
            if !self.goes_on() || !self.schedule.fit(index) {
                self.homeless.push_back(index);
                let proofs = proofs.get_or_insert_with(|| proof::find(task.rules, task.streams));
                is_stuck = is_stuck || !proofs.is_empty() || !self.repair(LOCAL_STEPS);
            }
        }
        self.homeless.extend(self.schedule.shed(&self.weights));
        let proofs = proofs.unwrap_or_default();
        self.best = None;
        self.remember();
        if !self.homeless.is_empty() && proofs.is_empty() && !self.is_stopped {
            let steps = if task.is_brief { BRIEF_STEPS_PER_STREAM } else { STEPS_PER_STREAM };
            self.start_afresh(movable, steps);
        }
        if let Some((_, seats)) = self.best.take().filter(|_| !self.homeless.is_empty()) {
            task.streams.iter().for_each(|&index| self.schedule.unseat(index));
            let seated = seats.into_iter().enumerate().filter_map(|(at, seat)| Some((at, seat?)));
            seated.for_each(|(index, seat)| self.schedule.seat(index, seat));
            self.schedule.shed(&self.weights);
        }
        proofs
    }

    /// Short periods are the hardest to place, and then streams that cannot wait.
    fn start_afresh(&mut self, mut movable: Vec<usize>, steps_per_stream: usize) {
        movable.iter().for_each(|&index| self.schedule.unseat(index));
        movable.sort_by_cached_key(|&index| {
            let way = self.schedule.ways(index).first();
            way.map(|way| (way.offset.is_none(), way.period, way.deadline - way.least_latency()))
        });
        self.homeless.clear();
        for (done, &index) in movable.iter().enumerate() {
            self.untried = movable.len() - done - 1;
            if !self.goes_on() || !self.schedule.fit(index) {
                self.homeless.push_back(index);
            }
        }
        self.repair(steps_per_stream * movable.len());
    }

    /// Moves streams until all that have been tried have a place, and says whether they have.
    fn repair(&mut self, steps: usize) -> bool {
        for _ in 0..steps {
            if self.untried == 0 {
                self.remember();
            }
            if !self.goes_on() {
                break;
            }
            let Some(index) = self.homeless.pop_front() else { break };
            if !self.schedule.fit(index) {
                self.weights[index] += 1;
                let victims = self.schedule.force(index, &self.weights, &mut self.random);
                self.homeless.extend(victims.unwrap_or(vec![index]));
            }
            if self.homeless.is_empty() {
                self.homeless.extend(self.schedule.shed(&self.weights));
            }
        }
        self.homeless.is_empty()
    }

    fn remember(&mut self) {
        if self.best.as_ref().is_none_or(|(fewest, _)| self.homeless.len() < *fewest) {
            self.best = Some((self.homeless.len(), self.schedule.seats.clone()));
        }
    }

    fn goes_on(&mut self) -> bool {
        let left = self.homeless.len() + self.untried;
        let left = self.best.as_ref().map_or(left, |(fewest, _)| left.min(*fewest));
        let progress = Progress { placed: self.total - left, streams: self.total };
        self.is_stopped = self.is_stopped || !(self.watch)(progress);
        !self.is_stopped
    }
}
