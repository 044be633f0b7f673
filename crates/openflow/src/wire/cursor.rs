//! A reader that cannot overrun, and a writer that fills in lengths.

use super::Result;
use super::layout::Wire;
use crate::message::{Error, Version};

const MAX_MESSAGE_LEN: usize = u16::MAX as usize;

/// What is left of one structure.
#[derive(Clone, Copy)]
pub struct Reader<'a> {
    pub version: Version,
    bytes: &'a [u8],
    /// What it is called when this structure is too short or too long.
    bad_len: Error,
}

impl<'a> Reader<'a> {
    pub fn new(version: Version, bytes: &'a [u8]) -> Self {
        Self { version, bytes, bad_len: Error::BAD_LEN }
    }

    pub fn len(&self) -> usize {
        self.bytes.len()
    }

    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub fn get<T: Wire>(&mut self) -> Result<T> {
        T::read(self)
    }

    /// A value and the padding after it.
    pub fn padded<T: Wire>(&mut self, pad: usize) -> Result<T> {
        let value = self.get()?;
        self.take(pad).map(|_| value)
    }

    pub fn take(&mut self, len: usize) -> Result<&'a [u8]> {
        self.bytes.split_off(..len).ok_or(self.bad_len)
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (first, rest) = self.bytes.split_first_chunk().ok_or(self.bad_len)?;
        self.bytes = rest;
        Ok(*first)
    }

    /// A number of up to 16 bytes.
    pub fn uint(&mut self, len: usize) -> Result<u128> {
        Ok(self.take(len)?.iter().fold(0, |value, &byte| value << 8 | u128::from(byte)))
    }

    pub fn rest(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.bytes).to_vec()
    }

    /// The next `len` bytes, as a structure with its own error.
    pub fn part(&mut self, len: usize, bad_len: Error) -> Result<Self> {
        let bytes = self.bytes.split_off(..len).ok_or(bad_len)?;
        Ok(Self { version: self.version, bytes, bad_len })
    }

    /// The next structure, which has its own length at offset `at`.
    pub fn record(&mut self, at: usize, bad_len: Error) -> Result<Self> {
        match self.bytes.get(at..).and_then(<[u8]>::first_chunk).map(|&b| u16::from_be_bytes(b)) {
            Some(len) if usize::from(len) >= at + 2 => self.part(len.into(), bad_len),
            _ => Err(bad_len),
        }
    }

    /// The type and the body of the next structure, which starts with a type and a length.
    pub fn tlv(&mut self, bad_len: Error) -> Result<(u16, Self)> {
        let mut body = self.record(2, bad_len)?;
        Ok((body.padded(2)?, body))
    }

    /// The same, where the length must be a multiple of eight.
    pub fn aligned_tlv(&mut self, bad_len: Error) -> Result<(u16, Self)> {
        let (kind, body) = self.tlv(bad_len)?;
        if body.len() % 8 == 4 { Ok((kind, body)) } else { Err(bad_len) }
    }

    /// The same, where padding that the length leaves out makes it so.
    pub fn padded_tlv(&mut self, bad_len: Error) -> Result<(u16, Self)> {
        let (kind, body) = self.tlv(bad_len)?;
        self.part(padding(4 + body.len()), bad_len)?;
        Ok((kind, body))
    }

    /// Items up to the end.
    pub fn list<T>(&mut self, mut item: impl FnMut(&mut Self) -> Result<T>) -> Result<Vec<T>> {
        let mut items = Vec::new();
        while !self.is_empty() {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// What `read` makes of this structure, of which it must leave nothing.
    pub fn whole<T>(mut self, read: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let value = read(&mut self)?;
        if self.is_empty() { Ok(value) } else { Err(self.bad_len) }
    }
}

/// The bytes from `len` to the next multiple of eight.
pub fn padding(len: usize) -> usize {
    len.next_multiple_of(8) - len
}

/// Appends the messages of one transaction.
pub struct Writer<'a> {
    pub version: Version,
    xid: u32,
    out: &'a mut Vec<u8>,
    /// Where the current message starts.
    start: usize,
}

impl<'a> Writer<'a> {
    pub fn new(version: Version, xid: u32, out: &'a mut Vec<u8>) -> Self {
        Self { version, xid, start: out.len(), out }
    }

    /// The length of the current message so far.
    pub fn position(&self) -> usize {
        self.out.len() - self.start
    }

    pub fn put<T: Wire>(&mut self, value: &T) -> &mut Self {
        value.write(self);
        self
    }

    pub fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.out.extend_from_slice(bytes);
        self
    }

    /// As many of `bytes` as the message has room for.
    pub fn truncated(&mut self, bytes: &[u8]) -> &mut Self {
        let room = MAX_MESSAGE_LEN.saturating_sub(self.position());
        self.bytes(&bytes[..bytes.len().min(room)])
    }

    pub fn pad(&mut self, len: usize) -> &mut Self {
        self.out.resize(self.out.len() + len, 0);
        self
    }

    /// The low `len` bytes of a number.
    pub fn uint(&mut self, value: u128, len: usize) -> &mut Self {
        self.bytes(&value.to_be_bytes()[16 - len..])
    }

    /// Overwrites 16 bits. A length that exceeds them does no harm: nothing that holds so much
    /// fits a message, so it will be taken back.
    pub fn patch(&mut self, position: usize, value: usize) -> &mut Self {
        self.out[self.start + position..][..2].copy_from_slice(&(value as u16).to_be_bytes());
        self
    }

    /// A structure in which `body` leaves room at offset `at` for the length.
    pub fn record(&mut self, at: usize, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        let from = self.position();
        let len = body(self).position() - from;
        self.patch(from + at, len)
    }

    /// A type, a length and a body.
    pub fn tlv(&mut self, kind: u16, body: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.record(2, |w| body(w.put(&kind).pad(2)))
    }

    /// The same, padded to a multiple of eight within the length.
    pub fn aligned_tlv(
        &mut self,
        kind: u16,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let from = self.position();
        let len = self.padded_tlv(kind, body).position() - from;
        self.patch(from + 2, len)
    }

    /// The same, padded beyond the length.
    pub fn padded_tlv(
        &mut self,
        kind: u16,
        body: impl FnOnce(&mut Self) -> &mut Self,
    ) -> &mut Self {
        let from = self.position();
        let len = self.tlv(kind, body).position() - from;
        self.pad(padding(len))
    }

    pub fn each<T>(
        &mut self,
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T) -> &mut Self,
    ) -> &mut Self {
        items.into_iter().fold(self, |w, item| write(w, item))
    }

    /// Writes items while the message has room, and removes them from `items`. One that would not
    /// fit even as the first is dropped.
    pub fn fill<T: Wire>(&mut self, items: &mut &[T]) -> &mut Self {
        let first = self.position();
        while let Some((item, rest)) = items.split_first() {
            let from = self.position();
            if self.put(item).position() > MAX_MESSAGE_LEN {
                let is_hopeless = first + self.position() - from > MAX_MESSAGE_LEN;
                self.out.truncate(self.start + from);
                if !is_hopeless {
                    break;
                }
            }
            *items = rest;
        }
        self
    }

    /// A whole message, of a type as this version numbers it; or nothing, if it is too long.
    pub fn message(&mut self, kind: u8, body: impl FnOnce(&mut Self) -> &mut Self) {
        self.start = self.out.len();
        let (version, xid) = (self.version as u8, self.xid);
        self.record(2, |w| body(w.bytes(&[version, kind, 0, 0]).put(&xid)));
        if self.position() > MAX_MESSAGE_LEN {
            self.out.truncate(self.start);
        }
    }
}
