//! Multipart requests and replies, which 1.0 calls statistics.

use std::slice;

use super::layout::{Text, Wire, layout};
use super::message::{self, read_experimenter};
use super::port::PaddedPort;
use super::{Reader, Result, Writer};
use crate::message::Version::{V10, V13};
use crate::message::{
    Answer, Error, GroupFeatures, GroupStats, MeterFeatures, MeterStats, PortStats, Query,
    QueueStats, TableStats, Version,
};

const DESCRIPTION: u16 = 0;
const FLOWS: u16 = 1;
const AGGREGATE: u16 = 2;
const TABLES: u16 = 3;
const PORTS: u16 = 4;
const QUEUES: u16 = 5;
const GROUPS: u16 = 6;
const GROUP_DESCRIPTIONS: u16 = 7;
const GROUP_FEATURES: u16 = 8;
const METERS: u16 = 9;
const METER_CONFIGS: u16 = 10;
const METER_FEATURES: u16 = 11;
const TABLE_FEATURES: u16 = 12;
const PORT_DESCRIPTIONS: u16 = 13;
const EXPERIMENTER: u16 = 0xffff;

const MORE: u16 = 1;
const FLAGS_OFFSET: usize = 10;

layout!(TableStats {
    table_id, pad(3), V10 { name as Text<32>, wildcards, max_entries, } active, lookups, matches,
});

layout!(PortStats {
    number as PaddedPort<8>, rx.packets, tx.packets, rx.bytes, tx.bytes, dropped, errors,
    V13 { duration, }
});

layout!(QueueStats {
    port as PaddedPort<4>, queue, tx.bytes, tx.packets, errors, V13 { duration, }
});

layout!(GroupStats [length at 0, Error::BAD_LEN] {
    pad(4), id, references, pad(4), count, duration, buckets,
});

layout!(GroupFeatures { types, capabilities, max_groups, actions });

layout!(MeterStats [length at 4, Error::BAD_LEN] { id, pad(8), flows, count, duration, bands, });

layout!(MeterFeatures { max_meters, band_types, capabilities, max_bands, max_color, pad(2), });

fn exists(kind: u16, version: Version) -> bool {
    version == V13 || kind <= QUEUES || kind == EXPERIMENTER
}

/// The type, and whether more parts follow.
fn read_head(r: &mut Reader) -> Result<(u16, bool)> {
    let [kind, flags] = r.padded(if r.version == V13 { 4 } else { 0 })?;
    if exists(kind, r.version) { Ok((kind, flags & MORE != 0)) } else { Err(Error::BAD_MULTIPART) }
}

pub fn read_request(r: &mut Reader) -> Result<(Query, bool)> {
    let (kind, more) = read_head(r)?;
    let query = match kind {
        DESCRIPTION => Query::Description,
        FLOWS => Query::Flows(r.get()?),
        AGGREGATE => Query::Aggregate(r.get()?),
        TABLES => Query::Tables,
        PORTS => Query::Ports(PaddedPort::<8>::read(r)?),
        QUEUES => Query::Queues(PaddedPort::<4>::read(r)?, r.get()?),
        GROUPS => Query::Groups(r.padded(4)?),
        GROUP_DESCRIPTIONS => Query::GroupDescriptions,
        GROUP_FEATURES => Query::GroupFeatures,
        METERS => Query::Meters(r.padded(4)?),
        METER_CONFIGS => Query::MeterConfigs(r.padded(4)?),
        METER_FEATURES => Query::MeterFeatures,
        TABLE_FEATURES => Query::TableFeatures(r.get()?),
        PORT_DESCRIPTIONS => Query::PortDescriptions,
        EXPERIMENTER => read_experimenter(r, Query::Experimenter)?,
        _ => return Err(Error::BAD_MULTIPART),
    };
    // A request of 1.0 has no flags.
    Ok((query, more && r.version == V13))
}

pub fn read_reply(r: &mut Reader) -> Result<(Answer, bool)> {
    let (kind, more) = read_head(r)?;
    let answer = match kind {
        DESCRIPTION => {
            let (long, short) = (Text::<256>::read, Text::<32>::read);
            Answer::Description([long(r)?, long(r)?, long(r)?, short(r)?, long(r)?])
        }
        FLOWS => Answer::Flows(r.get()?),
        AGGREGATE => Answer::Aggregate(r.get()?, r.padded(4)?),
        TABLES => Answer::Tables(r.get()?),
        PORTS => Answer::Ports(r.get()?),
        QUEUES => Answer::Queues(r.get()?),
        GROUPS => Answer::Groups(r.get()?),
        GROUP_DESCRIPTIONS => Answer::GroupDescriptions(r.get()?),
        GROUP_FEATURES => Answer::GroupFeatures(r.get()?),
        METERS => Answer::Meters(r.get()?),
        METER_CONFIGS => Answer::MeterConfigs(r.get()?),
        METER_FEATURES => Answer::MeterFeatures(r.get()?),
        TABLE_FEATURES => Answer::TableFeatures(r.get()?),
        PORT_DESCRIPTIONS => Answer::PortDescriptions(r.get()?),
        EXPERIMENTER => read_experimenter(r, Answer::Experimenter)?,
        _ => return Err(Error::BAD_MULTIPART),
    };
    Ok((answer, more))
}

