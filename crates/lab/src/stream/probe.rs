//! The payload of a test frame.

use std::ops::Range;

use switchd_abi::wire::{self, HEADER_LEN, TAG_LEN};
use switchd_model::{Duration, Time};

/// The EtherType of probes: the first of the two that IEEE 802 keeps for experiments.
pub const ETHER_TYPE: u16 = 0x88b5;

const MAGIC: &[u8] = b"swd1";
const STREAM: Range<usize> = 4..8;
const SEQUENCE: Range<usize> = 8..12;
const TOTAL: Range<usize> = 12..16;
const PERIOD: Range<usize> = 16..24;
const SENT: Range<usize> = 24..32;
const PREVIOUS_LEFT: Range<usize> = 32..40;

/// What a frame says of itself. It fits the shortest tagged frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// Tells streams, and runs of one stream, apart.
    pub stream: u32,
    /// Counts from zero.
    pub sequence: u32,
    /// How many frames the stream will have; zero if that is open.
    pub total: u32,
    /// The time between frames.
    pub period: Duration,
    /// The talker's clock just before it sent this frame.
    pub sent: Time,
    /// When the talker's driver took the frame before this one, or zero. The kernel gives a
    /// transmit timestamp only after the fact, so it travels one frame late.
    pub previous_left: Time,
}

impl Probe {
    /// The length of the payload.
    pub const LEN: usize = PREVIOUS_LEFT.end;

    /// The payload.
    pub fn emit(&self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[..MAGIC.len()].copy_from_slice(MAGIC);
        for (field, value) in
            [(STREAM, self.stream), (SEQUENCE, self.sequence), (TOTAL, self.total)]
        {
            bytes[field].copy_from_slice(&value.to_be_bytes());
        }
        for (field, value) in [
            (PERIOD, self.period.nanos()),
            (SENT, self.sent.nanos()),
            (PREVIOUS_LEFT, self.previous_left.nanos()),
        ] {
            bytes[field].copy_from_slice(&value.to_be_bytes());
        }
        bytes
    }

    /// The probe in a whole frame, with any tags, if it is one.
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let mut rest = frame.get(HEADER_LEN as usize - 2..)?;
        let ether_type = |bytes: &[u8]| bytes.first_chunk().map(|&first| u16::from_be_bytes(first));
        while wire::is_tag(ether_type(rest)?) {
            rest = rest.get(TAG_LEN as usize..)?;
        }
        let bytes = rest
            .get(2..2 + Self::LEN)
            .filter(|bytes| ether_type(rest) == Some(ETHER_TYPE) && bytes.starts_with(MAGIC))?;
        let number = |field: Range<usize>| {
            bytes[field].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte))
        };
        Some(Self {
            stream: number(STREAM) as u32,
            sequence: number(SEQUENCE) as u32,
            total: number(TOTAL) as u32,
            period: Duration::from_nanos(number(PERIOD)),
            sent: Time::from_nanos(number(SENT)),
            previous_left: Time::from_nanos(number(PREVIOUS_LEFT)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAYLOAD: &[u8] = b"swd1\0\0\0\x07\0\0\x01\x00\0\0\x03\xe8\0\0\0\0\0\x0f\x42\x40\0\0\0\0\
                             \0\0\0\x09\0\0\0\0\0\0\0\x05";

    #[test]
    fn fixture_reads_and_writes_and_no_prefix_of_it_reads() {
        let probe = Probe {
            stream: 7,
            sequence: 256,
            total: 1000,
            period: Duration::from_millis(1),
            sent: Time::from_nanos(9),
            previous_left: Time::from_nanos(5),
        };
        assert_eq!(probe.emit(), PAYLOAD);
        let frame = [&[2; 12][..], b"\x81\x00\xc0\x02\x88\xb5", PAYLOAD].concat();
        assert_eq!(Probe::parse(&frame), Some(probe));
        assert!((0..frame.len()).all(|len| Probe::parse(&frame[..len]).is_none()));
    }
}
