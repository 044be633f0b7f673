//! A blocking netlink client that keeps the kernel's own words for an error.

use std::io;

use netlink_packet_core::{
    DefaultNla, Emitable, NLA_F_NESTED, NLM_F_ACK, NLM_F_ACK_TLVS, NLM_F_REQUEST, NLMSG_DONE,
    NLMSG_ERROR, NetlinkBuffer, NlasIterator,
};
use netlink_sys::{Socket, SocketAddr};

use crate::{Attempt, Error, Result};

const HEADER_LEN: usize = 16;
/// The kernel sizes the parts of a dump by the largest buffer that it has been offered.
const LONGEST_DATAGRAM: usize = 256 << 10;
/// `NLMSGERR_ATTR_MSG`.
const ERROR_TEXT: u16 = 1;

/// A netlink socket. It stays in the network namespace in which it was opened.
pub struct Netlink {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Netlink {
    /// Opens a socket of `protocol`.
    pub fn open(protocol: isize) -> Result<Self> {
        let open = || -> io::Result<Socket> {
            let mut socket = Socket::new(protocol)?;
            socket.bind_auto()?;
            socket.connect(&SocketAddr::new(0, 0))?;
            socket.set_ext_ack(true)?;
            socket.set_cap_ack(true)?;
            Ok(socket)
        };
        let socket = open().attempt("open a netlink socket")?;
        Ok(Self { socket, sequence: 0, datagram: Vec::with_capacity(LONGEST_DATAGRAM) })
    }

    /// Sends one message and returns the bodies of the replies.
    pub fn request(
        &mut self,
        action: &str,
        kind: u16,
        flags: u16,
        body: &[u8],
    ) -> Result<Vec<Vec<u8>>> {
        self.sequence = self.sequence.wrapping_add(1);
        let mut message = [&[0; HEADER_LEN], body].concat();
        let len = message.len() as u32;
        let mut header = NetlinkBuffer::new(&mut message);
        header.set_length(len);
        header.set_message_type(kind);
        header.set_flags(flags | NLM_F_REQUEST | NLM_F_ACK);
        header.set_sequence_number(self.sequence);
        self.socket.send(&message, 0).attempt(action)?;

        let mut bodies = Vec::new();
        loop {
            self.datagram.clear();
            self.socket.recv(&mut self.datagram, 0).attempt(action)?;
            let mut rest = &self.datagram[..];
            while let Ok(reply) = NetlinkBuffer::new_checked(rest) {
                rest =
                    rest.get((reply.length() as usize).next_multiple_of(4)..).unwrap_or_default();
                match reply.message_type() {
                    _ if reply.sequence_number() != self.sequence => {}
                    NLMSG_DONE | NLMSG_ERROR => {
                        return acknowledgement(action, reply.flags(), reply.payload())
                            .map(|()| bodies);
                    }
                    _ => bodies.push(reply.payload().to_vec()),
                }
            }
        }
    }
}

fn acknowledgement(action: &str, flags: u16, body: &[u8]) -> Result<()> {
    let code = body.first_chunk().map_or(-libc::EPROTO, |code| i32::from_ne_bytes(*code));
    if code == 0 {
        return Ok(());
    }
    let details = body.get(4 + HEADER_LEN..).filter(|_| flags & NLM_F_ACK_TLVS != 0);
    let words = details.and_then(|details| attribute(details, ERROR_TEXT));
    Err(Error {
        action: action.to_owned(),
        cause: io::Error::from_raw_os_error(code.saturating_neg()),
        explanation: words.map(text),
    })
}

/// The bytes of a message or an attribute.
pub fn emit(value: &impl Emitable) -> Vec<u8> {
    let mut bytes = vec![0; value.buffer_len()];
    value.emit(&mut bytes);
    bytes
}

/// An attribute of this kind and value.
pub fn put(kind: u16, value: impl AsRef<[u8]>) -> Vec<u8> {
    emit(&DefaultNla::new(kind, value.as_ref().to_vec()))
}

/// An attribute that holds others.
pub fn nest(kind: u16, inner: &[Vec<u8>]) -> Vec<u8> {
    put(kind | NLA_F_NESTED, inner.concat())
}

/// Each attribute in `bytes`, as its kind and value.
pub fn attributes(bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    NlasIterator::new(bytes).map_while(|attribute| {
        let attribute = attribute.ok()?;
        let (kind, len) = (attribute.kind(), usize::from(attribute.length()));
        Some((kind, attribute.into_inner().get(4..len)?))
    })
}

/// The value of the first attribute of `kind` in `bytes`.
pub fn attribute(bytes: &[u8], kind: u16) -> Option<&[u8]> {
    attributes(bytes).find(|&(found, _)| found == kind).map(|(_, value)| value)
}

/// The 32-bit number at `offset` in `bytes`.
pub fn number(bytes: &[u8], offset: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(offset..)?.first_chunk()?))
}

/// The text in `bytes`, up to its terminator.
pub fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned()
}
