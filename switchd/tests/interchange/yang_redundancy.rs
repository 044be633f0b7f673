//! 802.1CB's replication and elimination, to YANG and from it.

use std::fs;

use serde_json::json;
use switchd_model::switch::SwitchConfig;

use crate::run::{assert_refused, assert_says, import, json, load, outside_files, succeed};

const REDUNDANT: &str = include_str!("fixtures/redundant.toml");
const MERGE: &str = include_str!("fixtures/merge.xml");

fn actions(switch: &SwitchConfig) -> Vec<String> {
    switch.flows.iter().map(|flow| flow.rule.actions_text()).collect()
}

#[test]
fn import_of_an_export_is_the_same_switch_in_both_encodings() {
    for format in ["xml", "json"] {
        let (data, warnings) = succeed(&format!("export yang - --format {format}"), REDUNDANT);
        assert_eq!(warnings, "");
        assert_eq!(import("yang -", &data), (load(REDUNDANT), String::new()), "{format}");
    }
}

#[test]
fn functions_stand_where_the_module_places_them() {
    let document = json("export yang -", REDUNDANT);
    let rows = |table: &str, leaves: [&str; 3]| {
        let rows = document["ieee802-dot1cb-frer:frer"][table].as_array().unwrap().iter();
        json!(Vec::from_iter(rows.map(|row| leaves.map(|leaf| &row[leaf]))))
    };
    assert_eq!(
        rows("sequence-recovery", ["stream", "port", "direction-out-facing"]),
        json!([[[2, 3], ["host", "probe"], false], [[2], ["east"], true]])
    );
    assert_eq!(
        rows("sequence-identification", ["port", "stream", "active"]),
        json!([
            ["east", [1, 2, 3, 4], true],
            ["probe", [2, 3, 4], true],
            ["west", [1, 2, 3, 4], true]
        ])
    );
}

#[test]
fn what_the_module_cannot_say_draws_a_warning() {
    for (from, to, expected) in [
        ("sequence:3,", "sequence:3,mod_vlan_vid:7,", "sequence-generation 3 has no stream"),
        ("udp,tp_dst=4840", "dl_type=0x88f7", "cannot express `priority=32768,dl_type=0x88f7"),
        ("actions=pop_rtag", "actions=set_queue:7,pop_rtag", "priority, cookie and queues"),
        ("\"30ms\"", "\"1500us\"", "becomes 2ms"),
    ] {
        assert_says(&succeed("export yang -", &REDUNDANT.replace(from, to)).1, &[expected]);
    }
}

#[test]
fn recovery_on_a_port_merges_the_copies_that_leave_by_it() {
    let (switch, warnings) = import("yang -", MERGE);
    assert_eq!(actions(&switch), ["recover:1,pop_rtag,output:p3"; 2], "{warnings}");
    let function = &switch.recoveries[0];
    assert_eq!((function.history_length, function.reset_timeout.nanos()), (32, 500_000_000));
    assert_eq!((warnings.as_str(), switch.filters.len()), ("", 0));

    let unknown = MERGE.replace("<handle>6", "<handle>7");
    assert_says(&import("yang -", &unknown).1, &[":16: no `stream-identity` has handle 6"]);
    let on_arrival = MERGE.replace("<port>p3", "<port>p1").replace(">false<", ">true<");
    let (switch, warnings) = import("yang -", &on_arrival);
    assert_eq!(actions(&switch)[0], "recover:1,pop_rtag,normal");
    assert_says(&warnings, &["so it is bridged"]);
}

#[test]
fn bad_tables_are_refused_at_their_line() {
    let numbered = "<sequence-generation><index>1</index><stream>6</stream></sequence-generation>";
    for (from, to, expected) in [
        (">32<", ">2000<", ["stdin:20:", "to 1024"]),
        (">32<", ">1<", ["stdin:14:", "`history-length` cannot be 1"]),
        (">500<", ">0<", ["stdin:14:", "`reset-timeout` cannot be"]),
        ("<r-tag/>", "<hsr-sequence-tag/>", ["stdin:27:", "only the R-TAG"]),
        ("<stream>6</stream>", "", ["stdin:14:", "has no `stream`"]),
        ("</frer>", &format!("{numbered}</frer>"), ["stdin:29:", "both number and recover"]),
    ] {
        assert_refused("import yang -", &MERGE.replace(from, to), &expected);
    }
}

#[test]
fn outside_samples_replicate_and_recover() {
    let Some(files) = outside_files("instances", "xml") else { return };
    for (name, expected) in [
        ("cbgen-swp0.xml", "sequence:1,output:swp1,output:swp2"),
        ("cbrec-swp0.xml", "recover:3,pop_rtag,output:swp1"),
    ] {
        let file = files.iter().find(|file| file.ends_with(name)).unwrap();
        let (switch, warnings) = import("yang -", &fs::read_to_string(file).unwrap());
        assert_eq!((actions(&switch), warnings.as_str()), (vec![expected.to_owned()], ""));
    }
}
