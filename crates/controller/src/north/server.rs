//! Serves HTTP/1.1, so that no client can hold a connection for long without using it.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use crate::hub::Hub;
use crate::listener::accept;

const MAX_CONNECTIONS: usize = 128;
const MAX_HEAD_BYTES: usize = 32 << 10;
/// How long a request's head may take, from the end of the last request.
const PATIENCE: Duration = Duration::from_secs(10);
/// After this long, a connection is closed once its request is answered.
const LIFETIME: Duration = Duration::from_secs(300);
/// How long that may take.
const GRACE: Duration = Duration::from_secs(60);

pub async fn run(hub: Arc<Hub>, listener: TcpListener, tls: Option<TlsAcceptor>) {
    let service = TowerToHyperService::new(super::routes(hub));
    let places = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    let serve = move |stream, _| async move {
        let mut builder = http1::Builder::new();
        builder.timer(TokioTimer::new()).header_read_timeout(PATIENCE).max_buf_size(MAX_HEAD_BYTES);
        let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
        if timeout(LIFETIME, &mut connection).await.is_err() {
            connection.as_mut().graceful_shutdown();
            _ = timeout(GRACE, connection).await;
        }
    };
    accept(listener, tls, places, serve).await;
}
