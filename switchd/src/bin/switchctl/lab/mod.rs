//! `lab`: builds a network of namespaces, and acts on it.

mod play;
mod setup;
mod text;

use std::ffi::OsString;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;

use clap::{Subcommand, ValueEnum};
use play::play;
use serde_json::json;
use setup::Setup;
pub use setup::switchd_path;
use switchd_control::Failure;
use switchd_lab::{Lab, NodeFault};
use switchd_model::network::{Network, NodeId};
use switchd_model::{Duration, Problem};
use text::status;

use crate::controller::in_lab;
use crate::output::Output;
use crate::planning::load;
use crate::{Outcome, catch_interrupts};

#[derive(Subcommand)]
pub enum Command {
    /// Plan and build the network, and return once it forwards
    Up {
        #[command(flatten)]
        setup: Setup,
        /// Have a controller deploy the plan, and print the address of its page
        #[arg(long, conflicts_with = "unplanned")]
        controller: bool,
        /// Where that serves [default: 127.0.0.1:8080, or any free port]
        #[arg(long, value_name = "ADDRESS:PORT", requires = "controller")]
        http: Option<SocketAddr>,
    },
    /// Start the lab's controller again, after it has ended
    Controller {
        /// The network file
        network: PathBuf,
    },
    /// Stop its switches and remove its namespaces
    Down {
        /// The network file
        network: PathBuf,
    },
    /// Show its nodes and links
    Status {
        /// The network file
        network: PathBuf,
    },
    /// Play its streams and report on them; a lab that is not up is built for the run
    Run {
        #[command(flatten)]
        setup: Setup,
        /// For how long to send
        #[arg(long, default_value = "2s")]
        duration: Duration,
        /// A fault for this run, written as for `sim`, such as s1.s2:delay=2ms; repeatable
        #[arg(long, value_name = "NODE:FAULT")]
        fault: Vec<String>,
    },
    /// Inject faults into a lab that is up, and show those that it has
    Fault {
        /// The network file
        network: PathBuf,
        /// Written as for `sim`, such as s1:loss=10% or s1.s2:gate-shift=-1ms
        #[arg(value_name = "NODE:FAULT")]
        faults: Vec<String>,
        /// First take away those that it has
        #[arg(long)]
        clear: bool,
    },
    /// Run a command in a node; in a switch, switchctl finds that switch by itself
    Exec {
        /// The network file
        network: PathBuf,
        /// The node's name
        node: String,
        /// The command, after `--`
        #[arg(required = true, trailing_var_arg = true, allow_hyphen_values = true)]
        command: Vec<OsString>,
    },
    /// Plug or unplug the link between two nodes
    Link {
        /// The network file
        network: PathBuf,
        /// One end
        a: String,
        /// The other
        b: String,
        /// The link's new state
        state: LinkState,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum LinkState {
    Up,
    Down,
}

pub fn run(command: &Command, output: Output) -> Outcome {
    match command {
        Command::Up { setup, controller, http } => {
            let ((network, earlier), stop) = (setup.planning.load()?, catch_interrupts());
            let lab = match controller {
                true => setup.build_controlled(&network, &earlier, *http, &stop)?,
                false => setup.build(&network, &earlier, &stop)?,
            };
            output.print(&lab.keep().status(), status);
            Ok(true)
        }
        Command::Controller { network: file } => {
            let network = load(file)?;
            let lab = Lab::find(&network)?;
            if !Lab::is_controlled(&network) {
                let remedy = "take it down, and use `lab up --controller`";
                return Err(Failure::refused(Problem::new("the lab has no controller", remedy)));
            }
            if !Lab::controller(&network).is_some_and(|own| own.is_running()) {
                in_lab::start(&network, file, None, &catch_interrupts())?;
            }
            output.print(&lab.status(), status);
            Ok(true)
        }
        Command::Down { network } => down(&load(network)?, output),
        Command::Status { network } => {
            let report = Lab::find(&load(network)?)?.status();
            output.print(&report, status);
            Ok(report.healthy)
        }
        Command::Run { setup, duration, fault } => play(setup, *duration, fault, output),
        Command::Fault { network, faults, clear } => fault(&load(network)?, faults, *clear, output),
        Command::Exec { network, node, command } => exec(&load(network)?, node, command),
        Command::Link { network, a, b, state } => {
            let (network, is_up) = (load(network)?, *state == LinkState::Up);
            let ends = (node(&network, a)?, node(&network, b)?);
            Lab::find(&network)?.set_link(ends.0, ends.1, is_up)?;
            let state = if is_up { "up" } else { "down" };
            output.print(&json!({ "ends": [a, b], "up": is_up }), |_| {
                format!("the link between {a} and {b} is {state}")
            });
            Ok(true)
        }
    }
}

fn node(network: &Network, name: &str) -> Result<NodeId, Failure> {
    network.find_node(name).map_err(Failure::invalid)
}

fn down(network: &Network, output: Output) -> Outcome {
    // Once begun, it is finished.
    let _interrupts = catch_interrupts();
    let was_up = Lab::exists(network);
    if was_up {
        Lab::find(network)?.down()?;
    }
    let text =
        format!("the lab `{}` {}", network.name, if was_up { "is down" } else { "was not up" });
    output.print(&json!({ "name": network.name, "was_up": was_up }), |_| text);
    Ok(true)
}

fn parse_faults(network: &Network, texts: &[String]) -> Result<Vec<NodeFault>, Failure> {
    texts.iter().map(|text| NodeFault::parse(text, network).map_err(Failure::invalid)).collect()
}

fn fault(network: &Network, texts: &[String], is_clearing: bool, output: Output) -> Outcome {
    let (faults, lab) = (parse_faults(network, texts)?, Lab::find(network)?);
    if is_clearing {
        lab.clear_faults()?;
    }
    let warnings = lab.inject(&faults)?;
    let faults: Vec<String> = lab.faults()?.iter().map(|own| own.describe(network)).collect();
    output.warn(&warnings);
    output.print(&json!({ "faults": faults, "warnings": warnings }), |_| match faults.is_empty() {
        true => "the lab has no faults".to_owned(),
        false => faults.join("\n"),
    });
    Ok(true)
}

fn exec(network: &Network, name: &str, words: &[OsString]) -> Outcome {
    let node = node(network, name)?;
    let lab = Lab::find(network)?;
    lab.namespace(node)?
        .enter_with_sysfs()
        .map_err(|error| Failure::refused(error.remedy("run as root")))?;
    let program = words.first().cloned().unwrap_or_default();
    // The same switchctl, even if it is not on the PATH.
    let this = std::env::current_exe().ok().filter(|_| program == "switchctl");
    let mut command =
        std::process::Command::new(this.map_or_else(|| program.clone(), OsString::from));
    if lab.has_daemon(node) {
        command.env("SWITCHD_SOCKET", lab.switch(node).socket());
    }
    let error = command.args(words.iter().skip(1)).exec();
    Err(Failure::invalid(Problem::new(
        format!("cannot run {}: {error}", program.display()),
        "check its name and the PATH",
    )))
}
