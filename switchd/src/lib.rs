//! The daemon: loads the data plane, runs the egress engine, and serves the control socket and
//! OpenFlow.

mod clock;
mod command_line;
mod daemon;
mod datapath;
mod device;
mod engine;
mod flows;
mod metrics;
mod openflow;
mod packet_in;
mod places;
mod policing;
mod port;
mod postcards;
mod qdisc;
mod readiness;
mod redundancy;
mod reservation;
mod server;
mod spanning_tree;
mod stamps;
mod state;
mod switch;
mod synchronisation;

pub use command_line::CommandLine;
pub use daemon::{Options, run, run_with};
pub use qdisc::is_own_qdisc;
