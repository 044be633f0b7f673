//! The encoding, from the EtherType on. `docs/reservation.md` has the layout.

use std::collections::BTreeSet;

use switchd_model::{Duration, Mac, StreamId};

use crate::{Attribute, MAX_PDU_LEN, Malformed, Notice, Report, Roll, put, take};

/// The OUI Extended EtherType of IEEE 802.
pub const ETHER_TYPE: u16 = 0x88b7;
/// A locally administered prefix in place of an OUI, a protocol id, and the version.
const HEADING: [u8; 6] = [0x02, 0x5d, 0x01, 0, 1, 1];
const FROM_BRIDGE: u64 = 1;

/// The types of record. Zero ends a PDU.
const REQUEST: u64 = 1;
const DECISION: u64 = 2;
const REPORT: u64 = 3;
const NO_NOTICE: u64 = 4;
const NO_REPORT: u64 = 5;

/// The flags of a roll.
const CUT: u64 = 1;
const FINAL: u64 = 2;

/// One PDU.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pdu {
    /// Whether its sender is a bridge.
    pub is_from_bridge: bool,
    /// It is higher in each later PDU of that sender.
    pub sequence: u64,
    /// Notices and reports.
    pub records: Vec<(StreamId, Attribute)>,
}

/// A roll, and whether it is flagged as final.
fn read_roll(bytes: &mut &[u8]) -> Result<(Roll, bool), Malformed> {
    let (flags, yes, no) = (take(bytes, 1)?, take(bytes, 1)?, take(bytes, 1)?);
    if yes + no > Roll::MAX_LEN as u64 {
        return Err(Malformed);
    }
    let mut list = |count: u64| {
        (0..count).map(|_| take(bytes, 6).map(Mac::from_bits)).collect::<Result<BTreeSet<_>, _>>()
    };
    Ok((Roll { yes: list(yes)?, no: list(no)?, is_cut: flags & CUT != 0 }, flags & FINAL != 0))
}

fn write_roll(bytes: &mut Vec<u8>, roll: &Roll, is_final: bool) {
    put(bytes, 1, u64::from(roll.is_cut) * CUT + u64::from(is_final) * FINAL);
    bytes.extend([roll.yes.len() as u8, roll.no.len() as u8]);
    bytes.extend(roll.yes.iter().chain(&roll.no).flat_map(|mac| mac.0));
}

/// The PDU, unless it is of another protocol or version. Unknown records, and what follows the
/// known fields of a record, are skipped.
pub fn decode(bytes: &[u8]) -> Result<Option<Pdu>, Malformed> {
    let Some(mut bytes) = bytes.strip_prefix(&HEADING) else { return Ok(None) };
    let bytes = &mut bytes;
    let mut pdu = Pdu {
        is_from_bridge: take(bytes, 1)? & FROM_BRIDGE != 0,
        sequence: take(bytes, 8)?,
        records: Vec::new(),
    };
    while let Ok(kind @ 1..) = take(bytes, 1) {
        let len = take(bytes, 2)? as usize;
        let body = &mut bytes.split_off(..len).ok_or(Malformed)?;
        if kind > NO_REPORT {
            continue;
        }
        let stream = StreamId(take(body, 8)?);
        let attribute = match kind {
            NO_NOTICE => Attribute::Notice(None),
            NO_REPORT => Attribute::Report(None),
            REPORT => {
                let (round, (roll, is_final)) = (take(body, 4)? as u32, read_roll(body)?);
                Attribute::Report(Some(Report { round, roll, is_final }))
            }
            _ => {
                let (round, wait) = (take(body, 4)? as u32, Duration::from_millis(take(body, 2)?));
                let decision = (kind == DECISION).then(|| read_roll(body)).transpose()?;
                Attribute::Notice(Some(Notice {
                    round,
                    wait,
                    decision: decision.map(|(roll, _)| roll),
                }))
            }
        };
        pdu.records.push((stream, attribute));
    }
    Ok(Some(pdu))
}

fn record(stream: StreamId, attribute: &Attribute) -> Option<Vec<u8>> {
    let mut body = stream.0.to_be_bytes().to_vec();
    let kind = match attribute {
        Attribute::Notice(None) => NO_NOTICE,
        Attribute::Report(None) => NO_REPORT,
        Attribute::Notice(Some(Notice { round, wait, decision })) => {
            put(&mut body, 4, *round);
            put(&mut body, 2, wait.nanos().div_ceil(1_000_000).min(u16::MAX.into()));
            decision.iter().for_each(|roll| write_roll(&mut body, roll, false));
            if decision.is_some() { DECISION } else { REQUEST }
        }
        Attribute::Report(Some(Report { round, roll, is_final })) => {
            put(&mut body, 4, *round);
            write_roll(&mut body, roll, *is_final);
            REPORT
        }
        Attribute::Talker(_) | Attribute::Listener(_) => return None,
    };
    Some([&[kind as u8][..], &(body.len() as u16).to_be_bytes(), &body].concat())
}

/// At least one PDU, and as many as the records need. They share the sequence number.
pub fn encode(pdu: &Pdu) -> Vec<Vec<u8>> {
    let header = [&HEADING[..], &[pdu.is_from_bridge.into()], &pdu.sequence.to_be_bytes()].concat();
    let (mut pdus, mut last) = (Vec::new(), header.clone());
    for record in pdu.records.iter().filter_map(|(stream, attribute)| record(*stream, attribute)) {
        if last.len() + record.len() > MAX_PDU_LEN {
            pdus.push(std::mem::replace(&mut last, header.clone()));
        }
        last.extend(record);
    }
    pdus.push(last);
    pdus
}
