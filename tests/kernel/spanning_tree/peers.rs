//! switchd and another bridge with two links between them, each in turn as the root.

use std::collections::BTreeSet;
use std::process::Command;

use serde_json::Value;
use switchd_model::Duration;
use switchd_tests::ring::{Ring, tree_ports};
use switchd_tests::{Arrival, Mode, Rig, stdout_of, wait_until};

use super::{
    ALTERNATE, DESIGNATED, DISABLED, ROOT, SHORT_TIMES, assert_spans, await_ports, side_by_side,
};

/// switchd's priority, and the other's.
fn priorities(is_root: bool) -> [u16; 2] {
    if is_root { [4096, 8192] } else { [8192, 4096] }
}

/// The distinct lines of blank-separated fields that tshark reads from some frames' BPDUs.
fn tshark(rig: &Rig, arrivals: &[Arrival], fields: &str) -> BTreeSet<String> {
    // The header of a pcap file for Ethernet, and one of each record.
    let mut bytes = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65_535, 1].map(u32::to_le_bytes).concat();
    for Arrival { frame, .. } in arrivals {
        bytes.extend([0, 0, frame.len() as u32, frame.len() as u32].map(u32::to_le_bytes).concat());
        bytes.extend(frame);
    }
    let file = rig.directory.path().join("bpdus.pcap");
    std::fs::write(&file, bytes).unwrap();
    let mut tshark = Command::new("tshark");
    tshark.args(["-Y", "eth.dst == 01:80:c2:00:00:00", "-T", "fields", "-r"]).arg(file);
    let fields = fields.split(' ').chain(["_ws.malformed", "_ws.expert.message"]);
    tshark.args(fields.flat_map(|field| ["-e", field]));
    let text = stdout_of(tshark.output().unwrap());
    text.lines().map(|line| Vec::from_iter(line.split_whitespace()).join(" ")).collect()
}

#[test]
fn linux_bridge_agrees_on_the_tree_by_stp_and_tshark_reads_the_bpdus() {
    side_by_side([true, false], beside_the_linux_bridge);
}

fn beside_the_linux_bridge(is_root: bool) {
    let (ring, [ours, theirs]) = (Ring::new(Mode::Tc, 2), priorities(is_root));
    let linux = &ring.rigs[1];
    // Its times are in hundredths of a second.
    let times = "hello_time 100 max_age 600 forward_delay 400";
    linux.switch.run(&format!("ip link add br0 type bridge stp_state 1 priority {theirs} {times}"));
    for words in ["p1 master br0", "p2 master br0", "p3 master br0", "br0 up"] {
        linux.switch.run(&format!("ip link set {words}"));
    }
    let details = |name: &str| {
        let text = linux.switch.run(&format!("ip -j -d link show {name}"));
        serde_json::from_str::<Value>(&text).unwrap()[0]["linkinfo"].take()
    };
    let await_states = |expected: [&str; 2]| {
        wait_until(&format!("the Linux bridge's ports are {expected:?}"), || {
            ["p2", "p3"].map(|name| details(name)["info_slave_data"]["state"].take()) == expected
        });
    };
    let mut capture = linux.own_port(3).capture();
    let keys = format!("address = \"02:00:00:00:01:00\"\n{SHORT_TIMES}");
    let switch = ring.start_switchd(0, ours, &keys);
    wait_until("both ports have fallen back", || {
        [2, 3].map(|number| switch.port(number)["spanning_tree"]["protocol"].take()) == ["stp"; 2]
    });

    // The link that stays is the one from the root's p2.
    if is_root {
        await_ports(&switch, &[DESIGNATED; 3]);
        await_states(["blocking", "forwarding"]);
        assert_spans(&ring);
        wait_until("its notification is acknowledged", || {
            let bridge = details("br0")["info_data"].take();
            bridge["topology_change"] == 1 && bridge["topology_change_detected"] == 0
        });
    } else {
        await_ports(&switch, &[DESIGNATED, ALTERNATE, ROOT]);
        await_states(["forwarding"; 2]);
        assert_spans(&ring);
        ring.set_link(1, false);
        await_ports(&switch, &[DESIGNATED, ROOT, DISABLED]);
        assert_spans(&ring);
        wait_until("our notification is acknowledged", || {
            switch.port(2)["spanning_tree"]["topology_change"] == false
        });
    }

    let fields = "stp.version stp.type stp.bridge.prio stp.bridge.hw stp.port stp.hello";
    let read = tshark(linux, &capture.rest(Duration::from_millis(20)), fields);
    let sender = format!("{ours} 02:00:00:00:01:00 0x8002 2");
    let of_stp = if is_root { format!("0 0x00 {sender}") } else { "0 0x80".to_owned() };
    assert_eq!(read, BTreeSet::from([of_stp, format!("2 0x02 {sender}")]));
}

#[test]
fn open_vswitch_agrees_on_the_tree_by_rstp() {
    side_by_side([true, false], beside_open_vswitch);
}

/// With the default times, a port that got no agreement would take longer than a test waits.
fn beside_open_vswitch(is_root: bool) {
    let (ring, [ours, theirs]) = (Ring::new(Mode::Tc, 2), priorities(is_root));
    let _peer = ring.start_open_vswitch(1, theirs);
    let mut capture = ring.rigs[1].own_port(if is_root { 3 } else { 2 }).capture();
    let table = format!("[spanning-tree]\nenabled = true\npriority = {ours}");
    let [edge, inner] = [true, false].map(|edge| format!("spanning-tree.edge = {edge}"));
    let switch = ring.rigs[0].start(&[&edge, &inner, &inner], &table);
    let await_peer = |port: &str, expected: [&str; 2]| {
        let keys = "rstp_status:rstp_port_role rstp_status:rstp_port_state";
        wait_until(&format!("Open vSwitch's {port} is {expected:?}"), || {
            ring.ovs_vsctl(1, &format!("get port {port} {keys}")).split_whitespace().eq(expected)
        });
    };

    if is_root {
        // Its alternate port gives no agreement, so ours across from it waits until that is root.
        wait_until("our p2 has an agreement", || tree_ports(&switch)[1] == DESIGNATED);
        await_peer("p3", ["Root", "Forwarding"]);
        await_peer("p2", ["Alternate", "Discarding"]);
        assert_spans(&ring);
        ring.set_link(0, false);
        await_peer("p2", ["Root", "Forwarding"]);
        await_ports(&switch, &[DESIGNATED, DISABLED, DESIGNATED]);
    } else {
        await_ports(&switch, &[DESIGNATED, ALTERNATE, ROOT]);
        ["p2", "p3"].into_iter().for_each(|port| await_peer(port, ["Designated", "Forwarding"]));
        assert_spans(&ring);
        ring.rigs[0].switch.run("ip link set p3 down");
        await_ports(&switch, &[DESIGNATED, ROOT, DISABLED]);
    }
    assert_spans(&ring);

    let fields = "stp.flags.port_role stp.flags.proposal stp.flags.agreement stp.root.prio \
                  stp.root.cost stp.msg_age stp.max_age stp.forward";
    let read = tshark(&ring.rigs[1], &capture.rest(Duration::from_millis(20)), fields);
    let read = Vec::from_iter(read.iter().map(|it| it.replace("True", "1").replace("False", "0")));
    // A designated port's proposal, or a root port's agreement across a link of 10 Gbit/s.
    let expected = if is_root { "3 1 0 4096 0 0 20 15" } else { "2 0 1 4096 2000 1 20 15" };
    assert!(read.iter().any(|line| line == expected), "{read:?}");
}
