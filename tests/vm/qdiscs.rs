//! taprio, cbs and etf: programmed, read back by `tc`, kept to by traffic, and removed.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use switchd_model::Duration;
use switchd_tests::frame::{Frame, priority_of};
use switchd_tests::{
    Arrival, Process, Rig, assert_fails, binary, stdout_of, switchctl, wait_until,
};

use crate::rig;

const MS: u64 = 1_000_000;
/// Class 7 has the first 300 ms of 900. The list is short, and its last entry must be made to hold.
const SPLIT: &str = r#"egress = "taprio"
gates.cycle-time = "900ms"
gates.entries = [{ open = [7], for = "300ms" }, { open = [0, 1, 2, 3, 4, 5, 6], for = "100ms" }]"#;
const USERS_OWN: [&str; 3] = [
    "root handle 100: taprio num_tc 2 map 0 0 0 1 queues 1@0 1@1 base-time 7 \
     sched-entry S 01 300000000 sched-entry S 03 100000000 clockid CLOCK_TAI",
    "parent 100:2 handle 200: cbs idleslope 20000 sendslope -9980000 hicredit 3 locredit -1497",
    "parent 200:1 handle 300: etf clockid CLOCK_TAI delta 200000",
];

/// What `tc` says of the qdiscs that somebody has put on the way out of `p2`, by handle.
fn qdiscs(rig: &Rig) -> Vec<Value> {
    // tc 6.1 leaves out the key of a pending list.
    let text = rig.switch.run("tc -j qdisc show dev p2").replace(",{\"base", ",\"admin\":{\"base");
    let mut all: Vec<Value> = serde_json::from_str(&text).unwrap();
    all.retain(|qdisc| qdisc["handle"] != "0:" && qdisc["kind"] != "clsact");
    all.sort_by_key(|qdisc| qdisc["handle"].to_string());
    all
}

/// The same, once the list that was installed last runs.
fn settled(rig: &Rig) -> Vec<Value> {
    wait_until("no list is pending", || qdiscs(rig)[0]["options"]["admin"].is_null());
    qdiscs(rig)
}

fn schedule(root: &Value) -> Value {
    let entries = root["options"]["schedule"].as_array().unwrap().iter();
    entries.map(|entry| json!([entry["cmd"], entry["gatemask"], entry["interval"]])).collect()
}

/// Sends both classes through three cycles, and checks that class 7 has `window` of each.
#[track_caller]
fn assert_class_seven_has(rig: &Rig, window: std::ops::Range<u64>) {
    let mut capture = rig.host(2).capture();
    let frames = (0..270).map(|number| Frame::between(1, 2).tagged(9, number % 2 * 7));
    rig.host(1).send(frames, Duration::from_millis(10));
    let is_outside = |arrival: &&Arrival| {
        // An emulated machine takes its time over a queue, so the first 100 ms may be either's.
        let is_sevens = |delay_ms| window.contains(&((arrival.time.nanos() / MS - delay_ms) % 900));
        [0, 100].iter().all(|&delay_ms| is_sevens(delay_ms) != (priority_of(&arrival.frame) == 7))
    };
    let outside = capture.take(270).iter().filter(is_outside).count();
    assert!(outside <= 10, "{outside} of 270 frames are outside their window");
}

