//! Moves bytes between the agent and its controllers, without ever waiting for one of them.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use switchd_control::report;
use switchd_linux::clock;
use switchd_model::switch::{Endpoint, OpenFlowVersion};
use switchd_openflow::message::{Role, Version};
use switchd_openflow::{Agent, ConnectionId};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::sync::mpsc;
use tracing::{debug, info, warn};

use super::endpoints::{Attempt, Established};

/// How long a connection that is over gets to deliver its last words.
const LINGER: Duration = Duration::from_secs(1);
/// The most that is read at once, which bounds how long other work waits.
const READ_LEN: usize = 64 << 10;

struct Connection {
    id: ConnectionId,
    endpoint: usize,
    link: Established,
    since: Instant,
    unsent: Vec<u8>,
    /// How much of `unsent` has been written.
    written: usize,
    /// The agent takes no more requests until its answers have left.
    is_stalled: bool,
}

impl Connection {
    /// Writes what it can, and returns how many bytes it has read into `buffer`. Zero means that
    /// there is room for more answers.
    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        agent: &mut Agent,
        buffer: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut has_written = false;
        loop {
            if self.written == self.unsent.len() {
                (self.unsent, self.written) = (agent.poll_output(self.id), 0);
            }
            let rest = &self.unsent[self.written..];
            if rest.is_empty() {
                break;
            }
            let Poll::Ready(len) = Pin::new(&mut self.link.stream).poll_write(cx, rest)? else {
                break;
            };
            (self.written, has_written) = (self.written + len, true);
            agent.handle_written(self.id, len, clock::monotonic());
        }
        _ = Pin::new(&mut self.link.stream).poll_flush(cx)?;
        if let Some(why) = agent.connection(self.id).and_then(|state| state.end) {
            return Poll::Ready(Err(io::Error::other(why)));
        }
        if self.is_stalled {
            return if has_written { Poll::Ready(Ok(0)) } else { Poll::Pending };
        }
        let mut buffer = ReadBuf::new(buffer);
        ready!(Pin::new(&mut self.link.stream).poll_read(cx, &mut buffer))?;
        Poll::Ready(match buffer.filled().len() {
            0 => Err(io::Error::other("the controller closed the connection")),
            len => Ok(len),
        })
    }

    /// Closing a socket with unread bytes would reset it, and could lose an error on its way.
    async fn linger(mut self) -> io::Result<u64> {
        let stream = &mut self.link.stream;
        stream.write_all(&self.unsent[self.written..]).await?;
        stream.shutdown().await?;
        tokio::io::copy(stream, &mut tokio::io::sink()).await
    }
}

pub struct Connections {
    /// Each with what last went wrong there.
    endpoints: Vec<(Endpoint, Option<String>)>,
    attempts: mpsc::Receiver<Attempt>,
    /// The one that was served last comes last.
    open: VecDeque<Connection>,
    last_id: u64,
    buffer: Vec<u8>,
}

impl Connections {
    pub fn new(endpoints: &[Endpoint], attempts: mpsc::Receiver<Attempt>) -> Self {
        let endpoints = endpoints.iter().map(|endpoint| (endpoint.clone(), None)).collect();
        Self { endpoints, attempts, open: VecDeque::new(), last_id: 0, buffer: vec![0; READ_LEN] }
    }

    /// Ready with the length of some input for [`Self::deliver`], or with none when a connection
    /// has come or gone.
    pub fn poll(&mut self, cx: &mut Context<'_>, agent: &mut Agent) -> Poll<Option<usize>> {
        if let Poll::Ready(Some((endpoint, outcome))) = self.attempts.poll_recv(cx) {
            match outcome {
                Ok(link) => self.add(endpoint, link, agent),
                Err(error) => self.note_trouble(endpoint, &error),
            }
            return Poll::Ready(None);
        }
        for index in 0..self.open.len() {
            let Poll::Ready(outcome) = self.open[index].poll(cx, agent, &mut self.buffer) else {
                continue;
            };
            self.open.rotate_left(index + 1);
            return Poll::Ready(outcome.inspect_err(|error| self.close_last(error, agent)).ok());
        }
        Poll::Pending
    }

