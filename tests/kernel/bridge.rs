//! `normal`: an 802.1Q bridge.

use std::net::UdpSocket;

use serde_json::json;
use switchd_model::Duration;
use switchd_tests::frame::{BROADCAST, Frame, mac};
use switchd_tests::{Mode, PATIENCE, Rig, wait_until};

on_every_hook! {
    unknown_and_group_addresses_flood_and_learned_ones_do_not,
    station_that_moves_is_followed,
    silent_station_ages_out,
    full_database_counts_and_still_forwards,
    access_and_trunk_ports_tag_untag_and_isolate,
    tags_are_kept_through_plain_and_held_ways,
    link_local_frames_reach_the_host_and_go_no_further,
    known_unicast_needs_no_daemon,
    each_drop_has_its_reason,
}

fn unknown_and_group_addresses_flood_and_learned_ones_do_not(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", "", ""], "");
    let mut watch = rig.watch();
    watch.reaches(1, &Frame::between(1, 2), &[2, 3]);
    watch.reaches(2, &Frame::between(2, 1), &[1]);
    watch.reaches(1, &Frame::between(1, 2), &[2]);
    watch.reaches(3, &Frame::new(BROADCAST, mac(3)), &[1, 2]);
    watch.reaches(3, &Frame::new([0x91, 0xe0, 0xf0, 0, 0, 1], mac(3)), &[1, 2]);
    let station = &switch.ctl("fdb")["stations"][1];
    assert_eq!(
        (&station["mac"], &station["vlan"], &station["port"]),
        (&json!("02:00:00:00:00:02"), &json!(1), &json!("p2"))
    );
    assert_eq!(switch.ctl("fdb flush")["deleted"], 3);
    watch.reaches(1, &Frame::between(1, 2), &[2, 3]);
}

fn station_that_moves_is_followed(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let _switch = rig.start(&["", "", ""], "");
    let mut watch = rig.watch();
    watch.reaches(2, &Frame::between(9, 1), &[1, 3]);
    watch.reaches(1, &Frame::between(1, 9), &[2]);
    watch.reaches(3, &Frame::between(9, 1), &[1]);
    watch.reaches(1, &Frame::between(1, 9), &[3]);
}

fn silent_station_ages_out(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", "", ""], "");
    let mut watch = rig.watch();
    watch.reaches(2, &Frame::between(2, 1), &[1, 3]);
    watch.reaches(1, &Frame::between(1, 2), &[2]);
    rig.write(&["", "", ""], "[bridge]\nageing-time = \"300ms\"");
    switch.ctl("reload");
    wait_until("the stations have aged", || switch.ctl("fdb")["stations"] == json!([]));
    watch.reaches(1, &Frame::between(1, 2), &[2, 3]);
}

fn full_database_counts_and_still_forwards(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", ""], "[bridge]\nmax-stations = 4");
    let mut capture = rig.host(2).capture();
    rig.host(1).send((10..30).map(|source| Frame::between(source, 2)), Duration::ZERO);
    capture.take(20);
    assert_eq!(
        (&switch.ctl("status")["stations"], &switch.port(1)["unlearned"]),
        (&json!(4), &json!(16))
    );
}

fn access_and_trunk_ports_tag_untag_and_isolate(mode: Mode) {
    let rig = Rig::new(mode, 4);
    let ports = [
        "pvid = 10\nvlans = []\ndefault-priority = 3",
        "pvid = 20\nvlans = []",
        "pvid = 0\nvlans = [10, 20]",
        "pvid = 10\nvlans = [20]",
    ];
    let switch = rig.start(&ports, "");
    let mut watch = rig.watch();
    let (there, back) = (Frame::between(1, 3), Frame::between(3, 1));
    watch.expect(1, &there, &[(3, &there.tagged(10, 3)), (4, &there)]);
    watch.expect(3, &back.tagged(10, 5), &[(1, &back)]);
    watch.expect(1, &there, &[(3, &there.tagged(10, 3))]);
    watch.expect(1, &there.tagged(0, 6), &[(3, &there.tagged(10, 6))]);
    // Host 1 is unknown in VLAN 20, which must not reach it.
    watch.expect(3, &back.tagged(20, 2), &[(2, &back), (4, &back.tagged(20, 2))]);
    watch.reaches(1, &there.tagged(20, 0), &[]);
    watch.reaches(3, &back, &[]);
    watch.reaches(3, &back.tagged(30, 0), &[]);
    switch.await_drops(1, "vlan", 1);
    switch.await_drops(3, "vlan", 2);
}

