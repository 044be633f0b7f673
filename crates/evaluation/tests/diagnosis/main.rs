//! The diagnoser, against the simulator.

// The simulator's own small network, and its random ones.
#[allow(dead_code)]
#[path = "../../../sim/tests/sim/bench.rs"]
mod bench;
#[path = "../../../sim/tests/sim/random.rs"]
mod random;

mod case;
mod clocks;
mod collection;
mod evaluation;
mod faults;
mod figure;
mod lab;
mod properties;
mod reading;
mod redundancy;
