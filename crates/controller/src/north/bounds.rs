//! `/bounds`: each stream's worst case, hop by hop.

use axum::Json;
use axum::extract::State;
use serde::Serialize;
use switchd_bounds::Bound;
use switchd_model::Duration;
use utoipa::ToSchema;

use super::Shared;
use crate::intent::Intent;

#[derive(Serialize, ToSchema)]
pub struct BoundList {
    bounds: Vec<BoundView>,
}

/// The latency from the talker's release to the last bit at one listener.
#[derive(Serialize, ToSchema)]
#[schema(as = Bound)]
struct BoundView {
    stream: String,
    listener: String,
    worst_case_ns: Option<u64>,
    best_case_ns: u64,
    deadline_ns: Option<u64>,
    /// Whether any deadline is kept.
    ok: bool,
    /// Why there is no bound.
    unbounded: Option<String>,
    /// Each port's part in it.
    hops: Vec<HopView>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Hop)]
struct HopView {
    /// As in `s1->s2`.
    port: String,
    class: u8,
    worst_case_ns: Option<u64>,
}

fn describe_bound(intent: &Intent, bound: &Bound) -> BoundView {
    let (network, stream) = (intent.network(), &intent.network().streams[bound.stream]);
    let hops = bound.hops.iter().map(|hop| HopView {
        port: network.port_name(hop.port),
        class: hop.class.get(),
        worst_case_ns: hop.total().map(Duration::nanos),
    });
    BoundView {
        stream: stream.name.clone(),
        listener: network[bound.listener].name.clone(),
        worst_case_ns: bound.worst_case.map(Duration::nanos),
        best_case_ns: bound.best_case.nanos(),
        deadline_ns: stream.deadline.map(Duration::nanos),
        ok: !bound.misses_deadline(network),
        unbounded: bound.unbounded.map(|own| own.describe(network)),
        hops: hops.collect(),
    }
}

/// List the bounds on latency
#[utoipa::path(get, path = "/bounds", responses(
    (status = 200, body = BoundList, description = "One for each listener of each stream"),
))]
pub async fn bounds(State(hub): Shared) -> Json<BoundList> {
    let intent = hub.state().intent.clone();
    let bounds = (0..intent.entries().len()).flat_map(|index| intent.bounds_of(index));
    Json(BoundList { bounds: bounds.map(|bound| describe_bound(&intent, bound)).collect() })
}
