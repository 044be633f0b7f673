//! `lab`.

use std::ffi::OsString;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use clap::{Args, Subcommand, ValueEnum};
use serde::Serialize;
use serde_json::json;
use switchd_control::Failure;
use switchd_controller::Token;
use switchd_lab::{
    Deployment, Enforcement, Lab, LabStatus, NodeFault, Playback, StreamAlarm, Temporary,
};
use switchd_model::network::{Network, NodeId};
use switchd_model::plan::StreamPlan;
use switchd_model::{Duration, Problem, Rate};

use crate::alarms::Alarms;
use crate::controller::in_lab;
use crate::endpoint::receptions;
use crate::output::{Output, note, or_dash, table};
use crate::planning::{self, load};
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

#[derive(Args)]
pub struct Setup {
    #[command(flatten)]
    planning: planning::Arguments,
    /// Deploy no plan: only the routes, and the gates and shapers that the file states
    #[arg(long, conflicts_with = "keep")]
    unplanned: bool,
}

impl Setup {
    /// A network that cannot be planned is built all the same, so that it can be looked at.
    fn build<'a>(
        &self,
        network: &'a Network,
        earlier: &[Option<StreamPlan>],
        stop: &AtomicBool,
    ) -> Result<Temporary<'a>, Failure> {
        let mut deployment = Deployment::unplanned(network).map_err(Failure::invalid)?;
        if !self.unplanned {
            match self.deployment(network, earlier) {
                Ok(planned) => deployment = planned,
                Err(failure) => note(format_args!("warning: the lab runs unplanned: {failure}")),
            }
        }
        Temporary::deploy(network, &deployment, &switchd_path(), stop)
    }

    fn build_controlled<'a>(
        &self,
        network: &'a Network,
        earlier: &[Option<StreamPlan>],
        http: Option<SocketAddr>,
        stop: &AtomicBool,
    ) -> Result<Temporary<'a>, Failure> {
        let (deployment, strip) = (self.deployment(network, earlier)?, in_lab::strip);
        let lab = Temporary::deploy_with(network, &deployment, strip, &switchd_path(), stop)?;
        in_lab::start(network, &self.planning.network, http, stop).map(|()| lab)
    }

    fn deployment(
        &self,
        network: &Network,
        earlier: &[Option<StreamPlan>],
    ) -> Result<Deployment, Failure> {
        let outcome = self.planning.search(network, earlier)?;
        if !outcome.rejections.is_empty() {
            return Err(planning::refusal(&outcome.rejections));
        }
        let deployment = Deployment::of(network, outcome.plan);
        deployment.switch_files(network, 1).map_err(Failure::invalid)?;
        Output { json: false }.warn(&switchd_planner::warnings(network, &deployment.plan));
        Ok(deployment)
    }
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

