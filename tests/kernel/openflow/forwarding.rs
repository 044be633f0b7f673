//! What controllers' flows do to real frames.

use nix::sys::signal::Signal;
use switchd_model::Duration;
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::{
    ALL_METERS, ALL_QUEUES, Action, Answer, Band, Bucket, Command, Error, Field, FlowCommand,
    FlowMod, GroupDesc, GroupKind, Instruction, Message, MeterConfig, NO_BUFFER, Oxm, PacketOut,
    PortMod, Query, Selector, flow_flag, group, meter_flag, port, port_config,
};
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::{Frame, mac, sequence_of};
use switchd_tests::peers::SWITCH_PORT;
use switchd_tests::{Mode, Process, Rig, stdout_of, wait_until};

use super::{connect, start, upcalls};

on_every_hook! {
    tcp_crosses_three_tables_and_address_translation_in_the_kernel,
    frames_of_flows_and_of_packet_outs_wait_at_their_queues_gate,
    flows_survive_a_killed_daemon_and_lose_no_frame,
}

fn flow_in(table_id: u8, pattern: Vec<Oxm>, instructions: Vec<Instruction>) -> FlowMod {
    let selector = Selector { table_id, pattern, ..Selector::default() };
    FlowMod { selector, priority: 1, instructions, ..FlowMod::default() }
}

fn from_port(number: u8) -> Vec<Oxm> {
    vec![Oxm::exact(Field::InPort, number)]
}

fn packet_out(frame: &Frame, actions: &[Action]) -> Message {
    let (in_port, actions, data) = (port::CONTROLLER, actions.to_vec(), frame.bytes());
    Message::PacketOut(PacketOut { buffer_id: NO_BUFFER, in_port, actions, data })
}

#[test]
fn table_miss_is_a_packet_in_in_1_0_and_a_drop_in_1_3() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "");
    let (mut newer, frame) = (connect(&rig, V13), Frame::between(1, 2).tagged(5, 3));
    rig.watch().reaches(1, &frame, &[]);
    wait_until("the drop is cached", || switch.ctl("openflow")["cached_flows"] == 1);
    let mut older = connect(&rig, V10);
    older.barrier();
    rig.watch().reaches(1, &frame, &[]);
    let packet = older.packet_in();
    assert_eq!((packet.reason, packet.context, packet.data), (0, from_port(1), frame.bytes()));
    newer.barrier();
    assert_eq!(newer.receive(std::time::Duration::ZERO), None);
}

#[test]
fn packet_in_has_its_flows_cookie_table_and_reason() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig, &["", ""], "[[flow]]\nrule = \"dl_vlan=9,actions=controller\"");
    let mut controller = connect(&rig, V13);
    let punt = || Instruction::Apply(vec![output(port::CONTROLLER)]);
    let mut first = flow_in(0, from_port(1), vec![punt(), Instruction::Goto(4)]);
    let mut miss = FlowMod { priority: 0, ..flow_in(4, Vec::new(), vec![punt()]) };
    (first.selector.cookie, first.selector.out_port, miss.selector.cookie) = (11, 0, 44);
    [first, miss].into_iter().for_each(|flow| _ = controller.send(&Message::FlowMod(flow)));
    controller.barrier();
    let frame = Frame::between(1, 2);
    for (frame, expected) in
        [(frame.tagged(9, 0), &[(u64::MAX, 0, 1)][..]), (frame, &[(11, 0, 1), (44, 4, 0)])]
    {
        rig.host(1).send([frame.clone()], Duration::ZERO);
        for expected in expected {
            let packet = controller.packet_in();
            assert_eq!(
                (&(packet.cookie, packet.table_id, packet.reason), packet.data),
                (expected, frame.bytes())
            );
        }
    }
}

