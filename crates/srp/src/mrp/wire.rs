//! MRP's PDUs, from the version on.

use switchd_model::{Mac, Priority, StreamId};

use super::{Application, Event, Item, Kind, Value};
use crate::{Failure, MAX_PDU_LEN, Malformed, Readiness, Spec, Talker, put, take};

const VERSION: u8 = 0;
const END_MARK: [u8; 2] = [0; 2];
/// The unit of a vector's LeaveAll field, above its count.
const LEAVE_ALL: u64 = 8192;
const EVENTS: [Event; 6] =
    [Event::New, Event::JoinIn, Event::In, Event::JoinMt, Event::Mt, Event::Lv];
/// Zero says to ignore the value.
const READINESS: [Option<Readiness>; 4] =
    [None, Some(Readiness::AskingFailed), Some(Readiness::Ready), Some(Readiness::ReadyFailed)];
/// The most values that are put into one vector, which then fits any PDU.
const MAX_RUN: usize = 2400;
const NORMAL_RANK: u8 = 0x10;

impl Kind {
    fn value_len(self) -> usize {
        match self {
            Self::Advertise => 25,
            Self::Failed => 34,
            Self::Listener => 8,
            Self::Domain => 4,
            Self::Vlan => 2,
        }
    }

    fn vector_len(self, count: usize) -> usize {
        2 + self.value_len()
            + count.div_ceil(3)
            + if self == Self::Listener { count.div_ceil(4) } else { 0 }
    }
}

impl Value {
    fn read(kind: Kind, bytes: &mut &[u8]) -> Result<Self, Malformed> {
        let mut take = |len: usize| take(bytes, len);
        Ok(match kind {
            Kind::Advertise | Kind::Failed => {
                let (id, dst, vlan) =
                    (StreamId(take(8)?), Mac::from_bits(take(6)?), take(2)? as u16);
                let (max_frame_size, max_interval_frames, flags) =
                    (take(2)? as u16, take(2)? as u16, take(1)? as u8);
                let (priority, is_emergency) =
                    (Priority::from_bits(flags >> 5), flags & NORMAL_RANK == 0);
                let spec =
                    Spec { dst, vlan, max_frame_size, max_interval_frames, priority, is_emergency };
                let latency_ns = take(4)? as u32;
                let failure = (kind == Kind::Failed)
                    .then(|| Ok(Failure { bridge: take(8)?, code: take(1)? as u8 }));
                Self::Talker(id, Talker { spec, latency_ns, failure: failure.transpose()? })
            }
            Kind::Listener => Self::Listener(StreamId(take(8)?), Readiness::AskingFailed),
            Kind::Domain => Self::Domain(take(1)? as u8, take(1)? as u8, take(2)? as u16),
            Kind::Vlan => Self::Vlan(take(2)? as u16),
        })
    }

    fn write(&self, bytes: &mut Vec<u8>) {
        match *self {
            Self::Talker(id, Talker { spec, latency_ns, failure }) => {
                put(bytes, 8, id.0);
                bytes.extend(spec.dst.0);
                [spec.vlan, spec.max_frame_size, spec.max_interval_frames]
                    .into_iter()
                    .for_each(|half| put(bytes, 2, half));
                bytes.push(
                    spec.priority.get() << 5 | if spec.is_emergency { 0 } else { NORMAL_RANK },
                );
                put(bytes, 4, latency_ns);
                if let Some(Failure { bridge, code }) = failure {
                    put(bytes, 8, bridge);
                    bytes.push(code);
                }
            }
            Self::Listener(id, _) => put(bytes, 8, id.0),
            Self::Domain(..) => put(bytes, 4, self.key().1),
            Self::Vlan(vlan) => put(bytes, 2, vlan),
        }
    }

    /// The value after this one in a vector.
    fn next(self) -> Self {
        match self {
            Self::Talker(id, mut talker) => {
                talker.spec.dst = Mac::from_bits(talker.spec.dst.bits() + 1);
                Self::Talker(StreamId(id.0.wrapping_add(1)), talker)
            }
            Self::Listener(id, readiness) => {
                Self::Listener(StreamId(id.0.wrapping_add(1)), readiness)
            }
            Self::Domain(class, priority, vlan) => {
                Self::Domain(class.wrapping_add(1), priority.wrapping_add(1), vlan)
            }
            Self::Vlan(vlan) => Self::Vlan(vlan.wrapping_add(1)),
        }
    }

    /// Whether it may share a vector with the value before. Implementations disagree on carries out
    /// of an id's low 16 bits and an address's low 8.
    fn follows(self, before: Self) -> bool {
        match (self, before.next()) {
            (Self::Listener(id, _), Self::Listener(expected, _)) => {
                id == expected && id.0 as u16 != 0
            }
            (Self::Talker(id, talker), expected) => {
                self == expected && id.0 as u16 != 0 && talker.spec.dst.0[5] != 0
            }
            (_, expected) => self == expected,
        }
    }
}

/// Takes an end mark, for which the end of the frame may stand.
fn take_end(bytes: &mut &[u8]) -> bool {
    let mark = &bytes[..bytes.len().min(END_MARK.len())];
    let is_end = END_MARK.starts_with(mark);
    if is_end {
        *bytes = &bytes[mark.len()..];
    }
    is_end
}

