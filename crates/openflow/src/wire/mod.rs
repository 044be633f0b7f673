//! Messages as bytes, in both versions and both directions.

mod action;
mod action_v10;
mod cursor;
mod error_v10;
mod flow;
mod group;
mod layout;
mod match_v10;
mod message;
mod multipart;
mod oxm;
mod packet;
mod port;
mod table_features;

use crate::message::{Error, Message, Version};
use cursor::{Reader, Writer};

type Result<T, E = Error> = std::result::Result<T, E>;

/// The length of the header that every message starts with.
pub const HEADER_LEN: usize = 8;

/// That header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// The version's number, which may be one that we lack.
    pub version: u8,
    /// The type, as that version numbers it.
    pub kind: u8,
    /// The whole message's length. Under [`HEADER_LEN`], the stream is broken.
    pub len: u16,
    /// The transaction's id.
    pub xid: u32,
}

impl Header {
    /// The header at the start of `bytes`, if it is all there.
    pub fn peek(bytes: &[u8]) -> Option<Self> {
        let &[version, kind, l0, l1, xid @ ..] = bytes.first_chunk::<HEADER_LEN>()?;
        let (len, xid) = (u16::from_be_bytes([l0, l1]), u32::from_be_bytes(xid));
        Some(Self { version, kind, len, xid })
    }
}

/// Reads one whole message, header included, or gives the error with which to answer it.
///
/// Only the form is checked: prerequisites, ranges and the like are left to the caller. A HELLO
/// may be of any version.
pub fn decode(bytes: &[u8]) -> Result<Message, Error> {
    let header = Header::peek(bytes).ok_or(Error::BAD_LEN)?;
    let version = match header.version {
        1 => Version::V10,
        4 => Version::V13,
        _ if header.kind == message::HELLO => Version::V13,
        _ => return Err(Error::BAD_VERSION),
    };
    if usize::from(header.len) != bytes.len() {
        return Err(Error::BAD_LEN);
    }
    Reader::new(version, &bytes[HEADER_LEN..]).whole(|r| message::read(header.kind, r))
}

/// Appends a message to `out`, as nearly as `version` can say it, or nothing if it has no such
/// message.
///
/// No message exceeds 65,535 bytes. A multipart list goes on in further messages, and loses only
/// an item that fits none. The data of a packet-in, an error or an echo, and the ports or queues
/// of a reply, are cut short. Any other message would change its meaning if it were, so it is not
/// written.
pub fn encode(version: Version, xid: u32, message: &Message, out: &mut Vec<u8>) {
    message::write(message, &mut Writer::new(version, xid, out));
}
