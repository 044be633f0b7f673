//! The memory that a process holds, in itself and in the kernel's eBPF maps.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

/// The number after `key` in a file of `/proc`, or zero.
fn field(path: impl AsRef<Path>, key: &str) -> u64 {
    let text = fs::read_to_string(path).unwrap_or_default();
    let value = text.lines().find_map(|line| line.strip_prefix(key)?.split_whitespace().next());
    value.map_or(0, |value| value.parse().unwrap())
}

/// What it has in memory itself.
pub fn resident_mb(pid: u32) -> f64 {
    field(format!("/proc/{pid}/status"), "VmRSS:") as f64 * 1024.0 / 1e6
}

/// What the kernel holds for its maps.
pub fn maps_mb(pid: u32) -> f64 {
    let files = fs::read_dir(format!("/proc/{pid}/fdinfo")).unwrap().flatten();
    let maps = files.map(|file| (field(file.path(), "map_id:"), field(file.path(), "memlock:")));
    let maps: BTreeMap<u64, u64> = maps.filter(|&(id, _)| id != 0).collect();
    maps.values().sum::<u64>() as f64 / 1e6
}
