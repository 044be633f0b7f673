//! Describes the running switch.

use switchd_abi::counters::{ClassCounters, DropReason};
use switchd_control::report::{self, Drops, Egress, GateState, LinkState};
use switchd_linux::clock;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{GateConfig, Hook};
use switchd_model::{Class, Duration, Problem, Time};
use switchd_shaping::advice;
use switchd_shaping::qdisc::CbsParameters;

use super::Switch;
use crate::device::XdpState;
use crate::port::Port;

impl Switch {
    pub(super) fn status(&self) -> report::Status {
        let mut gates = self.gate_report();
        gates.ports.retain(|port| port.state == GateState::Pending);
        let tai_offset_s = clock::tai_offset().nanos() / 1_000_000_000;
        report::Status {
            name: self.config.name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            pid: std::process::id(),
            uptime_s: self.started.elapsed().as_secs(),
            clock: report::Clock {
                source: "CLOCK_TAI".to_owned(),
                now_ns: gates.now_ns,
                tai_offset_s,
            },
            ports: self.ports.len(),
            ports_up: self.ports.iter().filter(|port| port.is_up()).count(),
            flows: self.flows.len(),
            stations: self.datapath.stations.live().count(),
            realtime: self.engine.is_realtime(),
            pending_gates: gates.ports,
            warnings: self.warnings(),
        }
    }

    /// Everything about the switch that may not be as intended.
    pub(super) fn warnings(&self) -> Vec<Problem> {
        let mut warnings: Vec<Problem> = self.ports.iter().flat_map(port_warnings).collect();
        if self.ports.iter().any(|port| port.config.is_scheduled()) {
            warnings.extend(self.engine_warnings.iter().cloned());
        }
        if clock::tai_offset() == Duration::ZERO {
            warnings.push(Problem::new(
                "the kernel's TAI offset is 0, so CLOCK_TAI equals UTC and gates are 37 s off PTP time",
                "run phc2sys -a -r, or chrony with `leapsectz right/UTC`; on one machine alone this is harmless",
            ));
        }
        warnings
    }

    pub(super) fn port_report(&self) -> report::Ports {
        report::Ports { ports: self.ports.iter().map(|port| self.describe_port(port)).collect() }
    }

    fn describe_port(&self, port: &Port) -> report::Port {
        let counters = self.datapath.counters.get(port.slot.get().into());
        let (device, is_engine) = (port.device.as_ref(), port.config.is_scheduled());
        let mut classes: Vec<_> = Class::ALL
            .iter()
            .zip(&counters.classes)
            .map(|(&class, counters)| self.describe_class(port, class, counters))
            .collect();
        let mut drops = drops(|reason| counters.drops[reason as usize]);
        for (reason, count) in classes.iter().flat_map(|class| &class.drops) {
            *drops.entry(reason.clone()).or_default() += count;
        }
        // The engine hears of the driver's refusals itself; a redirect does not.
        let by_driver = device
            .map_or(0, |device| device.link.tx_dropped.saturating_sub(device.earlier_tx_drops));
        let by_driver =
            by_driver.saturating_sub(drops.get(DropReason::TxError.name()).copied().unwrap_or(0));
        drops.extend((by_driver > 0).then(|| ("driver".to_owned(), by_driver)));
        let class_bytes = |class: Class| {
            counters.classes[class.index()].direct.bytes
                + self.engine.stats(port.slot, class).sent_bytes.get()
        };
        let tx_packets = counters.tx.packets + classes.iter().map(|class| class.sent).sum::<u64>();
        classes.retain(|_| is_engine);
        report::Port {
            name: port.name().to_owned(),
            number: port.number,
            state: device.map_or(LinkState::Missing, |_| {
                if port.is_up() { LinkState::Up } else { LinkState::Down }
            }),
            mac: device.map(|device| device.link.mac),
            speed_bps: port.speed().bps(),
            hook: if device.is_some_and(|device| device.xdp.is_on()) {
                Hook::Xdp
            } else {
                Hook::Tc
            },
            egress: if is_engine { Egress::Engine } else { Egress::Direct },
            notes: self.notes(port),
            pvid: port.config.pvid(),
            bridged: port.config.is_bridged(),
            rx_packets: counters.rx.packets,
            rx_bytes: counters.rx.bytes,
            tx_packets,
            tx_bytes: counters.tx.bytes + Class::ALL.into_iter().map(class_bytes).sum::<u64>(),
            xdp_packets: counters.xdp,
            flooded: counters.flooded,
            to_host: counters.to_host,
            to_controller: counters.to_controller,
            unlearned: counters.unlearned,
            drops,
            classes,
        }
    }

