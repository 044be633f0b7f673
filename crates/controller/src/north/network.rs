//! `/topology` and `/switches`: the network as it is now.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use switchd_control::report;
use switchd_control::tsn::{PortGlance, Reservations};
use switchd_model::Problem;
use switchd_model::network::{LinkId, NodeId, PortId};
use switchd_model::switch::DatapathId;
use utoipa::ToSchema;

use super::Shared;
use crate::error::ProblemSchema;
use crate::hub;
use crate::south::router::Policy;
use crate::south::survey::{Cabling, Carrier, StrayLink};
use crate::south::switch::Switch;

/// The network file's nodes and links, as they are now.
#[derive(Serialize, ToSchema)]
pub struct Topology {
    /// The network's name.
    name: String,
    /// It grows whenever the plan changes, and starts again with the controller.
    generation: u64,
    /// How the frames of no stream are forwarded.
    forwarding: Policy,
    nodes: Vec<Node>,
    links: Vec<Link>,
    /// Cables between switches that the file does not have.
    stray_links: Vec<StrayLink>,
}

#[derive(Serialize, ToSchema)]
struct Node {
    name: String,
    /// `switch` or `host`.
    kind: &'static str,
    /// For a switch, whether it is connected.
    connected: Option<bool>,
}

/// Each list has one item for each end.
#[derive(Serialize, ToSchema)]
struct Link {
    ends: Vec<String>,
    interfaces: Vec<String>,
    speed_bps: u64,
    state: Carrier,
    wiring: Cabling,
    /// What is wrong with the wiring.
    detail: Option<String>,
    /// Whether the plan keeps off it, because it has failed.
    avoided: bool,
    /// What each end has sent in the last second, on the wire; null if no switch has said.
    load_bps: Vec<Option<u64>>,
    /// What the planned streams take of that.
    planned_bps: Vec<u64>,
}

#[derive(Serialize, ToSchema)]
pub struct SwitchList {
    switches: Vec<SwitchView>,
    /// Why the latest connections of no known switch were closed.
    turned_away: Vec<String>,
}

/// How a switch stands with its share of the plan.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Standing {
    /// It is not connected.
    Absent,
    /// A transaction is under way, or waits for another switch.
    Updating,
    /// It has refused its share, and is asked again from time to time.
    Refused,
    /// It holds its share.
    Current,
}

/// One switch. What only it can tell is null while it is absent.
#[derive(Serialize, ToSchema)]
#[schema(as = Switch)]
struct SwitchView {
    name: String,
    connected: bool,
    state: Standing,
    /// Why it has refused its share.
    #[schema(value_type = Option<ProblemSchema>)]
    problem: Option<Problem>,
    /// Where it has connected from.
    address: Option<String>,
    connected_s: Option<u64>,
    datapath_id: Option<String>,
    version: Option<String>,
    /// The name of its clock.
    clock: Option<String>,
    /// How far that is ahead of most others, if by over 250 ms.
    clock_offset_ns: Option<i64>,
    /// What `switchctl --json sync` prints there, if it runs AS6802.
    #[schema(value_type = Option<Object>)]
    sync: Option<report::Sync>,
    /// If it runs SRP: the streams `known`, `reserved` and `failed`, and `reserved_bps`.
    #[schema(value_type = Option<Object>)]
    reservations: Option<Reservations>,
    /// Each with its `name`, `number`, `up`, `speed_bps`, counters, `drops` and frames `queued`.
    #[schema(value_type = Vec<Object>)]
    ports: Vec<PortGlance>,
    /// The flows in its share.
    flows: usize,
    packet_ins: u64,
    /// Those of them that came too fast, and were not answered.
    dropped_packet_ins: u64,
    #[schema(value_type = Vec<ProblemSchema>)]
    warnings: Vec<Problem>,
}

fn load(state: &hub::State, port: PortId) -> Option<u64> {
    let rate = |port: PortId, way: usize| {
        let connection = state.connection(state.intent.network().sender(port))?;
        Some(connection.rates.get(&state.port(port)?.number)?[way])
    };
    rate(port, 1).or_else(|| rate(port.opposite(), 0))
}

