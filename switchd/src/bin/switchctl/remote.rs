//! The commands that go to a running switch.

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use clap::{Args, Subcommand};
use serde::Serialize;
use serde::de::DeserializeOwned;
use switchd_control::report::{Done, Gates};
use switchd_control::{Client, Failure, Request};
use switchd_linux::clock;
use switchd_model::diagnostic::KeyPath;
use switchd_model::rule::{Rule, Selector};
use switchd_model::switch::{GateConfig, GateEntry, RUN_DIR};
use switchd_model::{ClassSet, Duration, Problem, Source, Time};

use crate::output::Output;
use crate::{Outcome, show, timeline};

#[derive(Subcommand)]
pub enum Command {
    /// Show the switch at a glance; succeeds once it forwards
    Status,
    /// Show each port's state, counters, queues and drops
    Ports,
    /// Show the flow table
    Flows,
    /// Add or delete flows
    #[command(subcommand)]
    Flow(FlowCommand),
    /// Show the learned stations
    Fdb {
        #[command(subcommand)]
        command: Option<FdbCommand>,
    },
    /// Show each port's gates, with a timeline of the cycle
    Gates {
        /// Only this port
        port: Option<String>,
        #[command(subcommand)]
        command: Option<GatesCommand>,
    },
    /// Show the latest frames that `controller` actions delivered
    PacketIns,
    /// Read the switch file again; if that fails, nothing changes
    Reload,
}

#[derive(Subcommand)]
pub enum FlowCommand {
    /// Add a flow, or replace the one with the same match and priority
    Add {
        /// In ovs-ofctl's syntax, such as priority=100,in_port=1,actions=output:2
        rule: String,
    },
    /// Delete flows
    Del {
        /// With a priority, the flow with exactly this match; without, all at least as specific
        rule: String,
        /// Match exactly even without a priority
        #[arg(long)]
        strict: bool,
    },
}

#[derive(Subcommand)]
pub enum FdbCommand {
    /// Forget every learned station
    Flush,
}

#[derive(Subcommand)]
pub enum GatesCommand {
    /// Swap in a new gate list, until the next reload
    Set(GatesSet),
    /// Open every gate for good, until the next reload
    Clear {
        /// The port's name or number
        port: String,
    },
}

#[derive(Args)]
pub struct GatesSet {
    /// The port's name or number
    port: String,
    /// Each as CLASSES:DURATION, such as 7:200us 0-6:700us none:10us
    #[arg(required_unless_present = "file", value_name = "ENTRY")]
    entries: Vec<GateEntry>,
    /// Read the list from a file with the keys of [port.gates]
    #[arg(long, conflicts_with = "entries")]
    file: Option<PathBuf>,
    /// In ns on the switch's clock, or from now, as in +2s [default: 0]
    #[arg(long, value_parser = base_time, value_name = "TIME")]
    base_time: Option<Time>,
    /// [default: the sum of the entries]
    #[arg(long, value_name = "DURATION")]
    cycle_time: Option<Duration>,
    /// How far this list's last cycle may stretch to meet the next list [default: 0]
    #[arg(long, value_name = "DURATION")]
    cycle_time_extension: Option<Duration>,
    /// The classes that are open until the list starts, on a port without one [default: all]
    #[arg(long, value_name = "CLASSES")]
    initial_open: Option<ClassSet>,
}

fn base_time(text: &str) -> Result<Time, Problem> {
    match text.strip_prefix('+') {
        Some(ahead) => Ok(clock::tai() + ahead.parse::<Duration>()?),
        None => text.parse(),
    }
}

