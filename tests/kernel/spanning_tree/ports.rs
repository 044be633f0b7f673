//! One switch, whose hosts play its neighbours.

use nix::sys::signal::Signal;
use serde_json::json;
use switchd_model::Duration;
use switchd_tests::frame::{BROADCAST, Frame, mac};
use switchd_tests::peers::{self, SWITCH_PORT};
use switchd_tests::ring::tree_ports;
use switchd_tests::{Mode, Rig, assert_fails, stdout_of, wait_until};

use super::{
    ALTERNATE, DESIGNATED, ROOT, SHORT_TIMES, await_delivery, await_ports, numbers, side_by_side,
};

const TREE: &str = "[spanning-tree]\nenabled = true";
const EDGE: &str = "spanning-tree.edge = true";
const GROUP: [u8; 6] = [0x01, 0x80, 0xc2, 0, 0, 0];

/// An RST BPDU from a designated port of the best root, which holds for 30 s.
fn bpdu(port: u8) -> Frame {
    let root = "0000020000000a00";
    let text = format!("4242030000 02023c {root} 00000000 {root} 80{port:02x} 000028000a001e00 00");
    Frame::new(GROUP, mac(99)).carrying(39, &hex::decode(text.replace(' ', "")).unwrap())
}

#[test]
fn port_discards_then_learns_then_forwards_on_every_hook() {
    side_by_side([Mode::Tc, Mode::Xdp, Mode::XdpRedirect], |mode| {
        let rig = Rig::new(mode, 2);
        // STP's times are long enough to look at each state.
        let switch = rig.start(&[EDGE, ""], &format!("{TREE}\nprotocol = \"stp\"\n{SHORT_TIMES}"));
        let mut captures = [1, 2].map(|host| rig.host(host).capture());
        let frames = [Frame::new(BROADCAST, mac(2)), Frame::between(1, 2)];
        for (count, state, stations) in [(1, "discarding", 0), (2, "learning", 1)] {
            await_ports(&switch, &[DESIGNATED, &format!("designated {state}")]);
            rig.host(2).send([frames[0].clone()], Duration::ZERO);
            rig.host(1).send([frames[1].clone()], Duration::ZERO);
            switch.await_drops(2, "port_state", count);
            assert_eq!(switch.text("fdb").matches("02:00:00:00:00:02").count(), stations);
            assert!(
                captures.iter_mut().zip(&frames).all(|(at, frame)| numbers(at, frame).is_empty())
            );
        }
        await_ports(&switch, &[DESIGNATED; 2]);
        assert!(rig.host(1).pings(rig.host(2)));
    });
}

#[test]
fn edge_ports_open_by_silence_outlast_the_daemon_and_end_with_a_bpdu() {
    let rig = Rig::new(Mode::Tc, 4);
    let ports = [EDGE, "", "spanning-tree.edge = false", "spanning-tree.enabled = false"];
    let switch = rig.start(&ports, &format!("{TREE}\nmax-age = \"40s\"\nforward-delay = \"30s\""));
    let open = [DESIGNATED, DESIGNATED, "designated discarding"];
    await_ports(&switch, &open);
    assert_eq!(switch.ctl("spanning-tree")["topology_changes"], 0);
    assert_eq!(switch.port(4).get("spanning_tree"), None);
    assert!(rig.host(1).pings(rig.host(4)));

    switch.stop(Signal::SIGKILL);
    assert!(rig.host(1).pings(rig.host(2)));
    let switch = rig.restart();
    assert_eq!(tree_ports(&switch), open);
    assert!(!switch.log().contains("p2 is designated and discarding"), "{}", switch.log());

    (1..=2).for_each(|host| rig.host(host).send([bpdu(host as u8)], Duration::ZERO));
    await_ports(&switch, &[ROOT, ALTERNATE, open[2]]);
    assert_eq!(switch.port(1)["spanning_tree"]["edge"], false);
}

