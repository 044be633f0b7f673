//! The controller of Xu, Wu, Zhao and Li's TSSDN architecture: it holds the whole network's plan,
//! gives the switches their shares by OpenFlow, and serves a REST API and a page.
//!
//! The *intent* is the plan that the switches should hold. It is immutable, and each change makes
//! the next generation. Deploying is a loop of its own, which compares that with what they do hold.

#![forbid(unsafe_code)]

mod admission;
mod client;
mod error;
mod events;
mod hub;
pub mod inquiry;
mod intent;
mod listener;
mod north;
mod south;
mod store;
mod tls;
mod token;
mod watch;

use std::net::TcpListener;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use client::Client;
use hub::Hub;
use intent::Intent;
pub use intent::{Site, bare_file};
pub use south::lldp;
pub use south::router::Policy;
use store::{Ledger, Store};
use switchd_control::Failure;
use switchd_model::network::Network;
use switchd_model::{Duration, Problem, Rate};
use switchd_planner::Stored;
pub use tls::Identity;
pub use token::Token;
use tokio::runtime::Runtime;
use tokio::sync::Semaphore;

/// The OpenFlow connections that may be open beside one for each switch.
const SPARE_CONNECTIONS: usize = 64;

/// How the controller works.
#[derive(Clone)]
pub struct Options {
    /// What every call of the API must carry.
    pub token: Token,
    /// Where the switches run.
    pub site: Site,
    /// How the frames of no stream are forwarded.
    pub policy: Policy,
    /// The pause between samples of the streams' latency; with none, there are no samples.
    pub monitor: Option<Duration>,
    /// What all switches' postcards may take together.
    pub budget: Rate,
    /// How far from the plan a frame may be.
    pub tolerance: Duration,
    /// How long a search for a schedule may take.
    pub time_limit: Duration,
}

/// Where the controller listens.
pub struct Sockets {
    /// For switches.
    pub openflow: Vec<TcpListener>,
    /// For the API and the page.
    pub http: TcpListener,
    /// With this, HTTP is served over TLS.
    pub identity: Option<Identity>,
    /// With this too, switches must use TLS, with certificates of the authorities in this file.
    pub switch_authorities: Option<PathBuf>,
}

/// A controller that has its plan, and holds its state directory.
pub struct Controller {
    hub: Arc<Hub>,
}

fn no_resources(error: std::io::Error) -> Problem {
    Problem::new(format!("cannot start: {error}"), "check the limits on open files and threads")
}

fn runtime() -> Result<Runtime, Problem> {
    tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(no_resources)
}

/// The network as the controller with this state directory has it, and the places of its streams.
/// None if no controller has used the directory.
pub fn stored(file: &Network, state_dir: &Path) -> Result<Option<(Network, Stored)>, Problem> {
    Ok(Ledger::read(state_dir)?.map(|ledger| {
        let (network, ..) = intent::restore_streams(file.clone(), &ledger);
        (network, ledger.plan)
    }))
}

impl Controller {
    /// Plans `network` with what is stored in `state_dir`. If nothing is, streams keep their places
    /// in `first_plan`.
    pub fn new(
        network: Network,
        first_plan: Option<Stored>,
        state_dir: &Path,
        options: Options,
    ) -> Result<Self, Failure> {
        let mut store = Store::open(state_dir).map_err(Failure::refused)?;
        let ledger = Ledger::read(state_dir).map_err(Failure::invalid)?;
        let intent = Intent::start(network, ledger, first_plan, &options)?;
        store.rewrite(&intent.ledger()).map_err(Failure::refused)?;
        let hub = Arc::new(Hub::new(options, intent, store));
        hub.state().raise_degraded();
        Ok(Self { hub })
    }

    /// Serves until `is_stopped` says so. `announce` is called once all is ready.
    pub fn run(
        self,
        sockets: Sockets,
        announce: impl FnOnce(),
        is_stopped: impl Fn() -> bool,
    ) -> Result<(), Failure> {
        let Sockets { openflow, http, identity, switch_authorities } = sockets;
        let acceptor = |authorities: Option<&Path>| {
            let acceptor = identity.as_ref().map(|own| own.acceptor(authorities));
            acceptor.transpose().map_err(Failure::invalid)
        };
        let north = acceptor(None)?;
        let south = switch_authorities.map(|own| acceptor(Some(&own))).transpose()?.flatten();
        let (runtime, hub) = (runtime().map_err(Failure::refused)?, self.hub);
        let serving = async {
            let adopt = |listener: TcpListener| {
                listener.set_nonblocking(true).and_then(|()| listener.try_into())
            };
            let places = Arc::new(Semaphore::new(hub.state().switches.len() + SPARE_CONNECTIONS));
            for socket in openflow {
                let hub = hub.clone();
                let serve = move |stream, peer| south::session::serve(hub, stream, peer);
                tokio::spawn(listener::accept(
                    adopt(socket)?,
                    south.clone(),
                    places.clone(),
                    serve,
                ));
            }
            tokio::spawn(north::server::run(hub.clone(), adopt(http)?, north));
            let deployer = tokio::spawn(south::deployer::run(hub.clone()));
            let surveyor = tokio::spawn(admission::follow_links(hub.clone()));
            let (watched, handle) = (hub.clone(), tokio::runtime::Handle::current());
            let watcher = std::thread::Builder::new().name("watcher".to_owned());
            let watcher = watcher.spawn(move || watch::watcher::run(&watched, handle))?;
            announce();
            while !is_stopped() {
                if deployer.is_finished() || surveyor.is_finished() || watcher.is_finished() {
                    return Ok(false);
                }
                tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            }
            Ok(true)
        };
        let is_sound = runtime.block_on(serving).map_err(no_resources).map_err(Failure::refused)?;
        // The watcher may be waiting on the runtime, and ends with the process.
        std::mem::forget(runtime);
        let remedy = "restart it, and report the log above";
        let died = || Failure::refused(Problem::new("a task of the controller has died", remedy));
        is_sound.then_some(()).ok_or_else(died)
    }
}
