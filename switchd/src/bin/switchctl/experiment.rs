//! `experiment`: repeats a paper's measurement.

use clap::{Args, Subcommand};
use switchd_control::Failure;
use switchd_model::Duration;
use switchd_tssdn::paper::Verdict;
use switchd_tssdn::{Added, Arrivals, Experiment, Report};

use crate::output::{Output, Ticker, measured, or_dash, table};
use crate::{Outcome, trials};

#[derive(Subcommand)]
pub enum Command {
    /// What asking the controller adds to a frame's latency, after Xu, Wu, Zhao and Li
    ///
    /// The traffic and the flow table are those of "Formal Verification and Analysis of
    /// Time-Sensitive Software-Defined Network Architecture". The options are what it leaves open.
    Tssdn(Tssdn),
    /// Whether AS6802 clusters start and stay together, with drift and faulty masters
    As6802(trials::Arguments),
}

#[derive(Args)]
pub struct Tssdn {
    /// How long the controller takes over a frame
    #[arg(long, value_name = "TIME", default_value_t = Experiment::default().controller_time)]
    controller_time: Duration,
    /// The part of every 250us that is for CDT alone; by default, one frame's
    #[arg(long, value_name = "TIME", default_value_t = Experiment::default().protected_window)]
    protected_window: Duration,
    /// How a flow offers its four classes: in-turn, or concurrent, which overloads the ports
    #[arg(long, value_name = "HOW", default_value_t = Experiment::default().arrivals)]
    arrivals: Arrivals,
    /// For how long frames are offered, in simulated time
    #[arg(long, value_name = "TIME", default_value_t = Experiment::default().duration)]
    duration: Duration,
    /// Fixes the generators' phases, and the order of classes
    #[arg(long, default_value_t = Experiment::default().seed)]
    seed: u64,
}

pub fn run(command: &Command, output: Output) -> Outcome {
    match command {
        Command::Tssdn(arguments) => tssdn(arguments, output),
        Command::As6802(arguments) => trials::run(arguments, output),
    }
}

fn tssdn(arguments: &Tssdn, output: Output) -> Outcome {
    let &Tssdn { controller_time, protected_window, arrivals, duration, seed } = arguments;
    let experiment = Experiment { controller_time, protected_window, arrivals, duration, seed };
    let mut ticker = Ticker::default();
    let progress = |time| ticker.tick(|| format!("simulating a controller that takes {time}"));
    let report = experiment.run(progress).map_err(Failure::invalid)?;
    output.print(&report, |report| {
        [setting(report), latencies(report), sweep(report), conclusion(report)].join("\n")
    });
    Ok(true)
}

fn time(nanos: Option<u64>) -> String {
    or_dash(nanos.map(measured))
}

fn difference(nanos: Option<i64>) -> String {
    let sign = |nanos: i64| if nanos < 0 { "-" } else { "" };
    or_dash(nanos.map(|nanos| format!("{}{}", sign(nanos), measured(nanos.unsigned_abs()))))
}

fn setting(report: &Report) -> String {
    let [protected, unprotected, controller, duration] = [
        report.protected_window_ns,
        report.unprotected_window_ns,
        report.added.controller_time_ns,
        report.duration_ns,
    ]
    .map(Duration::from_nanos);
    format!(
        "not from the paper: windows of {protected} and {unprotected}, a controller that takes \
         {controller},\n{} arrivals for {duration}, seed {}\n",
        report.arrivals, report.seed
    )
}

fn latencies(report: &Report) -> String {
    let mut rows = Vec::new();
    for (flow, alone) in report.with_controller.flows.iter().zip(&report.without_controller.flows) {
        for (class, alone) in flow.classes.iter().zip(&alone.classes) {
            rows.push([
                flow.flow.to_string(),
                class.class.to_string(),
                class.sent.to_string(),
                class.dropped.to_string(),
                class.lost.to_string(),
                time(class.min_ns),
                time(class.max_ns),
                time(class.mean_ns),
                time(class.paper_mean_ns),
                time(alone.mean_ns),
            ]);
        }
        if flow.flow.verdict() != Verdict::Drop {
            let mut row: [String; 10] = Default::default();
            [row[0], row[1]] = [flow.flow.to_string(), "all but CDT".to_owned()];
            [row[7], row[8], row[9]] =
                [flow.overall_ns, flow.paper_overall_ns, alone.overall_ns].map(time);
            rows.push(row);
        }
    }
    let header = [
        "FLOW",
        "CLASS",
        "SENT",
        "DROPPED",
        "LOST",
        "MIN",
        "MAX",
        "MEAN",
        "PAPER",
        "NO CONTROLLER",
    ];
    table(header, rows)
}

fn sweep(report: &Report) -> String {
    let rows = report.sweep.iter().map(|added| {
        let [own, round_trip] = [added.controller_time_ns, added.round_trip_ns]
            .map(|nanos| Duration::from_nanos(nanos).to_string());
        let overs = [added.over_other_flows_ns, added.over_no_controller_ns];
        let [over_others, over_itself] = overs.map(difference);
        [own, round_trip, over_others, over_itself]
    });
    table(["CONTROLLER TAKES", "ROUND TRIP", "D OVER A AND B", "D OVER NO CONTROLLER"], rows)
}

fn conclusion(report: &Report) -> String {
    let Added { controller_time_ns, over_other_flows_ns, .. } = report.added;
    let [own, paper] = [controller_time_ns, report.paper_added_ns].map(Duration::from_nanos);
    let ours = match over_other_flows_ns {
        None => "too few frames for a figure; give a longer --duration".to_owned(),
        added => format!("a controller that takes {own} adds {}", difference(added)),
    };
    let classes = report.with_controller.flows.iter().flat_map(|flow| &flow.classes[1..]);
    let caveat = match classes.map(|class| class.lost).sum() {
        0_usize => String::new(),
        lost => format!("\n{lost} AVB and BE frames were lost, so this measures the overload"),
    };
    format!(
        "flow D over A and B: {ours}\nthe paper has {paper}, and does not say how long its \
         controller takes{caveat}"
    )
}
