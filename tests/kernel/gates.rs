//! 802.1Qbv on real frames. Windows are tens of milliseconds, far above the machine's noise.

use serde_json::{Value, json};
use switchd_linux::clock;
use switchd_model::{Duration, Time};
use switchd_tests::frame::{Frame, mac, priority_of, sequence_of};
use switchd_tests::{Arrival, Daemon, Mode, Rig, wait_until};

on_every_hook! {
    frames_keep_their_windows_and_their_order,
    kernel_alone_sends_through_an_open_gate_and_holds_at_a_closed_one,
    list_of_1024_entries_is_followed,
    frame_crosses_the_wrap_and_none_starts_in_the_guard_band,
    swap_to_a_new_list_loses_and_misplaces_nothing,
    stalled_engine_keeps_the_phase_and_accounts_for_every_frame,
    class_that_never_opens_is_bounded_and_keeps_its_frames_for_a_later_list,
}

/// Class 7 has the first 30 ms of 90, and the others the rest. A cycle that does not divide a
/// second shows a wrong clock, which 1 ms would hide.
const SPLIT: &str = r#"
speed = "100Mbit"
queue-limit = 4000
gates.entries = [{ open = [7], for = "30ms" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "60ms" }]"#;
const MS: u64 = 1_000_000;

fn in_split_window(arrival: &Arrival) -> bool {
    (arrival.time.nanos() % (90 * MS) < 30 * MS) == (priority_of(&arrival.frame) == 7)
}

/// A frame can be late by as long as the machine stalls between the send and the stamp, which
/// hits one frame at a time. Without gates, half would be outside.
#[track_caller]
fn assert_in_windows(arrivals: &[Arrival], is_inside: impl Fn(&Arrival) -> bool) {
    let outside = arrivals.iter().filter(|arrival| !is_inside(arrival)).count();
    assert!(
        outside <= 2 + arrivals.len() / 50,
        "{outside} of {} frames are outside their window",
        arrivals.len()
    );
}

#[track_caller]
fn assert_each_priority_in_order(arrivals: &[Arrival]) {
    for priority in 0..8 {
        let of_class = arrivals.iter().filter(|arrival| priority_of(&arrival.frame) == priority);
        let sequences: Vec<u32> = of_class.map(|arrival| sequence_of(&arrival.frame)).collect();
        assert!(sequences.is_sorted(), "priority {priority}: {sequences:?}");
    }
}

/// Numbered frames of priorities 0 and 7 in turn.
fn mixed(count: u32) -> impl Iterator<Item = Frame> {
    (0..count).map(|number| {
        Frame::between(1, 2).numbered(number).sized(200).tagged(9, number as u16 % 2 * 7)
    })
}

