//! The switch, as the OpenFlow agent sees it.

use std::io::IoSlice;

use switchd_abi::CLASSES;
use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Entry, KeyWords, MAX_FLOWS};
use switchd_abi::pipeline::{List, MAX_LISTS, MAX_METERS, NO_PORT, RateMeter, Trailer};
use switchd_abi::trace::Trace;
use switchd_linux::clock;
use switchd_model::{Class, Rate};
use switchd_openflow::message::tree_state::{BLOCK, BLOCKED, FORWARD, LEARN, LISTEN};
use switchd_openflow::message::{Count, Error, PortDesc, PortStats, QueueStats, port_config};
use switchd_openflow::{Delivery, Platform};
use switchd_rstp::State;
use tracing::warn;

use super::Switch;
use crate::openflow::Tracer;
use crate::port::Port;

/// The bits of a port's state.
const LINK_DOWN: u32 = 1;
const LIVE: u32 = 4;
/// The feature bit of each speed in Mbit/s, at full duplex.
const SPEEDS: [(u64, u32); 7] =
    [(10, 1), (100, 3), (1_000, 5), (10_000, 6), (40_000, 7), (100_000, 8), (1_000_000, 9)];
const OTHER_SPEED: u32 = 10;
/// The drops that count against a frame's ingress port. The others count against its egress port.
const RECEIVE_DROPS: [DropReason; 6] = {
    use DropReason::*;
    [Vlan, NotBridged, ControllerBusy, StreamSdu, StreamGate, Meter]
};
/// Those that are how forwarding is meant to work, or are errors.
const NO_DROPS: [DropReason; 5] = {
    use DropReason::*;
    [Flow, SamePort, NoEgress, Malformed, TxError]
};

impl Port {
    pub(super) fn for_openflow(&self) -> switchd_openflow::Port {
        let (link, speed) = (self.device.as_ref().map(|device| &device.link), self.speed());
        let bit = SPEEDS.iter().find(|&&(mbps, _)| mbps * 1_000_000 == speed.bps());
        let features = 1 << bit.map_or(OTHER_SPEED, |&(_, bit)| bit);
        let share =
            |slope: Rate| (slope.bps() * 1000).div_ceil(speed.bps().max(1)).min(1000) as u16;
        let in_tree = match self.tree {
            None => 0,
            Some((_, State::Forwarding)) => FORWARD,
            Some((_, State::Learning)) => BLOCKED | LEARN,
            Some((role, State::Discarding)) if role.is_active() => BLOCKED | LISTEN,
            Some((_, State::Discarding)) => BLOCKED | BLOCK,
        };
        let desc = PortDesc {
            number: self.number,
            mac: link.map(|link| link.mac).unwrap_or_default(),
            name: self.name().to_owned(),
            config: if link.is_some_and(|link| !link.is_enabled) { port_config::DOWN } else { 0 },
            state: in_tree | if self.is_up() { LIVE } else { LINK_DOWN },
            features: [features, features, features, 0],
            speeds_kbps: [(speed.bps() / 1000).try_into().unwrap_or(u32::MAX); 2],
        };
        switchd_openflow::Port {
            desc,
            slot: self.slot.get(),
            is_bridged: self.config.is_bridged(),
            shares: Class::ALL.map(|class| self.config.idle_slope(class).map(share)),
        }
    }
}

impl Switch {
    fn port_in(&self, slot: u8) -> Option<&Port> {
        self.ports.iter().find(|port| port.slot.get() == slot)
    }
}

impl Tracer for Switch {
    fn set_trace(&mut self, trace: Trace) {
        self.upcall_trace = trace;
    }
}

impl Platform for Switch {
    fn install(&mut self, mask: &KeyWords, key: &KeyWords, entry: Entry, is_known: bool) -> bool {
        let (table, entry) =
            (&mut self.cache.table, Entry { counter: MAX_FLOWS + entry.counter, ..entry });
        let written = table.id_for(mask).filter(|&id| table.write(id, key, Some(entry)).is_ok());
        if let Some(id) = written.filter(|_| !is_known) {
            table.add(id, *mask, entry.rank);
        }
        written.is_some()
    }

    fn uninstall(&mut self, mask: &KeyWords, key: &KeyWords) {
        if let Some(id) = self.cache.table.id_for(mask) {
            _ = self.cache.table.write(id, key, None);
            self.cache.table.remove(id, switchd_openflow::CACHED_RANK);
        }
    }

    fn counter(&mut self, index: u32) -> Count {
        let traffic = self.cache.counters.get(MAX_FLOWS + index);
        Count { packets: traffic.packets, bytes: traffic.bytes }
    }

    fn list(&self, index: u16) -> &List {
        &self.datapath.shared.lists[usize::from(index) % MAX_LISTS]
    }

    fn meter(&self, slot: u16) -> &RateMeter {
        &self.datapath.shared.meters[usize::from(slot) % MAX_METERS]
    }

    fn send(&mut self, from: Option<u8>, delivery: &Delivery, verdicts: u8) -> bool {
        let choice = |value: Option<u8>| value.map_or(0, |value| CLASSES as u8 + value);
        let trailer = Trailer {
            from: from.unwrap_or(NO_PORT),
            priority: choice(delivery.priority.or(from.is_none().then_some(0))),
            queue: choice(delivery.queue),
            verdicts,
            action: delivery.target.action(),
            trace: self.upcall_trace.mark(),
        };
        let pieces = [delivery.frame(), bytemuck::bytes_of(&trailer)].map(IoSlice::new);
        self.datapath.programs.tap.as_ref().is_some_and(|tap| tap.inject(&pieces).is_ok())
    }

    fn port_stats(&mut self, slot: u8) -> PortStats {
        let Some(port) = self.port_in(slot) else { return PortStats::default() };
        let report = self.describe_port(port);
        let sum = |reasons: &[DropReason]| {
            reasons.iter().filter_map(|reason| report.drops.get(reason.name())).sum::<u64>()
        };
        let (all, received) = (report.drops.values().sum::<u64>(), sum(&RECEIVE_DROPS));
        PortStats {
            number: port.number,
            rx: Count { packets: report.rx_packets, bytes: report.rx_bytes },
            tx: Count { packets: report.tx_packets, bytes: report.tx_bytes },
            dropped: [received, all - received - sum(&NO_DROPS)],
            // All ones says that a counter is not kept.
            errors: [sum(&[DropReason::Malformed]), sum(&[DropReason::TxError]), !0, !0, !0, !0],
            duration: clock::monotonic() - port.added,
        }
    }

    fn queue_stats(&mut self, slot: u8) -> Vec<QueueStats> {
        let Some(port) = self.port_in(slot) else { return Vec::new() };
        let stats = self.describe_port(port).classes.into_iter().map(|queue| QueueStats {
            port: port.number,
            queue: queue.class.get().into(),
            tx: Count { packets: queue.sent, bytes: queue.sent_bytes },
            errors: queue.drops.values().sum(),
            duration: clock::monotonic() - port.added,
        });
        stats.collect()
    }

    fn set_port_up(&mut self, slot: u8, is_up: bool) -> bool {
        let Some(name) = self.port_in(slot).map(|port| port.name().to_owned()) else {
            return false;
        };
        let outcome = self.links.set_up(&name, is_up).inspect_err(|error| warn!("{error}"));
        self.follow_links();
        outcome.is_ok()
    }

    fn experiment(
        &mut self,
        experimenter: u32,
        kind: u32,
        data: &[u8],
        may_change: bool,
    ) -> Result<(u32, Vec<u8>), Error> {
        self.answer_tsn(experimenter, kind, data, may_change)
    }
}
