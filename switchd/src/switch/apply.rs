//! Makes the switch match a file, at the start and on each reload.
//!
//! All that can fail is done first. Nothing of it touches traffic but qdiscs, which come last and
//! are put back if one of them fails. Only then does anything else change.

use std::collections::BTreeSet;

use switchd_abi::MAX_PORTS;
use switchd_control::Failure;
use switchd_control::report::Origin;
use switchd_control::tsn::Settings;
use switchd_linux::link::{self, Link};
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::rule::{PortRef, Rule};
use switchd_model::switch::{PortConfig, SwitchConfig};
use switchd_model::{Problem, Source};

use super::Switch;
use super::egress::Choice;
use super::settings::planned_flows;
use crate::datapath::Slot;
use crate::device::Device;
use crate::flows::{Flow, FlowSet, Resolve};
use crate::port::Port;
use crate::state::Changes;

/// One port of the new file, and what it has been given and does not use yet.
struct Prepared {
    slot: Slot,
    /// With any gates that were set through the socket.
    config: PortConfig,
    device: Option<Device>,
    choice: Choice,
}

impl Switch {
    /// Applies a file with `changes` over it, and returns warnings about those that had to go.
    pub(super) fn apply(
        &mut self,
        source: &Source,
        mut config: SwitchConfig,
        changes: &Changes,
        saved: &Changes,
    ) -> Result<Vec<Problem>, Failure> {
        let top = KeyPath::default();
        let invalid = |finding| Failure::invalid(source.locate(finding));
        self.check_needs_no_restart(&config).map_err(invalid)?;
        let slots = self.assign_slots(&config).map_err(|problem| invalid(problem.at(&top)))?;
        let file_rules = std::mem::take(&mut config.flows).into_iter().map(|flow| flow.rule);
        let resolve =
            |wanted: &PortRef| config.port_position(wanted).map(|position| slots[position]);
        let mut warnings = Vec::new();
        let (flows, deleted_flows) =
            compile_flows(file_rules, changes, &resolve, &mut warnings).map_err(invalid)?;
        let (settings, running) = with_settings(&config, &changes.settings, &mut warnings);
        let planned =
            planned_flows(&running, &resolve).map_err(|problem| invalid(problem.at(&top)))?;
        let policing = self.policing.compile(&running, &resolve);
        let policing =
            policing.map_err(|problem| invalid(problem.at(&top.key("stream-filter"))))?;
        let ports = running.ports.iter().zip(&slots).map(|(port, &slot)| Prepared {
            slot,
            config: PortConfig {
                reserved: self
                    .ports
                    .iter()
                    .find(|old| old.slot == slot)
                    .map(|old| old.config.reserved)
                    .unwrap_or_default(),
                ..with_changed_gates(port, changes, &mut warnings)
            },
            device: None,
            choice: Choice::default(),
        });
        let mut ports: Vec<Prepared> = ports.collect();

        // Flows and filters go in before ports do, so that a new port's first frame meets them.
        let outcome = self.prepare(&mut ports, changes).map_err(invalid).and_then(|()| {
            let installed = self.redundancy.install(&running);
            let policed = installed.and_then(|()| self.policing.apply(policing, self.clocks.now()));
            let routed = policed.and_then(|()| self.flows.replace(flows));
            routed.and_then(|()| self.set_planned_flows(planned)).map_err(Failure::refused)
        });
        if let Err(failure) = outcome {
            (0..self.ports.len()).for_each(|index| self.restore_egress(index));
            if self.ports.is_empty() {
                let inherited = ports.iter_mut().flat_map(|port| &mut port.device);
                inherited.for_each(|device| device.qdiscs.put_back_found(&mut self.links));
            } else {
                _ = self.redundancy.install(&self.running_config());
                self.rewire();
            }
            return Err(failure);
        }
        self.redundancy.retire(&running);
        (self.deleted_flows, self.settings) = (deleted_flows, settings);
        let on_tree = ports.iter().filter(|port| port.config.is_on_tree());
        self.shut_newcomers(on_tree.map(|port| port.slot));
        self.commit(config, ports, changes);
        self.has_unsaved_changes = !self.changes().is_same_as(saved);
        self.rewrite_journal();
        Ok(warnings)
    }

