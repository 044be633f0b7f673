//! Thales's network under every failure of one link or two: what is kept, and how soon.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Instant;

use switchd_model::Source;
use switchd_model::network::{LinkId, Network};
use switchd_model::plan::Plan;
use switchd_planner::Cause;
use switchd_tests::figures::{Figures, Target};

use crate::Filter;

/// What one failure has come to.
struct Case {
    millis: f64,
    /// The utility that is kept, and that of the streams which still have a path, in percent.
    kept: f64,
    connected: f64,
    is_between_switches: bool,
}

pub fn run(figures: &mut Figures, filter: &Filter) {
    if !filter.has("failures") {
        return;
    }
    let Some(data) = std::env::var_os("TSN_TEST_DATA") else {
        return eprintln!("planning/failures is skipped: TSN_TEST_DATA is not set");
    };
    let source = Source::read(&Path::new(&data).join("networks/TSN_Streams.txt")).unwrap();
    let network = switchd_interchange::thales::import(source).unwrap().network;
    let plan = switchd_planner::plan(&network).unwrap().plan;
    let links = || (0..network.links.len()).map(LinkId);
    let singles: Vec<BTreeSet<LinkId>> = links().map(|link| [link].into()).collect();
    let pairs = links().flat_map(|a| links().filter(move |&b| a < b).map(move |b| [a, b].into()));
    for (name, failures) in [("single", singles), ("double", pairs.collect())] {
        figures.heading(&format!("planning/failures: Thales, {} {name} failures", failures.len()));
        let cases: Vec<Case> =
            failures.iter().map(|failed| fail(&network, &plan, failed)).collect();
        let inner = cases.iter().filter(|case| case.is_between_switches);
        figures.row("utility kept, %", cases.iter().map(|case| case.kept), Target::None);
        figures.row(
            "  where only links between switches fail",
            inner.map(|case| case.kept),
            Target::None,
        );
        let shares = cases.iter().map(|case| 100.0 * case.kept / case.connected);
        figures.row("  of that which still has a path", shares, Target::None);
        let millis = || cases.iter().map(|case| case.millis);
        figures.row("re-plan and check, ms", millis(), Target::AtMost(100.0));
        figures.row("  the slowest", millis().reduce(f64::max), Target::AtMost(100.0));
    }
}

/// Re-plans, has the whole plan checked, and prints a line.
fn fail(network: &Network, plan: &Plan, failed: &BTreeSet<LinkId>) -> Case {
    let started = Instant::now();
    let rerouted = switchd_planner::reroute(network, plan, failed).unwrap();
    let faults = switchd_checker::check(network, &rerouted.plan);
    let millis = started.elapsed().as_secs_f64() * 1e3;
    let names: Vec<String> = failed.iter().map(|&link| network.link_name(link)).collect();
    assert_eq!(faults, [""; 0], "without {names:?}");

    let all: f64 = network.streams.iter().map(|stream| stream.utility).sum();
    let left = |is_meant: fn(Cause) -> bool| {
        let losses = rerouted.losses.iter().filter(|loss| is_meant(loss.refusal.cause));
        100.0 * (1.0 - losses.map(|loss| loss.utility).sum::<f64>() / all)
    };
    let (kept, connected) = (left(|_| true), left(|cause| cause == Cause::NoRoute));
    let (names, moved, dropped) = (names.join(" "), rerouted.moved.len(), rerouted.losses.len());
    println!(
        "    {names:<20}{moved:>4} moved {dropped:>4} dropped {kept:>6.1}% kept {millis:>7.1} ms"
    );
    let mut ends = failed.iter().flat_map(|&link| network[link].ends);
    Case { millis, kept, connected, is_between_switches: ends.all(|end| network[end].is_switch()) }
}
