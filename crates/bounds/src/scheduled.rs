//! Frames whose times the plan fixes: their own bounds, and what they take from the others.
//!
//! Theorems are those of Finzi and Zhao, "Impact of AS6802 Synchronization Protocol on
//! Time-Triggered and Rate-Constrained Traffic". The guard band of theorem 9 is not here: a guarded
//! window closes the other gates, so `gates` has it.

use std::collections::BTreeMap;

use num_integer::Integer;
use switchd_model::Duration;
use switchd_model::network::{Network, PortId, Stream};
use switchd_model::plan::{Hop, PCF_CLASS, PCF_SIZE, Plan, StreamPlan, Window, feeders};

use crate::line::Line;
use crate::timetable::{Mark, Timetable};
use crate::traffic::Traffic;
use crate::{HopBound, QueueBound, preemption};

/// Beyond this many frames in a port's hyperperiod, each period has a timetable of its own.
const MAX_FRAMES: u64 = 1 << 13;

/// The PCFs and the unguarded time-triggered frames of one port, which outrank all others.
#[derive(Default)]
pub struct Timed {
    tables: Vec<Timetable>,
    /// A line above [`Self::at`]: that of the PCFs plus that of the others. The one line of them
    /// all can start lower than that of the others alone, and PCFs would then lower a bound.
    pub line: Line,
    /// The longest that one stays after the latest that it can come.
    pub stay: u64,
}

/// Frames by their period.
type Marks = BTreeMap<u64, Vec<Mark>>;

/// The timed frames of one port.
#[derive(Default)]
struct Frames {
    /// Those of streams, then the PCFs.
    kinds: [Marks; 2],
    stay: u64,
}

fn windows<'a>(
    network: &'a Network,
    plan: &'a Plan,
) -> impl Iterator<Item = (&'a Stream, &'a StreamPlan, &'a Hop, Window)> {
    let placed = network.streams.iter().zip(&plan.streams);
    placed.filter_map(|(stream, plan)| Some((stream, plan.as_ref()?))).flat_map(|(stream, plan)| {
        plan.hops.iter().filter_map(move |hop| Some((stream, plan, hop, hop.window?)))
    })
}

impl Timed {
    /// Those of every port that has any.
    pub fn of_ports(network: &Network, plan: &Plan) -> BTreeMap<PortId, Self> {
        let mut ports: BTreeMap<PortId, Frames> = BTreeMap::new();
        let mut add = |port, is_pcf, size, period: Duration, (at, jitter): (u64, u64), stay| {
            let weight = network.wire_time(port, size) + preemption::overhead(network, port);
            // A correction of the port's clock brings two of them closer together.
            let jitter = jitter.saturating_add(network.precision().nanos());
            let frames = ports.entry(port).or_default();
            let marks = frames.kinds[usize::from(is_pcf)].entry(period.nanos()).or_default();
            marks.push(Mark { at, jitter, weight: weight.nanos(), lead: 0 });
            frames.stay = frames.stay.max(stay);
        };
        for (stream, _, hop, window) in windows(network, plan).filter(|one| !one.3.is_guarded) {
            let due = (window.open.nanos(), network[network.sender(hop.port)].send_jitter.nanos());
            add(
                hop.port,
                false,
                network.frame_size(stream, hop.port),
                stream.period,
                due,
                window.length.nanos(),
            );
        }
        let cycle = network.sync.unwrap_or_default().integration_cycle;
        let hops = || plan.pcfs.iter().flat_map(|flow| &flow.hops);
        // Integration windows do not allow for a hand-written gate that holds PCFs back.
        let held = hops().filter_map(|hop| plan.ports.get(&hop.port)?.gates.as_ref());
        let held = held.filter(|gates| gates.entries.iter().any(|e| !e.open.contains(PCF_CLASS)));
        let held = held.map(|gates| gates.cycle()).sum::<Duration>().nanos();
        for hop in hops() {
            let at = hop.earliest_arrival.rem_euclid(cycle.nanos().cast_signed()).cast_unsigned();
            let jitter = hop.latest_arrival.abs_diff(hop.earliest_arrival).saturating_add(held);
            let stay = hop.latest_finish.abs_diff(hop.latest_arrival);
            add(hop.port, true, PCF_SIZE, cycle, (at, jitter), stay);
        }
        ports.into_iter().map(|(port, frames)| (port, Self::new(frames))).collect()
    }

