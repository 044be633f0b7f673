//! Other people's controllers drive the switch: Faucet, `ovs-ofctl` and `ovs-testcontroller`.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, TcpStream};

use switchd_model::Duration;
use switchd_openflow::message::Version::{self, V10, V13};
use switchd_tests::frame::{BROADCAST, Frame, mac, ports};
use switchd_tests::peers::{self, CONTROLLER_PORT, SWITCH_PORT};
use switchd_tests::{
    Host, Make, Mode, OpenFlowSwitch, PATIENCE, Process, Rig, Setup, stdout_of, wait_until,
};

on_every_hook!(faucet_switches_vlans_and_enforces_its_acl);

const BLOCKED_PORT: u16 = 5001;
const FAUCET_YAML: &str = "
vlans:
  office: {vid: 100}
  guest: {vid: 200}
acls:
  guard:
    - rule: {dl_type: 0x800, nw_proto: 6, tcp_dst: 5001, actions: {allow: 0}}
    - rule: {actions: {allow: 1}}
dps:
  switch:
    dp_id: 1
    hardware: Open vSwitch
    interfaces:
      1: {native_vlan: office, acls_in: [guard]}
      2: {native_vlan: office}
      3: {tagged_vlans: [office, guest]}
      4: {native_vlan: guest}
";

fn start(rig: &Rig, mode: Mode, setup: Setup) -> OpenFlowSwitch {
    let switch = OpenFlowSwitch::start(Make::under_test(mode), rig, &[setup]);
    peers::await_listener(&rig.switch, SWITCH_PORT);
    switch
}

/// Starts a controller, and returns once it listens.
fn start_controller(rig: &Rig, command: &mut std::process::Command) -> Process {
    rig.switch.run("ip link set lo up");
    let controller = Process::start(command);
    peers::await_listener(&rig.switch, CONTROLLER_PORT);
    controller
}

/// What `ovs-ofctl` prints for a command and its argument, of which it must not complain.
#[track_caller]
fn ofctl(rig: &Rig, version: Version, line: &str) -> String {
    let mut words = line.split(' ');
    let mut command = peers::open_vswitch(&rig.switch, rig.directory.path(), "ovs-ofctl");
    command.args([peers::only(version), &format!("--timeout={}", PATIENCE.as_secs())]);
    command.args(words.next()).arg(format!("tcp:127.0.0.1:{SWITCH_PORT}")).args(words);
    let output = command.output().unwrap();
    let complaints = String::from_utf8_lossy(&output.stderr).into_owned();
    let text = stdout_of(output);
    // It prints the switch's errors, and `***` at what it cannot decode, and still succeeds.
    let is_clean = complaints.is_empty() && !text.contains("***") && !text.contains("OFPT_ERROR");
    assert!(is_clean, "{line} in {version:?}:\n{text}{complaints}");
    text
}

/// Whether the switch has a flow whose line holds each of `parts`.
#[track_caller]
fn has_flow(rig: &Rig, version: Version, parts: &[&str]) -> bool {
    let flows = ofctl(rig, version, "dump-flows");
    flows.lines().any(|flow| parts.iter().all(|part| flow.contains(part)))
}

/// Waits until host 1 reaches host 2, and leaves them no neighbours to probe later.
fn await_ping(rig: &Rig) {
    wait_until("a ping is answered", || rig.host(1).pings(rig.host(2)));
    for host in [1, 2] {
        rig.host(host).node.run("ip neighbour flush all");
    }
}

fn connect(from: &Host, to: &Host, timeout: std::time::Duration) -> io::Result<TcpStream> {
    let listen = || TcpListener::bind((to.address.as_str(), BLOCKED_PORT)).unwrap();
    let listener = to.node.namespace.run(listen).unwrap();
    let address = listener.local_addr().unwrap();
    from.node.namespace.run(|| TcpStream::connect_timeout(&address, timeout)).unwrap()
}

fn start_faucet(rig: &Rig) -> Process {
    let directory = rig.directory.path();
    fs::write(directory.join("faucet.yaml"), FAUCET_YAML).unwrap();
    fs::write(directory.join("os-ken.conf"), "").unwrap();
    let mut command = peers::python(&rig.switch, directory, "faucet");
    command
        .args(["--ryu-ofp-listen-host=127.0.0.1", "--ryu-config-file=os-ken.conf"])
        .arg(format!("--ryu-ofp-tcp-listen-port={CONTROLLER_PORT}"))
        .env("FAUCET_CONFIG", directory.join("faucet.yaml"))
        .env("FAUCET_LOG", directory.join("faucet.log"))
        .env("FAUCET_EXCEPTION_LOG", directory.join("exceptions.log"))
        .env("FAUCET_PROMETHEUS_ADDR", "127.0.0.1");
    start_controller(rig, &mut command)
}

