//! Messages as bytes, in both versions and both directions.

use crate::message::{Error, Message, Version};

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
pub fn decode(_bytes: &[u8]) -> Result<Message, Error> {
    Err(Error::BAD_TYPE)
}

/// Appends a message to `out`.
pub fn encode(_version: Version, _xid: u32, _message: &Message, _out: &mut Vec<u8>) {}
