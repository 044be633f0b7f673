//! `/schedules`: each port's gate list.

use std::collections::BTreeMap;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use serde::{Deserialize, Serialize};
use switchd_model::Class;
use switchd_model::network::PortId;
use utoipa::{IntoParams, ToSchema};

use super::Shared;
use super::failure::Failure;
use crate::error::Error;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Only {
    /// Only the ports of this switch or host.
    node: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Schedules {
    /// That of the plan, as in the topology.
    generation: u64,
    ports: Vec<PortSchedule>,
}

/// What a switch's port is given, or what the plan assumes of a host's.
#[derive(Serialize, ToSchema)]
struct PortSchedule {
    node: String,
    /// Its interface.
    port: String,
    /// The node that it leads to.
    to: String,
    /// Cycles start at this time on the node's clock, plus whole cycles.
    base_time_ns: u64,
    /// Null if every gate is always open.
    cycle_ns: Option<u64>,
    entries: Vec<GateEntry>,
    shapers: Vec<Shaper>,
    windows: Vec<Window>,
}

#[derive(Serialize, ToSchema)]
struct GateEntry {
    /// The classes that may send.
    open: Vec<u32>,
    for_ns: u64,
}

#[derive(Serialize, ToSchema)]
struct Shaper {
    class: u8,
    idle_slope_bps: u64,
}

/// The time in each of a stream's periods in which its frame leaves.
#[derive(Serialize, ToSchema)]
struct Window {
    stream: String,
    class: u8,
    /// From the start of a period.
    open_ns: u64,
    length_ns: u64,
    period_ns: u64,
}

/// Show each port's gate list, shapers and windows
#[utoipa::path(get, path = "/schedules", operation_id = "schedules", params(Only), responses(
    (status = 200, body = Schedules, description = "The schedules"),
    (status = 400, body = Failure, description = "The query is wrong"),
    (status = 404, body = Failure, description = "There is no such node"),
))]
pub async fn list(
    State(hub): Shared,
    only: Result<Query<Only>, QueryRejection>,
) -> Result<Json<Schedules>, Error> {
    let intent = hub.state().intent.clone();
    let (network, plan, only) = (intent.network(), intent.plan(), only?.0.node);
    let only = only.map(|name| network.find_node(&name)).transpose().map_err(Error::not_found)?;
    let mut windows: BTreeMap<PortId, Vec<Window>> = BTreeMap::new();
    for (stream, own) in network.streams.iter().zip(&plan.streams) {
        for hop in own.iter().flat_map(|own| &own.hops) {
            windows.entry(hop.port).or_default().extend(hop.window.map(|window| Window {
                stream: stream.name.clone(),
                class: hop.class.get(),
                open_ns: window.open.nanos() % stream.period.nanos(),
                length_ns: window.length.nanos(),
                period_ns: stream.period.nanos(),
            }));
        }
    }
    let nodes = network.node_ids().filter(|&node| only.is_none_or(|only| only == node));
    let ports = nodes.flat_map(|node| network.ports_of(node)).map(|port| {
        let (node, name) = (network.sender(port), (hub.options.site.name)(network, port));
        let planned = plan.ports.get(&port);
        let gates = match network[node].is_switch() {
            true => intent.share(node).settings.ports.get(&name).and_then(|own| own.gates.as_ref()),
            false => planned.map(|own| &own.gates),
        };
        let gates = gates.and_then(Option::as_ref);
        let entries = gates.iter().flat_map(|own| own.entries.iter().zip(own.intervals()));
        let entries = entries.map(|(entry, interval)| GateEntry {
            open: entry.open.iter().map(|class| class.get().into()).collect(),
            for_ns: interval.nanos(),
        });
        let slopes = planned.iter().flat_map(|own| Class::ALL.into_iter().zip(own.idle_slopes));
        let shapers = slopes.filter_map(|(class, slope)| {
            Some(Shaper { class: class.get(), idle_slope_bps: slope?.bps() })
        });
        PortSchedule {
            node: network[node].name.clone(),
            to: network[network.receiver(port)].name.clone(),
            base_time_ns: gates.map_or(0, |own| own.base_time.nanos()),
            cycle_ns: gates.map(|own| own.cycle().nanos()),
            entries: entries.collect(),
            shapers: shapers.collect(),
            windows: windows.remove(&port).unwrap_or_default(),
            port: name,
        }
    });
    Ok(Json(Schedules { generation: intent.generation, ports: ports.collect() }))
}
