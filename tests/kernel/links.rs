//! Ports go down, vanish and come back; so does the daemon.

use nix::sys::signal::Signal;
use serde_json::json;
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{Mode, Rig, wait_until};

on_every_hook! {
    port_that_goes_down_forgets_its_stations_and_drops_its_queue,
    port_that_vanishes_works_again_when_it_is_back,
    daemon_restarts_twenty_times_and_serves_every_queue,
}

const SHAPED: &str = "speed = \"100Mbit\"\nshaper = [{ class = 0, idle-slope = \"50Mbit\" }]";

fn port_that_goes_down_forgets_its_stations_and_drops_its_queue(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let closed_to_one = "gates.entries = [{ open = [0], for = \"1ms\" }]";
    let switch = rig.start(&["", closed_to_one], "[[flow]]\nrule = \"dl_vlan=9,actions=output:2\"");
    let held = Frame::between(1, 2).tagged(9, 1);
    assert!(rig.host(1).pings(rig.host(2)));
    rig.host(1).send(vec![held.clone(); 3], Duration::ZERO);
    wait_until("three frames wait", || switch.port(2)["classes"][1]["queued"] == 3);

    rig.host(2).node.run("ip link set eth0 down");
    wait_until("the daemon has noticed", || switch.log().contains("port p2 is down"));
    assert_eq!(switch.port(2)["state"], "down");
    assert!(!switch.text("fdb").contains("p2"));
    rig.host(1).send([held], Duration::ZERO);
    switch.await_drops(2, "link_down", 4);

    rig.host(2).node.run("ip link set eth0 up");
    assert!(rig.host(1).pings(rig.host(2)));
}

fn port_that_vanishes_works_again_when_it_is_back(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = rig.start(&["", SHAPED, ""], "");
    for round in 1..=2 {
        rig.switch.run("ip link delete p2");
        wait_until("the daemon has noticed", || {
            switch.log().matches("port p2 is gone").count() == round
        });
        assert_eq!(switch.port(2)["state"], "missing");
        assert!(rig.host(1).pings(rig.host(3)));
        switch.ctl("reload");

        let sent = || switch.port(2)["classes"][0]["sent"].as_u64().unwrap();
        let before = sent();
        rig.plug(2, "");
        assert!(rig.host(1).pings(rig.host(2)));
        wait_until("the engine has sent", || sent() > before);
        assert_eq!(switch.port(2)["hook"], switch.port(1)["hook"]);
    }
}

fn daemon_restarts_twenty_times_and_serves_every_queue(mode: Mode) {
    let rig = Rig::new(mode, 2);
    for queues in [1, 4] {
        for port in [1, 2] {
            rig.replug(port, &format!("numtxqueues {queues} numrxqueues {queues}"));
        }
        let (sender, mut capture) = (rig.host(1).sender(0), rig.host(2).capture());
        for round in 0..10 {
            let switch = rig.start(&["", SHAPED], "");
            // The kernel spreads flows over the queues by their hash.
            let flows = (0..64).map(|port| {
                Frame::between(1, 2).ipv4([10, 0, 0, 1], [10, 0, 0, 2], 0, 17, 0, &[0, port, 0, 9])
            });
            flows.for_each(|frame| sender.send(&frame.bytes()).unwrap());
            capture.take(64);
            let signal = if round % 2 == 0 { Signal::SIGKILL } else { Signal::SIGTERM };
            assert_eq!(switch.stop(signal).success(), signal == Signal::SIGTERM);
        }
    }
}

#[test]
fn clean_stop_leaves_the_interfaces_as_they_were() {
    let rig = Rig::new(Mode::Xdp, 2);
    let interfaces = || rig.switch.run("ip -d link show");
    let before = interfaces();
    let switch = rig.start(&["", SHAPED], "");
    assert!(interfaces().contains("promiscuity 1"));
    assert!(switch.stop(Signal::SIGTERM).success());
    assert_eq!(interfaces(), before);
    assert!(!rig.socket().exists());
    rig.watch().reaches(1, &Frame::between(1, 2), &[]);
}

