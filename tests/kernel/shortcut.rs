//! Frames that are handed straight to a veth's peer, and all that keeps them from it.

use serde_json::Value;
use switchd_tests::frame::Frame;
use switchd_tests::{Daemon, Mode, Rig, stdout_of, wait_until};

/// Whether a frame for host 2 passes the driver of port 2 by. The switch must count it either way.
fn takes_shortcut(rig: &Rig, switch: &Daemon) -> bool {
    let counts = || {
        let link: Value = serde_json::from_str(&rig.switch.run("ip -s -j link show p2")).unwrap();
        [&link[0]["stats64"]["tx"]["packets"], &switch.port(2)["tx_packets"]]
            .map(|own| own.as_u64().unwrap())
    };
    let ([driver, own], mut watch) = (counts(), rig.watch());
    watch.reaches(1, &Frame::between(1, 2).tagged(9, 5), &[2]);
    let after = counts();
    assert_eq!(after[1], own + 1);
    after[0] == driver
}

#[test]
fn shortcut_is_taken_only_while_it_passes_nothing_by() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    rig.watch().reaches(2, &Frame::between(2, 1).tagged(9, 0), &[1]);
    let expect =
        |is_taken: bool| wait_until("it is noticed", || takes_shortcut(&rig, &switch) == is_taken);
    expect(true);
    rig.host(1).transfer(rig.host(2), 1 << 20);

    let capture = rig.own_port(2).capture();
    expect(false);
    drop(capture);
    let mut filter = rig.switch.command("tc filter add dev p2 egress bpf bytecode");
    expect(true);
    stdout_of(filter.arg("1,6 0 0 0").output().unwrap());
    expect(false);
    rig.switch.run("tc filter del dev p2 egress");
    for (obstacle, cure) in [
        ("tc qdisc add dev p2 root pfifo", "tc qdisc del dev p2 root"),
        ("ethtool -K p2 tx off", "ethtool -K p2 tx on"),
    ] {
        for (command, is_taken) in [(obstacle, false), (cure, true)] {
            rig.switch.run(command);
            switch.ctl("reload");
            assert_eq!(takes_shortcut(&rig, &switch), is_taken, "{command}");
        }
    }
    rig.write(&["", "shortcut = false"], "");
    switch.ctl("reload");
    assert!(!takes_shortcut(&rig, &switch));
}

/// Otherwise the frames that a session leaves out would overtake those that it follows.
#[test]
fn frame_with_a_postcard_takes_the_shortcut_too() {
    let rig = Rig::new(Mode::Tc, 2);
    rig.switch.run("ip link set lo up");
    let switch = rig.start(&["", ""], "");
    rig.watch().reaches(2, &Frame::between(2, 1).tagged(9, 0), &[1]);
    wait_until("it is open", || takes_shortcut(&rig, &switch));
    switch.ctl("postcards --ipfix 127.0.0.1:4739 --duration 1h --detach");
    assert!(takes_shortcut(&rig, &switch));
}
