//! `diagnose`: names the node that broke the schedule, from the plan and postcards.

mod file;
mod live;
mod text;

use std::fs;
use std::path::PathBuf;

use clap::Args;
use switchd_control::Failure;
use switchd_diagnosis::{Coverage, Diagnoser, Report, Schedule, default_tolerance, picture};
use switchd_lab::Lab;
use switchd_model::network::Network;
use switchd_model::{Duration, Problem};

use crate::controller::in_lab;
use crate::output::Output;
use crate::{Outcome, planning};

/// The plan of a lenient lab has no room for the lateness of sound software.
const LENIENT_TOLERANCE: Duration = Duration::from_micros(250);

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    planning: planning::Arguments,
    /// The postcards, one JSON object on each line; - is standard input [default: ask the switches]
    #[arg(long, value_name = "FILE.jsonl")]
    postcards: Option<PathBuf>,
    /// How far from the plan a frame may be [default: the network's precision, at least 1us]
    #[arg(long, value_name = "DURATION")]
    tolerance: Option<Duration>,
    /// Every node in the file watched all streams, and the talkers sent, from its start to its end
    #[arg(long, requires = "postcards")]
    complete: bool,
    /// Draw each chain of errors, planned against actual
    #[arg(long, value_name = "FILE.svg")]
    svg: Option<PathBuf>,
    #[command(flatten)]
    live: live::Arguments,
}

impl Arguments {
    /// Refuses to draw over a file that is read.
    fn check_files(&self) -> Result<(), Problem> {
        let svg = self.svg.as_ref().and_then(|path| path.canonicalize().ok());
        let read = self.planning.keep.iter().chain([&self.planning.network]).chain(&self.postcards);
        match svg
            .filter(|svg| { read }.any(|path| path.canonicalize().is_ok_and(|own| own == *svg)))
        {
            Some(svg) => {
                let cause = format!("{} is named twice", svg.display());
                Err(Problem::new(cause, "give the picture a file of its own"))
            }
            None => Ok(()),
        }
    }

    /// Prints and draws a report, and says whether the network is sound.
    fn present(&self, report: &Report, output: Output) -> Outcome {
        if let Some(path) = &self.svg {
            fs::write(path, picture(report)).map_err(|error| {
                let cause = format!("cannot write {}: {error}", path.display());
                Failure::invalid(Problem::new(cause, "choose another file, or make room"))
            })?;
        }
        output.print(report, text::report);
        output.warn(&report.warnings);
        Ok(report.ok)
    }
}

/// How far from the plan a frame may be, unless the user says.
pub fn tolerance(network: &Network, is_lab: bool) -> Duration {
    let is_lenient = is_lab && !switchd_planner::suits_software(network);
    default_tolerance(network).max(if is_lenient { LENIENT_TOLERANCE } else { Duration::ZERO })
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    arguments.check_files().map_err(Failure::invalid)?;
    let (mut network, mut earlier) = arguments.planning.load()?;
    let is_open = arguments.postcards.is_none() && arguments.planning.keep.is_none();
    if is_open {
        network = in_lab::current(network)?;
    }
    if let Some(deployed) = is_open.then(|| Lab::deployed_plan(&network)).flatten() {
        earlier = planning::keep(&deployed, &mut network);
    }
    let outcome = arguments.planning.search(&network, &earlier)?;
    if outcome.plan.streams.contains(&None) {
        return Err(planning::refusal(&outcome.rejections));
    }
    let schedule = Schedule::new(&network, &outcome.plan);
    let is_lab = arguments.postcards.is_none() && Lab::exists(&network);
    let tolerance = arguments.tolerance.unwrap_or_else(|| tolerance(&network, is_lab));
    let Some(postcards) = &arguments.postcards else {
        let report = live::run(&arguments.live, &schedule, &outcome.plan, tolerance)?;
        return arguments.present(&report, output);
    };
    let coverage = if arguments.complete { Coverage::Complete } else { Coverage::Inferred };
    let mut diagnoser = Diagnoser::new(&schedule, tolerance, coverage);
    file::read(postcards, &mut diagnoser).map_err(Failure::invalid)?;
    arguments.present(&diagnoser.finish(), output)
}
