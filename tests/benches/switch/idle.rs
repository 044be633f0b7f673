//! What a daemon with nothing to do costs.

use std::fs;
use std::time::{Duration, Instant};

use switchd_tests::{Mode, Rig};

use crate::figures::{Figures, Target};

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

/// The number after `key` in a file of `/proc`, or zero.
fn field(path: impl AsRef<std::path::Path>, key: &str) -> f64 {
    let text = fs::read_to_string(path).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    value.map_or(0.0, |value| value.parse().unwrap())
}

/// The bytes that the kernel holds for a process's eBPF maps.
fn map_bytes(pid: u32) -> f64 {
    let files = fs::read_dir(format!("/proc/{pid}/fdinfo")).unwrap().flatten();
    let maps =
        files.map(|file| (field(file.path(), "map_id:") as u64, field(file.path(), "memlock:")));
    let maps: std::collections::BTreeMap<u64, f64> = maps.filter(|&(id, _)| id != 0).collect();
    maps.values().sum()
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
    let resident = field(format!("/proc/{pid}/status"), "VmRSS:") * 1024.0 / 1e6;
    figures.row("resident memory, MB", [resident], Target::AtMost(50.0));
    figures.row("eBPF maps, MB", [map_bytes(pid) / 1e6], Target::None);
}
