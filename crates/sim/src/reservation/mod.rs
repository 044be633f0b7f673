//! Reserves AVB streams by SRP before a run, where their switches have it enabled.

mod exchange;
mod station;

use std::collections::BTreeMap;

use exchange::Exchange;
use station::Wishes;
use switchd_model::network::{Network, NodeId, PortId, Role, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};
use switchd_model::rule::Rule;
use switchd_model::switch::SwitchConfig;
use switchd_model::{Problem, StreamId};
use switchd_srp::{Bridge, Phase, Verdict};
use switchd_tables::reserved::{FIRST_POLICER, Forwarding, slopes};

use crate::Reservation;
use crate::frame::address;

/// What has been reserved.
#[derive(Default)]
pub struct Reservations {
    /// Each stream that asked, by its place.
    pub streams: BTreeMap<usize, Reserved>,
    /// The flows that each switch has added for them.
    pub flows: BTreeMap<NodeId, Vec<Rule>>,
}

/// One stream's outcome.
pub struct Reserved {
    /// Whether any listener is ready, without which the talker is silent.
    pub may_send: bool,
    pub listeners: BTreeMap<NodeId, Lot>,
}

/// One listener's.
pub struct Lot {
    pub reservation: Reservation,
    /// The ports by which the advertisement came. SRP follows the bridged links, not the plan.
    pub path: Option<Vec<PortId>>,
}

/// A stream that asks for a reservation, and the hosts' ports that do so.
struct Request {
    stream: usize,
    id: StreamId,
    talker: PortId,
    listeners: Vec<PortId>,
}

/// Runs SRP, and adds the policers and slopes that result to `files`, as the daemon does.
pub fn reserve(
    network: &Network,
    plan: &Plan,
    files: &mut [(NodeId, SwitchConfig)],
) -> Result<Reservations, Problem> {
    let (mut requests, mut wishes) = (Vec::new(), BTreeMap::<PortId, Wishes>::new());
    for (index, planned) in plan.streams.iter().enumerate() {
        let request = planned.as_ref().and_then(|planned| request(network, index, planned));
        let Some((request, offer)) = request.zip(station::offer(&network.streams[index])) else {
            continue;
        };
        wishes.entry(request.talker).or_default().offers.push((request.id, offer));
        for &port in &request.listeners {
            wishes.entry(port).or_default().wanted.insert(request.id);
        }
        requests.push(request);
    }
    if requests.is_empty() {
        return Ok(Reservations::default());
    }
    let mut exchange = Exchange::new(network, files, wishes);
    exchange.settle();
    let mut flows = BTreeMap::new();
    for (node, file) in files {
        if let Some(bridge) = exchange.bridges.get(node) {
            flows.insert(*node, install(bridge.reserver(), file)?);
        }
    }
    let streams = requests.iter().map(|ask| (ask.stream, outcome(network, &exchange, ask)));
    Ok(Reservations { streams: streams.collect(), flows })
}

/// An AVB stream asks if it is not replicated, leaves by one port, and has SRP at every switch.
fn request(network: &Network, index: usize, planned: &StreamPlan) -> Option<Request> {
    let stream = &network.streams[index];
    let (first, later) = planned.hops.split_first()?;
    let has_srp = |port: PortId| match &network[network.sender(port)].role {
        Role::Switch { srp, .. } => srp.enabled,
        Role::Host { .. } => false,
    };
    let is_avb =
        matches!(stream.kind, StreamKind::AvbA | StreamKind::AvbB) && stream.redundancy == 1;
    let ends = later.iter().map(|hop| hop.port.opposite());
    (is_avb && !later.is_empty() && later.iter().all(|hop| has_srp(hop.port))).then(|| Request {
        stream: index,
        id: StreamId::new(network[stream.talker].mac(), index as u16),
        talker: first.port,
        listeners: ends.filter(|&port| !network[network.sender(port)].is_switch()).collect(),
    })
}

fn install(bridge: &Bridge, file: &mut SwitchConfig) -> Result<Vec<Rule>, Problem> {
    for (&slot, port) in bridge.ports() {
        let config = &mut file.ports[usize::from(slot)];
        config.reserved = slopes(config, port);
    }
    let mut rules = Vec::new();
    for (stream, id) in bridge.streams().values().zip(FIRST_POLICER..) {
        let port = |slot: u8| file.ports.get(usize::from(slot));
        let Some(forwarding) = Forwarding::of(stream, port) else { continue };
        rules.extend(forwarding.rules()?);
        if let Some((filter, meter)) = forwarding.policer(id, file.srp.policer_burst) {
            file.filters.push(filter);
            file.meters.push(meter);
        }
    }
    Ok(rules)
}

fn outcome(network: &Network, exchange: &Exchange<'_>, request: &Request) -> Reserved {
    let station = |port: PortId| exchange.stations[&port].reserver();
    let talk = station(request.talker).talkers.streams().get(&request.id);
    let may_send = talk.is_some_and(|talk| talk.phase == Phase::Sending);
    let lot = |&port: &PortId| {
        let heard = station(port).listeners.streams().find(|&(id, ..)| id == request.id);
        let ok = may_send && heard.is_some_and(|(.., verdict)| verdict == Verdict::Ready);
        let failure = heard.and_then(|(_, talker, _)| talker.failure);
        let refuser = failure.and_then(|failure| {
            exchange.bridges.keys().find(|&&node| address(network, node).bits() == failure.bridge)
        });
        let reason = failure.map_or("the talker and the listener never met", |why| why.reason());
        let reservation = Reservation {
            ok,
            node: refuser.map(|&node| network[node].name.clone()),
            reason: (!ok).then_some(reason),
        };
        (network.sender(port), Lot { reservation, path: path(network, exchange, request, port) })
    };
    Reserved { may_send, listeners: request.listeners.iter().map(lot).collect() }
}

/// Follows a stream back from a listener's port, if the bridges know the way to its talker.
fn path(
    network: &Network,
    exchange: &Exchange<'_>,
    request: &Request,
    listener: PortId,
) -> Option<Vec<PortId>> {
    let before = |&port: &PortId| {
        let node = network.sender(port);
        let slot = exchange.bridges.get(&node)?.reserver().streams().get(&request.id)?.source?;
        network.ports_of(node).nth(slot.into()).map(PortId::opposite)
    };
    let back = std::iter::successors(Some(listener.opposite()), before);
    let mut path: Vec<PortId> = back.take(network.nodes.len()).collect();
    path.reverse();
    (path.first() == Some(&request.talker)).then_some(path)
}
