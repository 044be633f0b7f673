//! How `import tc` reads scripts and pasted pages.

use crate::run::{assert_refused, assert_says, import, load};

const BOARD: &str = include_str!("fixtures/board.sh");
const START: &str = "tc qdisc add dev eth0 root taprio num_tc 1 sched-entry S 1 1000000";

#[test]
fn script_gives_a_port_for_each_device() {
    // Class 2 earns 40 Mbit/s for three quarters of the cycle.
    let expected = r#"
        [[port]]
        name = "eth0"
        speed = "1Gbit"
        egress = "offload"
        class-map = [0, 0, 1, 2, 0, 0, 3, 3]
        tx-queues = [0, 1, 2, 3]
        max-sdu = [0, 0, 0, 300]
        preemptible = [0]
        gates.base-time = 1700000000123456789
        gates.entries = [{ open = [3], for = "250us" }, { open = [0, 1, 2], for = "750us" }]
        shaper = [{ class = 2, idle-slope = "30Mbit" }]
        launch-time = [{ class = 3, delta = "200us" }]

        [[port]]
        name = "eth1"
        speed = "100Mbit"
        egress = "taprio"
        class-map = [0, 0, 0, 1, 0, 0, 0, 0]
        tx-queues = ["3@0", 3]
        shaper = [{ class = 1, idle-slope = "20Mbit" }]"#;
    assert_eq!(import("tc -", BOARD), (load(expected), String::new()));
}

#[test]
fn pasted_command_is_read_whatever_its_prompt_and_line_ends() {
    let lines = [
        "tc qdisc replace handle 100: dev eth0",
        "stab overhead 24 parent root taprio flags 2",
        "sched-entry H 0x2 300000",
        "queues 1@0 1@1 map 0 0",
        "1",
        "sched-entry R 01 600000 num_tc 2",
    ];
    let expected = load(
        r#"
        [[port]]
        name = "eth0"
        egress = "offload"
        class-map = [0, 0, 1, 0, 0, 0, 0, 0]
        tx-queues = [0, 1]
        gates.entries = [
            { open = [1], for = "300us", operation = "hold" },
            { open = [0], for = "600us", operation = "release" },
        ]"#,
    );
    for prompt in ["", "# ", "$ sudo ", "root@board:~# ", "[me@pc ~]$ sudo /sbin/", "/ # "] {
        for end in [" \\\n", " \\ \r\n\t", "\n", " \\\n> ", " \\ ", " \\ # why\n", "\u{a0}"] {
            let page = format!("Don't forget:\n{prompt}{}\nThat's all.\n", lines.join(end));
            assert_eq!(import("tc -", &page), (expected.clone(), String::new()), "{page}");
        }
    }
}

#[test]
fn value_that_only_a_shell_could_know_is_an_error_that_names_it() {
    for before in [
        "",
        "BASE=$(date +%s)000000000",
        "BASE=`date +%s%N`",
        "BASE=5; BASE=$((BASE + 1))",
        "BASE=5; read BASE",
        "BASE=5; for BASE in 1 2; do :; done",
        "BASE=5; test -f x && BASE=6",
        "if true; then BASE=5; else BASE=6; fi",
        "case $1 in a) BASE=5;; b) BASE=6;; esac",
    ] {
        let script = format!("{before}\n{START} \\\n base-time ${{BASE}}");
        assert_refused("import tc -", &script, &["stdin:3:", "`${BASE}` is not known"]);
    }
    assert_refused("import tc -", &format!("{START} map 0 $REST"), &["`$REST` is not known"]);
    assert_refused("import tc -", &format!("{START}\n$MORE"), &["`$MORE` is not known"]);
}

#[test]
fn literal_variable_may_hold_several_words() {
    let script = format!("export MORE='sched-entry S 0 1'\nMORE+=\"000\"\n{START} $MORE");
    let gates = import("tc -", &script).0.ports.remove(0).gates.unwrap();
    assert_eq!(gates.cycle().nanos(), 1_001_000);
}

#[test]
fn nothing_is_ever_run() {
    let directory = tempfile::TempDir::new().unwrap();
    let mark = directory.path().join("mark");
    let touch = format!("touch {}", mark.display());
    let script = format!("{touch}\nDEV=$({touch})\n{}", START.replace("eth0", "$DEV"));
    assert_says(&import("tc -", &script).1, &["`$DEV` is not known", "--port"]);
    assert!(!mark.exists());
}

#[test]
fn later_schedule_replaces_the_earlier_and_keeps_its_classes() {
    let script = format!("{START}\ntc qdisc change dev eth0 root taprio sched-entry S 1 5000");
    let (switch, warnings) = import("tc -", &script);
    assert_eq!(switch.ports[0].gates.as_ref().unwrap().cycle().nanos(), 5000);
    assert_says(&warnings, &["stdin:1: a later line replaces"]);
}

#[test]
fn entry_that_is_cut_off_from_its_command_is_not_lost_in_silence() {
    let page = format!("{START}\nPage 2 of 3\nsched-entry S 0 1000");
    assert_refused("import tc -", &page, &["stdin:3:", "belongs to no tc command"]);
}

#[test]
fn huge_or_self_multiplying_input_is_refused() {
    let doubling = format!("A=12345678\n{}", "A=$A$A\n".repeat(64));
    for (input, expected) in [
        (doubling, "variables expand"),
        ("tc ".repeat(2 << 20), "larger than"),
        (format!("[{{\"kind\":{}{}}}]", "[".repeat(100_000), "]".repeat(100_000)), "nests"),
        ("$(".repeat(500_000), "no taprio"),
        (START.to_owned() + &" sched-entry S 1 1000".repeat(5000), "1 to 4096"),
    ] {
        assert_refused("import tc -", &input, &[expected]);
    }
}