fn faucet_switches_vlans_and_enforces_its_acl(mode: Mode) {
    let rig = Rig::new(mode, 4);
    let faucet = start_faucet(&rig);
    let switch = start(&rig, mode, Setup::active_and_passive(4));
    let read = |name| fs::read_to_string(rig.directory.path().join(name)).unwrap_or_default();
    let assert_no_errors = || {
        let logs = read("faucet.log") + &faucet.log();
        assert!(!logs.contains("OFError") && !logs.contains("Traceback"), "{logs}");
        assert_eq!(read("exceptions.log"), "");
    };
    let await_learning = |host: usize| {
        let address = format!("dl_vlan=100,dl_dst=02:00:00:00:00:{host:02x}");
        wait_until(&format!("Faucet has learned host {host}"), || {
            assert_no_errors();
            has_flow(&rig, V13, &[&address])
        });
    };
    wait_until("Faucet has set up the tables", || {
        assert_no_errors();
        has_flow(&rig, V13, &["tp_dst=5001"])
    });
    await_ping(&rig);
    [1, 2].into_iter().for_each(await_learning);

    let mut watch = rig.watch();
    let [office, trunk, guest] = [1, 3, 4].map(|host| Frame::new(BROADCAST, mac(host)));
    watch.expect(1, &office, &[(2, &office), (3, &office.tagged(100, 0))]);
    watch.expect(4, &guest, &[(3, &guest.tagged(200, 0))]);
    watch.expect(3, &trunk.tagged(100, 0), &[(1, &trunk), (2, &trunk)]);
    watch.expect(3, &trunk.tagged(200, 0), &[(4, &trunk)]);
    watch.expect(3, &trunk.tagged(300, 0), &[]);
    watch.expect(3, &trunk, &[]);
    await_learning(3);
    let (up, down) = (Frame::between(1, 3), Frame::between(3, 1));
    watch.expect(1, &up, &[(3, &up.tagged(100, 0))]);
    watch.expect(3, &down.tagged(100, 0), &[(1, &down)]);
    drop(watch);

    let (one, two) = (rig.host(1), rig.host(2));
    let blocked = connect(one, two, std::time::Duration::from_millis(500));
    assert_eq!(blocked.unwrap_err().kind(), ErrorKind::TimedOut);
    wait_until("the ACL has counted that", || {
        !has_flow(&rig, V13, &["tp_dst=5001", "n_packets=0,"])
    });
    connect(two, one, PATIENCE).expect("the ACL is on port 1 alone");

    // At least 1,000 frames each way, however large segmentation offload makes them.
    let upcalls = || switch.daemon().map(|ours| ours.ctl("openflow")["upcalls"].as_u64().unwrap());
    let before = upcalls();
    one.transfer(two, 64 << 20);
    let added = upcalls().zip(before).map_or(0, |(after, before)| after - before);
    assert!(added <= 50, "one connection caused {added} upcalls");
    assert_no_errors();
}

fn ofctl_adds_dumps_and_deletes_flows(version: Version) {
    let rig = Rig::new(Mode::Tc, 3);
    let _switch = start(&rig, Mode::Tc, Setup::passive(3));
    let ofctl = |line| ofctl(&rig, version, line);
    let plain = "priority=10,in_port=1 actions=output:2";
    let narrow = "priority=20,udp,in_port=1,nw_dst=10.1.0.0/16,tp_dst=53 actions=output:3";
    ofctl("add-flow cookie=0x2a,priority=10,in_port=1,actions=output:2");
    ofctl("add-flow priority=20,udp,in_port=1,nw_dst=10.1.0.0/16,tp_dst=53,actions=output:3");
    assert!(has_flow(&rig, version, &["cookie=0x2a", "n_packets=0,", plain]));

    let frame = Frame::between(1, 2).sized(100);
    let query = frame.ipv4([10, 2, 0, 1], [10, 1, 2, 3], 0, 17, 0, &ports(1024, 53));
    let mut watch = rig.watch();
    (0..5).for_each(|_| watch.reaches(1, &frame, &[2]));
    (0..3).for_each(|_| watch.reaches(1, &query, &[3]));
    wait_until("the flows have counted the frames", || {
        has_flow(&rig, version, &["n_packets=5, n_bytes=500,", plain])
            && has_flow(&rig, version, &["n_packets=3, n_bytes=300,", narrow])
    });
    let sum = ofctl("dump-aggregate");
    assert!(sum.contains("packet_count=8 byte_count=800 flow_count=2"), "{sum}");
    let port = ofctl("dump-ports 2");
    assert!(port.contains("tx pkts=5, bytes=500,"), "{port}");

    ofctl("del-flows udp");
    assert!(!has_flow(&rig, version, &[narrow]) && has_flow(&rig, version, &[plain]));
    watch.reaches(1, &query, &[2]);
    ofctl("del-flows");
    assert!(!has_flow(&rig, version, &["actions="]));
    watch.reaches(1, &frame, &[]);
}

