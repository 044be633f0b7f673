//! The data plane outlives its daemon, and changes outlive a stop if they are saved.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_model::Duration;
use switchd_tests::frame::{Frame, sequence_of};
use switchd_tests::{Daemon, Mode, Rig, assert_fails, wait_until};

on_every_hook! {
    no_ungated_frame_is_lost_through_kills_and_handovers,
    engine_port_resumes_in_phase,
    clean_stop_after_a_takeover_leaves_the_interfaces_as_the_first_daemon_found_them,
}

const THIRD: &str =
    "gates.entries = [{ open = [0], for = \"30ms\" }, { open = [], for = \"60ms\" }]";

fn rules(switch: &Daemon) -> Value {
    switch.ctl("flows")["flows"]
        .as_array()
        .unwrap()
        .iter()
        .map(|flow| flow["match"].clone())
        .collect()
}

fn no_ungated_frame_is_lost_through_kills_and_handovers(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let file = "[[flow]]\nrule = \"dl_vlan=8,actions=drop\"";
    let mut switch = rig.start(&["", "", THIRD], file);
    // One stream is bridged, one needs a flow that is not in the file, and one the lack of one that
    // is.
    switch.ctl("flow add dl_vlan=7,actions=pop_vlan,output:2");
    switch.ctl("flow del dl_vlan=8");
    rig.host(2).send([Frame::between(2, 1).tagged(8, 0), Frame::between(2, 1)], Duration::ZERO);
    wait_until("host 2 is known", || switch.ctl("status")["stations"] == 2);
    let (mut capture, mut bystander) = (rig.host(2).capture(), rig.host(3).capture());
    let is_over = std::sync::atomic::AtomicBool::new(false);
    let mut sent = 0;
    std::thread::scope(|scope| {
        let numbers =
            (0..100_000).take_while(|_| !is_over.load(std::sync::atomic::Ordering::Relaxed));
        let frames = numbers.inspect(|_| sent += 1).map(|number| {
            let frame = Frame::between(1, 2).numbered(number);
            [frame.clone(), frame.tagged(7, 0), frame.tagged(8, 0)][number as usize % 3].clone()
        });
        scope.spawn(|| rig.host(1).send(frames, Duration::from_micros(200)));
        for ending in [Some(Signal::SIGKILL), Some(Signal::SIGUSR2), None, Some(Signal::SIGKILL)] {
            match ending {
                Some(signal) => {
                    assert_eq!(switch.stop(signal).success(), signal == Signal::SIGUSR2)
                }
                None => drop(switch.ctl("handover")),
            }
            switch = rig.restart();
            assert_eq!(switch.ctl("status")["took_over"], true);
        }
        is_over.store(true, std::sync::atomic::Ordering::Relaxed);
    });
    let arrivals = capture.take(sent);
    let mut numbers: Vec<u32> =
        arrivals.iter().map(|arrival| sequence_of(&arrival.frame)).collect();
    // A frame that XDP redirects can overtake one that went by TC while the daemon was away.
    assert!(numbers.is_sorted() || mode == Mode::XdpRedirect);
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..sent as u32));
    assert!(
        arrivals
            .iter()
            .all(|arrival| (arrival.frame.len() == 64) == (sequence_of(&arrival.frame) % 3 == 2))
    );
    let strays = bystander.rest(Duration::from_millis(100));
    assert!(strays.iter().all(|stray| stray.frame[11] == 2), "the stations were forgotten");
}

fn engine_port_resumes_in_phase(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", "speed = \"100Mbit\""], "");
    switch.ctl("gates set p2 0:30ms none:60ms");
    wait_until("the list runs", || switch.ctl("gates p2")["ports"][0]["state"] == "running");
    let mut capture = rig.host(2).capture();
    let send = || rig.host(1).send(vec![Frame::between(1, 2); 300], Duration::from_micros(600));
    // These wait for good, and die with the daemon.
    rig.host(1).send([Frame::between(1, 2).tagged(9, 5)], Duration::ZERO);
    switch.stop(Signal::SIGKILL);
    send();
    let without_daemon = capture.rest(Duration::from_millis(100));
    assert!((1..300).contains(&without_daemon.len()), "{}", without_daemon.len());

    let _switch = rig.restart();
    send();
    for arrivals in [without_daemon, capture.take(300)] {
        let outside =
            arrivals.iter().filter(|arrival| arrival.time.nanos() % 90_000_000 >= 30_000_000);
        assert!(outside.count() <= 8);
    }
}

fn clean_stop_after_a_takeover_leaves_the_interfaces_as_the_first_daemon_found_them(mode: Mode) {
    let rig = Rig::new(mode, 3);
    rig.switch.run("ip link set p2 promisc on");
    rig.switch.run("tc qdisc add dev p2 clsact");
    let state = |port: &str| {
        let commands = [
            "ip -d link show _",
            "tc qdisc show dev _",
            "tc filter show dev _ ingress",
            "tc filter show dev _ egress",
        ];
        commands.map(|command| rig.switch.run(&command.replace('_', port)))
    };
    let before = ["p1", "p2", "p3"].map(state);
    rig.start(&[THIRD, "", THIRD], "").stop(Signal::SIGKILL);
    let switch = rig.start(&["", ""], "");
    assert_eq!(state("p3"), before[2]);
    assert_eq!(state("p1")[3], "");
    assert!(rig.host(1).pings(rig.host(2)));
    switch.stop(Signal::SIGTERM);
    assert_eq!(["p1", "p2", "p3"].map(state), before);
}

#[test]
fn stamped_flow_that_the_daemon_sends_goes_on_without_it() {
    let rig = Rig::new(Mode::Tc, 2);
    let ports = ["", "tx-timestamps = \"completion\""];
    rig.start(&ports, "[[flow]]\nrule = \"actions=timestamp,normal\"").stop(Signal::SIGKILL);
    assert!(rig.host(1).pings(rig.host(2)));
}

