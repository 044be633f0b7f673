//! `cargo xtask bench`: the real binaries in namespaces, each figure beside its target or its peer.

mod forwarding;
mod gates;
mod idle;
mod memory;
mod openflow;
mod reservation;
mod restart;
mod shaper;
mod spanning_tree;
mod synchronisation;
mod telemetry;
mod traffic;

use switchd_tests::figures::{self, Figures};

type Benchmark = fn(&mut Figures);

const BENCHMARKS: [(&str, Benchmark); 10] = [
    ("gates", gates::run),
    ("shaper", shaper::run),
    ("forwarding", forwarding::run),
    ("telemetry", telemetry::run),
    ("restart", restart::run),
    ("idle", idle::run),
    ("openflow", openflow::run),
    ("reservation", reservation::run),
    ("spanning-tree", spanning_tree::run),
    ("synchronisation", synchronisation::run),
];

fn main() {
    // Cargo adds `--bench`.
    let filter = std::env::args().skip(1).find(|word| !word.starts_with('-')).unwrap_or_default();
    let mut figures = Figures::default();
    for (_, run) in BENCHMARKS.iter().filter(|(name, _)| name.contains(&filter)) {
        run(&mut figures);
    }
    figures.conclude();
}
