//! One switch, and neighbours whose PDUs are made by hand.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_model::Duration;
use switchd_tests::frame::{Frame, mac, sequence_of};
use switchd_tests::{Daemon, Host, Mode, Process, Rig, binary, stdout_of, wait_until};

use super::BANDWIDTH;

on_every_hook!(reservation_forwards_polices_and_shapes_until_it_is_withdrawn);

const PORT: &str = "speed = \"100Mbit\"";
/// These neighbours do not answer a LeaveAll, so only the one at the start may come.
const SRP: &str = "[srp]\nenabled = true\ntimers.leave-all = \"1h\"";
const DST: [u8; 6] = [0x91, 0xe0, 0xf0, 0, 0, 1];
const ID: &str = "0200000000010001";
const NEW: u8 = 0;
const LEAVE: u8 = 5;

fn say(host: &Host, kind: u8, value: &str, tail: &[u8]) {
    let value = hex::decode(value.replace(' ', "")).unwrap();
    let list = [&[0, 1][..], &value, tail, &[0, 0]].concat();
    let pdu = [&[0, kind, value.len() as u8, 0, list.len() as u8][..], &list, &[0, 0]].concat();
    host.send(
        [Frame::new([1, 0x80, 0xc2, 0, 0, 0x0e], mac(9)).carrying(0x22ea, &pdu)],
        Duration::ZERO,
    );
}

fn advertise(host: &Host, event: u8) {
    say(host, 1, &format!("{ID} 91e0f0000001 0002 00e0 0001 70 000001f4"), &[event * 36]);
}

fn listen(host: &Host, event: u8) {
    say(host, 4, "06030002", &[0]);
    say(host, 3, ID, &[event * 36, 2 << 6]);
}

/// Starts a switch, and waits until its first LeaveAll is out on every port.
fn start(rig: &Rig, ports: &[&str], rest: &str) -> Daemon {
    let switch = rig.start(ports, &format!("{SRP}\n{rest}"));
    wait_until("it has spoken", || switch.ctl("streams")["ports"][0]["sent"] != 0);
    switch
}

#[track_caller]
fn await_state(switch: &Daemon, port: &str, state: &str) -> Value {
    let find = || {
        let ports = switch.ctl("streams")["streams"][0]["ports"].clone();
        ports
            .as_array()?
            .iter()
            .find(|each| each["port"] == port && each["state"] == state)
            .cloned()
    };
    wait_until(&format!("the stream is {state} at {port}"), || find().is_some());
    find().unwrap()
}

fn data() -> Frame {
    Frame::new(DST, mac(1)).tagged(2, 3).sized(238)
}

/// The hosts at which a frame from host `from` arrives.
fn reached(rig: &Rig, hosts: usize, from: usize, frame: &Frame) -> Vec<usize> {
    let mut captures = Vec::from_iter((1..=hosts).map(|host| rig.host(host).capture()));
    rig.host(from).send([frame.clone()], Duration::ZERO);
    std::thread::sleep(std::time::Duration::from_millis(150));
    (1..=hosts)
        .filter(|host| {
            captures[host - 1].rest(Duration::ZERO).iter().any(|each| each.frame == frame.bytes())
        })
        .collect()
}

fn reservation_forwards_polices_and_shapes_until_it_is_withdrawn(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let switch = start(&rig, &[PORT; 3], "");
    listen(rig.host(2), NEW);
    await_state(&switch, "p2", "no_talker");
    advertise(rig.host(1), NEW);
    assert!(
        await_state(&switch, "p2", "reserved")["accumulated_latency_ns"].as_u64().unwrap() > 500
    );
    assert_eq!(await_state(&switch, "p3", "failed")["failure"]["code"], 8);
    assert_eq!(switch.port(2)["classes"][3]["shaper"]["idle_slope_bps"], BANDWIDTH);
    switch.ctl("reload");
    assert_eq!(reached(&rig, 3, 1, &data()), [2]);
    assert!(reached(&rig, 3, 3, &data()).is_empty());
    assert!(reached(&rig, 3, 1, &data().sized(239)).is_empty());

    // Other frames of the stream's priority get nothing of its share.
    assert_eq!(reached(&rig, 3, 3, &Frame::between(3, 2).tagged(2, 3)), [1, 2]);
    assert_eq!(switch.port(2)["classes"][3]["sent"], 1);
    wait_until("the policer drops", || {
        rig.host(1).send(vec![data(); 2000], Duration::ZERO);
        switch.ctl("filters")["filters"][0]["red"] != 0
    });

    listen(rig.host(2), LEAVE);
    await_state(&switch, "p2", "advertised");
    assert_eq!(
        (&switch.port(2)["egress"], &switch.ctl("filters")["filters"]),
        (&json!("direct"), &json!([]))
    );
    assert!(reached(&rig, 3, 1, &data()).is_empty());
    advertise(rig.host(1), LEAVE);
    wait_until("nothing is left", || switch.ctl("flows")["flows"] == json!([]));
}