fn tcp_crosses_three_tables_and_address_translation_in_the_kernel(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = start(&rig, &["", ""], "");
    let mut controller = connect(&rig, V13);
    // Host 2 sees host 1 as 10.9.0.77, one hop away.
    rig.host(2).node.run("ip neighbour add 10.9.0.77 lladdr 02:00:00:00:00:77 dev eth0");
    rig.host(1).node.run("ip neighbour add 10.9.0.2 lladdr 02:00:00:00:00:77 dev eth0");
    for (from, to, field, address) in
        [(1, 2, Field::Ipv4Src, 0x0a09_004d), (2, 1, Field::Ipv4Dst, 0x0a09_0001)]
    {
        let ip =
            vec![Oxm::exact(Field::InPort, from as u8), Oxm::exact(Field::EthType, 0x0800_u16)];
        let edits = vec![
            Action::SetField(field, address),
            Action::DecNwTtl,
            Action::SetField(Field::EthDst, 0x0200_0000_0000 + to),
        ];
        let mark = Instruction::WriteMetadata { value: from, mask: 0xff };
        for flow in [
            flow_in(0, ip.clone(), vec![mark, Instruction::Goto(1)]),
            flow_in(1, ip, vec![Instruction::Apply(edits), Instruction::Goto(2)]),
            flow_in(
                2,
                vec![Oxm::exact(Field::Metadata, from)],
                vec![Instruction::Write(vec![output(to as u32)])],
            ),
        ] {
            controller.send(&Message::FlowMod(flow));
        }
    }
    controller.barrier();
    rig.host(1).transfer(rig.host(2), 32 << 20);
    assert!(upcalls(&switch) < 10);
    let Answer::Flows(flows) =
        &controller.query(Query::Flows(Selector { table_id: 2, ..Selector::default() }))[0]
    else {
        unreachable!()
    };
    assert!(flows[0].count.bytes > 32 << 20, "{flows:?}");
    assert!(
        switch
            .text("flows")
            .contains("table=2,priority=1,metadata=0x0001,actions=write_actions(output:2)")
    );

    // With its offloads on, a veth neither finishes checksums nor checks them.
    for host in [1, 2] {
        rig.host(host).node.run("ethtool -K eth0 tx off rx off");
    }
    rig.host(1).transfer(rig.host(2), 1 << 20);
}

fn frames_of_flows_and_of_packet_outs_wait_at_their_queues_gate(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = start(&rig, &["", "gates.entries = [{ open = [0], for = \"1ms\" }]"], "");
    let (mut older, mut newer) = (connect(&rig, V10), connect(&rig, V13));
    older.send(&add_flow(1, from_port(1), &[Action::Enqueue { port: 2, queue: 5 }]));
    older.barrier();
    let (mut watch, frame) = (rig.watch(), Frame::between(1, 2));
    watch.reaches(1, &frame, &[]);
    newer.send(&packet_out(&frame, &[Action::SetQueue(5), output(2)]));
    newer.send(&packet_out(&frame.tagged(1, 5), &[output(2)]));
    wait_until("all three wait", || switch.port(2)["classes"][5]["queued"] == 3);
    let mut capture = rig.host(2).capture();
    switch.ctl("gates set p2 5:1ms");
    assert_eq!(capture.take(3)[2].frame, frame.tagged(1, 5).bytes());
    wait_until("the queue has counted them", || {
        let Answer::Queues(queues) = &newer.query(Query::Queues(2, ALL_QUEUES))[0] else {
            unreachable!()
        };
        (queues[5].tx.packets, queues[5].tx.bytes) == (3, 184)
    });
}

