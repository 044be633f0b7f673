//! Diagnosis of running switches: collect, refine, report and switch off.

mod collector;

use std::collections::BTreeMap;
use std::time::Instant;

pub use collector::{Collector, Feed, Switches};
pub(crate) use collector::{POSTCARD_BYTES, drain, pattern};
use switchd_control::Failure;
use switchd_diagnosis::collection::{Alarm, Priors, Session, Settings, Strategy};
use switchd_diagnosis::{Coverage, Diagnoser, Report, Schedule, Stamps, Watch};
use switchd_model::network::{Network, NodeId, StreamKind};
use switchd_model::plan::{Hop, Plan};
use switchd_model::{Duration, Problem};

/// The faults that are simulated to learn where streams are likely to misbehave.
const PRIOR_RUNS: u32 = 40;
/// The periods for which everything is watched when no alarm leads the way.
const SWEEP_PERIODS: u64 = 12;

/// A search for the node that breaks the schedule. Its calls block.
pub struct Inquiry<'a> {
    schedule: &'a Schedule<'a>,
    collector: Collector<'a>,
    tolerance: Duration,
    /// Each switch with all the streams that it carries.
    everything: Vec<Watch>,
    /// Each with those that it gets from their talkers.
    edges: Vec<Watch>,
    tell: &'a dyn Fn(&str),
}

/// The switches to which streams come by the hops that are `meant`, best effort aside.
fn watches(network: &Network, plan: &Plan, meant: fn(&Hop) -> bool) -> Vec<Watch> {
    let mut carried: BTreeMap<NodeId, Vec<usize>> = BTreeMap::new();
    for (index, (stream, own)) in network.streams.iter().zip(&plan.streams).enumerate() {
        let hops = own.iter().filter(|_| stream.kind != StreamKind::Be).flat_map(|own| &own.hops);
        let nodes = hops.filter(|hop| meant(hop)).map(|hop| network.receiver(hop.port));
        nodes
            .filter(|&node| network[node].is_switch())
            .for_each(|node| carried.entry(node).or_default().push(index));
    }
    carried.into_iter().map(|(node, streams)| Watch { node, streams }).collect()
}

impl<'a> Inquiry<'a> {
    /// One into the network of `schedule`, whose plan is `plan`. `tell` hears what it is doing.
    pub fn new(
        schedule: &'a Schedule<'a>,
        plan: &Plan,
        collector: Collector<'a>,
        tolerance: Duration,
        tell: &'a dyn Fn(&str),
    ) -> Self {
        let network = schedule.network();
        let everything = watches(network, plan, |_| true);
        let edges = watches(network, plan, |hop| hop.parent.is_none());
        Self { schedule, collector, tolerance, everything, edges, tell }
    }

    /// Whether no talker sends. Further in, frames of an earlier run may still be about.
    pub fn is_idle(&self) -> Result<bool, Failure> {
        Ok(self.collector.look(&self.edges, self.longest_period().times(2))?.cards.is_empty())
    }

    /// That of any stream which is diagnosed.
    pub fn longest_period(&self) -> Duration {
        let streams = self.everything.iter().flat_map(|watch| &watch.streams);
        streams.map(|&index| self.collector.network.streams[index].period).max().unwrap_or_default()
    }

    /// Follows the alarm. Without one, or if that shows nothing, it looks at everything once.
    pub fn explain(&self, alarm: Option<Alarm>) -> Result<Report, Failure> {
        match alarm.map(|alarm| self.follow(alarm)).transpose()? {
            Some(report) if !report.ok => Ok(report),
            followed => {
                let mut report = self.sweep()?;
                let doubts =
                    followed.filter(|_| report.ok).into_iter().flat_map(|own| own.warnings);
                report.warnings.extend(doubts);
                Ok(report)
            }
        }
    }

    fn follow(&self, alarm: Alarm) -> Result<Report, Failure> {
        let priors = Priors::simulate(self.schedule, PRIOR_RUNS, 0).unwrap_or_default();
        let settings = Settings {
            tolerance: self.tolerance,
            budget: self.collector.budget(),
            strategy: Strategy::Bayes,
            stamps: Stamps::Hardware,
            seed: 0,
        };
        let mut session =
            Session::new(self.schedule, &priors, alarm, settings).map_err(Failure::invalid)?;
        let (mut warnings, mut next) = (Vec::new(), Instant::now());
        while let Some(round) = session.poll_round() {
            std::thread::sleep(next.saturating_duration_since(Instant::now()));
            next = Instant::now() + round.interval.into();
            let names =
                round.watches.iter().map(|own| self.collector.network[own.node].name.as_str());
            (self.tell)(&format!(
                "watching {} for {}",
                Vec::from_iter(names).join(", "),
                round.duration
            ));
            let haul = self.collector.look(&round.watches, round.duration)?;
            haul.cards
                .iter()
                .try_for_each(|card| session.handle_postcard(card))
                .map_err(Failure::invalid)?;
            session.handle_round_end(haul.from, haul.from + round.duration);
            let fresh =
                Vec::from_iter(haul.warnings.into_iter().filter(|own| !warnings.contains(own)));
            warnings.extend(fresh);
        }
        let mut report = session.report();
        report.warnings.extend(warnings);
        Ok(report)
    }

    fn sweep(&self) -> Result<Report, Failure> {
        let duration = self.longest_period().times(SWEEP_PERIODS);
        (self.tell)(&format!("watching every switch for {duration}"));
        let haul = self.collector.look(&self.everything, duration)?;
        if haul.cards.is_empty() {
            let remedy = "start the talkers, or name a silent stream to start from";
            return Err(Failure::refused(Problem::new(
                "no switch saw a frame of any stream",
                remedy,
            )));
        }
        let mut diagnoser = Diagnoser::new(self.schedule, self.tolerance, Coverage::Inferred);
        haul.cards.iter().try_for_each(|card| diagnoser.add(card)).map_err(Failure::invalid)?;
        let mut report = diagnoser.finish();
        report.warnings.extend(haul.warnings);
        Ok(report)
    }
}