#[test]
fn silent_neighbour_hears_both_domains_and_malformed_pdus_are_counted() {
    let rig = Rig::new(Mode::Tc, 1);
    let mut capture = rig.host(1).capture();
    let switch = start(&rig, &[PORT], "");
    // One vector from class B, whose next value is class A.
    let domains = [0x05, 0x02, 0x00, 0x02];
    wait_until("the domains are declared", || {
        let frames = capture.rest(Duration::ZERO);
        frames.iter().any(|each| {
            each.frame[12..17] == [0x22, 0xea, 0, 4, 4]
                && each.frame[20] == 2
                && each.frame[21..25] == domains
        })
    });
    say(rig.host(1), 1, ID, &[0]);
    say(rig.host(1), 77, ID, &[0]);
    wait_until("both are counted", || switch.ctl("streams")["ports"][0]["malformed"] == 2);
    assert_eq!(switch.ctl("streams")["streams"], json!([]));
}

#[test]
fn admission_follows_the_gates_and_link_loss_undoes_a_reservation() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &[PORT; 2], "");
    assert_eq!(switch.ctl("streams")["ports"][1]["limit_bps"], 75_000_000);
    advertise(rig.host(1), NEW);
    listen(rig.host(2), NEW);
    await_state(&switch, "p2", "reserved");
    for (list, code) in [("3:2ms 0-2,4-7:8ms", 3), ("3:10us 0-2,4-7:10us", 14)] {
        switch.ctl(&format!("gates set p2 {list}"));
        wait_until("the stream has failed", || {
            await_state(&switch, "p2", "failed")["failure"]["code"] == code
        });
    }
    assert!(switch.text("streams").contains("code 14 here: the frames are too long"));
    switch.ctl("gates set p2 3:3ms 0-2,4-7:7ms");
    await_state(&switch, "p2", "reserved");
    assert_eq!(switch.ctl("streams")["ports"][1]["classes"][0]["limit_bps"], 22_500_000);

    rig.host(1).node.run("ip link set eth0 down");
    await_state(&switch, "p2", "no_talker");
    assert_eq!(
        (&switch.port(2)["classes"][3]["shaper"], &switch.ctl("flows")["flows"]),
        (&Value::Null, &json!([]))
    );
}

#[test]
fn stream_reaches_more_ports_than_a_flow_has_actions() {
    let rig = Rig::new(Mode::Tc, 19);
    let switch = start(&rig, &[PORT; 19], "");
    advertise(rig.host(1), NEW);
    (2..=18).for_each(|host| listen(rig.host(host), NEW));
    (2..=18).for_each(|port| _ = await_state(&switch, &format!("p{port}"), "reserved"));
    assert_eq!(reached(&rig, 19, 1, &data()), Vec::from_iter(2..=18));
}

#[test]
fn mvrp_adds_a_port_only_to_its_dynamic_vlans() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", "vlans = []\ndynamic-vlans = [7]"], "");
    let register = |event: u8| {
        let pdu = [0, 1, 2, 0, 2, 0, 7, event * 36 + event * 6, 0, 0, 0, 0];
        rig.host(2).send(
            [Frame::new([1, 0x80, 0xc2, 0, 0, 0x21], mac(2)).carrying(0x88f5, &pdu)],
            Duration::ZERO,
        );
    };
    for (event, vlans) in [(NEW, json!([7])), (LEAVE, json!([]))] {
        register(event);
        wait_until("it has taken note", || switch.ctl("streams")["ports"][1]["vlans"] == vlans);
        assert_eq!(
            reached(&rig, 2, 1, &Frame::between(1, 2).tagged(7, 0)).len(),
            usize::from(event == NEW)
        );
        assert!(reached(&rig, 2, 1, &Frame::between(1, 2).tagged(8, 0)).is_empty());
    }
}

fn station(host: &Host, arguments: &str) -> Process {
    Process::start(
        &mut host.node.command(&format!("{} {arguments}", binary("switchctl").display())),
    )
}

#[test]
fn no_frame_is_lost_through_three_leave_alls_and_a_restart_floods_none() {
    let rig = Rig::new(Mode::Tc, 3);
    let timers = "timers = { join = \"100ms\", leave = \"2s\", leave-all = \"2s\" }";
    let switch = rig.start(&[PORT; 3], &format!("[srp]\nenabled = true\n{timers}"));
    let _listener = station(rig.host(2), "listen --reserve srp --duration 120s");
    let _talker =
        station(rig.host(1), "talk --reserve --size 246 --period 10s --dst-mac 91:e0:f0:00:00:01");
    await_state(&switch, "p2", "reserved");
    let (mut capture, mut bystander) = (rig.host(2).capture(), rig.host(3).capture());
    let numbered = |numbers: std::ops::Range<u32>| numbers.map(|number| data().numbered(number));
    let is_data = |frame: &[u8]| frame[..6] == DST && frame[16..18] == [0x88, 0xb6];
    rig.host(1).send(numbered(0..2000), Duration::from_millis(5));
    let arrivals = capture.rest(Duration::from_millis(100));
    assert!(
        arrivals
            .iter()
            .filter(|each| is_data(&each.frame))
            .map(|each| sequence_of(&each.frame))
            .eq(0..2000)
    );
    assert!(
        arrivals
            .iter()
            .filter(|each| each.frame[12..14] == [0x22, 0xea] && each.frame[19] == 0x20)
            .count()
            >= 3
    );

    std::thread::scope(|scope| {
        scope.spawn(|| rig.host(1).send(numbered(0..2000), Duration::from_millis(1)));
        switch.stop(Signal::SIGKILL);
        await_state(&rig.restart(), "p2", "reserved");
    });
    assert!(!bystander.rest(Duration::ZERO).iter().any(|each| is_data(&each.frame)));
}

