//! Carries SRP's PDUs between bridges and stations until they have nothing new to say.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::network::{LinkId, Network, NodeId, PortId};
use switchd_model::switch::{SrpConfig, SwitchConfig};
use switchd_model::{Duration, Time};
use switchd_srp::{Attachment, Bridge, Node, Reserver, Settings, Spec};
use switchd_tables::limits;

use super::station::{Station, Wishes};
use crate::frame::address;
use crate::port::running;

/// What a PDU is given to cross a link and be acted on.
const HOP: Duration = Duration::from_millis(1);
const STANDARD_MTU: u16 = 1500;

pub struct Exchange<'a> {
    network: &'a Network,
    pub bridges: BTreeMap<NodeId, Node<Bridge>>,
    /// By the host's own port.
    pub stations: BTreeMap<PortId, Node<Station>>,
    /// The longest join timer.
    join: Duration,
}

impl<'a> Exchange<'a> {
    pub fn new(
        network: &'a Network,
        files: &[(NodeId, SwitchConfig)],
        wishes: BTreeMap<PortId, Wishes>,
    ) -> Self {
        let enabled = || files.iter().filter(|(_, file)| file.srp.enabled);
        // No spanning tree is simulated, so its loops are opened as if there were none.
        let shut = network.loop_closing_links();
        let bridges = enabled().map(|(node, file)| (*node, bridge(network, *node, file, &shut)));
        let config = SrpConfig { csrp: false, ..SrpConfig::default() };
        let stations = wishes.into_iter().map(|(port, wishes)| {
            let mac = address(network, network.sender(port));
            let settings = Settings::new(&config, false, Time::ZERO);
            let mut node = Node::new(Station::new(mac, wishes), settings, Time::ZERO);
            node.set_port(0, Some(Attachment { mac, ..Attachment::default() }), Time::ZERO);
            (port, node)
        });
        let join =
            enabled().map(|(_, file)| file.srp.timers.join).fold(config.timers.join, Ord::max);
        Self { network, bridges: bridges.collect(), stations: stations.collect(), join }
    }

    /// Runs until nothing has changed for a few join times. The periodic LeaveAll may prevent
    /// that, so it also ends once a declaration could have crossed every bridge and come back.
    pub fn settle(&mut self) {
        let (quiet, mut now) = (self.join.times(4), Time::ZERO);
        let limit = now + quiet.times(2 * (self.bridges.len() as u64 + 2));
        let mut end = now + quiet;
        while now <= end.min(limit) {
            let (mut pdus, mut has_changed) = (Vec::new(), false);
            for (&id, node) in &mut self.bridges {
                let ports: Vec<PortId> = self.network.ports_of(id).collect();
                has_changed |= poll(node, &ports, now, &mut pdus);
            }
            for (&port, node) in &mut self.stations {
                has_changed |= poll(node, &[port], now, &mut pdus);
            }
            end = if has_changed { now + quiet } else { end };
            now = now + HOP;
            pdus.iter().for_each(|(port, pdu)| self.deliver(port.opposite(), pdu, now));
            let deadlines = self.bridges.values().map(Node::deadline);
            let next = deadlines.chain(self.stations.values().map(Node::deadline)).min();
            now = now.max(next.unwrap_or(Time::NEVER));
        }
    }

    fn deliver(&mut self, port: PortId, pdu: &[u8], now: Time) {
        let node = self.network.sender(port);
        let slot = self.network.ports_of(node).position(|own| own == port);
        if let Some((bridge, slot)) = self.bridges.get_mut(&node).zip(slot) {
            bridge.handle_frame(slot as u8, pdu, now);
        } else if let Some(station) = self.stations.get_mut(&port) {
            station.handle_frame(0, pdu, now);
        }
    }
}

/// Collects what `node` sends through its `ports`, and says whether anything has changed in it.
fn poll<R: Reserver>(
    node: &mut Node<R>,
    ports: &[PortId],
    now: Time,
    pdus: &mut Vec<(PortId, Vec<u8>)>,
) -> bool {
    if node.deadline() <= now {
        pdus.extend(node.poll(now).into_iter().map(|(slot, pdu)| (ports[usize::from(slot)], pdu)));
    }
    node.take_has_changed()
}

fn bridge(
    network: &Network,
    id: NodeId,
    file: &SwitchConfig,
    shut: &BTreeSet<LinkId>,
) -> Node<Bridge> {
    let (srp, mac) = (&file.srp, address(network, id));
    // The file states no MTU, so links are taken to carry its largest frame.
    let payloads = network.streams.iter().map(|stream| stream.size.saturating_sub(Spec::FRAMING));
    let mtu = payloads.fold(STANDARD_MTU, Ord::max).into();
    let bridge = Bridge::new(mac.bits(), srp.max_streams, srp.bridge_timeout);
    let mut node = Node::new(bridge, Settings::new(srp, true, Time::ZERO), Time::ZERO);
    for ((port, config), slot) in network.ports_of(id).zip(&file.ports).zip(0..) {
        let stated = network.port_table(port).and_then(|table| table.bridged);
        if stated.unwrap_or(!shut.contains(&port.link())) {
            let gates = running(config.gates.as_ref());
            let limits = limits::of(config, network.speed(port), mtu, &gates, srp.limit_percent);
            node.set_port(slot, Some(limits::attachment(config, mac)), Time::ZERO);
            node.reserver_mut().set_port(slot, Some(limits));
        }
    }
    node
}
