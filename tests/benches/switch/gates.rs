//! How exactly gates open under a flood, beside a loop that does nothing but watch the clock.

use std::process::Command;

use nix::sys::signal::Signal;
use switchd_linux::clock;
use switchd_linux::thread::{Thread, Vigil, sharpen_timers};
use switchd_model::{Duration, Time};
use switchd_tests::frame::{Frame, priority_of, sequence_of};
use switchd_tests::{Arrival, Mode, Process, Rig};

use crate::churn::Churn;
use crate::distribution::plot;
use crate::figures::{Figures, Target, percentile};
use crate::traffic::{Stream, play};

const CYCLE: Duration = Duration::from_micros(900);
const TUNED: &str = "[engine]\ncpu = 1\nkeep-awake = true\nspin = \"150us\"\n";
const ROUNDS: usize = 5;
const DURATION: Duration = Duration::from_millis(2000);

/// Sent in the middle of the cycle, so that each frame waits for its gate.
const CRITICAL: Stream =
    Stream { from: 1, priority: 7, len: 124, period: CYCLE, offset: Duration::from_micros(450) };

#[derive(Clone, Copy)]
struct Case {
    name: &'static str,
    /// That of class 7.
    window_us: u64,
    /// That of the best-effort frames, with their FCS.
    size: usize,
    churn: Churn,
    /// Whether the engine has the settings of [`TUNED`].
    is_tuned: bool,
}

const USUAL: Case =
    Case { name: "", window_us: 200, size: 1522, churn: Churn::None, is_tuned: true };
const CASES: [Case; 7] = [
    Case { name: "a flood of 1522-byte frames", ..USUAL },
    Case { name: "a flood of 256-byte frames", size: 256, ..USUAL },
    Case { name: "a window of 50 us", window_us: 50, ..USUAL },
    Case { name: "10,000 flow-mods a second", churn: Churn::FlowMods, ..USUAL },
    Case { name: "50 schedule swaps a second", churn: Churn::Swaps, ..USUAL },
    Case { name: "100 metrics scrapes a second", churn: Churn::Scrapes, ..USUAL },
    Case { name: "the engine's default settings", is_tuned: false, ..USUAL },
];

struct Round {
    lost: f64,
    outside_percent: f64,
    /// For each critical frame that waited, how long after the opening it arrived, in us.
    lateness: Vec<f64>,
    bare_lateness: Vec<f64>,
    best_effort_percent: f64,
}

fn micros(duration: Duration) -> f64 {
    duration.nanos() as f64 / 1e3
}

fn is_inside(arrival: &Arrival, window: Duration) -> bool {
    (arrival.time.nanos() % CYCLE.nanos() < window.nanos()) == (priority_of(&arrival.frame) == 7)
}

fn round(rig: &Rig, case: Case) -> Round {
    let flood = Stream { from: 2, priority: 0, len: case.size - 4, ..CRITICAL }.at_mbps(150);
    let window = Duration::from_micros(case.window_us);
    let port = format!(
        r#"speed = "100Mbit"
        gates.entries = [{{ open = [7], for = {} }}, {{ open = [0, 1, 2, 3], for = {} }}]"#,
        window.nanos(),
        (CYCLE - window).nanos()
    );
    let engine = if case.is_tuned { TUNED } else { "" };
    let switch = rig.start(&["", "", &port], &format!("{engine}{}", case.churn.keys()));
    let played = case.churn.during(rig, || play(rig, &[CRITICAL, flood], DURATION));
    switch.stop(Signal::SIGTERM);
    let is_critical = |arrival: &Arrival| priority_of(&arrival.frame) == 7;
    let critical: Vec<&Arrival> = played.arrivals.iter().filter(|each| is_critical(each)).collect();
    let mut last_opening = Time::ZERO;
    let lateness = critical.iter().filter_map(|arrival| {
        let left = played.left[0][sequence_of(&arrival.frame) as usize];
        let opening = left.next_in_series(Time::ZERO, CYCLE);
        // A late sender's frame may find its gate open, or another frame ahead of it.
        let is_first = arrival.time >= opening && opening > last_opening;
        is_first.then(|| {
            last_opening = opening;
            micros(arrival.time - opening)
        })
    });
    let outside = played.arrivals.iter().filter(|arrival| !is_inside(arrival, window)).count();
    let frames_that_fit = (CYCLE - window).nanos() / (flood.bits() * 10);
    let mbps_that_fit = (frames_that_fit * flood.bits()) as f64 / micros(CYCLE);
    Round {
        lost: (played.left[0].len() - critical.len()) as f64,
        outside_percent: outside as f64 * 100.0 / played.arrivals.len() as f64,
        lateness: lateness.collect(),
        bare_lateness: bare_loop(rig, flood, case.is_tuned),
        best_effort_percent: played.mbps(|arrival| !is_critical(arrival)) * 100.0 / mbps_that_fit,
    }
}

