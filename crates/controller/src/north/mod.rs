//! The REST API and the page.

mod alarms;
mod bounds;
mod events;
mod failure;
mod network;
mod page;
mod schedules;
pub mod server;
mod stream_keys;
mod streams;

use std::sync::Arc;

use axum::Json;
use axum::extract::{Request, State};
use axum::http::header::AUTHORIZATION;
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use switchd_model::Problem;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa::{OpenApi, openapi};

use crate::error::{Error, Kind};
use crate::hub::Hub;

type Shared = State<Arc<Hub>>;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "switchd controller",
        description = "Admits streams to a time-sensitive network, and watches them. Every call \
            needs the bearer token. Later versions may add fields."
    ),
    servers((url = "/api/v1")),
    security(("token" = [])),
    paths(
        network::topology,
        network::switches,
        streams::list,
        streams::add,
        streams::show,
        streams::remove,
        bounds::bounds,
        schedules::list,
        alarms::list,
        alarms::raise,
        alarms::diagnoses,
        alarms::diagnose,
        alarms::diagnosis,
        events::follow,
        description,
    )
)]
struct Api;

/// This description
#[utoipa::path(get, path = "/openapi.json", responses(
    (status = 200, body = Object, description = "OpenAPI 3.1"),
))]
async fn description() -> Json<openapi::OpenApi> {
    let mut api = Api::openapi();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    api.components.get_or_insert_default().add_security_scheme("token", bearer);
    let failure = Content::new(Some(Ref::from_schema_name("Failure")));
    let denied = ResponseBuilder::new().description("The token is missing or wrong");
    let denied = denied.content("application/json", failure).build();
    let calls =
        api.paths.paths.values_mut().flat_map(|own| [&mut own.get, &mut own.post, &mut own.delete]);
    for call in calls.flatten() {
        call.responses.responses.insert("401".to_owned(), denied.clone().into());
    }
    Json(api)
}

async fn authorise(State(hub): Shared, request: Request, next: Next) -> Response {
    match request.headers().get(AUTHORIZATION) {
        Some(header) if hub.options.token.is_in(header.as_bytes()) => next.run(request).await,
        _ => {
            let remedy = "send `Authorization: Bearer TOKEN`, with what is in the --token-file";
            let problem = Problem::new("the token is missing or wrong", remedy);
            Error::new(Kind::Unauthorized, problem).into_response()
        }
    }
}

fn routes(hub: Arc<Hub>) -> axum::Router {
    let unknown = |kind: Kind, cause: &'static str| {
        move || async move { Error::new(kind, Problem::new(cause, "see /api/v1/openapi.json")) }
    };
    let api = axum::Router::new()
        .route("/topology", get(network::topology))
        .route("/switches", get(network::switches))
        .route("/streams", get(streams::list).post(streams::add))
        .route("/streams/{name}", get(streams::show).delete(streams::remove))
        .route("/bounds", get(bounds::bounds))
        .route("/schedules", get(schedules::list))
        .route("/alarms", get(alarms::list).post(alarms::raise))
        .route("/diagnoses", get(alarms::diagnoses).post(alarms::diagnose))
        .route("/diagnoses/{id}", get(alarms::diagnosis))
        .route("/events", get(events::follow))
        .route("/openapi.json", get(description))
        .method_not_allowed_fallback(unknown(Kind::Method, "this path takes no such method"))
        .fallback(unknown(Kind::NotFound, "the API has no such path"))
        .layer(middleware::from_fn_with_state(hub.clone(), authorise));
    let all = page::routes().nest("/api/v1", api);
    all.layer(middleware::map_response(page::harden)).with_state(hub)
}
