//! Has running switches make postcards for a while, and gathers them.

use std::time::Instant;

use switchd_control::Failure;
use switchd_control::postcards::{MAX_PATTERNS, Order, PostcardStream};
use switchd_control::report::PostcardBatch;
use switchd_diagnosis::Watch;
use switchd_diagnosis::collection::Budget;
use switchd_model::network::{Network, NodeId, Stream};
use switchd_model::rule::Pattern;
use switchd_model::{Duration, Problem, Rate, Time};
use switchd_telemetry::Postcard;

/// What a postcard costs in a line of JSON.
pub const POSTCARD_BYTES: u64 = 290;
/// A session lasts this much longer than it must, as they start one after another.
const OVERLAP: Duration = Duration::from_millis(30);
/// A frame that is there for this many of its periods is taken to be lost.
const PERIODS_OF_WAIT: u64 = 3;
/// A switch reports at least every 20 ms, so one that is silent for this long has stalled.
const PATIENCE: std::time::Duration = std::time::Duration::from_secs(10);
const LEAST_BUDGET: Rate = Rate::from_bps(100_000);

/// A way to have switches make postcards.
pub trait Switches {
    /// Starts a session, and returns its first batch and the way to the others.
    fn start(&self, node: NodeId, order: &Order)
    -> Result<(PostcardBatch, Box<dyn Feed>), Failure>;
}

/// A session that runs. Dropping this ends it.
pub trait Feed {
    /// The next batch, or none if none comes within `patience`.
    fn next(&mut self, patience: std::time::Duration) -> Result<Option<PostcardBatch>, Failure>;
}

impl Feed for PostcardStream {
    fn next(&mut self, patience: std::time::Duration) -> Result<Option<PostcardBatch>, Failure> {
        Ok(PostcardStream::next(self, patience)?)
    }
}

/// The switches of a network, and what their postcards may take.
pub struct Collector<'a> {
    /// The network.
    pub network: &'a Network,
    /// Its switches.
    pub switches: &'a dyn Switches,
    /// For all of them together.
    pub rate: Rate,
    /// Whether to give up.
    pub is_stopped: &'a dyn Fn() -> bool,
}

/// The match by which a stream is watched.
pub fn pattern(stream: &Stream) -> Result<Pattern, Problem> {
    format!("dl_dst={}", stream.dst_mac).parse()
}

/// The rest of a session's postcards, and how many it has lost.
pub fn drain(
    feed: &mut dyn Feed,
    switch: &str,
    is_stopped: &dyn Fn() -> bool,
) -> Result<(Vec<Postcard>, u64), Failure> {
    let mut cards = Vec::new();
    while let Some(batch) = feed.next(PATIENCE)?.filter(|_| !is_stopped()) {
        cards.extend(batch.cards);
        if batch.last {
            return Ok((cards, batch.lost));
        }
    }
    Err(Failure::refused(match is_stopped() {
        true => Problem::new("interrupted", "none is needed: debug mode is off"),
        false => Problem::new(format!("switch {switch} has stopped reporting"), "see its log"),
    }))
}

/// The postcards of one look.
pub(super) struct Haul {
    pub cards: Vec<Postcard>,
    /// When all switches had begun, by most of their clocks.
    pub from: Time,
    pub warnings: Vec<Problem>,
}

impl Collector<'_> {
    /// What postcards cost as lines of JSON.
    pub(super) fn budget(&self) -> Budget {
        Budget {
            rate: self.rate,
            postcard_bytes: POSTCARD_BYTES,
            message_bytes: 130,
            postcards_per_message: 64,
        }
    }

    fn order(&self, watch: &Watch, duration: Duration, share: f64) -> Result<Order, Problem> {
        let streams = || watch.streams.iter().map(|&index| &self.network.streams[index]);
        let mut patterns: Vec<Pattern> = streams().map(pattern).collect::<Result<_, _>>()?;
        if patterns.len() > MAX_PATTERNS {
            patterns.clear();
        }
        let period = streams().map(|stream| stream.period).max().unwrap_or_default();
        Ok(Order {
            patterns,
            duration: duration + OVERLAP,
            wait: period
                .times(PERIODS_OF_WAIT)
                .clamp(Order::default().wait, Duration::from_secs(60)),
            budget: Some(Rate::from_bps((self.rate.bps() as f64 * share) as u64).max(LEAST_BUDGET)),
            ..Order::default()
        })
    }

    /// Watches for `duration`. Every switch is out of debug mode when this returns.
    pub(super) fn look(&self, watches: &[Watch], duration: Duration) -> Result<Haul, Failure> {
        let total: usize = watches.iter().map(|watch| watch.streams.len()).sum();
        let mut sessions = Vec::new();
        for watch in watches.iter().filter(|watch| self.network[watch.node].is_switch()) {
            let share = watch.streams.len() as f64 / total.max(1) as f64;
            let order = self.order(watch, duration, share).map_err(Failure::invalid)?;
            sessions.push((watch.node, self.switches.start(watch.node, &order)?, Instant::now()));
        }
        let all_begun = Instant::now();
        let starts = sessions.iter().map(|(_, (start, _), begun)| {
            start.from_ns.saturating_add((all_begun - *begun).as_nanos() as u64)
        });
        let mut starts: Vec<u64> = starts.collect();
        starts.sort_unstable();
        let from = Time::from_nanos(starts.get(starts.len() / 2).copied().unwrap_or(0));
        let mut haul = Haul { cards: Vec::new(), from, warnings: Vec::new() };
        for (node, (start, mut feed), _) in sessions {
            let name = &self.network[node].name;
            haul.warnings.extend(start.warnings.into_iter().map(|own| own.about(name)));
            haul.cards.extend(drain(&mut *feed, name, self.is_stopped)?.0);
        }
        Ok(haul)
    }
}
