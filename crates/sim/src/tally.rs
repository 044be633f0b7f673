//! Counts what becomes of frames, in memory that does not grow with the length of the run.

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use hdrhistogram::Histogram;
use switchd_abi::counters::DropReason;
use switchd_abi::redundancy::MAX_HISTORY;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::Plan;
use switchd_model::{Duration, Problem, Time};

use crate::reservation::Reserved;
use crate::{Latency, ListenerReport, Loss, Replication, Reservation};

/// The digits to which latencies are told apart in a distribution.
const DIGITS: u8 = 2;

/// The frames that one stream has lost on one link, by where and why.
type Drops = BTreeMap<(End, &'static str), u64>;

/// One stream at one listener.
struct Row {
    stream: usize,
    listener: NodeId,
    /// The ports that lead there.
    path: Vec<PortId>,
    /// For a replicated stream, the periods of the latest frames that have come.
    latest: BTreeSet<Time>,
    repeated: u64,
    reservation: Option<Reservation>,
    histogram: Histogram<u64>,
    least: Duration,
    greatest: Duration,
    sum_ns: u128,
    deadline_misses: u64,
}

pub struct Tally<'a> {
    network: &'a Network,
    rows: Vec<Row>,
    places: HashMap<(usize, NodeId), usize>,
    sent: Vec<u64>,
    /// By stream and by the port of the link that they were to take, or came by.
    losses: BTreeMap<(usize, PortId), Drops>,
    /// By stream and by the first port at which they were outside.
    off_window: BTreeMap<(usize, PortId), u64>,
}

/// The end of a link at which a frame is lost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum End {
    Sender,
    Receiver,
}

impl<'a> Tally<'a> {
    pub fn new(
        network: &'a Network,
        plan: &Plan,
        reserved: &BTreeMap<usize, Reserved>,
    ) -> Result<Self, Problem> {
        let histogram = Histogram::new(DIGITS).map_err(|error| {
            Problem::new(format!("cannot count latencies: {error}"), "free some memory")
        })?;
        let mut rows = Vec::new();
        for (index, (stream, planned)) in network.streams.iter().zip(&plan.streams).enumerate() {
            let Some(planned) = planned else { continue };
            for listener in stream.listeners() {
                let lot = reserved.get(&index).and_then(|stream| stream.listeners.get(&listener));
                let mut hops = planned.paths_to(network, listener).concat();
                hops.sort_unstable();
                hops.dedup();
                let hops = hops.into_iter();
                let path = lot.and_then(|lot| lot.path.clone());
                rows.push(Row {
                    stream: index,
                    listener,
                    path: path.unwrap_or_else(|| hops.map(|hop| planned.hops[hop].port).collect()),
                    reservation: lot.map(|lot| lot.reservation.clone()),
                    latest: BTreeSet::new(),
                    repeated: 0,
                    histogram: histogram.clone(),
                    least: Duration::MAX,
                    greatest: Duration::ZERO,
                    sum_ns: 0,
                    deadline_misses: 0,
                });
            }
        }
        let places = rows.iter().zip(0..).map(|(row, at)| ((row.stream, row.listener), at));
        let (places, sent) = (places.collect(), vec![0; network.streams.len()]);
        Ok(Self {
            network,
            rows,
            places,
            sent,
            losses: BTreeMap::new(),
            off_window: BTreeMap::new(),
        })
    }

    pub fn release(&mut self, stream: usize) {
        self.sent[stream] += 1;
    }

    pub fn lose(&mut self, stream: usize, port: PortId, end: End, reason: &'static str) {
        *self.losses.entry((stream, port)).or_default().entry((end, reason)).or_default() += 1;
    }

    pub fn miss_window(&mut self, stream: usize, port: PortId) {
        *self.off_window.entry((stream, port)).or_default() += 1;
    }

    /// Counts a frame that has reached `host`, and gives its row if that host listens to it.
    pub fn deliver(
        &mut self,
        stream: usize,
        host: NodeId,
        period: Time,
        latency: Duration,
    ) -> Option<usize> {
        let place = *self.places.get(&(stream, host))?;
        let (row, deadline) = (&mut self.rows[place], self.network.streams[stream].deadline);
        if self.network.streams[stream].redundancy > 1 && !row.latest.insert(period) {
            row.repeated += 1;
            return None;
        }
        if row.latest.len() > 2 * usize::from(MAX_HISTORY) {
            row.latest.pop_first();
        }
        // It grows to hold any time within the horizon.
        _ = row.histogram.record(latency.nanos());
        (row.least, row.greatest) = (row.least.min(latency), row.greatest.max(latency));
        row.sum_ns += u128::from(latency.nanos());
        row.deadline_misses += u64::from(deadline.is_some_and(|deadline| latency > deadline));
        Some(place)
    }

