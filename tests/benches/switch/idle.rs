//! What a daemon with nothing to do costs.

use std::fs;
use std::time::{Duration, Instant};

use switchd_tests::{Mode, Rig};

use crate::figures::{Figures, Target};
use crate::memory;

const GATED: &str = r#"speed = "1Gbit"
gates.entries = [{ open = [7], for = "200us" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "700us" }]"#;

/// The seconds for which all threads of a process have run.
fn cpu_time(pid: u32) -> f64 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let nanos = threads.map(|thread| {
        let stat = fs::read_to_string(thread.path().join("schedstat")).unwrap();
        stat.split(' ').next().unwrap().parse::<f64>().unwrap()
    });
    nanos.sum::<f64>() / 1e9
}

pub fn run(figures: &mut Figures) {
    figures.heading("Idle: four gated ports, no traffic");
    let rig = Rig::new(Mode::Tc, 4);
    let switch = rig.start(&[GATED; 4], "");
    let pid = switch.pid();
    let rounds = (0..3).map(|_| {
        let (started, before) = (Instant::now(), cpu_time(pid));
        std::thread::sleep(Duration::from_secs(2));
        (cpu_time(pid) - before) * 100.0 / started.elapsed().as_secs_f64()
    });
    figures.row("CPU, % of a core", rounds, Target::AtMost(1.0));
    figures.row("resident memory, MB", [memory::resident_mb(pid)], Target::AtMost(50.0));
    figures.row("eBPF maps, MB", [memory::maps_mb(pid)], Target::None);
}
