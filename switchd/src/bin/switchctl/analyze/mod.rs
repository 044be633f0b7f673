//! `analyze`: the worst-case latency of every stream, and the backlog of every queue.

mod failures;

use clap::Args;
use serde::Serialize;
use switchd_bounds::{Analysis, Bound, Cause, HopBound, QueueBound, Unbounded};
use switchd_control::Failure;
use switchd_model::network::{Network, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};
use switchd_model::{Duration, Problem};
use switchd_planner::{Rejection, listing};

use crate::output::{Output, Ticker, or_dash, table, word};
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

#[derive(Serialize)]
struct Report<'a> {
    network: &'a str,
    bounds: Vec<Latency<'a>>,
    queues: Vec<Queue>,
    rejections: &'a [Rejection],
    warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    single_failures: Option<Vec<failures::Point>>,
}

#[derive(Serialize)]
struct Latency<'a> {
    stream: &'a str,
    kind: StreamKind,
    listener: &'a str,
    worst_case_ns: Option<u64>,
    best_case_ns: Option<u64>,
    deadline_ns: Option<u64>,
    meets_deadline: Option<bool>,
    unbounded: Option<Reason>,
    hops: Vec<Hop>,
}

#[derive(Serialize)]
struct Hop {
    port: String,
    class: u8,
    forwarding_ns: u64,
    queueing_ns: Option<u64>,
    transmission_ns: u64,
    propagation_ns: u64,
    total_ns: Option<u64>,
}

#[derive(Serialize)]
struct Queue {
    port: String,
    class: u8,
    delay_ns: Option<u64>,
    backlog_bytes: Option<u64>,
    backlog_frames: Option<u64>,
    unbounded: Option<Reason>,
}

#[derive(Serialize)]
struct Reason {
    cause: Cause,
    port: Option<String>,
    class: Option<u8>,
    reason: String,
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

impl<'a> Latency<'a> {
    fn new(network: &'a Network, bound: &Bound) -> Self {
        let stream = &network.streams[bound.stream];
        Self {
            stream: &stream.name,
            kind: stream.kind,
            listener: &network[bound.listener].name,
            worst_case_ns: bound.worst_case.map(Duration::nanos),
            best_case_ns: (!bound.hops.is_empty()).then(|| bound.best_case.nanos()),
            deadline_ns: stream.deadline.map(Duration::nanos),
            meets_deadline: stream.deadline.map(|_| !bound.misses_deadline(network)),
            unbounded: bound.unbounded.map(|why| Reason::new(network, why)),
            hops: bound.hops.iter().map(|hop| Hop::new(network, hop)).collect(),
        }
    }

    fn row(&self) -> [String; 7] {
        let verdict = match (&self.unbounded, self.deadline_ns.zip(self.worst_case_ns)) {
            (Some(why), _) => why.reason.clone(),
            (None, Some((deadline, worst))) if worst > deadline => {
                format!("late by {}", Duration::from_nanos(worst - deadline))
            }
            (None, Some(_)) => "in time".to_owned(),
            (None, None) => String::new(),
        };
        [
            self.stream.to_owned(),
            word(&self.kind),
            self.listener.to_owned(),
            or_dash(self.best_case_ns.map(Duration::from_nanos)),
            limit(self.worst_case_ns),
            or_dash(self.deadline_ns.map(Duration::from_nanos)),
            verdict,
        ]
    }

    fn breakdown(&self) -> String {
        let header = ["PORT", "CLASS", "FORWARDING", "QUEUEING", "SENDING", "CABLE", "SO FAR"];
        let rows = self.hops.iter().scan(Some(0), |sum: &mut Option<u64>, hop| {
            *sum = sum.zip(hop.total_ns).map(|(sum, total)| sum.saturating_add(total));
            let [forwarding, sending, cable] =
                [hop.forwarding_ns, hop.transmission_ns, hop.propagation_ns].map(Some).map(limit);
            let (port, class) = (hop.port.clone(), hop.class.to_string());
            Some([port, class, forwarding, limit(hop.queueing_ns), sending, cable, limit(*sum)])
        });
        format!("{} to {}:\n{}", self.stream, self.listener, table(header, rows))
    }
}

impl Hop {
    fn new(network: &Network, hop: &HopBound) -> Self {
        Self {
            port: network.port_name(hop.port),
            class: hop.class.get(),
            forwarding_ns: hop.forwarding.nanos(),
            queueing_ns: hop.queueing.map(Duration::nanos),
            transmission_ns: hop.transmission.nanos(),
            propagation_ns: hop.propagation.nanos(),
            total_ns: hop.total().map(Duration::nanos),
        }
    }
}

impl Queue {
    fn new(network: &Network, queue: &QueueBound) -> Self {
        Self {
            port: network.port_name(queue.port),
            class: queue.class.get(),
            delay_ns: queue.delay.map(Duration::nanos),
            backlog_bytes: queue.backlog,
            backlog_frames: queue.frames,
            unbounded: queue.unbounded.map(|why| Reason::new(network, why)),
        }
    }

    fn row(&self) -> [String; 5] {
        let [bytes, frames] = [self.backlog_bytes, self.backlog_frames].map(or_dash);
        [self.port.clone(), self.class.to_string(), limit(self.delay_ns), bytes, frames]
    }
}

impl Reason {
    fn new(network: &Network, why: Unbounded) -> Self {
        Self {
            cause: why.cause,
            port: why.queue.map(|(port, _)| network.port_name(port)),
            class: why.queue.map(|(_, class)| class.get()),
            reason: why.describe(network),
        }
    }
}

impl Report<'_> {
    fn text(&self, has_hops: bool) -> String {
        if self.bounds.is_empty() {
            return format!("{} has no streams", self.network);
        }
        let header = ["STREAM", "KIND", "LISTENER", "BEST", "WORST", "DEADLINE", "VERDICT"];
        let mut parts = vec![table(header, self.bounds.iter().map(Latency::row))];
        let routed = self.bounds.iter().filter(|bound| has_hops && !bound.hops.is_empty());
        parts.extend(routed.map(Latency::breakdown));
        if !self.queues.is_empty() {
            let header = ["PORT", "CLASS", "DELAY", "BYTES", "FRAMES"];
            parts.push(table(header, self.queues.iter().map(Queue::row)));
        }
        parts.extend(self.single_failures.as_deref().map(failures::text));
        parts.join("\n")
    }
}

/// A bound, exactly: rounding it down would make it false.
fn limit(nanos: Option<u64>) -> String {
    nanos.map_or_else(|| "unbounded".to_owned(), |nanos| Duration::from_nanos(nanos).to_string())
}
