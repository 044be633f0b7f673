//! Random networks with every feature: multicast, rings, shuffling, PCFs, streams without windows.
//!
//! `DIAGNOSIS_SEEDS=0..2000` tries more of them.

use std::ops::Range;

use fastrand::Rng;
use switchd_diagnosis::{Report, Schedule};
use switchd_evaluation::Run;
use switchd_model::Duration;
use switchd_sim::{Effect, Fault, Options, Shift};

use crate::bench::load;
use crate::case::verdict;
use crate::random;

fn seeds() -> Range<u64> {
    let text = std::env::var("DIAGNOSIS_SEEDS").unwrap_or("0..16".to_owned());
    let (first, end) = text.split_once("..").unwrap();
    first.parse().unwrap()..end.parse().unwrap()
}

fn effects(rng: &mut Rng) -> [Effect; 6] {
    let mut nanos = || rng.i64(10_000..300_000) * if rng.bool() { 1 } else { -1 };
    let length = |nanos: i64| Duration::from_nanos(nanos.unsigned_abs());
    [
        Effect::Delay(length(nanos())),
        Effect::Loss,
        Effect::Reorder,
        Effect::GateShift(Shift(nanos())),
        Effect::GateShorten(length(nanos() / 20)),
        Effect::Clock(Shift(nanos())),
    ]
}

/// The diagnoses from all postcards, with one in twenty lost, and from those of the switches.
fn views(run: &Run, schedule: &Schedule<'_>) -> [Report; 3] {
    let mut rng = Rng::with_seed(run.postcards.len() as u64);
    [
        run.diagnose(schedule, |_| true),
        run.diagnose(schedule, |_| rng.u32(..20) != 0),
        run.diagnose(schedule, |card| card.node.starts_with('s')),
    ]
    .map(Result::unwrap)
}

#[test]
fn no_sound_node_is_accused_and_every_fault_that_moves_a_frame_is_found() {
    let (mut failures, mut found) = (Vec::new(), 0);
    let cases = seeds().flat_map(|seed| {
        let (text, options) = random::case(seed);
        let networks = [Some(load(&text)), random::replicated(load(&text))].into_iter().flatten();
        networks.map(move |network| (seed, network, options.clone()))
    });
    for (seed, network, options) in cases {
        let outcome = switchd_planner::plan(&network).ok();
        let Some(plan) = outcome.filter(|own| own.rejections.is_empty()).map(|own| own.plan) else {
            continue;
        };
        let (schedule, mut rng) = (Schedule::new(&network, &plan), Rng::with_seed(seed));
        let healthy = Run::new(&network, &plan, &options).unwrap();
        for (view, report) in views(&healthy, &schedule).iter().enumerate() {
            failures
                .extend((!report.ok).then(|| format!("{seed}, view {view}: {}", verdict(report))));
        }
        for effect in effects(&mut rng) {
            let hops = &plan.streams[rng.usize(..plan.streams.len())].as_ref().unwrap().hops;
            let fault = Fault::new(network.sender(hops[rng.usize(..hops.len())].port), effect);
            // Saturation is what takes the time, and the healthy run has had it.
            let best_effort = options.best_effort.min("5%".parse().unwrap());
            let options = Options { faults: vec![fault], best_effort, ..options.clone() };
            let run = Run::new(&network, &plan, &options).unwrap();
            let [report, partial @ ..] = views(&run, &schedule);
            let culprit = &network[fault.node].name;
            let is_right = match &report.root_causes[..] {
                [] => !run.has_moved || healthy.has_moved,
                [cause] if matches!(effect, Effect::Clock(_)) => cause.candidates.contains(culprit),
                [cause] => cause.conclusive && cause.node == *culprit,
                _ => false,
            };
            found += u64::from(is_right && !report.ok);
            let fault = fault.describe(&network);
            failures.extend((!is_right).then(|| format!("{seed}, {fault}: {}", verdict(&report))));
            for (view, report) in (1..).zip(&partial) {
                let is_fair = report.root_causes.iter().all(|own| own.candidates.contains(culprit));
                let failure = || format!("{seed}, view {view}, {fault}: {}", verdict(report));
                failures.extend((!is_fair).then(failure));
            }
        }
    }
    assert!(failures.is_empty(), "{found} were found, and not:\n{}", failures.join("\n"));
    assert!(found > 2 * (seeds().end - seeds().start), "{found}");
}