#[test]
fn taprio_cbs_and_etf_are_what_tc_shows_and_what_export_tc_makes() {
    let rig = rig(2);
    let port = format!(
        "{SPLIT}\nspeed = \"10Gbit\"\nclass-map = [1, 0, 2, 3, 4, 5, 6, 7]\n\
         shaper = [{{ class = 3, idle-slope = \"20Mbit\" }}]\n\
         launch-time = [{{ class = 4, delta = \"200ms\" }}]"
    );
    let switch = rig.start(&["", &port], "");
    assert_eq!(switch.port(2)["egress"], "taprio");
    let shown = settled(&rig);
    let [root, cbs, etf] = &shown[..] else { panic!("{shown:?}") };
    let options = &root["options"];
    assert_eq!(
        json!([root["kind"], options["tc"], options["clockid"], options["cycle_time"]]),
        json!(["taprio", 8, "TAI", 900 * MS])
    );
    assert_eq!(options["map"], json!([1, 0, 2, 3, 4, 5, 6, 7, 0, 1, 2, 3, 4, 5, 6, 7]));
    assert_eq!(schedule(root), json!([["S", "0x80", 300 * MS], ["S", "0x7f", 600 * MS]]));
    assert_eq!(
        json!([
            cbs["kind"],
            cbs["parent"],
            cbs["options"]["idleslope"],
            cbs["options"]["sendslope"]
        ]),
        json!(["cbs", "5d01:4", 20_000, -9_980_000])
    );
    assert_eq!(
        json!([etf["kind"], etf["parent"], etf["options"]["delta"]]),
        json!(["etf", "5d01:5", 200 * MS])
    );

    switch.stop(Signal::SIGTERM);
    assert_eq!(qdiscs(&rig), [Value::Null; 0]);

    let script = rig.directory.path().join("script");
    let exported = stdout_of(switchctl(&["export", "tc", rig.file().to_str().unwrap()]));
    std::fs::write(&script, exported).unwrap();
    rig.switch.run(&format!("dash -e {}", script.display()));
    let options = |qdiscs: &[Value]| {
        let pairs = qdiscs.iter().map(|it| (it["parent"].to_string(), it["options"].clone()));
        serde_json::Map::from_iter(pairs)
    };
    assert_eq!(options(&settled(&rig)), options(&shown));

    // What tc prints, in either form, is the same port again.
    for command in ["tc qdisc show", "tc -j qdisc show"] {
        std::fs::write(&script, rig.switch.run(command)).unwrap();
        let imported = stdout_of(switchctl(&["import", "tc", script.to_str().unwrap()]));
        for part in
            ["\"p2\"", "[7], for = \"300ms\"", "\"600ms\"", "\"20Mbit\"", "delta = \"200ms\""]
        {
            assert!(imported.contains(part), "{part} in {imported}");
        }
    }
}

#[test]
fn traffic_keeps_to_taprios_windows_through_a_swap_a_kill_and_a_step_of_the_clock() {
    let rig = rig(2);
    let stamping = "[[flow]]\nrule = \"dl_vlan=5,actions=timestamp,set_queue:7,output:2\"";
    let switch = rig.start(&["", &format!("{SPLIT}\ntx-timestamps = \"completion\"")], stamping);
    settled(&rig);
    assert_class_seven_has(&rig, 0..300);

    // A completion is stamped behind the qdisc, so every one falls into the window.
    rig.host(1).send(vec![Frame::between(1, 2).tagged(5, 0); 9], Duration::from_millis(100));
    for record in switch.await_stamps(18).iter().filter(|record| record["direction"] == "tx") {
        assert!(
            record["taken_at"] == "driver" && record["time_ns"].as_u64().unwrap() / MS % 900 < 500
        );
    }

    switch.ctl("gates set p2 0-6:500ms 7:400ms");
    wait_until("the new list runs", || switch.ctl("gates p2")["ports"][0]["state"] == "running");
    assert_eq!(
        schedule(&settled(&rig)[0]),
        json!([["S", "0x7f", 500 * MS], ["S", "0x80", 400 * MS]])
    );
    let before = qdiscs(&rig);
    switch.stop(Signal::SIGKILL);
    assert_class_seven_has(&rig, 500..900);
    let switch = rig.restart();
    assert_eq!(qdiscs(&rig), before, "the takeover touched the qdisc");

    let earlier = switchd_linux::clock::tai().nanos() / 1_000_000_000 - 3600;
    rig.switch.run(&format!("date -s @{earlier}"));
    wait_until("the step is seen", || switch.ctl("status")["clock"]["steps"] == 1);
    settled(&rig);
    assert_class_seven_has(&rig, 500..900);
}

