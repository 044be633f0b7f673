//! Makes the switch match a file, at the start and on each reload.
//!
//! All that can fail is done first, in ways that do not touch traffic and that are undone by being
//! dropped. Only then does anything change.

use switchd_abi::MAX_PORTS;
use switchd_control::Failure;
use switchd_control::report::Origin;
use switchd_linux::link::Link;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::rule::PortRef;
use switchd_model::switch::{EgressMode, PortConfig, SwitchConfig};
use switchd_model::{Problem, Source};

use super::Switch;
use crate::datapath::{Slot, TcHook};
use crate::device::{Device, XdpState};
use crate::flows::{Flow, FlowSet};
use crate::port::Port;

/// What one port of the new file has been given, and does not use yet.
struct Prepared {
    slot: Slot,
    device: Option<Device>,
    gate: Option<TcHook>,
    xdp: Option<XdpState>,
}

impl Switch {
    /// Returns warnings about flows that had to go.
    pub(super) fn apply(
        &mut self,
        source: &Source,
        mut config: SwitchConfig,
    ) -> Result<Vec<Problem>, Failure> {
        let top = KeyPath::default();
        let invalid = |finding| Failure::invalid(source.locate(finding));
        self.check_needs_no_restart(&config).map_err(invalid)?;
        let slots = self.assign_slots(&config).map_err(|problem| invalid(problem.at(&top)))?;
        let (flows, warnings) = self.compile_flows(&mut config, &slots).map_err(invalid)?;
        let mut prepared = Vec::new();
        for (index, (port, slot)) in config.ports.iter().zip(slots).enumerate() {
            prepared.push(self.prepare(port, slot, &top.item("port", index)).map_err(invalid)?);
        }
        std::fs::create_dir_all(config.state_path()).map_err(|error| {
            let cause = format!("cannot create {}: {error}", config.state_path().display());
            let problem =
                Problem::new(cause, "set `state-dir` to a directory that switchd may create");
            Failure::refused(source.locate(problem.at(&top.key("state-dir"))))
        })?;

        // Flows go in before ports do, so that a new port's first frame meets its rules.
        self.flows.replace(flows).map_err(Failure::refused)?;
        self.commit(config, prepared);
        Ok(warnings)
    }

    fn check_needs_no_restart(&self, new: &SwitchConfig) -> Result<(), Finding> {
        let (old, top) = (&self.config, KeyPath::default());
        let (key, path) = if old.socket_path() != new.socket_path() {
            ("control-socket", top.key("control-socket"))
        } else if old.bridge.max_stations != new.bridge.max_stations {
            ("max-stations", top.key("bridge").key("max-stations"))
        } else {
            return Ok(());
        };
        let cause = format!("`{key}` cannot change while the switch runs");
        Err(Problem::new(cause, "change it back, or restart switchd").at(&path))
    }

    fn running_port(&self, name: &str) -> Option<&Port> {
        self.ports.iter().find(|port| port.name() == name)
    }

    /// A port that stays keeps its slot. A new one never takes that of a port still running.
    fn assign_slots(&self, config: &SwitchConfig) -> Result<Vec<Slot>, Problem> {
        let mut free = (0..MAX_PORTS)
            .map(Slot::new)
            .filter(|&slot| self.ports.iter().all(|port| port.slot != slot));
        let slots = config.ports.iter().map(|port| {
            self.running_port(&port.name).map(|port| port.slot).or_else(|| free.next())
        });
        slots.collect::<Option<_>>().ok_or_else(|| {
            let cause = format!("the old and new ports together are more than {MAX_PORTS}");
            Problem::new(cause, "remove ports in one reload, and add the others in the next")
        })
    }

    /// Takes the file's flows out of `config`, and joins them to those added through the socket.
    fn compile_flows(
        &self,
        config: &mut SwitchConfig,
        slots: &[Slot],
    ) -> Result<(FlowSet, Vec<Problem>), Finding> {
        let from_file = std::mem::take(&mut config.flows);
        let resolve =
            |wanted: &PortRef| config.port_position(wanted).map(|position| slots[position]);
        let (mut flows, mut warnings) = (Vec::new(), Vec::new());
        for rule in self.flows.socket_rules() {
            match Flow::new(rule.clone(), Origin::Socket, &resolve) {
                Ok(flow) => flows.push(flow),
                Err(problem) => warnings.push(problem.about(format!("deleted the flow {rule}"))),
            }
        }
        let top = KeyPath::default();
        for (index, flow) in from_file.into_iter().enumerate() {
            let flow = Flow::new(flow.rule, Origin::File, &resolve);
            flows.push(flow.map_err(|problem| problem.at(&top.item("flow", index)))?);
        }
        Ok((FlowSet::new(flows).map_err(|problem| problem.at(&top.key("flow")))?, warnings))
    }

