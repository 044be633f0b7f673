//! 802.1Qci on real frames.

use serde_json::{Value, json};
use switchd_linux::clock;
use switchd_model::Duration;
use switchd_tests::frame::{Frame, priority_of};
use switchd_tests::{Daemon, Mode, Rig, assert_fails, wait_until};

on_every_hook! {
    babbling_talker_is_cut_to_its_contract_and_its_neighbour_loses_nothing,
    lowest_id_wins_among_the_filters_that_identify_a_frame,
    stream_gate_passes_frames_only_while_it_is_open,
    internal_priority_chooses_the_queue_and_leaves_the_tag,
    meter_marks_yellow_and_drops_red,
    each_latch_blocks_until_it_is_cleared,
}

/// The given counters of the filter in this place, from 1.
fn counters(switch: &Daemon, place: usize, keys: &str) -> Value {
    let filter = switch.ctl("filters")["filters"][place - 1].take();
    keys.split(' ').map(|key| filter[key].clone()).collect()
}

#[track_caller]
fn await_counters(switch: &Daemon, place: usize, keys: &str, expected: &Value) {
    wait_until(&format!("{keys} are {expected}"), || counters(switch, place, keys) == *expected);
}

fn babbling_talker_is_cut_to_its_contract_and_its_neighbour_loses_nothing(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let ports = ["", "", "egress = \"engine\"\nspeed = \"4Mbit\"\nqueue-limit = 200"];
    let flow = "[[flow]]\nrule = \"actions=output:3\"\n";
    let contract = "[[stream-filter]]\nmatch = \"in_port=1\"\nmeter = 1\n\
                    [[meter]]\ncir = \"1Mbit\"\ncbs = 5000";
    let switch = rig.start(&ports, flow);
    // Both streams are in one class. A frame is 1000 bytes with its FCS.
    let play = || {
        let (mut capture, started) = (rig.host(3).capture(), clock::tai());
        let send = |from, count, gap| {
            rig.host(from).send(vec![Frame::between(from, 3).sized(996); count], gap)
        };
        let before = switch.port(3)["classes"][0]["sent"].as_u64().unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| send(1, 10_000, Duration::from_micros(100)));
            send(2, 100, Duration::from_millis(10));
        });
        wait_until("the queue is empty", || switch.port(3)["classes"][0]["queued"] == 0);
        let (elapsed, sent) =
            (clock::tai() - started, switch.port(3)["classes"][0]["sent"].as_u64().unwrap());
        let arrivals = capture.take((sent - before) as usize);
        let from =
            |host| arrivals.iter().filter(|arrival| arrival.frame[11] == host).count() as u64;
        (from(1), from(2), elapsed.nanos() / 8_000_000)
    };
    assert!(play().1 < 100, "without policing, the neighbour must suffer");

    rig.write(&ports, &format!("{flow}{contract}"));
    switch.ctl("reload");
    let (babbled, neighbours, allowed) = play();
    assert_eq!(neighbours, 100);
    assert!((60..=allowed + 5).contains(&babbled), "{babbled} frames of {allowed}");
    await_counters(&switch, 1, "matching red", &json!([10_000, 10_000 - babbled]));
    assert_eq!(switch.port(1)["drops"]["meter"], 10_000 - babbled);
}

fn lowest_id_wins_among_the_filters_that_identify_a_frame(mode: Mode) {
    let rig = Rig::new(mode, 3);
    let filters = r#"
[[stream-filter]]
id = 9
max-sdu = 50
[[stream-filter]]
id = 2
priority = 5
max-sdu = 100
[[stream-filter]]
id = 1
match = ["dl_dst=02:00:00:00:00:02,dl_vlan=7", "udp,tp_dst=99"]
max-sdu = 200
[[flow]]
rule = "actions=output:2""#;
    let switch = rig.start(&["", "", "default-priority = 5"], filters);
    let (frame, mut watch) = (Frame::between(1, 2), rig.watch());
    let udp = frame.ipv4([10, 0, 0, 1], [10, 0, 0, 2], 0, 17, 0, &[0, 1, 0, 99]);
    for (from, frame, max_sdu) in [
        (1, frame.tagged(7, 5), 200),
        (1, udp, 200),
        (1, frame.tagged(8, 5), 100),
        (3, frame.clone(), 100),
        (3, frame.tagged(8, 4), 50),
        (1, frame.clone(), 50),
    ] {
        watch.reaches(from, &frame.sized(14 + max_sdu), &[2]);
        watch.reaches(from, &frame.sized(15 + max_sdu), &[]);
    }
    for (place, id) in [(1, 1), (2, 2), (3, 9)] {
        await_counters(
            &switch,
            place,
            "id matching passing_sdu not_passing_sdu",
            &json!([id, 4, 2, 2]),
        );
    }
    // A filter for every frame still lets PTP reach the host.
    let mut own = rig.own_port(1).capture();
    let ptp = Frame::new([1, 0x80, 0xc2, 0, 0, 0x0e], [2, 0, 0, 0, 0, 1]).sized(200);
    watch.reaches(1, &ptp, &[]);
    own.take(1);
    assert_eq!(counters(&switch, 3, "matching"), json!([4]));
}

