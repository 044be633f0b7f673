//! Samples a few streams at a time at their first and last switches, within the budget.

use std::collections::{BTreeMap, BTreeSet};

use switchd_control::Failure;
use switchd_control::postcards::{MAX_PATTERNS, Order};
use switchd_model::network::{NodeId, PortId, StreamKind};
use switchd_model::{Duration, Problem, Rate, Time};
use switchd_telemetry::Postcard;

use super::alarms::{Concern, Origin};
use super::measure::{Sample, transits};
use crate::hub::{Hub, State};
use crate::inquiry::{POSTCARD_BYTES, Switches, drain, pattern};
use crate::intent::Intent;

/// The frames of a stream in one sample.
const FRAMES: u64 = 3;
/// From asking the switches to the start of a sample.
const LEAD: Duration = Duration::from_millis(100);
/// A frame that is later than its bound by this, and two periods, counts as missing.
const SLACK: Duration = Duration::from_millis(5);
/// A stream that would need a longer look is not sampled.
const LONGEST_LOOK: Duration = Duration::from_secs(30);
/// The budget is kept by the choice of streams, so a switch's own only stops a babbling talker.
const BURST_BUDGET: Rate = Rate::from_mbps(100);

/// One listener's way into the network and out of it.
struct Way {
    listener: NodeId,
    first: PortId,
    last: PortId,
    /// The lesser of the bound and the deadline.
    limit: Option<Duration>,
    /// The least that its windows let a frame take from the one to the other.
    least: Duration,
}

struct Subject {
    index: usize,
    period: Duration,
    ways: Vec<Way>,
}

/// The postcards of one switch, and whether they are all that there were.
type Haul = BTreeMap<NodeId, (Vec<Postcard>, bool)>;

#[derive(Default)]
pub struct Monitor {
    /// The place of the next stream, in the order of periods.
    next: usize,
}

impl Subject {
    fn new(intent: &Intent, index: usize) -> Option<Self> {
        let (network, planned) = (intent.network(), intent.plan().streams[index].as_ref()?);
        let stream = &network.streams[index];
        let ways = intent.bounds_of(index).iter().filter_map(|bound| {
            let path = planned.path_to(network, bound.listener);
            let [first, last] = [path.first()?, path.last()?].map(|&at| planned.hops[at]);
            let windows = first.window.zip(last.window);
            let least =
                windows.map(|(first, last)| last.open - first.close() - network.precision());
            let (first, last, least) = (first.port, last.port, least.unwrap_or_default());
            let limit = bound.worst_case.into_iter().chain(stream.deadline).min();
            (first != last).then_some(Way { listener: bound.listener, first, last, limit, least })
        });
        let subject = Self { index, period: stream.period, ways: ways.collect() };
        (!subject.ways.is_empty() && subject.look() <= LONGEST_LOOK).then_some(subject)
    }

    /// How long after a frame has entered it may still leave.
    fn tail(&self) -> Duration {
        let limit = self.ways.iter().filter_map(|way| way.limit).max().unwrap_or_default();
        limit + self.period.times(2) + SLACK
    }

    fn look(&self) -> Duration {
        self.period.times(FRAMES) + self.tail()
    }

    fn bytes_in(&self, look: Duration) -> u64 {
        let frames = look.nanos() / self.period.nanos() + 1;
        frames * 2 * self.ways.len() as u64 * POSTCARD_BYTES
    }
}

impl Monitor {
    /// The streams that were lately in trouble and then the next in turn, as far as `allowance`
    /// bytes go.
    fn choose(&mut self, state: &State, allowance: u64) -> Vec<Subject> {
        let (intent, streams) = (&state.intent, &state.intent.network().streams);
        let mut order: Vec<usize> = (0..streams.len()).collect();
        order.sort_by_key(|&index| streams[index].period);
        let turn = self.next % order.len().max(1);
        order.rotate_left(turn);
        let is_troubled = |index: &&usize| {
            let measured = state.measurements.get(&streams[**index].name);
            measured.is_some_and(|own| own.values().any(|own| own.strikes > 0))
        };
        let mut chosen: Vec<Subject> = Vec::new();
        let mut take = |&&index: &&usize| {
            let is_wanted = state.is_flowing(index) && chosen.iter().all(|own| own.index != index);
            let Some(subject) = is_wanted.then(|| Subject::new(intent, index)).flatten() else {
                return true;
            };
            chosen.push(subject);
            let look = chosen.iter().map(Subject::look).max().unwrap_or_default();
            let bytes: u64 = chosen.iter().map(|own| own.bytes_in(look)).sum();
            let fits = chosen.len() == 1 || (bytes <= allowance && chosen.len() <= MAX_PATTERNS);
            chosen.truncate(chosen.len() - usize::from(!fits));
            fits
        };
        // The first in turn goes before them, so that they cannot keep the others out.
        let first = order.iter().take(1).chain(order.iter().filter(is_troubled));
        first.take_while(&mut take).for_each(drop);
        self.next = turn + order.iter().take_while(take).count();
        chosen
    }

