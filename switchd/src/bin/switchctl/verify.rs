//! `verify`.

use clap::Args;
use serde::Serialize;
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_verify::{Findings, Scenario, check};

use crate::Outcome;
use crate::output::{self, Output, table};

#[derive(Args)]
pub struct Arguments {
    /// srp, csrp, haste, loss, death, restart or rivalry [default: all]
    scenarios: Vec<String>,
    /// Also show the runs that bear a claim out, and not only those that refute one
    #[arg(long)]
    witnesses: bool,
}

#[derive(Serialize)]
struct Report {
    ok: bool,
    scenarios: Vec<Findings>,
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (mut scenarios, wanted) = (Scenario::all(), &arguments.scenarios);
    if let Some(stray) =
        wanted.iter().find(|name| scenarios.iter().all(|scenario| scenario.name != *name))
    {
        return Err(Failure::invalid(Problem::unknown(
            "scenario",
            stray,
            scenarios.iter().map(|scenario| scenario.name),
        )));
    }
    scenarios
        .retain(|scenario| wanted.is_empty() || wanted.iter().any(|name| name == scenario.name));
    let checked = scenarios
        .into_iter()
        .inspect(|scenario| output::note(format_args!("checking {}", scenario.name)));
    let scenarios: Vec<Findings> = checked.map(check).collect();
    let report = Report { ok: scenarios.iter().all(Findings::is_as_expected), scenarios };
    output.print(&report, |report| {
        let texts = report.scenarios.iter().map(|findings| text(findings, arguments.witnesses));
        texts.collect::<String>()
            + if report.ok {
                "every answer is the expected one"
            } else {
                "some answers are NOT the expected ones"
            }
    });
    Ok(report.ok)
}

fn text(findings: &Findings, has_witnesses: bool) -> String {
    let Findings { name, bounds, settings, states, answers } = findings;
    let rows = answers.iter().map(|answer| {
        let surprise = if answer.holds == answer.expected { "" } else { ", UNEXPECTEDLY" };
        [
            answer.id.to_owned(),
            format!("{}{surprise}", if answer.holds { "yes" } else { "no" }),
            answer.claim.to_owned(),
        ]
    });
    let mut text = format!(
        "{name}: {bounds}\n{settings} settings, {states} states\n{}",
        table(["QUERY", "HOLDS", "CLAIM"], rows)
    );
    for answer in answers.iter().filter(|answer| !answer.run.is_empty()) {
        if has_witnesses || answer.is_fault {
            let kind = if answer.is_fault { "counterexample" } else { "witness" };
            text += &format!("\n{} {kind}:\n  {}\n", answer.id, answer.run.join("\n  "));
        }
    }
    text + "\n"
}
