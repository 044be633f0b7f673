//! Frames that the engine sends together, and those that it starts before their gate opens.

use switchd_model::Duration;
use switchd_tests::frame::{Frame, sequence_of};
use switchd_tests::{Daemon, Mode, Rig, wait_until};

const PORT: &str = r#"speed = "10Gbit"
queue-limit = 4096
shaper = [{ class = 0, idle-slope = "5Gbit" }]"#;
const BACKLOG: u32 = 3000;

/// Has the engine find a backlog of many sizes, and checks that it arrives whole and in order.
fn drain(rig: &Rig, switch: &Daemon) {
    let frame = |number: u32| {
        let frame = Frame::between(1, 2).numbered(number);
        match number % 50 {
            // A packet socket refuses this one at first.
            0 => frame.sized(1514).tagged(9, 0).tagged_as(0x88a8, 8, 0),
            other => frame.sized(60 + other as usize).tagged(9, 0),
        }
    };
    let mut capture = rig.host(2).capture();
    switch.frozen(|| rig.host(1).send((0..BACKLOG).map(frame), Duration::ZERO));
    for (number, arrival) in (0..).zip(capture.take(BACKLOG as usize)) {
        assert_eq!(arrival.frame, frame(number).bytes());
    }
}

#[test]
fn backlog_arrives_whole_and_in_order_with_and_without_the_shortcut() {
    let rig = Rig::new(Mode::Tc, 2);
    rig.replug(1, "mtu 1508");
    rig.replug(2, "mtu 1504");
    let switch = rig.start(&["", PORT], "");
    let has_shortcut = || switch.port(2)["notes"].to_string().contains("bursts take the shortcut");
    let mut drains = 0;
    while !has_shortcut() {
        assert!(drains < 40, "the port is never found to be busy");
        drain(&rig, &switch);
        drains += 1;
        switch.ctl("reload");
    }
    drain(&rig, &switch);
    let sent = u64::from(BACKLOG) * (drains + 1);
    wait_until("all are counted", || switch.port(2)["classes"][0]["sent"] == sent);

    let mut tap = rig.own_port(2).capture();
    wait_until("a reader of the interface is noticed", || !has_shortcut());
    tap.rest(Duration::ZERO);
    drain(&rig, &switch);
}

#[test]
fn waiting_frame_never_arrives_before_its_gate_opens() {
    let rig = Rig::new(Mode::Tc, 2);
    let gates = r#"speed = "1Gbit"
gates.entries = [{ open = [0], for = "1ms" }, { open = [7], for = "1ms" }]"#;
    let _switch = rig.start(&["", gates], "[engine]\nspin = \"500us\"");
    let mut capture = rig.host(2).capture();
    let frames = (0..300).map(|number| Frame::between(1, 2).numbered(number).tagged(9, 7));
    rig.host(1).send(frames, Duration::from_micros(2100));
    let arrivals = capture.take(300);
    assert!(arrivals.iter().map(|arrival| sequence_of(&arrival.frame)).eq(0..300));
    // A stall can put a frame anywhere, but hardly ever just there.
    let phases = Vec::from_iter(arrivals.iter().map(|arrival| arrival.time.nanos() % 2_000_000));
    let early = phases.iter().filter(|phase| (990_000..1_000_000).contains(*phase)).count();
    assert!(early <= 2, "{phases:?}");
}
