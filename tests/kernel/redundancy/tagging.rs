//! The R-TAG's way into a frame, through the switch and out again.

use std::net::UdpSocket;
use std::process::Command;

use nix::sys::socket::{setsockopt, sockopt};
use serde_json::json;
use switchd_model::Duration;
use switchd_telemetry::Identity;
use switchd_tests::frame::{Frame, ports};
use switchd_tests::{Mode, PATIENCE, Process, Rig, assert_fails, stdout_of, wait_until};

use super::{copy_of, flows, merging};
use crate::postcards::Session;

on_every_hook! {
    r_tag_goes_behind_any_vlan_tags_and_comes_out_again,
    hosts_that_know_nothing_of_it_talk_over_two_paths,
}

const GENERATION: &str = "[[sequence-generation]]\n";
/// Class 5 is shaped, so the engine sends all its frames.
const SCHEDULED: &str = "speed = \"1Gbit\"\nshaper = [{ class = 5, idle-slope = \"500Mbit\" }]\n\
                         gates.entries = [{ open = [0, 5], for = \"20ms\" }, \
                         { open = [0], for = \"1ms\" }]";

fn r_tag_goes_behind_any_vlan_tags_and_comes_out_again(mode: Mode) {
    let rig = Rig::new(mode, 4);
    for number in [2, 3] {
        rig.replug(number, "mtu 1506");
    }
    let rules = flows(&[
        "in_port=1,actions=sequence:1,output:2,set_queue:5,output:3,pop_rtag,output:4",
        "in_port=2,actions=pop_rtag,output:1",
        "in_port=3,udp,tp_dst=9,dl_vlan=2,actions=output:1",
        "priority=2,in_port=3,dl_type=0xf1c1,actions=output:4",
        "priority=1,in_port=3,actions=drop",
    ]);
    let filter = "[[stream-filter]]\nmatch = \"udp,tp_dst=9\"";
    let switch = rig.start(&["", "", SCHEDULED, ""], &format!("{rules}{GENERATION}{filter}"));
    let (mut watch, bare) = (rig.watch(), Frame::between(1, 2).numbered(0x0102_0304));
    let frames = [
        bare.clone(),
        bare.tagged(2, 6),
        bare.tagged(0, 0),
        bare.tagged(2, 6).tagged_as(0x88a8, 9, 1),
        bare.tagged(2, 6).tagged(3, 0).tagged_as(0x88a8, 9, 1),
        bare.sized(0),
        bare.sized(1514).tagged(2, 6),
        bare.carrying(46, &[0x42, 0x42, 3]),
    ];
    for (number, frame) in (0..).zip(&frames) {
        let tagged = frame.sequenced(number);
        watch.expect(1, frame, &[(2, &tagged), (3, &tagged), (4, frame)]);
        watch.expect(2, &tagged, &[(1, frame)]);
    }
    let renumbered = bare.sequenced(8);
    watch.expect(1, &bare.sequenced(500), &[(2, &renumbered), (3, &renumbered), (4, &bare)]);
    watch.reaches(2, &bare, &[1]);
    watch.reaches(2, &bare.carrying(0xf1c1, &[0, 0, 1]).sized(0), &[]);
    switch.await_drops(2, "malformed", 1);

    let udp =
        |port| bare.ipv4([10, 0, 0, 1], [10, 0, 0, 2], 0, 17, 0, &ports(1, port)).tagged(2, 0);
    watch.reaches(3, &udp(9).sequenced(1), &[1]);
    watch.reaches(3, &udp(8).sequenced(1), &[4]);
    watch.reaches(3, &udp(8), &[]);
    assert_eq!(switch.ctl("filters")["filters"][0]["matching"], 1);
    let queue = &switch.port(3)["classes"][5];
    assert_eq!(json!([queue["sent"], queue["sent_direct"]]), json!([9, 0]));

    assert_eq!(switch.ctl("redundancy")["generations"][0]["next_sequence"], 9);
    switch.ctl("redundancy reset-generation 1");
    watch.expect(1, &bare, &[(2, &bare.sequenced(0)), (3, &bare.sequenced(0)), (4, &bare)]);
    let generation = &switch.ctl("redundancy")["generations"][0];
    assert_eq!(json!([generation["generated"], generation["resets"]]), json!([10, 1]));
    for words in [["redundancy", "reset-recovery", "1"], ["flow", "add", "actions=recover:1,2"]] {
        assert_fails(&switch.try_ctl(&words), 2, &["no sequence-recovery function 1"]);
    }
}

