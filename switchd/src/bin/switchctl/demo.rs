//! `demo`: a control stream against a flood, without and then with gates.

use std::sync::atomic::Ordering;

use clap::Args;
use serde::Serialize;
use switchd_control::report::Done;
use switchd_control::{Failure, Request};
use switchd_lab::{StreamResult, Temporary};
use switchd_linux::thread::Vigil;
use switchd_model::network::Network;
use switchd_model::switch::GateConfig;
use switchd_model::{Duration, Problem, Source};

use crate::endpoint::key_figures;
use crate::lab::switchd_path;
use crate::output::{Output, measured, note, table};
use crate::{Outcome, catch_interrupts};

const NETWORK: &str = include_str!("demo.toml");
/// The port of the shared link, and its list. The control stream has priority 6.
const PORT: &str = "eth3";
const ENTRIES: [&str; 2] = ["6:240us", "0-5,7:760us"];

#[derive(Args)]
pub struct Arguments {
    /// The length of each of the two runs
    #[arg(long, default_value = "3s")]
    duration: Duration,
}

#[derive(Serialize)]
struct Run {
    control: StreamResult,
    flood: StreamResult,
}

#[derive(Serialize)]
struct Report {
    without_gates: Run,
    with_gates: Run,
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let source = Source::new(format!("switchd-demo-{}.toml", std::process::id()), NETWORK);
    let network = Network::load(&source).map_err(Failure::invalid)?;
    let stop = catch_interrupts();
    let lab = Temporary::up(&network, &switchd_path(), &stop)?;
    // A virtual CPU that sleeps may wake milliseconds late, which would hide what gates do.
    let _vigil = Vigil::start().ok();
    let play = |what: &str| {
        note(format_args!("sending for {} {what}", arguments.duration));
        match <[_; 2]>::try_from(lab.play(arguments.duration, &stop)?.streams) {
            Ok([control, flood]) if !stop.load(Ordering::Relaxed) => Ok(Run { control, flood }),
            _ => Err(Failure::refused(Problem::new(
                "interrupted",
                "none is needed: the lab was taken down",
            ))),
        }
    };
    let without_gates = play("with priorities alone")?;
    let entries = ENTRIES
        .iter()
        .map(|entry| entry.parse())
        .collect::<Result<_, _>>()
        .map_err(Failure::invalid)?;
    let request = Request::GatesSet {
        port: PORT.to_owned(),
        gates: Some(GateConfig { entries, ..GateConfig::default() }),
    };
    lab.switch(network.find_node("s1").map_err(Failure::invalid)?).call::<Done>(&request)?;
    let with_gates = play(&format!("with the gates {}", ENTRIES.join(" ")))?;
    output.print(&Report { without_gates, with_gates }, side_by_side);
    Ok(true)
}

fn side_by_side(report: &Report) -> String {
    let column = |Run { control, flood }: &Run| {
        let [p50, p99, max] = key_figures(control.reception.latency_ns);
        let spread = control.reception.latency_ns.map_or(0, |latency| latency.p99 - latency.min);
        let share = flood.reception.received as f64 / flood.sent.max(1) as f64 * 100.0;
        [
            format!("{} of {}", control.reception.lost, control.sent),
            p50,
            p99,
            max,
            measured(spread),
            format!("{share:.0}%"),
        ]
    };
    let labels = [
        "control frames lost",
        "latency, median",
        "latency, p99",
        "latency, worst",
        "jitter, p99 less least",
        "flood delivered",
    ];
    let columns = column(&report.without_gates).into_iter().zip(column(&report.with_gates));
    let rows = labels
        .into_iter()
        .zip(columns)
        .map(|(label, (without, with))| [label.to_owned(), without, with]);
    format!(
        "\nA control stream (128 bytes every 1ms) and a 150Mbit flood share a 100Mbit link.\n\n{}\n\
         Priority alone leaves a control frame waiting for the flood's frame that is on the wire.\n\
         Gates clear the wire before it comes.",
        table(["", "WITHOUT GATES", "WITH GATES"], rows),
    )
}