fn stream_gate_passes_frames_only_while_it_is_open(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let file = |open_ms: u64| {
        let entries =
            format!("{{ open = true, for = \"{open_ms}ms\" }}, {{ open = false, for = 1 }}");
        format!(
            "[[stream-filter]]\ngate = 1\n[[stream-gate]]\ncycle-time = \"90ms\"\n\
             entries = [{entries}]"
        )
    };
    let switch = rig.start(&["", ""], &file(30));
    let (mut capture, mut passed_before) = (rig.host(2).capture(), 0);
    for (round, open_ms) in [(1, 30), (2, 60)] {
        rig.write(&["", ""], &file(open_ms));
        switch.ctl("reload");
        std::thread::sleep(std::time::Duration::from_millis(100));
        rig.host(1).send(vec![Frame::between(1, 2); 900], Duration::from_micros(500));
        await_counters(&switch, 1, "matching", &json!([900 * round]));
        let passed = counters(&switch, 1, "passing_gate")[0].as_u64().unwrap();
        let arrivals =
            capture.take((passed - std::mem::replace(&mut passed_before, passed)) as usize);
        let phases =
            || arrivals.iter().map(|arrival| arrival.time.nanos() % 90_000_000 / 1_000_000);
        assert!(phases().filter(|&phase| phase >= open_ms).count() <= 10);
        assert!(phases().any(|phase| (open_ms - 25..open_ms).contains(&phase)));
    }
    assert_eq!(switch.port(1)["drops"]["stream_gate"], 1800 - passed_before);
}

fn internal_priority_chooses_the_queue_and_leaves_the_tag(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let only_six = "gates.entries = [{ open = [6], for = \"1ms\" }]";
    let filter = "[[stream-filter]]\nmatch = \"dl_vlan=7\"\ngate = 1\n[[stream-gate]]\nipv = 6";
    let _switch = rig.start(&["", only_six], filter);
    let mut watch = rig.watch();
    watch.reaches(1, &Frame::between(1, 2).tagged(7, 1), &[2]);
    watch.reaches(1, &Frame::between(1, 2).tagged(8, 1), &[]);
}

fn meter_marks_yellow_and_drops_red(mode: Mode) {
    let rig = Rig::new(mode, 2);
    // With no rate, each bucket holds two frames of 100 bytes for good.
    let file = |keys: &str| {
        format!("[[stream-filter]]\nmeter = 1\n[[meter]]\ncbs = 200\nebs = 200\n{keys}")
    };
    let switch = rig.start(&["", ""], &file(""));
    let plain = Frame::between(1, 2).sized(92);
    let (green, yellow, mut watch) = (plain.tagged(7, 3), plain.tagged(0x1007, 3), rig.watch());
    for arrives_as in [&green, &green, &yellow, &yellow] {
        watch.expect(1, &green, &[(2, arrives_as)]);
    }
    // A reload that leaves the meter alone does not fill its buckets.
    switch.ctl("reload");
    watch.reaches(1, &green, &[]);
    await_counters(&switch, 1, "matching yellow red", &json!([5, 2, 1]));

    rig.write(&["", ""], &file("color-aware = true\ndrop-yellow = true"));
    switch.ctl("reload");
    watch.reaches(1, &yellow, &[]);
    watch.reaches(1, &green, &[2]);
}

