//! `/streams`: lists, admits and removes streams.

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::http::header::LOCATION;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::Value;
use switchd_model::network::StreamKind;
use switchd_model::{Duration, Problem};
use utoipa::ToSchema;

use super::Shared;
use super::failure::{Failure, read_json};
use super::stream_keys::StreamKeys;
use crate::error::{Error, ProblemSchema};
use crate::store::name_in;
use crate::watch::measure::Measured;
use crate::{admission, hub};

#[derive(Serialize, ToSchema)]
pub struct StreamList {
    /// Those of the network file, and then the others as they were admitted.
    streams: Vec<StreamView>,
    /// Admitted streams that the network file, as it is now, has no room for. They stay stored.
    orphans: Vec<Orphan>,
}

#[derive(Serialize, ToSchema)]
struct Orphan {
    name: String,
    #[schema(value_type = Object)]
    keys: Value,
    #[schema(value_type = ProblemSchema)]
    problem: Problem,
}

/// How far a stream has come.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum StreamState {
    /// It has a place, and some of its switches do not have it yet.
    Pending,
    /// All its switches have it.
    Deployed,
    /// It has no place at present, as after a link has failed.
    Unplaced,
}

/// One stream.
#[derive(Serialize, ToSchema)]
#[schema(as = Stream)]
pub struct StreamView {
    name: String,
    /// `file` or `api`.
    origin: &'static str,
    state: StreamState,
    /// The switches that do not have it yet.
    waiting_for: Vec<String>,
    /// Why it lacks a listener or a path, or why one of those has refused.
    #[schema(value_type = Option<ProblemSchema>)]
    problem: Option<Problem>,
    #[schema(value_type = String)]
    kind: StreamKind,
    from: String,
    to: Vec<String>,
    size: u16,
    period_ns: u64,
    deadline_ns: Option<u64>,
    jitter_ns: Option<u64>,
    redundancy: u8,
    utility: f64,
    /// The talker must send to this address, with this VLAN and priority.
    dst_mac: String,
    vlan: u16,
    priority: u8,
    /// Where in its period the talker is to release a frame.
    offset_ns: Option<u64>,
    /// Where in its period a time-triggered frame must start on the talker's wire.
    send_ns: Option<u64>,
    /// The latency that is guaranteed to all listeners; null if there is no bound.
    worst_case_ns: Option<u64>,
    /// Each link that it crosses, as its sender and its receiver.
    hops: Vec<Vec<String>>,
    listeners: Vec<Listener>,
}

#[derive(Serialize, ToSchema)]
struct Listener {
    name: String,
    /// The nodes from the talker on.
    route: Vec<String>,
    worst_case_ns: Option<u64>,
    /// Null until it has been sampled.
    measured: Option<Measured>,
}

fn describe(state: &hub::State, index: usize) -> StreamView {
    let (intent, network) = (&state.intent, state.intent.network());
    let (stream, entry) = (&network.streams[index], &intent.entries()[index]);
    let (planned, name) =
        (intent.plan().streams[index].as_ref(), |node| state.name(node).to_owned());
    let awaited = Vec::from_iter(state.awaited(index));
    let refusal = awaited.iter().find_map(|node| {
        let problem = state.switches[node].refusal.as_ref()?.problem.clone();
        Some(problem.about(format!("switch {}", state.name(*node))))
    });
    let (bounds, measured) = (intent.bounds_of(index), state.measurements.get(&stream.name));
    let listeners = bounds.iter().map(|bound| {
        let onward = bound.hops.iter().map(|hop| network.receiver(hop.port));
        Listener {
            name: name(bound.listener),
            route: planned.map(|_| stream.talker).into_iter().chain(onward).map(name).collect(),
            worst_case_ns: bound.worst_case.map(Duration::nanos),
            measured: measured.and_then(|own| own.get(state.name(bound.listener))).cloned(),
        }
    });
    let hops = planned.iter().flat_map(|own| &own.hops);
    let first_window = planned.and_then(|own| own.hops.first()?.window);
    let worst: Option<Vec<Duration>> = bounds.iter().map(|bound| bound.worst_case).collect();
    StreamView {
        name: stream.name.clone(),
        origin: if entry.keys.is_some() { "api" } else { "file" },
        state: match planned {
            None => StreamState::Unplaced,
            Some(_) if awaited.is_empty() => StreamState::Deployed,
            Some(_) => StreamState::Pending,
        },
        waiting_for: awaited.into_iter().map(name).collect(),
        problem: entry.loss.clone().or(refusal),
        kind: stream.kind,
        from: name(stream.talker),
        to: stream.listeners().map(name).collect(),
        size: stream.size,
        period_ns: stream.period.nanos(),
        deadline_ns: stream.deadline.map(Duration::nanos),
        jitter_ns: stream.jitter.map(Duration::nanos),
        redundancy: stream.redundancy,
        utility: stream.utility,
        dst_mac: stream.dst_mac.to_string(),
        vlan: stream.vlan,
        priority: stream.priority.get(),
        offset_ns: planned.map(|own| own.offset.nanos()),
        send_ns: first_window.map(|window| window.open.nanos() % stream.period.nanos()),
        worst_case_ns: worst.and_then(|all| all.into_iter().max()).map(Duration::nanos),
        hops: hops
            .map(|hop| vec![name(network.sender(hop.port)), name(network.receiver(hop.port))])
            .collect(),
        listeners: listeners.collect(),
    }
}

