//! The running switch: its ports, flows and engine, and the requests that change them.

mod apply;
mod links;
mod report;

use std::path::{Path, PathBuf};
use std::time::Instant;

use switchd_control::report::{Done, Origin};
use switchd_control::{Failure, Request, Response};
use switchd_linux::clock;
use switchd_linux::link::Links;
use switchd_linux::netdev::Netdev;
use switchd_model::diagnostic::KeyPath;
use switchd_model::rule::{PortRef, Rule, Selector};
use switchd_model::switch::{GateConfig, SwitchConfig};
use switchd_model::{Duration, Problem, Source, Time};
use tracing::{info, warn};

use crate::datapath::{self, Datapath, Slot};
use crate::engine::Engine;
use crate::flows::{Flow, FlowTable};
use crate::packet_in::PacketInLog;
use crate::port::Port;

/// The longest that the memory of an aged station stays in use.
const LONGEST_SWEEP_INTERVAL: Duration = Duration::from_secs(10);

pub struct Switch {
    path: PathBuf,
    /// The file as last read, without its flows.
    config: SwitchConfig,
    /// In the file's order. They go before the engine, so that no frame is held for a dead thread.
    ports: Vec<Port>,
    flows: FlowTable,
    engine: Engine,
    datapath: Datapath,
    packet_ins: PacketInLog,
    links: Links,
    netdev: Option<Netdev>,
    /// What the kernel refused of the `[engine]` table.
    engine_warnings: Vec<Problem>,
    started: Instant,
    last_sweep: Instant,
}

impl Switch {
    /// Starts forwarding as `config`, which was read from `source` at `path`, describes.
    pub fn start(path: &Path, source: &Source, config: SwitchConfig) -> Result<Self, Failure> {
        let no_resources = |error: &dyn std::fmt::Display| {
            Failure::refused(Problem::new(
                error.to_string(),
                "check the limits on open files and threads",
            ))
        };
        let loaded = datapath::load(config.bridge.max_stations).map_err(Failure::refused)?;
        let shared = &loaded.datapath.shared;
        let mut switch = Self {
            path: path.to_owned(),
            config: SwitchConfig { ports: Vec::new(), flows: Vec::new(), ..config.clone() },
            ports: Vec::new(),
            flows: FlowTable::new(loaded.flows, shared.clone()),
            engine: Engine::start(loaded.engine_ring, shared.clone())
                .map_err(|error| no_resources(&error))?,
            packet_ins: PacketInLog::new(loaded.controller_ring)
                .map_err(|error| no_resources(&error))?,
            datapath: loaded.datapath,
            links: Links::open().map_err(|error| no_resources(&error))?,
            netdev: Netdev::open().ok(),
            engine_warnings: Vec::new(),
            started: Instant::now(),
            last_sweep: Instant::now(),
        };
        switch.apply(source, config)?;
        switch.warnings().iter().for_each(|warning| warn!("{warning}"));
        Ok(switch)
    }

    pub fn name(&self) -> &str {
        &self.config.name
    }

    /// The encoded response to a request.
    pub fn answer(&mut self, request: &Request) -> Vec<u8> {
        match request {
            Request::Status {} => Response::encode(Ok(self.status())),
            Request::Ports {} => {
                self.follow_links();
                Response::encode(Ok(self.port_report()))
            }
            Request::Flows {} => Response::encode(Ok(self.flows.report())),
            Request::Fdb {} => Response::encode(Ok(self.fdb_report())),
            Request::Gates {} => Response::encode(Ok(self.gate_report())),
            Request::PacketIns {} => {
                Response::encode(Ok(self.packet_ins.report(|slot| self.port_name(slot))))
            }
            Request::FlowAdd { rule } => Response::encode(self.add_flow(rule)),
            Request::FlowDel { rule, strict } => Response::encode(self.delete_flows(rule, *strict)),
            Request::GatesSet { port, gates } => {
                Response::encode(self.set_gates(port, gates.clone()))
            }
            Request::FdbFlush {} => {
                Response::encode(Ok(deleted(self.datapath.stations.sweep(|_| true), "station")))
            }
            Request::Reload {} => Response::encode(self.reload()),
        }
    }