/// The daemon beside this program, or else the one on the `PATH`.
pub fn switchd_path() -> PathBuf {
    let beside = std::env::current_exe().map(|this| this.with_file_name("switchd"));
    beside.ok().filter(|path| path.exists()).unwrap_or_else(|| "switchd".into())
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

#[derive(Serialize)]
struct Run {
    #[serde(flatten)]
    playback: Playback,
    alarms: Vec<StreamAlarm>,
    warnings: Vec<Problem>,
}

/// Plays the streams, with `faults` for as long as that takes.
fn play_with(
    lab: &Lab<'_>,
    faults: &[NodeFault],
    duration: Duration,
    stop: &AtomicBool,
) -> Result<Run, Failure> {
    let alarms = Mutex::new(Alarms::new(None)?);
    let siren = |alarm| alarms.lock().unwrap_or_else(PoisonError::into_inner).sound(alarm);
    let warnings = lab.inject(faults)?;
    let playback = lab.play_watched(duration, stop, &siren);
    lab.withdraw(faults)?;
    let alarms = alarms.into_inner().unwrap_or_else(PoisonError::into_inner).kept;
    Ok(Run { playback: playback?, alarms, warnings })
}

fn play(setup: &Setup, duration: Duration, faults: &[String], output: Output) -> Outcome {
    let (network, earlier) = setup.planning.load()?;
    let (network, earlier) = (&in_lab::current(network)?, &earlier);
    if Lab::exists(network) && (setup.unplanned || setup.planning.keep.is_some()) {
        note("warning: the lab is up already, and keeps the plan that it has");
    }
    let faults = parse_faults(network, faults)?;
    if network.streams.is_empty() {
        return Err(Failure::invalid(Problem::new(
            "the network has no streams to play",
            "add a [[stream]] table",
        )));
    }
    let stop = catch_interrupts();
    let run = match Lab::exists(network) {
        true => play_with(&Lab::find(network)?, &faults, duration, &stop)?,
        false => play_with(&*setup.build(network, earlier, &stop)?, &faults, duration, &stop)?,
    };
    output.warn(&run.warnings);
    output.print(&run, |Run { playback: Playback { streams, .. }, .. }| {
        let rows = streams
            .iter()
            .map(|result| ([result.stream.clone(), result.listener.clone()], &result.reception));
        let broken = streams.iter().filter(|result| !result.ok).map(|result| {
            format!(
                "{} at {} lost frames, or broke its deadline, jitter limit or windows\n",
                result.stream, result.listener
            )
        });
        let timed = streams.iter().map(|result| &result.reception);
        let counts = timed.filter_map(|seen| Some((seen.outside_window?, seen.received)));
        let windows = counts.reduce(|a, b| (a.0 + b.0, a.1 + b.1)).map(|(outside, all)| {
            format!("{} of {all} time-triggered frames arrived in their windows\n", all - outside)
        });
        receptions(["STREAM", "LISTENER"], rows)
            + &windows.into_iter().chain(broken).collect::<String>()
    });
    Ok(run.playback.ok && !stop.load(Ordering::Relaxed))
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

fn status(status: &LabStatus) -> String {
    let nodes = status.nodes.iter().map(|node| {
        let state = if node.running { "running" } else { "stopped" };
        let state = node.sync.map_or(state.to_owned(), |sync| sync.to_string());
        let socket = node.socket.as_ref().map(|path| path.display().to_string());
        let reach = node.address.map(|ip| ip.to_string()).or(socket);
        [
            node.name.clone(),
            node.kind.to_owned(),
            state,
            node.namespace.clone(),
            or_dash(node.mac),
            or_dash(reach),
        ]
    });
    let links = status.links.iter().map(|link| {
        let [a, b] = [0, 1].map(|side| format!("{}.{}", link.ends[side], link.interfaces[side]));
        let (state, carries) = (
            if link.up { "up" } else { "down" },
            if link.on_tree { "all" } else { "streams only" },
        );
        [a, b, Rate::from_bps(link.speed_bps).to_string(), state.to_owned(), carries.to_owned()]
    });
    let nodes = table(["NODE", "KIND", "STATE", "NAMESPACE", "MAC", "ADDRESS OR SOCKET"], nodes);
    let plan = match status.enforcement {
        Enforcement::Unplanned => "no plan is deployed",
        Enforcement::Lenient => "the plan is deployed leniently, for want of 50us of `send-jitter`",
        Enforcement::Strict => "the plan is deployed strictly",
    };
    let controller = status.controller.as_ref().map(|own| match Token::read(&own.token_file) {
        _ if !own.is_running() => "the controller has ended: `lab controller` starts it".to_owned(),
        Ok(token) => format!("the controller's page is at {}/#token={}", own.url, token.reveal()),
        Err(_) => format!("the controller's page is at {}", own.url),
    });
    let links = table(["FROM", "TO", "SPEED", "STATE", "CARRIES"], links);
    format!("{nodes}\n{links}\n{plan}\n{}", controller.unwrap_or_default())
}