#[test]
fn tshark_decodes_all_that_is_sent() {
    let rig = Rig::new(Mode::Tc, 3);
    let switch = rig.start(&[PORT, PORT, "speed = \"1Mbit\""], "[srp]\nenabled = true");
    let file = rig.directory.path().join("ports.pcapng");
    let mut recorder = Process::start(
        rig.switch.command("dumpcap -i p1 -i p2 -i p3 -a duration:120 -w").arg(&file),
    );
    recorder.await_log("File: ");
    let _listeners = [2, 3].map(|host| station(rig.host(host), "listen --reserve --duration 120s"));
    wait_until("both are there", || switch.text("streams").matches("inside").count() == 4);
    assert!(station(rig.host(1), "talk --reserve csrp --policy any --count 10").finish().success());
    wait_until("the stream is gone", || switch.ctl("streams")["streams"] == json!([]));
    recorder.signal(Signal::SIGINT);
    recorder.finish();

    let script = format!(
        "lua_script:{}",
        switchd_tests::repository().join("configs/wireshark/csrp.lua").display()
    );
    let values = |field: &str| {
        let mut tshark = std::process::Command::new("tshark");
        tshark.args(["-X", &script, "-T", "fields", "-e", field, "-r"]).arg(&file);
        let text = stdout_of(tshark.output().unwrap());
        let values = std::collections::BTreeSet::from_iter(
            text.split([',', '\n']).filter(|value| !value.is_empty()),
        );
        Vec::from_iter(values).join(" ")
    };
    for (field, expected) in [
        ("_ws.malformed", ""),
        ("_ws.expert.message", ""),
        ("mrp-msrp.attribute_type", "1 2 3 4"),
        ("mrp-msrp.stream_id", "0x020000000001fe00"),
        ("mrp-msrp.failure_code", "3"),
        ("mrp-mvrp.vid", "1 2"),
        ("csrp.yes", "02:00:00:00:00:02"),
        ("csrp.no", "02:00:00:00:00:03"),
        ("csrp.type", "1 2 3 4"),
    ] {
        let found = values(field);
        assert!(
            expected.split(' ').all(|value| found.split(' ').any(|each| each == value)),
            "{field}: {found}"
        );
    }
}

#[test]
fn stream_stays_in_its_vlan_follows_its_queue_and_outranks_the_users_flows() {
    let rig = Rig::new(Mode::Tc, 3);
    let switch = start(&rig, &["vlans = [10]", PORT, PORT], "");
    advertise(rig.host(1), NEW);
    listen(rig.host(2), NEW);
    assert_eq!(await_state(&switch, "p2", "failed")["failure"]["code"], 17);
    assert!(reached(&rig, 3, 1, &data()).is_empty());

    for (map, queue) in [("", 3), ("class-map = [0, 1, 5, 6, 2, 3, 4, 7]", 6)] {
        rig.write(&["", &format!("{PORT}\n{map}"), PORT], SRP);
        switch.ctl("reload");
        wait_until("the queue has the slope", || {
            switch.port(2)["classes"][queue]["shaper"]["idle_slope_bps"] == BANDWIDTH
        });
    }
    assert_eq!(switch.port(2)["classes"][3]["shaper"], Value::Null);
    switch.ctl("flow add priority=65535,in_port=1,dl_vlan=2,dl_dst=91:e0:f0:00:00:01,actions=drop");
    assert_eq!(reached(&rig, 3, 1, &data()), [2]);
    switch.ctl("flow del dl_vlan=2");
    assert_eq!(reached(&rig, 3, 1, &data()), [2]);
    assert_eq!(reached(&rig, 3, 3, &Frame::new(DST, mac(3)).tagged(2, 0)), [1, 2]);

    // Of 230 us, a frame of 123 us may leave half unused.
    switch.ctl("gates set p3 3:115us 0-2,4-7:770us 3:115us");
    assert_eq!(switch.ctl("streams")["ports"][2]["classes"][0]["limit_bps"], 11_500_000);
}

#[test]
fn talker_pauses_and_fails_when_its_switch_stops() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&[PORT; 2], "[srp]\nenabled = true");
    let _listener = station(rig.host(2), "listen --reserve --duration 120s");
    let mut talker = station(rig.host(1), "talk --reserve --duration 5s");
    talker.await_log(": reserved");
    switch.stop(Signal::SIGTERM);
    assert_eq!(talker.finish().code(), Some(1));
    assert!(talker.log().contains("frames were not sent"));
}
