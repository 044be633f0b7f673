//! The PDUs, against bytes made by hand and by other implementations.

use fastrand::Rng;
use pcap_file::pcap::PcapReader;
use switchd_model::{Duration, Mac, StreamId};
use switchd_srp::mrp::Application::{self, Msrp, Mvrp};
use switchd_srp::mrp::{Event, Item, Kind, Value, decode, encode};
use switchd_srp::{Attribute, Malformed, Notice, Readiness, Report, Roll, Talker, csrp};

use crate::network::{Network, spec};

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace([' ', '\n'], "")).unwrap()
}

fn talker(id: u64, number: u64) -> Value {
    Value::Talker(StreamId(id), Talker { spec: spec(number), latency_ns: 500, failure: None })
}

const FIXTURE: &str = "00
    04 04 0009  2002 05020002 7e  0000
    01 19 001e  0002 0000000000000007 91e0f0000001 0002 00e0 0001 70 000001f4 1e  0000
    03 08 0010  0005 0000000000000007 2b 2a 9e 80  0000
    0000";

#[test]
fn vectors_pack_as_the_standard_has_them() {
    use Readiness::*;
    let listeners = (7..).zip([Ready, AskingFailed, ReadyFailed, Ready, Ready]);
    let mut items = vec![
        Item::LeaveAll(Kind::Domain),
        Item::Event(Event::JoinMt, Value::Domain(5, 2, 2)),
        Item::Event(Event::JoinMt, Value::Domain(6, 3, 2)),
        Item::Event(Event::New, talker(7, 1)),
        Item::Event(Event::Lv, talker(8, 2)),
    ];
    items.extend(listeners.map(|(id, readiness)| {
        Item::Event(Event::JoinIn, Value::Listener(StreamId(id), readiness))
    }));
    assert_eq!(encode(Msrp, &items), [bytes(FIXTURE)]);
    assert_eq!(decode(Msrp, &bytes(FIXTURE)), Ok(items));
    assert_eq!(spec(1).bandwidth().bps(), 17_024_000);
}

#[test]
fn many_values_take_several_pdus_and_no_vector_crosses_a_carry() {
    let scattered = (0..200).map(|number| talker(number * 2, number));
    let values = scattered.chain((0..600).map(|number| talker(0xff00 + number, 0x1000 + number)));
    let items = Vec::from_iter(values.map(|value| Item::Event(Event::New, value)));
    let pdus = encode(Msrp, &items);
    assert!(pdus.iter().all(|pdu| pdu.len() <= 1500) && pdus.len() == 4);
    assert_eq!(Vec::from_iter(pdus.iter().flat_map(|pdu| decode(Msrp, pdu).unwrap())), items);
    let length = |items: &[Item]| encode(Msrp, items)[0].len();
    assert_eq!(length(&items[455..457]) - length(&items[454..456]), 28);
}

#[test]
fn later_version_is_read_as_far_as_it_is_known_and_this_one_is_strict() {
    let domain = "04 04 0009 0001 06030002 24 0000";
    for strange in [
        "09 02 0007 0001 abcd 24 0000",
        "04 04 0009 0001 05020002 ff 0000",
        "04 04 0009 4001 05020002 24 0000",
    ] {
        assert_eq!(decode(Msrp, &bytes(&format!("00 {strange} {domain} 0000"))), Err(Malformed));
        let items = decode(Msrp, &bytes(&format!("01 {strange} {domain} 0000")));
        assert_eq!(items, Ok(vec![Item::Event(Event::JoinIn, Value::Domain(6, 3, 2))]));
    }
    for bad in ["", "00 04 05 0009 0001 0603000200 24 0000", "00 04 04 0009 0009 06030002 24"] {
        assert_eq!(decode(Msrp, &bytes(bad)), Err(Malformed), "{bad}");
    }
    let ignored_then_ready =
        decode(Msrp, &bytes("00 03 08 000e 0002 0000000000000001 2a 20")).unwrap();
    assert_eq!(
        ignored_then_ready,
        [Item::Event(Event::JoinIn, Value::Listener(StreamId(2), Readiness::Ready))]
    );
}

