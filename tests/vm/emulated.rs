//! `cargo xtask bench emulated`: the engine and software taprio under one schedule. The machine is
//! emulated, so only the ratio means anything.

use nix::sys::signal::Signal;
use switchd_linux::clock;
use switchd_model::{Duration, Time};
use switchd_tests::Rig;
use switchd_tests::figures::{Figures, Target, percentile};
use switchd_tests::frame::Frame;

use crate::rig;

const CYCLE: Duration = Duration::from_millis(20);
const FRAMES: usize = 150;
const ROUNDS: usize = 3;

/// For frames that are sent in the middle of each cycle, the us from the opening to their arrival.
fn lateness(rig: &Rig, egress: &str) -> Vec<f64> {
    let gates = r#"gates.entries = [{ open = [7], for = "5ms" }, { open = [0], for = "15ms" }]"#;
    let switch = rig.start(&["", &format!("egress = \"{egress}\"\n{gates}")], "");
    let (socket, mut capture) = (rig.host(1).sender(0), rig.host(2).capture());
    let frame = Frame::between(1, 2).tagged(9, 7).bytes();
    let send = |_| {
        clock::sleep_until(
            clock::tai().next_in_series(Time::ZERO + Duration::from_millis(10), CYCLE),
        );
        socket.send(&frame).unwrap();
        clock::tai().next_in_series(Time::ZERO, CYCLE)
    };
    let openings = Vec::from_iter((0..FRAMES).map(send));
    let arrivals = capture.take(FRAMES).into_iter().zip(openings);
    switch.stop(Signal::SIGTERM);
    // A late sender's frame may find its gate open.
    let waited = arrivals.filter(|(arrival, opening)| arrival.time >= *opening);
    waited.map(|(arrival, opening)| (arrival.time - opening).nanos() as f64 / 1e3).collect()
}

#[test]
#[ignore = "a benchmark"]
fn engine_beside_taprio() {
    let (rig, mut figures) = (rig(2), Figures::default());
    let rounds =
        Vec::from_iter((0..ROUNDS).map(|_| ["engine", "taprio"].map(|own| lateness(&rig, own))));
    assert!(rounds.iter().flatten().all(|own| own.len() > FRAMES / 2));
    for (name, share) in [("median", 0.5), ("p95", 0.95)] {
        figures.heading(&format!("Emulated: arrival after the opening, {name}"));
        let of = |at: usize| rounds.iter().map(move |round| percentile(&round[at], share));
        figures.row("the engine, us", of(0), Target::None);
        figures.row("software taprio, us", of(1), Target::None);
        figures.row("ratio", of(0).zip(of(1)).map(|(own, theirs)| own / theirs), Target::None);
    }
}
