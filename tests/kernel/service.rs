//! The switch as a service: systemd's protocol, metrics, `top` and `doctor`.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_model::Duration;
use switchd_tests::frame::Frame;
use switchd_tests::{
    Daemon, Mode, PATIENCE, Rig, assert_fails, binary, json_of, repository, wait_until,
};

const GATES: &str = "speed = \"100Mbit\"\ngates.entries = [{ open = [0], for = \"1ms\" }]";

#[test]
fn units_capabilities_and_signals_are_enough_to_run_report_and_restart() {
    let unit =
        std::fs::read_to_string(repository().join("configs/systemd/switchd@.service")).unwrap();
    let setting = |key: &str| {
        unit.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('=')).unwrap()
    };
    let granted =
        setting("CapabilityBoundingSet").replace("CAP_", ",+").replace(' ', "").to_lowercase();
    let rig = Rig::new(Mode::Xdp, 2);
    rig.write(&["", GATES], "");
    let path = rig.directory.path().join("notify");
    let manager = UnixDatagram::bind(&path).unwrap();
    manager.set_read_timeout(Some(PATIENCE)).unwrap();
    let hear = |wanted: &str| {
        let mut message = [0; 256];
        wait_until(wanted, || {
            let len = manager.recv(&mut message).unwrap();
            message[..len].starts_with(wanted.as_bytes())
        });
    };
    for is_takeover in [false, true] {
        let mut command = rig.daemon_command(&format!("setpriv --bounding-set=-all{granted}"));
        command.env("NOTIFY_SOCKET", &path).env("WATCHDOG_USEC", "10000000");
        let switch = Daemon::start(&mut command, &rig.socket());
        hear("READY=1");
        hear("WATCHDOG=1");
        let status = switch.ctl("status");
        assert_eq!(json!([status["took_over"], status["realtime"]]), json!([is_takeover, true]));
        assert!(rig.host(1).pings(rig.host(2)) && switch.port(1)["hook"] == "xdp");
        switch.signal(Signal::SIGHUP);
        hear("RELOADING=1");
        hear("READY=1");
        switch.signal(setting("RestartKillSignal").parse().unwrap());
        hear("STOPPING=1");
        assert!(switch.finish().success());
    }
}

#[test]
fn metrics_are_served_on_loopback_while_other_clients_dawdle() {
    let rig = Rig::new(Mode::Tc, 2);
    rig.switch.run("ip link set lo up");
    let tables = "[metrics]\nlisten = \"127.0.0.1:9464\"\n[[stream-filter]]\nid = 4\n\
                  max-sdu = 100\n\
                  [[flow]]\nrule = \"cookie=0x2a,actions=normal\"";
    let switch = rig.start(&["", GATES], tables);
    let frame = Frame::between(1, 2);
    rig.host(1).send([frame.clone(), frame.clone(), frame.sized(200)], Duration::ZERO);
    switch.await_drops(1, "stream_sdu", 1);
    let connect =
        || rig.switch.namespace.run(|| TcpStream::connect("127.0.0.1:9464").unwrap()).unwrap();
    let _silent = connect();
    let ask = |request: &str| {
        let (mut stream, mut answer) = (connect(), String::new());
        stream.write_all(format!("{request} HTTP/1.1\r\nHost: x\r\n\r\n").as_bytes()).unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    wait_until("both frames have left", || switch.port(2)["tx_packets"] == 2);
    for text in [ask("GET /metrics"), switch.text("metrics")] {
        for line in [
            r#"switchd_port_rx_packets_total{port="p1"} 3"#,
            r#"switchd_port_drops_total{port="p1",reason="stream_sdu"} 1"#,
            r#"switchd_class_sent_total{port="p2",class="0"} 2"#,
            r#"switchd_filter_not_passing_sdu_total{filter="4"} 1"#,
            r#"switchd_flow_bytes_total{cookie="0x2a"} 120"#,
            "# EOF",
        ] {
            assert!(text.lines().any(|found| found == line), "{line} in {text}");
        }
    }
    for (request, status) in [("GET /", "404"), ("POST /metrics", "405"), ("\u{1}", "400")] {
        assert!(ask(request).starts_with(&format!("HTTP/1.1 {status}")), "{request}");
    }
}

#[test]
fn top_shows_rates_and_what_is_queued() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", GATES], "");
    let frame = Frame::between(1, 2).sized(1000);
    rig.host(1).send(vec![frame.tagged(9, 3); 5], Duration::ZERO);
    let screen = std::thread::scope(|scope| {
        let watching = scope.spawn(|| switch.ctl("top --interval 300ms"));
        rig.host(1).send(
            (0..20_000).take_while(|_| !watching.is_finished()).map(|_| frame.clone()),
            Duration::from_millis(1),
        );
        watching.join().unwrap()
    });
    let number = |value: &Value| value.as_f64().unwrap();
    let port = &screen["ports"][1];
    assert!((1.0..2000.0).contains(&number(&port["tx_pps"])), "{screen}");
    assert!((number(&port["tx_load"]) * 1e8 / number(&port["tx_pps"]) / 8192.0 - 1.0).abs() < 0.1);
    assert_eq!(json!([port["classes"][0]["class"], port["classes"][0]["queued"]]), json!([3, 5]));
    assert_eq!(switch.text("top --interval 10ms -n 2").matches("DROPS/S  OVERRUNS").count(), 2);
}

