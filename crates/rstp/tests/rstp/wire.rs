//! The codec, against frames laid out by hand from clause 9, and against arbitrary bytes.

use fastrand::Rng;
use switchd_model::{Duration, Mac};
use switchd_rstp::bpdu::{Bpdu, Flags, Malformed, Message};
use switchd_rstp::{BridgeId, PortId, Role, Times, Vector};

use crate::network::{Network, seconds};

const SOURCE: Mac = Mac([2, 0, 0, 0, 2, 3]);
/// Root, cost, bridge, port, and the times 1.5, 20, 2 and 15 s.
const BODY: &str = "1000020000000100 00004e20 8000020000000200 9003 0180 1400 0200 0f00";

fn frame(len: u16, pdu: &str) -> Vec<u8> {
    let text = format!("0180c2000000 020000000203 {len:04x} 424203 {pdu}").replace(' ', "");
    let mut frame = hex::decode(text).unwrap();
    frame.resize(frame.len().max(60), 0);
    frame
}

fn message(flags: Flags) -> Message {
    let vector = Vector {
        root: BridgeId::new(4096, Mac([2, 0, 0, 0, 1, 0])),
        cost: 20_000,
        bridge: BridgeId::new(32768, Mac([2, 0, 0, 0, 2, 0])),
        port: PortId::new(144, 3),
    };
    let times = Times {
        message_age: Duration::from_millis(1500),
        max_age: seconds(20),
        hello_time: seconds(2),
        forward_delay: seconds(15),
    };
    Message { flags, vector, times }
}

fn fixtures() -> [(Vec<u8>, Bpdu); 4] {
    let designated = Flags { role: Role::Designated, ..Flags::default() };
    let acknowledging = Flags { topology_change: true, topology_change_ack: true, ..designated };
    let proposing = Flags { proposal: true, learning: true, ..designated };
    let agreeing =
        Flags { role: Role::Root, agreement: true, forwarding: true, ..Flags::default() };
    [
        (frame(7, "0000 00 80"), Bpdu::Tcn),
        (frame(38, &format!("0000 00 00 81 {BODY}")), Bpdu::Config(message(acknowledging))),
        (frame(39, &format!("0000 02 02 1e {BODY} 00")), Bpdu::Rst(message(proposing))),
        (frame(39, &format!("0000 02 02 68 {BODY} 00")), Bpdu::Rst(message(agreeing))),
    ]
}

#[test]
fn each_kind_reads_and_writes_as_the_standard_lays_it_out() {
    for (frame, bpdu) in fixtures() {
        assert_eq!(Bpdu::decode(&frame), Ok(Some(bpdu)));
        assert_eq!(bpdu.encode(SOURCE), frame);
    }
}

#[test]
fn mst_bpdu_reads_as_rst() {
    let mst = frame(105, &format!("0000 03 02 1e {BODY} 00 0040 {}", "ab".repeat(64)));
    assert_eq!(Bpdu::decode(&mst), Ok(Some(fixtures()[2].1)));
}

#[test]
fn what_is_short_unknown_or_too_old_is_malformed() {
    for frame in [
        frame(6, "0000 00 80"),
        frame(37, &format!("0000 00 00 00 {BODY}")),
        frame(38, &format!("0000 02 02 0c {BODY} 00")),
        frame(47, &format!("0000 02 02 0c {BODY} 00")),
        frame(39, &format!("0001 02 02 0c {BODY} 00")),
        frame(39, &format!("0000 00 02 0c {BODY} 00")),
        frame(39, &format!("0000 02 01 0c {BODY} 00")),
        frame(38, &format!("0000 00 00 00 {}", BODY.replace("0180", "1400"))),
    ] {
        assert_eq!(Bpdu::decode(&frame), Err(Malformed), "{frame:02x?}");
    }
}

#[test]
fn frame_of_another_protocol_is_no_bpdu() {
    // Its destination, its length and its LLC address.
    for (at, byte) in [(5, 0x08), (12, 0x88), (14, 0xaa)] {
        let mut frame = frame(7, "0000 00 80");
        frame[at] = byte;
        assert_eq!(Bpdu::decode(&frame), Ok(None));
    }
}

#[test]
fn arbitrary_bytes_read_back_or_are_refused_and_a_bridge_gets_over_them() {
    let (mut random, mut read) = (Rng::with_seed(1), 0);
    let mut network = Network::plain(1);
    (0..3).for_each(|_| _ = network.join(&[0]));
    for _ in 0..100_000 {
        let (mut frame, _) = random.choice(fixtures()).unwrap();
        for _ in 0..random.usize(..12) {
            let any = random.u8(..);
            frame[random.usize(12..60)] = random.choice([0, 0xff, any, any]).unwrap();
        }
        frame.truncate(random.usize(..400));
        if let Ok(Some(bpdu)) = Bpdu::decode(&frame) {
            assert_eq!(Bpdu::decode(&bpdu.encode(SOURCE)), Ok(Some(bpdu)));
            read += 1;
        }
        network.bridges[0].handle_frame(random.u8(..5), &frame, network.now);
        network.run(Duration::from_millis(random.u64(..200)));
    }
    assert!(read > 10_000, "{read}");
    network.run(seconds(120));
    assert!(network.is_spanned() && network.bridges[0].root_port().is_none());
}
