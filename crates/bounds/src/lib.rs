//! Delay and backlog bounds by network calculus.
//!
//! This is total-flow analysis of the egress in `switchd_shaping`. Inside the crate, times are
//! whole nanoseconds, and so is *work*: the time for which frames hold the wire of the port in
//! question. Every rounding makes a bound larger, and sums saturate upwards.

#![forbid(unsafe_code)]

mod analysis;
mod curve;
mod deviation;
mod gates;
mod line;
mod paths;
mod preemption;
mod ratio;
mod scheduled;
mod service;
mod shaper;
mod solver;
mod timetable;
mod traffic;

pub use analysis::{Analysis, Bound, Cause, HopBound, QueueBound, Unbounded};
use switchd_model::network::Network;
use switchd_model::plan::Plan;

/// Bounds every stream and every queue of `network` under `plan`.
pub fn analyze(network: &Network, plan: &Plan) -> Analysis {
    analyze_watched(network, plan, &mut |_, _| {})
}

/// The same, telling `watch` very often how many queues are settled, and how many there are.
pub fn analyze_watched(
    network: &Network,
    plan: &Plan,
    watch: &mut dyn FnMut(usize, usize),
) -> Analysis {
    let traffic = traffic::Traffic::new(network, plan);
    let mut solution = solver::Solution::new(&traffic);
    solution.settle(0..traffic.queues.len(), watch);
    let mut queues = solution.queue_bounds();
    queues.extend(scheduled::queue_bounds(&traffic));
    queues.sort_by_key(|queue| (queue.port, std::cmp::Reverse(queue.class)));
    let bounds = (0..network.streams.len()).flat_map(|at| paths::bounds(&traffic, &solution, at));
    Analysis { bounds: bounds.collect(), queues }
}

/// Gives `ask` a function from a stream's place to its bounds. They are those of [`analyze`], and
/// only the queues that they depend on are looked at.
pub fn inquire<T>(
    network: &Network,
    plan: &Plan,
    ask: impl FnOnce(&mut dyn FnMut(usize) -> Vec<Bound>) -> T,
) -> T {
    let traffic = traffic::Traffic::new(network, plan);
    let mut solution = solver::Solution::new(&traffic);
    ask(&mut |index| {
        solution.settle(traffic.queues_of(index), &mut |_, _| {});
        paths::bounds(&traffic, &solution, index)
    })
}
