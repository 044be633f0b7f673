//! What a daemon with little or nothing to do costs.

use std::time::{Duration, Instant};

use switchd_tests::frame::Frame;
use switchd_tests::{Mode, Rig, memory};

use crate::cpu;
use crate::figures::{Figures, Target};

const GATED: &str = r#"speed = "1Gbit"
gates.entries = [{ open = [7], for = "200us" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "800us" }]"#;

pub fn run(figures: &mut Figures) {
    figures.heading("Idle: four gated ports, no traffic");
    let rig = Rig::new(Mode::Tc, 4);
    let switch = rig.start(&[GATED; 4], "");
    let pid = switch.pid();
    let share = |work: &dyn Fn()| {
        let (started, before) = (Instant::now(), cpu::of_process(pid));
        work();
        (cpu::of_process(pid) - before) * 100.0 / started.elapsed().as_secs_f64()
    };
    let rounds = (0..3).map(|_| share(&|| std::thread::sleep(Duration::from_secs(2))));
    figures.row("CPU, % of a core", rounds, Target::AtMost(1.0));
    figures.row("resident memory, MB", [memory::resident_mb(pid)], Target::AtMost(50.0));
    figures.row("eBPF maps, MB", [memory::maps_mb(pid)], Target::None);

    figures.heading("Light traffic: each port gets a frame of class 7 and one of class 0 every ms");
    let send = |from: usize| {
        let frame = |at: u16| Frame::between(from, from % 4 + 1).tagged(9, at % 2 * 7);
        // Slightly off the cycle, so that frames come at every phase of it.
        rig.host(from).send((0..4000).map(frame), switchd_model::Duration::from_micros(503));
    };
    let traffic =
        || std::thread::scope(|scope| (1..=4).for_each(|from| _ = scope.spawn(move || send(from))));
    figures.row("CPU, % of a core", (0..5).map(|_| share(&traffic)), Target::AtMost(25.0));
}
