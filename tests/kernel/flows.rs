//! The flow table: matches, priorities, actions and counters.

use serde_json::json;
use switchd_tests::frame::{BROADCAST, Frame, mac, ports};
use switchd_tests::{Mode, Rig, assert_fails, wait_until};

on_every_hook! {
    every_field_tells_a_hit_from_a_near_miss,
    highest_priority_wins_and_each_flow_counts_its_own,
    actions_apply_in_order,
    controller_action_delivers_the_frame_with_its_tag,
    class_comes_from_the_map_unless_a_queue_is_set,
}

const TCP: u8 = 6;
const UDP: u8 = 17;

fn every_field_tells_a_hit_from_a_near_miss(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", "", ""], "[[flow]]\nrule = \"priority=0,actions=output:3\"");
    let base = Frame::between(1, 2);
    let v4 = |last: u8, tos: u8, protocol: u8, rest: &[u8]| {
        base.ipv4([10, 1, 2, last], [10, 3, last, 4], tos, protocol, 0, rest)
    };
    let v6 = |dst: &str, next: u8, rest: &[u8]| base.ipv6("fd00::1", dst, 0xb8, next, rest);
    let arp = |op: u8, target: u8| {
        base.carrying(
            0x0806,
            &[
                &[0, 1, 8, 0, 6, 4, 0, op][..],
                &mac(1),
                &[10, 1, 1, 1],
                &[0; 6],
                &[10, 1, 1, target],
            ]
            .concat(),
        )
    };
    let hop_by_hop = |rest: &[u8]| [&[UDP, 1][..], &[0; 14], rest].concat();
    let with_options = base.carrying(
        0x0800,
        &[&[0x46, 0, 0, 32, 0, 0, 0, 0, 64, UDP][..], &[0; 10], &[1; 4], &ports(1, 53)].concat(),
    );
    let cases = [
        ("dl_dst=02:00:00:00:00:02", base.clone(), Frame::between(1, 3)),
        (
            "dl_src=02:00:00:00:00:10/ff:ff:ff:ff:ff:f0",
            Frame::between(0x1c, 2),
            Frame::between(0x2c, 2),
        ),
        ("dl_dst=01:00:00:00:00:00/01:00:00:00:00:00", Frame::new(BROADCAST, mac(1)), base.clone()),
        ("dl_type=0x88f7", base.carrying(0x88f7, &[]).tagged(4, 0).tagged(5, 0), base.clone()),
        ("dl_vlan=10", base.tagged(11, 0).tagged(10, 3), base.tagged(10, 0).tagged(11, 3)),
        ("dl_vlan=0xffff", base.clone(), base.tagged(0, 0)),
        ("dl_vlan_pcp=0", base.tagged(9, 0), base.clone()),
        ("dl_vlan_pcp=6", base.tagged(9, 6), base.tagged(9, 7)),
        ("ip,nw_src=10.1.2.128/25", v4(200, 0, 99, &[]).tagged(9, 0), v4(100, 0, 99, &[])),
        ("ip,nw_dst=10.3.7.4", v4(7, 0, 99, &[]), v4(8, 0, 99, &[])),
        ("ip,ip_dscp=46", v4(1, 0xb9, 99, &[]), v4(1, 0xb4, 99, &[])),
        ("ip,nw_proto=47", v4(1, 0, 47, &[]), v4(1, 0, 46, &[])),
        ("tcp,tp_dst=80", v4(1, 0, TCP, &ports(1, 80)), v4(1, 0, UDP, &ports(1, 80))),
        (
            "udp,tp_src=0x1000/0xf000",
            v4(1, 0, UDP, &ports(0x1abc, 1)),
            v4(1, 0, UDP, &ports(1, 0x1abc)),
        ),
        ("udp,tp_dst=53", with_options, base.ipv4([1; 4], [2; 4], 0, UDP, 100, &ports(1, 53))),
        ("sctp,tp_dst=9", v4(1, 0, 132, &ports(1, 9)), v4(1, 0, 132, &ports(9, 1))),
        ("icmp,icmp_type=3,icmp_code=1", v4(1, 0, 1, &[3, 1, 0, 0]), v4(1, 0, 1, &[3, 2, 0, 0])),
        (
            "ipv6,ipv6_dst=fd00:1::/32,ip_dscp=46",
            v6("fd00:1::9", 59, &[]),
            v6("fd00:2::9", 59, &[]),
        ),
        ("ipv6,ipv6_src=fd00::1,ipv6_dst=::5", v6("::5", 59, &[]), v6("::6", 59, &[])),
        (
            "udp6,tp_dst=319",
            v6("::5", 0, &hop_by_hop(&ports(1, 319))),
            v6("::5", 0, &hop_by_hop(&ports(1, 320))),
        ),
        ("icmp6,icmp_type=135", v6("::5", 58, &[135, 0, 0, 0]), v6("::5", 58, &[136, 0, 0, 0])),
        ("arp,arp_op=2,arp_tpa=10.1.1.9", arp(2, 9), arp(1, 9)),
    ];
    let mut watch = rig.watch();
    for (pattern, hit, miss) in cases {
        println!("{pattern}");
        switch.ctl(&format!("flow add priority=5,{pattern},actions=output:2"));
        watch.reaches(1, &hit, &[2]);
        watch.reaches(1, &miss, &[3]);
        assert_eq!(switch.ctl(&format!("flow del priority=5,{pattern}"))["deleted"], 1);
    }
}

