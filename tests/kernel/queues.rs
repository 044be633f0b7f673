//! Pacing, strict priority, size limits and credit shaping on real frames.

use serde_json::json;
use switchd_model::Duration;
use switchd_tests::frame::{Frame, priority_of};
use switchd_tests::{Arrival, Mode, Rig};

on_every_hook! {
    port_is_paced_to_its_speed_and_serves_the_highest_class_first,
    shaped_class_holds_its_rate_and_others_use_the_rest,
    shaped_class_holds_its_rate_behind_a_gate_that_is_open_half_the_time,
    payload_over_its_classes_max_sdu_is_dropped,
}

/// With its tag and overhead, this frame is 10,000 bits on the wire.
fn ten_kilobits(priority: u16) -> Frame {
    Frame::between(1, 2).sized(1222).tagged(9, priority)
}

/// Checks the rate of a backlog. Noise only ever slows the engine, so the whole run bounds the
/// rate from above, and the median over stretches of `stretch` frames bounds it from below.
#[track_caller]
fn assert_rate(arrivals: &[Arrival], stretch: usize, kbps: u64) {
    let rate = |run: &[Arrival]| {
        (run.len() as u64 - 1) * 10_000 * 1_000_000
            / (run[run.len() - 1].time - run[0].time).nanos()
    };
    let mut rates: Vec<u64> = arrivals.windows(stretch + 1).map(rate).collect();
    rates.sort_unstable();
    let (whole, median) = (rate(arrivals), rates[rates.len() / 2]);
    assert!(
        whole < kbps * 110 / 100 && median > kbps * 85 / 100,
        "{whole} kbit/s in all, {median} at the median, for {kbps}"
    );
}

fn port_is_paced_to_its_speed_and_serves_the_highest_class_first(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", "egress = \"engine\"\nspeed = \"2Mbit\""], "");
    let mut capture = rig.host(2).capture();
    switch.frozen(|| {
        rig.host(1).send((0..200).map(|number| ten_kilobits(number % 4)), Duration::from_micros(20))
    });
    let arrivals = capture.take(200);
    assert_rate(&arrivals[20..], 10, 2_000);
    // Frames that found the wire free left at once, and the engine woke with a part of the rest.
    let priorities: Vec<u8> =
        arrivals[100..].iter().map(|arrival| priority_of(&arrival.frame)).collect();
    assert!(priorities.iter().rev().is_sorted() && !priorities.contains(&3), "{priorities:?}");
}

fn shaped_class_holds_its_rate_and_others_use_the_rest(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig
        .start(&["", "speed = \"100Mbit\"\nshaper = [{ class = 3, idle-slope = \"4Mbit\" }]"], "");
    let mut capture = rig.host(2).capture();
    rig.host(1)
        .send((0..800).map(|number| ten_kilobits(number % 2 * 3)), Duration::from_micros(100));
    let (shaped, others): (Vec<_>, Vec<_>) =
        capture.take(800).into_iter().partition(|arrival| priority_of(&arrival.frame) == 3);
    assert_rate(&shaped, 20, 4_000);
    assert!(others[399].time < shaped[399].time, "best effort waited for the shaped class");
    assert_eq!(switch.port(2)["classes"][3]["sent_direct"], 0);
}

fn shaped_class_holds_its_rate_behind_a_gate_that_is_open_half_the_time(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let port = r#"speed = "100Mbit"
shaper = [{ class = 3, idle-slope = "4Mbit" }]
gates.entries = [{ open = [3], for = "25ms" }, { open = [0], for = "25ms" }]"#;
    let _switch = rig.start(&["", port], "");
    let mut capture = rig.host(2).capture();
    rig.host(1).send(vec![ten_kilobits(3); 500], Duration::from_micros(100));
    let arrivals = capture.take(500);
    // A stretch is two whole cycles.
    assert_rate(&arrivals, 40, 4_000);
    assert!(
        arrivals.iter().filter(|arrival| arrival.time.nanos() % 50_000_000 >= 25_000_000).count()
            < 12
    );
}

fn payload_over_its_classes_max_sdu_is_dropped(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", "max-sdu = [100, 0, 200]"], "");
    let (frame, mut watch) = (Frame::between(1, 2), rig.watch());
    watch.reaches(1, &frame.sized(114), &[2]);
    watch.reaches(1, &frame.sized(115), &[]);
    watch.reaches(1, &frame.sized(214).tagged(9, 2), &[2]);
    watch.reaches(1, &frame.sized(215).tagged(9, 2), &[]);
    watch.reaches(1, &frame.sized(1514).tagged(9, 1), &[2]);
    switch.await_drops(2, "max_sdu", 2);
}

#[test]
fn jumbo_frames_cross_the_engine_whole() {
    let rig = Rig::new(Mode::Tc, 2);
    for port in [1, 2] {
        rig.replug(port, "mtu 9000");
    }
    let _switch = rig.start(&["", "shaper = [{ class = 0, idle-slope = \"1Gbit\" }]"], "");
    let payload: Vec<u8> = (0..9000).map(|index| (index % 251) as u8).collect();
    rig.watch().reaches(1, &Frame::between(1, 2).carrying(0x88b6, &payload).tagged(9, 0), &[2]);
}

#[test]
fn ports_gives_the_equivalent_cbs_slopes() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch =
        rig.start(&["speed = \"1Gbit\"\nshaper = [{ class = 3, idle-slope = \"20Mbit\" }]"], "");
    let shaper = &switch.port(1)["classes"][3]["shaper"];
    assert_eq!(
        json!([shaper["cbs_idleslope"], shaper["cbs_sendslope"]]),
        json!([20_000, -980_000])
    );
}