/// List the streams
#[utoipa::path(get, path = "/streams", operation_id = "streams", responses(
    (status = 200, body = StreamList, description = "The streams"),
))]
pub async fn list(State(hub): Shared) -> Json<StreamList> {
    let state = hub.state();
    let streams = (0..state.intent.entries().len()).map(|index| describe(&state, index)).collect();
    let orphans = state.intent.orphans().iter().map(|own| Orphan {
        name: name_in(&own.keys).to_owned(),
        keys: own.keys.clone(),
        problem: own.problem.clone(),
    });
    Json(StreamList { streams, orphans: orphans.collect() })
}

/// Admit a stream, without moving any other
///
/// It is stored before the answer, and deployed soon after, or when its switches are there.
#[utoipa::path(post, path = "/streams", operation_id = "add_stream", request_body = StreamKeys,
    responses(
    (status = 201, body = StreamView, description = "It is admitted"),
    (status = 400, body = Failure, description = "The keys are wrong"),
    (status = 409, body = Failure, description = "It does not fit, or its name is taken"),
    (status = 413, body = Failure, description = "The body is over 64 KiB"),
    (status = 507, body = Failure, description = "It could not be stored"),
))]
pub async fn add(State(hub): Shared, body: Body) -> Result<Response, Error> {
    let keys: Value = read_json(body).await?;
    let name = name_in(&keys).to_owned();
    admission::admit(&hub, keys).await?;
    let state = hub.state();
    let view = describe(&state, state.intent.find(&name)?);
    let location = [(LOCATION, format!("/api/v1/streams/{name}"))];
    Ok((StatusCode::CREATED, location, Json(view)).into_response())
}

/// Show a stream
#[utoipa::path(get, path = "/streams/{name}", operation_id = "stream",
    params(("name" = String, Path)), responses(
    (status = 200, body = StreamView, description = "The stream"),
    (status = 404, body = Failure, description = "There is no such stream"),
))]
pub async fn show(
    State(hub): Shared,
    name: Result<Path<String>, PathRejection>,
) -> Result<Json<StreamView>, Error> {
    let state = hub.state();
    Ok(Json(describe(&state, state.intent.find(&name?)?)))
}

/// Remove a stream
///
/// One of the network file stays removed for as long as the file has it.
#[utoipa::path(delete, path = "/streams/{name}", operation_id = "remove_stream",
    params(("name" = String, Path)), responses(
    (status = 204, description = "It is removed"),
    (status = 404, body = Failure, description = "There is no such stream"),
    (status = 507, body = Failure, description = "The removal could not be stored"),
))]
pub async fn remove(
    State(hub): Shared,
    name: Result<Path<String>, PathRejection>,
) -> Result<StatusCode, Error> {
    admission::remove(&hub, name?.0).await.map(|()| StatusCode::NO_CONTENT)
}
