//! `controller`: runs the network's controller.

pub mod in_lab;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::atomic::Ordering;

use clap::{Args, ValueEnum};
use serde_json::json;
use switchd_control::Failure;
use switchd_controller::{Controller, Identity, Options, Policy, Site, Sockets, Token, bare_file};
use switchd_lab::{ControllerNote, Lab};
use switchd_model::network::Network;
use switchd_model::switch::Endpoint;
use switchd_model::{Duration, Problem, Rate};

use crate::output::{Output, note};
use crate::{Outcome, catch_interrupts, diagnose, planning};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    planning: planning::Arguments,
    /// Where admitted streams and their places are stored; created if missing
    #[arg(long, value_name = "DIR", required_unless_present = "switch_file")]
    state_dir: Option<PathBuf>,
    /// Holds the API's bearer token; created with a random one if missing
    #[arg(long, value_name = "FILE", required_unless_present = "switch_file")]
    token_file: Option<PathBuf>,
    /// Where switches connect
    #[arg(long, default_value = "127.0.0.1:6653", value_name = "ADDRESS:PORT")]
    openflow: SocketAddr,
    /// Where the API and the page are served. Beyond loopback, that needs --certificate
    #[arg(long, default_value = "127.0.0.1:8080", value_name = "ADDRESS:PORT")]
    http: SocketAddr,
    /// Serve HTTPS, with this certificate chain in PEM
    #[arg(long, value_name = "FILE", requires = "private_key")]
    certificate: Option<PathBuf>,
    /// Its key
    #[arg(long, value_name = "FILE", requires = "certificate")]
    private_key: Option<PathBuf>,
    /// Have switches use TLS too, with certificates that these authorities have signed
    #[arg(long, value_name = "FILE", requires = "certificate")]
    switch_ca: Option<PathBuf>,
    /// How frames of no stream are forwarded
    #[arg(long, default_value = "shortest-path")]
    forwarding: Forwarding,
    /// The pause between samples of the streams' latency; 0 for no samples
    #[arg(long, default_value = "1s", value_name = "DURATION")]
    monitor: Duration,
    /// What all switches' postcards may take together
    #[arg(long, default_value = "1Mbit", value_name = "RATE", value_parser = budget)]
    budget: Rate,
    /// How far from the plan a frame may be [default: as for `diagnose`]
    #[arg(long, value_name = "DURATION")]
    tolerance: Option<Duration>,
    /// Only print the file with which this switch connects to the controller
    #[arg(long, value_name = "SWITCH")]
    switch_file: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Forwarding {
    /// By the fewest hops
    ShortestPath,
    /// Likewise, and at each switch through the least loaded of the ports that lead on
    LeastLoaded,
}

fn budget(text: &str) -> Result<Rate, Problem> {
    let small = || Problem::new("the budget is under 1kbit", "give it a unit, as in 1Mbit");
    Some(text.parse::<Rate>()?).filter(|rate| rate.bps() >= 1000).ok_or_else(small)
}

fn listen(address: SocketAddr, flag: &str) -> Result<(TcpListener, SocketAddr), Failure> {
    let bound = TcpListener::bind(address).and_then(|own| Ok((own.local_addr()?, own)));
    bound.map(|(address, listener)| (listener, address)).map_err(|error| {
        let remedy = format!("give {flag} a free port, on an address of this machine");
        Failure::refused(Problem::new(format!("cannot listen at {address}: {error}"), remedy))
    })
}

fn is_local(address: SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}

impl Arguments {
    fn options(&self, network: &Network, token: Token, is_lab: bool) -> Options {
        Options {
            token,
            site: if is_lab { in_lab::SITE } else { Site::FIELD },
            policy: match self.forwarding {
                Forwarding::ShortestPath => Policy::ShortestPath,
                Forwarding::LeastLoaded => Policy::LeastLoaded,
            },
            monitor: Some(self.monitor).filter(|&pause| pause != Duration::ZERO),
            budget: self.budget,
            tolerance: self.tolerance.unwrap_or_else(|| diagnose::tolerance(network, is_lab)),
            time_limit: self.planning.time_limit,
        }
    }