fn highest_priority_wins_and_each_flow_counts_its_own(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", "", ""], "");
    let (frame, mut watch) = (Frame::between(1, 2).sized(100).tagged(9, 0), rig.watch());
    for (rule, reached) in [
        ("priority=10,in_port=p1,actions=output:2", &[2][..]),
        ("priority=30,dl_vlan=9,actions=output:3", &[3]),
        ("priority=20,dl_dst=02:00:00:00:00:02,actions=drop", &[3]),
        ("priority=40,in_port=2,actions=drop", &[3]),
        ("priority=50,in_port=1,actions=output:2,output:3", &[2, 3]),
    ] {
        switch.ctl(&format!("flow add {rule}"));
        watch.reaches(1, &frame, reached);
    }
    let flows = switch.ctl("flows")["flows"].take();
    let counts: Vec<_> = flows
        .as_array()
        .unwrap()
        .iter()
        .map(|flow| json!([flow["priority"], flow["packets"], flow["bytes"]]))
        .collect();
    assert_eq!(
        json!(counts),
        json!([[50, 1, 104], [40, 0, 0], [30, 3, 312], [20, 0, 0], [10, 1, 104]])
    );

    for (selector, reached) in [
        ("priority=50,in_port=1", &[3][..]),
        ("dl_vlan=9", &[]),
        ("dl_dst=02:00:00:00:00:00/ff:ff:ff:00:00:00", &[2]),
    ] {
        assert_eq!(switch.ctl(&format!("flow del {selector}"))["deleted"], 1);
        watch.reaches(1, &frame, reached);
    }
    assert_eq!(switch.port(1)["drops"]["flow"], 1);
    assert_fails(&switch.try_ctl(&["flow", "del", "dl_vlan=9"]), 1, &["no flow matches"]);
}

