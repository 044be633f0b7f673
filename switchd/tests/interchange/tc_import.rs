//! What `import tc` makes of qdiscs.

use serde_json::json;
use switchd_model::Duration;
use switchd_model::switch::EgressMode;

use crate::run::{assert_refused, assert_says, import, json, load, succeed};

const ROOT: &str = "tc qdisc add dev eth0 root handle 1: taprio num_tc 2 map 0 0 0 1 \
                    queues 1@0 1@1 sched-entry S 1 500000 sched-entry S 2 500000";

const LISTED: &str = r#"
[[port]]
name = "eth0"
speed = "1Gbit"
egress = "taprio"
class-map = [0, 0, 1, 2, 0, 0, 0, 0]
tx-queues = ["2@0", 2, 3]
max-sdu = [0, 0, 200]
shaper = [{ class = 1, idle-slope = "20Mbit" }]
launch-time = [{ class = 2, delta = "150us", deadline-mode = true }]
gates.base-time = 1700000000123456789
gates.entries = [
    { open = [2], for = "300us" }, { open = [], for = "100us" }, { open = [0, 1], for = "600us" },
]"#;

#[test]
fn listing_is_read_exactly_and_its_device_is_named_by_option_or_prompt() {
    let listing = include_str!("fixtures/show.txt");
    assert_eq!(import("tc - --port eth0", listing), (load(LISTED), String::new()));
    let coloured = listing.replace("qdisc", "\x1b[1;32mqdisc\x1b[0m");
    let (switch, warnings) = import("tc -", &coloured);
    assert_eq!(switch, load(LISTED));
    assert_says(&warnings, &["stdin:1: the device is not named", "--port"]);
    for prompt in ["$", "#", "root@board:~#"] {
        let (switch, _) = import("tc -", &format!("{prompt} tc -s qdisc show dev p7\n{listing}"));
        assert_eq!(switch.ports[0].name, "p7");
    }
}

#[test]
fn pending_schedule_wins_in_json_whether_or_not_tc_names_it() {
    let named = include_str!("fixtures/show.json");
    let prompted = format!("$ tc -j qdisc show dev eth0\n{named}$ ");
    for listing in [named, &named.replace("\"admin\":", ""), &prompted] {
        let (switch, warnings) = import("tc -", listing);
        assert_eq!(switch, load(LISTED));
        assert_says(&warnings, &["the pending schedule is imported"]);
    }
    let rounded = named.replace("1700000000123456789", "1.7000000001234568e+18");
    assert_refused("import tc -", &rounded, &["stdin:7:", "base-time"]);
}

#[test]
fn mqprio_listings_give_the_first_and_last_queue_of_each_class() {
    let text = "qdisc noqueue 0: dev lo root refcnt 2\n\
                qdisc mqprio 1: dev eth0 root tc 2 map 0 0 0 1 0 0 0 0 0 0 0 0 0 0 0 0 \n\
                \x20   queues:(0:2) (3:3) \n    mode:dcb\n    shaper:dcb";
    let json = r#"[{"kind":"mqprio","handle":"1:","dev":"eth0","root":true,"options":{"tc":2,
                   "map":[0,0,0,1],"queues":[[0,2],[3,3]],"mode":"dcb","shaper":"dcb"}}]"#;
    let expected = "[[port]]\nname = 'eth0'\negress = 'taprio'\ntx-queues = ['3@0', 3]\n\
                    class-map = [0, 0, 0, 1, 0, 0, 0, 0]";
    for listing in [text, json] {
        assert_eq!(import("tc -", listing), (load(expected), String::new()));
    }
}

#[test]
fn file_has_one_entry_a_line_and_json_has_the_switch_too() {
    let (text, _) = succeed("import tc -", ROOT);
    assert_says(&text, &["entries = [\n    { open = [0], for = \"500us\" },\n"]);
    let document = json("import tc -", &format!("{ROOT} clockid CLOCK_REALTIME"));
    assert_eq!(document["text"], text);
    assert_eq!(document["switch"]["port"][0]["gates"]["entries"][1]["open"], json!([1]));
    assert_eq!(document["warnings"][0]["line"], 1);
}

#[test]
fn masks_meant_as_decimal_or_as_priorities_are_refused() {
    let decimal = "tc qdisc add dev eth0 root taprio num_tc 8 map 0 1 2 3 4 5 6 7 \\\n\
                   sched-entry S 10 1000 \\\nsched-entry S 32 1000 \\\nsched-entry S 128 1000";
    assert_refused("import tc -", decimal, &["stdin:4:", "`128`", "hexadecimal"]);
    assert_refused("import tc -", &ROOT.replace("S 2", "S 08"), &["not priorities"]);
    assert_eq!(import("tc -", &ROOT.replace("S 2", "S ff")).1, "");
}