#[test]
fn doctor_gives_each_problem_its_cure() {
    let rig = Rig::new(Mode::Tc, 2);
    let doctor = |wrapper: &str, words: &str| {
        rig.switch.output(&format!("{wrapper} {} {words}", binary("switchctl").display()))
    };
    let check = |checks: &Value, name: &str| {
        checks.as_array().unwrap().iter().find(|check| check["name"] == name).unwrap().clone()
    };
    let healthy = doctor("", "--json doctor");
    let report = json_of(&healthy);
    assert!(healthy.status.success() && report["interfaces"][1]["name"] == "p2", "{report}");
    for name in ["kernel", "privileges", "qdiscs", "tai-offset", "clock"] {
        let found = check(&report["checks"], name);
        assert_eq!(found["status"] == "ok", found["cure"].is_null(), "{found}");
    }
    for (name, detail) in
        [("xdp", "native"), ("queues", "1 for"), ("phc", "none"), ("timestamping", "rx software")]
    {
        let found = check(&report["interfaces"][0]["checks"], name);
        assert!(found["detail"].as_str().unwrap().starts_with(detail), "{found}");
    }

    rig.switch.run("ip link set p1 down");
    rig.switch.run("tc qdisc add dev p1 ingress");
    let ailing = doctor("setpriv --bounding-set=-net_raw", "doctor p1");
    let text = String::from_utf8_lossy(&ailing.stdout);
    assert_eq!(ailing.status.code(), Some(1));
    for part in
        ["lacks CAP_NET_RAW", "cure: ip link set p1 up", "cure: tc qdisc del dev p1 ingress"]
    {
        assert!(text.contains(part) && !text.contains("p2"), "{part} in {text}");
    }
    assert_fails(&doctor("", "doctor p11"), 2, &["did you mean `p1`?"]);
}

#[test]
fn every_thread_keeps_only_the_capabilities_that_it_needs() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = rig.start(&["", ""], "[as6802]\n[spanning-tree]\nenabled = true");
    let of_threads = || {
        let threads = std::fs::read_dir(format!("/proc/{}/task", switch.pid())).unwrap();
        let mut all = Vec::from_iter(threads.flatten().map(|thread| {
            let status = std::fs::read_to_string(thread.path().join("status")).unwrap();
            let field =
                |key| status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim();
            let held = u64::from_str_radix(field("CapPrm:"), 16).unwrap();
            (field("Name:").to_owned(), held, field("NoNewPrivs:") == "1")
        }));
        all.sort();
        all
    };
    // The numbers of capabilities(7).
    let set = |numbers: &[u8]| numbers.iter().map(|number| 1 << number).sum::<u64>();
    let expected = [
        ("as6802", &[12, 13][..]),
        ("carriers", &[]),
        ("engine", &[13]),
        ("switchd", &[1, 12, 13, 23, 38, 39]),
    ];
    let expected = expected.map(|(name, numbers)| (name.to_owned(), set(numbers), true));
    wait_until("they are dropped", || of_threads() == expected);
    let file = std::fs::read_to_string(rig.file()).unwrap().replace("\"tc\"", "\"xdp\"");
    std::fs::write(rig.file(), file + "[engine]\npriority = 60\ncpu = 0").unwrap();
    switch.ctl("reload");
    assert!(switch.port(1)["hook"] == "xdp" && switch.ctl("status")["realtime"] == true);
}

#[test]
fn interfaces_name_stays_text_in_a_label() {
    let (rig, name) = (Rig::new(Mode::Tc, 1), r#"a"},b=\"#);
    rig.switch.run(&format!("ip link add {name} type veth peer name far"));
    let switch = rig.start(&[""], &format!("[[port]]\nname = '{name}'"));
    assert!(switch.text("metrics").contains(r#"switchd_port_up{port="a\"},b=\\"} 0"#));
}
