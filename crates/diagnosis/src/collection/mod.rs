//! Collects the postcards that explain an alarm, a few in each round, within a bandwidth budget.
//!
//! A [`Session`] does no I/O. Its driver asks it for a [`Round`], has the switches watch what that
//! says, gives it their postcards, and tells it when the round is over.

mod budget;
mod leads;
mod priors;
mod strategy;

use std::collections::{BTreeMap, BTreeSet};

pub use budget::Budget;
use leads::{Lead, Search};
pub use priors::{Priors, random_fault};
use strategy::Chooser;
pub use strategy::{Strategy, link_likelihood};
use switchd_model::network::NodeId;
use switchd_model::{Duration, Problem, Time};
use switchd_telemetry::Postcard;

use crate::tally::CYCLES;
use crate::{Coverage, Diagnoser, Report, Schedule, Stamps, Watch};

/// The cycles of one look at real nodes, which are not accused on fewer than three frames.
const REAL_LOOK: u64 = 8;
/// The streams of one queue share a message, so they are asked for with this many cycles' budget.
const MATES_CYCLES: u64 = 3;
/// How often all else has failed before a session gives up.
const LAST_RESORTS: u32 = 3;

/// A listener that misses a stream's frames or their deadline.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alarm {
    /// The stream's place in the network.
    pub stream: usize,
    /// The listener.
    pub listener: NodeId,
}

/// How a session collects.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Settings {
    /// How far from the plan a frame may be.
    pub tolerance: Duration,
    /// What it may spend.
    pub budget: Budget,
    /// How it chooses.
    pub strategy: Strategy,
    /// What the switches stamp with, as far as is known. Postcards that say worse count.
    pub stamps: Stamps,
    /// Decides the choices of [`Strategy::Random`].
    pub seed: u64,
}

/// What to watch next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Round {
    /// The switches and their streams, all at the same time.
    pub watches: Vec<Watch>,
    /// For how long at least. It is a whole number of the longest period among those streams.
    pub duration: Duration,
    /// The export that is to be expected.
    pub bytes: u64,
    /// How long after this round's start the next may start, to keep within the budget.
    pub interval: Duration,
}

/// The diagnosis of one alarm.
pub struct Session<'a> {
    diagnoser: Diagnoser<'a>,
    chooser: Chooser<'a>,
    settings: Settings,
    /// The listener's passage.
    alarm: usize,
    /// The round that is under way.
    round: Option<Round>,
    last_resorts: u32,
}

impl<'a> Session<'a> {
    /// Starts on an alarm. `priors` must be those of `schedule`, or the default.
    pub fn new(
        schedule: &'a Schedule<'a>,
        priors: &'a Priors,
        alarm: Alarm,
        settings: Settings,
    ) -> Result<Self, Problem> {
        let passage = schedule.copies.get(&(alarm.stream, alarm.listener)).map(|own| own[0]);
        let alarm = passage
            .filter(|&own| schedule.passages[own].exit.is_none() && !schedule.is_inlet(own))
            .ok_or_else(|| {
                let remedy = "name a listener of a planned stream that is not reserved by SRP";
                Problem::new("the plan has no such stream to that listener", remedy)
            })?;
        let mut diagnoser = Diagnoser::new(schedule, settings.tolerance, Coverage::Inferred);
        diagnoser.stamps = settings.stamps;
        diagnoser.tallies.is_sampled = true;
        let chooser = Chooser::new(schedule, settings.strategy, priors, settings.seed);
        Ok(Self { diagnoser, chooser, settings, alarm, round: None, last_resorts: 0 })
    }

    /// The round to run, which is the same until it has ended; none once the report is ready.
    pub fn poll_round(&mut self) -> Option<Round> {
        if self.round.is_none() {
            self.round = self.next_round();
        }
        self.round.clone()
    }

    /// Takes a postcard. One that comes after its round is over counts in the next.
    pub fn handle_postcard(&mut self, card: &Postcard) -> Result<(), Problem> {
        self.diagnoser.add(card)
    }