    fn print_switch_file(&self, name: &str, output: Output) -> Outcome {
        let (network, earlier) = self.planning.load()?;
        let node = network.find_node(name).map_err(Failure::invalid)?;
        if self.openflow.ip().is_unspecified() {
            let remedy = "give --openflow the address by which the switch reaches the controller";
            return Err(Failure::invalid(Problem::new("no switch can call that address", remedy)));
        }
        let plan = self.planning.search(&network, &earlier)?.plan;
        let planned = (Site::FIELD.files)(&network, &plan, &[node]).map_err(Failure::invalid)?;
        let no_switch =
            Problem::new(format!("`{name}` is no switch with links"), "name one that is");
        let (_, planned) = planned.first().ok_or(Failure::invalid(no_switch))?;
        let (host, port) = (self.openflow.ip().to_string(), self.openflow.port());
        let endpoint =
            Endpoint { is_passive: false, is_secure: self.switch_ca.is_some(), host, port };
        let mut file = bare_file(planned, endpoint).map_err(Failure::invalid)?;
        if self.switch_ca.is_some() {
            let [certificate, key, authority] =
                [format!("{name}.pem"), format!("{name}.key"), "ca.pem".into()]
                    .map(|file: String| Some(PathBuf::from("/etc/switchd").join(file)));
            let table = &mut file.openflow;
            (table.certificate, table.private_key, table.ca_certificate) =
                (certificate, key, authority);
        }
        let text = file.to_toml().map_err(Failure::invalid)?;
        output.print(&file, |_| text);
        Ok(true)
    }
}

pub fn run(arguments: &Arguments, output: Output) -> Outcome {
    let (None, Some(state_dir), Some(token_file)) =
        (&arguments.switch_file, &arguments.state_dir, &arguments.token_file)
    else {
        return arguments.print_switch_file(arguments.switch_file.as_deref().unwrap_or(""), output);
    };
    let identity = arguments.certificate.clone().zip(arguments.private_key.clone());
    let identity = identity.map(|(certificate, private_key)| Identity { certificate, private_key });
    if identity.is_none() && !is_local(arguments.http) {
        let cause =
            format!("at {}, the token would cross the network in the clear", arguments.http);
        let remedy = "give --certificate and --private-key, or keep to 127.0.0.1 and use `ssh -L`";
        return Err(Failure::invalid(Problem::new(cause, remedy)));
    }
    if arguments.switch_ca.is_none() && !is_local(arguments.openflow) {
        note("warning: without --switch-ca, whoever reaches --openflow can pose as a switch");
    }
    let stop = catch_interrupts();
    let logger = tracing_subscriber::fmt().with_writer(std::io::stderr).log_internal_errors(false);
    logger.with_target(false).init();
    let network = planning::load(&arguments.planning.network)?;
    let lab = Lab::is_controlled(&network).then(|| Lab::find(&network)).transpose()?;
    let kept = arguments.planning.keep.as_deref().map(planning::load_stored).transpose()?;
    let first_plan = kept.or_else(|| lab.and_then(|_| Lab::deployed_plan(&network)));
    // The token's file may be in there. A failure is reported when the directory is opened.
    _ = std::fs::create_dir_all(state_dir);
    let token = Token::read_or_create(token_file).map_err(Failure::invalid)?;
    let options = arguments.options(&network, token, lab.is_some());
    let controller = Controller::new(network.clone(), first_plan, state_dir, options)?;

    let (http, address) = listen(arguments.http, "--http")?;
    let url = format!("{}://{address}", if identity.is_some() { "https" } else { "http" });
    let (openflow, south) = match lab {
        Some(lab) => (in_lab::listeners(&lab, &network)?, in_lab::OPENFLOW),
        None => listen(arguments.openflow, "--openflow").map(|(own, at)| (vec![own], at))?,
    };
    let announce = || {
        let absolute = |path: &PathBuf| std::path::absolute(path).unwrap_or_else(|_| path.clone());
        let (state_dir, token_file) = (absolute(state_dir), absolute(token_file));
        let own =
            ControllerNote { url: url.clone(), pid: std::process::id(), state_dir, token_file };
        if let Some(Err(failure)) = lab.map(|lab| lab.note_controller(&own)) {
            note(format_args!("warning: {failure}"));
        }
        output.print(&json!({ "url": url, "openflow": south }), |_| {
            format!("the page and the API are at {url}, and switches connect to {south}")
        });
    };
    let sockets =
        Sockets { openflow, http, identity, switch_authorities: arguments.switch_ca.clone() };
    controller.run(sockets, announce, || stop.load(Ordering::Relaxed)).map(|()| true)
}
