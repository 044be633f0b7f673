//! How likely each stream is to misbehave at each switch: P(y, f) of the paper, from the simulator.

use fastrand::Rng;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::Plan;
use switchd_model::{Duration, Problem};
use switchd_sim::{Effect, Fault, Options, Origin, Record, Shift, Simulation};

use crate::Schedule;

/// A run lasts for this many of the longest period, so that a fault has time to spread.
const PERIODS: u64 = 3;
/// But no longer than this many of the shortest.
const MOST_FRAMES: u64 = 64;

/// For each stream at each node, the share of faults under which it misbehaves there.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Priors {
    /// By passage.
    counts: Vec<u32>,
    runs: u32,
}

impl Priors {
    /// Simulates `runs` faults from [`random_fault`]. The default has all places alike.
    pub fn simulate(schedule: &Schedule<'_>, runs: u32, seed: u64) -> Result<Self, Problem> {
        let Schedule { network, plan, passages, .. } = schedule;
        let periods = || network.streams.iter().map(|stream| stream.period);
        let longest = periods().max().unwrap_or_default().times(PERIODS);
        let duration = longest.min(periods().min().unwrap_or_default().times(MOST_FRAMES));
        let (mut rng, mut counts) = (Rng::with_seed(seed), vec![0; passages.len()]);
        for _ in 0..runs {
            let Some(fault) = random_fault(network, plan, &mut rng) else { break };
            let options =
                Options { seed: rng.u64(..), faults: vec![fault], ..Options::lasting(duration) };
            // None where no frame has left, which is a packet loss.
            let mut is_sound: Vec<Option<bool>> = vec![None; passages.len()];
            Simulation::new(network, plan, &options)?.run(&mut |record| {
                if let Some((passage, is_in_window)) = departure(schedule, &record) {
                    *is_sound[passage].get_or_insert(true) &= is_in_window;
                }
                Ok(())
            })?;
            for (count, is_sound) in counts.iter_mut().zip(is_sound) {
                *count += u32::from(is_sound != Some(true));
            }
        }
        Ok(Self { counts, runs })
    }

    /// By Laplace's rule of succession, so that nothing is impossible.
    pub(super) fn of(&self, passage: usize) -> f64 {
        let count = self.counts.get(passage).copied().unwrap_or(0);
        (f64::from(count) + 1.0) / (f64::from(self.runs) + 2.0)
    }
}

/// The passage from which a record shows a frame to leave, and whether that keeps to the plan.
fn departure(schedule: &Schedule<'_>, record: &Record<'_>) -> Option<(usize, bool)> {
    let &Record::Visit { node, frame, tx: Some(tx), .. } = record else { return None };
    let Origin::Stream(stream) = frame.origin else { return None };
    let time = tx.time.nanos().cast_signed() - frame.period_start.nanos().cast_signed();
    schedule.copies.get(&(stream, node))?.iter().find_map(|&passage| {
        let exit = schedule.passages[passage].exit.filter(|exit| exit.port == tx.port)?;
        Some((passage, exit.departure.is_none_or(|span| span.holds(time))))
    })
}

/// A lasting fault of a switch that sends time-triggered frames, or of one such port of it.
///
/// The mix is about that of the paper's Table III: three in five delay or lose frames, one in four
/// is of the gates, and the rest reorder a queue.
pub fn random_fault(network: &Network, plan: &Plan, rng: &mut Rng) -> Option<Fault> {
    let hops = plan.streams.iter().flatten().flat_map(|stream| &stream.hops);
    let timed = hops.filter(|hop| hop.parent.is_some() && hop.window.is_some());
    let mut ports: Vec<(NodeId, PortId)> =
        timed.map(|hop| (network.sender(hop.port), hop.port)).collect();
    ports.sort_unstable();
    ports.dedup();
    let (node, port) = rng.choice(ports)?;
    // From 200 ns to 102 us, with every power of two as likely as the next.
    let nanos = rng.i64(200..400) << rng.u32(..9);
    let effect = match rng.u32(..20) {
        0..9 => Effect::Delay(Duration::from_nanos(nanos.cast_unsigned())),
        9..12 => Effect::Loss,
        12..14 => Effect::GateShift(Shift(nanos)),
        14..16 => Effect::GateShift(Shift(-nanos)),
        16 => Effect::GateShorten(Duration::from_nanos(rng.u64(100..=3_000))),
        _ => Effect::Reorder,
    };
    Some(Fault { port: rng.bool().then_some(port), ..Fault::new(node, effect) })
}