pub fn write_request(query: &Query, more: bool, w: &mut Writer) {
    let mut parts =
        Parts { message: message::MULTIPART_REQUEST, more: more && w.version == V13, w };
    match query {
        Query::Description => parts.one(DESCRIPTION, |_| {}),
        Query::Flows(selector) => parts.one(FLOWS, |w| selector.write(w)),
        Query::Aggregate(selector) => parts.one(AGGREGATE, |w| selector.write(w)),
        Query::Tables => parts.one(TABLES, |_| {}),
        Query::Ports(port) => parts.one(PORTS, |w| PaddedPort::<8>::write(port, w)),
        Query::Queues(port, queue) => parts.one(QUEUES, |w| {
            PaddedPort::<4>::write(port, w);
            w.put(queue);
        }),
        Query::Groups(id) => parts.one(GROUPS, |w| [*id, 0].write(w)),
        Query::GroupDescriptions => parts.one(GROUP_DESCRIPTIONS, |_| {}),
        Query::GroupFeatures => parts.one(GROUP_FEATURES, |_| {}),
        Query::Meters(id) => parts.one(METERS, |w| [*id, 0].write(w)),
        Query::MeterConfigs(id) => parts.one(METER_CONFIGS, |w| [*id, 0].write(w)),
        Query::MeterFeatures => parts.one(METER_FEATURES, |_| {}),
        Query::TableFeatures(tables) => parts.list(TABLE_FEATURES, tables),
        Query::PortDescriptions => parts.one(PORT_DESCRIPTIONS, |_| {}),
        Query::Experimenter(id, kind, data) => parts.one(EXPERIMENTER, |w| {
            w.put(id).put(kind).bytes(data);
        }),
    }
}

pub fn write_reply(answer: &Answer, more: bool, w: &mut Writer) {
    let mut parts = Parts { message: message::MULTIPART_REPLY, more, w };
    match answer {
        Answer::Description([maker, hardware, software, serial, name]) => {
            parts.one(DESCRIPTION, |w| {
                [maker, hardware, software].iter().for_each(|text| Text::<256>::write(text, w));
                Text::<32>::write(serial, w);
                Text::<256>::write(name, w);
            });
        }
        Answer::Flows(flows) => parts.list(FLOWS, flows),
        Answer::Aggregate(count, flows) => {
            parts.one(AGGREGATE, |w| [*flows, 0].write(w.put(count)));
        }
        Answer::Tables(tables) => parts.list(TABLES, tables),
        Answer::Ports(ports) => parts.list(PORTS, ports),
        Answer::Queues(queues) => parts.list(QUEUES, queues),
        Answer::Groups(groups) => parts.list(GROUPS, groups),
        Answer::GroupDescriptions(groups) => parts.list(GROUP_DESCRIPTIONS, groups),
        Answer::GroupFeatures(features) => parts.one(GROUP_FEATURES, |w| features.write(w)),
        Answer::Meters(meters) => parts.list(METERS, meters),
        Answer::MeterConfigs(meters) => parts.list(METER_CONFIGS, meters),
        Answer::MeterFeatures(features) => parts.one(METER_FEATURES, |w| features.write(w)),
        Answer::TableFeatures(tables) => parts.list(TABLE_FEATURES, tables),
        Answer::PortDescriptions(ports) => parts.list(PORT_DESCRIPTIONS, ports),
        // The data is opaque, so it is one item: if it cannot fit, the reply goes without it.
        Answer::Experimenter(id, kind, data) => parts.one(EXPERIMENTER, |w| {
            w.put(id).put(kind).fill(&mut slice::from_ref(data));
        }),
    }
}

/// Writes the messages of one request or reply.
struct Parts<'a, 'w> {
    message: u8,
    /// The flag of the last.
    more: bool,
    w: &'a mut Writer<'w>,
}

impl Parts<'_, '_> {
    fn one(&mut self, kind: u16, body: impl FnOnce(&mut Writer)) {
        if exists(kind, self.w.version) {
            let flags = if self.more { MORE } else { 0 };
            message::frame(self.message, self.w, |w| {
                let pad = if w.version == V10 { 0 } else { 4 };
                body(w.put(&[kind, flags]).pad(pad));
            });
        }
    }

    fn list<T: Wire>(&mut self, kind: u16, mut items: &[T]) {
        let mut is_unfinished = true;
        while std::mem::take(&mut is_unfinished) {
            self.one(kind, |w| {
                w.fill(&mut items);
                is_unfinished = !items.is_empty();
                if is_unfinished {
                    w.patch(FLAGS_OFFSET, MORE.into());
                }
            });
        }
    }
}
