//! What one version makes of the other's matches, actions, flags and errors.

use switchd_openflow::message::Action::*;
use switchd_openflow::message::Field::*;
use switchd_openflow::message::Instruction::{Apply, Goto, Meter, Write};
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::*;

use crate::fixtures;
use crate::notation::*;

/// The fields of a 1.0 match that has these wildcards, and this from `dl_vlan` on.
fn fields(wildcards: u32, rest: &str) -> Match {
    match read(V10, 16, &format!("0001 0000 {wildcards:08x} _14 {rest} _4")) {
        Ok(Message::MultipartRequest(Query::Flows(selector), _)) => selector.pattern,
        other => panic!("{other:?}"),
    }
}

#[test]
fn vlan_and_priority_of_1_0_read_as_their_equivalents() {
    assert_eq!(fields(0x2f_fffd, "ffff 05 _19"), [exact(VlanVid, 0)]);
    assert_eq!(fields(0x3f_fffd, "0000 05 _19"), [exact(VlanVid, 0x1000)]);
    let tagged = masked(VlanVid, 0x1000, 0x1000);
    assert_eq!(fields(0x2f_ffff, "ffff 05 _19"), [tagged, exact(VlanPcp, 5)]);
}

#[test]
fn network_fields_of_1_0_follow_the_ether_type() {
    let under = |ether_type| fields(0x14_000f, &format!("_4 {ether_type} 04 01 _2 {ADDRESSES}"));
    let (source, target) = (exact(ArpSpa, 0x0a00_0001), masked(ArpTpa, 0x0a01_0000, 0xffff_0000));
    assert_eq!(under("0806"), [exact(EthType, 0x806), exact(ArpOp, 1), source, target]);
    assert_eq!(under("86dd"), [exact(EthType, 0x86dd)]);
    assert_eq!(fields(0x10_001f, &format!("_4 0800 04 06 _2 {ADDRESSES}")), []);
}

const ADDRESSES: &str = "0a000001 0a010203 0008 0009";

#[test]
fn transport_fields_of_1_0_follow_the_protocol() {
    let under =
        |wildcards, protocol| fields(wildcards, &format!("_4 0800 00 {protocol} _2 {ADDRESSES}"));
    let protocols = [("01", IcmpType, IcmpCode), ("11", UdpSrc, UdpDst), ("84", SctpSrc, SctpDst)];
    for (protocol, first, second) in protocols {
        assert_eq!(under(0x38_200f, protocol)[2..], [exact(first, 8), exact(second, 9)]);
    }
    assert_eq!(under(0x38_200f, "2f"), [exact(EthType, 0x800), exact(IpProto, 47)]);
    assert_eq!(under(0x38_202f, "06"), [exact(EthType, 0x800)]);
}

#[test]
fn fields_that_1_0_cannot_say_are_left_out() {
    let kept = vec![exact(EthType, 0x800), exact(IpProto, 6)];
    let lost =
        [exact(Metadata, 1), masked(EthDst, 1, 1), masked(Ipv4Src, 1, 0xff), exact(IpEcn, 1)];
    assert_eq!(received(V10, &add([&kept[..], &lost].concat(), vec![])), [add(kept, vec![])]);
}

#[test]
fn instructions_become_one_list_of_actions_in_1_0() {
    let applied = vec![PushVlan(0x8100), SetField(VlanVid, 0x1005), SetField(UdpDst, 53), Group(1)];
    let set = vec![SetQueue(2), output(4), output(port::FLOOD)];
    let sent = add(vec![], vec![Meter(1), Write(set), Apply(applied), Goto(1)]);
    let list =
        vec![SetVlanVid(5), SetTpDst(53), Enqueue { port: 4, queue: 2 }, output(port::FLOOD)];
    assert_eq!(received(V10, &sent), [add(vec![], vec![Apply(list)])]);
}

#[track_caller]
fn check_in_v13(pattern: &[Oxm], sent: &[Action], expected: &[Action]) {
    let flow = |actions: &[Action]| add(pattern.to_vec(), vec![Apply(actions.to_vec())]);
    assert_eq!(received(V13, &flow(sent)), [flow(expected)]);
}