#[test]
fn hook_is_chosen_for_each_port_and_changes_on_reload() {
    let rig = Rig::new(Mode::XdpRedirect, 2);
    let switch = rig.start(&["", ""], "");
    let hooks = || json!([switch.port(1)["hook"], switch.port(2)["hook"]]);
    let file = std::fs::read_to_string(rig.file()).unwrap();
    std::fs::write(rig.file(), file.replacen("\"xdp\"", "\"auto\"", 1)).unwrap();
    switch.ctl("reload");
    assert_eq!(hooks(), json!(["tc", "xdp"]));
    assert!(rig.host(1).pings(rig.host(2)));
    assert_eq!(switch.port(1)["xdp_packets"], 0);
    assert_ne!(switch.port(2)["xdp_packets"], 0);
}

#[test]
fn what_somebody_else_removes_is_put_back() {
    let rig = Rig::new(Mode::Xdp, 2);
    let switch = rig.start(&["", SHAPED], "");
    let damages = [
        ("tc qdisc del dev p1 clsact", "tc filter show dev p1 ingress", "switchd"),
        ("tc filter del dev p2 egress", "tc filter show dev p2 egress", "switchd"),
        ("ip link set p1 promisc off", "ip link show p1", "PROMISC"),
        ("ip link set p1 xdp off", "ip link show p1", "xdp"),
        ("ip link set switchd0 down", "ip link show switchd0", ",UP"),
        ("ip link delete switchd0", "ip link show up", "switchd"),
    ];
    for (index, (damage, look, sign)) in damages.into_iter().enumerate() {
        rig.switch.run(damage);
        // The daemon looks by itself, and at once on a reload.
        if index > 0 {
            switch.ctl("reload");
        }
        wait_until(&format!("`{damage}` is undone"), || rig.switch.run(look).contains(sign));
        assert!(rig.host(1).pings(rig.host(2)), "after `{damage}`");
    }
    assert!(switch.log().contains("something has removed its hooks"));
}

#[test]
fn port_that_visits_another_namespace_is_still_restored() {
    let rig = Rig::new(Mode::Xdp, 2);
    let switch = rig.start(&["", ""], "");
    let elsewhere = &rig.host(2).node;
    rig.switch.run(&format!("ip link set p1 netns {}", elsewhere.namespace.name()));
    switch.await_log("port p1 is gone");
    elsewhere.run(&format!("ip link set p1 netns {}", rig.switch.namespace.name()));
    rig.switch.run("ip link set p1 up");
    assert!(rig.host(1).pings(rig.host(2)));
    assert_eq!(switch.port(1)["hook"], "xdp");
    switch.stop(Signal::SIGTERM);
    let link = rig.switch.run("ip link show p1");
    assert!(!link.contains("PROMISC") && !link.contains("xdp"), "{link}");
}

#[test]
fn port_of_a_linux_bridge_is_warned_of() {
    let rig = Rig::new(Mode::Tc, 2);
    rig.switch.run("ip link add br0 type bridge");
    rig.switch.run("ip link set p1 master br0");
    assert!(rig.start(&["", ""], "").text("status").contains("ip link set p1 nomaster"));
}

#[test]
fn gated_port_that_a_reload_adds_lets_no_frame_through_a_closed_gate() {
    let rig = Rig::new(Mode::Tc, 3);
    let switch = rig.start(&["", ""], "");
    let mut capture = rig.host(3).capture();
    let text = std::fs::read_to_string(rig.file()).unwrap().replace("p2", "p3");
    std::fs::write(rig.file(), text + "gates.entries = [{ open = [7], for = \"1ms\" }]").unwrap();
    std::thread::scope(|scope| {
        let frames = vec![Frame::between(1, 9); 2000];
        scope.spawn(|| rig.host(1).send(frames, Duration::from_micros(200)));
        wait_until("frames flow", || switch.port(1)["rx_packets"] != 0);
        switch.ctl("reload");
    });
    assert_eq!(capture.rest(Duration::from_millis(20)).len(), 0);
}
