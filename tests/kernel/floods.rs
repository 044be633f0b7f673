//! Floods reach a bound and are counted, while a scheduled stream loses nothing.

use std::os::unix::net::UnixStream;

use switchd_model::{Duration, Mac};
use switchd_openflow::message::{Version, port};
use switchd_tests::controller::{add_flow, output};
use switchd_tests::frame::{Frame, TEST_TYPE, mac, sequence_of};
use switchd_tests::peers::SWITCH_PORT;
use switchd_tests::{Controller, Daemon, Mode, Rig, memory, wait_until};

const GATED: &str = r#"speed = "100Mbit"
time-triggered = []
gates.entries = [{ open = [7], for = "5ms" }, { open = [0, 1, 2, 3], for = "15ms" }]"#;
const STREAM: &str = "[[flow]]\nrule = \"in_port=1,dl_vlan=9,actions=output:3\"";
const FRAMES: u32 = 400;

/// Host 1 sends the stream to host 3, and host 2 is free to flood.
fn start(tables: &str) -> (Rig, Daemon) {
    let rig = Rig::new(Mode::Tc, 3);
    rig.switch.run("ip link set lo up");
    let switch = rig.start(&["", "speed = \"100Mbit\"", GATED], &format!("{STREAM}\n{tables}"));
    (rig, switch)
}

fn openflow() -> String {
    format!("[openflow]\ncontrollers = [\"ptcp:{SWITCH_PORT}\"]\npacket-in-rate = 100")
}

/// Calls `flood` with 0, 1, 2 and so on while the stream runs, and at least `least` times.
fn endure(rig: &Rig, switch: &Daemon, least: u64, mut flood: impl FnMut(u64)) {
    let (mut capture, before) = (rig.host(3).capture(), memory::resident_mb(switch.pid()));
    let frames = (0..FRAMES).map(|number| Frame::between(1, 3).numbered(number).tagged(9, 7));
    std::thread::scope(|scope| {
        let stream = scope.spawn(|| rig.host(1).send(frames, Duration::from_millis(2)));
        (0..1_000_000)
            .take_while(|&turn| turn < least || !stream.is_finished())
            .for_each(&mut flood);
    });
    let mut numbers = Vec::new();
    wait_until("the stream has arrived", || {
        let frames = capture.rest(Duration::ZERO).into_iter().map(|arrival| arrival.frame);
        let ours = frames
            .filter(|frame| frame[6..12] == mac(1) && frame[16..18] == TEST_TYPE.to_be_bytes());
        numbers.extend(ours.map(|frame| sequence_of(&frame)));
        numbers.len() >= FRAMES as usize
    });
    assert_eq!(numbers, Vec::from_iter(0..FRAMES));
    assert!(memory::resident_mb(switch.pid()) < before + 20.0);
}

#[test]
fn source_addresses() {
    let (rig, switch) = start("[bridge]\nmax-stations = 64");
    rig.host(1).send([Frame::between(1, 2)], Duration::ZERO);
    let flooder = rig.host(2).sender(0);
    endure(&rig, &switch, 5000, |turn| {
        _ = flooder.send(&Frame::new(mac(1), Mac::from_bits(0x0600_0000_0000 + turn).0).bytes());
    });
    assert_eq!(switch.ctl("status")["stations"], 64);
    assert!(switch.port(2)["unlearned"].as_u64() >= Some(5000 - 63));
}

#[test]
fn packet_ins() {
    let (rig, switch) = start(&openflow());
    let mut controller = Controller::connect(&rig.switch, SWITCH_PORT, Version::V13);
    controller.send(&add_flow(0, Vec::new(), &[output(port::CONTROLLER)]));
    controller.barrier();
    let (flooder, started) = (rig.host(2).sender(0), std::time::Instant::now());
    endure(&rig, &switch, 1000, |_| _ = flooder.send_burst(&Frame::between(2, 1).bytes(), 16));
    let channel = switch.ctl("openflow");
    let sent = channel["connections"][0]["packet_ins"].as_u64().unwrap();
    assert!((1..=100 * (started.elapsed().as_secs() + 2)).contains(&sent), "{channel}");
    let busy = switch.port(2)["drops"]["controller_busy"].as_u64().unwrap_or(0);
    assert!(channel["limited_packet_ins"].as_u64().unwrap() + busy > 1000, "{channel}");
}

#[test]
fn msrp_registrations() {
    let (rig, switch) = start("[srp]\nenabled = true\nmax-streams = 16");
    let flooder = rig.host(2).sender(0);
    endure(&rig, &switch, 1000, |turn| {
        // Each declares 30 talkers, from this id and address on.
        let (id, dst) = (turn * 30, 0x91e0_0000_0000 + turn * 30);
        let list = format!(
            "001e {id:016x} {dst:012x} 0002 00e0 0001 70 000001f4 {} 0000",
            "00".repeat(10)
        );
        let pdu = hex::decode(format!("00 01 19 0027 {list} 0000").replace(' ', "")).unwrap();
        _ = flooder
            .send(&Frame::new([1, 0x80, 0xc2, 0, 0, 0x0e], mac(2)).carrying(0x22ea, &pdu).bytes());
    });
    let report = switch.ctl("streams");
    assert!((16..=32).contains(&report["streams"].as_array().unwrap().len()), "{report}");
    assert!(report["ports"][1]["refused"].as_u64() > Some(100), "{report}");
}

#[test]
fn pcfs() {
    let (rig, switch) = start("[as6802]\nintegration-cycle = '50ms'");
    let flooder = rig.host(2).sender(0);
    endure(&rig, &switch, 1000, |turn| {
        // Coldstart frames of master 0, each for another cycle.
        let body = [&(turn as u32).to_be_bytes()[..], &[0, 0, 0, 1, 0, 0, 0, 0, 1, 1, 4]].concat();
        let frame = Frame::new([0xab, 0xad, 0xba, 0xbe, 0, 1], mac(2)).carrying(0x891d, &body);
        _ = flooder.send_burst(&frame.bytes(), 8);
    });
    let counters = switch.ctl("sync")["counters"].take();
    let count = |name: &str| counters[name].as_u64().unwrap();
    let refused: u64 = ["babbled", "duplicate", "late", "overflow"].map(count).iter().sum();
    assert!(refused > 500 && count("relayed") < refused / 4, "{counters}");
}

#[test]
fn control_connections() {
    let (rig, switch) = start(&openflow());
    let (mut local, mut remote) = (Vec::new(), Vec::new());
    endure(&rig, &switch, 300, |turn| match turn {
        0..200 => local.push(UnixStream::connect(rig.socket()).unwrap()),
        200..300 => remote.push(Controller::dial(&rig.switch, SWITCH_PORT)),
        _ => std::thread::sleep(std::time::Duration::from_millis(1)),
    });
    // The last of each has been turned away once it is closed.
    for mut last in
        [Box::new(local.pop().unwrap()) as Box<dyn std::io::Read>, Box::new(remote.pop().unwrap())]
    {
        last.read_to_end(&mut Vec::new()).unwrap();
    }
    drop(local);
    wait_until("there is room again", || switch.try_ctl(&["status"]).status.success());
    let refused = switch.ctl("status")["refused_connections"].as_u64().unwrap();
    assert!((200 - 128 + 100 - 64..200).contains(&refused), "{refused}");
}
