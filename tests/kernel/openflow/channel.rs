//! Connections: handshakes, bad messages, roles, silence, floods and fail modes.

use std::io::Write;

use serde_json::json;
use switchd_model::Duration;
use switchd_openflow::message::Version::{V10, V13};
use switchd_openflow::message::{AsyncMasks, Error, Field, Message, Oxm, Role, port};
use switchd_openflow::wire;
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::{Frame, TEST_TYPE};
use switchd_tests::peers::{CONTROLLER_PORT, SWITCH_PORT};
use switchd_tests::{Controller, Mode, PATIENCE, Rig, assert_fails, wait_until};

use super::{connect, start, start_with};

fn raw(rig: &Rig) -> Controller {
    let mut controller = Controller::over(Controller::dial(&rig.switch, SWITCH_PORT), V13);
    controller.expect("a hello", |message| *message == Message::Hello(Some(0b1_0010)));
    controller
}

#[test]
fn nothing_listens_unless_the_file_says_so_and_then_on_loopback() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = rig.start(&[""], "");
    assert_eq!(rig.switch.run("ss -Hltn"), "");
    assert_fails(&switch.try_ctl(&["openflow"]), 1, &["no OpenFlow channel"]);
    drop(switch);
    let switch = start(&rig, &[""], "");
    assert!(rig.switch.run("ss -Hltn").contains(&format!("127.0.0.1:{SWITCH_PORT}")));
    let mac = switch.port(1)["mac"].as_str().unwrap().replace(':', "");
    assert_eq!(format!("{:012x}", connect(&rig, V13).features.datapath_id), mac);
}

#[test]
fn bytes_one_by_one_get_the_replies_of_one_write() {
    let rig = Rig::new(Mode::Tc, 1);
    let _switch = start(&rig, &[""], "");
    let mut bytes = Vec::new();
    let requests = [
        Message::Hello(None),
        Message::FeaturesRequest,
        add_flow(1, Vec::new(), &[output(0)]),
        Message::EchoRequest(b"ping".to_vec()),
        Message::BarrierRequest,
    ];
    (0..).zip(&requests).for_each(|(xid, request)| wire::encode(V13, xid, request, &mut bytes));
    let [whole, dribbled] = [bytes.len(), 1].map(|size| {
        let mut controller = raw(&rig);
        for chunk in bytes.chunks(size) {
            controller.send_bytes(chunk);
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        [(); 4].map(|()| controller.receive(PATIENCE).unwrap())
    });
    assert_eq!(whole, dribbled);
    assert!(matches!(whole[1], (2, Message::Error(Error::ACTION_BAD_OUT_PORT, _))));
    assert_eq!(whole[2..], [(3, Message::EchoReply(b"ping".to_vec())), (4, Message::BarrierReply)]);
}

#[test]
fn hello_of_1_5_gets_1_3_and_one_without_a_common_version_fails() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = start(&rig, &[""], "");
    let mut newer = raw(&rig);
    newer.send_bytes(&[6, 0, 0, 8, 0, 0, 0, 1]);
    newer.barrier();
    assert_eq!(switch.ctl("openflow")["connections"][0]["version"], "1.3");
    let only_1_5 = [6, 0, 0, 16, 0, 0, 0, 1, 0, 1, 0, 8, 0, 0, 0, 0x40];
    for hello in [&only_1_5[..], &[2, 0, 0, 8, 0, 0, 0, 1]] {
        let mut other = raw(&rig);
        other.send_bytes(hello);
        assert!(matches!(other.reply_to(1), Message::Error(Error::HELLO_INCOMPATIBLE, _)));
        other.await_close();
    }
    switch.await_log("there is no common version");
}

#[test]
fn bad_message_gets_its_error_and_only_a_bad_length_ends_the_connection() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = start(&rig, &[""], "");
    let mut controller = connect(&rig, V13);
    for (bytes, expected) in [
        (&[4, 99, 0, 8, 0, 0, 0, 77][..], Error::BAD_TYPE),
        (&[1, 5, 0, 8, 0, 0, 0, 77], Error::BAD_VERSION),
        (&[4, 14, 0, 12, 0, 0, 0, 77, 0, 0, 0, 0], Error::BAD_LEN),
        (&[4, 18, 0, 16, 0, 0, 0, 77, 0, 99, 0, 0, 0, 0, 0, 0], Error::BAD_MULTIPART),
        (&[4, 4, 0, 16, 0, 0, 0, 77, 0, 0, 0x23, 0x20, 0, 0, 0, 1], Error::BAD_EXPERIMENTER),
    ] {
        controller.send_bytes(bytes);
        assert_eq!(controller.reply_to(77), Message::Error(expected, bytes.to_vec()));
    }
    assert!(switch.text("openflow").contains("BAD_EXPERIMENTER"));
    controller.send_bytes(&[4, 2, 0, 3, 0, 0, 0, 78]);
    assert!(matches!(controller.reply_to(78), Message::Error(Error::BAD_LEN, _)));
    controller.await_close();
    connect(&rig, V10).barrier();
}