#[test]
fn ofctl_adds_dumps_and_deletes_flows_in_1_0() {
    ofctl_adds_dumps_and_deletes_flows(V10);
}

#[test]
fn ofctl_adds_dumps_and_deletes_flows_in_1_3() {
    ofctl_adds_dumps_and_deletes_flows(V13);
}

#[test]
fn ofctl_decodes_every_dump() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig, Mode::Tc, Setup::passive(2));
    let check = |version, line, parts: &[&str]| {
        let text = ofctl(&rig, version, line);
        assert!(parts.iter().all(|part| text.contains(part)), "{parts:?} in {line}:\n{text}");
    };
    for version in [V10, V13] {
        check(version, "show", &["dpid:0000000000000001", "1(p1)", "2(p2)", "frags=normal"]);
        check(version, "dump-desc", &["Manufacturer: ", "Software: "]);
        check(version, "dump-ports", &["port  1: rx pkts=", "port  2: rx pkts="]);
        check(version, "dump-tables", &["table 0", "active=0"]);
        check(version, "dump-aggregate", &["flow_count=0"]);
        check(version, "queue-stats", &["OFPST_QUEUE reply"]);
        check(version, "queue-get-config 1", &["OFPT_QUEUE_GET_CONFIG_REPLY"]);
    }
    // In 1.0, the rest are extensions of Open vSwitch's own.
    let group = "group_id=7,type=all,bucket=actions=output:1,bucket=actions=output:2";
    let add_group = format!("add-group {group}");
    check(V13, &add_group, &[]);
    check(V13, "add-meter meter=3,kbps,stats,band=type=drop,rate=1000", &[]);
    check(V13, "add-flow in_port=1,actions=meter:3,group:7", &[]);
    check(V13, "dump-flows", &["in_port=1 actions=meter:3,group:7"]);
    check(V13, "dump-ports-desc", &["1(p1)", "2(p2)"]);
    check(V13, "dump-table-features", &["table 0", "next tables: 1-", "goto_table", "eth_"]);
    check(V13, "dump-groups", &[group]);
    check(V13, "dump-group-stats", &["group_id=7", "ref_count=1", "bucket1:"]);
    check(V13, "dump-group-features", &["Types:  0xf"]);
    check(V13, "dump-meters", &["meter=3 kbps stats", "type=drop rate=1000"]);
    check(V13, "meter-stats", &["meter:3 flow_count:1"]);
    check(V13, "meter-features", &["band_types: drop", "kbps pktps"]);
}

#[test]
fn testcontroller_learns_in_1_0() {
    let rig = Rig::new(Mode::Tc, 3);
    let mut command = peers::open_vswitch(&rig.switch, rig.directory.path(), "ovs-testcontroller");
    command.args([peers::only(V10), &format!("ptcp:{CONTROLLER_PORT}:127.0.0.1")]);
    let controller = start_controller(&rig, &mut command);
    let _switch = start(&rig, Mode::Tc, Setup::active_and_passive(3));
    await_ping(&rig);

    let mut watch = rig.watch();
    watch.reaches(1, &Frame::between(1, 3), &[2, 3]);
    watch.reaches(3, &Frame::between(3, 2), &[2]);
    watch.reaches(2, &Frame::between(2, 3), &[3]);
    drop(watch);
    rig.host(1).transfer(rig.host(2), 1 << 20);
    assert!(has_flow(&rig, V10, &["tcp,in_port=1", "dl_dst=02:00:00:00:00:02", "output:2"]));
    assert!(!controller.log().contains("OFPT_ERROR"));

    // What it has learned is in the switch, and needs it no longer.
    let learned = ["dl_src=02:00:00:00:00:02,dl_dst=02:00:00:00:00:03", "output:3"];
    assert!(has_flow(&rig, V10, &learned));
    let mut capture = rig.host(3).capture();
    controller.frozen(|| {
        rig.host(2).send([Frame::between(2, 3)], Duration::ZERO);
        assert_eq!(capture.take(1)[0].frame, Frame::between(2, 3).bytes());
    });
}
