//! The tasks that make connections: one for each controller to call, and for each port to listen
//! at.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use switchd_model::Problem;
use switchd_model::switch::{Endpoint, OpenFlowConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::rustls::pki_types::ServerName;

use super::Tls;
use crate::places::Places;

/// How long connecting may take, TLS included.
const PATIENCE: Duration = Duration::from_secs(5);
/// Connections to one listening port.
const MAX_ACCEPTED: usize = 64;

pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

pub struct Established {
    pub stream: Box<dyn Stream>,
    pub peer: SocketAddr,
    /// Its task makes another connection in its place once this is dropped.
    _place: OwnedSemaphorePermit,
}

/// The place of an endpoint in the file, and how an attempt there ended.
pub type Attempt = (usize, io::Result<Established>);

#[derive(Clone)]
struct Task {
    index: usize,
    endpoint: Endpoint,
    tls: Option<Tls>,
    attempts: mpsc::Sender<Attempt>,
}

/// Starts the tasks, once every port to listen at is bound.
pub fn start(
    config: &OpenFlowConfig,
    tls: Option<&Tls>,
) -> Result<mpsc::Receiver<Attempt>, Problem> {
    let (attempts, receiver) = mpsc::channel(MAX_ACCEPTED);
    for (index, endpoint) in config.controllers.iter().enumerate() {
        let tls = tls.filter(|_| endpoint.is_secure).cloned();
        let task = Task { index, endpoint: endpoint.clone(), tls, attempts: attempts.clone() };
        if !endpoint.is_passive {
            tokio::spawn(
                task.dial(config.backoff.into(), config.max_backoff.max(config.backoff).into()),
            );
            continue;
        }
        let listener = bind(endpoint).map_err(|error| {
            let remedy = "choose a free port, on an address of an interface that is up";
            Problem::new(format!("cannot listen at {endpoint}: {error}"), remedy)
        })?;
        tokio::spawn(task.accept(listener));
    }
    Ok(receiver)
}

fn bind(endpoint: &Endpoint) -> io::Result<TcpListener> {
    let listener = std::net::TcpListener::bind((endpoint.host.as_str(), endpoint.port))?;
    listener.set_nonblocking(true)?;
    TcpListener::from_std(listener)
}

impl Task {
    async fn dial(self, shortest: Duration, longest: Duration) {
        let (places, mut wait) = (Arc::new(Semaphore::new(1)), shortest);
        while let Ok(place) = places.clone().acquire_owned().await {
            self.attempt(
                TcpStream::connect((self.endpoint.host.as_str(), self.endpoint.port)),
                place,
            )
            .await;
            let made = Instant::now();
            drop(places.acquire().await);
            if made.elapsed() > wait {
                wait = shortest;
            }
            sleep(wait).await;
            wait = longest.min(wait * 2);
        }
    }

    async fn accept(self, listener: TcpListener) {
        let places = Places::new(MAX_ACCEPTED);
        loop {
            let (accepted, task) =
                (listener.accept().await.map(|(stream, _)| stream), self.clone());
            if accepted.is_err() {
                sleep(Duration::from_millis(100)).await;
            }
            let Some(place) = places.take() else { continue };
            tokio::spawn(async move { task.attempt(std::future::ready(accepted), place).await });
        }
    }

    async fn attempt(
        &self,
        connect: impl Future<Output = io::Result<TcpStream>>,
        place: OwnedSemaphorePermit,
    ) {
        let establish = async {
            let stream = connect.await?;
            stream.set_nodelay(true)?;
            // With nobody at a local port, TCP may pick that very port as its own.
            let peer = stream.peer_addr()?;
            if peer == stream.local_addr()? {
                return Err(io::ErrorKind::ConnectionRefused.into());
            }
            Ok(Established { peer, stream: self.secure(stream).await?, _place: place })
        };
        let outcome = timeout(PATIENCE, establish).await.unwrap_or_else(|late| Err(late.into()));
        _ = self.attempts.send((self.index, outcome)).await;
    }

    async fn secure(&self, stream: TcpStream) -> io::Result<Box<dyn Stream>> {
        Ok(match &self.tls {
            None => Box::new(stream),
            Some(tls) if self.endpoint.is_passive => Box::new(tls.acceptor.accept(stream).await?),
            Some(tls) => {
                let name = tls.controller_name.as_ref().unwrap_or(&self.endpoint.host).clone();
                let name = ServerName::try_from(name).map_err(io::Error::other)?;
                Box::new(tls.connector.connect(name, stream).await?)
            }
        })
    }
}