fn actions_apply_in_order(mode: Mode) {
    let rig = Rig::new(mode, 4);
    let switch = rig.start(&["", "", "pvid = 7", "bridged = false"], "");
    let plain = Frame::between(1, 9);
    let (tagged, mut watch) = (plain.tagged(7, 2), rig.watch());
    let cases = [
        ("flood", &tagged, vec![(2, tagged.clone()), (3, tagged.clone())]),
        ("all", &plain, vec![(2, plain.clone()), (3, plain.clone()), (4, plain.clone())]),
        ("output:1", &plain, vec![]),
        ("in_port,output:4", &plain, vec![(1, plain.clone()), (4, plain.clone())]),
        ("pop_vlan,output:2", &tagged, vec![(2, plain.clone())]),
        ("pop_vlan,output:2", &plain, vec![(2, plain.clone())]),
        ("pop_vlan,output:2", &tagged.tagged(8, 0), vec![(2, tagged.clone())]),
        ("mod_vlan_vid:5,output:2", &plain, vec![(2, plain.tagged(5, 0))]),
        ("mod_vlan_vid:5,output:2", &tagged.tagged(8, 1), vec![(2, tagged.tagged(5, 1))]),
        ("mod_vlan_pcp:6,output:2", &tagged, vec![(2, plain.tagged(7, 6))]),
        (
            "push_vlan:0x88a8,set_field:4105->vlan_vid,output:2",
            &tagged,
            vec![(2, tagged.tagged_as(0x88a8, 9, 2))],
        ),
        (
            "output:2,pop_vlan,output:3,mod_vlan_vid:3,output:4",
            &tagged,
            vec![(2, tagged.clone()), (3, plain.clone()), (4, plain.tagged(3, 0))],
        ),
        (
            "mod_vlan_vid:7,normal,output:4",
            &plain,
            vec![(2, plain.tagged(7, 0)), (3, plain.clone()), (4, plain.tagged(7, 0))],
        ),
    ];
    for (actions, sent, expected) in &cases {
        println!("{actions}");
        switch.ctl(&format!("flow add in_port=1,actions={actions}"));
        watch.expect(
            1,
            sent,
            &expected.iter().map(|(host, frame)| (*host, frame)).collect::<Vec<_>>(),
        );
    }
    // The single outputs, and only they, can be finished by XDP.
    assert_eq!(switch.port(1)["xdp_packets"], if mode == Mode::XdpRedirect { 7 } else { 0 });
}

fn controller_action_delivers_the_frame_with_its_tag(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", ""], "[[flow]]\nrule = \"actions=controller,output:2\"");
    let frame = Frame::between(1, 2).numbered(77).sized(300).tagged(9, 5);
    rig.watch().reaches(1, &frame, &[2]);
    wait_until("the frame is delivered", || switch.ctl("packet-ins")["total"] == 1);
    let data: String = frame.bytes().iter().map(|byte| format!("{byte:02x}")).collect();
    assert_eq!(
        switch.ctl("packet-ins")["packets"],
        json!([{ "port": "p1", "len": 304, "data": data }])
    );
}

fn class_comes_from_the_map_unless_a_queue_is_set(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(
        &["default-priority = 1", "egress = \"engine\"\nclass-map = [7, 6, 5, 4, 3, 2, 1, 0]"],
        "",
    );
    let (frame, mut watch) = (Frame::between(1, 2), rig.watch());
    watch.reaches(1, &frame, &[2]);
    watch.reaches(1, &frame.tagged(9, 5), &[2]);
    switch.ctl("flow add actions=set_queue:4,output:2");
    watch.reaches(1, &frame.tagged(9, 5), &[2]);
    let sent = || {
        json!(
            switch.port(2)["classes"]
                .as_array()
                .unwrap()
                .iter()
                .map(|class| &class["sent"])
                .collect::<Vec<_>>()
        )
    };
    wait_until("all three are counted", || sent() == json!([0, 0, 1, 0, 1, 0, 1, 0]));
}

#[test]
fn table_refuses_one_mask_too_many_and_goes_on_working() {
    let rig = Rig::new(Mode::Tc, 2);
    let rules = (1..=64).map(|len| {
        format!("[[flow]]\nrule = \"priority={len},ipv6,ipv6_dst=fd00::/{len},actions=drop\"\n")
    });
    let switch = rig.start(&["", ""], &rules.collect::<String>());
    assert_fails(
        &switch.try_ctl(&["flow", "add", "tcp,actions=drop"]),
        1,
        &["at most 64 different sets"],
    );
    rig.watch().reaches(1, &Frame::between(1, 2).ipv6("::1", "fd00::1", 0, 59, &[]), &[]);
    wait_until("the longest prefix has matched", || {
        switch.ctl("flows")["flows"][0]["packets"] == 1
    });
    // A reload may swap every mask, although old and new do not fit together.
    let rules = (65..=128).map(|len| {
        format!("[[flow]]\nrule = \"priority={len},ipv6,ipv6_dst=fd00::/{len},actions=drop\"\n")
    });
    rig.write(&["", ""], &rules.collect::<String>());
    switch.ctl("reload");
    rig.watch().reaches(1, &Frame::between(1, 2).ipv6("::1", "fd00:0:0:1::", 0, 59, &[]), &[2]);
}