    fn check_needs_no_restart(&self, new: &SwitchConfig) -> Result<(), Finding> {
        let (old, top) = (&self.config, KeyPath::default());
        let stations = top.key("bridge").key("max-stations");
        let names = |config: &SwitchConfig| -> Vec<String> {
            config.ports.iter().map(|port| port.name.clone()).collect()
        };
        let keeps_ports = self.sync.is_none() || self.ports.is_empty() || names(old) == names(new);
        let keeps_tree = old.spanning_tree.enabled == new.spanning_tree.enabled;
        let fixed = [
            ("name", top.key("name"), old.name == new.name),
            ("control-socket", top.key("control-socket"), old.socket_path() == new.socket_path()),
            ("state-dir", top.key("state-dir"), old.state_path() == new.state_path()),
            ("max-stations", stations, old.bridge.max_stations == new.bridge.max_stations),
            ("[clock]", top.key("clock"), old.clock == new.clock),
            ("[metrics]", top.key("metrics"), old.metrics == new.metrics),
            ("[openflow]", top.key("openflow"), old.openflow == new.openflow),
            ("enabled", top.key("spanning-tree").key("enabled"), keeps_tree),
            ("[srp]", top.key("srp"), old.srp == new.srp),
            ("[as6802]", top.key("as6802"), old.as6802 == new.as6802),
            ("[[port]]", top.key("port"), keeps_ports),
        ];
        fixed.iter().find(|(.., is_same)| !is_same).map_or(Ok(()), |(key, path, _)| {
            let cause = format!("`{key}` cannot change while the switch runs");
            Err(Problem::new(cause, "change it back, or restart switchd").at(path))
        })
    }

    /// A port that stays keeps its slot. A new one never takes that of a port still running.
    fn assign_slots(&self, config: &SwitchConfig) -> Result<Vec<Slot>, Problem> {
        let is_free = |&slot: &Slot| self.ports.iter().all(|port| port.slot != slot);
        let mut free = (0..MAX_PORTS).map(Slot::new).filter(is_free);
        let slots = config.ports.iter().map(|new| {
            let running = self.ports.iter().find(|port| port.name() == new.name);
            running.map(|port| port.slot).or_else(|| free.next())
        });
        slots.collect::<Option<_>>().ok_or_else(|| {
            let cause = format!("the old and new ports together are more than {MAX_PORTS}");
            Problem::new(cause, "remove ports in one reload, and add the others in the next")
        })
    }

    fn prepare(&mut self, ports: &mut [Prepared], changes: &Changes) -> Result<(), Finding> {
        let path = |index: usize| KeyPath::default().item("port", index);
        for (index, Prepared { slot, config, device, .. }) in ports.iter_mut().enumerate() {
            let blame = |problem: Problem| problem.at(&path(index).key("name"));
            // A link that is gone or has slowed down must not cost the other ports their daemon.
            let is_inherited = changes.lists.contains_key(&config.name);
            let running = self.ports.iter().find(|port| port.slot == *slot);
            let is_tolerated =
                is_inherited || running.is_some_and(|port| port.config.shapers == config.shapers);
            if running.is_none() {
                match self.find_link(&config.name) {
                    Err(_) if is_inherited => {}
                    link => {
                        *device = Some(
                            self.claim(&config.name, link.map_err(blame)?, *slot).map_err(blame)?,
                        )
                    }
                }
            }
            if let Some((device, mut tools)) = self.device_in(*slot, device) {
                if let Some(speed) = config.speed.or(device.speed).filter(|_| !is_tolerated) {
                    config.check_slopes(speed, &path(index))?;
                }
                tools
                    .attach(device, config)
                    .map_err(|problem| problem.at(&path(index).key("hook")))?;
            }
        }
        for (index, Prepared { slot, config, device, choice }) in ports.iter_mut().enumerate() {
            let chosen = self.choose_egress(*slot, device, config);
            *choice = chosen.map_err(|problem| problem.at(&path(index).key("egress")))?;
        }
        Ok(())
    }

    fn find_link(&mut self, name: &str) -> Result<Link, Problem> {
        let link = self.links.get(name);
        link.map_err(|error| error.remedy("check that netlink is allowed here"))?.ok_or_else(|| {
            let present = link::interfaces();
            let hint =
                Problem::unknown("interface", name, present.iter().map(|(_, name)| &name[..]));
            let remedy =
                format!("create it, or start switchd in its network namespace; {}", hint.remedy);
            Problem::new(format!("there is no interface `{name}`"), remedy)
        })
    }

