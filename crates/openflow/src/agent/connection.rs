//! One connection to a controller: its bytes, its handshake, its liveness and what it wants to
//! hear.

use switchd_model::{Duration, Time};

use crate::message::{AsyncMasks, Error, Message, Role, Version};
use crate::wire::{self, HEADER_LEN, Header};

/// With more than this unsent, requests wait and packet-ins are dropped.
const BUSY_BYTES: usize = 1 << 20;
/// With more than this unsent, a controller is not going to catch up.
const HOPELESS_BYTES: usize = 128 << 20;
const DEFAULT_MISS_SEND_LEN: u16 = 128;

/// What can be said of a connection.
#[derive(Clone, Debug, Default)]
pub struct ConnectionState {
    /// The version, once it is agreed.
    pub version: Option<Version>,
    /// The controller's role.
    pub role: Role,
    /// Why it is over, if it is. What is unsent should still be sent.
    pub end: Option<&'static str>,
    /// Messages received.
    pub received: u64,
    /// Errors sent.
    pub errors: u64,
    /// The last of them.
    pub last_error: Option<Error>,
    /// Packet-ins sent.
    pub packet_ins: u64,
    /// Packet-ins that it was too slow for.
    pub dropped_packet_ins: u64,
}

pub struct Connection {
    pub state: ConnectionState,
    pub masks: AsyncMasks,
    pub miss_send_len: u16,
    input: Vec<u8>,
    /// How much of `input` has been dealt with.
    consumed: usize,
    pub output: Vec<u8>,
    /// Bytes that have been taken from `output`, and not yet written.
    pub in_flight: usize,
    heard: Time,
    is_probed: bool,
}

/// The versions as a hello's bitmap.
fn bitmap(versions: &[Version]) -> u32 {
    versions.iter().fold(0, |bits, &version| bits | 1 << version as u32)
}

fn highest(versions: &[Version]) -> Version {
    versions.iter().copied().max().unwrap_or(Version::V13)
}

impl Connection {
    pub fn new(versions: &[Version], now: Time) -> Self {
        // A 1.0 controller may not expect elements, and needs none.
        let hello = Message::Hello((highest(versions) > Version::V10).then(|| bitmap(versions)));
        let mut output = Vec::new();
        wire::encode(highest(versions), 0, &hello, &mut output);
        Self {
            state: ConnectionState::default(),
            masks: AsyncMasks {
                packet_in: [0b11, 0],
                port_status: [0b111; 2],
                flow_removed: [0b1111, 0],
            },
            miss_send_len: DEFAULT_MISS_SEND_LEN,
            input: Vec::new(),
            consumed: 0,
            output,
            in_flight: 0,
            heard: now,
            is_probed: false,
        }
    }

    pub fn is_open(&self) -> bool {
        self.state.version.is_some() && self.state.end.is_none()
    }

    pub fn is_busy(&self) -> bool {
        self.output.len() + self.in_flight > BUSY_BYTES
    }

    pub fn note_life(&mut self, now: Time) {
        (self.heard, self.is_probed) = (now, false);
    }

    pub fn receive(&mut self, bytes: &[u8]) {
        self.input.drain(..std::mem::take(&mut self.consumed));
        if self.state.end.is_none() {
            self.input.extend_from_slice(bytes);
        }
    }

    /// The header of the next message, if all of that is there.
    pub fn peek(&self) -> Option<Header> {
        let rest = &self.input[self.consumed..];
        Header::peek(rest)
            .filter(|header| usize::from(header.len) <= rest.len() && self.state.end.is_none())
    }

    /// Takes the next message. Returns it if it is sound and is for the switch to act on.
    pub fn take(
        &mut self,
        header: Header,
        versions: &[Version],
        bytes: &mut Vec<u8>,
    ) -> Option<Message> {
        let len = usize::from(header.len).max(HEADER_LEN);
        bytes.clear();
        bytes.extend_from_slice(&self.input[self.consumed..][..len]);
        self.consumed += len;
        self.state.received += 1;
        let outcome = match self.state.version {
            _ if usize::from(header.len) < HEADER_LEN => {
                self.state.end = Some("a message is shorter than its header");
                Err(Error::BAD_LEN)
            }
            None => {
                self.greet(header, wire::decode(bytes).ok(), versions);
                return None;
            }
            Some(version) if version as u8 != header.version => Err(Error::BAD_VERSION),
            Some(_) => wire::decode(bytes),
        };
        // Type 1 is an error in every version, and answering one could go on for ever.
        outcome
            .inspect_err(|&error| {
                _ = (header.kind != 1).then(|| self.refuse(header.xid, error, bytes))
            })
            .ok()
    }

    fn greet(&mut self, header: Header, first: Option<Message>, versions: &[Version]) {
        let Some(Message::Hello(theirs)) = first else {
            return self.fail_hello(header, "the first message is no hello");
        };
        let lesser = header.version.min(highest(versions) as u8);
        let offered = theirs.unwrap_or(1 << lesser);
        self.state.version =
            versions.iter().copied().filter(|&version| offered >> version as u32 & 1 == 1).max();
        if self.state.version.is_none() {
            self.fail_hello(header, "there is no common version");
        }
    }

    fn fail_hello(&mut self, header: Header, why: &'static str) {
        let version = if header.version < Version::V13 as u8 { Version::V10 } else { Version::V13 };
        let error = Message::Error(Error::HELLO_INCOMPATIBLE, why.as_bytes().to_vec());
        wire::encode(version, header.xid, &error, &mut self.output);
        self.state.end = Some(why);
    }

    pub fn send(&mut self, xid: u32, message: &Message) {
        wire::encode(self.state.version.unwrap_or(Version::V13), xid, message, &mut self.output);
        if self.output.len() + self.in_flight > HOPELESS_BYTES {
            self.output = Vec::new();
            self.state.end = Some("the controller does not read");
        }
    }

    pub fn refuse(&mut self, xid: u32, error: Error, request: &[u8]) {
        (self.state.errors, self.state.last_error) = (self.state.errors + 1, Some(error));
        self.send(xid, &Message::Error(error, request.to_vec()));
    }

    /// Whether it wants to hear of this reason, by one of its masks.
    pub fn wants(&self, mask: fn(&AsyncMasks) -> [u32; 2], reason: u8) -> bool {
        self.is_open()
            && mask(&self.masks)[usize::from(self.state.role == Role::Slave)] >> reason & 1 == 1
    }

    /// Probes a controller that has been silent for `interval`, and gives up after another.
    pub fn check_life(&mut self, interval: Duration, now: Time) {
        if now - self.heard < interval || self.state.end.is_some() {
            return;
        }
        if self.is_probed || self.state.version.is_none() {
            self.state.end = Some("the controller is silent");
        } else {
            (self.heard, self.is_probed) = (now, true);
            self.send(0, &Message::EchoRequest(Vec::new()));
        }
    }
}
