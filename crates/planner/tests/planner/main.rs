//! The planner, judged by the checker, the paper's arithmetic and exhaustive search.

mod admission;
mod checker;
mod networks;
mod pcfs;
mod properties;
mod redundancy;
mod rerouting;
