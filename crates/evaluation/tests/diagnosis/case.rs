//! Small networks to break, and short ways to say what was found.

use switchd_diagnosis::{Coverage, Diagnoser, Report, Schedule, default_tolerance};
use switchd_telemetry::Postcard;

use crate::bench::{Bench, stream};

/// Three streams, of which two share `s1->s2` and two share `s2->arm`, with these further tables.
pub fn cell(tables: &str) -> Bench {
    let streams = [
        stream("one", "tt", "plc", "arm", "deadline = '100us'"),
        stream("two", "tt", "cam", "hmi", "offset = '300us';deadline = '100us'"),
        stream("three", "tt", "hmi", "arm plc", "offset = '600us';deadline = '100us'"),
    ];
    Bench::cell(&[tables, &streams.concat()])
}

pub fn diagnose_under(bench: &Bench, cards: &[Postcard], coverage: Coverage) -> Report {
    let schedule = Schedule::new(&bench.network, &bench.plan);
    let mut diagnoser = Diagnoser::new(&schedule, default_tolerance(&bench.network), coverage);
    cards.iter().for_each(|card| diagnoser.add(card).unwrap());
    diagnoser.finish()
}

pub fn diagnose_cards(bench: &Bench, cards: &[Postcard]) -> Report {
    diagnose_under(bench, cards, Coverage::Inferred)
}

pub fn diagnose(bench: &Bench) -> Report {
    diagnose_cards(bench, &bench.postcards().1)
}

/// The postcards of a run, but for those of hosts.
pub fn of_switches(bench: &Bench) -> Vec<Postcard> {
    let mut cards = bench.postcards().1;
    cards.retain(|card| card.node.starts_with('s'));
    cards
}

/// Each root cause as `CANDIDATE|CANDIDATE KIND`.
pub fn verdict(report: &Report) -> String {
    let causes = report.root_causes.iter();
    let causes = causes.map(|cause| format!("{} {:?}", cause.candidates.join("|"), cause.kind));
    causes.collect::<Vec<_>>().join(", ")
}