#[test]
fn failed_start_leaves_the_earlier_data_plane_forwarding() {
    let rig = Rig::new(Mode::Tc, 2);
    rig.start(&["", ""], "").stop(Signal::SIGKILL);
    rig.write(&["", ""], "[[port]]\nname = \"p9\"");
    assert_fails(&rig.failed_start(""), 2, &["no interface `p9`"]);
    assert!(rig.host(1).pings(rig.host(2)));
}

#[test]
fn plain_xdp_is_taken_over_and_somebody_elses_is_not() {
    let rig = Rig::new(Mode::Xdp, 1);
    // A TAP device runs the very program that a NIC would.
    rig.switch.run("ip tuntap add p2 mode tap");
    rig.start(&["", ""], "").stop(Signal::SIGKILL);
    let switch = rig.restart();
    assert_eq!(switch.port(2)["hook"], "xdp");
    switch.stop(Signal::SIGKILL);
    rig.switch.run("tc qdisc del dev p2 clsact");
    assert_fails(&rig.failed_start(""), 2, &["cannot use XDP on `p2`", "somebody else's"]);
    assert!(rig.switch.run("ip link show p2").contains("prog/xdp"));
}

#[test]
fn saved_changes_survive_a_stop_and_others_do_not() {
    let rig = Rig::new(Mode::Tc, 2);
    let file =
        "[[flow]]\nrule = \"dl_vlan=1,actions=drop\"\n[[flow]]\nrule = \"dl_vlan=2,actions=drop\"";
    let switch = rig.start(&["", ""], file);
    for change in
        ["flow del dl_vlan=1", "flow add dl_vlan=2,actions=output:2", "gates set p2 0:1ms"]
    {
        switch.ctl(change);
    }
    assert_eq!(switch.ctl("status")["unsaved_changes"], true);
    switch.ctl("save");
    assert_eq!(switch.ctl("status")["unsaved_changes"], false);
    switch.ctl("flow add dl_vlan=3,actions=drop");
    switch.stop(Signal::SIGTERM);

    let switch = rig.restart();
    let cycle =
        |switch: &Daemon| switch.ctl("gates p2")["ports"][0]["running"]["cycle_time_ns"].take();
    for _ in 0..2 {
        assert_eq!((rules(&switch), cycle(&switch)), (json!(["dl_vlan=2"]), json!(1_000_000)));
        assert_eq!(switch.ctl("status")["unsaved_changes"], false);
        rig.watch().reaches(1, &Frame::between(1, 2).tagged(2, 0), &[2]);
        switch.ctl("reload");
    }
    // Once the file has other gates, they win.
    rig.write(&["", THIRD], file);
    assert!(switch.ctl("reload")["warnings"].to_string().contains("the file's have changed since"));
    switch.ctl("save --clear");
    switch.stop(Signal::SIGTERM);
    let switch = rig.restart();
    assert_eq!(
        (rules(&switch), cycle(&switch)),
        (json!(["dl_vlan=1", "dl_vlan=2"]), json!(90_000_000))
    );
}

#[test]
fn saved_file_that_cannot_be_read_or_written_loses_nothing() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = rig.start(&[""], "");
    let saved = rig.directory.path().join("state/saved.json");
    switch.ctl("save");
    let before = std::fs::read_to_string(&saved).unwrap();
    switch.ctl("flow add actions=drop");
    std::os::unix::fs::symlink("/dev/full", saved.with_extension("draft")).unwrap();
    assert_fails(&switch.try_ctl(&["save"]), 1, &["cannot write", "No space left"]);
    assert_eq!(std::fs::read_to_string(&saved).unwrap(), before);
    switch.stop(Signal::SIGTERM);

    for (text, expected) in [(&before[..20], "cannot read"), ("{\"format\":2}", "has format 2")] {
        std::fs::write(&saved, text).unwrap();
        assert_fails(&rig.failed_start(""), 2, &["saved.json", expected]);
        assert_eq!(std::fs::read_to_string(&saved).unwrap(), text);
    }
}

#[test]
fn takeover_keeps_the_running_list_while_another_is_pending() {
    let rig = Rig::new(Mode::Tc, 2);
    let mut switch = rig.start(&["", "gates.entries = [{ open = [7], for = \"1ms\" }]"], "");
    switch.ctl("gates set p2 0-7:1ms --base-time +1h");
    for _ in 0..2 {
        switch.stop(Signal::SIGKILL);
        switch = rig.restart();
        let gates = switch.ctl("gates p2")["ports"][0].take();
        assert_eq!((&gates["state"], &gates["open"]), (&json!("pending"), &json!([7])));
        rig.watch().reaches(1, &Frame::between(1, 2), &[]);
    }
}

#[test]
fn takeover_serves_the_other_ports_while_one_is_gone() {
    let rig = Rig::new(Mode::Tc, 3);
    let switch = rig.start(&["", THIRD, ""], "");
    rig.switch.run("ip link delete p3");
    switch.stop(Signal::SIGUSR2);
    let switch = rig.restart();
    assert_eq!(switch.port(3)["state"], "missing");
    assert!(rig.host(1).pings(rig.host(2)));
    rig.plug(3, "");
    assert!(rig.host(1).pings(rig.host(3)));
}

#[test]
fn reload_brings_back_a_saved_flow() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    for command in ["flow add dl_vlan=7,actions=drop", "save", "flow del dl_vlan=7", "reload"] {
        switch.ctl(command);
    }
    assert_eq!(rules(&switch), json!(["dl_vlan=7"]));
}
