//! A blocking client.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::de::DeserializeOwned;
use switchd_model::Problem;

use crate::{Failure, Request, Response};

const MAX_RESPONSE_BYTES: u64 = 256 << 20;
const TIMEOUT: Duration = Duration::from_secs(30);

/// Why a request got no report.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// No daemon answered.
    #[error("no switchd answers at {}: {cause}", socket.display())]
    Unreachable {
        /// Where it was sought.
        socket: PathBuf,
        /// What happened.
        cause: io::Error,
    },
    /// The daemon said no.
    #[error(transparent)]
    Failed(#[from] Failure),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let remedy = match &error {
            Error::Failed(failure) => return failure.clone(),
            Error::Unreachable { cause, .. } if cause.kind() == io::ErrorKind::PermissionDenied => {
                "use sudo, or join the socket's group"
            }
            Error::Unreachable { .. } => {
                "start `switchd --config FILE`, or give its `control-socket` with --socket"
            }
        };
        Self::refused(Problem::new(error.to_string(), remedy))
    }
}

/// The way to one daemon.
#[derive(Clone, Debug)]
pub struct Client {
    socket: PathBuf,
}

impl Client {
    /// A client of the daemon at `socket`. It connects for each request.
    pub fn new(socket: impl Into<PathBuf>) -> Self {
        Self { socket: socket.into() }
    }

    /// The daemon's socket.
    pub fn socket(&self) -> &Path {
        &self.socket
    }

    /// Asks, and returns the report.
    pub fn call<T: DeserializeOwned>(&self, request: &Request) -> Result<T, Error> {
        let unreachable = |cause| Error::Unreachable { socket: self.socket.clone(), cause };
        match self.exchange(request).map_err(unreachable)? {
            Response { error: Some(failure), .. } => Err(failure.into()),
            Response { result: Some(result), .. } => Ok(result),
            _ => Err(unreachable(io::Error::other("the answer is empty"))),
        }
    }

    fn exchange<T: DeserializeOwned>(&self, request: &Request) -> io::Result<Response<T>> {
        let mut stream = UnixStream::connect(&self.socket)?;
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.set_write_timeout(Some(TIMEOUT))?;
        // A daemon that refuses a request may close first; its reason is still there to read.
        let written = stream.write_all(&request.encode()?);
        let mut line = Vec::new();
        BufReader::new(stream.take(MAX_RESPONSE_BYTES)).read_until(b'\n', &mut line)?;
        if line.is_empty() {
            return Err(written.err().unwrap_or_else(|| io::ErrorKind::UnexpectedEof.into()));
        }
        Ok(serde_json::from_slice(&line)?)
    }
}
