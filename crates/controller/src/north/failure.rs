//! The reply to a call that has failed, and the reading of a request's parts that can fail.

use std::time::Duration;

use axum::Json;
use axum::body::{Body, to_bytes};
use axum::extract::rejection::{PathRejection, QueryRejection};
use axum::http::header::WWW_AUTHENTICATE;
use axum::http::{HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde::de::DeserializeOwned;
use switchd_model::Problem;
use switchd_model::source::explain;
use utoipa::ToSchema;

use crate::error::{Error, Kind};

const MAX_BODY_BYTES: usize = 64 << 10;
/// How long a body may take to arrive.
const PATIENCE: Duration = Duration::from_secs(10);

/// The body of every failure.
#[derive(Serialize, ToSchema)]
pub struct Failure {
    error: Error,
}

impl From<PathRejection> for Error {
    fn from(rejection: PathRejection) -> Self {
        Self::not_found(Problem::new(rejection.body_text(), "see /api/v1/openapi.json"))
    }
}

impl From<QueryRejection> for Error {
    fn from(rejection: QueryRejection) -> Self {
        Self::invalid(Problem::new(rejection.body_text(), "see /api/v1/openapi.json"))
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self.kind {
            Kind::Invalid => StatusCode::BAD_REQUEST,
            Kind::Unauthorized => StatusCode::UNAUTHORIZED,
            Kind::NotFound => StatusCode::NOT_FOUND,
            Kind::Method => StatusCode::METHOD_NOT_ALLOWED,
            Kind::Timeout => StatusCode::REQUEST_TIMEOUT,
            Kind::Refused => StatusCode::CONFLICT,
            Kind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            Kind::Internal => StatusCode::INTERNAL_SERVER_ERROR,
            Kind::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Kind::Storage => StatusCode::INSUFFICIENT_STORAGE,
        };
        let mut response = (status, Json(Failure { error: self })).into_response();
        if status == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

/// Reads a body of JSON, whatever its stated type. An empty one is an empty object.
pub async fn read_json<T: DeserializeOwned>(body: Body) -> Result<T, Error> {
    let bytes = tokio::time::timeout(PATIENCE, to_bytes(body, MAX_BODY_BYTES)).await;
    let late = Problem::new("the body did not arrive within 10s", "send as much as you announce");
    let large = Problem::new("the body is over 64 KiB, or broke off", "send one stream at a time");
    let bytes = bytes.map_err(|_| Error::new(Kind::Timeout, late))?;
    let bytes = bytes.map_err(|_| Error::new(Kind::TooLarge, large))?;
    let text = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
    let object =
        serde_json::from_slice::<serde_json::Map<_, _>>(if text.is_empty() { b"{}" } else { text });
    let object = object.map_err(|error| {
        let cause = format!("the body is not a JSON object: {error}");
        Error::invalid(Problem::new(cause, "see /api/v1/openapi.json"))
    })?;
    serde_json::from_value(object.into()).map_err(|own| Error::invalid(explain(&own.to_string())))
}
