//! The commands that `export tc` prints.

use crate::run::{assert_refused, assert_says, import, json, load, succeed};

const PORT: &str = "[[port]]\nname = 'eth1'\n";
const SHAPER: &str = "shaper = [{ class = 3, idle-slope = '20Mbit' }]\n";
const GATES: &str = "gates.entries = [{ open = [7], for = '200us' }, \
                     { open = [0, 1, 2, 3, 4, 5, 6], for = '700us' }]\n";

/// The script with each command on one line, and the warnings.
fn export(options: &str, file: &str) -> (String, String) {
    let (script, warnings) = succeed(format!("export tc - {options}").trim_end(), file);
    (script.replace("\\\n    ", ""), warnings)
}

#[test]
fn shaper_has_the_numbers_of_the_manual_page() {
    let (script, warnings) = export("--speed 1Gbit", &format!("{PORT}{SHAPER}"));
    let root = "dev eth1 parent root handle 5d01: stab overhead 24 mqprio num_tc 8";
    let cbs = "cbs idleslope 20000 sendslope -980000 hicredit 30 locredit -1470 offload 0";
    assert_says(&script, &[root, "parent 5d01:4 ", cbs]);
    assert_eq!(warnings, "");
}

#[test]
fn short_list_is_padded_and_long_one_cut() {
    for (cycle, last) in [("1ms", "S 7f 800000 "), ("500us", "S 7f 300000 ")] {
        let (script, _) = export("", &format!("{PORT}{GATES}gates.cycle-time = '{cycle}'"));
        assert_says(&script, &["sched-entry S 80 200000", last, "clockid CLOCK_TAI"]);
    }
}

#[test]
fn import_of_an_export_is_the_same_port() {
    let rest = "speed = '100Mbit'\nclass-map = [1, 0, 2, 3, 4, 5, 6, 7]\nqueue-limit = 64\n\
                tx-queues = ['4@0', 4, 5, 10, 6, 7, 8, 9]\nmax-sdu = [0, 0, 500]\n\
                gates.base-time = 1700000000123456789\ngates.cycle-time-extension = 5\n\
                launch-time = [{ class = 3, delta = '1ms', deadline-mode = true }]\n";
    for egress in ["egress = 'taprio'", "egress = 'offload'\npreemptible = [0, 1]"] {
        let file = format!("{PORT}{SHAPER}{GATES}{rest}{egress}");
        let (script, _) = succeed("export tc -", &file);
        assert_says(&script, &["parent 5d01:b "]);
        assert_eq!(import("tc -", &script), (load(&file), String::new()));
    }
}

#[test]
fn interface_name_reaches_the_shell_as_one_plain_word() {
    let file = format!("[[port]]\nname = \"a;$(b)'c\"\n{GATES}");
    let script = json("export tc -", &file)["text"].as_str().unwrap().to_owned();
    // This `tc` is a function that prints its device.
    let script = format!("tc() {{ printf '%s\\n' \"$4\"; }}\n{script}");
    let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stdout), "a;$(b)'c\n".repeat(2));
    assert_eq!(import("tc -", &script).0.ports[0].name, "a;$(b)'c");
}

#[test]
fn whatever_tc_cannot_do_draws_a_warning() {
    let long = "{ open = [0, 1, 2, 3, 4, 5, 6, 7], for = '1ms' },".repeat(32);
    for (options, rest, expected) in [
        ("", format!("gates.entries = [{long}]"), "32 entries"),
        ("", "[[flow]]\nrule = 'actions=drop'\n[[meter]]".into(), "leaves out `flow`, `meter`"),
        ("", "pvid = 5".into(), "leaves out `pvid`"),
        ("", "max-sdu = [100]".into(), "iproute2 6.1"),
        ("", SHAPER.into(), "--speed"),
        ("", format!("{GATES}gates.initial-open = []"), "`initial-open`"),
        ("--queues 4", format!("{GATES}class-map = [0, 0, 0, 0, 0, 0, 0, 7]"), "numbered anew"),
        ("--driver igb --offload", format!("{GATES}class-map = [0,0,0,0,0,0,0,7]"), "no gates"),
    ] {
        assert_says(&export(options, &format!("{PORT}{rest}")).1, &[expected]);
    }
    assert_refused("export tc - --queues 4", &format!("{PORT}{GATES}"), &["4 transmit queues"]);
}
