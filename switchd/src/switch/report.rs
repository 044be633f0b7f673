//! Describes the running switch.

use switchd_abi::counters::{ClassCounters, DropReason};
use switchd_control::report::{self, Drops, Egress, GateState, LinkState};
use switchd_linux::clock;
use switchd_model::switch::{GateConfig, Hook};
use switchd_model::{Class, Time};
use switchd_shaping::qdisc::{self, Driver, Nic};

use super::Switch;
use crate::datapath::XdpProgram;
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
                source: self.clocks.name(),
                now_ns: gates.now_ns,
                tai_offset_s,
                steps: self.clocks.steps,
            },
            ports: self.ports.len(),
            ports_up: self.ports.iter().filter(|port| port.is_up()).count(),
            flows: self.flows.len()
                + self.channel.as_ref().map_or(0, |channel| channel.agent.usage().flows),
            stations: self.datapath.stations.live().count(),
            realtime: self.engine.is_realtime(),
            took_over: self.took_over,
            unsaved_changes: self.has_unsaved_changes,
            refused_connections: crate::places::refused(),
            pending_gates: gates.ports,
            warnings: self.warnings(),
        }
    }

    pub(super) fn port_report(&mut self) -> report::Ports {
        self.follow_links();
        report::Ports { ports: self.ports.iter().map(|port| self.describe_port(port)).collect() }
    }

    pub(super) fn describe_port(&self, port: &Port) -> report::Port {
        let counters = self.datapath.counters.get(port.slot.get().into());
        let (device, is_scheduled) = (port.device.as_ref(), port.config.is_scheduled());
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
        let by_qdisc = device.map_or(0, |device| device.qdiscs.drops());
        let below = [("driver", by_driver), ("qdisc", by_qdisc)].into_iter();
        drops.extend(
            below.filter(|&(_, count)| count > 0).map(|(name, count)| (name.to_owned(), count)),
        );
        let tx_bytes =
            counters.tx.bytes + classes.iter().map(|class| class.sent_bytes).sum::<u64>();
        let tx_packets = counters.tx.packets + classes.iter().map(|class| class.sent).sum::<u64>();
        classes.retain(|_| is_scheduled);
        report::Port {
            name: port.name().to_owned(),
            number: port.number,
            state: device.map_or(LinkState::Missing, |_| {
                if port.is_up() { LinkState::Up } else { LinkState::Down }
            }),
            mac: device.map(|device| device.link.mac),
            speed_bps: port.speed().bps(),
            hook: if device.is_some_and(|device| device.has_xdp()) { Hook::Xdp } else { Hook::Tc },
            egress: port.choice.egress,
            egress_reason: port.choice.reason.clone(),
            notes: self.notes(port),
            pvid: port.config.pvid(),
            bridged: port.config.is_bridged(),
            spanning_tree: self.tree.as_ref().and_then(|tree| tree.describe(port)),
            rx_packets: counters.rx.packets,
            rx_bytes: counters.rx.bytes,
            tx_packets,
            tx_bytes,
            xdp_packets: counters.xdp,
            flooded: counters.flooded,
            to_host: counters.to_host,
            to_controller: counters.to_controller,
            unlearned: counters.unlearned,
            lost_timestamps: port.lost_stamps(&self.datapath),
            drops,
            classes,
        }
    }

    fn notes(&self, port: &Port) -> Vec<String> {
        let mut notes = Vec::from_iter(port.trouble.clone());
        let Some(device) = &port.device else { return notes };
        let is_xdp_target = self.datapath.shared.xdp_targets.get() >> port.slot.get() & 1 == 1;
        notes.extend(match &device.xdp {
            XdpState::Refused(XdpProgram::Guarded, why) => Some(format!(
                "TC serves in place of XDP: {why}; on a veth that needs Linux 6.16 or a late \
                 6.12, an MTU under 3500 and as many queues as its peer"
            )),
            XdpState::Refused(_, why) => Some(format!("TC serves in place of XDP: {why}")),
            XdpState::On(XdpProgram::Stamper) => {
                Some("XDP fetches timestamps, and TC forwards meanwhile".to_owned())
            }
            XdpState::On(_) if !is_xdp_target => {
                Some("its driver takes no XDP redirects now, so frames for it go by TC".to_owned())
            }
            XdpState::On(_) | XdpState::Off => None,
        });
        if self.datapath.shared.ports[port.slot.index()].shortcut.get() != 0 {
            notes.push("frames for its peer's own address take the shortcut".to_owned());
        }
        if self.engine.has_shortcut(port.slot) {
            notes.push("the engine's bursts take the shortcut".to_owned());
        }
        if device.driver == Some(Driver::Stmmac) && port.has_qdiscs() {
            notes.push(
                "stmmac sends every merged TCP or UDP frame through queue 0; \
                        turn `gro` off on the other ports"
                    .to_owned(),
            );
        }
        let stamping = device.stamping;
        if (self.has_stamps() || self.postcards.is_on())
            && stamping.receives_some
            && !stamping.receives_all
        {
            notes.push("its NIC stamps only PTP frames, so others get software stamps".to_owned());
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
        let nic = Nic { tx_queues: 0, speed: port.speed(), mtu: port.mtu(), driver: None };
        let cbs = qdisc::shaper_of(&port.config, class, nic, port.choice.egress != Egress::Taprio);
        let shaper =
            port.config.idle_slope(class).zip(cbs).map(|(idle_slope, cbs)| report::Shaper {
                idle_slope_bps: idle_slope.bps(),
                credit_bits: stats.credit_bits.get().cast_signed(),
                cbs_idleslope: cbs.idle_slope_kbit,
                cbs_sendslope: cbs.send_slope_kbit,
                cbs_hicredit: cbs.hi_credit_bytes,
                cbs_locredit: cbs.lo_credit_bytes,
            });
        report::ClassQueue {
            class,
            offered: counters.offered,
            sent: counters.direct.packets + stats.sent.get(),
            sent_bytes: counters.direct.bytes + stats.sent_bytes.get(),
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
        let now = self.clocks.now();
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