    /// Takes one sample, of at most `allowance` bytes unless one stream needs more, and returns how
    /// many that were.
    pub fn sample(
        &mut self,
        hub: &Hub,
        switches: &dyn Switches,
        allowance: u64,
    ) -> Result<u64, Failure> {
        let (intent, subjects, clocks) = {
            let state = hub.state();
            (state.intent.clone(), self.choose(&state, allowance), state.clocks())
        };
        let (network, from) = (intent.network(), clocks.now_ns.saturating_add(LEAD.nanos()));
        let look = subjects.iter().map(Subject::look).max().unwrap_or_default();
        let mut watched: BTreeMap<NodeId, BTreeSet<usize>> = BTreeMap::new();
        for subject in &subjects {
            let ways = subject.ways.iter();
            for node in ways.flat_map(|way| [network.receiver(way.first), network.sender(way.last)])
            {
                watched.entry(node).or_default().insert(subject.index);
            }
        }
        let mut sessions = Vec::new();
        for (node, streams) in watched {
            let patterns = streams.into_iter().map(|index| pattern(&network.streams[index]));
            let own_from = clocks.on(node, from);
            let order = Order {
                patterns: patterns.collect::<Result<_, Problem>>().map_err(Failure::invalid)?,
                from: Some(Time::from_nanos(own_from)),
                duration: look,
                wait: subjects.iter().map(Subject::tail).fold(Order::default().wait, Ord::max),
                budget: Some(BURST_BUDGET),
                ..Order::default()
            };
            // A switch that is absent or busy costs only its own streams their sample.
            sessions.extend(switches.start(node, &order).map(|own| (node, own_from, own)));
        }
        let mut haul = Haul::new();
        for (node, own_from, (start, mut feed)) in sessions {
            let Ok((cards, lost)) = drain(&mut *feed, &network[node].name, &|| false) else {
                continue;
            };
            haul.insert(node, (cards, lost == 0 && start.from_ns <= own_from));
        }
        let mut state = hub.state();
        for subject in &subjects {
            let name = &network.streams[subject.index].name;
            if state.intent.generation_of(name) != intent.generation_of(name) {
                continue;
            }
            for way in &subject.ways {
                let until =
                    clocks.on(network.receiver(way.first), from) + (look - subject.tail()).nanos();
                let tolerance = hub.options.tolerance;
                let sample = judge(&state, &intent, subject.index, way, &haul, until, tolerance);
                sample
                    .iter()
                    .for_each(|sample| record(&mut state, &intent, subject.index, way, sample));
            }
        }
        Ok(haul.values().map(|(cards, _)| cards.len() as u64 * POSTCARD_BYTES).sum())
    }
}

/// What became of the frames that entered before `until`; none if postcards were lost.
fn judge(
    state: &State,
    intent: &Intent,
    index: usize,
    way: &Way,
    haul: &Haul,
    until: u64,
    tolerance: Duration,
) -> Option<Sample> {
    let (network, stream) = (intent.network(), &intent.network().streams[index]);
    let sightings = |port: PortId, side: fn(&Postcard) -> (&Option<String>, Option<u64>)| {
        let (cards, _) = haul.get(&network.sender(port)).filter(|(_, is_whole)| *is_whole)?;
        let own = cards.iter().filter(|card| {
            card.identity.dst_mac == stream.dst_mac
                && card
                    .vlan
                    .is_none_or(|vlan| vlan == stream.vlan || network.is_virtual_link(stream))
                && side(card).0.as_ref() == Some(&state.interfaces[port.0])
        });
        Some(Vec::from_iter(own.filter_map(|card| Some((&card.identity, side(card).1?)))))
    };
    let entries = sightings(way.first.opposite(), |card| (&card.in_port, card.rx_ns))?;
    let exits = sightings(way.last, |card| (&card.out_port, card.tx_ns))?;
    let crossing = |port: PortId| {
        network.wire_time(port, stream.size) + network[port.link()].propagation_delay
    };
    let ends = (crossing(way.first) + crossing(way.last)).nanos() as i64;
    let mut sample = Sample::default();
    for (_, transit) in transits(&entries, &exits, way.least.nanos())
        .into_iter()
        .filter(|&(entry, _)| entry < until)
    {
        let Some(latency) = transit.map(|transit| transit.saturating_add(ends)) else {
            sample.missing += 1;
            continue;
        };
        // A latency far below zero shows a clock that is off.
        let limit = if latency < 0 { Some(Duration::ZERO) } else { way.limit };
        let is_late =
            limit.is_some_and(|limit| latency.unsigned_abs() > (limit + tolerance).nanos());
        sample.late += u64::from(is_late);
        sample.latencies.push(latency);
    }
    Some(sample)
}

/// To four digits.
fn rounded(nanos: u64) -> Duration {
    let unit = 10_u64.pow(nanos.checked_ilog10().unwrap_or(0).saturating_sub(3));
    Duration::from_nanos(nanos / unit * unit)
}

/// An alarm takes two samples in a row, since one stall of a sound switch spoils one.
fn record(state: &mut State, intent: &Intent, index: usize, way: &Way, sample: &Sample) {
    let stream = &intent.network().streams[index];
    let (name, listener) = (&stream.name, &intent.network()[way.listener].name);
    let measured = state.measurements.entry(name.clone()).or_default();
    let measured = measured.entry(listener.clone()).or_default();
    measured.add(sample);
    if stream.kind == StreamKind::Be {
        measured.strikes = 0;
    }
    let (strikes, frames) = (measured.strikes, sample.latencies.len() as u64 + sample.missing);
    let worst = sample.latencies.iter().copied().max_by_key(|own| own.unsigned_abs()).unwrap_or(0);
    let (sign, worst) = (if worst < 0 { "-" } else { "" }, rounded(worst.unsigned_abs()));
    let limit = rounded(way.limit.unwrap_or_default().nanos());
    for (kind, count, trouble) in [
        ("late", sample.late, format!("took up to {sign}{worst}, and may take {limit}")),
        ("missing", sample.missing, "did not arrive".to_owned()),
    ] {
        let concern = Concern::reception(Origin::Monitor, kind, name, listener);
        if strikes == 0 {
            state.clear(&concern);
        } else if strikes > 1 && count > 0 {
            state.raise(
                concern,
                format!("`{name}` at {listener}: {count} of {frames} frames {trouble}"),
            );
        }
    }
}