    /// Gives that input to `take`, which says whether it wants more.
    pub fn deliver(&mut self, len: usize, take: impl FnOnce(ConnectionId, &[u8]) -> bool) {
        if let Some(connection) = self.open.back_mut() {
            connection.is_stalled = !take(connection.id, &self.buffer[..len]);
        }
    }

    fn add(&mut self, endpoint: usize, link: Established, agent: &mut Agent) {
        let (target, trouble) = &mut self.endpoints[endpoint];
        match target.is_passive || trouble.is_some() {
            true => debug!("{target}: connected to {}", link.peer),
            false => info!("{target}: connected"),
        }
        self.last_id += 1;
        let (id, since) = (ConnectionId(self.last_id), Instant::now());
        agent.handle_connect(id, clock::monotonic());
        self.open.push_back(Connection {
            id,
            endpoint,
            link,
            since,
            unsent: Vec::new(),
            written: 0,
            is_stalled: false,
        });
    }

    fn close_last(&mut self, error: &io::Error, agent: &mut Agent) {
        let Some(mut connection) = self.open.pop_back() else { return };
        let state = agent.connection(connection.id);
        let was_sound = state.is_some_and(|state| state.version.is_some() && state.end.is_none());
        let (target, trouble) = &mut self.endpoints[connection.endpoint];
        // Tools come and go at a listening port.
        trouble.take_if(|_| was_sound);
        if !(was_sound && target.is_passive) {
            self.note_trouble(connection.endpoint, error);
        }
        connection.unsent.extend(agent.poll_output(connection.id));
        agent.handle_disconnect(connection.id);
        tokio::spawn(tokio::time::timeout(LINGER, connection.linger()));
    }

    fn note_trouble(&mut self, endpoint: usize, error: &io::Error) {
        let ((target, trouble), text) = (&mut self.endpoints[endpoint], error.to_string());
        if trouble.replace(text.clone()).as_ref() != Some(&text) {
            warn!("{target}: {text}");
        }
    }

    fn greeted<'a>(&'a self, agent: &'a Agent) -> impl Iterator<Item = &'a Connection> {
        self.open.iter().filter(|connection| {
            agent.connection(connection.id).is_some_and(|state| state.version.is_some())
        })
    }

    /// Whether there are controllers to call, and none of them answers.
    pub fn is_abandoned(&self, agent: &Agent) -> bool {
        self.endpoints.iter().any(|(endpoint, _)| !endpoint.is_passive)
            && self
                .greeted(agent)
                .all(|connection| self.endpoints[connection.endpoint].0.is_passive)
    }

    pub fn controllers(&self, agent: &Agent) -> Vec<report::Controller> {
        let described = self.endpoints.iter().enumerate().map(|(index, (target, trouble))| {
            report::Controller {
                target: target.clone(),
                connected: self.greeted(agent).any(|connection| connection.endpoint == index),
                last_problem: trouble.clone(),
            }
        });
        described.collect()
    }

    pub fn report(&self, agent: &Agent) -> Vec<report::Connection> {
        let mut open: Vec<&Connection> = self.open.iter().collect();
        open.sort_by_key(|connection| connection.id);
        let described = open.into_iter().filter_map(|connection| {
            let state = agent.connection(connection.id)?;
            Some(report::Connection {
                target: self.endpoints[connection.endpoint].0.clone(),
                peer: connection.link.peer,
                version: match state.version? {
                    Version::V10 => OpenFlowVersion::V10,
                    Version::V13 => OpenFlowVersion::V13,
                },
                role: match state.role {
                    Role::Equal => report::Role::Equal,
                    Role::Master => report::Role::Master,
                    Role::Slave => report::Role::Slave,
                },
                age_s: connection.since.elapsed().as_secs(),
                received: state.received,
                errors: state.errors,
                last_error: state.last_error.and_then(|error| error.name()).map(str::to_owned),
                packet_ins: state.packet_ins,
                dropped_packet_ins: state.dropped_packet_ins,
            })
        });
        described.collect()
    }
}
