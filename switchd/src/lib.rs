//! The daemon: loads the data plane, runs the egress engine and serves the control socket.

mod daemon;
mod datapath;
mod device;
mod engine;
mod flows;
mod packet_in;
mod port;
mod server;
mod switch;

pub use daemon::run;
