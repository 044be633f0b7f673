//! A blocking OpenFlow controller for one switch, on the loopback of a test's namespace.

use std::collections::VecDeque;
use std::io::{ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use switchd_openflow::message::{
    Action, Answer, Error, Features, FlowMod, Instruction, Match, Message, PacketIn, Query,
    Selector, Version,
};
use switchd_openflow::wire::{self, HEADER_LEN, Header};

use crate::{Node, PATIENCE, wait_until};

/// A flow-mod that adds a flow to table 0. With no actions, the flow drops.
pub fn add_flow(priority: u16, pattern: Match, actions: &[Action]) -> Message {
    let apply = (!actions.is_empty()).then(|| Instruction::Apply(actions.to_vec()));
    Message::FlowMod(FlowMod {
        selector: Selector { pattern, ..Selector::default() },
        priority,
        instructions: apply.into_iter().collect(),
        ..FlowMod::default()
    })
}

/// The action that sends the whole frame to a port.
pub fn output(port: u32) -> Action {
    Action::Output { port, max_len: u16::MAX }
}

/// One connection. It answers echo requests whenever it reads.
pub struct Controller {
    stream: TcpStream,
    version: Version,
    last_xid: u32,
    unsent: Vec<u8>,
    /// What has been read of messages that are not whole yet.
    partial: Vec<u8>,
    buffer: Vec<u8>,
    /// Messages that nobody has taken, with their transaction ids.
    inbox: VecDeque<(u32, Message)>,
    is_closed: bool,
    /// What the switch said of itself in the handshake.
    pub features: Features,
}

impl Controller {
    /// Connects to a switch that listens at `port`, or soon will, and shakes hands.
    pub fn connect(node: &Node, port: u16, version: Version) -> Self {
        Self::over(Self::dial(node, port), version).shake_hands()
    }

    /// A connection to such a switch, on which nothing has been said.
    pub fn dial(node: &Node, port: u16) -> TcpStream {
        let mut stream = None;
        wait_until("the switch listens", || {
            let connect = || TcpStream::connect((Ipv4Addr::LOCALHOST, port));
            stream = node.namespace.run(connect).unwrap().ok();
            stream.is_some()
        });
        stream.unwrap()
    }

    /// Brings up the namespace's loopback, and listens there for [`Self::accept`].
    pub fn listen(node: &Node, port: u16) -> TcpListener {
        node.run("ip link set lo up");
        node.namespace.run(|| TcpListener::bind((Ipv4Addr::LOCALHOST, port))).unwrap().unwrap()
    }

    /// Waits for a switch to connect, and shakes hands.
    pub fn accept(listener: &TcpListener, version: Version) -> Self {
        listener.set_nonblocking(true).unwrap();
        let mut accepted = None;
        wait_until("the switch connects", || {
            accepted = listener.accept().ok();
            accepted.is_some()
        });
        Self::over(accepted.unwrap().0, version).shake_hands()
    }

    /// A controller on `stream` that has yet to say hello.
    pub fn over(stream: TcpStream, version: Version) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Self {
            stream,
            version,
            last_xid: 0,
            unsent: Vec::new(),
            partial: Vec::new(),
            buffer: vec![0; 64 << 10],
            inbox: VecDeque::new(),
            is_closed: false,
            features: Features::default(),
        }
    }

    fn shake_hands(mut self) -> Self {
        self.send(&Message::Hello(None));
        self.expect("a hello", |message| matches!(message, Message::Hello(_)));
        match self.ask(&Message::FeaturesRequest) {
            Message::FeaturesReply(features) => Self { features, ..self },
            other => panic!("the features request got {other:?}"),
        }
    }

    /// Holds a message until the next send or wait, and returns its transaction id.
    pub fn queue(&mut self, message: &Message) -> u32 {
        self.last_xid += 1;
        wire::encode(self.version, self.last_xid, message, &mut self.unsent);
        self.last_xid
    }

    /// Sends a message, and returns its transaction id.
    pub fn send(&mut self, message: &Message) -> u32 {
        let xid = self.queue(message);
        self.flush();
        xid
    }

    /// Sends bytes as they are.
    pub fn send_bytes(&mut self, bytes: &[u8]) {
        self.unsent.extend(bytes);
        self.flush();
    }

    fn flush(&mut self) {
        self.stream.write_all(&self.unsent).expect("the switch takes what is sent");
        self.unsent.clear();
    }

    /// Reads once into the inbox. It is false once the time is up or the connection has ended.
    fn read(&mut self, deadline: Instant) -> bool {
        self.flush();
        let left = deadline.saturating_duration_since(Instant::now());
        self.stream.set_read_timeout(Some(left.max(Duration::from_micros(1)))).unwrap();
        match self.stream.read(&mut self.buffer).map_err(|error| error.kind()) {
            Ok(0) | Err(ErrorKind::ConnectionReset) => self.is_closed = true,
            Ok(len) => self.partial.extend(&self.buffer[..len]),
            Err(ErrorKind::WouldBlock | ErrorKind::Interrupted) => {}
            Err(error) => panic!("cannot read from the switch: {error}"),
        }
        let mut at = 0;
        while let Some(header) = Header::peek(&self.partial[at..])
            && let Some(bytes) = self.partial[at..].get(..header.len.into())
        {
            assert!(bytes.len() >= HEADER_LEN, "the switch sent {header:?}");
            at += bytes.len();
            match wire::decode(bytes).unwrap_or_else(|error| panic!("{error:?} in {bytes:02x?}")) {
                Message::EchoRequest(data) => {
                    let reply = Message::EchoReply(data);
                    wire::encode(self.version, header.xid, &reply, &mut self.unsent);
                }
                message => self.inbox.push_back((header.xid, message)),
            }
        }
        self.partial.drain(..at);
        self.flush();
        !self.is_closed && !left.is_zero()
    }

    /// Takes the first message that `is_wanted` picks, and leaves the others in their order.
    fn take(
        &mut self,
        timeout: Duration,
        is_wanted: impl Fn(u32, &Message) -> bool,
    ) -> Option<(u32, Message)> {
        let (deadline, mut seen, mut may_read) = (Instant::now() + timeout, 0, true);
        loop {
            let mut fresh = self.inbox.range(seen..);
            if let Some(place) = fresh.position(|(xid, message)| is_wanted(*xid, message)) {
                return self.inbox.remove(seen + place);
            }
            if !may_read {
                return None;
            }
            seen = self.inbox.len();
            may_read = self.read(deadline);
        }
    }

    /// The next message and its transaction id, unless `timeout` passes or the connection ends.
    pub fn receive(&mut self, timeout: Duration) -> Option<(u32, Message)> {
        self.take(timeout, |_, _| true)
    }

    /// The first message that `is_wanted` picks, which must come. The others are kept.
    #[track_caller]
    pub fn expect(&mut self, what: &str, is_wanted: impl Fn(&Message) -> bool) -> Message {
        let found = self.take(PATIENCE, |_, message| is_wanted(message));
        found.unwrap_or_else(|| panic!("{what} did not come; {}", self.state())).1
    }

    /// The next packet-in, which must come.
    #[track_caller]
    pub fn packet_in(&mut self) -> PacketIn {
        match self.expect("a packet-in", |message| matches!(message, Message::PacketIn(_))) {
            Message::PacketIn(packet) => packet,
            _ => unreachable!(),
        }
    }

    /// The next reply or error with this transaction id, which must come.
    #[track_caller]
    pub fn reply_to(&mut self, xid: u32) -> Message {
        let found = self.take(PATIENCE, |found, message| {
            use Message::{FlowRemoved, PacketIn, PortStatus};
            found == xid && !matches!(message, PacketIn(_) | FlowRemoved(..) | PortStatus(..))
        });
        found.unwrap_or_else(|| panic!("request {xid} got no reply; {}", self.state())).1
    }

    /// Sends a request, and returns its reply or error.
    #[track_caller]
    pub fn ask(&mut self, request: &Message) -> Message {
        let xid = self.send(request);
        self.reply_to(xid)
    }

    /// Every part of the answer to a multipart request.
    #[track_caller]
    pub fn query(&mut self, query: Query) -> Vec<Answer> {
        let (xid, mut parts) = (self.send(&Message::MultipartRequest(query, false)), Vec::new());
        loop {
            let reply = self.reply_to(xid);
            let Message::MultipartReply(part, has_more) = reply else { panic!("got {reply:?}") };
            parts.push(part);
            if !has_more {
                return parts;
            }
        }
    }

    /// Waits for a barrier, and takes the errors that came before it, with their transaction ids.
    #[track_caller]
    pub fn errors(&mut self) -> Vec<(u32, Error)> {
        assert_eq!(self.ask(&Message::BarrierRequest), Message::BarrierReply);
        let mut errors = Vec::new();
        self.inbox.retain(|(xid, message)| {
            let Message::Error(error, _) = message else { return true };
            errors.push((*xid, *error));
            false
        });
        errors
    }

    /// Waits for a barrier, before which nothing may have failed.
    #[track_caller]
    pub fn barrier(&mut self) {
        assert_eq!(self.errors(), []);
    }

    /// Waits until the switch ends the connection. What it sent first can still be received.
    #[track_caller]
    pub fn await_close(&mut self) {
        self.take(PATIENCE, |_, _| false);
        assert!(self.is_closed, "{}", self.state());
    }

    fn state(&self) -> String {
        let latest: Vec<_> = self.inbox.iter().rev().take(5).collect();
        let state = if self.is_closed { "closed" } else { "open" };
        format!("the connection is {state}, and the latest messages are {latest:?}")
    }
}