/// Hosts 1 and 2, whose frames from 1 to 2 go two ways, by cables that lead back into the switch:
/// from port 3 to 4 and on from 7 to 8, and by the engine from 5 to 6.
pub fn looped(mode: Mode) -> (Rig, [&'static str; 8], String) {
    let rig = Rig::new(mode, 2);
    for (near, far) in [(3, 4), (5, 6), (7, 8)] {
        rig.switch
            .run(&format!("ip link add p{near} mtu 1506 type veth peer name p{far} mtu 1506"));
        for end in [near, far] {
            rig.switch.run(&format!("ip link set p{end} up"));
        }
    }
    let rules = flows(&[
        "in_port=1,actions=sequence:1,output:3,set_queue:5,output:5",
        "in_port=4,actions=output:7",
        "in_port=8,actions=recover:1,pop_rtag,output:2",
        "in_port=6,actions=recover:1,pop_rtag,output:2",
        "in_port=2,actions=output:1",
    ]);
    let recovery = "[[sequence-recovery]]\nhistory-length = 1024\nreset-timeout = \"1h\"\n";
    (rig, ["", "", "", "", SCHEDULED, "", "", ""], format!("{rules}{GENERATION}{recovery}"))
}

/// The hosts leave checksums unfinished, and the listener's port finishes them in software.
fn hosts_that_know_nothing_of_it_talk_over_two_paths(mode: Mode) {
    let (rig, ports, file) = looped(mode);
    rig.switch.run("ethtool -K p2 tx off");
    let switch = rig.start(&ports, &file);
    wait_until("all ports are up", || switch.ctl("status")["ports_up"] == 8);
    let (talker, listener) = (rig.host(1), rig.host(2));
    assert!(talker.pings(listener));
    let [sending, receiving] = [talker, listener].map(|host| {
        host.node.namespace.run(|| UdpSocket::bind((&*host.address, 9)).unwrap()).unwrap()
    });
    receiving.set_read_timeout(Some(PATIENCE)).unwrap();
    sending.connect(receiving.local_addr().unwrap()).unwrap();
    let mut buffer = [0; 2000];
    for datagram in [vec![], vec![1], vec![0xa5; 1472]] {
        sending.send(&datagram).unwrap();
        let len = receiving.recv(&mut buffer).unwrap();
        assert_eq!(buffer[..len], datagram);
    }

    setsockopt(&sending, sockopt::UdpGsoSegment, &100).unwrap();
    talker.node.run("ethtool -K eth0 tso off tx-udp-segmentation off");
    sending.send(&[7; 300]).unwrap();
    assert_eq!([(); 3].map(|()| receiving.recv(&mut buffer).unwrap()), [100; 3]);
    // A veth with XDP behind it has its peer segment everything.
    if mode == Mode::Tc {
        talker.node.run("ethtool -K eth0 tx-udp-segmentation on");
        sending.send(&[7; 300]).unwrap();
        switch.await_drops(1, "unsegmented", 3);
        assert!(switch.text("status").contains("ethtool -K p1 gro off"));
    }

    talker.transfer(listener, 200_000);
    rig.switch.run("ip link set p3 down");
    talker.transfer(listener, 200_000);
    let function = &switch.ctl("redundancy")["recoveries"][0];
    assert!(function["discarded"].as_u64().unwrap() > 100, "{function}");
    assert_eq!(json!([function["rogue"], function["lost"]]), json!([0, 0]));
}

#[test]
fn switchs_own_stack_takes_a_frame_whose_r_tag_has_come_and_gone() {
    let (rig, rule) = (Rig::new(Mode::Tc, 1), "actions=sequence:1,pop_rtag,local");
    rig.switch.run("ip address add 10.9.0.254/24 dev p1");
    let switch = rig.start(&[""], &(flows(&[rule]) + GENERATION));
    assert!(rig.host(1).pings(&rig.own_port(1)));
    assert!(switch.ctl("redundancy")["generations"][0]["generated"].as_u64() >= Some(2));
}

#[test]
fn tshark_reads_the_r_tag_and_the_packet_behind_it() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], &(flows(&["in_port=1,actions=sequence:1,2"]) + GENERATION));
    let path = rig.directory.path().join("p2.pcapng");
    let words = format!("capture p2 --count 2 -w {}", path.display());
    let mut capture = Process::start(&mut switch.command(&words));
    wait_until("the capture runs", || !rig.switch.run("tc filter show dev p2 egress").is_empty());
    switch.ctl("status");
    let udp = [0, 1, 0x12, 0xe8, 0, 8, 0, 0];
    let frame = Frame::between(1, 2).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 0, 17, 0, &udp);
    rig.host(1).send([frame.tagged(5, 6), frame], Duration::ZERO);
    assert!(capture.finish().success());
    let fields = "vlan.id ieee8021cb.seq ieee8021cb.etype udp.dstport frame.len";
    let mut tshark = Command::new("tshark");
    tshark.args(["-T", "fields", "-r"]).arg(&path);
    tshark.args(fields.split(' ').flat_map(|field| ["-e", field]));
    let expected = "5\t0x0000\t0x0800\t4840\t70\n\t0x0001\t0x0800\t4840\t66\n";
    assert_eq!(stdout_of(tshark.output().unwrap()), expected);
}

#[test]
fn postcards_follow_both_copies_under_one_identity() {
    let rig = Rig::new(Mode::Tc, 3);
    let replicating = flows(&["in_port=3,actions=sequence:1,output:1,set_queue:5,output:2"]);
    let _switch = rig.start(&["", SCHEDULED, ""], &(replicating + GENERATION + &merging("")));
    let (mut watch, mut session) = (rig.watch(), Session::waiting(&rig, Duration::from_secs(2)));
    let (bare, tagged) = (Frame::between(1, 3).numbered(0), copy_of(0));
    watch.expect(3, &bare, &[(1, &tagged), (2, &tagged)]);
    watch.expect(1, &tagged, &[(3, &bare)]);
    watch.expect(2, &tagged, &[]);

    let cards = session.take(4);
    assert!(cards.iter().all(|card| Some(&card.identity) == Identity::of(&bare.bytes()).as_ref()));
    let ways = cards.iter().map(|card| json!([card.in_port, card.out_port, card.tx_ns.is_some()]));
    let expected =
        json!([["p3", "p1", true], ["p3", "p2", true], ["p1", "p3", true], ["p2", null, false]]);
    assert_eq!(json!(Vec::from_iter(ways)), expected);
}
