//! The daemon's arguments, which `switchctl` also makes its manual from.

use std::path::PathBuf;

use clap::Parser;

/// A Time-Sensitive Networking switch.
///
/// Runs in the foreground and logs to stderr. SIGHUP reloads the file; SIGTERM stops the switch;
/// SIGUSR2 ends the daemon and leaves the data plane running for the next.
#[derive(Parser)]
#[command(name = "switchd", version)]
pub struct CommandLine {
    /// The switch file
    #[arg(short, long, value_name = "FILE")]
    pub config: PathBuf,
    /// Let the control socket inject faults, for tests and drills
    #[arg(long)]
    pub allow_faults: bool,
}
