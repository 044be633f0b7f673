//! A blocking client of the API.

use std::path::Path;
use std::time::Duration;

use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper::header::{AUTHORIZATION, CONTENT_TYPE, HOST};
use hyper::{Request, Response, Uri};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use switchd_control::Failure;
use switchd_model::Problem;
use tokio::net::TcpStream;
use tokio::runtime::Runtime;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::ServerName;

use crate::listener::Stream;
use crate::{Token, tls};

/// Where Debian and its relatives keep the authorities that the machine trusts.
const SYSTEM_AUTHORITIES: &str = "/etc/ssl/certs/ca-certificates.crt";
const MAX_RESPONSE_BYTES: usize = 256 << 20;
const PATIENCE: Duration = Duration::from_secs(60);

type Fault = Box<dyn std::error::Error + Send + Sync>;

/// The way to one controller.
pub struct Client {
    runtime: Runtime,
    way: Way,
}

struct Way {
    url: Uri,
    token: Token,
    tls: Option<TlsConnector>,
    connection: Option<SendRequest<String>>,
}

impl Way {
    async fn connect(&self) -> Result<SendRequest<String>, Fault> {
        let host = self.url.host().unwrap_or_default().trim_matches(['[', ']']);
        let port = self.url.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((host, port)).await?;
        if self.tls.is_none() && !stream.peer_addr()?.ip().to_canonical().is_loopback() {
            return Err("the token would cross the network in the clear, so use https".into());
        }
        stream.set_nodelay(true)?;
        let stream: Box<dyn Stream> = match &self.tls {
            Some(tls) => {
                Box::new(tls.connect(ServerName::try_from(host.to_owned())?, stream).await?)
            }
            None => Box::new(stream),
        };
        let (sender, traffic) = handshake(TokioIo::new(stream)).await?;
        tokio::spawn(traffic);
        Ok(sender)
    }

    async fn send(
        &mut self,
        method: &str,
        path: &str,
        body: String,
    ) -> Result<Response<Incoming>, Fault> {
        let request = Request::builder()
            .method(method)
            .uri(format!("{}/api/v1{path}", self.url.path().trim_end_matches('/')))
            .header(HOST, self.url.authority().map_or("", |own| own.as_str()))
            .header(AUTHORIZATION, format!("Bearer {}", self.token.reveal()))
            .header(CONTENT_TYPE, "application/json")
            .body(body)?;
        // This lets the connection's task notice that the controller has closed it meanwhile.
        tokio::task::yield_now().await;
        let mut connection = match self.connection.take().filter(SendRequest::is_ready) {
            Some(open) => open,
            None => self.connect().await?,
        };
        let response = connection.send_request(request).await?;
        self.connection = Some(connection);
        Ok(response)
    }

    fn unreachable(&self, why: &dyn std::fmt::Display) -> Failure {
        let remedy = "start `switchctl controller`, or give its address with --url";
        Failure::refused(Problem::new(
            format!("no controller answers at {}: {why}", self.url),
            remedy,
        ))
    }
}

async fn read(response: Response<Incoming>) -> Result<(u16, Value), Fault> {
    let status = response.status().as_u16();
    let bytes = Limited::new(response.into_body(), MAX_RESPONSE_BYTES).collect().await?.to_bytes();
    Ok((status, if bytes.is_empty() { Value::Null } else { serde_json::from_slice(&bytes)? }))
}

fn failure(status: u16, body: &Value) -> Failure {
    let strange = || Problem::new(format!("the answer has status {status}"), "check the --url");
    let problem: Problem =
        serde_json::from_value(body["error"].clone()).unwrap_or_else(|_| strange());
    match status {
        400 | 401 | 404 | 413 => Failure::invalid(problem),
        _ => Failure::refused(problem),
    }
}

impl Client {
    /// A client of the controller at `url`. For `https`, it trusts the `authorities` in a PEM file,
    /// or else the machine's.
    pub fn new(url: &str, token: Token, authorities: Option<&Path>) -> Result<Self, Problem> {
        let parsed = url.parse::<Uri>().ok().filter(|own| own.host().is_some());
        let (url, tls) = match parsed.as_ref().map(|own| (own.clone(), own.scheme_str())) {
            Some((url, Some("http"))) => (url, None),
            Some((url, Some("https"))) => {
                (url, Some(tls::connector(authorities.unwrap_or(Path::new(SYSTEM_AUTHORITIES)))?))
            }
            _ => {
                let remedy = "write it as in http://127.0.0.1:8080 or https://HOST:PORT";
                return Err(Problem::new(format!("`{url}` is no controller's address"), remedy));
            }
        };
        Ok(Self { runtime: crate::runtime()?, way: Way { url, token, tls, connection: None } })
    }

    /// The status and the body with which a path under `/api/v1` answers.
    pub fn request(
        &mut self,
        method: &str,
        path: &str,
        body: Option<&Value>,
    ) -> Result<(u16, Value), Failure> {
        let body = body.map(Value::to_string).unwrap_or_default();
        let exchange = async { read(self.way.send(method, path, body).await?).await };
        let answer = self.runtime.block_on(async { timeout(PATIENCE, exchange).await? });
        answer.map_err(|error: Fault| self.way.unreachable(&error))
    }

    /// The body alone, if the call succeeds.
    pub fn call(
        &mut self,
        method: &str,
        path: &str,
        body: Option<&Value>,
    ) -> Result<Value, Failure> {
        match self.request(method, path, body)? {
            (200..300, body) => Ok(body),
            (status, body) => Err(failure(status, &body)),
        }
    }

    /// Gives `take` each event after the one with this id, or from now, for as long as it says yes.
    pub fn follow(
        &mut self,
        mut after: Option<u64>,
        mut take: impl FnMut(&Value) -> bool,
    ) -> Result<(), Failure> {
        let way = &mut self.way;
        let following = async {
            loop {
                let query = after.map_or(String::new(), |id| format!("?after={id}"));
                let response = way.send("GET", &format!("/events{query}"), String::new()).await?;
                if !response.status().is_success() {
                    return read(response).await.map(|(status, body)| Err(failure(status, &body)));
                }
                let (mut body, mut pending) = (response.into_body(), Vec::new());
                while let Some(Ok(frame)) = timeout(PATIENCE, body.frame()).await? {
                    pending.extend(frame.data_ref().into_iter().flatten());
                    while let Some(end) = pending.iter().position(|&byte| byte == b'\n') {
                        let line: Vec<u8> = pending.drain(..=end).collect();
                        let Some(data) = line.strip_prefix(b"data:") else { continue };
                        let event: Value = serde_json::from_slice(data)?;
                        after = event["id"].as_u64();
                        if !take(&event) {
                            return Ok(Ok(()));
                        }
                    }
                }
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        };
        self.runtime.block_on(following).map_err(|error: Fault| self.way.unreachable(&error))?
    }
}