/// A class's counters, once it has accounted for `offered` frames.
#[track_caller]
fn settled(switch: &Daemon, class: usize, offered: u64) -> Value {
    let get = || switch.port(2)["classes"][class].take();
    wait_until("in = out + drops + queued", || {
        let counters = get();
        let dropped: u64 =
            counters["drops"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
        counters["offered"] == offered
            && counters["sent"].as_u64().unwrap() + counters["queued"].as_u64().unwrap() + dropped
                == offered
    });
    get()
}

fn frames_keep_their_windows_and_their_order(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", SPLIT], "");
    let mut capture = rig.host(2).capture();
    rig.host(1).send(mixed(3000), Duration::from_micros(150));
    let arrivals = capture.take(3000);
    assert_in_windows(&arrivals, in_split_window);
    assert_each_priority_in_order(&arrivals);
    for class in [0, 7] {
        // Order held although some frames left in the kernel and others through the engine.
        let direct = settled(&switch, class, 1500)["sent_direct"].as_u64().unwrap();
        assert!(0 < direct && direct < 1500, "{direct}");
    }
}

fn kernel_alone_sends_through_an_open_gate_and_holds_at_a_closed_one(mode: Mode) {
    let rig = Rig::new(mode, 2);
    // The longest list there is, with class 1 open in none of its entries but the last.
    let entries = (0..4096).map(|index| {
        format!(
            "{{ open = [7, {}], for = \"1ms\" }},",
            if index == 4095 { 1 } else { 2 + index % 2 }
        )
    });
    let base = clock::tai().nanos() - 2048 * MS;
    let list = format!(
        "gates.base-time = {base}\ngates.cycle-time = \"1h\"\ngates.entries = [{}]",
        entries.collect::<String>()
    );
    let switch = rig.start(&["", &list], "");
    let mut watch = rig.watch();
    switch.frozen(|| {
        watch.reaches(1, &Frame::between(1, 2).tagged(9, 7), &[2]);
        watch.reaches(1, &Frame::between(1, 2).tagged(9, 0), &[]);
    });
    assert_eq!(
        (&settled(&switch, 7, 1)["sent_direct"], &settled(&switch, 0, 1)["queued"]),
        (&json!(1), &json!(1))
    );
}

fn list_of_1024_entries_is_followed(mode: Mode) {
    let rig = Rig::new(mode, 2);
    // Class 7 has 342 entries in a row, while two idle classes take turns to keep them distinct.
    let entries = (0..1024).map(|index| {
        format!(
            "{{ open = [{}, {}], for = \"100us\" }},",
            if index < 342 { 7 } else { 0 },
            2 + index % 2
        )
    });
    let _switch = rig.start(
        &["", &format!("queue-limit = 2000\ngates.entries = [{}]", entries.collect::<String>())],
        "",
    );
    let mut capture = rig.host(2).capture();
    rig.host(1).send(mixed(1000), Duration::from_micros(250));
    assert_in_windows(&capture.take(1000), |arrival| {
        (arrival.time.nanos() % 102_400_000 < 34_200_000) == (priority_of(&arrival.frame) == 7)
    });
}

fn frame_crosses_the_wrap_and_none_starts_in_the_guard_band(mode: Mode) {
    let rig = Rig::new(mode, 2);
    // At 200 kbit/s the frame takes 61 ms: more than either half of its window, and over half of
    // it.
    let list = r#"speed = "200kbit"
gates.entries = [
    { open = [0], for = "50ms" }, { open = [], for = "50ms" }, { open = [0], for = "50ms" },
]"#;
    let _switch = rig.start(&["", list], "");
    let mut capture = rig.host(2).capture();
    rig.host(1).send(vec![Frame::between(1, 2).sized(1500); 8], Duration::ZERO);
    let arrivals = capture.take(8);
    assert_in_windows(&arrivals, |arrival| {
        (100 * MS..140 * MS).contains(&(arrival.time.nanos() % (150 * MS)))
    });
    assert!(
        arrivals[7].time - arrivals[0].time > Duration::from_millis(6 * 150),
        "two frames shared a window"
    );
}

fn swap_to_a_new_list_loses_and_misplaces_nothing(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", SPLIT], "");
    let mut capture = rig.host(2).capture();
    let change = std::thread::scope(|scope| {
        scope.spawn(|| rig.host(1).send(mixed(4000), Duration::from_micros(250)));
        let done = switch.ctl("gates set p2 0-6:40ms 7:30ms --base-time +400ms");
        Time::from_nanos(done["change_time_ns"].as_u64().unwrap())
    });
    let arrivals = capture.take(4000);
    assert_in_windows(&arrivals, |arrival| match arrival.time < change {
        true => in_split_window(arrival),
        false => {
            ((arrival.time - change).nanos() % (70 * MS) >= 40 * MS)
                == (priority_of(&arrival.frame) == 7)
        }
    });
    assert_each_priority_in_order(&arrivals);
    wait_until("the new list runs", || {
        switch.ctl("gates p2")["ports"][0]["running"]["cycle_time_ns"] == 70 * MS
    });
}

fn stalled_engine_keeps_the_phase_and_accounts_for_every_frame(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let switch = rig.start(&["", &SPLIT.replace("4000", "200")], "");
    let mut capture = rig.host(2).capture();
    switch.frozen(|| rig.host(1).send(mixed(2000), Duration::from_micros(150)));
    wait_until("the queues are empty", || {
        [0, 7].iter().all(|&class| settled(&switch, class, 1000)["queued"] == 0)
    });
    let classes = [0, 7].map(|class| settled(&switch, class, 1000));
    assert!(
        classes.iter().all(|class| class["drops"]["queue_full"].as_u64() > Some(0)),
        "{classes:?}"
    );
    let arrivals =
        capture.take(classes.iter().map(|class| class["sent"].as_u64().unwrap() as usize).sum());
    assert_in_windows(&arrivals, in_split_window);
    assert_each_priority_in_order(&arrivals);
    assert!(capture.rest(Duration::from_millis(100)).is_empty());
}

fn class_that_never_opens_is_bounded_and_keeps_its_frames_for_a_later_list(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let list = "speed = \"100Mbit\"\nqueue-limit = 10\n\
                gates.entries = [{ open = [1, 2, 3, 4, 5, 6], for = \"950us\" }, { open = [7], \
                for = \"50us\" }]";
    let switch = rig.start(&["", list], "");
    assert!(
        switch.log().contains("class 0 is never opened")
            && switch.log().contains("class 7 opens for at most 50us")
    );
    let mut capture = rig.host(2).capture();
    rig.host(1).send((0..25).map(|number| Frame::between(1, 2).numbered(number)), Duration::ZERO);
    rig.host(1).send([Frame::between(1, 2).sized(1500).tagged(9, 7)], Duration::ZERO);
    switch.await_drops(2, "window_too_short", 1);
    let counters = settled(&switch, 0, 25);
    assert_eq!(
        (&counters["queued"], &counters["drops"]),
        (&json!(10), &json!({ "queue_full": 15 }))
    );

    switch.ctl("gates clear p2");
    let sequences: Vec<u32> =
        capture.take(10).iter().map(|arrival| sequence_of(&arrival.frame)).collect();
    assert_eq!(sequences, Vec::from_iter(0..10));
    assert_eq!(switch.port(2)["egress"], "direct");
}

#[test]
fn hosts_own_frames_obey_the_gates() {
    let rig = Rig::new(Mode::Tc, 1);
    let _switch = rig.start(&[SPLIT], "");
    let (own, mut capture) = (rig.own_port(1), rig.host(1).capture());
    own.send(mixed(600), Duration::from_micros(300));
    assert_in_windows(&capture.take(600), in_split_window);

    // Without a tag, the socket's priority decides.
    let urgent = own.sender(7);
    for _ in 0..100 {
        urgent.send(&Frame::between(9, 1).bytes()).unwrap();
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    assert_in_windows(&capture.take(100), |arrival| arrival.time.nanos() % (90 * MS) < 30 * MS);
}

#[test]
fn ptp_mrp_and_pcfs_leave_although_their_class_never_opens() {
    let rig = Rig::new(Mode::Tc, 1);
    let switch = rig.start(&["gates.entries = [{ open = [5], for = \"1ms\" }]"], "");
    let (own, mut capture) = (rig.own_port(1), rig.host(1).capture());
    let link_local = Frame::new([0x01, 0x80, 0xc2, 0, 0, 0x0e], mac(9));
    let (sync, follow_up) = (link_local.carrying(0x88f7, &[0]), link_local.carrying(0x88f7, &[8]));
    let control = [
        sync,
        follow_up,
        link_local.carrying(0x22ea, &[]),
        Frame::between(9, 1).carrying(0x891d, &[]),
    ];
    for change in ["gates", "gates set p1 none:1ms"] {
        switch.ctl(change);
        wait_until("the list runs", || switch.ctl("gates")["ports"][0]["state"] == "running");
        for frame in &control {
            own.send([Frame::between(9, 1), frame.clone()], Duration::ZERO);
            assert_eq!(capture.take(1)[0].frame, frame.bytes());
        }
    }
    assert_eq!(switch.port(1)["classes"][0]["queued"], 8);
}

#[test]
fn base_time_an_hour_ahead_is_pending_and_the_initial_gates_hold() {
    let rig = Rig::new(Mode::Tc, 2);
    let base = clock::tai().nanos() + 3_600_000 * MS;
    let switch = rig.start(
        &["", &format!("{SPLIT}\ngates.base-time = {base}\ngates.initial-open = [0, 1]")],
        "",
    );
    let pending = &switch.ctl("status")["pending_gates"][0];
    assert_eq!(
        json!([pending["port"], pending["state"], pending["change_time_ns"], pending["open"]]),
        json!(["p2", "pending", base, [0, 1]])
    );
    for command in ["status", "gates"] {
        let text = switch.text(command);
        assert!(
            text.contains(&format!("p2: pending from {base} ns"))
                && text.contains("open classes are 0-1"),
            "{text}"
        );
    }
    assert!(switch.text("gates").contains(&format!(
        "7         |{}{}|",
        "#".repeat(20),
        ".".repeat(40)
    )));
    let mut watch = rig.watch();
    watch.reaches(1, &Frame::between(1, 2), &[2]);
    watch.reaches(1, &Frame::between(1, 2).tagged(9, 7), &[]);
}