/// With no switch, sleeps and spins as the engine does, and sends one frame at each opening.
fn bare_loop(rig: &Rig, flood: Stream, is_tuned: bool) -> Vec<f64> {
    let _vigil = is_tuned.then(|| Vigil::start().unwrap());
    let spin = Duration::from_micros(if is_tuned { 150 } else { 50 });
    let socket = rig.own_port(3).sender(0);
    let frame = Frame::between(1, 3).sized(CRITICAL.len - 4).tagged(9, 7);
    let first = (clock::tai() + Duration::from_millis(100)).next_in_series(Time::ZERO, CYCLE);
    let opening = |number: u32| first + CYCLE.times(number.into());
    let played = std::thread::scope(|scope| {
        scope.spawn(|| {
            sharpen_timers();
            Thread::current().set_priority(50).unwrap();
            Thread::current().set_cpu(is_tuned.then_some(1)).unwrap();
            for number in 0..(DURATION.nanos() / CYCLE.nanos()) as u32 {
                let bytes = frame.numbered(number).bytes();
                clock::sleep_until(opening(number) - spin);
                while clock::tai() < opening(number) {}
                socket.send(&bytes).unwrap();
            }
        });
        play(rig, &[flood], DURATION)
    });
    let late = |arrival: &Arrival| micros(arrival.time - opening(sequence_of(&arrival.frame)));
    played.arrivals.iter().map(late).collect()
}

fn report(figures: &mut Figures, rounds: &[Round]) {
    let each = |pick: fn(&Round) -> f64| rounds.iter().map(pick);
    let lost = each(|round| round.lost).sum();
    figures.row("critical frames lost, in all rounds", [lost], Target::AtMost(0.0));
    let outside = each(|round| round.outside_percent);
    figures.row("frames outside their window, %", outside, Target::AtMost(0.01));
    for (name, share, limit) in [("median", 0.5, 2.0), ("p99", 0.99, 10.0)] {
        let ours = || rounds.iter().map(|round| percentile(&round.lateness, share));
        let bare = || rounds.iter().map(|round| percentile(&round.bare_lateness, share));
        let what = format!("arrival after the opening, {name}, us");
        figures.row(&what, ours(), Target::AtMost(limit));
        figures.row("  the bare loop's, us", bare(), Target::None);
        figures.row("  ratio", ours().zip(bare()).map(|(a, b)| a / b), Target::None);
    }
    let share = each(|round| round.best_effort_percent);
    figures.row("best effort delivered, % of what fits", share, Target::AtLeast(95.0));
}

pub fn run(figures: &mut Figures) {
    let rig = Rig::new(Mode::Tc, 3);
    rig.switch.run("ip link set lo up");
    // It takes all the time that is left, and leaves the senders enough for their flood.
    let spin = ["-n", "19", "bash", "-c", "while ((SECONDS < 600)); do :; done"];
    let _busy = Process::start(Command::new("nice").args(spin));
    // The cases take turns, so that a bad minute of the machine's is not one case's.
    let mut all = CASES.map(|_| Vec::new());
    for _ in 0..ROUNDS {
        all.iter_mut().zip(CASES).for_each(|(rounds, case)| rounds.push(round(&rig, case)));
    }
    for (rounds, case) in all.iter().zip(CASES) {
        figures.heading(&format!("Gates: 100 Mbit/s, a core kept busy, {}", case.name));
        report(figures, rounds);
    }
    let curve = |name: &str, case: usize, pick: fn(&Round) -> &Vec<f64>| {
        (name.to_owned(), all[case].iter().flat_map(pick).copied().collect())
    };
    let curves = [
        curve("switchd", 0, |round| &round.lateness),
        curve("the bare loop", 0, |round| &round.bare_lateness),
        curve("switchd, with default settings", 6, |round| &round.lateness),
        curve("switchd, under flow-mods", 3, |round| &round.lateness),
    ];
    let path = concat!(env!("CARGO_TARGET_TMPDIR"), "/lateness.svg");
    std::fs::write(path, plot(&curves)).unwrap();
    println!("  the distribution is drawn in {path}");
}