    fn new(Frames { kinds, stay }: Frames) -> Self {
        let apart = kinds.iter().flat_map(timetables);
        let line = apart.fold(Line::ZERO, |sum, table| sum + table.line());
        let [mut all, pcfs] = kinds;
        pcfs.into_iter().for_each(|(cycle, marks)| all.entry(cycle).or_default().extend(marks));
        Self { tables: timetables(&all), line, stay }
    }

    pub fn is_empty(&self) -> bool {
        self.tables.is_empty()
    }

    /// The most work that comes within `span` (theorem 11).
    pub fn at(&self, span: u64) -> u64 {
        self.tables.iter().map(|table| table.at(span)).fold(0, u64::saturating_add)
    }
}

fn timetables(by_period: &Marks) -> Vec<Timetable> {
    let frames = |cycle: u64| {
        let each = by_period.iter().map(|(period, marks)| (cycle / period, marks.len() as u64));
        each.map(|(turns, marks)| turns.saturating_mul(marks)).fold(0, u64::saturating_add)
    };
    let mut periods = by_period.keys();
    let cycle =
        periods.try_fold(1, |cycle: u64, period| period.checked_mul(cycle / cycle.gcd(period)));
    let Some(cycle) = cycle.filter(|&cycle| frames(cycle) <= MAX_FRAMES) else {
        return by_period.iter().map(|(&period, marks)| Timetable::new(period, marks)).collect();
    };
    let mut all = Vec::new();
    for (period, marks) in by_period {
        for turn in 0..cycle / period {
            all.extend(marks.iter().map(|&mark| Mark { at: mark.at + turn * period, ..mark }));
        }
    }
    vec![Timetable::new(cycle, &all)]
}

/// The latest that a frame's last bit leaves `hop`, on that node's clock (theorem 3). The window
/// may be longer than that, to fit the plan's granularity.
fn latest_end(traffic: &Traffic<'_>, stream: &Stream, hop: &Hop, window: Window) -> Duration {
    let (network, port) = (traffic.network, hop.port);
    let blocking = Duration::from_nanos(if window.is_guarded { 0 } else { traffic.largest(port) });
    let late = network[network.sender(port)].send_jitter
        + blocking.min(preemption::planned(network, port).unwrap_or(blocking))
        + network.wire_time(port, PCF_SIZE).times(window.pcfs.into());
    window.open + window.length.min(late + network.frame_time(stream, port))
}

/// Fills in the waits of a stream with windows along `path`, and returns the least latency that
/// its windows allow.
pub fn fill_waits(
    traffic: &Traffic<'_>,
    stream: &Stream,
    plan: &StreamPlan,
    path: &[usize],
    bounds: &mut [HopBound],
) -> Duration {
    let (mut arrived, mut least) = (plan.offset, Duration::ZERO);
    for (count, (hop, bound)) in path.iter().map(|&at| &plan.hops[at]).zip(bounds).enumerate() {
        let Some(window) = hop.window else { continue };
        // The last window is on another clock than the release, unless it is the talker's.
        let is_foreign = count > 0 && count + 1 == path.len();
        let doubt = traffic.network.precision().times(is_foreign.into());
        let end = latest_end(traffic, stream, hop, window) + doubt;
        bound.queueing = Some(end - bound.transmission - bound.forwarding - arrived);
        arrived = end + bound.propagation;
        least = window.open + bound.transmission + bound.propagation - doubt - plan.offset;
    }
    least
}

/// The bounds of the queues of streams with windows. Such a queue holds one frame at a time.
pub fn queue_bounds(traffic: &Traffic<'_>) -> Vec<QueueBound> {
    let network = traffic.network;
    let mut queues = BTreeMap::new();
    for (stream, plan, hop, window) in windows(network, traffic.plan) {
        let end = latest_end(traffic, stream, hop, window);
        let ports = plan.hops.iter().map(|own| own.port);
        let copies = feeders(network, ports, hop.port, hop.parent).map(|at| &plan.hops[at]);
        let queued = copies.map(|before| {
            before.window.map_or(plan.offset, |window| window.open)
                + network.frame_time(stream, before.port)
                + network[before.port.link()].propagation_delay
                + network[network.sender(hop.port)].min_forwarding_delay
        });
        let stay =
            queued.min().map_or(end - plan.offset, |first| end + network.precision() - first);
        let own = network.frame_size(stream, hop.port);
        let (delay, size) = queues.entry((hop.port, hop.class)).or_insert((stay, own));
        (*delay, *size) = (stay.max(*delay), own.max(*size));
    }
    let bounds = queues.into_iter().map(|((port, class), (delay, size))| QueueBound {
        port,
        class,
        delay: Some(delay),
        backlog: Some(size.into()),
        frames: Some(1),
        unbounded: None,
    });
    bounds.collect()
}