    fn notes(&self, port: &Port) -> Vec<String> {
        let mut notes = Vec::from_iter(port.trouble.clone());
        let is_xdp_target = self.datapath.shared.xdp_targets.get() >> port.slot.get() & 1 == 1;
        match port.device.as_ref().map(|device| &device.xdp) {
            Some(XdpState::Refused(why)) => notes.push(format!("TC serves in place of XDP: {why}")),
            Some(XdpState::On { .. }) if !is_xdp_target => {
                notes.push(
                    "its driver takes no XDP redirects now, so frames for it go by TC".to_owned(),
                );
            }
            _ => {}
        }
        notes
    }

    fn describe_class(
        &self,
        port: &Port,
        class: Class,
        counters: &ClassCounters,
    ) -> report::ClassQueue {
        let stats = self.engine.stats(port.slot, class);
        let shaper = port.config.idle_slope(class).map(|idle_slope| {
            let slope = port.gates.span_at(clock::tai()).list.slope_while_open(class, idle_slope);
            let cbs = CbsParameters::new(slope, port.speed(), port.mtu(), port.mtu());
            report::Shaper {
                idle_slope_bps: idle_slope.bps(),
                credit_bits: stats.credit_bits.get().cast_signed(),
                cbs_idleslope: cbs.idle_slope_kbit,
                cbs_sendslope: cbs.send_slope_kbit,
                cbs_hicredit: cbs.hi_credit_bytes,
                cbs_locredit: cbs.lo_credit_bytes,
            }
        });
        report::ClassQueue {
            class,
            offered: counters.offered,
            sent: counters.direct.packets + stats.sent.get(),
            sent_direct: counters.direct.packets,
            queued: self.datapath.shared.ports[port.slot.index()].wire.waiting[class.index()].get(),
            drops: drops(|reason| {
                counters.drops[reason as usize] + stats.drops[reason as usize].get()
            }),
            overruns: stats.overruns.get(),
            shaper,
        }
    }

    pub(super) fn fdb_report(&self) -> report::Fdb {
        let stations = self.datapath.stations.live().map(|station| report::Station {
            mac: station.mac,
            vlan: station.vlan,
            port: self.port_name(station.slot),
            age_ms: station.age.nanos() / 1_000_000,
        });
        let mut stations: Vec<_> = stations.collect();
        stations.sort_by_key(|station| (station.vlan, station.mac));
        report::Fdb { stations }
    }

    pub(super) fn gate_report(&self) -> report::Gates {
        let now = clock::tai();
        report::Gates {
            now_ns: now.nanos(),
            ports: self.ports.iter().map(|port| describe_gates(port, now)).collect(),
        }
    }
}

/// The reasons with a count above zero.
fn drops(count: impl Fn(DropReason) -> u64) -> Drops {
    let counts = DropReason::ALL.iter().map(|&reason| (reason.name().to_owned(), count(reason)));
    counts.filter(|&(_, count)| count > 0).collect()
}

pub(super) fn port_warnings(port: &Port) -> Vec<Problem> {
    let (name, speed) = (port.name(), port.speed());
    let findings = advice::warnings(&port.config, Some(speed), port.mtu(), &KeyPath::default());
    let mut warnings: Vec<Problem> = findings.into_iter().map(|finding| finding.problem).collect();
    let mut warn = |cause: String, remedy: &str| {
        warnings.push(Problem::new(cause, remedy).about(format!("port {name}")))
    };
    match &port.device {
        None => warn("the interface is gone".to_owned(), "switchd attaches again when it is back"),
        Some(device) if !device.link.is_enabled => {
            warn("the interface is set down".to_owned(), &format!("ip link set {name} up"));
        }
        Some(_) if port.config.is_scheduled() && port.known_speed().is_none() => {
            warn(format!("the link's speed is unknown, so {speed} is assumed"), "set `speed`");
        }
        Some(_) => {}
    }
    warnings
}

fn describe_gates(port: &Port, now: Time) -> report::PortGates {
    let (current, last) = (port.gates.span_at(now), port.gates.final_span());
    let pending = last.config.as_deref().filter(|_| last.from > now);
    report::PortGates {
        port: port.name().to_owned(),
        state: match (&current.config, pending) {
            (_, Some(_)) => GateState::Pending,
            (Some(_), None) => GateState::Running,
            (None, None) => GateState::Off,
        },
        open: port.gates.open_at(now),
        running: current.config.as_deref().map(describe_list),
        pending: pending.map(describe_list),
        change_time_ns: pending.map(|_| last.from.nanos()),
        config_change_errors: port.change_errors,
    }
}

fn describe_list(config: &GateConfig) -> report::GateList {
    let entries = config.entries.iter().map(|entry| report::GateEntry {
        open: entry.open,
        for_ns: entry.interval().nanos(),
        operation: entry.operation,
    });
    report::GateList {
        base_time_ns: config.base_time.nanos(),
        cycle_time_ns: config.cycle().nanos(),
        cycle_time_extension_ns: config.cycle_time_extension.nanos(),
        entries: entries.collect(),
    }
}
