//! Answers the control socket's requests.

use switchd_abi::handoff::MAX_FRAME_LEN;
use switchd_abi::redundancy::Function;
use switchd_control::report::{self, Done, Origin};
use switchd_control::{Failure, Request, Response};
use switchd_model::diagnostic::KeyPath;
use switchd_model::rule::{Action, Rule, Selector};
use switchd_model::switch::{GateConfig, PortConfig, SwitchConfig};
use switchd_model::{Problem, Source, Time};
use tracing::{info, warn};

use super::{Switch, resolver, warnings};
use crate::flows::Flow;
use crate::metrics;
use crate::server::Sink;
use crate::stamps::Capture;
use crate::state::{self, Changes, Edit, GateChange};

type Outcome = Result<Done, Failure>;

impl Switch {
    /// The encoded response to a request. A capture or a debug session keeps `sink` for the rest.
    pub fn answer(&mut self, request: &Request, sink: &Sink) -> Vec<u8> {
        fn ok(report: impl serde::Serialize) -> Vec<u8> {
            Response::encode(Ok(report))
        }
        match request {
            Request::Status {} => ok(self.status()),
            Request::Ports {} => ok(self.port_report()),
            Request::Flows {} => ok(self.flow_report()),
            Request::Openflow {} => Response::encode(self.openflow_report()),
            Request::Streams {} => ok(self.stream_report()),
            Request::Sync {} => Response::encode(self.sync_report()),
            Request::SpanningTree {} => Response::encode(self.tree_report()),
            Request::SpanningTreeRecheck { port } => {
                Response::encode(self.recheck_tree(port.as_deref()))
            }
            Request::Fdb {} => ok(self.fdb_report()),
            Request::Gates {} => ok(self.gate_report()),
            Request::Filters {} => ok(self.policing.report(self.clocks.now())),
            Request::Redundancy {} => ok(self.redundancy_report()),
            Request::GenerationReset { id } => {
                Response::encode(self.reset_function(Function::Generation(*id)))
            }
            Request::RecoveryReset { id } => {
                Response::encode(self.reset_function(Function::Recovery(*id)))
            }
            Request::PacketIns {} => ok(self.packet_ins.report(|slot| self.port_name(slot))),
            Request::Timestamps {} => ok(self.stamp_report()),
            Request::Metrics {} => ok(self.metrics()),
            Request::Handover {} => ok(done("switchd ends, and leaves the data plane running")),
            Request::FlowAdd { rule } => Response::encode(self.add_flow(rule)),
            Request::FlowDel { rule, strict } => Response::encode(self.delete_flows(rule, *strict)),
            Request::GatesSet { port, gates } => {
                Response::encode(self.set_gates(port, gates.clone()))
            }
            Request::FdbFlush {} => {
                ok(counted("deleted", self.datapath.stations.sweep(|_| true), "station"))
            }
            Request::FiltersUnblock { id } => {
                let cleared = self.policing.unblock(*id).map_err(Failure::invalid);
                Response::encode(cleared.map(|count| announce(counted("cleared", count, "block"))))
            }
            Request::Capture { port, snap_len, stamped } => {
                Response::encode(self.capture(port, *snap_len, *stamped, sink.clone()))
            }
            Request::Postcards(order) => Response::encode(self.start_session(order, Some(sink))),
            Request::PostcardsList {} => ok(self.postcards.report(self.clocks.now())),
            Request::PostcardsStop { id } => Response::encode(self.stop_sessions(*id)),
            Request::Faults(change) => Response::encode(self.change_faults(change)),
            Request::Reload {} => Response::encode(self.reload()),
            Request::Save { clear } => Response::encode(self.save(*clear)),
            Request::ClockStep { by_ns } => Response::encode(self.step_clock(*by_ns)),
        }
    }

    /// Reads the file again. On any failure the switch runs on as it was.
    pub fn reload(&mut self) -> Outcome {
        let outcome = self.follow_file();
        switchd_linux::heap::trim();
        outcome
    }

    fn follow_file(&mut self) -> Outcome {
        let source = Source::read(&self.path).map_err(Failure::invalid)?;
        let config = SwitchConfig::load(&source).map_err(Failure::invalid)?;
        let saved = state::saved(&self.config.state_path()).map_err(Failure::invalid)?;
        // Of two flows with one match and priority, the later counts.
        let flows = saved.flows.iter().chain(self.flows.socket_rules()).cloned().collect();
        let mut changes = Changes { flows, ..saved.clone() };
        // Streams that a controller has admitted must not stop for a reload.
        if self.settings.flow.is_some() {
            let running = self.changes();
            (changes.gates, changes.settings) = (running.gates, running.settings);
        }
        self.mend();
        let mut warnings = self.apply(&source, config, &changes, &saved)?;
        self.rewire();
        warnings.extend(self.warnings());
        Ok(announce(Done { warnings, ..done(format!("reloaded {}", self.path.display())) }))
    }

    fn record(&mut self, edits: &[Edit]) {
        self.has_unsaved_changes = true;
        if self.journal.append(edits) {
            self.rewrite_journal();
        }
    }

    /// Records that `gone` have left the flow table and that `added` has come.
    fn record_flows(&mut self, gone: Vec<Flow>, added: Option<Rule>, had_stamps: bool) {
        let mut edits = Vec::new();
        for Flow { rule, origin, .. } in gone {
            if origin == Origin::File {
                self.deleted_flows.push(rule.clone());
            }
            edits.push(if origin == Origin::File {
                Edit::Delete(rule)
            } else {
                Edit::Remove(rule)
            });
        }
        edits.extend(added.map(Edit::Add));
        self.record(&edits);
        if self.flows.has_stamps() != had_stamps {
            self.rewire();
        }
    }