#[test]
fn bpdus_leave_through_gates_and_a_flood_of_them_is_bounded() {
    let rig = Rig::new(Mode::Tc, 3);
    // Network control's own class never opens.
    let gated = "speed = \"100Mbit\"\n\
                 gates.entries = [{ open = [0], for = \"20ms\" }, { open = [], for = \"20ms\" }]";
    let mut capture = rig.host(3).capture();
    let switch = rig.start(&["", "", gated], TREE);
    assert_eq!(capture.take(1)[0].frame[..6], GROUP);

    let (started, flood) = (std::time::Instant::now(), 50_000);
    let (socket, frame) = (rig.host(2).sender(0), bpdu(2).bytes());
    for round in 0..flood / 50 {
        socket.send_burst(&frame, 50).unwrap();
        // The one BPDU of a better neighbour must not drown.
        if round == flood / 100 {
            rig.host(1).send([bpdu(1)], Duration::ZERO);
        }
    }
    wait_until("the better neighbour is heard", || tree_ports(&switch)[..2] == [ROOT, ALTERNATE]);
    let count = |key: &str| switch.ctl("spanning-tree")["ports"][1][key].as_u64().unwrap();
    wait_until("every BPDU is accounted for", || count("received") + count("dropped") == flood);
    assert!(count("received") <= 128 * (started.elapsed().as_secs() + 2));

    rig.host(2)
        .send([Frame::new(GROUP, mac(2)).carrying(9, b"BB\x03\0\0\x02\x02")], Duration::ZERO);
    wait_until("a short BPDU is counted", || count("malformed") == 1);
}

#[test]
fn switchctl_metrics_and_openflow_show_roles_and_states() {
    let rig = Rig::new(Mode::Tc, 3);
    rig.switch.run("ip link set lo up");
    let channel = format!("controllers = [\"ptcp:{SWITCH_PORT}:127.0.0.1\"]");
    let rest = format!("{TREE}\n[openflow]\n{channel}\nfail-mode = \"standalone\"");
    let switch = rig.start(&["speed = \"100Mbit\"", "", EDGE], &rest);
    (1..=2).for_each(|host| rig.host(host).send([bpdu(host as u8)], Duration::ZERO));
    await_ports(&switch, &[ALTERNATE, ROOT, DESIGNATED]);
    await_delivery(rig.host(2), &Frame::between(2, 3), rig.host(3));

    let tree = switch.ctl("spanning-tree");
    assert_eq!(
        json!([tree["root_id"], tree["root_port"], tree["root_cost"], tree["ports"][0]["cost"]]),
        json!(["0000.02:00:00:00:0a:00", "p2", 2000, 200_000])
    );
    for command in ["spanning-tree", "ports"] {
        let text = Vec::from_iter(switch.text(command).split_whitespace()).join(" ");
        assert!(text.contains("p1 8001 alternate discarding 200000 rstp 0000.02:"), "{text}");
    }
    let metric = r#"switchd_tree_port{port="p1",role="alternate",state="discarding"} 1"#;
    assert!(switch.text("metrics").contains(metric));
    assert_fails(&switch.try_ctl(&["spanning-tree", "recheck", "p9"]), 2, &["no port `p9`"]);

    for (version, expected) in [
        ("OpenFlow10", ["STP_BLOCK", "STP_FORWARD", "STP_FORWARD"]),
        ("OpenFlow13", ["BLOCKED LIVE", "LIVE", "LIVE"]),
    ] {
        let mut command = peers::open_vswitch(&rig.switch, rig.directory.path(), "ovs-ofctl");
        command.args(["-O", version, "show", &format!("tcp:127.0.0.1:{SWITCH_PORT}")]);
        let text = stdout_of(command.output().unwrap());
        let states = text.lines().filter_map(|line| line.trim().strip_prefix("state:"));
        assert_eq!(Vec::from_iter(states.map(str::trim)), expected, "{text}");
    }
}
