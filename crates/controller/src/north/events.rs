//! `/events`: server-sent events.

use std::convert::Infallible;
use std::time::Duration;

use axum::extract::rejection::QueryRejection;
use axum::extract::{Query, State};
use axum::http::HeaderMap;
use axum::response::sse::{self, KeepAlive, Sse};
use axum::response::{IntoResponse, Response};
use futures_util::stream::unfold;
use serde::Deserialize;
use switchd_model::Problem;
use tokio::sync::Semaphore;
use utoipa::IntoParams;

use super::Shared;
use super::failure::Failure;
use crate::error::{Error, Kind};
use crate::events::Event;

/// Followers keep their connections, and must leave some for other calls.
static PLACES: Semaphore = Semaphore::const_new(32);
const HEARTBEAT: Duration = Duration::from_secs(5);

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Start {
    /// Start behind the event with this id, as `Last-Event-ID` does. With 0, start at the oldest of
    /// the latest 1024. By default, only new events come.
    after: Option<u64>,
}

/// Follow what happens
///
/// Each event's `data` is an Event. The stream ends after six minutes, and can be resumed.
#[utoipa::path(get, path = "/events", operation_id = "events", params(Start), responses(
    (status = 200, body = Event, content_type = "text/event-stream", description = "The events"),
    (status = 400, body = Failure, description = "The query is wrong"),
    (status = 503, body = Failure, description = "32 clients follow already"),
))]
pub async fn follow(
    State(hub): Shared,
    headers: HeaderMap,
    start: Result<Query<Start>, QueryRejection>,
) -> Result<Response, Error> {
    let place = PLACES.try_acquire().map_err(|_| {
        Error::new(Kind::Busy, Problem::new("32 clients follow events already", "close some"))
    })?;
    let resumed = headers.get("last-event-id").and_then(|id| id.to_str().ok()?.parse().ok());
    let mut news = hub.state().events.subscribe();
    let last = resumed.or(start?.after).unwrap_or(u64::MAX).min(*news.borrow_and_update());
    let events = unfold((hub, news, last, place), async |(hub, mut news, last, place)| {
        loop {
            let next = hub.state().events.after(last).cloned();
            if let Some(event) = next {
                let sent = sse::Event::default().id(event.id.to_string()).json_data(&event).ok()?;
                return Some((Ok::<_, Infallible>(sent), (hub, news, event.id, place)));
            }
            news.changed().await.ok()?;
        }
    });
    Ok(Sse::new(events).keep_alive(KeepAlive::new().interval(HEARTBEAT)).into_response())
}
