//! How long CPUs have been busy.

use std::fs;

/// The seconds for which all threads of a process have run.
pub fn of_process(pid: u32) -> f64 {
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let nanos = threads.map(|thread| {
        let stat = fs::read_to_string(thread.path().join("schedstat")).unwrap();
        stat.split(' ').next().unwrap().parse::<f64>().unwrap()
    });
    nanos.sum::<f64>() / 1e9
}

/// The seconds for which all CPUs have done anything, to a hundredth.
pub fn of_machine() -> f64 {
    let stat = fs::read_to_string("/proc/stat").unwrap();
    let ticks =
        Vec::from_iter(stat.split_whitespace().skip(1).map_while(|own| own.parse::<f64>().ok()));
    // User, nice, system, interrupts and soft interrupts.
    [0, 1, 2, 5, 6].map(|column| ticks[column]).iter().sum::<f64>() / 100.0
}