    /// Ends the round, once its postcards have come. All its switches were watching the frames
    /// that came to them `from` one time `until` another; that counts as its duration at least.
    pub fn handle_round_end(&mut self, from: Time, until: Time) {
        if let Some(Round { watches, duration, .. }) = self.round.take() {
            let until = until.max(from + duration);
            self.diagnoser.fuse(&Coverage::Stated { watches, from, until });
        }
    }

    /// The verdict on the rounds that have ended.
    pub fn report(&self) -> Report {
        let mut report = self.diagnoser.report(Some(self.alarm));
        report.warnings.extend(report.ok.then(|| {
            let cause = "no switch on the stream's way misbehaved while it was watched";
            Problem::new(cause, "if the alarm returns, look at the talker, last link and listener")
        }));
        report
    }

    fn next_round(&mut self) -> Option<Round> {
        let Self { diagnoser, settings, alarm, .. } = self;
        let (schedule, budget) = (diagnoser.schedule, settings.budget);
        let look = if diagnoser.stamps == Stamps::Exact { 1 } else { REAL_LOOK };
        let (tallies, refinement) = (&diagnoser.tallies, diagnoser.refine());
        let (alarm, has_looked_together) = (*alarm, self.last_resorts > 0);
        let search = Search { schedule, tallies, refinement, alarm, look, has_looked_together };
        let period = |own: usize| schedule.network.streams[schedule.passages[own].stream].period;
        let lead = match settings.strategy {
            Strategy::Everything if search.is_solved() => Lead::Nothing,
            Strategy::Everything => {
                let all = (0..schedule.passages.len()).filter(|&own| schedule.is_at_switch(own));
                Lead::Together(all.collect())
            }
            _ => search.lead(),
        };
        let (passages, cycles) = match lead {
            Lead::Along(path, x) => {
                let count = budget.count(period(x), budget.bytes(1));
                (self.chooser.along(path, x, count), look)
            }
            Lead::Feeders(mut feeders) => {
                feeders.truncate(budget.count(period(feeders[0]), budget.bytes(1)));
                (feeders, look)
            }
            Lead::Mates(mut mates) => {
                self.chooser.order_mates(&mut mates);
                mates.sort_by_key(|&own| tallies.passages[own].cycles);
                let message = budget.rate.time_of(budget.message_bytes);
                let time = period(mates[0]).times(MATES_CYCLES) - message;
                mates.truncate(budget.count(time, budget.postcard_bytes));
                (mates, look)
            }
            Lead::Together(passages) if self.last_resorts < LAST_RESORTS => {
                // Each is longer than the one before, for a fault that strikes only now and then.
                let step = self.last_resorts + u32::from(settings.strategy != Strategy::Everything);
                self.last_resorts += 1;
                (passages, look.max(CYCLES.pow(step)))
            }
            Lead::Together(_) | Lead::Nothing => return None,
        };
        self.round_of(&passages, cycles)
    }

    fn round_of(&self, passages: &[usize], cycles: u64) -> Option<Round> {
        let (schedule, budget) = (self.diagnoser.schedule, self.settings.budget);
        let period = |stream: usize| schedule.network.streams[stream].period;
        let mut wanted: BTreeMap<NodeId, BTreeSet<usize>> = BTreeMap::new();
        for own in passages.iter().map(|&own| &schedule.passages[own]) {
            wanted.entry(own.node).or_default().insert(own.stream);
        }
        let duration = wanted.values().flatten().map(|&stream| period(stream)).max()?.times(cycles);
        let exports = wanted.iter().map(|(&node, streams)| {
            let postcards = streams.iter().map(|&stream| {
                let frames = duration.nanos().div_ceil(period(stream).nanos().max(1));
                frames.saturating_mul(schedule.copies[&(stream, node)].len() as u64)
            });
            budget.bytes(postcards.fold(0, u64::saturating_add))
        });
        let bytes = exports.fold(0, u64::saturating_add);
        let watches = wanted.into_iter();
        let watches = watches.map(|(node, own)| Watch { node, streams: Vec::from_iter(own) });
        let interval = duration.max(budget.rate.time_of(bytes));
        Some(Round { watches: watches.collect(), duration, bytes, interval })
    }
}
