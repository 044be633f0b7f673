//! Starting, reloading, and the control socket.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_linux::clock;
use switchd_model::Duration;
use switchd_tests::frame::{Frame, sequence_of};
use switchd_tests::{Daemon, Mode, Rig, assert_fails, wait_until};

const GATES: &str = "gates.entries = [{ open = [0, 1, 2, 3, 4, 5, 6, 7], for = \"900us\" }]";

#[test]
fn missing_interface_is_named_with_its_line_and_the_cure() {
    let rig = Rig::new(Mode::Tc, 1);
    rig.write(&[""], "[[port]]\nname = \"p11\"");
    assert_fails(
        &rig.failed_start(""),
        2,
        &["switch.toml:8:", "no interface `p11`", "create it", "did you mean `p1`?"],
    );
    assert!(!rig.socket().exists());
}

#[test]
fn missing_capability_is_named_with_the_cure() {
    let rig = Rig::new(Mode::Tc, 1);
    rig.write(&[""], "");
    let output = rig.failed_start("setpriv --bounding-set=-net_admin,-bpf,-sys_admin");
    assert_fails(&output, 1, &["lacks CAP_NET_ADMIN, CAP_BPF", "sudo", "setcap"]);
}

#[test]
fn four_capabilities_are_enough_and_the_missing_priority_is_a_warning() {
    let rig = Rig::new(Mode::Xdp, 2);
    rig.write(&["", GATES], "");
    let wrapper = "setpriv --bounding-set=-all,+net_admin,+net_raw,+bpf,+perfmon";
    let switch = Daemon::start(&mut rig.daemon_command(wrapper), &rig.socket());
    assert!(rig.host(1).pings(rig.host(2)) && switch.log().contains("grant CAP_SYS_NICE"));
}

#[test]
fn asking_for_taprio_names_what_is_missing_and_the_cure() {
    let rig = Rig::new(Mode::Tc, 1);
    rig.replug(1, "numtxqueues 1 numrxqueues 1");
    rig.write(&[&format!("egress = \"taprio\"\n{GATES}")], "");
    let output = rig.failed_start("");
    assert_fails(
        &output,
        2,
        &["switch.toml:6:", "p1 has one transmit queue", "egress = \"engine\""],
    );
    let has_taprio =
        !String::from_utf8_lossy(&rig.switch.output("tc qdisc add dev p1 root taprio").stderr)
            .contains("kind is unknown");
    assert_eq!(String::from_utf8_lossy(&output.stderr).contains("no taprio qdisc"), !has_taprio);
}

#[test]
fn second_daemon_takes_neither_the_socket_nor_a_port() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    assert_fails(&rig.failed_start(""), 1, &["in use by another switchd"]);
    let file = std::fs::read_to_string(rig.file()).unwrap();
    std::fs::write(rig.file(), file.replace("switch.sock", "other.sock")).unwrap();
    assert_fails(&rig.failed_start(""), 2, &["`p1` is a port of another switchd"]);
    assert_eq!(switch.ctl("status")["ports_up"], 2);
    assert!(rig.host(1).pings(rig.host(2)));
}

#[test]
fn file_in_the_sockets_place_is_not_removed() {
    let rig = Rig::new(Mode::Tc, 1);
    rig.write(&[""], "");
    std::fs::write(rig.socket(), "precious").unwrap();
    assert_fails(&rig.failed_start(""), 1, &["is not a socket"]);
    assert_eq!(std::fs::read_to_string(rig.socket()).unwrap(), "precious");
}

#[test]
fn failed_reload_leaves_the_switch_untouched() {
    let rig = Rig::new(Mode::Tc, 3);
    let flow = "[[flow]]\nrule = \"dl_vlan=9,actions=drop\"\n";
    let switch = rig.start(&["", ""], flow);
    let state = || json!([switch.ctl("flows"), switch.ctl("ports"), switch.ctl("gates")["ports"]]);
    let before = state();
    // Each file also changes a port, adds one and loses the flow, none of which may happen.
    for (rest, expected) in [
        ("[[port]]\nname = \"p9\"", "no interface `p9`"),
        ("[[port]]\nnmae = \"p4\"", "did you mean `name`?"),
        ("[[flow]]\nrule = \"actions=output:7\"", "no port `7`"),
        ("[bridge]\nmax-stations = 5", "restart switchd"),
    ] {
        rig.write(&["pvid = 5", GATES, ""], rest);
        assert_fails(&switch.try_ctl(&["reload"]), 2, &["switch.toml:16:", expected]);
        assert_eq!(state(), before);
    }
    switch.signal(Signal::SIGHUP);
    wait_until("the failure is logged", || switch.log().contains("reload failed"));
    assert!(rig.switch.run("ip -d link show p3").contains("promiscuity 0"));
    rig.watch().reaches(1, &Frame::between(1, 2), &[2]);
}