#[test]
fn cbs_holds_a_class_to_its_slope_and_etf_passes_forwarded_frames() {
    let rig = rig(2);
    let port = "egress = \"taprio\"\nshaper = [{ class = 3, idle-slope = \"500kbit\" }]\n\
                launch-time = [{ class = 4, delta = \"500ms\" }]\nqueue-limit = 500";
    let _switch = rig.start(&["", port], "");
    assert_eq!(qdiscs(&rig)[0]["kind"], "mqprio");
    rig.watch().reaches(1, &Frame::between(1, 2).tagged(9, 4), &[2]);
    let mut capture = rig.host(2).capture();
    // Each is 2000 bits with its overhead, and 4 ms at the slope.
    rig.host(1).send(vec![Frame::between(1, 2).sized(226).tagged(9, 3); 400], Duration::ZERO);
    let arrivals = capture.take(400);
    let taken_ms = (arrivals[399].time - arrivals[0].time).nanos() / MS;
    assert!((1500..8000).contains(&taken_ms), "{taken_ms} ms");
}

#[test]
fn refused_offload_falls_back_or_fails_in_the_kernels_own_words() {
    let rig = rig(2);
    rig.write(&["", &SPLIT.replace("taprio", "offload")], "");
    assert_fails(
        &rig.failed_start(""),
        2,
        &["Device does not have a PTP clock", "egress = \"engine\""],
    );
    let switch = rig.start(&["", &SPLIT.replace("taprio", "auto")], "");
    assert_eq!((switch.port(2)["egress"].take(), qdiscs(&rig)), (json!("engine"), vec![]));
    assert!(
        switch
            .text("ports")
            .contains("p2: engine; no offload: cannot install taprio: Device does not")
    );
    assert_class_seven_has(&rig, 0..300);
}

#[test]
fn users_own_qdiscs_come_back_after_a_failed_step_and_after_a_stop() {
    let rig = rig(2);
    // The children stop the root's timer, so it is given once more.
    for qdisc in USERS_OWN.iter().chain(&USERS_OWN[..1]) {
        rig.switch.run(&format!("tc qdisc replace dev p2 {qdisc}"));
    }
    let original = settled(&rig);
    let too_short = "egress = \"taprio\"\n\
                     gates.entries = [{ open = [0], for = 10 }, { open = [1], for = \"1s\" }]";
    rig.write(&["", too_short], "");
    assert_fails(&rig.failed_start(""), 2, &["Invalid interval for schedule entry"]);
    assert_eq!(settled(&rig), original);

    let switch = rig.start(&["", SPLIT], "");
    let ours = settled(&rig);
    // The first port's change goes through, and must be taken back when the second's fails.
    let file = format!(
        "[[port]]\nname = \"p2\"\n{}\n[[port]]\nname = \"p1\"\n{too_short}",
        SPLIT.replace("300", "200")
    );
    rig.write(&[], &file);
    assert_fails(&switch.try_ctl(&["reload"]), 2, &["not possible on p1"]);
    assert_eq!(schedule(&settled(&rig)[0]), schedule(&ours[0]));
    switch.stop(Signal::SIGKILL);
    rig.start(&["", SPLIT], "").stop(Signal::SIGTERM);
    assert_eq!(settled(&rig), original);

    rig.switch.run("tc qdisc replace dev p2 root handle 1: htb");
    assert_fails(&rig.failed_start(""), 2, &["`htb` qdisc, which switchd could not put back"]);
}

#[test]
fn longest_list_can_be_read_back_while_another_is_pending() {
    let rig = rig(2);
    let switch = rig.start(&["", "egress = \"taprio\""], "");
    let list = |interval: &str| {
        (0..400).map(|index| format!(" {}:{interval}", index % 8)).collect::<String>()
    };
    switch.ctl(&format!("gates set p2{}", list("5ms")));
    settled(&rig);
    switch.ctl(&format!("gates set p2{} --base-time +1h", list("4ms")));
    let options = &qdiscs(&rig)[0]["options"];
    let lengths = [&options["schedule"], &options["admin"]["schedule"]]
        .map(|list| list.as_array().unwrap().len());
    assert_eq!(lengths, [400, 400]);
    // An import takes the pending list, from tc's broken JSON too.
    let listing = rig.directory.path().join("listing");
    for command in ["tc qdisc show", "tc -j qdisc show"] {
        std::fs::write(&listing, rig.switch.run(command)).unwrap();
        let imported = stdout_of(switchctl(&["import", "tc", listing.to_str().unwrap()]));
        assert_eq!(imported.matches("for = \"4ms\"").count(), 400);
    }
}

