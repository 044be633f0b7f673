//! `cargo xtask bench`: the real binaries in namespaces, each figure beside its target or its peer.

mod bpf;
mod churn;
mod contender;
mod cpu;
mod distribution;
mod engine;
mod forwarding;
mod gates;
mod idle;
mod native;
mod open_gate;
mod openflow;
mod reservation;
mod restart;
mod scaling;
mod shaper;
mod spanning_tree;
mod synchronisation;
mod tables;
mod tcp;
mod telemetry;
mod traffic;

use switchd_tests::figures::{self, Figures};

type Benchmark = fn(&mut Figures);

const BENCHMARKS: [(&str, Benchmark); 16] = [
    ("gates", gates::run),
    ("shaper", shaper::run),
    ("forwarding", forwarding::run),
    ("native", native::run),
    ("tables", tables::run),
    ("tcp", tcp::run),
    ("engine", engine::run),
    ("open-gate", open_gate::run),
    ("scaling", scaling::run),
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
    for (_, run) in
        BENCHMARKS.iter().filter(|(name, _)| filter.split(',').any(|own| name.contains(own)))
    {
        run(&mut figures);
    }
    figures.conclude();
}