#[test]
fn list_is_cut_or_held_to_its_cycle() {
    for (cycle, last, effect) in [(900, 400, "is cut"), (1200, 700, "last entry holds")] {
        let (switch, warnings) = import("tc -", &format!("{ROOT} cycle-time {cycle}000"));
        let intervals: Vec<_> = switch.ports[0].gates.as_ref().unwrap().intervals().collect();
        assert_eq!(intervals, [500, last].map(Duration::from_micros));
        assert_says(&warnings, &[effect]);
    }
}

#[test]
fn only_an_offloaded_slope_is_scaled_by_the_time_its_gate_is_open() {
    for (flags, offload, egress, slope) in
        [(0, 0, EgressMode::Taprio, "80Mbit"), (2, 1, EgressMode::Offload, "40Mbit")]
    {
        let cbs = "tc qdisc add dev eth0 parent 1:2 cbs idleslope 80000 sendslope -920000";
        let (switch, _) = import("tc -", &format!("{ROOT} flags {flags}\n{cbs} offload {offload}"));
        let port = &switch.ports[0];
        assert_eq!((port.egress, port.shapers[0].idle_slope), (egress, slope.parse().unwrap()));
    }
}

#[test]
fn txtime_assist_becomes_software_gates_without_the_etf_that_would_drop_all() {
    let root = ROOT.replace("1@1", "1@0") + " flags 0x1 txtime-delay 200000";
    let etf = "tc qdisc add dev eth0 parent 1:1 etf clockid CLOCK_TAI delta 1000 offload";
    let (switch, warnings) = import("tc -", &format!("{root}\n{etf}"));
    let port = &switch.ports[0];
    assert_eq!((port.egress, port.launch_times.len()), (EgressMode::Taprio, 0));
    assert_says(&warnings, &["no txtime-assist", "share a queue"]);
}

#[test]
fn whatever_is_not_carried_over_draws_a_warning_with_its_line() {
    for (line, expected) in [
        ("tc filter add dev eth0 ingress flower action gate sched-entry open 1", "gate action"),
        ("tc filter add dev eth0 ingress matchall action police rate 1mbit", "police action"),
        ("tc filter add dev eth0 egress u32 action skbedit priority 3", "tc filter"),
        ("tc qdisc add dev eth0 parent 1:1 tbf rate 1mbit", "`tbf` qdisc"),
        ("tc qdisc add dev eth0 parent 1:1 pfifo limit 5", "pfifo limits"),
        ("tc qdisc add dev eth0 parent 1:5 etf delta 1", "queue 4 is in no traffic class"),
        ("tc qdisc add dev eth0 parent 1:1 etf delta 1 offload", "will run in software"),
        ("tc qdisc add dev eth0 parent 1:1 etf delta 010", "octal, so it is 8"),
        ("tc qdisc add dev eth0 parent 1:1 cbs idleslope 20 sendslope -980", "no such speed"),
        ("tc qdisc add dev eth1 root mqprio num_tc 3 map 2 2 1 0", "meant as the highest"),
        ("tc qdisc add dev eth1 root mqprio num_tc 2 map 0 0 0 0 0 0 0 0 1", "above 7"),
        ("tc qdisc del dev eth0 root", "removes the device's qdiscs"),
        ("tc -batch more.txt", "the batch file"),
        ("# tc qdisc add dev eth0 parent 1:1 etf", "taken for a comment"),
        ("ssh board 'tc qdisc add dev eth0 parent 1:1 etf'", "in quotes"),
    ] {
        assert_says(&import("tc -", &format!("{ROOT}\n{line}")).1, &["stdin:2: ", expected]);
    }
}

#[test]
fn qdisc_that_makes_no_sense_is_refused_at_its_line() {
    for (line, expected) in [
        ("tc qdisc add dev eth0 parent 1:1 cbs idleslope 0", "remove this cbs"),
        ("tc qdisc add dev eth0 parent 7:1 etf", "none of its root's queues"),
        ("tc qdisc add dev eth1 root tapiro num_tc 2", "did you mean `taprio`?"),
        ("tc qdisc add dev eth1 root mqprio num_tc 2 map 2", "names traffic class 2"),
        ("tc qdisc add dev eth1 root mqprio num_tc 9", "at most 8"),
        ("sched-entyr S 1 1000", "did you mean `sched-entry`?"),
        ("sched-entry S 1 300us", "without a unit"),
        ("sched-entry S 1", "lacks a value"),
        ("flags 3", "2 for offload"),
    ] {
        assert_refused("import tc -", &format!("{ROOT}\n{line}"), &["stdin:2: ", expected]);
    }
    assert_refused("import tc -", "ip link set eth0 up", &["no taprio"]);
}
