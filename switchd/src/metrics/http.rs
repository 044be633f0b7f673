//! Serves `GET /metrics`.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use hyper::body::Incoming;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Method, StatusCode};
use hyper_util::rt::TokioIo;
use switchd_control::report::Metrics;
use switchd_control::{Request, Response};
use switchd_model::Problem;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::{sleep, timeout};

use crate::server::Caller;

const MAX_CONNECTIONS: usize = 16;
const MAX_HEAD_BYTES: usize = 16 << 10;
/// How long a connection may last. Each serves one request.
const PATIENCE: Duration = Duration::from_secs(10);
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// Starts serving in the background.
pub async fn listen(address: SocketAddr, caller: Caller) -> Result<(), Problem> {
    let listener = TcpListener::bind(address).await.map_err(|error| {
        let cause = format!("cannot serve metrics at {address}: {error}");
        Problem::new(cause, "set `listen` to a free port on an address of this machine")
    })?;
    tokio::spawn(accept(listener, caller));
    Ok(())
}

async fn accept(listener: TcpListener, caller: Caller) {
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let caller = caller.clone();
        tokio::spawn(async move {
            let service = service_fn(|request| respond(request, &caller));
            let mut builder = http1::Builder::new();
            builder.keep_alive(false).max_buf_size(MAX_HEAD_BYTES);
            _ = timeout(PATIENCE, builder.serve_connection(TokioIo::new(stream), service)).await;
            drop(place);
        });
    }
}

async fn scrape(caller: &Caller) -> Option<String> {
    let line = caller.call(Request::Metrics {}).await?.recv().await?;
    Some(serde_json::from_slice::<Response<Metrics>>(&line).ok()?.result?.text)
}

async fn respond(
    request: hyper::Request<Incoming>,
    caller: &Caller,
) -> Result<hyper::Response<String>, Infallible> {
    let text = match (request.method(), request.uri().path()) {
        (&Method::GET | &Method::HEAD, "/metrics") => {
            scrape(caller).await.ok_or(StatusCode::SERVICE_UNAVAILABLE)
        }
        (_, "/metrics") => Err(StatusCode::METHOD_NOT_ALLOWED),
        _ => Err(StatusCode::NOT_FOUND),
    };
    let (status, kind, body) = match text {
        Ok(text) => (StatusCode::OK, OPEN_METRICS, text),
        Err(status) => (status, "text/plain", format!("{status}; try GET /metrics\n")),
    };
    let mut response = hyper::Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    Ok(response)
}