fn flows_survive_a_killed_daemon_and_lose_no_frame(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = start(&rig, &["", ""], "");
    let mut controller = connect(&rig, V13);
    controller.send(&Message::FlowMod(flow_in(0, from_port(1), vec![Instruction::Goto(1)])));
    controller.send(&Message::FlowMod(flow_in(
        1,
        Vec::new(),
        vec![Instruction::Apply(vec![output(2)])],
    )));
    controller.barrier();
    let mut capture = rig.host(2).capture();
    let switch = std::thread::scope(|scope| {
        let frames = (0..5000).map(|number| Frame::between(1, 2).numbered(number));
        scope.spawn(|| rig.host(1).send(frames, Duration::from_micros(400)));
        [Signal::SIGKILL, Signal::SIGUSR2].into_iter().fold(switch, |switch, signal| {
            switch.stop(signal);
            rig.restart()
        })
    });
    assert!(capture.take(5000).iter().map(|arrival| sequence_of(&arrival.frame)).eq(0..5000));
    assert_eq!(switch.ctl("openflow")["flows"], 2);
    switch.stop(Signal::SIGTERM);
    assert_eq!(rig.restart().ctl("openflow")["flows"], 0);
}

#[test]
fn failover_group_follows_port_status_and_port_mod() {
    let rig = Rig::new(Mode::Tc, 3);
    let _switch = start(&rig, &[""; 3], "");
    let mut controller = connect(&rig, V13);
    let bucket = |port| Bucket {
        weight: 0,
        watch_port: port,
        watch_group: group::ANY,
        actions: vec![output(port)],
    };
    let desc =
        GroupDesc { id: 1, kind: GroupKind::FastFailover, buckets: vec![bucket(2), bucket(3)] };
    controller.send(&Message::GroupMod(Command::Add, desc));
    controller.send(&add_flow(1, from_port(1), &[Action::Group(1)]));
    controller.barrier();
    let frame = Frame::between(1, 2);
    rig.watch().reaches(1, &frame, &[2]);

    let Answer::PortDescriptions(ports) = &controller.query(Query::PortDescriptions)[0] else {
        unreachable!()
    };
    for (config, state, host) in [(port_config::DOWN, 1, 3), (0, 4, 2)] {
        controller.send(&Message::PortMod(PortMod {
            number: 2,
            mac: ports[1].mac,
            config,
            mask: port_config::DOWN,
            advertise: 0,
        }));
        controller.expect("the port's new state", |message| {
            let Message::PortStatus(2, desc) = message else { return false };
            (desc.number, desc.config, desc.state) == (2, config, state)
        });
        assert_eq!(rig.switch.run("ip link show p2").contains(",UP"), config == 0);
        rig.watch().reaches(1, &frame, &[host]);
    }
}

#[test]
fn frames_in_the_kernel_keep_a_flow_alive_and_are_in_its_last_report() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "");
    let mut controller = connect(&rig, V10);
    let flow = flow_in(0, from_port(1), vec![Instruction::Apply(vec![output(2)])]);
    controller.send(&Message::FlowMod(FlowMod {
        idle_timeout: 2,
        flags: flow_flag::SEND_REMOVED,
        ..flow
    }));
    controller.barrier();
    rig.host(1).send(vec![Frame::between(1, 2); 30], Duration::from_millis(100));
    let removed =
        controller.expect("its end", |message| matches!(message, Message::FlowRemoved(..)));
    assert!(
        matches!(&removed, Message::FlowRemoved(0, flow) if flow.count.packets == 30),
        "{removed:?}"
    );
    assert_eq!(upcalls(&switch), 0);
}