    fn prepare(
        &mut self,
        config: &PortConfig,
        slot: Slot,
        path: &KeyPath,
    ) -> Result<Prepared, Finding> {
        let name = config.name.as_str();
        let blame = |key: &str| {
            let path = path.key(key);
            move |problem: Problem| problem.at(&path)
        };
        let mut prepared = Prepared { slot, device: None, gate: None, xdp: None };
        if self.running_port(name).is_none() {
            let link = self.find_link(name).map_err(blame("name"))?;
            prepared.device =
                Some(Device::attach(name, link, &mut self.datapath.hooks).map_err(blame("name"))?);
        }
        if config.is_scheduled() {
            self.ensure_tap().map_err(blame("name"))?;
        }
        let running = self.ports.iter().find(|port| port.name() == name);
        // A port whose interface has vanished stays, and gets its hooks when that returns.
        let device = prepared.device.as_ref().or(running.and_then(|port| port.device.as_ref()));
        if matches!(config.egress, EgressMode::Taprio | EgressMode::Offload) {
            let queues = device.map(|device| device.link.tx_queues);
            return Err(blame("egress")(self.explain_no_qdisc_egress(config, queues)));
        }
        let Some(device) = device else { return Ok(prepared) };
        if let Some(speed) = config.speed.or(device.speed) {
            config.check_slopes(speed, path)?;
        }
        let hooks = &mut self.datapath.hooks;
        if config.is_scheduled() && device.gate.is_none() {
            prepared.gate = Some(hooks.gate(name).map_err(blame("name"))?);
        }
        if !XdpState::is_wanted(config.hook, &device.link) {
            prepared.xdp = Some(XdpState::Off);
        } else if !device.xdp.is_on() {
            prepared.xdp = Some(
                XdpState::attach(name, config.hook, &device.link, hooks).map_err(blame("hook"))?,
            );
        }
        Ok(prepared)
    }

    fn find_link(&mut self, name: &str) -> Result<Link, Problem> {
        let link = self
            .links
            .get(name)
            .map_err(|error| error.remedy("check that netlink is allowed here"))?;
        link.ok_or_else(|| {
            let present = nix::net::if_::if_nameindex().map(|all| {
                all.iter()
                    .map(|each| each.name().to_string_lossy().into_owned())
                    .collect::<Vec<_>>()
            });
            let names = present.iter().flatten().map(String::as_str).filter(|&name| name != "lo");
            let hint = Problem::unknown("interface", name, names).remedy;
            let remedy = format!("create it, or start switchd in its network namespace; {hint}");
            Problem::new(format!("there is no interface `{name}`"), remedy)
        })
    }

    fn explain_no_qdisc_egress(&mut self, config: &PortConfig, tx_queues: Option<u32>) -> Problem {
        let (name, mode) = (&config.name, config.egress);
        let mut missing = Vec::new();
        // Our own TAP device refuses taprio in any case; how it refuses tells if the kernel has it.
        let tap = self.datapath.shared.tap_ifindex.get() as u32;
        if self.links.set_root_qdisc(tap, "taprio").is_err_and(|error| error.is(libc::ENOENT)) {
            missing.push(
                "the kernel has no taprio qdisc (sch_taprio, CONFIG_NET_SCH_TAPRIO)".to_owned(),
            );
        }
        if tx_queues == Some(1) {
            missing.push(format!("{name} has one transmit queue, and taprio needs several"));
        }
        missing.push("this version of switchd does not program qdiscs".to_owned());
        Problem::new(
            format!("egress = \"{mode}\" is not possible: {}", missing.join("; ")),
            "set egress = \"engine\" or \"auto\": the engine runs gates and shapers on any interface",
        )
    }

    fn commit(&mut self, config: SwitchConfig, prepared: Vec<Prepared>) {
        self.datapath.shared.ageing_ns.set(config.bridge.ageing_time.nanos());
        self.engine_warnings = self.engine.tune(&config.engine);
        let mut old_ports = std::mem::take(&mut self.ports);
        for ((number, settings), prepared) in config.numbered_ports().zip(prepared) {
            let mut port = match old_ports.iter().position(|port| port.slot == prepared.slot) {
                Some(position) => old_ports.swap_remove(position),
                None => {
                    self.datapath.counters.reset(prepared.slot.get().into());
                    self.engine.reset_stats(prepared.slot);
                    Port::new(prepared.slot, number, settings.clone())
                }
            };
            if port.config.gates != settings.gates {
                port.change_gates(settings.gates.clone());
            }
            (port.number, port.config) = (number, settings.clone());
            port.device = prepared.device.or(port.device);
            if let Some(device) = &mut port.device {
                device.gate = prepared.gate.or(device.gate.take());
                device.xdp = prepared.xdp.unwrap_or_else(|| std::mem::take(&mut device.xdp));
            }
            port.publish(&self.datapath.shared, &mut self.engine, config.engine.lookahead);
            self.ports.push(port);
        }
        self.config = config;
        for mut port in old_ports {
            self.datapath.detach(&mut port, &mut self.engine);
        }
        for port in &self.ports {
            self.datapath.admit(port);
        }
        let shared = &self.datapath.shared;
        let members =
            |vlan: u16| shared.vlan_members[usize::from(vlan) % 4096].get() & shared.bridged.get();
        self.datapath
            .stations
            .sweep(|station| members(station.vlan) >> station.slot.get() & 1 == 0);
        self.follow_links();
    }
}
