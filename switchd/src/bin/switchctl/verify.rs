//! `verify`: checks a protocol or the TSSDN model exhaustively.

use clap::Args;
use serde::Serialize;
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_tssdn::{self as tssdn, Bounds, Design};
use switchd_verify::{Findings, Scenario, check};

use crate::Outcome;
use crate::output::{self, Output, Ticker, table};

#[derive(Args)]
pub struct Arguments {
    /// srp, csrp, haste, loss, death, restart, rivalry or tssdn [default: all]
    scenarios: Vec<String>,
    /// Also show the runs that bear a claim out, and not only those that refute one
    #[arg(long)]
    witnesses: bool,
    /// For tssdn: how many frames may meet in the switch, from 2 to 4
    #[arg(long, value_name = "COUNT", default_value_t = Bounds::default().frames as u8)]
    #[arg(value_parser = clap::value_parser!(u8).range(2..=4))]
    frames: u8,
}

#[derive(Serialize)]
struct Report {
    ok: bool,
    scenarios: Vec<Findings>,
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (reservations, wanted) = (Scenario::all(), &arguments.scenarios);
    let names = reservations.iter().map(|scenario| scenario.name).chain([tssdn::SCENARIO]);
    let names: Vec<&str> = names.collect();
    if let Some(stray) = wanted.iter().find(|name| !names.contains(&name.as_str())) {
        return Err(Failure::invalid(Problem::unknown("scenario", stray, names)));
    }
    let begins = |name: &str| {
        let is_wanted = wanted.is_empty() || wanted.iter().any(|wanted| wanted == name);
        if is_wanted {
            output::note(format_args!("checking {name}"));
        }
        is_wanted
    };
    let reservations = reservations.into_iter().filter(|scenario| begins(scenario.name));
    let mut scenarios: Vec<Findings> = reservations.map(check).collect();
    if begins(tssdn::SCENARIO) {
        let bounds = Bounds { frames: arguments.frames.into(), ..Bounds::default() };
        let mut ticker = Ticker::default();
        let progress = |states| ticker.tick(|| format!("{states} states so far"));
        let findings = tssdn::check(&Design::shipped(), bounds, progress);
        scenarios.push(findings.map_err(Failure::invalid)?);
    }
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