impl GatesSet {
    fn into_request(self) -> Result<Request, Failure> {
        let source =
            self.file.as_deref().map(Source::read).transpose().map_err(Failure::invalid)?;
        let given = match &source {
            Some(source) => source.parse().map_err(Failure::invalid)?,
            None => GateConfig { entries: self.entries, ..GateConfig::default() },
        };
        let gates = GateConfig {
            base_time: self.base_time.unwrap_or(given.base_time),
            cycle_time: self.cycle_time.or(given.cycle_time),
            cycle_time_extension: self.cycle_time_extension.unwrap_or(given.cycle_time_extension),
            initial_open: self.initial_open.or(given.initial_open),
            entries: given.entries,
        };
        gates.check(&KeyPath::default()).map_err(|finding| match &source {
            Some(source) => Failure::invalid(source.locate(finding)),
            None => Failure::invalid(finding.problem),
        })?;
        Ok(Request::GatesSet { port: self.port, gates: Some(gates) })
    }
}

struct Remote {
    socket: Option<PathBuf>,
    output: Output,
}

pub fn run(command: Command, socket: Option<PathBuf>, output: Output) -> Outcome {
    let remote = Remote { socket, output };
    match command {
        Command::Status => remote.show(&Request::Status {}, show::status),
        Command::Ports => remote.show(&Request::Ports {}, show::ports),
        Command::Flows => remote.show(&Request::Flows {}, show::flows),
        Command::PacketIns => remote.show(&Request::PacketIns {}, show::packet_ins),
        Command::Fdb { command: None } => remote.show(&Request::Fdb {}, show::fdb),
        Command::Fdb { command: Some(FdbCommand::Flush) } => remote.change(&Request::FdbFlush {}),
        Command::Gates { command: Some(GatesCommand::Set(set)), .. } => {
            remote.change(&set.into_request()?)
        }
        Command::Gates { command: Some(GatesCommand::Clear { port }), .. } => {
            remote.change(&Request::GatesSet { port, gates: None })
        }
        Command::Gates { command: None, port } => remote.show_gates(port.as_deref()),
        Command::Flow(FlowCommand::Add { rule }) => {
            rule.parse::<Rule>().map_err(Failure::invalid)?;
            remote.change(&Request::FlowAdd { rule })
        }
        Command::Flow(FlowCommand::Del { rule, strict }) => {
            rule.parse::<Selector>().map_err(Failure::invalid)?;
            remote.change(&Request::FlowDel { rule, strict })
        }
        Command::Reload => remote.change(&Request::Reload {}),
    }
}

impl Remote {
    fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Failure> {
        Ok(Client::new(self.socket.clone().map_or_else(only_socket, Ok)?).call(request)?)
    }

    fn show<T: DeserializeOwned + Serialize>(
        &self,
        request: &Request,
        text: fn(&T) -> String,
    ) -> Outcome {
        self.output.print(&self.call(request)?, text);
        Ok(true)
    }

    fn show_gates(&self, port: Option<&str>) -> Outcome {
        let mut gates: Gates = self.call(&Request::Gates {})?;
        if let Some(port) = port {
            let names = || gates.ports.iter().map(|gates| gates.port.as_str());
            if !names().any(|name| name == port) {
                return Err(Failure::invalid(Problem::unknown("port", port, names())));
            }
            gates.ports.retain(|gates| gates.port == port);
        }
        self.output.print(&gates, timeline::gates);
        Ok(true)
    }

    fn change(&self, request: &Request) -> Outcome {
        let done: Done = self.call(request)?;
        self.output.warn(&done.warnings);
        self.output.print(&done, |done| done.message.clone());
        Ok(true)
    }
}

/// The socket of the one switch that runs with its default path.
fn only_socket() -> Result<PathBuf, Failure> {
    let entries = std::fs::read_dir(RUN_DIR).into_iter().flatten().flatten();
    let sockets = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_socket()));
    let sockets: Vec<PathBuf> = sockets.map(|entry| entry.path()).collect();
    match &sockets[..] {
        [only] => Ok(only.clone()),
        [] => Err(Failure::refused(Problem::new(
            format!("no switchd has a socket in {RUN_DIR}"),
            "start `switchd --config FILE`, or give its `control-socket` with --socket",
        ))),
        several => {
            let paths: Vec<String> =
                several.iter().map(|path| path.display().to_string()).collect();
            let remedy = format!("choose with --socket: {}", paths.join(", "));
            Err(Failure::invalid(Problem::new("several switches are running", remedy)))
        }
    }
}