#[test]
fn roles_and_masks_choose_who_may_change_and_who_hears() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = start(&rig, &[""], "");
    let [mut first, mut second] = [(); 2].map(|()| connect(&rig, V13));
    let claim = |generation| Message::RoleRequest(Some(Role::Master), generation);
    assert_eq!(first.ask(&claim(5)), Message::RoleReply(Role::Master, 5));
    assert!(matches!(second.ask(&claim(4)), Message::Error(Error::ROLE_STALE, _)));
    assert_eq!(second.ask(&claim(6)), Message::RoleReply(Role::Master, 6));
    assert_eq!(switch.ctl("openflow")["connections"][0]["role"], "slave");

    let flow = add_flow(1, Vec::new(), &[output(port::CONTROLLER)]);
    assert!(matches!(first.ask(&flow), Message::Error(Error::IS_SLAVE, _)));
    second.send(&flow);
    second.barrier();
    let frames = [1, 2].map(|number| Frame::between(1, 2).numbered(number));
    rig.host(1).send([frames[0].clone()], Duration::ZERO);
    assert_eq!(second.packet_in().data, frames[0].bytes());

    let masks = AsyncMasks { packet_in: [3; 2], port_status: [0; 2], flow_removed: [0; 2] };
    first.send(&Message::SetAsync(masks));
    assert_eq!(first.ask(&Message::GetAsyncRequest), Message::GetAsyncReply(masks));
    rig.host(1).send([frames[1].clone()], Duration::ZERO);
    assert_eq!(first.packet_in().data, frames[1].bytes());
}

#[test]
fn silent_controller_is_dropped_and_called_again() {
    let rig = Rig::new(Mode::Tc, 1);
    let target = format!("tcp:127.0.0.1:{CONTROLLER_PORT}");
    let switch = start_with(&rig, &[""], &target, "echo-interval = \"1s\"");
    wait_until("the status warns", || switch.text("status").contains("no connection to tcp:"));
    let listener = Controller::listen(&rig.switch, CONTROLLER_PORT);
    let _silent = Controller::accept(&listener, V13);
    switch.await_log("the controller is silent");
    let mut lively = Controller::accept(&listener, V10);
    // Reading answers the probes.
    assert_eq!(lively.receive(std::time::Duration::from_secs(3)), None);
    lively.barrier();
}

#[test]
fn controller_that_does_not_read_costs_only_its_own_packet_ins() {
    let rig = Rig::new(Mode::Tc, 2);
    let switch = start(&rig, &["", ""], "packet-in-rate = 1000000\necho-interval = \"1h\"");
    let mut controller = connect(&rig, V13);
    controller.send(&add_flow(1, Vec::new(), &[output(port::NORMAL)]));
    controller.send(&add_flow(
        2,
        vec![Oxm::exact(Field::EthType, TEST_TYPE)],
        &[output(port::CONTROLLER)],
    ));
    controller.barrier();
    wait_until("packet-ins are dropped", || {
        rig.host(1).send(vec![Frame::between(1, 2).sized(1500); 2000], Duration::ZERO);
        switch.ctl("openflow")["connections"][0]["dropped_packet_ins"] != 0
    });
    rig.host(1).transfer(rig.host(2), 1 << 20);
    connect(&rig, V13).barrier();
    controller.barrier();
}

#[test]
fn requests_wait_while_their_answers_are_not_read() {
    let rig = Rig::new(Mode::Tc, 1);
    let _switch = start(&rig, &[""], "echo-interval = \"1h\"");
    let mut stream = Controller::dial(&rig.switch, SWITCH_PORT);
    let (mut hello, mut echo) = (Vec::new(), Vec::new());
    wire::encode(V13, 0, &Message::Hello(None), &mut hello);
    wire::encode(V13, 1, &Message::EchoRequest(vec![0; 60_000]), &mut echo);
    stream.write_all(&hello).unwrap();
    stream.set_write_timeout(Some(std::time::Duration::from_millis(500))).unwrap();
    let taken = (0..2000).take_while(|_| stream.write_all(&echo).is_ok()).count();
    assert!(taken < 2000, "the switch buffered 120 MB");
    connect(&rig, V13).barrier();
    let mut controller = Controller::over(stream, V13);
    (0..taken).for_each(|_| assert!(matches!(controller.reply_to(1), Message::EchoReply(_))));
}

#[test]
fn packet_ins_keep_to_their_rate() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = start(&rig, &[""], "packet-in-rate = 10");
    let _controller = connect(&rig, V10);
    let started = std::time::Instant::now();
    rig.host(1).send(vec![Frame::between(1, 2); 500], Duration::ZERO);
    wait_until("all have been seen", || super::upcalls(&switch) == 500);
    let report = switch.ctl("openflow");
    let sent = report["connections"][0]["packet_ins"].as_u64().unwrap();
    assert!((1..=(started.elapsed().as_secs() + 1) * 10 + 2).contains(&sent), "{sent}");
    assert_eq!(report["limited_packet_ins"], 500 - sent);
}

#[test]
fn without_its_controller_a_secure_switch_keeps_its_flows_and_a_standalone_one_bridges() {
    for (mode, unmatched) in [("secure", &[][..]), ("standalone", &[2, 3])] {
        let rig = Rig::new(Mode::Tc, 3);
        let target = format!("tcp:127.0.0.1:{CONTROLLER_PORT}");
        let switch = start_with(&rig, &[""; 3], &target, &format!("fail-mode = \"{mode}\""));
        let (mut watch, frame) = (rig.watch(), Frame::between(1, 9));
        let tagged = frame.tagged(5, 0);
        watch.reaches(1, &frame, unmatched);

        let listener = Controller::listen(&rig.switch, CONTROLLER_PORT);
        let mut controller = Controller::accept(&listener, V13);
        controller.send(&add_flow(1, vec![Oxm::exact(Field::VlanVid, 0x1005_u16)], &[output(2)]));
        controller.barrier();
        watch.reaches(1, &frame, &[]);
        watch.reaches(1, &tagged, &[2]);

        drop((controller, listener));
        wait_until("it has noticed", || switch.ctl("openflow")["connections"] == json!([]));
        watch.reaches(1, &frame, unmatched);
        watch.reaches(1, &tagged, if unmatched.is_empty() { &[2] } else { unmatched });
    }
}