/// Show the nodes, and the links with their state and load
#[utoipa::path(get, path = "/topology", responses(
    (status = 200, body = Topology, description = "The topology"),
))]
pub async fn topology(State(hub): Shared) -> Json<Topology> {
    let state = hub.state();
    let (intent, network) = (&state.intent, state.intent.network());
    let mut planned = vec![0_u64; state.interfaces.len()];
    for (stream, own) in network.streams.iter().zip(&intent.plan().streams) {
        for hop in own.iter().flat_map(|own| &own.hops) {
            let bits = network.wire_bytes(hop.port, stream.size) * 8;
            planned[hop.port.0] += bits * 1_000_000_000 / stream.period.nanos();
        }
    }
    let nodes = network.node_ids().map(|node| Node {
        name: network[node].name.clone(),
        kind: if network[node].is_switch() { "switch" } else { "host" },
        connected: state.switches.get(&node).map(|own| own.connection.is_some()),
    });
    let links = (0..).map(LinkId).zip(&state.wiring.findings).map(|(link, finding)| {
        let ports = || [PortId(link.0 * 2), PortId(link.0 * 2 + 1)].into_iter();
        Link {
            ends: ports().map(|port| network[network.sender(port)].name.clone()).collect(),
            interfaces: ports().map(|port| state.interfaces[port.0].clone()).collect(),
            speed_bps: network[link].speed.bps(),
            state: finding.carrier,
            wiring: finding.cabling,
            detail: finding.detail.clone(),
            avoided: intent.failed().contains(&link),
            load_bps: ports().map(|port| load(&state, port)).collect(),
            planned_bps: ports().map(|port| planned[port.0]).collect(),
        }
    });
    Json(Topology {
        name: network.name.clone(),
        generation: intent.generation,
        forwarding: state.router.policy,
        nodes: nodes.collect(),
        links: links.collect(),
        stray_links: state.wiring.strays.iter().cloned().collect(),
    })
}

/// List the switches
#[utoipa::path(get, path = "/switches", responses(
    (status = 200, body = SwitchList, description = "The switches of the network file"),
))]
pub async fn switches(State(hub): Shared) -> Json<SwitchList> {
    let state = hub.state();
    let clocks = state.clocks();
    let describe = |(&node, switch): (&NodeId, &Switch)| {
        let (connection, share) = (switch.connection.as_ref(), state.intent.share(node));
        let glance = connection.map(|own| &own.glance);
        SwitchView {
            name: state.name(node).to_owned(),
            connected: connection.is_some(),
            state: match connection {
                None => Standing::Absent,
                Some(_) if switch.holds(share.generation) => Standing::Current,
                Some(_) if switch.refusal.is_some() => Standing::Refused,
                Some(_) => Standing::Updating,
            },
            problem: switch.refusal.as_ref().map(|own| own.problem.clone()),
            address: connection.map(|own| own.peer.to_string()),
            connected_s: connection.map(|own| own.since.elapsed().as_secs()),
            datapath_id: connection.map(|own| DatapathId(own.datapath_id).to_string()),
            version: glance.map(|own| own.version.clone()),
            clock: glance.map(|own| own.clock.clone()),
            clock_offset_ns: clocks.offsets.get(&node).copied(),
            sync: glance.and_then(|own| own.sync),
            reservations: glance.and_then(|own| own.reservations),
            ports: glance.map(|own| own.ports.clone()).unwrap_or_default(),
            flows: share.settings.flow.as_ref().map_or(0, Vec::len),
            packet_ins: switch.packet_ins,
            dropped_packet_ins: switch.dropped_packet_ins,
            warnings: glance.map(|own| own.warnings.clone()).unwrap_or_default(),
        }
    };
    let switches = state.switches.iter().map(describe).collect();
    Json(SwitchList { switches, turned_away: state.strangers.iter().cloned().collect() })
}