    /// Reads the file again. On any failure the switch runs on as it was.
    pub fn reload(&mut self) -> Result<Done, Failure> {
        let source = Source::read(&self.path).map_err(Failure::invalid)?;
        let config = SwitchConfig::load(&source).map_err(Failure::invalid)?;
        let mut warnings = self.apply(&source, config)?;
        warnings.extend(self.warnings());
        Ok(announce(Done {
            message: format!("reloaded {}", self.path.display()),
            warnings,
            ..Done::default()
        }))
    }

    fn add_flow(&mut self, rule: &str) -> Result<Done, Failure> {
        let rule: Rule = rule.parse().map_err(Failure::invalid)?;
        let text = rule.to_string();
        let flow = Flow::new(rule, Origin::Socket, &resolver(&self.config, &self.ports))
            .map_err(Failure::invalid)?;
        let verb =
            if self.flows.insert(flow).map_err(Failure::refused)? { "replaced" } else { "added" };
        Ok(Done { message: format!("{verb} {text}"), ..Done::default() })
    }

    fn delete_flows(&mut self, rule: &str, strict: bool) -> Result<Done, Failure> {
        let selector: Selector = rule.parse().map_err(Failure::invalid)?;
        let resolve = resolver(&self.config, &self.ports);
        match self.flows.delete(&selector, strict, &resolve).map_err(Failure::invalid)? {
            0 => Err(Failure::refused(Problem::new(
                "no flow matches",
                "`switchctl flows` lists them",
            ))),
            count => Ok(deleted(count, "flow")),
        }
    }

    fn set_gates(&mut self, port: &str, gates: Option<GateConfig>) -> Result<Done, Failure> {
        let slot = port
            .parse()
            .and_then(|port| resolver(&self.config, &self.ports)(&port))
            .map_err(Failure::invalid)?;
        let index = self.ports.iter().position(|port| port.slot == slot).unwrap_or_default();
        if let Some(gates) = &gates {
            gates
                .check(&KeyPath::default())
                .map_err(|finding| Failure::invalid(finding.problem))?;
            self.attach_gate(index).map_err(Failure::refused)?;
        }
        let port = &mut self.ports[index];
        let change_time = port.change_gates(gates);
        port.publish(&self.datapath.shared, &mut self.engine, self.config.engine.lookahead);
        let message = match change_time {
            Some(at) => format!(
                "the new list starts on {} at {} ns, in {}",
                port.name(),
                at.nanos(),
                at - clock::tai()
            ),
            None => format!("every gate of {} is open", port.name()),
        };
        let warnings = report::port_warnings(port);
        Ok(announce(Done {
            message,
            change_time_ns: change_time.map(Time::nanos),
            warnings,
            deleted: None,
        }))
    }

    /// Keeps the kernel's gate lists current, and returns how long they stay so.
    pub fn publish_due_gates(&mut self) -> std::time::Duration {
        let now = clock::tai();
        let ends =
            self.ports.iter_mut().map(|port| port.publish_due_gates(&self.datapath.shared, now));
        (ends.min().unwrap_or(Time::NEVER) - now).into()
    }

    pub async fn collect_packet_ins(&mut self) {
        self.packet_ins.collect().await;
    }

    /// Does what no event announces.
    pub fn tick(&mut self) -> Result<(), Problem> {
        if self.last_sweep.elapsed()
            >= self.config.bridge.ageing_time.min(LONGEST_SWEEP_INTERVAL).into()
        {
            self.last_sweep = Instant::now();
            self.datapath.stations.sweep(|_| false);
        }
        if self.ports.iter().any(|port| port.trouble.is_some()) {
            self.follow_links();
        }
        self.follow_xdp_targets();
        match self.engine.is_alive() {
            true => Ok(()),
            false => Err(Problem::new(
                "the engine's thread died",
                "restart switchd, and report the log above",
            )),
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

fn deleted(count: usize, noun: &str) -> Done {
    let message = format!("deleted {count} {noun}{}", if count == 1 { "" } else { "s" });
    Done { message, deleted: Some(count), ..Done::default() }
}

fn announce(done: Done) -> Done {
    info!("{}", done.message);
    done.warnings.iter().for_each(|warning| warn!("{warning}"));
    done
}