#[test]
fn max_sdu_holds_at_the_hook_and_in_taprio_behind_it() {
    let rig = rig(2);
    let switch = rig.start(&["", "egress = \"taprio\"\nmax-sdu = [0, 0, 200]"], "");
    settled(&rig);
    let (frame, mut watch) = (Frame::between(1, 2), rig.watch());
    watch.reaches(1, &frame.sized(214).tagged(9, 2), &[2]);
    watch.reaches(1, &frame.sized(215).tagged(9, 2), &[]);
    switch.await_drops(2, "max_sdu", 1);
    // Without the hook, only the qdisc is left to refuse it.
    rig.switch.run("tc filter del dev p2 egress");
    let own = rig.own_port(2).sender(2);
    assert!(own.send(&frame.sized(214).bytes()).is_ok());
    assert!(own.send(&frame.sized(215).bytes()).is_err());
    switch.await_drops(2, "qdisc", 1);
}

#[test]
fn gates_move_behind_a_shaper_and_after_the_link_has_flapped() {
    let rig = rig(2);
    let port = format!("{SPLIT}\nshaper = [{{ class = 3, idle-slope = \"20Mbit\" }}]");
    let switch = rig.start(&["", &port], "");
    settled(&rig);
    assert_class_seven_has(&rig, 0..300);
    for state in ["down", "up"] {
        rig.host(2).node.run(&format!("ip link set eth0 {state}"));
        wait_until("the daemon has noticed", || switch.port(2)["state"] == state);
    }
    settled(&rig);
    assert_class_seven_has(&rig, 0..300);
}

#[test]
fn users_own_taprio_keeps_moving_under_a_plain_port() {
    let rig = rig(2);
    rig.switch.run(
        "tc qdisc add dev p2 root taprio num_tc 2 map 0 0 0 0 0 0 0 1 queues 1@0 1@1 \
         sched-entry S 02 300000000 sched-entry S 01 600000000 clockid CLOCK_TAI",
    );
    settled(&rig);
    let _switch = rig.start(&["", ""], "");
    settled(&rig);
    std::thread::sleep(std::time::Duration::from_secs(2));
    assert_class_seven_has(&rig, 0..300);
}

#[test]
fn reservations_add_a_shaper_raise_it_in_place_and_take_it_away() {
    let rig = rig(2);
    let _switch = rig.start(&["", SPLIT], "[srp]\nenabled = true\ntimers.leave = \"5s\"");
    let station = |host: usize, arguments: &str| {
        Process::start(
            &mut rig
                .host(host)
                .node
                .command(&format!("{} {arguments}", binary("switchctl").display())),
        )
    };
    let slope = || qdiscs(&rig).get(1).and_then(|cbs| cbs["options"]["idleslope"].as_u64());
    let _listener = station(2, "listen --reserve --duration 300s");
    let mut talkers = Vec::new();
    let packets = [1, 2].map(|number| {
        talkers.push(station(
            1,
            &format!("talk --reserve --size 246 --period 1s --dst-mac 91:e0:f0:00:00:0{number}"),
        ));
        wait_until("the slope has risen", || slope().is_some_and(|kbit| kbit / 17_024 == number));
        let sent = || {
            let all: Value =
                serde_json::from_str(&rig.switch.run("tc -s -j qdisc show dev p2 parent 5d01:4"))
                    .unwrap();
            all[0]["packets"].as_u64().unwrap()
        };
        let at_first = sent();
        wait_until("frames pass the shaper", || sent() >= 3);
        at_first
    });
    assert!(packets[1] >= 3, "the qdisc was made anew");
    talkers.iter().for_each(|talker| talker.signal(Signal::SIGINT));
    wait_until("the shaper is gone", || slope().is_none());
}
