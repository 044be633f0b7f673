//! Each fixture reads as its message, and its message is written as it.

use switchd_model::{Duration, Mac};
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::*;
use switchd_openflow::wire::{decode, encode};

use crate::notation::*;
use crate::{fixtures_v10, fixtures_v13};

/// A type, a body and what they mean.
pub type Fixture = (u8, String, Message);

pub const MAC: Mac = Mac([2, 0, 0, 0, 0, 1]);
pub const AGE: Duration = Duration::from_nanos(5_000_000_006);
pub const COUNT: Count = Count { packets: 7, bytes: 8 };
/// [`COUNT`] on the wire.
pub const COUNTED: &str = "_7 07 _7 08";
/// An ARP request.
pub const FRAME: &str = "ffffffffffff 020000000001 0806 0001 0800 0604 0001 020000000001 \
                         0a000001 _6 0a000002";
pub const PORT_COUNTERS: &str =
    "_7 01 _7 02 _7 03 _7 04 _7 05 _7 06 _7 07 _7 08 _7 09 _7 0a _7 0b _7 0c";

/// What [`PORT_COUNTERS`] mean.
pub fn port_stats(duration: Duration) -> Message {
    let (rx, tx) = (Count { packets: 1, bytes: 3 }, Count { packets: 2, bytes: 4 });
    let (dropped, errors) = ([5, 6], [7, 8, 9, 10, 11, 12]);
    reply(Answer::Ports(vec![PortStats { number: 3, rx, tx, dropped, errors, duration }]))
}

pub fn queue_stats(duration: Duration) -> Message {
    reply(Answer::Queues(vec![QueueStats { port: 3, queue: 2, tx: COUNT, errors: 9, duration }]))
}

/// Those whose bodies are alike in both versions, but for the padding of a multipart header.
fn alike(version: Version) -> Vec<Fixture> {
    let (shift, pad) = if version == V10 { (0, "") } else { (2, "_4") };
    let config = Config { flags: 1, miss_send_len: 128 };
    let texts = ["maker", "board", "switchd", "42", "left"].map(String::from);
    vec![
        (0, "".into(), Message::Hello(None)),
        (0, "0001 0008 00000012".into(), Message::Hello(Some(0x12))),
        (2, "0102".into(), Message::EchoRequest(vec![1, 2])),
        (3, "0102".into(), Message::EchoReply(vec![1, 2])),
        (4, "00abcdef 00000007 aa".into(), Message::Experimenter(0xab_cdef, 7, vec![0xaa])),
        (5, "".into(), Message::FeaturesRequest),
        (7, "".into(), Message::GetConfigRequest),
        (8, "0001 0080".into(), Message::GetConfigReply(config)),
        (9, "0001 0080".into(), Message::SetConfig(config)),
        (16 + shift, format!("0000 0000 {pad}"), request(Query::Description)),
        (16 + shift, format!("0003 0000 {pad}"), request(Query::Tables)),
        (
            16 + shift,
            format!("ffff 0000 {pad} 00abcdef 00000007 aa"),
            request(Query::Experimenter(0xab_cdef, 7, vec![0xaa])),
        ),
        (
            17 + shift,
            format!("0000 0000 {pad} maker/256 board/256 switchd/256 42/32 left/256"),
            reply(Answer::Description(texts)),
        ),
        (
            17 + shift,
            format!("0002 0000 {pad} {COUNTED} 00000002 _4"),
            reply(Answer::Aggregate(COUNT, 2)),
        ),
        (
            17 + shift,
            format!("ffff 0001 {pad} 00abcdef 00000007 aa"),
            Message::MultipartReply(Answer::Experimenter(0xab_cdef, 7, vec![0xaa]), true),
        ),
        (18 + shift, "".into(), Message::BarrierRequest),
        (19 + shift, "".into(), Message::BarrierReply),
    ]
}

/// Every fixture of a version, with its header.
pub fn all(version: Version) -> Vec<(Vec<u8>, Message)> {
    let own = if version == V10 { fixtures_v10::all() } else { fixtures_v13::all() };
    let frame =
        |(kind, body, message): Fixture| (framed(version as u8, kind, &bytes(&body)), message);
    alike(version).into_iter().chain(own).map(frame).collect()
}

#[test]
fn every_fixture_reads_as_its_message() {
    for (wire, message) in [V10, V13].into_iter().flat_map(all) {
        assert_eq!(decode(&wire), Ok(message), "{}", hex::encode(&wire));
    }
}

#[test]
fn every_message_is_written_as_its_fixture() {
    for version in [V10, V13] {
        for (wire, message) in all(version) {
            assert_eq!(hex::encode(written(version, &message)), hex::encode(wire), "{message:?}");
        }
    }
}

#[test]
fn fixtures_cover_every_type_of_message() {
    for (version, types) in [(V10, 22), (V13, 30)] {
        let fixtures = all(version);
        assert!((0..types).all(|kind| fixtures.iter().any(|(wire, _)| wire[1] == kind)));
    }
}

#[test]
fn message_is_appended_wherever_the_buffer_ends() {
    for (wire, message) in all(V13) {
        let mut out = vec![0xee; 3];
        encode(V13, XID, &message, &mut out);
        assert_eq!(out, [&[0xee; 3], &wire[..]].concat());
    }
}

#[test]
fn hello_of_any_version_gives_the_first_word_of_its_bitmap() {
    let body = bytes("0009 0005 aa _3  0001 000c 00000052 00000001 _4");
    assert_eq!(decode(&framed(6, 0, &body)), Ok(Message::Hello(Some(0x52))));
}

#[test]
fn hello_with_a_broken_element_has_no_bitmap() {
    for body in ["ff", "0009 0000 _4", "0001 0040 _4", "0001 0004"] {
        assert_eq!(read(V13, 0, body), Ok(Message::Hello(None)));
    }
}

#[test]
fn short_vendor_message_has_type_zero() {
    assert_eq!(read(V10, 4, "00000009 aabb"), Ok(Message::Experimenter(9, 0, vec![0xaa, 0xbb])));
}

#[test]
fn unknown_fields_in_a_packet_in_are_skipped() {
    let body = "_16 0001 0019 00010004 _4 8000fe01 00 80000004 00000003 _7 _2";
    let context = vec![exact(Field::InPort, 3)];
    assert_eq!(read(V13, 10, body), Ok(Message::PacketIn(PacketIn { context, ..<_>::default() })));
}

#[test]
fn experimenters_ids_in_table_features_are_skipped() {
    let body = "000c _6 0060 _62  0000 0010 ffff0008 00002320 00010004 \
                0008 0010 ffff0008 4f4e4600 80000004";
    let properties =
        vec![(0, Property::Types(vec![1])), (8, Property::Fields(vec![(Field::InPort, false)]))];
    let table = TableFeatures { properties, ..TableFeatures::default() };
    assert_eq!(read(V13, 19, body), Ok(reply(Answer::TableFeatures(vec![table]))));
}
