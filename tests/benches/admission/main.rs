//! `cargo xtask bench admission`: the real controller, with 1,000 streams on 50 simulated switches.
//! No root.

use std::fmt::Write;
use std::fs;
use std::process::Command;
use std::time::Instant;

use serde_json::{Value, json};
use switchd_model::Source;
use switchd_model::network::Network;
use switchd_tests::figures::{Figures, Target, percentile};
use switchd_tests::sdn::{NetworkController, Simulated};
use switchd_tests::{binary, stdout_of};
use tempfile::TempDir;

const COLUMNS: usize = 10;
const SWITCHES: usize = 50;
const HOSTS: usize = 100;
const STREAMS: usize = 1000;
const ADMISSIONS: usize = 100;
const ROUNDS: u64 = 3;

fn grid() -> String {
    let mut text = String::new();
    for own in 0..SWITCHES {
        _ = writeln!(text, "[switch.s{own}]");
        let left = (own % COLUMNS != 0).then(|| own - 1);
        for other in left.into_iter().chain(own.checked_sub(COLUMNS)) {
            _ = writeln!(text, "[[link]]\nends = ['s{other}', 's{own}']");
        }
    }
    for own in 0..HOSTS {
        _ = writeln!(text, "[host.h{own}]\n[[link]]\nends = ['h{own}', 's{}']", own % SWITCHES);
    }
    text
}

/// One in `rc_every` is rate-constrained, and the others are time-triggered.
fn stream(id: usize, rc_every: usize, random: &mut fastrand::Rng) -> Value {
    let from = random.usize(..HOSTS);
    json!({
        "name": format!("f{id}"),
        "kind": if (id + 1).is_multiple_of(rc_every) { "rc" } else { "tt" },
        "from": format!("h{from}"),
        "to": format!("h{}", (from + random.usize(1..HOSTS)) % HOSTS),
        "size": random.u16(64..=500),
        "period": format!("{}ms", 1 << random.u8(..3)),
    })
}

fn millis(since: Instant) -> f64 {
    since.elapsed().as_secs_f64() * 1e3
}

/// The median and the p99 of an admission, the time until all are deployed, and that of `plan`.
fn round(seed: u64, rc_every: usize) -> [f64; 4] {
    let (directory, random) = (
        TempDir::new_in(env!("CARGO_TARGET_TMPDIR")).unwrap(),
        &mut fastrand::Rng::with_seed(seed),
    );
    let (file, mut text) = (directory.path().join("grid.toml"), grid());
    for id in 0..STREAMS {
        text += "[[stream]]\n";
        for (key, value) in stream(id, rc_every, random).as_object().unwrap() {
            _ = writeln!(text, "{key} = {value}");
        }
    }
    fs::write(&file, &text).unwrap();
    let mut plan = Command::new(binary("switchctl"));
    let started = Instant::now();
    stdout_of(
        plan.arg("plan")
            .arg(&file)
            .arg("--out")
            .arg(directory.path().join("plan"))
            .output()
            .unwrap(),
    );
    let planning = millis(started);

    let mut controller = NetworkController::start(&file, directory.path(), "--monitor 0");
    let mut switches = Simulated::all_of(&Network::load(&Source::new("grid", text)).unwrap());
    switches.iter_mut().for_each(|own| own.connect(&controller.openflow));
    controller.api.await_current();
    let times = Vec::from_iter((STREAMS..STREAMS + ADMISSIONS).map(|id| {
        let (keys, started) = (stream(id, rc_every, random), Instant::now());
        controller.api.admit(&keys);
        millis(started)
    }));
    let started = Instant::now();
    controller.api.await_current();
    [percentile(&times, 0.5), percentile(&times, 0.99), millis(started), planning]
}

fn main() {
    let mut figures = Figures::default();
    for (streams, rc_every) in [("time-triggered", usize::MAX), ("a fifth rate-constrained", 5)] {
        figures.heading(&format!("{STREAMS} streams, {streams}, on {SWITCHES} switches"));
        let rounds = Vec::from_iter((0..ROUNDS).map(|seed| round(seed, rc_every)));
        let column = |at: usize| rounds.iter().map(move |round| round[at]);
        figures.row("an admission over HTTP, median, ms", column(0), Target::AtMost(10.0));
        figures.row("p99, ms", column(1), Target::None);
        figures.row("from the last until all are deployed, ms", column(2), Target::None);
        figures.row("`switchctl plan` of the same file, ms", column(3), Target::None);
        figures.row("that over the median", rounds.iter().map(|own| own[3] / own[0]), Target::None);
    }
    figures.conclude();
}