    fn add_flow(&mut self, rule: &str) -> Outcome {
        let rule: Rule = rule.parse().map_err(Failure::invalid)?;
        if rule.actions.iter().any(Action::is_redundancy) {
            self.running_config().sequence_functions().check(&rule).map_err(Failure::invalid)?;
        }
        let flow = Flow::new(rule.clone(), Origin::Socket, &resolver(&self.config, &self.ports));
        let had_stamps = self.flows.has_stamps();
        let old = self.flows.insert(flow.map_err(Failure::invalid)?).map_err(Failure::refused)?;
        let message = format!("{} {rule}", if old.is_some() { "replaced" } else { "added" });
        self.record_flows(Vec::from_iter(old), Some(rule), had_stamps);
        Ok(done(message))
    }

    fn delete_flows(&mut self, rule: &str, strict: bool) -> Outcome {
        let selector: Selector = rule.parse().map_err(Failure::invalid)?;
        let had_stamps = self.flows.has_stamps();
        let gone = self.flows.delete(&selector, strict, &resolver(&self.config, &self.ports));
        let gone = gone.map_err(Failure::invalid)?;
        if gone.is_empty() {
            let problem = Problem::new("no flow matches", "`switchctl flows` lists them");
            return Err(Failure::refused(problem));
        }
        let outcome = counted("deleted", gone.len(), "flow");
        self.record_flows(gone, None, had_stamps);
        Ok(outcome)
    }

    pub(super) fn find_port(&self, port: &str) -> Result<usize, Failure> {
        port.parse().and_then(|port| self.config.port_position(&port)).map_err(Failure::invalid)
    }

    fn set_gates(&mut self, port: &str, gates: Option<GateConfig>) -> Outcome {
        let index = self.find_port(port)?;
        let checked = gates.as_ref().map_or(Ok(()), |gates| gates.check(&KeyPath::default()));
        checked.map_err(|finding| Failure::invalid(finding.problem))?;
        let config = PortConfig { gates: gates.clone(), ..self.ports[index].config.clone() };
        let change_time = self.reconfigure(index, config, true).map_err(Failure::refused)?;
        self.offer_ports();
        let PortConfig { name, gates: replaces, .. } = self.config.ports[index].clone();
        let message = match change_time {
            Some(at) => {
                let wait = at - self.clocks.now();
                format!("the new list starts on {name} at {} ns, in {wait}", at.nanos())
            }
            None => format!("every gate of {name} is open"),
        };
        let lists = Edit::Lists(name.clone(), self.ports[index].lists(self.clocks.now()));
        self.record(&[lists, Edit::Gates(name, Box::new(GateChange { gates, replaces }))]);
        Ok(announce(Done {
            change_time_ns: change_time.map(Time::nanos),
            warnings: warnings::of_port(&self.ports[index], &self.clocks),
            ..done(message)
        }))
    }

    fn save(&mut self, is_clearing: bool) -> Outcome {
        let changes = self.changes();
        let path = state::save(&self.config.state_path(), (!is_clearing).then_some(&changes));
        let path = path.map_err(Failure::refused)?;
        self.has_unsaved_changes = is_clearing && changes != Changes::default();
        let verb = if is_clearing { "cleared" } else { "saved the changes in" };
        Ok(announce(done(format!("{verb} {}", path.display()))))
    }

    fn step_clock(&mut self, by_ns: i64) -> Outcome {
        if !self.clocks.step_virtual(by_ns) {
            let cause = format!("switchd never sets {}", self.clocks.name());
            let remedy = "for a clock to step, set source = \"virtual\" in [clock]";
            return Err(Failure::refused(Problem::new(cause, remedy)));
        }
        self.follow_clocks();
        Ok(done(format!("the clock reads {} ns", self.clocks.now().nanos())))
    }

    fn capture(
        &mut self,
        port: &str,
        snap_len: Option<u16>,
        is_stamped: bool,
        sink: Sink,
    ) -> Result<report::Stamps, Failure> {
        let index = self.find_port(port)?;
        // What is in the ring belongs to the time before.
        self.collect_stamps();
        let port = &self.ports[index];
        let snap_len = snap_len.map_or(MAX_FRAME_LEN, usize::from).min(MAX_FRAME_LEN);
        let capture = Capture { slot: port.slot, snap_len, is_stamped, sink };
        self.stamps.start(capture, port.lost_stamps(&self.datapath)).map_err(Failure::refused)?;
        self.rewire();
        Ok(report::Stamps::default())
    }

    fn stamp_report(&mut self) -> report::Stamps {
        self.collect_stamps();
        let lost = self.ports.iter().map(|port| port.lost_stamps(&self.datapath)).sum();
        report::Stamps { records: self.stamps.latest(), lost }
    }

    fn metrics(&mut self) -> report::Metrics {
        let (ports, filters) = (self.port_report(), self.policing.report(self.clocks.now()));
        let openflow = self.openflow_report().ok();
        let text = metrics::render(
            (&self.status(), &self.postcards.report(self.clocks.now())),
            &ports,
            (&filters, &self.redundancy_report()),
            &self.flows.by_cookie(),
            openflow.as_ref(),
            &self.stream_report(),
            (self.sync_report().ok().as_ref(), self.tree_report().ok().as_ref()),
        );
        report::Metrics { text }
    }
}

fn done(message: impl Into<String>) -> Done {
    Done { message: message.into(), ..Done::default() }
}

pub(super) fn counted(verb: &str, count: usize, noun: &str) -> Done {
    let message = format!("{verb} {count} {noun}{}", if count == 1 { "" } else { "s" });
    Done { deleted: Some(count), ..done(message) }
}

fn announce(done: Done) -> Done {
    info!("{}", done.message);
    done.warnings.iter().for_each(|warning| warn!("{warning}"));
    done
}
