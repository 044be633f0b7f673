//! The experimenter messages for gates, shapers, stream filters and telemetry.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_linux::clock;
use switchd_model::Duration;
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::{Error, Message, Role, port};
use switchd_telemetry::ipfix::Decoder;
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::Frame;
use switchd_tests::{Controller, Mode, Rig, stdout_of, wait_until};

use super::{connect, start, upcalls};
use crate::postcards;

const EXPERIMENTER: u32 = 0x0002_5d01;
const GET: u32 = 1;
const PREPARE: u32 = 2;
const COMMIT: u32 = 3;
const ABORT: u32 = 4;
const START_POSTCARDS: u32 = 5;
const STOP_POSTCARDS: u32 = 6;
const UPLOAD: u32 = 8;
const CHECK: u32 = 9;
const ONLY_ZERO: &str = "speed = \"100Mbit\"\ngates.entries = [{ open = [0], for = \"10ms\" }]";

fn call(controller: &mut Controller, kind: u32, request: &Value) -> Value {
    match controller.ask(&Message::Experimenter(EXPERIMENTER, kind, request.to_string().into())) {
        Message::Experimenter(EXPERIMENTER, reply, data) if reply == kind + 0x80 => {
            serde_json::from_slice(&data).unwrap()
        }
        other => panic!("{other:?}"),
    }
}

#[track_caller]
fn ask(controller: &mut Controller, kind: u32, request: &Value) -> Value {
    let mut reply = call(controller, kind, request);
    assert_eq!(reply["error"], Value::Null);
    reply["result"].take()
}

#[test]
fn commit_changes_everything_at_its_time_and_nothing_before() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ONLY_ZERO], "");
    let mut controller = connect(&rig, V13);
    controller.send(&add_flow(1, Vec::new(), &[output(port::NORMAL)]));
    let gates = json!({"entries": [{"open": [0, 5], "for": "10ms"}]});
    let parts = [
        json!({"ports": {"2": {"gates": gates, "shaper": [{"class": 3, "idle-slope": "10Mbit"}]}}}),
        json!({"stream-filter": [{"match": "dl_vlan=9", "max-sdu": 100}]}),
        json!({"telemetry": {"match": "dl_vlan=7"}}),
    ];
    for settings in parts {
        let request = json!({"transaction": 7, "settings": settings});
        assert_eq!(ask(&mut controller, PREPARE, &request)["state"], "prepared");
    }
    let (mut watch, frame) = (rig.watch(), Frame::between(1, 2));
    let (held, long) = (frame.tagged(1, 5), frame.tagged(9, 0).sized(200));
    watch.reaches(1, &held, &[]);
    watch.reaches(1, &long, &[2]);
    drop(watch);

    let mut capture = rig.host(2).capture();
    let at = (clock::tai() + Duration::from_secs(2)).nanos();
    assert_eq!(ask(&mut controller, COMMIT, &json!({"transaction": 7, "at": at}))["at_ns"], at);
    let first_cycle = at.next_multiple_of(10_000_000);
    assert!(capture.take(1)[0].time.nanos() >= first_cycle);
    assert_eq!(switch.ctl("gates p2")["ports"][0]["running"]["base_time_ns"], first_cycle);
    wait_until("it is done", || {
        ask(&mut controller, GET, &json!({}))["transaction"]["state"] == "done"
    });
    rig.watch().reaches(1, &long, &[]);
    rig.watch().reaches(1, &frame.tagged(7, 0), &[2]);
    switch.await_stamps(2);

    let settings = ask(&mut controller, GET, &json!({}))["settings"].take();
    assert_eq!(settings["ports"]["p2"]["shaper"], json!([{"class": 3, "idle-slope": "10Mbit"}]));
    switch.stop(Signal::SIGKILL);
    let switch = rig.restart();
    let mut controller = connect(&rig, V10);
    assert_eq!(ask(&mut controller, GET, &json!({}))["settings"], settings);
    switch.ctl("save");
    switch.stop(Signal::SIGTERM);
    let switch = rig.restart();
    assert_eq!(ask(&mut connect(&rig, V13), GET, &json!({}))["settings"], settings);
    assert_eq!(switch.port(2)["classes"][3]["shaper"]["idle_slope_bps"], 10_000_000);
    ["save --clear", "reload"].into_iter().for_each(|command| _ = switch.ctl(command));
    assert_eq!(switch.ctl("filters")["filters"], json!([]));
}

