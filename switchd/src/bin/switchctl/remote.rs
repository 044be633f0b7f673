//! The commands that go to a running switch.

use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;

use clap::Subcommand;
use serde::Serialize;
use serde::de::DeserializeOwned;
use switchd_control::report::{Done, Gates, Metrics, Status};
use switchd_control::{Client, Failure, Request};
use switchd_model::Shift;
use switchd_model::rule::{Rule, Selector};
use switchd_model::switch::RUN_DIR;
use switchd_model::{Duration, Problem, Time};

use crate::gates_set::GatesSet;
use crate::output::Output;
use crate::{Outcome, capture, postcards, redundancy, show, timeline, top};

#[derive(Subcommand)]
pub enum Command {
    /// Show the switch at a glance; succeeds once it forwards
    Status,
    /// Show each port's state, counters, queues and drops
    Ports,
    /// Show the flows, those of controllers included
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
    /// Show each reserved stream at each port, and where and why any has failed
    Streams,
    /// Show the root of the spanning tree, and each port's role and state
    #[command(visible_alias = "stp")]
    SpanningTree {
        #[command(subcommand)]
        command: Option<TreeCommand>,
    },
    /// Show the state of AS6802: membership, corrections and rate
    Sync,
    /// Show the OpenFlow channel and its connections
    Openflow,
    /// Read the switch file again; if that fails, nothing changes
    Reload,
    /// Keep the flows and gates that were changed through the socket for later starts
    Save {
        /// Delete what was saved, instead
        #[arg(long)]
        clear: bool,
    },
    /// End the daemon and leave the data plane forwarding, for the next daemon to take over
    Handover,
    /// Show the stream filters and their counters
    Filters {
        #[command(subcommand)]
        command: Option<FiltersCommand>,
    },
    /// Show 802.1CB's sequence generation and recovery functions, and their counters
    Redundancy {
        #[command(subcommand)]
        command: Option<redundancy::Command>,
    },
    /// Show the latest records of flows with a `timestamp` action
    Timestamps,
    /// Write a port's frames to a pcapng file
    Capture(capture::Arguments),
    /// Have the switch tell when selected frames arrive and leave, as JSON lines or IPFIX
    Postcards(postcards::Arguments),
    /// Watch rates, queues and drops
    Top(top::Arguments),
    /// Print every counter in Prometheus's format
    Metrics,
    /// Work a virtual clock
    #[command(subcommand)]
    Clock(ClockCommand),
}

#[derive(Subcommand)]
pub enum FiltersCommand {
    /// Let a blocked stream through again
    Unblock {
        /// The filter's id [default: all]
        id: Option<u32>,
    },
}

#[derive(Subcommand)]
pub enum TreeCommand {
    /// Have ports that have fallen back to STP try RSTP again
    Recheck {
        /// The port's name or number [default: all]
        port: Option<String>,
    },
}

#[derive(Subcommand)]
pub enum ClockCommand {
    /// Make it jump
    Step {
        /// Such as 1.5s, or -37s
        #[arg(allow_hyphen_values = true, value_parser = signed_nanos)]
        by: i64,
    },
}

fn signed_nanos(text: &str) -> Result<i64, Problem> {
    text.parse().map(|Shift(nanos)| nanos)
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
        Command::Openflow => remote.show(&Request::Openflow {}, show::openflow),
        Command::Streams => remote.show(&Request::Streams {}, show::streams),
        Command::SpanningTree { command: None } => {
            remote.show(&Request::SpanningTree {}, show::spanning_tree)
        }
        Command::SpanningTree { command: Some(TreeCommand::Recheck { port }) } => {
            remote.change(&Request::SpanningTreeRecheck { port })
        }
        Command::Sync => remote.show(&Request::Sync {}, show::sync),
        Command::PacketIns => remote.show(&Request::PacketIns {}, show::packet_ins),
        Command::Fdb { command: None } => remote.show(&Request::Fdb {}, show::fdb),
        Command::Fdb { command: Some(FdbCommand::Flush) } => remote.change(&Request::FdbFlush {}),
        Command::Gates { command: Some(GatesCommand::Set(set)), .. } => {
            let now =
                || Ok(Time::from_nanos(remote.call::<Status>(&Request::Status {})?.clock.now_ns));
            remote.change(&set.into_request(now)?)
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
        Command::Save { clear } => remote.change(&Request::Save { clear }),
        Command::Handover => remote.hand_over(),
        Command::Filters { command: None } => remote.show(&Request::Filters {}, show::filters),
        Command::Filters { command: Some(FiltersCommand::Unblock { id }) } => {
            remote.change(&Request::FiltersUnblock { id })
        }
        Command::Redundancy { command: None } => {
            remote.show(&Request::Redundancy {}, redundancy::text)
        }
        Command::Redundancy { command: Some(reset) } => remote.change(&reset.into()),
        Command::Timestamps => remote.show(&Request::Timestamps {}, show::timestamps),
        Command::Capture(arguments) => capture::run(&remote.client()?, arguments, output),
        Command::Postcards(arguments) => postcards::run(|| remote.client(), arguments, output),
        Command::Top(arguments) => top::run(&remote.client()?, &arguments, output),
        Command::Metrics => remote.show(&Request::Metrics {}, |Metrics { text }| text.clone()),
        Command::Clock(ClockCommand::Step { by }) => {
            remote.change(&Request::ClockStep { by_ns: by })
        }
    }
}

impl Remote {
    fn client(&self) -> Result<Client, Failure> {
        self.socket.clone().map_or_else(only_socket, Ok).map(Client::new)
    }

    fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Failure> {
        Ok(self.client()?.call(request)?)
    }

    /// Returns once the next daemon can start.
    fn hand_over(&self) -> Outcome {
        let patience = Duration::from_secs(30).into();
        let mut replies = self.client()?.ask(&Request::Handover {})?;
        let done: Done = replies.next(patience)?.unwrap_or_default();
        // The connection is the last thing that the daemon closes.
        let has_ended = replies.next::<Done>(patience).is_err();
        self.output.print(&done, |done| done.message.clone());
        Ok(has_ended)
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
