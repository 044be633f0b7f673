//! `plan`: finds a network's routes and schedules, and writes its switch files.

mod files;
mod impact;
pub mod outage;
mod report;

use std::path::PathBuf;

use clap::Args;
use files::{Format, PLAN_FILE};
use outage::Outage;
use report::Report;
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_planner::{Moves, Rejection, Stored, listing, reroute};

use crate::output::Output;
use crate::{Outcome, planning};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    planning: planning::Arguments,
    /// Write the plan here. Streams of a plan that is here already stay where they are
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// What to write for the switches
    #[arg(long, default_value = "switchd")]
    format: Format,
    /// Disregard the plan in the --out directory
    #[arg(long, conflicts_with = "keep")]
    fresh: bool,
    /// Move a running stream whose place no longer holds, and keep the others
    #[arg(long)]
    may_move: bool,
    /// Also report what AS6802's control frames cost, by the current and the improved method
    #[arg(long)]
    impact: bool,
    /// Give the plan that follows when the link between these two nodes fails; may be repeated
    #[arg(long, num_args = 2, value_names = ["A", "B"], conflicts_with = "impact")]
    without_link: Vec<String>,
}

impl Arguments {
    /// The plan that the directory holds. With `--fresh` it need not be readable.
    fn present(&self) -> Result<Option<(PathBuf, Stored)>, Failure> {
        let file = self.out.as_ref().map(|directory| directory.join(PLAN_FILE));
        match file.filter(|file| file.exists()).map(|file| (planning::load_stored(&file), file)) {
            Some((Ok(stored), file)) => Ok(Some((file, stored))),
            Some((Err(failure), _)) if !self.fresh => Err(failure),
            _ => Ok(None),
        }
    }
}

fn refusal(rejections: &[Rejection], moves: &Moves) -> Failure {
    if rejections.is_empty() {
        let cause = format!("{} would have to move while running", listing(&moves.displaced));
        let remedy = "undo the change, or give --may-move, and then update their talkers too";
        return Failure::refused(Problem::new(cause, remedy));
    }
    let mut refusal = planning::refusal(rejections);
    if moves.kept > 0 && !rejections.iter().any(|rejection| rejection.proved) {
        refusal.diagnostic.problem.remedy += "; with --fresh, running streams may move too";
    }
    refusal
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (mut network, present) =
        (planning::load(&arguments.planning.network)?, arguments.present()?);
    let named = arguments
        .planning
        .keep
        .clone()
        .map(|file| planning::load_stored(&file).map(|own| (file, own)));
    let named = named.transpose()?;
    let running = named.as_ref().or(present.as_ref()).filter(|_| !arguments.fresh);
    let earlier = running.map(|(_, own)| planning::keep(own, &mut network)).unwrap_or_default();
    let failed = outage::links(&network, &arguments.without_link)?;
    // One failure may follow another, whose detours only the stored plan itself can keep.
    let restored =
        running.filter(|_| !failed.is_empty()).and_then(|(_, own)| own.restore(&network).ok());
    let (mut outcome, moves) = match restored {
        Some(plan) => {
            let moves = Moves { kept: plan.streams.iter().flatten().count(), ..Moves::default() };
            (switchd_planner::Outcome { plan, rejections: Vec::new() }, moves)
        }
        None => {
            let outcome = arguments.planning.search(&network, &earlier)?;
            let moves = running.map(|(_, own)| own.moves(&network, &outcome.plan));
            (outcome, moves.unwrap_or_default())
        }
    };
    let (mut outage, mut warnings) = (None, Vec::new());
    if !failed.is_empty() && outcome.rejections.is_empty() {
        let rerouted = reroute(&network, &outcome.plan, &failed).map_err(Failure::invalid)?;
        planning::vet(&network, &rerouted.plan)?;
        outage = Some(Outage::new(&network, &rerouted));
        (outcome.plan, warnings) = (rerouted.plan, rerouted.warnings);
    }
    let mut report = Report::new(&network, &outcome, running.map(|(file, _)| file.clone()), &moves);
    report.warnings.extend(warnings);
    report.ok &= arguments.may_move || moves.displaced.is_empty();
    if !report.ok {
        if output.json {
            output.print(&report, |_| String::new());
        }
        return Err(refusal(&outcome.rejections, &moves));
    }
    if arguments.impact {
        let impact =
            arguments.planning.watching(|watch| switchd_planner::impact(&network, watch))?;
        report.pcf_impact = Some(impact);
    }
    let (files, warnings) = files::make(&network, &outcome.plan, arguments.format)?;
    report.warnings.extend(warnings);
    if let Some(directory) = &arguments.out {
        report.files = files::write(directory, &files, &arguments.planning.network)?;
        present.iter().for_each(|(_, old)| {
            files::remove_stale(directory, &old.files, &files, &arguments.planning.network)
        });
    }
    let refusal = outage.as_ref().and_then(Outage::refusal);
    (report.ok, report.outage) = (refusal.is_none(), outage);
    output.warn(&report.warnings);
    output.print(&report, Report::text);
    refusal.map_or(Ok(true), Err)
}
