//! Real switches' and controllers' messages, from the captures in `TSN_TEST_DATA`.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use pcap_file::pcap::PcapReader;
use pcap_file::pcapng::{Block, PcapNgReader};
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::wire::decode;

use crate::notation::{next_message, received};

fn frames(name: &str) -> Option<Vec<Vec<u8>>> {
    let Some(folder) = std::env::var_os("TSN_TEST_DATA") else {
        eprintln!("skipped: TSN_TEST_DATA is not set");
        return None;
    };
    let file = std::fs::read(PathBuf::from(folder).join("captures").join(name)).unwrap();
    let mut frames = Vec::new();
    if let Ok(mut reader) = PcapReader::new(&file[..]) {
        while let Some(packet) = reader.next_packet() {
            frames.push(packet.unwrap().data().to_vec());
        }
    } else {
        let mut reader = PcapNgReader::new(&file[..]).unwrap();
        while let Some(block) = reader.next_block() {
            if let (Block::EnhancedPacket(packet), _) = block.unwrap() {
                frames.push(packet.data.to_vec());
            }
        }
    }
    Some(frames)
}

/// The messages in TCP over IPv4 over Ethernet. The captures have gaps, but only between messages.
fn messages(frames: &[Vec<u8>]) -> Vec<Vec<u8>> {
    let mut streams: HashMap<_, (u32, Vec<u8>)> = HashMap::new();
    let mut messages = Vec::new();
    for frame in frames {
        let ip = &frame[14..][..u16::from_be_bytes([frame[16], frame[17]]).into()];
        let tcp = &ip[usize::from(ip[0] & 15) * 4..];
        let data = &tcp[usize::from(tcp[12] >> 4) * 4..];
        let sequence = u32::from_be_bytes(tcp[4..8].try_into().unwrap());
        if data.is_empty() {
            continue;
        }
        let (next, pending) = streams.entry((&ip[12..20], &tcp[..4])).or_default();
        assert!(pending.is_empty() || *next == sequence, "a gap within a message");
        *next = sequence.wrapping_add(data.len() as u32);
        pending.extend(data);
        let mut rest = &pending[..];
        messages.extend(std::iter::from_fn(|| next_message(&mut rest)).map(<[u8]>::to_vec));
        *pending = rest.to_vec();
    }
    assert!(streams.values().all(|(_, pending)| pending.is_empty()));
    messages
}

/// Checks how many messages there are, and how many of each version and type get each error.
#[track_caller]
fn check(name: &str, total: usize, refused: &[((u8, u8, &str), usize)]) {
    let Some(frames) = frames(name) else { return };
    let messages = messages(&frames);
    let mut errors = BTreeMap::new();
    for wire in &messages {
        match decode(wire) {
            Ok(message) => {
                assert_eq!(received(if wire[0] == 1 { V10 } else { V13 }, &message), [message]);
            }
            Err(error) => {
                *errors.entry((wire[0], wire[1], error.name().unwrap())).or_insert(0) += 1
            }
        }
    }
    assert_eq!((messages.len(), &Vec::from_iter(errors)[..]), (total, refused));
}

#[test]
fn messages_of_a_p3295_switch_read() {
    // One flow-mod has an action of vendor 0x1234.
    check("of10_p3295.pcap", 63, &[((1, 14, "ACTION_BAD_EXPERIMENTER"), 1)]);
}

#[test]
fn messages_of_an_s4810_switch_read() {
    check("of10_s4810.pcap", 155, &[]);
}

#[test]
fn messages_of_the_ericsson_switch_read() {
    // One flow-mod has an experimenter's action.
    check("of13_ericsson.pcapng", 103, &[((4, 14, "ACTION_BAD_EXPERIMENTER"), 1)]);
}
