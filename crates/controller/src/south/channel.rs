//! One OpenFlow 1.3 connection: messages out, replies to those who wait, and the rest to a handler.

use std::collections::HashMap;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use switchd_control::Response;
use switchd_control::tsn::{EXPERIMENTER, MAX_DATA_LEN, MAX_TEXT_LEN, Upload, kind};
use switchd_model::Problem;
use switchd_openflow::message::{Message, Version};
use switchd_openflow::wire::{self, HEADER_LEN, Header};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::sync::{mpsc, oneshot};
use tokio::time::timeout;

use crate::listener::Stream;

/// How long a switch may take to answer.
const PATIENCE: Duration = Duration::from_secs(5);
/// Messages that may wait for a slow switch. Half the room is kept for requests.
const BACKLOG: usize = 4096;
const OUR_VERSIONS: u32 = 1 << Version::V13 as u8;

/// Why a request came to nothing.
#[derive(Clone, Debug)]
pub enum Trouble {
    Refused(Problem),
    /// The connection is gone, or the answer is overdue.
    Silent,
}

impl From<Trouble> for Problem {
    fn from(trouble: Trouble) -> Self {
        match trouble {
            Trouble::Refused(problem) => problem,
            Trouble::Silent => Self::new("it does not answer", "see its log, and the way to it"),
        }
    }
}

type Waiting = HashMap<u32, oneshot::Sender<Message>>;

pub struct Channel {
    outgoing: mpsc::Sender<Vec<u8>>,
    waiting: Mutex<Waiting>,
    last_xid: AtomicU32,
    /// A switch holds one upload.
    uploading: tokio::sync::Mutex<()>,
}

fn encode(xid: u32, message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    wire::encode(Version::V13, xid, message, &mut bytes);
    bytes
}

async fn read(from: &mut (impl AsyncRead + Unpin)) -> Result<(Header, Option<Message>), String> {
    let closed = |_| "the connection was closed".to_owned();
    let mut bytes = vec![0; HEADER_LEN];
    from.read_exact(&mut bytes).await.map_err(closed)?;
    let header = Header::peek(&bytes).filter(|header| usize::from(header.len) >= HEADER_LEN);
    let header = header.ok_or("it does not speak OpenFlow")?;
    bytes.resize(header.len.into(), 0);
    from.read_exact(&mut bytes[HEADER_LEN..]).await.map_err(closed)?;
    Ok((header, wire::decode(&bytes).ok()))
}

impl Channel {
    /// The channel, and the work that keeps it going until it says why the connection has ended.
    /// `handle` gets the messages that nobody has asked for.
    pub fn open(
        stream: Box<dyn Stream>,
        mut handle: impl FnMut(Message),
    ) -> (Arc<Self>, impl Future<Output = String>) {
        let (outgoing, mut queue) = mpsc::channel(BACKLOG);
        let (waiting, last_xid, uploading) = Default::default();
        let channel = Arc::new(Self { outgoing, waiting, last_xid, uploading });
        channel.tell(&Message::Hello(Some(OUR_VERSIONS)));
        let (reader, mut writer) = tokio::io::split(stream);
        let (own, mut reader) = (channel.clone(), BufReader::new(reader));
        let writing = async move {
            let mut batch: Vec<Vec<u8>> = Vec::new();
            while queue.recv_many(&mut batch, 64).await != 0 {
                let bytes = std::mem::take(&mut batch).concat();
                if writer.write_all(&bytes).await.is_err() || writer.flush().await.is_err() {
                    break;
                }
            }
            "the connection was closed".to_owned()
        };
        let work = async move {
            let why = tokio::select! {
                why = writing => why,
                Err(why) = own.take_messages(&mut reader, &mut handle) => why,
            };
            own.waiting().clear();
            why
        };
        (channel, work)
    }

    async fn take_messages(
        &self,
        reader: &mut (impl AsyncRead + Unpin),
        handle: &mut impl FnMut(Message),
    ) -> Result<(), String> {
        match read(reader).await? {
            (_, Some(Message::Hello(Some(versions)))) if versions & OUR_VERSIONS != 0 => {}
            (header, Some(Message::Hello(None))) if header.version >= Version::V13 as u8 => {}
            _ => return Err("it does not speak OpenFlow 1.3".to_owned()),
        }
        loop {
            // Under a flood the buffer is never empty, and other tasks must still run.
            tokio::task::coop::consume_budget().await;
            match read(reader).await? {
                (_, None) => {}
                (header, Some(Message::EchoRequest(data))) => {
                    _ = self.outgoing.try_send(encode(header.xid, &Message::EchoReply(data)));
                }
                (_, Some(news @ (Message::PacketIn(_) | Message::PortStatus(..)))) => handle(news),
                (header, Some(reply)) => {
                    if let Some(waiter) = self.waiting().remove(&header.xid) {
                        _ = waiter.send(reply);
                    }
                }
            }
        }
    }

    fn waiting(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Sends a message that needs no reply, unless the switch is far behind.
    pub fn tell(&self, message: &Message) {
        if self.outgoing.capacity() > BACKLOG / 2 {
            _ = self.outgoing.try_send(encode(0, message));
        }
    }

    /// Sends a request, and returns its reply.
    pub async fn ask(&self, message: &Message) -> Result<Message, Trouble> {
        let xid = self.last_xid.fetch_add(1, Ordering::Relaxed) | 1 << 31;
        let (waiter, reply) = oneshot::channel();
        self.waiting().retain(|_, waiter| !waiter.is_closed());
        self.waiting().insert(xid, waiter);
        let exchange = async {
            self.outgoing.send(encode(xid, message)).await.ok()?;
            reply.await.ok()
        };
        timeout(PATIENCE, exchange).await.ok().flatten().ok_or(Trouble::Silent)
    }

    /// Sends a TSN message, in pieces if need be, and returns its result.
    pub async fn call<T: DeserializeOwned>(
        &self,
        kind: u32,
        request: &impl Serialize,
    ) -> Result<T, Trouble> {
        let text = serde_json::to_string(request).unwrap_or_default();
        if text.len() <= MAX_DATA_LEN {
            return self.exchange(kind, text.into_bytes()).await;
        }
        let (_turn, mut offset) = (self.uploading.lock().await, 0);
        while offset < text.len() {
            let end = text.floor_char_boundary(offset + MAX_TEXT_LEN);
            let piece = Upload { offset, text: text[offset..end].to_owned() };
            let data = serde_json::to_vec(&piece).unwrap_or_default();
            self.exchange::<usize>(kind::UPLOAD, data).await?;
            offset = end;
        }
        self.exchange(kind, Vec::new()).await
    }

    async fn exchange<T: DeserializeOwned>(&self, kind: u32, data: Vec<u8>) -> Result<T, Trouble> {
        let strange = |cause: String| {
            let remedy = "run this version of switchd there, with no other controller as master";
            Trouble::Refused(Problem::new(cause, remedy))
        };
        match self.ask(&Message::Experimenter(EXPERIMENTER, kind, data)).await? {
            Message::Experimenter(_, _, data) => match serde_json::from_slice(&data) {
                Ok(Response { result: Some(result), .. }) => Ok(result),
                Ok(Response { error: Some(failure), .. }) => {
                    Err(Trouble::Refused(*failure.diagnostic.problem))
                }
                _ => Err(strange(format!("its answer to TSN message {kind} makes no sense"))),
            },
            Message::Error(error, _) => {
                Err(strange(format!("it refuses TSN message {kind} with {error:?}")))
            }
            _ => Err(strange(format!("it answers TSN message {kind} with another message"))),
        }
    }
}
