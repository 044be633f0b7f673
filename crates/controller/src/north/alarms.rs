//! `/alarms` and `/diagnoses`: what has gone wrong, and who is to blame.

use axum::Json;
use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use switchd_model::network::Stream;
use switchd_model::{Duration, Mac, Problem};
use utoipa::ToSchema;

use super::Shared;
use super::failure::{Failure, read_json};
use crate::error::{Error, Kind};
use crate::intent::Intent;
use crate::watch::alarms::{Alarm, Concern, Origin};
use crate::watch::diagnoses::Diagnosis;

#[derive(Serialize, ToSchema)]
pub struct AlarmList {
    /// The active ones and then the latest 256 others, each from the newest.
    alarms: Vec<Alarm>,
}

#[derive(Serialize, ToSchema)]
pub struct DiagnosisList {
    /// The latest 64, from the newest.
    diagnoses: Vec<Diagnosis>,
}

/// What a listener has noticed.
#[derive(Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Symptom {
    #[default]
    Deadline,
    Window,
    Missing,
    Silent,
}

/// A line of `switchctl listen --alarms`, or the same by the stream's name. Other keys are ignored.
#[derive(Deserialize, ToSchema)]
pub struct Complaint {
    #[serde(default)]
    kind: Symptom,
    /// The stream's name.
    stream: Option<String>,
    /// Or its destination address.
    #[schema(value_type = Option<String>)]
    dst: Option<Mac>,
    vlan: Option<u16>,
    /// By default, the stream's first.
    listener: Option<String>,
    latency_ns: Option<u64>,
}

/// Where a diagnosis is to start. Without a stream, it watches them all.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Suspicion {
    stream: Option<String>,
    /// By default, the stream's first.
    listener: Option<String>,
}

fn listener_of(intent: &Intent, stream: &Stream, name: Option<&str>) -> Result<String, Error> {
    let names = || stream.listeners().map(|node| intent.network()[node].name.as_str());
    let found = names().find(|own| name.is_none_or(|name| name == *own));
    let unknown = || Problem::unknown("listener", name.unwrap_or_default(), names());
    found.map(str::to_owned).ok_or_else(|| Error::not_found(unknown()))
}

/// List the alarms
#[utoipa::path(get, path = "/alarms", operation_id = "alarms", responses(
    (status = 200, body = AlarmList, description = "The alarms"),
))]
pub async fn list(State(hub): Shared) -> Json<AlarmList> {
    Json(AlarmList { alarms: hub.state().alarms.list() })
}

/// Raise a listener's alarm
///
/// It starts a diagnosis, and ends 10 s after it was last raised.
#[utoipa::path(post, path = "/alarms", operation_id = "complain", request_body = Complaint,
    responses(
    (status = 202, body = Alarm, description = "It is raised, or was already"),
    (status = 400, body = Failure, description = "The body is wrong"),
    (status = 404, body = Failure, description = "There is no such stream or listener"),
))]
pub async fn raise(State(hub): Shared, body: Body) -> Result<(StatusCode, Json<Alarm>), Error> {
    let Complaint { kind, stream, dst, vlan, listener, latency_ns } = read_json(body).await?;
    let mut state = hub.state();
    let intent = state.intent.clone();
    let streams = &intent.network().streams;
    let stream = match (stream, dst) {
        (Some(name), _) => &streams[intent.find(&name)?],
        (None, Some(dst)) => {
            let is_it = |own: &&Stream| own.dst_mac == dst && vlan.is_none_or(|id| id == own.vlan);
            let unknown = Problem::new(format!("no stream goes to {dst}"), "admit it first");
            streams.iter().find(is_it).ok_or(Error::not_found(unknown))?
        }
        (None, None) => {
            let problem = Problem::new("the alarm names no stream", "give `stream` or `dst`");
            return Err(Error::invalid(problem));
        }
    };
    let listener = listener_of(&intent, stream, listener.as_deref())?;
    let (kind, trouble) = match kind {
        Symptom::Deadline => ("deadline", "frames miss their deadline"),
        Symptom::Window => ("window", "frames come outside their window"),
        Symptom::Missing => ("missing", "frames are missing"),
        Symptom::Silent => ("silent", "the stream is silent"),
    };
    let taking = latency_ns.map(|own| format!(", taking {}", Duration::from_nanos(own)));
    let message =
        format!("`{}` at {listener}: {trouble}{}", stream.name, taking.unwrap_or_default());
    let concern = Concern::reception(Origin::Listener, kind, &stream.name, &listener);
    Ok((StatusCode::ACCEPTED, Json(state.raise(concern, message).clone())))
}

/// List the diagnoses
#[utoipa::path(get, path = "/diagnoses", responses(
    (status = 200, body = DiagnosisList, description = "The diagnoses"),
))]
pub async fn diagnoses(State(hub): Shared) -> Json<DiagnosisList> {
    Json(DiagnosisList { diagnoses: hub.state().diagnoses.all.iter().cloned().collect() })
}

/// Start a diagnosis without an alarm
#[utoipa::path(post, path = "/diagnoses", request_body = Option<Suspicion>, responses(
    (status = 202, body = Diagnosis, description = "It waits for its turn"),
    (status = 400, body = Failure, description = "The body is wrong"),
    (status = 404, body = Failure, description = "There is no such stream or listener"),
    (status = 503, body = Failure, description = "Too many are waiting"),
))]
pub async fn diagnose(
    State(hub): Shared,
    body: Body,
) -> Result<(StatusCode, Json<Diagnosis>), Error> {
    let Suspicion { stream, listener } = read_json(body).await?;
    let mut state = hub.state();
    let listener = stream.as_deref().map(|name| {
        let intent = &state.intent;
        listener_of(intent, &intent.network().streams[intent.find(name)?], listener.as_deref())
    });
    let listener = listener.transpose()?;
    let ordered = state.diagnoses.order(None, stream, listener);
    Ok((StatusCode::ACCEPTED, Json(ordered.map_err(|own| Error::new(Kind::Busy, own))?.clone())))
}

/// Show a diagnosis
#[utoipa::path(get, path = "/diagnoses/{id}", params(("id" = u64, Path)), responses(
    (status = 200, body = Diagnosis, description = "The diagnosis"),
    (status = 404, body = Failure, description = "It is not among the latest"),
))]
pub async fn diagnosis(
    State(hub): Shared,
    id: Result<Path<u64>, PathRejection>,
) -> Result<Json<Diagnosis>, Error> {
    let Path(id) = id?;
    let unknown = Problem::new(format!("there is no diagnosis {id}"), "list the latest");
    hub.state().diagnoses.find(id).cloned().map(Json).ok_or(Error::not_found(unknown))
}
