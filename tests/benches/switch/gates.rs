//! How exactly gates open under a flood, beside a loop that does nothing but watch the clock.

use nix::sys::signal::Signal;
use switchd_linux::clock;
use switchd_linux::thread::{Thread, sharpen_timers};
use switchd_model::{Duration, Time};
use switchd_tests::frame::{Frame, priority_of, sequence_of};
use switchd_tests::{Arrival, Mode, Rig};

use crate::figures::{Figures, Target, percentile};
use crate::traffic::{Stream, play};

const PORT: &str = r#"speed = "100Mbit"
gates.entries = [{ open = [7], for = "200us" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "700us" }]"#;
const CYCLE: Duration = Duration::from_micros(900);
const WINDOW: Duration = Duration::from_micros(200);
const ROUNDS: usize = 5;
const DURATION: Duration = Duration::from_millis(2500);

/// Sent in the middle of the cycle, so that each frame waits for its gate.
const CRITICAL: Stream =
    Stream { from: 1, priority: 7, len: 124, period: CYCLE, offset: Duration::from_micros(450) };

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

fn is_inside(arrival: &Arrival) -> bool {
    (arrival.time.nanos() % CYCLE.nanos() < WINDOW.nanos()) == (priority_of(&arrival.frame) == 7)
}

fn round(rig: &Rig, flood: Stream) -> Round {
    let switch = rig.start(&["", "", PORT], "");
    let played = play(rig, &[CRITICAL, flood], DURATION);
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
    let outside = played.arrivals.iter().filter(|arrival| !is_inside(arrival)).count();
    let frames_that_fit = (CYCLE - WINDOW).nanos() / (flood.bits() * 10);
    let mbps_that_fit = (frames_that_fit * flood.bits()) as f64 / micros(CYCLE);
    Round {
        lost: (played.left[0].len() - critical.len()) as f64,
        outside_percent: outside as f64 * 100.0 / played.arrivals.len() as f64,
        lateness: lateness.collect(),
        bare_lateness: bare_loop(rig, flood),
        best_effort_percent: played.mbps(|arrival| !is_critical(arrival)) * 100.0 / mbps_that_fit,
    }
}

/// With no switch, sleeps and spins as the engine does, and sends one frame at each opening.
fn bare_loop(rig: &Rig, flood: Stream) -> Vec<f64> {
    let socket = rig.own_port(3).sender(0);
    let frame = Frame::between(1, 3).sized(CRITICAL.len - 4).tagged(9, 7);
    let first = (clock::tai() + Duration::from_millis(100)).next_in_series(Time::ZERO, CYCLE);
    let opening = |number: u32| first + CYCLE.times(number.into());
    let played = std::thread::scope(|scope| {
        scope.spawn(|| {
            sharpen_timers();
            Thread::current().set_priority(50).unwrap();
            for number in 0..(DURATION.nanos() / CYCLE.nanos()) as u32 {
                let bytes = frame.numbered(number).bytes();
                clock::sleep_until(opening(number) - Duration::from_micros(50));
                while clock::tai() < opening(number) {}
                socket.send(&bytes).unwrap();
            }
        });
        play(rig, &[flood], DURATION)
    });
    let late = |arrival: &Arrival| micros(arrival.time - opening(sequence_of(&arrival.frame)));
    played.arrivals.iter().map(late).collect()
}

pub fn run(figures: &mut Figures) {
    let rig = Rig::new(Mode::Tc, 3);
    for len in [1518, 252] {
        figures.heading(&format!(
            "Gates: 100 Mbit/s, 200 us of 900 for class 7, 150 Mbit/s of {}-byte best effort",
            len + 4
        ));
        let flood = Stream { from: 2, priority: 0, len, ..CRITICAL }.at_mbps(150);
        let rounds: Vec<Round> = (0..ROUNDS).map(|_| round(&rig, flood)).collect();
        let each = |pick: fn(&Round) -> f64| rounds.iter().map(pick);
        let lost = each(|round| round.lost).sum();
        figures.row("critical frames lost, in all rounds", [lost], Target::AtMost(0.0));
        let outside = each(|round| round.outside_percent);
        figures.row("frames outside their window, %", outside, Target::AtMost(0.05));
        for (name, share, limit) in [("median", 0.5, 3.0), ("p99", 0.99, 15.0)] {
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
}