#[test]
fn tag_is_pushed_in_1_3_only_where_the_frame_may_lack_one() {
    let (push, vid, pcp) = (PushVlan(0x8100), SetField(VlanVid, 0x1005), SetField(VlanPcp, 3));
    let tagged = [exact(VlanVid, 0x1001)];
    check_in_v13(&[], &[SetVlanVid(5), SetVlanPcp(3)], &[push, vid, pcp]);
    check_in_v13(&[exact(VlanVid, 0)], &[SetVlanPcp(3)], &[push, pcp]);
    check_in_v13(&tagged, &[SetVlanVid(5)], &[vid]);
    check_in_v13(&tagged, &[PopVlan, SetVlanVid(5)], &[PopVlan, push, vid]);
}

#[test]
fn ports_and_queues_of_1_0_become_their_equivalents_in_1_3() {
    check_in_v13(&[exact(IpProto, 17)], &[SetTpSrc(53)], &[SetField(UdpSrc, 53)]);
    check_in_v13(&[exact(IpProto, 6)], &[SetTpDst(80)], &[SetField(TcpDst, 80)]);
    check_in_v13(&[exact(IpProto, 1)], &[SetTpDst(80)], &[]);
    check_in_v13(&[], &[Enqueue { port: 4, queue: 2 }], &[SetQueue(2), output(4)]);
}

#[test]
fn port_beyond_1_0_does_not_pass_for_a_reserved_or_a_low_one() {
    let sent = packet_out(vec![output(0xfffb), output(0x1_0001)], vec![]);
    assert_eq!(received(V10, &sent), [packet_out(vec![output(port::MAX); 2], vec![])]);
}

#[test]
fn port_has_only_the_bits_of_its_version() {
    let status = |config, state, bits| {
        Message::PortStatus(0, PortDesc { config, state, features: [bits; 4], ..<_>::default() })
    };
    assert_eq!(received(V10, &status(0x7f, 5, 0xffff)), [status(0x7f, 1, 0xf87f)]);
    assert_eq!(received(V13, &status(0x7f, 5, 0xffff)), [status(0x65, 5, 0xffff)]);
}

#[test]
fn flow_that_went_with_its_group_was_deleted_in_1_0() {
    assert_eq!(written(V10, &Message::FlowRemoved(3, FlowStats::default()))[58], 2);
}

#[test]
fn errors_take_the_nearest_numbers_of_1_0() {
    let both_ways = [
        (Error::HELLO_INCOMPATIBLE, "0000 0000"),
        (Error::BUFFER_UNKNOWN, "0001 0008"),
        (Error::ACTION_BAD_QUEUE, "0002 0008"),
        (Error::FLOW_TABLE_FULL, "0003 0000"),
        (Error::FLOW_BAD_COMMAND, "0003 0004"),
        (Error::PORT_BAD_HW_ADDR, "0004 0001"),
        (Error::QUEUE_BAD_QUEUE, "0005 0001"),
    ];
    let one_way = [
        (Error::IS_SLAVE, "0001 0005"),
        (Error::ACTION_BAD_SET_ARGUMENT, "0002 0005"),
        (Error::MATCH_BAD_VALUE, "0003 0005"),
    ];
    for (error, body) in both_ways.into_iter().chain(one_way) {
        assert_eq!(written(V10, &Message::Error(error, vec![]))[8..], bytes(body), "{error:?}");
    }
    for (error, body) in both_ways {
        assert_eq!(read(V10, 1, body), Ok(Message::Error(error, vec![])));
    }
}

#[test]
fn message_that_1_0_lacks_is_not_written() {
    for (wire, message) in fixtures::all(V13) {
        let is_new = match wire[1] {
            18 | 19 => (6..=13).contains(&wire[9]),
            kind => matches!(kind, 15 | 17 | 24..),
        };
        assert_eq!(received(V10, &message).len(), usize::from(!is_new), "{message:?}");
    }
}
