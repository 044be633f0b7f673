//! The `switchctl` program: its command line, and the way to each command.

#![forbid(unsafe_code)]

mod alarms;
mod analyze;
mod capture;
mod check;
mod controller;
mod demo;
mod diagnose;
mod doctor;
mod endpoint;
mod experiment;
mod gates_set;
mod interchange;
mod json_lines;
mod lab;
mod manual;
mod net;
mod output;
mod plan;
mod planning;
mod postcards;
mod redundancy;
mod remote;
mod reserve;
mod show;
mod sim;
mod timeline;
mod top;
mod trials;
mod verify;

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use clap::{Parser, Subcommand};
use output::Output;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use switchd_control::Failure;
use switchd_shaping::qdisc::Driver;

/// Operates a switchd, and runs networks of them in namespaces.
///
/// Exits with 0 for success, 1 for a negative answer and 2 for bad usage or input.
#[derive(Parser)]
#[command(name = "switchctl", version)]
struct Arguments {
    /// The switch's control socket [default: the only one in /run/switchd]
    #[arg(short, long, global = true, env = "SWITCHD_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Print one JSON document in place of tables
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Remote(remote::Command),
    /// Validate a switch file or a network file
    Check {
        /// The file
        file: PathBuf,
        /// Also say what this driver could not offload: igc, igb, stmmac, enetc or am65-cpsw
        #[arg(long)]
        driver: Option<Driver>,
    },
    /// Check this machine and its interfaces, and give the cure for each problem
    Doctor {
        /// Only this interface
        interface: Option<String>,
    },
    /// Print a switch file or a network file made from another tool's files
    #[command(subcommand)]
    Import(interchange::Import),
    /// Print a switch file in another tool's terms
    #[command(subcommand)]
    Export(interchange::Export),
    /// Find routes, gate lists, shapers and policers for a network file
    Plan(plan::Arguments),
    /// Bound the delay of every stream, and the backlog of every queue
    Analyze(analyze::Arguments),
    /// Simulate a network file
    Sim(sim::Arguments),
    /// Name the node that broke the schedule, from postcards
    Diagnose(diagnose::Arguments),
    /// Run a network's controller: OpenFlow to the switches, a REST API and a live page
    Controller(Box<controller::Arguments>),
    /// Ask a running controller, or have it admit a stream
    Net(net::Arguments),
    /// Show what gates do for a control stream under a flood
    Demo(demo::Arguments),
    /// Run a network file as namespaces, veths and switches
    #[command(subcommand)]
    Lab(lab::Command),
    /// Send a periodic stream, and reserve it if asked
    Talk(endpoint::Talk),
    /// Measure the loss, latency and jitter of streams from `talk`, and raise their alarms
    Listen(endpoint::Listen),
    /// Repeat a paper's experiment on switchd's own code, in simulated time
    #[command(subcommand)]
    Experiment(experiment::Command),
    /// Check SRP, CSRP and the TSSDN switch exhaustively
    Verify(verify::Arguments),
    /// Print the script that completes this program's commands in a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the reference of both programs' commands in Markdown, or write their man pages
    Manual {
        /// Write the man pages into this directory
        #[arg(long, value_name = "DIR")]
        man: Option<PathBuf>,
    },
}

/// Whether the answer is yes, or why there is none.
type Outcome = Result<bool, Failure>;

fn main() -> ExitCode {
    let Arguments { socket, json, command } = Arguments::parse();
    let output = Output { json };
    let outcome = match command {
        Command::Remote(command) => remote::run(command, socket, output),
        Command::Check { file, driver } => check::run(&file, driver, output),
        Command::Doctor { interface } => doctor::run(interface.as_deref(), output),
        Command::Import(command) => interchange::import(command, output),
        Command::Export(command) => interchange::export(command, output),
        Command::Plan(arguments) => plan::run(&arguments, output),
        Command::Analyze(arguments) => analyze::run(&arguments, output),
        Command::Sim(arguments) => sim::run(&arguments, output),
        Command::Diagnose(arguments) => diagnose::run(&arguments, output),
        Command::Controller(arguments) => controller::run(&arguments, output),
        Command::Net(arguments) => net::run(&arguments, output),
        Command::Demo(arguments) => demo::run(&arguments, output),
        Command::Lab(command) => lab::run(&command, output),
        Command::Talk(arguments) => endpoint::talk(&arguments, output),
        Command::Listen(arguments) => endpoint::listen(&arguments, output),
        Command::Experiment(command) => experiment::run(&command, output),
        Command::Verify(arguments) => verify::run(&arguments, output),
        Command::Completions { shell } => manual::completions(shell, output),
        Command::Manual { man } => manual::run(man.as_deref(), output),
    };
    match outcome {
        Ok(is_yes) => u8::from(!is_yes).into(),
        Err(failure) => {
            output::note(format_args!("switchctl: {failure}"));
            failure.exit_code().into()
        }
    }
}

/// From now on, a signal that would end the program sets this flag instead.
fn catch_interrupts() -> Arc<AtomicBool> {
    let flag = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM, SIGHUP] {
        _ = signal_hook::flag::register(signal, flag.clone());
    }
    flag
}
