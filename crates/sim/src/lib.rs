//! Discrete-event simulation of a planned network.
//!
//! Switches run the files that the planner writes, through the daemon's own parser, tables,
//! policing arithmetic, queues and reservation. Nothing here opens a file or reads a clock, and the
//! same network, plan and [`Options`] always give the same [`Record`]s and the same [`Report`].

#![forbid(unsafe_code)]

mod background;
pub mod clock;
mod dice;
pub mod export;
mod fault;
mod frame;
mod options;
mod port;
mod record;
mod report;
mod reservation;
mod simulation;
mod source;
mod switch;
mod tally;

pub use fault::{Effect, Fault, Shift};
pub use frame::{Frame, Origin};
pub use options::{Drift, Options, Share};
pub use record::{Record, Stamp};
pub use report::{Latency, ListenerReport, Loss, PcfReport, Replication, Report, Reservation};
pub use simulation::Simulation;
use switchd_model::Problem;
use switchd_model::network::Network;
use switchd_model::plan::Plan;

/// Runs a simulation of which only the report is wanted.
pub fn simulate(network: &Network, plan: &Plan, options: &Options) -> Result<Report, Problem> {
    Simulation::new(network, plan, options)?.run(&mut |_| Ok(()))
}
