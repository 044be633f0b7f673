//! The OpenFlow agent by itself, on a clock of the test's. These tests need no root.

use fastrand::Rng;
use switchd_model::Duration;
use switchd_openflow::message::{
    ALL_TABLES, Action, Bucket, Command, Error, Field, FlowMod, GroupDesc, GroupKind, Instruction,
    Message, Oxm, Query, Selector, Version, flow_flag,
};
use switchd_openflow::wire;
use switchd_tests::Reference;
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::Frame;
use switchd_tests::random::{PORTS, Random};

fn flow(change: impl FnOnce(&mut FlowMod)) -> Message {
    let Message::FlowMod(mut request) = add_flow(1, Vec::new(), &[output(2)]) else {
        unreachable!()
    };
    change(&mut request);
    Message::FlowMod(request)
}

#[test]
fn traffic_holds_off_the_idle_timeout_and_not_the_hard_one() {
    for (hard_timeout, last_second, expected_reason) in [(0, 15, 0), (12, 12, 1)] {
        let mut switch = Reference::new(2);
        switch.ask(&flow(|request| {
            (request.idle_timeout, request.hard_timeout) = (5, hard_timeout);
            request.flags = flow_flag::SEND_REMOVED;
        }));
        for second in 1..last_second {
            assert_eq!(switch.wait(Duration::from_secs(1)), []);
            if second <= 10 {
                assert_eq!(switch.forward(1, &Frame::between(1, 2).bytes()).len(), 1);
            }
        }
        let said = switch.wait(Duration::from_secs(1));
        let [Message::FlowRemoved(reason, stats)] = &said[..] else { panic!("{said:?}") };
        assert_eq!((*reason, stats.count.packets, stats.count.bytes), (expected_reason, 10, 600));
        assert_eq!(switch.forward(1, &Frame::between(1, 2).bytes()), []);
    }
}

#[test]
fn each_fault_in_a_flow_gets_its_own_error_and_adds_nothing() {
    let apply =
        |action| flow(|request| request.instructions = vec![Instruction::Apply(vec![action])]);
    let mut switch = Reference::new(2);
    switch.ask(&add_flow(1, vec![Oxm::exact(Field::InPort, 2_u8)], &[]));
    for (request, expected) in [
        (add_flow(1, vec![Oxm::exact(Field::TcpDst, 80_u8)], &[]), Error::MATCH_BAD_PREREQ),
        (apply(output(0)), Error::ACTION_BAD_OUT_PORT),
        (apply(Action::Group(9)), Error::ACTION_BAD_OUT_GROUP),
        (apply(Action::SetQueue(8)), Error::ACTION_BAD_QUEUE),
        (apply(Action::PushVlan(0x0800)), Error::ACTION_BAD_ARGUMENT),
        (
            flow(|request| request.instructions.push(Instruction::Goto(0))),
            Error::INSTRUCTION_BAD_TABLE_ID,
        ),
        (flow(|request| request.instructions.push(Instruction::Meter(1))), Error::METER_UNKNOWN),
        (flow(|request| request.selector.table_id = ALL_TABLES), Error::FLOW_BAD_TABLE_ID),
        (flow(|request| request.flags = flow_flag::CHECK_OVERLAP), Error::FLOW_OVERLAP),
    ] {
        let said = switch.ask(&request);
        assert!(matches!(said[..], [Message::Error(error, _)] if error == expected), "{said:?}");
        assert_eq!(switch.forward(1, &Frame::between(1, 2).bytes()), []);
    }
}

#[test]
fn successor_forwards_as_its_predecessor() {
    for seed in 0..100 {
        let (mut random, mut switch) = (Random(Rng::with_seed(seed)), Reference::new(PORTS));
        (0..60).for_each(|_| _ = switch.ask(&random.change()));
        let mut successor = switch.successor();
        for _ in 0..50 {
            let (port, frame) = (random.port().into(), random.frame().bytes());
            assert_eq!(
                successor.forward(port, &frame),
                switch.forward(port, &frame),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn damaged_messages_and_frames_leave_it_answering() {
    let everything = Selector { table_id: ALL_TABLES, ..Selector::default() };
    for seed in 0..200 {
        let (mut random, mut switch) = (Random(Rng::with_seed(seed)), Reference::new(PORTS));
        for _ in 0..200 {
            let mut bytes = Vec::new();
            wire::encode(Version::V13, 0, &random.change(), &mut bytes);
            let mut frame = random.frame().bytes();
            for _ in 0..random.0.u8(..3) {
                // The length stays, so that the next message is still found.
                let at = random.0.usize(1..bytes.len());
                bytes[if at < 4 { 1 } else { at }] = random.0.u8(..);
                frame[random.0.usize(12..70)] = random.0.u8(..);
            }
            switch.feed(&bytes);
            frame.truncate(random.0.usize(14..200));
            switch.forward(random.port().into(), &frame);
        }
        let said = switch.ask(&Message::MultipartRequest(Query::Flows(everything.clone()), false));
        assert!(matches!(said.last(), Some(Message::MultipartReply(_, false))), "seed {seed}");
    }
}

#[test]
fn select_bucket_whose_watch_fields_are_zero_is_live() {
    let mut switch = Reference::new(2);
    let buckets =
        vec![Bucket { weight: 1, watch_port: 0, watch_group: 0, actions: vec![output(2)] }];
    switch.ask(&Message::GroupMod(
        Command::Add,
        GroupDesc { id: 1, kind: GroupKind::Select, buckets },
    ));
    switch.ask(&add_flow(1, Vec::new(), &[Action::Group(1)]));
    assert_eq!(switch.forward(1, &Frame::between(1, 2).bytes()).len(), 1);
}
