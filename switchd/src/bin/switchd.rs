//! The `switchd` program: reads its command line and runs the daemon.

#![forbid(unsafe_code)]

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let arguments = switchd::CommandLine::parse();
    // A closed stderr must not stop the switch.
    let logger = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    logger.with_target(false).init();
    match switchd::run_with(
        &arguments.config,
        switchd::Options { allow_faults: arguments.allow_faults },
    ) {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("switchd: {failure}");
            failure.exit_code().into()
        }
    }
}
