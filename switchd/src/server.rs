//! The control socket's listener, which turns connections into calls.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};
use switchd_control::{Failure, MAX_REQUEST_BYTES, Request, Response};
use switchd_model::Problem;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::places::Places;

const MAX_CONNECTIONS: usize = 128;
/// A client that neither writes nor reads for this long is disconnected.
const PATIENCE: Duration = Duration::from_secs(30);
/// Lines that may wait for a slow client.
const BACKLOG: usize = 8;

/// Takes encoded [`Response`]s to a client. Its request is over once every copy is dropped.
pub type Sink = mpsc::Sender<Vec<u8>>;

/// A request that waits for its answer.
pub struct Call {
    pub request: Request,
    pub sink: Sink,
}

/// The way to the daemon's loop.
#[derive(Clone)]
pub struct Caller(mpsc::Sender<Call>);

impl Caller {
    /// Asks, and returns where the answers will come.
    pub async fn call(&self, request: Request) -> Option<mpsc::Receiver<Vec<u8>>> {
        let (sink, answers) = mpsc::channel(BACKLOG);
        self.0.send(Call { request, sink }).await.ok().map(|()| answers)
    }
}

/// The listening socket, which is removed when this is dropped.
pub struct Server {
    path: PathBuf,
    calls: mpsc::Receiver<Call>,
    caller: Caller,
}

impl Server {
    pub fn bind(path: &Path) -> Result<Self, Problem> {
        remove_stale(path)?;
        let listener = listen(path).map_err(|error| {
            let cause = format!("cannot listen at {}: {error}", path.display());
            Problem::new(cause, "set `control-socket` to a path that switchd may create")
        })?;
        let (sender, calls) = mpsc::channel(MAX_CONNECTIONS);
        let caller = Caller(sender);
        tokio::spawn(accept(listener, caller.clone()));
        Ok(Self { path: path.to_owned(), calls, caller })
    }

    pub fn caller(&self) -> Caller {
        self.caller.clone()
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub async fn next_call(&mut self) -> Option<Call> {
        self.calls.recv().await
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = fs::remove_file(&self.path);
    }
}

/// Removes a socket that a killed daemon left, and nothing else.
fn remove_stale(path: &Path) -> Result<(), Problem> {
    let Ok(found) = fs::symlink_metadata(path) else { return Ok(()) };
    let is_dead = |error: io::Error| error.kind() == io::ErrorKind::ConnectionRefused;
    let (cause, remedy) = if !found.file_type().is_socket() {
        ("exists and is not a socket", "set `control-socket` to another path")
    } else if std::os::unix::net::UnixStream::connect(path).is_err_and(is_dead) {
        _ = fs::remove_file(path);
        return Ok(());
    } else {
        ("is in use by another switchd", "stop that one, or give this one its own `control-socket`")
    };
    Err(Problem::new(format!("{} {cause}", path.display()), remedy))
}

fn listen(path: &Path) -> io::Result<UnixListener> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
    socket.bind(&SockAddr::unix(path)?)?;
    // Nobody can connect before `listen`, so nobody gets in under the wrong mode.
    fs::set_permissions(path, Permissions::from_mode(0o660))?;
    socket.listen(MAX_CONNECTIONS as i32)?;
    socket.set_nonblocking(true)?;
    UnixListener::from_std(socket.into())
}

async fn accept(listener: UnixListener, calls: Caller) {
    let places = Places::new(MAX_CONNECTIONS);
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Some(place) = places.take() else {
            let cause = format!("switchd has {MAX_CONNECTIONS} connections already");
            let failure = Failure::refused(Problem::new(cause, "close some, and try again"));
            // A new socket has room for this, so nothing is left waiting.
            let refusal = Response::<()>::encode(Err(failure));
            _ = stream.into_std().and_then(|mut stream| io::Write::write(&mut stream, &refusal));
            continue;
        };
        let calls = calls.clone();
        tokio::spawn(async move {
            converse(stream, calls).await;
            drop(place);
        });
    }
}

async fn converse(stream: UnixStream, calls: Caller) -> Option<()> {
    let mut stream = BufReader::new(stream);
    let refusal = |problem| Response::<()>::encode(Err(Failure::invalid(problem)));
    loop {
        let mut line = Vec::new();
        let mut limited = (&mut stream).take(MAX_REQUEST_BYTES as u64);
        timeout(PATIENCE, limited.read_until(b'\n', &mut line))
            .await
            .ok()?
            .ok()
            .filter(|&len| len > 0)?;
        if line.len() == MAX_REQUEST_BYTES && !line.ends_with(b"\n") {
            let cause = format!("the request is longer than {MAX_REQUEST_BYTES} bytes");
            return send(
                stream.get_mut(),
                &refusal(Problem::new(cause, "end each request with a newline")),
            )
            .await;
        }
        let request = match Request::decode(&line) {
            Ok(request) => request,
            Err(problem) => {
                send(stream.get_mut(), &refusal(problem)).await?;
                continue;
            }
        };
        let is_endless = matches!(request, Request::Capture { .. } | Request::Postcards(_));
        let mut answers = calls.call(request).await?;
        loop {
            let answer = tokio::select! {
                answer = answers.recv() => answer,
                _ = stream.fill_buf(), if is_endless => return None,
            };
            let Some(answer) = answer else { break };
            send(stream.get_mut(), &answer).await?;
        }
        if is_endless {
            return None;
        }
    }
}

async fn send(stream: &mut UnixStream, line: &[u8]) -> Option<()> {
    timeout(PATIENCE, stream.write_all(line)).await.ok()?.ok()
}