fn csrp_sample() -> (csrp::Pdu, Vec<u8>) {
    let roll = Roll {
        yes: [Mac([2, 0, 0, 0, 0, 1])].into(),
        no: [Mac([2, 0, 0, 0, 0, 2])].into(),
        is_cut: false,
    };
    let notice = |decision| {
        Attribute::Notice(Some(Notice { round: 9, wait: Duration::from_secs(2), decision }))
    };
    let report = Attribute::Report(Some(Report { round: 9, roll: roll.clone(), is_final: true }));
    let records = [
        notice(None),
        notice(Some(roll)),
        report,
        Attribute::Notice(None),
        Attribute::Report(None),
    ];
    let pdu = csrp::Pdu {
        is_from_bridge: true,
        sequence: 0x0102,
        records: records.map(|record| (StreamId(7), record)).into(),
    };
    let wire = bytes(
        "025d01 0001 01 01 0000000000000102
         01 000e 0000000000000007 00000009 07d0
         02 001d 0000000000000007 00000009 07d0 00 01 01 020000000001 020000000002
         03 001b 0000000000000007 00000009 02 01 01 020000000001 020000000002
         04 0008 0000000000000007
         05 0008 0000000000000007",
    );
    (pdu, wire)
}

#[test]
fn csrp_has_its_documented_form_and_skips_what_it_does_not_know() {
    let (pdu, mut wire) = csrp_sample();
    assert_eq!(csrp::encode(&pdu), [wire.clone()]);
    assert_eq!(csrp::decode(&wire[..wire.len() - 1]), Err(Malformed));
    wire.extend(bytes("63 0002 abcd 00 ffff"));
    assert_eq!(csrp::decode(&wire), Ok(Some(pdu)));
    wire[5] = 2;
    assert_eq!(csrp::decode(&wire), Ok(None));
}

#[test]
fn damaged_pdus_are_counted_or_taken_and_never_stop_a_bridge() {
    let (mut network, mut random) = (Network::line(1), Rng::with_seed(1));
    let samples = [
        ("0e22ea", bytes(FIXTURE)),
        ("2188f5", bytes("00 01 02 2002 0002 2a 0000 0000")),
        ("0e88b7", csrp_sample().1),
    ];
    network.listen((0, 2));
    for round in 0..30_000 {
        let (kind, pdu) = &samples[round % 3];
        let mut frame =
            [bytes(&format!("0180c20000{} 020000000009 {}", &kind[..2], &kind[2..])), pdu.clone()]
                .concat();
        for _ in 0..random.u8(..4) {
            let at = random.usize(14..frame.len());
            frame[at] = random.u8(..);
        }
        frame.truncate(random.usize(..2 * frame.len()));
        let now = network.now;
        network.node(0).handle_frame(random.u8(..2), &frame, now);
        if round % 50 == 0 {
            network.step();
        }
    }
    assert!(network.node(0).counters(0).unwrap().malformed > 1000);
    network.run(30_000);
    assert!(network.bridge(0).streams().is_empty());
}

fn captured(name: &str, application: Application) -> Option<Vec<Item>> {
    let Some(folder) = std::env::var_os("TSN_TEST_DATA") else {
        eprintln!("skipped: TSN_TEST_DATA is not set");
        return None;
    };
    let file =
        std::fs::File::open(std::path::Path::new(&folder).join("captures").join(name)).unwrap();
    let (mut reader, mut items) = (PcapReader::new(file).unwrap(), Vec::new());
    while let Some(packet) = reader.next_packet() {
        let frame = packet.unwrap().data().to_vec();
        assert_eq!(frame[12..14], application.ether_type().to_be_bytes());
        items.extend(decode(application, &frame[14..]).unwrap());
    }
    Some(items)
}

#[test]
fn captures_of_other_implementations_decode_to_their_counts() {
    let Some(items) = captured("msrp_openavnu_live.pcap", Msrp) else { return };
    let count = |items: &[Item], is_it: fn(&Value) -> bool| {
        items.iter().filter(|item| matches!(item, Item::Event(_, value) if is_it(value))).count()
    };
    assert!(matches!(items[0], Item::LeaveAll(_)));
    assert_eq!(count(&items, |value| matches!(value, Value::Talker(..))), 86);
    assert_eq!(count(&items, |value| matches!(value, Value::Listener(..))), 73);
    assert_eq!(count(&items, |value| matches!(value, Value::Domain(..))), 1);
    assert_eq!(count(&captured("mvrp_openavnu_live.pcap", Mvrp).unwrap(), |_| true), 4094);
    assert!(count(&captured("mrp-mvrp.pcap", Mvrp).unwrap(), |_| true) > 0);
}
