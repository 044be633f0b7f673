//! What each process holds after a round, and whether that grows.

use std::fs;

use switchd_tests::memory;

use crate::site::{DISK, Site};

/// A quantity's name, how much it may wander, and its value.
type Reading = (String, f64, f64);

pub fn take(site: &Site) -> Vec<Reading> {
    let pids = [site.switches[0].pid(), site.switches[1].pid(), site.controller_pid()];
    let mut readings = Vec::new();
    for (name, pid) in ["s1", "s2", "the controller"].into_iter().zip(pids) {
        let count = |what| fs::read_dir(format!("/proc/{pid}/{what}")).unwrap().count() as f64;
        readings.extend([
            (format!("{name}, MB"), 2.0, memory::resident_mb(pid) + memory::maps_mb(pid)),
            (format!("{name}, descriptors"), 2.0, count("fd")),
            (format!("{name}, threads"), 2.0, count("task")),
        ]);
    }
    let disk = nix::sys::statvfs::statvfs(DISK).unwrap();
    let used = (disk.blocks() - disk.blocks_free()) as f64 * disk.fragment_size() as f64;
    readings.push(("files and logs, MB".to_owned(), 1.0, used / 1e6));
    readings
}

/// Prints the greatest value of each in each quarter of the run. The first quarter is for warming
/// up, and the last must be no higher than the second.
pub fn judge(rounds: &[Vec<Reading>]) -> bool {
    let mut is_flat = true;
    for (index, (name, slack, _)) in rounds[0].iter().enumerate() {
        let quarters = [0, 1, 2, 3].map(|quarter| {
            let (start, end) =
                (rounds.len() * quarter / 4, (rounds.len() * (quarter + 1)).div_ceil(4));
            rounds[start..end].iter().map(|round| round[index].2).fold(0.0, f64::max)
        });
        let grows = quarters[3] > quarters[1] + slack;
        let cells = quarters.map(|value| format!("{value:8.1}")).concat();
        println!("{name:32}{cells}{}", if grows { "  GROWS" } else { "" });
        is_flat &= !grows;
    }
    is_flat
}