#[test]
fn meter_drops_in_the_kernel_and_a_full_table_is_a_clean_error() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "max-flows = 1");
    let mut controller = connect(&rig, V13);
    let (flags, bands) =
        (meter_flag::PKTPS | meter_flag::BURST, vec![Band { rate: 1, burst: 10, remark: None }]);
    controller.send(&Message::MeterMod(Command::Add, MeterConfig { id: 1, flags, bands }));
    controller.send(&Message::FlowMod(flow_in(
        0,
        from_port(1),
        vec![Instruction::Meter(1), Instruction::Apply(vec![output(2)])],
    )));
    let xid = controller.send(&add_flow(2, Vec::new(), &[]));
    assert_eq!(controller.errors(), [(xid, Error::FLOW_TABLE_FULL)]);
    let mut capture = rig.host(2).capture();
    rig.host(1).send(vec![Frame::between(1, 2); 100], Duration::ZERO);
    let passed = capture.rest(Duration::from_millis(100)).len() as u64;
    assert!((10..30).contains(&passed), "{passed}");
    let Answer::Meters(meters) = &controller.query(Query::Meters(ALL_METERS))[0] else {
        unreachable!()
    };
    assert_eq!(
        (meters[0].count.packets, meters[0].bands[0].packets, upcalls(&switch)),
        (100, 100 - passed, 0)
    );
}

#[test]
fn tshark_finds_nothing_malformed_in_what_the_switch_sends() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig, &["", "shaper = [{ class = 3, idle-slope = \"1Mbit\" }]"], "");
    let file = rig.directory.path().join("channel.pcapng");
    let mut recorder =
        Process::start(rig.switch.command("dumpcap -i lo -a duration:120 -w").arg(&file));
    recorder.await_log("File: ");
    let read = |filter: &str| {
        let mut tshark = std::process::Command::new("tshark");
        tshark.arg("-r").arg(&file).args(["-d", &format!("tcp.port=={SWITCH_PORT},openflow")]);
        tshark
            .args(["-Y", &format!("tcp.srcport == {SWITCH_PORT} && ({filter})")])
            .output()
            .unwrap()
    };
    wait_until("the recording runs", || {
        connect(&rig, V13).barrier();
        !read("openflow_v4").stdout.is_empty()
    });
    for version in [V10, V13] {
        let mut controller = connect(&rig, version);
        let mut queries = vec![
            Query::Description,
            Query::Flows(Selector::default()),
            Query::Aggregate(Selector::default()),
            Query::Tables,
            Query::Ports(port::ANY),
            Query::Queues(2, ALL_QUEUES),
        ];
        if version == V13 {
            let bucket = Bucket {
                weight: 0,
                watch_port: port::ANY,
                watch_group: group::ANY,
                actions: vec![output(2)],
            };
            controller.send(&Message::GroupMod(
                Command::Add,
                GroupDesc { id: 1, kind: GroupKind::All, buckets: vec![bucket] },
            ));
            let bands = vec![Band { rate: 1, burst: 0, remark: Some(1) }];
            controller.send(&Message::MeterMod(
                Command::Add,
                MeterConfig { id: 1, flags: meter_flag::KBPS, bands },
            ));
            queries.extend([
                Query::Groups(group::ALL),
                Query::GroupDescriptions,
                Query::GroupFeatures,
                Query::Meters(ALL_METERS),
                Query::MeterConfigs(ALL_METERS),
                Query::MeterFeatures,
                Query::PortDescriptions,
                Query::TableFeatures(Vec::new()),
            ]);
            controller.ask(&Message::RoleRequest(None, 0));
            controller.ask(&Message::GetAsyncRequest);
        }
        let flow =
            flow_in(0, from_port(1), vec![Instruction::Apply(vec![output(port::CONTROLLER)])]);
        controller.send(&Message::FlowMod(FlowMod {
            hard_timeout: 2,
            flags: flow_flag::SEND_REMOVED,
            ..flow
        }));
        controller.barrier();
        rig.host(1).send([Frame::new(mac(2), mac(1))], Duration::ZERO);
        controller.packet_in();
        queries.into_iter().for_each(|query| _ = controller.query(query));
        for request in [
            Message::GetConfigRequest,
            Message::QueueConfigRequest(2),
            Message::EchoRequest(vec![1]),
            add_flow(1, Vec::new(), &[output(0)]),
            Message::Experimenter(0x0002_5d01, 1, Vec::new()),
        ] {
            controller.ask(&request);
        }
        rig.host(2).node.run(if version == V10 {
            "ip link set eth0 down"
        } else {
            "ip link set eth0 up"
        });
        controller.expect("a port status", |message| matches!(message, Message::PortStatus(..)));
        controller.expect("a flow's end", |message| matches!(message, Message::FlowRemoved(..)));
    }
    wait_until("all is recorded", || !read("openflow_v4.type == 11").stdout.is_empty());
    recorder.signal(Signal::SIGINT);
    recorder.finish();
    assert!(stdout_of(read("openflow_v1")).lines().count() >= 15);
    assert_eq!(stdout_of(read("_ws.malformed")), "");
}

