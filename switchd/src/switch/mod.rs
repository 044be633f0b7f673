//! The running switch: its parts, how it starts and stops, and what it does as time passes.

mod apply;
mod egress;
mod experimenter;
mod faults;
mod links;
mod openflow;
mod platform;
mod postcards;
mod redundancy;
mod report;
mod requests;
mod settings;
mod shortcuts;
mod spanning_tree;
mod streams;
mod synchronisation;
mod transaction;
mod warnings;
mod wiring;

use std::path::{Path, PathBuf};
use std::time::Instant;

pub use egress::Choice;
use experimenter::Remote;
use faults::Faults;
use streams::Streams;
use switchd_abi::trace::Trace;
use switchd_control::Failure;
use switchd_control::fault::Change;
use switchd_control::tsn::Settings;
use switchd_linux::link::Links;
use switchd_linux::netdev::Netdev;
use switchd_model::diagnostic::KeyPath;
use switchd_model::rule::{PortRef, Rule};
use switchd_model::switch::SwitchConfig;
use switchd_model::{Duration, Problem, Source, Time};
use switchd_openflow::Settings as AgentSettings;
use tokio::time::{Interval, MissedTickBehavior, interval};
use tracing::{info, warn};
use transaction::Transaction;

use crate::clock::Clocks;
use crate::datapath::{self, Datapath, FlowMaps, Slot};
use crate::device;
use crate::engine::Engine;
use crate::flows::FlowTable;
use crate::openflow::Channel;
use crate::packet_in::PacketInLog;
use crate::policing::Policing;
use crate::port::Port;
use crate::postcards::{Checkpoint, Postcards};
use crate::redundancy::Redundancy;
use crate::spanning_tree::SpanningTree;
use crate::stamps::{self, Stamps};
use crate::state::{self, Journal};
use crate::synchronisation::Synchroniser;

/// The longest that the memory of an aged station stays in use.
const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// How often the daemon looks for hooks that somebody else has removed.
const INSPECTION_INTERVAL: std::time::Duration = std::time::Duration::from_secs(2);

pub struct Switch {
    path: PathBuf,
    /// The file as last read, without its flows.
    config: SwitchConfig,
    /// In the file's order. They go before the engine, so that no frame is held for a dead thread.
    ports: Vec<Port>,
    flows: FlowTable,
    /// The file's flows that were deleted or replaced through the socket.
    deleted_flows: Vec<Rule>,
    /// What controllers have set over the file, but for gates.
    settings: Settings,
    transaction: Option<Transaction>,
    remote: Remote,
    /// It is away while it works with the rest of the switch.
    channel: Option<Box<Channel>>,
    cache: FlowMaps,
    /// Likewise.
    streams: Option<Box<Streams>>,
    tree: Option<SpanningTree>,
    sync: Option<Synchroniser>,
    policing: Policing,
    redundancy: Redundancy,
    engine: Engine,
    datapath: Datapath,
    clocks: Clocks,
    packet_ins: PacketInLog,
    stamps: Stamps,
    stamp_poll: Interval,
    postcards: Postcards,
    /// That of the frame which is in the OpenFlow pipeline.
    upcall_trace: Trace,
    pub faults: Faults,
    journal: Journal,
    has_unsaved_changes: bool,
    took_over: bool,
    links: Links,
    netdev: Option<Netdev>,
    /// What the kernel refused of the `[engine]` table.
    engine_warnings: Vec<Problem>,
    started: Instant,
    last_sweep: Instant,
    last_inspection: Instant,
    next_reopening: Instant,
}

pub fn no_resources(error: impl std::fmt::Display) -> Failure {
    let remedy = "check the limits on open files and threads";
    Failure::refused(Problem::new(format!("cannot start: {error}"), remedy))
}