#[test]
fn sighup_applies_the_file_and_keeps_what_it_does_not_mention() {
    let rig = Rig::new(Mode::Tc, 3);
    let kept = "[[flow]]\nrule = \"priority=9,dl_vlan=9,actions=output:2\"\n";
    let switch =
        rig.start(&["", ""], &format!("{kept}[[flow]]\nrule = \"dl_vlan=8,actions=drop\""));
    switch.ctl("flow add priority=7,dl_vlan=7,actions=drop");
    switch.ctl("gates set 2 none:1ms --base-time +1h");
    let (frame, mut watch) = (Frame::between(1, 2), rig.watch());
    watch.reaches(1, &frame.tagged(9, 0), &[2]);

    rig.write(&["", "", GATES], kept);
    switch.signal(Signal::SIGHUP);
    wait_until("the third port is there", || switch.ctl("status")["ports"] == 3);
    watch.reaches(1, &frame.tagged(8, 0), &[2, 3]);
    let flows = switch.ctl("flows")["flows"].take();
    assert_eq!(
        json!([flows[0]["packets"], flows[1]["origin"], flows[2]]),
        json!([1, "socket", null])
    );
    assert_eq!(switch.ctl("gates p2")["ports"][0]["state"], "off");

    switch.ctl("flow add dl_vlan=6,actions=output:3");
    rig.write(&["", ""], kept);
    assert!(
        switch.ctl("reload")["warnings"]
            .to_string()
            .contains("deleted the flow priority=32768,dl_vlan=6")
    );
    watch.reaches(1, &frame.tagged(8, 0), &[2]);
}

#[test]
fn reloads_that_add_and_remove_gates_lose_no_frame() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "");
    let gated = "queue-limit = 8000\n\
                 gates.entries = [{ open = [0], for = \"5ms\" }, { open = [], for = \"5ms\" }]";
    let mut capture = rig.host(2).capture();
    std::thread::scope(|scope| {
        let sending = scope.spawn(|| {
            rig.host(1).send(
                (0..8000).map(|number| Frame::between(1, 2).numbered(number)),
                Duration::from_micros(150),
            )
        });
        for port in [gated, ""].iter().cycle().take_while(|_| !sending.is_finished()) {
            rig.write(&["", port], "");
            switch.ctl("reload");
            std::thread::sleep(std::time::Duration::from_millis(25));
        }
    });
    assert!(capture.take(8000).iter().map(|arrival| sequence_of(&arrival.frame)).eq(0..8000));
}

#[test]
fn socket_is_private_versioned_and_capped() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = rig.start(&[""], "");
    assert_eq!(rig.socket().metadata().unwrap().permissions().mode() & 0o777, 0o660);
    assert!(rig.directory.path().join("state").is_dir());
    let _silent = UnixStream::connect(rig.socket()).unwrap();
    let mut stream = BufReader::new(UnixStream::connect(rig.socket()).unwrap());
    let mut ask = |request: &[u8]| {
        _ = stream.get_mut().write_all(request);
        let mut line = String::new();
        stream.read_line(&mut line).unwrap();
        serde_json::from_str::<Value>(&line).unwrap()
    };
    let status = ask(b"{\"version\":1,\"command\":\"status\"}\n");
    assert_eq!(json!([status["version"], status["result"]["name"]]), json!([1, "switch"]));
    for (request, expected) in [
        (b"\xff\xfe\n".to_vec(), "not a JSON object"),
        (b"{\"version\":9,\"command\":\"status\"}\n".to_vec(), "version 1, not 9"),
        (
            b"{\"version\":1,\"command\":\"gates_set\",\
              \"port\":\"p1\",\"gates\":{\"entries\":[]}}\n"
                .to_vec(),
            "0 entries",
        ),
        ([&b"{\"a\":"[..], &[b'['; 100_000], b"\n"].concat(), "recursion limit"),
        (vec![b' '; 3 << 20], "longer than 1048576 bytes"),
    ] {
        let error = &ask(&request)["error"];
        assert!(
            error["kind"] == "invalid" && error["cause"].as_str().unwrap().contains(expected),
            "{error}"
        );
    }
    assert_fails(
        &switch.try_ctl(&["flow", "add", "actions=output:9"]),
        2,
        &["no port `9`", "1 (p1)"],
    );
    assert_fails(&switch.try_ctl(&["gates", "set", "p9", "all:1ms"]), 2, &["no port `p9`"]);
}

#[test]
fn status_shows_the_tai_offset_and_warns_if_it_is_unset() {
    let rig = Rig::new(Mode::Tc, 1);
    let status = rig.start(&[GATES], "").ctl("status");
    let offset = clock::tai_offset().nanos() / 1_000_000_000;
    assert_eq!(status["clock"]["tai_offset_s"], offset);
    assert_eq!(status["warnings"].to_string().contains("CLOCK_TAI equals UTC"), offset == 0);
}