/// All that a PDU says. Of a later version, what is unknown is skipped.
pub fn decode(application: Application, mut bytes: &[u8]) -> Result<Vec<Item>, Malformed> {
    let (bytes, mut items) = (&mut bytes, Vec::new());
    let is_later = take(bytes, 1)? > VERSION.into();
    while !take_end(bytes) {
        let (number, value_len) = (take(bytes, 1)? as usize, take(bytes, 1)? as usize);
        let list_len = (application == Application::Msrp).then(|| take(bytes, 2)).transpose()?;
        let kind = application.kinds().get(number.wrapping_sub(1)).copied();
        match (kind, list_len) {
            (Some(kind), _) if kind.value_len() == value_len => {
                while !take_end(bytes) {
                    read_vector(kind, bytes, is_later, &mut items)?;
                }
            }
            (None, Some(len)) if is_later => {
                _ = bytes.split_off(..len as usize).ok_or(Malformed)?
            }
            (None, None) if is_later => {
                while !take_end(bytes) {
                    let count = (take(bytes, 2)? % LEAVE_ALL) as usize;
                    bytes.split_off(..value_len + count.div_ceil(3)).ok_or(Malformed)?;
                }
            }
            _ => return Err(Malformed),
        }
    }
    Ok(items)
}

fn read_vector(
    kind: Kind,
    bytes: &mut &[u8],
    is_later: bool,
    items: &mut Vec<Item>,
) -> Result<(), Malformed> {
    let header = take(bytes, 2)?;
    let (leave_all, count) = (header / LEAVE_ALL, (header % LEAVE_ALL) as usize);
    let mut rest = bytes.split_off(..kind.vector_len(count) - 2).ok_or(Malformed)?;
    let mut value = Value::read(kind, &mut rest)?;
    let (events, subtypes) = rest.split_at(count.div_ceil(3));
    if leave_all > 1 || events.iter().any(|&packed| packed >= 6 * 6 * 6) {
        return if is_later { Ok(()) } else { Err(Malformed) };
    }
    items.extend((leave_all == 1).then_some(Item::LeaveAll(kind)));
    for index in 0..count {
        let event = EVENTS[usize::from(events[index / 3] / [36, 6, 1][index % 3] % 6)];
        let meant = match value {
            Value::Listener(id, _) => READINESS
                [usize::from(subtypes[index / 4] >> (6 - index % 4 * 2) & 3)]
            .map(|readiness| Value::Listener(id, readiness)),
            _ => Some(value),
        };
        items.extend(meant.map(|value| Item::Event(event, value)));
        value = value.next();
    }
    Ok(())
}

/// Packs vectors into messages, and messages into PDUs.
struct Packer {
    application: Application,
    pdus: Vec<Vec<u8>>,
    pdu: Vec<u8>,
    /// The open message's type, and where its vectors start.
    message: Option<(Kind, usize)>,
}

impl Packer {
    fn close_message(&mut self) {
        let Some((_, start)) = self.message.take() else { return };
        self.pdu.extend(END_MARK);
        if self.application == Application::Msrp {
            let len = (self.pdu.len() - start) as u16;
            self.pdu[start - 2..start].copy_from_slice(&len.to_be_bytes());
        }
    }

    fn close_pdu(&mut self) {
        self.close_message();
        if !self.pdu.is_empty() {
            self.pdu.extend(END_MARK);
            self.pdus.push(std::mem::take(&mut self.pdu));
        }
    }

    fn add(&mut self, kind: Kind, has_leave_all: bool, run: &[(Event, Value)]) {
        // At worst, it needs a message of its own and three end marks.
        if self.pdu.len() + kind.vector_len(run.len()) + 10 > MAX_PDU_LEN {
            self.close_pdu();
        }
        if self.message.is_none_or(|(open, _)| open != kind) {
            self.close_message();
            self.pdu.extend(self.pdu.is_empty().then_some(VERSION));
            let number =
                self.application.kinds().iter().position(|&each| each == kind).unwrap_or(0) + 1;
            self.pdu.extend([number as u8, kind.value_len() as u8]);
            self.pdu.extend(
                (self.application == Application::Msrp).then_some([0; 2]).into_iter().flatten(),
            );
            self.message = Some((kind, self.pdu.len()));
        }
        put(&mut self.pdu, 2, u64::from(has_leave_all) * LEAVE_ALL + run.len() as u64);
        match run.first() {
            Some((_, first)) => first.write(&mut self.pdu),
            None => self.pdu.extend(std::iter::repeat_n(0, kind.value_len())),
        }
        let events = |three: &[(Event, Value)]| {
            three.iter().zip([36, 6, 1]).map(|((event, _), unit)| *event as u8 * unit).sum::<u8>()
        };
        self.pdu.extend(run.chunks(3).map(events));
        let subtype = |((_, value), shift): (&(Event, Value), u8)| match *value {
            Value::Listener(_, readiness) => (readiness as u8) << shift,
            _ => 0,
        };
        let subtypes = run.chunks(4).filter(|_| kind == Kind::Listener);
        self.pdu
            .extend(subtypes.map(|four| four.iter().zip([6, 4, 2, 0]).map(subtype).sum::<u8>()));
    }
}

/// The PDUs that say `items`, type by type. Values that follow each other share a vector.
pub fn encode(application: Application, items: &[Item]) -> Vec<Vec<u8>> {
    let mut packer = Packer { application, pdus: Vec::new(), pdu: Vec::new(), message: None };
    let mut kinds = application.kinds().to_vec();
    kinds.sort_unstable();
    for kind in kinds {
        let events = items.iter().filter_map(|item| match *item {
            Item::Event(event, value) if value.key().0 == kind => Some((event, value)),
            _ => None,
        });
        let events: Vec<(Event, Value)> = events.collect();
        let mut has_leave_all = items.contains(&Item::LeaveAll(kind));
        for run in events
            .chunk_by(|before, next| next.1.follows(before.1))
            .flat_map(|run| run.chunks(MAX_RUN))
        {
            packer.add(kind, std::mem::take(&mut has_leave_all), run);
        }
        if has_leave_all {
            packer.add(kind, true, &[]);
        }
    }
    packer.close_pdu();
    packer.pdus
}