#[test]
fn frame_that_the_daemon_gives_to_the_host_arrives_once_and_goes_no_further() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "");
    rig.switch.run("ip address add 10.9.0.254/24 dev p1");
    let mut controller = connect(&rig, V13);
    // The packet-in keeps every frame in the daemon.
    controller.send(&add_flow(1, from_port(1), &[port::LOCAL, 2, port::CONTROLLER].map(output)));
    controller.barrier();
    rig.watch().reaches(1, &Frame::between(1, 2), &[2]);
    assert_eq!(upcalls(&switch), 1);
    assert!(rig.host(1).pings(&rig.own_port(1)));
    let xid = controller.send(&packet_out(&Frame::between(1, 2), &[output(port::LOCAL)]));
    assert_eq!(controller.errors(), [(xid, Error::ACTION_BAD_OUT_PORT)]);
}

#[test]
fn normal_keeps_to_vlans_and_to_port_mods() {
    let rig = Rig::new(Mode::Tc, 3);
    let _switch = start(&rig, &["vlans = [10]", "vlans = [20]", "pvid = 10\nvlans = []"], "");
    let mut controller = connect(&rig, V10);
    let (frame, mut captures) =
        (Frame::between(8, 9), [1, 2, 3].map(|host| rig.host(host).capture()));
    controller.send(&packet_out(&frame.tagged(10, 0), &[output(port::NORMAL)]));
    controller.send(&add_flow(1, Vec::new(), &[output(port::NORMAL)]));
    controller.barrier();
    let arrived = captures.each_mut().map(|capture| {
        Vec::from_iter(capture.rest(Duration::from_millis(50)).into_iter().map(|each| each.frame))
    });
    assert_eq!(arrived, [vec![frame.tagged(10, 0).bytes()], vec![], vec![frame.bytes()]]);

    let (mac, mask) =
        (controller.features.ports[1].mac, port_config::NO_FWD | port_config::NO_FLOOD);
    for (config, hosts) in [(port_config::NO_FWD, &[][..]), (port_config::NO_FLOOD, &[]), (0, &[2])]
    {
        controller.send(&Message::PortMod(PortMod { number: 2, mac, config, mask, advertise: 0 }));
        controller.barrier();
        rig.watch().reaches(1, &frame, hosts);
    }
}

#[test]
fn flow_that_1_0_has_modified_keeps_its_table_and_match_through_restarts() {
    let rig = Rig::new(Mode::Tc, 2);
    let mut switch = start(&rig, &["", ""], "");
    let (mut newer, mut older) = (connect(&rig, V13), connect(&rig, V10));
    newer.send(&Message::FlowMod(flow_in(3, vec![Oxm::exact(Field::Metadata, 5_u8)], Vec::new())));
    newer.barrier();
    let apply = vec![Instruction::Apply(vec![output(2)])];
    older.send(&Message::FlowMod(FlowMod {
        command: FlowCommand::Modify,
        ..flow_in(0, Vec::new(), apply)
    }));
    older.barrier();
    for _ in 0..2 {
        switch.stop(Signal::SIGUSR2);
        switch = rig.restart();
    }
    assert_eq!(
        switch.ctl("flows")["flows"][0]["rule"],
        "table=3,priority=1,metadata=0x0005,actions=output:2"
    );
}
