//! What becomes of things that are too long for their place.

use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::*;

use crate::notation::*;

fn flow(cookie: u64, outputs: usize) -> FlowStats {
    let instructions = vec![Instruction::Apply(vec![output(1); outputs])];
    FlowStats { cookie, instructions, ..FlowStats::default() }
}

#[test]
fn long_reply_goes_on_in_further_messages() {
    let flows: Vec<_> = (0..2000).map(|cookie| flow(cookie, 1)).collect();
    // A flow takes 96 bytes after a header of 12, or 80 after one of 16.
    for (version, each) in [(V10, 682), (V13, 818)] {
        for more in [false, true] {
            let part = |(flows, more): (&[_], _)| {
                Message::MultipartReply(Answer::Flows(flows.to_vec()), more)
            };
            let parts: Vec<_> = flows.chunks(each).zip([true, true, more]).map(part).collect();
            assert_eq!(received(version, &part((&flows, more))), parts);
        }
    }
}

#[test]
fn item_that_fits_no_message_is_left_out() {
    let flows = |flows| reply(Answer::Flows(flows));
    for version in [V10, V13] {
        let sent = flows(vec![flow(1, 9000), flow(2, 1), flow(3, 9000), flow(4, 1), flow(5, 9000)]);
        assert_eq!(received(version, &sent), [flows(vec![flow(2, 1), flow(4, 1)])]);
        assert_eq!(received(version, &flows(vec![flow(1, 9000)])), [flows(vec![])]);
    }
}

#[test]
fn data_is_cut_to_fill_the_longest_message() {
    let data = vec![7; 70_000];
    let messages = [
        Message::EchoRequest(data.clone()),
        Message::EchoReply(data.clone()),
        Message::Error(Error::BAD_LEN, data.clone()),
        Message::PacketIn(PacketIn { data, ..PacketIn::default() }),
    ];
    for (version, message) in messages.iter().flat_map(|message| [(V10, message), (V13, message)]) {
        assert_eq!(written(version, message).len(), 65_535);
        assert_eq!(received(version, message).len(), 1);
    }
}

#[test]
fn request_that_is_too_long_is_not_written() {
    assert_eq!(written(V13, &add(vec![], flow(0, 9000).instructions)), []);
    assert_eq!(written(V13, &packet_out(vec![], vec![0; 65_512])), []);
    assert_eq!(written(V13, &packet_out(vec![], vec![0; 65_511])).len(), 65_535);
}

#[test]
fn features_of_1_0_list_the_ports_that_fit() {
    let features = |ports| {
        Message::FeaturesReply(Features { ports: vec![<_>::default(); ports], ..<_>::default() })
    };
    assert_eq!(received(V10, &features(2000)), [features((65_535 - 32) / 48)]);
}

#[test]
fn long_name_ends_at_a_whole_character_before_its_terminator() {
    let named = |len| Message::PortStatus(0, PortDesc { name: "é".repeat(len), ..<_>::default() });
    assert_eq!(received(V13, &named(8)), [named(7)]);
}