    fn commit(&mut self, config: SwitchConfig, prepared: Vec<Prepared>, changes: &Changes) {
        let shared = &self.datapath.shared;
        shared.ageing_ns.set(config.bridge.ageing_time.nanos());
        self.engine_warnings = self.engine.tune(&config.engine);
        let outranked = self.sync.iter().map(|sync| sync.outrank(config.engine.priority));
        self.engine_warnings.extend(outranked.filter_map(Result::err));
        let mut old_ports = std::mem::take(&mut self.ports);
        for ((number, _), new) in config.numbered_ports().zip(prepared) {
            let mut port = match old_ports.iter().position(|port| port.slot == new.slot) {
                Some(position) => old_ports.swap_remove(position),
                None => {
                    self.datapath.counters.reset(new.slot.get().into());
                    self.engine.reset_stats(new.slot);
                    let inherited =
                        changes.lists.get(&new.config.name).map_or(&[][..], Vec::as_slice);
                    Port::new(new.slot, new.config.clone(), inherited, self.clocks.now())
                }
            };
            (port.number, port.device) = (number, new.device.or(port.device));
            port.configure(new.config, new.choice, self.clocks.now());
            port.publish(shared, &mut self.engine);
            self.ports.push(port);
        }
        self.config = config;
        for mut port in old_ports {
            self.datapath.detach(&mut port, &mut self.engine);
        }
        for port in &mut self.ports {
            self.datapath.admit(port);
        }
        let shared = &self.datapath.shared;
        let members =
            |vlan: u16| shared.vlan_members[usize::from(vlan) % 4096].get() & shared.bridged.get();
        self.datapath
            .stations
            .sweep(|station| members(station.vlan) >> station.slot.get() & 1 == 0);
        self.follow_links();
        self.reinstall_streams();
    }
}

/// Joins the file's flows to those from the socket. Also returns those of them that stay deleted.
fn compile_flows(
    from_file: impl Iterator<Item = Rule>,
    changes: &Changes,
    resolve: Resolve<'_>,
    warnings: &mut Vec<Problem>,
) -> Result<(FlowSet, Vec<Rule>), Finding> {
    let (top, mut flows, mut deleted) = (KeyPath::default(), Vec::new(), Vec::new());
    for rule in &changes.flows {
        match Flow::new(rule.clone(), Origin::Socket, resolve) {
            Ok(flow) => flows.push(flow),
            Err(problem) => warnings.push(problem.about(format!("deleted the flow {rule}"))),
        }
    }
    let unwanted: BTreeSet<String> = changes.deleted_flows.iter().map(Rule::to_string).collect();
    for (index, rule) in from_file.enumerate() {
        if !unwanted.is_empty() && unwanted.contains(&rule.to_string()) {
            deleted.push(rule);
            continue;
        }
        let flow = Flow::new(rule, Origin::File, resolve);
        flows.push(flow.map_err(|problem| problem.at(&top.item("flow", index)))?);
    }
    Ok((FlowSet::new(flows).map_err(|problem| problem.at(&top.key("flow")))?, deleted))
}

/// The file with what controllers have set, unless the two no longer go together.
fn with_settings(
    config: &SwitchConfig,
    settings: &Settings,
    warnings: &mut Vec<Problem>,
) -> (Settings, SwitchConfig) {
    match settings.over(config) {
        Ok(running) => (settings.clone(), running),
        Err(problem) => {
            let cause =
                format!("the settings that controllers made are ignored: {}", problem.cause);
            warnings.push(Problem::new(cause, "`switchctl save` forgets them"));
            (Settings::default(), config.clone())
        }
    }
}

fn with_changed_gates(
    port: &PortConfig,
    changes: &Changes,
    warnings: &mut Vec<Problem>,
) -> PortConfig {
    let Some(change) = changes.gates.get(&port.name) else { return port.clone() };
    let is_sound =
        change.gates.as_ref().is_none_or(|gates| gates.check(&KeyPath::default()).is_ok());
    if change.replaces == port.gates && is_sound {
        return PortConfig { gates: change.gates.clone(), ..port.clone() };
    }
    let why = if is_sound { "the file's have changed since" } else { "they make no sense" };
    let cause =
        format!("port {}: the gates set through the socket are ignored, as {why}", port.name);
    warnings.push(Problem::new(cause, "`switchctl save` forgets them"));
    port.clone()
}