fn tags_are_kept_through_plain_and_held_ways(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let always_held =
        (0..8).map(|class| format!("[[port.shaper]]\nclass = {class}\nidle-slope = \"10Mbit\"\n"));
    let _switch = rig.start(&["", "", &always_held.collect::<String>()], "");
    let mut watch = rig.watch();
    for to in [2, 3] {
        let frame = Frame::between(1, to);
        for tagged in [
            frame.tagged(100, 7),
            frame.tagged(5, 1).tagged(100, 4),
            frame.tagged(5, 1).tagged_as(0x88a8, 100, 2),
            frame.sized(1514).tagged(100, 0),
        ] {
            watch.reaches(1, &Frame::new(BROADCAST, mac(1)).tagged(100, 3), &[2, 3]);
            watch.reaches(to, &Frame::between(to, 1).tagged(100, 0), &[1]);
            watch.reaches(1, &tagged, &[to]);
        }
    }
}

fn link_local_frames_reach_the_host_and_go_no_further(mode: Mode) {
    let rig = Rig::new(mode, 2);
    rig.switch.run("ip address add 10.9.0.254/24 dev p1");
    let switch = rig.start(&["", ""], "[[flow]]\nrule = \"in_port=1,actions=output:2\"");
    // A socket of the stack gets only what has passed the hooks, which a packet tap does not show.
    let socket = rig.switch.namespace.run(|| UdpSocket::bind("10.9.0.254:319").unwrap()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let datagram = b"\x45\0\0\x1d\0\0\0\0\x40\x11\x65\xc0\x0a\x09\0\x01\x0a\x09\
                     \0\xfe\x01\x3f\x01\x3f\0\x09\0\0!";
    let mut watch = rig.watch();
    for last in [0x00, 0x02, 0x0e, 0x21] {
        watch.reaches(
            1,
            &Frame::new([0x01, 0x80, 0xc2, 0, 0, last], mac(1)).carrying(0x0800, datagram),
            &[],
        );
        assert_eq!(socket.recv(&mut [0; 8]).unwrap(), 1);
    }
    watch.reaches(1, &Frame::new([0x01, 0x80, 0xc2, 0, 0, 0x10], mac(1)), &[2]);
    assert_eq!(switch.port(1)["to_host"], 4);

    switch.ctl("flow add priority=40000,dl_type=0x88cc,actions=output:2");
    watch.reaches(
        1,
        &Frame::new([0x01, 0x80, 0xc2, 0, 0, 0x0e], mac(1)).carrying(0x88cc, &[]),
        &[2],
    );
    assert_eq!(switch.port(1)["to_host"], 5);
}

fn known_unicast_needs_no_daemon(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", "", ""], "");
    let mut watch = rig.watch();
    switch.frozen(|| {
        watch.reaches(2, &Frame::between(2, 1), &[1, 3]);
        watch.reaches(1, &Frame::between(1, 2), &[2]);
    });
    let port = switch.port(1);
    assert_eq!(
        (&port["rx_packets"], &port["rx_bytes"], &switch.port(2)["tx_packets"]),
        (&json!(1), &json!(60), &json!(1))
    );
    assert_eq!(port["xdp_packets"], u64::from(mode == Mode::XdpRedirect));
}

fn each_drop_has_its_reason(mode: Mode) {
    let rig = Rig::new(mode, 3);
    rig.switch.run("ip link set p2 mtu 500");
    let switch = rig.start(&["vlans = [7]", "vlans = []", "bridged = false"], "");
    let mut watch = rig.watch();
    watch.reaches(2, &Frame::between(2, 1), &[1]);
    for (from, frame, port, reason) in [
        (1, Frame::new(mac(2), BROADCAST), 1, "malformed"),
        (1, Frame::between(1, 1), 1, "same_port"),
        (1, Frame::between(1, 2).tagged(7, 0), 1, "no_egress"),
        (1, Frame::between(1, 2).sized(600), 2, "oversize"),
        (3, Frame::between(3, 2), 3, "not_bridged"),
    ] {
        watch.reaches(from, &frame, &[]);
        switch.await_drops(port, reason, 1);
    }
}