fn each_latch_blocks_until_it_is_cleared(mode: Mode) {
    let rig = Rig::new(mode, 2);
    let tables = r#"
[[stream-filter]]
match = "dl_vlan=1"
max-sdu = 500
block-on-oversize = true
[[stream-filter]]
match = "dl_vlan=2"
gate = 1
[[stream-filter]]
match = "dl_vlan=3"
meter = 1
[[stream-filter]]
match = "dl_vlan=4"
gate = 2
[[stream-gate]]
block-on-octets = true
entries = [{ open = true, for = "1h", max-octets = 500 }]
[[stream-gate]]
block-on-closed = true
entries = [{ open = false, for = "30min" }, { open = true, for = "30min" }]
[[meter]]
cbs = 500
block-on-red = true
[[flow]]
rule = "actions=output:2"
[clock]
source = "virtual""#;
    let switch = rig.start(&["", ""], tables);
    switch.set_phase(Duration::from_secs(3600), Duration::ZERO);
    let mut watch = rig.watch();
    for (id, latch) in [(1, "oversize"), (2, "octets"), (3, "red"), (4, "closed")] {
        let frame = Frame::between(1, 2).tagged(id as u16, 0);
        watch.reaches(1, &frame.sized(600), &[]);
        await_counters(&switch, id, "blocked", &json!([[latch]]));
        if latch == "closed" {
            switch.ctl("clock step 30min");
        }
        watch.reaches(1, &frame, &[]);
        await_counters(&switch, id, "matching", &json!([2]));
        assert!(switch.text("filters").contains(latch));
        assert_eq!(switch.ctl(&format!("filters unblock {id}"))["deleted"], 1);
        watch.reaches(1, &frame, &[2]);
    }
    assert_fails(&switch.try_ctl(&["filters", "unblock", "5"]), 2, &["no stream filter 5"]);
}

#[test]
fn octet_budget_is_renewed_with_each_cycle() {
    let rig = Rig::new(Mode::Tc, 2);
    let tables = "[[stream-filter]]\ngate = 1\n[clock]\nsource = \"virtual\"\n\
                  [[stream-gate]]\nentries = [{ open = true, for = \"1h\", max-octets = 200 }]";
    let switch = rig.start(&["", ""], tables);
    switch.set_phase(Duration::from_secs(3600), Duration::ZERO);
    let (frame, mut watch) = (Frame::between(1, 2).sized(114).tagged(7, 0), rig.watch());
    for _ in 0..2 {
        for hosts in [&[2][..], &[2], &[]] {
            watch.reaches(1, &frame, hosts);
        }
        switch.ctl("clock step 1h");
    }
}

#[test]
fn two_cpus_share_one_bucket_exactly() {
    let rig = Rig::new(Mode::Tc, 3);
    let tables =
        "[[stream-filter]]\nmeter = 1\n[[meter]]\ncbs = 6400000\n[[flow]]\nrule = \"actions=drop\"";
    let switch = rig.start(&["", "", ""], tables);
    std::thread::scope(|scope| {
        for from in [1, 2] {
            let (sender, frame) = (rig.host(from).sender(0), Frame::between(from, 3).bytes());
            scope.spawn(move || {
                (0..1000).for_each(|_| assert_eq!(sender.send_burst(&frame, 100).unwrap(), 100))
            });
        }
    });
    await_counters(&switch, 1, "matching red", &json!([200_000, 100_000]));
}

#[test]
fn large_tcp_frame_is_judged_by_its_segments() {
    let rig = Rig::new(Mode::Tc, 2);
    let filter =
        "[[stream-filter]]\nmatch = \"in_port=1,tcp\"\nmax-sdu = 1500\nblock-on-oversize = true";
    let switch = rig.start(&["", ""], filter);
    rig.host(1).transfer(rig.host(2), 10_000_000);
    let counted = counters(&switch, 1, "matching not_passing_sdu");
    assert!(counted[0].as_u64() > Some(10_000_000 / 1460) && counted[1] == 0, "{counted}");
}

#[test]
fn full_tables_are_replaced_by_others_in_one_reload() {
    let rig = Rig::new(Mode::Tc, 2);
    let tables = |first: u32| -> String {
        let table = |id| {
            format!(
                "[[stream-filter]]\nid = {id}\nmatch = \"dl_vlan={id}\"\ngate = {id}\n\
                 meter = {id}\n\
                 [[stream-gate]]\nid = {id}\nipv = 1\n[[meter]]\nid = {id}\ncbs = 100\n"
            )
        };
        (first..first + 1024).map(table).collect()
    };
    let switch = rig.start(&["", ""], &tables(2));
    rig.write(&["", ""], &tables(2000));
    switch.ctl("reload");
    let mut capture = rig.host(2).capture();
    let frames = [(2, 1), (2, 2), (3023, 3), (3023, 4), (2, 5)];
    rig.host(1).send(
        frames.map(|(vid, priority)| Frame::between(1, 2).tagged(vid, priority)),
        Duration::ZERO,
    );
    let passed: Vec<u8> =
        capture.take(4).iter().map(|arrival| priority_of(&arrival.frame)).collect();
    assert_eq!(passed, [1, 2, 3, 5]);
}
