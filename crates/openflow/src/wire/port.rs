//! Ports and their queues: numbers, descriptions and changes.

use super::layout::{Text, Wire, layout};
use super::{Reader, Result, Writer};
use crate::message::Version::{V10, V13};
use crate::message::port_config::{NO_FLOOD, NO_RECV_STP, NO_STP};
use crate::message::{Error, PortDesc, PortMod, QueueDesc, Version, port, tree_state};

const MAX_V10: u16 = 0xff00;

/// A port's number, which has 16 bits in 1.0.
pub struct PortNumber;

impl PortNumber {
    pub fn widen(number: u16) -> u32 {
        u32::from(number) | if number >= MAX_V10 { port::MAX } else { 0 }
    }

    /// A real port beyond 1.0's range becomes its last, so that it never passes for a reserved one.
    pub fn narrow(number: u32) -> u16 {
        (if number >= port::MAX { number } else { number.min(MAX_V10.into()) }) as u16
    }

    pub fn read(r: &mut Reader) -> Result<u32> {
        if r.version == V10 { r.get().map(Self::widen) } else { r.get() }
    }

    pub fn write(number: &u32, w: &mut Writer) {
        match w.version {
            V10 => w.put(&Self::narrow(*number)),
            V13 => w.put(number),
        };
    }
}

/// A port's number, padded to `LEN` bytes in either version.
pub struct PaddedPort<const LEN: usize>;

impl<const LEN: usize> PaddedPort<LEN> {
    pub fn read(r: &mut Reader) -> Result<u32> {
        PortNumber::read(&mut r.part(LEN, Error::BAD_LEN)?)
    }

    pub fn write(number: &u32, w: &mut Writer) {
        PortNumber::write(number, w);
        w.pad(LEN - if w.version == V10 { 2 } else { 4 });
    }
}

/// Flags, of which each version has only some.
struct Flags<const IN_V10: u32, const IN_V13: u32>;

type ConfigFlags = Flags<{ !0 }, { !(NO_STP | NO_RECV_STP | NO_FLOOD) }>;
type StateFlags = Flags<{ 1 | tree_state::BLOCK }, { !tree_state::BLOCK }>;

impl<const IN_V10: u32, const IN_V13: u32> Flags<IN_V10, IN_V13> {
    fn known(version: Version) -> u32 {
        if version == V10 { IN_V10 } else { IN_V13 }
    }

    fn read(r: &mut Reader) -> Result<u32> {
        Ok(r.get::<u32>()? & Self::known(r.version))
    }

    fn write(flags: &u32, w: &mut Writer) {
        w.put(&(flags & Self::known(w.version)));
    }
}

/// A link's features. 1.3 has four more rates between 1.0's seven and its five other bits.
struct Link;

impl Link {
    const RATES: u32 = 0x7f;
    const OTHERS: u32 = 0xf800;

    fn read(r: &mut Reader) -> Result<u32> {
        let bits = r.get()?;
        Ok(if r.version == V10 { bits & Self::RATES | bits << 4 & Self::OTHERS } else { bits })
    }

    fn write(bits: &u32, w: &mut Writer) {
        match w.version {
            V10 => w.put(&(bits & Self::RATES | (bits & Self::OTHERS) >> 4)),
            V13 => w.put(bits),
        };
    }
}

/// The four sets of features of a port.
struct Links;

impl Links {
    fn read(r: &mut Reader) -> Result<[u32; 4]> {
        Ok([Link::read(r)?, Link::read(r)?, Link::read(r)?, Link::read(r)?])
    }

    fn write(sets: &[u32; 4], w: &mut Writer) {
        sets.iter().for_each(|bits| Link::write(bits, w));
    }
}

layout!(PortDesc {
    number as PortNumber, V13 { pad(4), } mac, V13 { pad(2), } name as Text<16>,
    config as ConfigFlags, state as StateFlags, features as Links, V13 { speeds_kbps, }
});

layout!(PortMod {
    number as PortNumber, V13 { pad(4), } mac, V13 { pad(2), }
    config as ConfigFlags, mask as ConfigFlags, advertise as Link, pad(4),
});

const MIN_RATE: u16 = 1;
const MAX_RATE: u16 = 2;

impl Wire for QueueDesc {
    fn read(r: &mut Reader) -> Result<Self> {
        let is_v13 = r.version == V13;
        let mut r = r.record(if is_v13 { 8 } else { 4 }, Error::BAD_LEN)?;
        let id = r.get()?;
        let port = if is_v13 { r.padded(8)? } else { r.take(4).map(|_| 0)? };
        let mut queue = Self { id, port, ..Self::default() };
        while !r.is_empty() {
            let (kind, body) = r.tlv(Error::BAD_LEN)?;
            let rate = match kind {
                MIN_RATE => &mut queue.min_rate,
                MAX_RATE if is_v13 => &mut queue.max_rate,
                _ => continue,
            };
            *rate = Some(body.whole(|r| r.take(4).and_then(|_| r.padded(6)))?);
        }
        Ok(queue)
    }

    fn write(&self, w: &mut Writer) {
        let min = self.min_rate.map(|rate| (MIN_RATE, rate));
        let max = self.max_rate.filter(|_| w.version == V13).map(|rate| (MAX_RATE, rate));
        w.record(if w.version == V13 { 8 } else { 4 }, |w| {
            match w.version {
                V10 => w.put(&self.id).pad(4),
                V13 => w.put(&self.id).put(&self.port).pad(8),
            };
            w.each(min.into_iter().chain(max), |w, (kind, rate)| {
                w.aligned_tlv(kind, |w| w.pad(4).put(&rate))
            })
        });
    }
}