#[test]
fn refusals_say_why_and_change_nothing() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig, &["", ONLY_ZERO], "");
    let mut controller = connect(&rig, V13);
    let before = ask(&mut controller, GET, &json!({}))["settings"].take();
    let prepare = |id: u64, settings: Value| json!({"transaction": id, "settings": settings});
    let opening = || json!({"ports": {"p2": {"gates": null}}});
    for (kind, request, expected) in [
        (PREPARE, prepare(1, json!({"ports": {"p9": {}}})), "no port `p9`"),
        (PREPARE, prepare(1, json!({"meters": []})), "did you mean `meter`"),
        (PREPARE, prepare(1, json!({"stream-filter": [{"gate": 4}]})), "no stream-gate 4"),
        (
            PREPARE,
            prepare(1, json!({"ports": {"p2": {"shaper": [{"class": 1, "idle-slope": "1Gbit"}]}}})),
            "idle slopes",
        ),
        (COMMIT, json!({"transaction": 1}), "no transaction 1"),
        (GET, json!({"only": ["p3"]}), "p3"),
        (PREPARE, prepare(1, opening()), "prepared"),
        (PREPARE, prepare(2, opening()), "transaction 1 is under way"),
        (COMMIT, json!({"transaction": 1, "at": 5}), "past"),
        (
            COMMIT,
            json!({"transaction": 1, "at": (clock::tai() + Duration::from_secs(600)).nanos()}),
            "scheduled",
        ),
        (ABORT, json!({"transaction": 1}), "aborted"),
        (COMMIT, json!({"transaction": 1}), "transaction 1 is aborted"),
    ] {
        let reply = call(&mut controller, kind, &request).to_string();
        assert!(reply.contains(expected), "{request}: {reply}");
    }
    assert_eq!(ask(&mut controller, GET, &json!({}))["settings"], before);

    ask(&mut controller, PREPARE, &prepare(3, opening()));
    assert_eq!(ask(&mut controller, COMMIT, &json!({"transaction": 3}))["state"], "done");
    let open = json!({"gates": null, "shaper": [], "time-triggered": null, "preemptible": []});
    let only = ask(&mut controller, GET, &json!({"only": ["p2"]}))["settings"].take();
    assert_eq!(only, json!({"ports": {"p2": open}}));
    controller.ask(&Message::RoleRequest(Some(Role::Slave), 1));
    for (kind, expected) in [(PREPARE, Error::IS_SLAVE), (99, Error::BAD_EXP_TYPE)] {
        let reply = controller.ask(&Message::Experimenter(EXPERIMENTER, kind, Vec::new()));
        assert!(matches!(reply, Message::Error(error, _) if error == expected), "{reply:?}");
    }
}

#[test]
fn commit_that_the_kernel_refuses_on_one_port_is_undone_on_all() {
    let rig = Rig::new(Mode::Tc, 2);
    let _switch = start(&rig, &[ONLY_ZERO, ""], "");
    // A filter of another protocol at its priority keeps the egress hook out.
    let ours = rig.switch.run("tc filter show dev p2 ingress");
    let priority = ours.split_once("pref ").unwrap().1.split(' ').next().unwrap();
    let filter = format!("tc filter add dev p2 egress pref {priority} protocol arp bpf bytecode");
    stdout_of(rig.switch.command(&filter).arg("1,6 0 0 0").output().unwrap());
    let mut controller = connect(&rig, V13);
    let before = ask(&mut controller, GET, &json!({}))["settings"].take();
    let port = json!({"gates": {"entries": [{"open": [5], "for": "10ms"}]}});
    ask(
        &mut controller,
        PREPARE,
        &json!({"transaction": 1, "settings": {"ports": {"p1": port, "p2": port}}}),
    );
    let reply = call(&mut controller, COMMIT, &json!({"transaction": 1}));
    assert!(reply["error"]["cause"].as_str().unwrap().contains("p2"), "{reply}");
    let state = ask(&mut controller, GET, &json!({}));
    assert_eq!((&state["settings"], &state["transaction"]["state"]), (&before, &json!("failed")));
}

