//! `analyze`: the worst-case latency of every stream, and the backlog of every queue.

mod failures;
mod report;

use clap::Args;
use report::{Latency, Queue, Report};
use switchd_bounds::{Analysis, Bound, QueueBound};
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_model::network::{Network, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};
use switchd_planner::listing;

use crate::output::{Output, Ticker};
use crate::{Outcome, planning};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    planning: planning::Arguments,
    /// Show only this stream, hop by hop, and the queues that it passes; may be repeated
    #[arg(long = "stream", value_name = "NAME")]
    streams: Vec<String>,
    /// Also list each link and switch whose failure drops a stream, even after re-planning
    #[arg(long)]
    single_failures: bool,
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (network, earlier) = arguments.planning.load()?;
    let names = || network.streams.iter().map(|stream| stream.name.as_str());
    if let Some(name) = arguments.streams.iter().find(|name| !names().any(|own| own == *name)) {
        return Err(Failure::invalid(Problem::unknown("stream", name, names())));
    }
    let outcome = arguments.planning.search(&network, &earlier)?;
    let mut ticker = Ticker::default();
    let analysis = switchd_bounds::analyze_watched(&network, &outcome.plan, &mut |done, all| {
        ticker.tick(|| format!("analysing: {done} of {all} queues have a bound"));
    });

    let shows_all = arguments.streams.is_empty();
    let shown: Vec<&Bound> = (analysis.bounds.iter())
        .filter(|one| shows_all || arguments.streams.contains(&network.streams[one.stream].name))
        .collect();
    let is_passed = |queue: &&QueueBound| {
        let mut hops = shown.iter().flat_map(|bound| &bound.hops);
        shows_all || hops.any(|hop| (hop.port, hop.class) == (queue.port, queue.class))
    };
    let queues = analysis.queues.iter().filter(is_passed);
    let report = Report {
        network: &network.name,
        bounds: shown.iter().map(|bound| Latency::new(&network, bound)).collect(),
        queues: queues.map(|queue| Queue::new(&network, queue)).collect(),
        rejections: &outcome.rejections,
        warnings: warnings(&network, &outcome.plan, &analysis),
        single_failures: (arguments.single_failures && outcome.rejections.is_empty())
            .then(|| failures::find(&network, &outcome.plan))
            .transpose()?,
    };
    output.print(&report, |report| report.text(!shows_all));
    output.warn(&report.warnings);
    match outcome.rejections.is_empty() {
        true => broken_promises(&network, &analysis).map_or(Ok(true), |p| Err(Failure::refused(p))),
        false => Err(planning::refusal(&outcome.rejections)),
    }
}

/// The streams of which some bound `is_meant`, in a few words; none if there is none.
fn streams_where(
    network: &Network,
    analysis: &Analysis,
    is_meant: impl Fn(&Bound) -> bool,
) -> Option<String> {
    let meant = analysis.bounds.iter().filter(|bound| is_meant(bound));
    let mut names: Vec<String> =
        meant.map(|one| network.streams[one.stream].name.clone()).collect();
    names.dedup();
    (!names.is_empty()).then(|| listing(&names))
}

fn broken_promises(network: &Network, analysis: &Analysis) -> Option<Problem> {
    let is_lost = |bound: &Bound| {
        bound.worst_case.is_none() && network.streams[bound.stream].kind != StreamKind::Be
    };
    let is_late = |bound: &Bound| !is_lost(bound) && bound.misses_deadline(network);
    let lost =
        streams_where(network, analysis, is_lost).map(|names| format!("no bound for {names}"));
    let late = streams_where(network, analysis, is_late);
    let late = late.map(|names| format!("a deadline may be missed by {names}"));
    let causes: Vec<String> = lost.into_iter().chain(late).collect();
    let remedy =
        "see the hops with --stream NAME; raise a priority, lower the load or widen a gate";
    (!causes.is_empty()).then(|| Problem::new(causes.join("; "), remedy))
}

fn warnings(network: &Network, plan: &Plan, analysis: &Analysis) -> Vec<String> {
    // The planner keeps the jitter limits of the streams that have windows.
    let is_unsteady = |bound: &Bound| {
        let spread = bound.worst_case.map(|worst| worst - bound.best_case);
        let limit = network.streams[bound.stream].jitter;
        !plan.streams[bound.stream].as_ref().is_some_and(StreamPlan::is_scheduled)
            && spread.zip(limit).is_some_and(|(spread, limit)| spread > limit)
    };
    let unsteady = streams_where(network, analysis, is_unsteady)
        .map(|names| format!("the latency of {names} may vary by more than `jitter`"));
    let overflows = analysis.queues.iter().filter_map(|queue| {
        let limit = network.port_table(queue.port).cloned().unwrap_or_default().queue_limit();
        let is_switch = network[network.sender(queue.port)].is_switch();
        let frames = queue.frames.filter(|&frames| is_switch && frames > limit.into())?;
        let (class, port) = (queue.class, network.port_name(queue.port));
        Some(format!(
            "class {class} of {port} may get {frames} frames and holds {limit}; raise its \
             `queue-limit`, or frames may be lost"
        ))
    });
    unsteady.into_iter().chain(overflows).collect()
}