impl Switch {
    /// Starts forwarding as `config`, which was read from `source` at `path`, describes.
    pub fn start(path: &Path, source: &Source, config: SwitchConfig) -> Result<Self, Failure> {
        let (top, directory) = (KeyPath::default(), config.state_path());
        std::fs::create_dir_all(&directory).map_err(|error| {
            let cause = format!("cannot create {}: {error}", directory.display());
            let remedy = "set `state-dir` to a directory that switchd may create";
            Failure::refused(source.locate(Problem::new(cause, remedy).at(&top.key("state-dir"))))
        })?;
        let mut links = Links::open().map_err(no_resources)?;
        let leftovers = device::leftovers(&mut links, &config.name);
        let saved = state::saved(&directory).map_err(Failure::invalid)?;
        let running = (!leftovers.is_empty()).then(|| state::running(&directory));
        let running =
            running.and_then(|read| read.inspect_err(|problem| warn!("{problem}")).ok()?);

        let agent = crate::openflow::settings(&config);
        let cached_flows = agent.as_ref().map_or(0, AgentSettings::cache_size);
        let loaded =
            datapath::load(config.bridge.max_stations, cached_flows).map_err(Failure::refused)?;
        let shared = &loaded.datapath.shared;
        let clocks = Clocks::start(&config, shared.clone())
            .map_err(|problem| Failure::invalid(source.locate(problem.at(&top.key("clock")))))?;
        let mut stamp_poll = interval(stamps::POLL);
        stamp_poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut switch = Self {
            path: path.to_owned(),
            config: SwitchConfig { ports: Vec::new(), flows: Vec::new(), ..config.clone() },
            ports: Vec::new(),
            flows: FlowTable::new(loaded.flows),
            deleted_flows: Vec::new(),
            settings: Settings::default(),
            transaction: None,
            remote: Remote::default(),
            channel: None,
            cache: loaded.cache,
            streams: None,
            tree: None,
            sync: None,
            policing: Policing::new(loaded.policing, shared.clone()),
            redundancy: loaded.redundancy,
            engine: Engine::start(loaded.engine_ring, shared.clone()).map_err(no_resources)?,
            datapath: loaded.datapath,
            clocks,
            packet_ins: PacketInLog::new(loaded.controller_ring).map_err(no_resources)?,
            stamps: Stamps::new(loaded.stamp_ring),
            stamp_poll,
            postcards: Postcards::default(),
            upcall_trace: Trace::NONE,
            faults: Faults::default(),
            journal: Journal::new(&directory),
            has_unsaved_changes: false,
            took_over: !leftovers.is_empty(),
            links,
            netdev: Netdev::open().ok(),
            engine_warnings: Vec::new(),
            started: Instant::now(),
            last_sweep: Instant::now(),
            last_inspection: Instant::now(),
            next_reopening: Instant::now(),
        };
        let first_port = config.ports.first().map_or("", |port| &port.name);
        let channel = agent
            .zip(loaded.upcall_ring)
            .map(|(agent, ring)| switch.open_channel(source, agent, first_port, ring))
            .transpose()?;
        switch.start_sync(&config)?;
        let uninherited = switch.inherit_sequences(&leftovers);
        switch.start_tree()?;
        let mut warnings =
            switch.apply(source, config, running.as_ref().unwrap_or(&saved), &saved)?;
        warnings.extend(uninherited.filter(|_| !switch.redundancy.is_empty()));
        if let Some(channel) = channel {
            switch.start_channel(channel);
        }
        switch.start_streams()?;
        switch.take_over(leftovers);
        if switch.took_over {
            info!("took over the data plane of an earlier daemon");
        }
        warnings.iter().chain(&switch.warnings()).for_each(|warning| warn!("{warning}"));
        Ok(switch)
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// Stops forwarding, and leaves every interface as it was found.
    pub fn stop(mut self) {
        _ = self.stop_sessions(None);
        for port in &mut self.ports {
            self.datapath.detach(port, &mut self.engine);
        }
        self.withdraw_streams();
        self.journal.remove();
        self.channel.iter_mut().for_each(|channel| channel.store.remove());
    }

    /// Leaves the data plane running, for the next daemon.
    pub fn leave(mut self) {
        _ = self.stop_sessions(None);
        _ = self.change_faults(&Change { clear: true, ..Change::default() });
        self.ports.iter_mut().flat_map(|port| &mut port.device).for_each(|device| device.abandon());
    }

    /// Keeps gate lists, a transaction and faults current. Returns how long they stay so.
    pub fn do_what_is_due(&mut self) -> std::time::Duration {
        self.advance_transaction();
        let until_fault = self.advance_faults();
        let next_step = self.transaction.as_ref().and_then(Transaction::due);
        let (now, shared) = (self.clocks.now(), &self.datapath.shared);
        let ends =
            self.ports.iter_mut().map(|port| port.publish_due_gates(shared, &mut self.engine, now));
        (ends.chain(next_step).min().unwrap_or(Time::NEVER) - now).min(until_fault).into()
    }

    fn has_stamps(&self) -> bool {
        self.flows.has_stamps() || self.policing.has_stamps()
    }

    /// Waits for frames, timestamps, controllers or neighbours, and takes a batch. It may be
    /// cancelled at any point.
    pub async fn collect(&mut self) {
        let is_observed = self.has_stamps() || self.stamps.has_captures() || self.postcards.is_on();
        let event = async { Some(self.channel.as_mut()?.next_event().await) };
        let reserving = async {
            self.streams.as_mut()?.reservation.wait().await;
            Some(())
        };
        let synchronising = async {
            self.sync.as_ref()?.changed().await;
            Some(())
        };
        let spanning = async { Some(self.tree.as_ref()?.wait().await) };
        tokio::select! {
            Some(doubts_links) = spanning => self.serve_tree(doubts_links),
            Some(()) = synchronising => self.follow_sync(),
            Some(()) = reserving => self.serve_streams(),
            frames = self.packet_ins.collect() => self.pass_to_controllers(frames),
            Some(event) = event => self.serve_channel(event),
            _ = self.stamp_poll.tick(), if is_observed => self.collect_stamps(),
        }
    }

    fn collect_stamps(&mut self) {
        let checkpoint = Checkpoint::new(self.clocks.now(), &self.datapath.shared.tracing);
        self.stamps.collect(&mut self.ports, &self.clocks, &mut self.postcards);
        self.flush_postcards(checkpoint);
        let lost_at = |slot: Slot| {
            let port = self.ports.iter().find(|port| port.slot == slot)?;
            Some(port.lost_stamps(&self.datapath))
        };
        if self.stamps.flush(lost_at) {
            self.rewire();
        }
    }

    /// Does what no event announces.
    pub fn tick(&mut self) -> Result<(), Problem> {
        let interval = self.config.bridge.ageing_time.min(LONGEST_SWEEP_INTERVAL);
        if self.last_sweep.elapsed() >= interval.into() {
            self.last_sweep = Instant::now();
            self.datapath.stations.sweep(|_| false);
        }
        if self.ports.iter().any(|port| port.device.is_none() && port.trouble.is_some()) {
            self.follow_links();
        }
        if self.last_inspection.elapsed() >= INSPECTION_INTERVAL {
            self.last_inspection = Instant::now();
            self.mend();
            self.follow_shortcuts();
            self.reopen_journals();
        }
        self.redundancy.tick();
        self.tick_channel();
        self.offer_ports();
        self.follow_xdp_targets();
        self.follow_clocks();
        self.keep_nics_stamping();
        self.offer_ports_to_sync();
        let remedy = "restart switchd, and report the log above";
        (self.engine.is_alive() && self.sync.as_ref().is_none_or(Synchroniser::is_alive))
            .then_some(())
            .ok_or_else(|| Problem::new("the engine's thread, or that of AS6802, died", remedy))
    }

    /// Gates are a function of time, so a step needs only what has planned ahead to plan again.
    fn follow_clocks(&mut self) {
        let steps = self.clocks.tick();
        self.policing.settle(self.clocks.now());
        if steps.own && self.sync.is_none() {
            warn!("the switch's clock was stepped, and reads {} ns", self.clocks.now().nanos());
        }
        for index in 0..self.ports.len() {
            if self.ports[index].is_upset_by(&steps) {
                self.redo_egress(index);
            }
        }
    }

    fn port_name(&self, slot: Slot) -> String {
        let port = self.ports.iter().find(|port| port.slot == slot);
        port.map_or("(removed)", Port::name).to_owned()
    }
}

/// Finds ports by the names and numbers of `config`, whose ports are `ports`.
fn resolver(config: &SwitchConfig, ports: &[Port]) -> impl Fn(&PortRef) -> Result<Slot, Problem> {
    move |wanted| config.port_position(wanted).map(|position| ports[position].slot)
}