    pub fn reports(&self) -> Vec<ListenerReport> {
        self.rows.iter().map(|row| self.report(row)).collect()
    }

    fn report(&self, row: &Row) -> ListenerReport {
        let (network, stream) = (self.network, &self.network.streams[row.stream]);
        let (sent, received, latency) = (self.sent[row.stream], row.histogram.len(), row.latency());
        let lost = sent.saturating_sub(received);
        // The plan holds each frame to the clock of the last switch, and the talker has its own.
        let allowed = stream.jitter.map(|limit| limit + network.precision().times(2));
        let jitter_exceeded = allowed.is_some_and(|allowed| row.greatest - row.least > allowed);
        let is_refused = row.reservation.as_ref().is_some_and(|reservation| !reservation.ok);
        let off_window =
            row.path.iter().filter_map(|&port| self.off_window.get(&(row.stream, port)));
        ListenerReport {
            stream: stream.name.clone(),
            listener: network[row.listener].name.clone(),
            kind: stream.kind,
            ok: lost + row.repeated == 0
                && row.deadline_misses == 0
                && !jitter_exceeded
                && !is_refused,
            sent,
            received,
            lost,
            losses: self.losses(row, lost),
            replication: (stream.redundancy > 1).then(|| self.replication(row)),
            latency,
            deadline_ns: stream.deadline.map(Duration::nanos),
            deadline_misses: row.deadline_misses,
            jitter_limit_ns: stream.jitter.map(Duration::nanos),
            jitter_exceeded,
            outside_window: off_window.sum(),
            reservation: row.reservation.clone(),
        }
    }

    fn loss(&self, port: PortId, reason: &'static str, frames: u64) -> Loss {
        let node = self.network[self.network.sender(port)].name.clone();
        Loss { node, port: switchd_planner::interface(self.network, port), reason, frames }
    }

    /// What is dropped on the links of a row that carry copies, or on the others.
    fn drops(&self, row: &Row, are_copies: bool) -> Vec<Loss> {
        let (stream, mut drops) = (&self.network.streams[row.stream], Vec::new());
        for &port in
            row.path.iter().filter(|&&port| self.network.is_tagged(stream, port) == are_copies)
        {
            let here = self.losses.get(&(row.stream, port)).into_iter().flatten();
            drops.extend(here.map(|(&(end, reason), &frames)| {
                self.loss(if end == End::Sender { port } else { port.opposite() }, reason, frames)
            }));
        }
        drops
    }

    fn replication(&self, row: &Row) -> Replication {
        let network = self.network;
        let (duplicates, lost_copies): (Vec<Loss>, _) = self
            .drops(row, true)
            .into_iter()
            .partition(|own| own.reason == DropReason::Duplicate.name());
        // The switches of other listeners eliminate copies too, and pass them on all the same.
        let switch = row.path.last().map(|&port| &network[network.sender(port)].name);
        let own = duplicates.iter().filter(|own| Some(&own.node) == switch);
        Replication {
            eliminated: own.map(|own| own.frames).sum(),
            repeated: row.repeated,
            lost_copies,
        }
    }

    fn losses(&self, row: &Row, lost: u64) -> Vec<Loss> {
        let (network, mut losses) = (self.network, self.drops(row, false));
        let rest = lost.saturating_sub(losses.iter().map(|loss| loss.frames).sum());
        if network.streams[row.stream].redundancy > 1 && rest > 0 {
            losses.extend(row.path.last().map(|&port| self.loss(port, "every_path", rest)));
        }
        // A switch that has not reserved a branch drops nothing: it makes no copy for it.
        if let Some(refusal) = row.reservation.as_ref().filter(|reservation| !reservation.ok) {
            let refuses = |port: &&PortId| {
                refusal.node.as_ref() == Some(&network[network.sender(**port)].name)
            };
            let port = row.path.iter().find(refuses).or(row.path.last()).filter(|_| rest > 0);
            losses.extend(port.map(|&port| self.loss(port, "not_reserved", rest)));
        }
        losses
    }
}

impl Row {
    fn latency(&self) -> Option<Latency> {
        let mean_ns = self.sum_ns.checked_div(self.histogram.len().into())? as u64;
        let (min_ns, max_ns) = (self.least.nanos(), self.greatest.nanos());
        let bins = self.histogram.iter_recorded().map(|bin| {
            (Duration::from_nanos(bin.value_iterated_to().min(max_ns)), bin.count_at_value())
        });
        Some(Latency {
            min_ns,
            mean_ns,
            p99_ns: self.histogram.value_at_quantile(0.99).min(max_ns),
            max_ns,
            jitter_ns: max_ns - min_ns,
            distribution: bins.collect(),
        })
    }
}