#[test]
fn daemon_that_takes_over_completes_an_armed_transaction() {
    let rig = Rig::new(Mode::Tc, 2);
    // Its clock is the test's to hold back.
    let switch = start(&rig, &["", ONLY_ZERO], "[clock]\nsource = \"virtual\"");
    let mut controller = connect(&rig, V13);
    let gates = json!({"entries": [{"open": [5], "for": "10ms"}]});
    let port = json!({"gates": gates, "shaper": [{"class": 3, "idle-slope": "10Mbit"}]});
    ask(&mut controller, PREPARE, &json!({"transaction": 1, "settings": {"ports": {"p2": port}}}));
    let at = ask(&mut controller, GET, &json!({}))["now_ns"].as_u64().unwrap() + 600_000_000_000;
    ask(&mut controller, COMMIT, &json!({"transaction": 1, "at": at}));
    let now = switch.ctl("status")["clock"]["now_ns"].as_u64().unwrap();
    switch.ctl(&format!("clock step {}", at - now - 250_000_000));
    switch.ctl("clock step -300s");
    assert_ne!(ask(&mut controller, GET, &json!({}))["transaction"]["state"], "scheduled");
    switch.stop(Signal::SIGKILL);
    assert_eq!(rig.restart().port(2)["classes"][3]["shaper"]["idle_slope_bps"], 10_000_000);
}

#[test]
fn controller_starts_a_session_whose_frames_are_followed_through_the_pipeline() {
    let rig = Rig::new(Mode::Tc, 2);
    let (switch, collector) = (start(&rig, &["", ""], ""), postcards::collector(&rig));
    let mut controller = connect(&rig, V13);
    // A frame for the controller goes through the daemon.
    controller.send(&add_flow(1, Vec::new(), &[output(2), output(port::CONTROLLER)]));
    let refusal = call(&mut controller, START_POSTCARDS, &json!({"detach": true}));
    assert_eq!(refusal["error"]["kind"], "invalid");
    let order = json!({"ipfix": collector.local_addr().unwrap(), "duration": "1h", "wait": "60s"});
    let id = ask(&mut controller, START_POSTCARDS, &order)["session"].take();
    rig.watch().reaches(1, &Frame::between(1, 2), &[2]);
    let cards = Decoder::default().decode(&postcards::receive(&collector)).unwrap().cards;
    assert_eq!((cards[0].out_port.as_deref(), upcalls(&switch)), (Some("p2"), 1));
    assert_eq!(ask(&mut controller, STOP_POSTCARDS, &json!({"id": id}))["deleted"], 1);
}

#[test]
fn uploaded_flows_come_with_their_commit_and_outlast_a_reload_and_a_crash() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "");
    let mut controller = connect(&rig, V13);
    let flows = Vec::from_iter((1..=4000).map(|id| format!("dl_vlan={id},actions=output:p2")));
    let text = json!({"transaction": 1, "settings": {"flow": flows}}).to_string();
    let stray = call(&mut controller, UPLOAD, &json!({"offset": 5, "text": ""}));
    assert_eq!(stray["error"]["kind"], "invalid");
    let (mut watch, frame) = (rig.watch(), Frame::between(1, 2).tagged(4000, 0));
    for kind in [CHECK, PREPARE] {
        for offset in (0..text.len()).step_by(30_000) {
            let piece = &text[offset..text.len().min(offset + 30_000)];
            ask(&mut controller, UPLOAD, &json!({"offset": offset, "text": piece}));
        }
        controller.ask(&Message::Experimenter(EXPERIMENTER, kind, Vec::new()));
        let state = ask(&mut controller, GET, &json!({"only": []}));
        assert_eq!(state["transaction"].is_null(), kind == CHECK);
    }
    watch.reaches(1, &frame, &[]);
    ask(&mut controller, COMMIT, &json!({"transaction": 1}));
    switch.ctl("reload");
    watch.reaches(1, &frame, &[2]);
    switch.stop(Signal::SIGKILL);
    watch.reaches(1, &frame, &[2]);
    let _switch = rig.restart();
    watch.reaches(1, &frame, &[2]);
    let mut controller = connect(&rig, V13);
    ask(&mut controller, PREPARE, &json!({"transaction": 2, "settings": {"flow": []}}));
    ask(&mut controller, COMMIT, &json!({"transaction": 2}));
    watch.reaches(1, &frame, &[]);
}
