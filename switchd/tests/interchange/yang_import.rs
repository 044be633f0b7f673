//! What `import yang` makes of instance data.

use std::fs;

use serde_json::json;

use crate::run::{assert_refused, assert_says, import, load, outside_files};

const CELL: &str = include_str!("fixtures/cell.xml");
const EXPECTED: &str = r#"
name = "cell"
stream-gate = [{ id = 1, ipv = 6 }]

[[port]]
name = "p1"
shaper = [{ class = 3, idle-slope = "20Mbit" }]
gates.base-time = 1700000000000000007
gates.entries = [
    { open = [7], for = "250us" },
    { open = [0, 1, 2, 3, 4, 5, 6], for = "750us", operation = "release" },
]

[[port]]
name = "p2"

[[stream-filter]]
id = 1
match = "in_port=p1,dl_dst=91:e0:f0:00:00:01,dl_vlan=2"
stream-handle = 40
priority = 5
max-sdu = 256
gate = 1
"#;

#[test]
fn entries_run_in_the_order_of_their_index_with_or_without_netconf_around_them() {
    let body = CELL.split_once("?>").unwrap().1;
    let base = "xmlns=\"urn:ietf:params:xml:ns:netconf:base:1.0\"";
    let edit = format!(
        "<rpc {base}><edit-config><target><running/></target><config>{body}</config>\
         </edit-config></rpc>]]>]]>"
    );
    let reply = format!("<rpc-reply {base}><data>{body}</data></rpc-reply>");
    for data in [CELL, &edit, &reply] {
        assert_eq!(import("yang -", data), (load(EXPECTED), String::new()));
    }
}

#[test]
fn filter_and_identity_meet_across_files_and_each_is_kept_alone() {
    let (tables, identity) = CELL.split_at(CELL.find("<stream-identity").unwrap());
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, identity).unwrap();
    assert_eq!(import(&format!("yang - {}", file.path().display()), tables).0, load(EXPECTED));

    let (switch, warnings) = import("yang -", tables);
    assert_eq!(switch.filters[0].patterns, Some(Vec::new()));
    assert_says(&warnings, &["has handle 40, so the filter matches nothing"]);

    let counter = import("yang -", identity).0.filters.remove(0);
    assert_eq!(counter.patterns, load(EXPECTED).filters[0].patterns);
    assert_eq!((counter.gate, counter.meter, counter.max_sdu), (None, None, 0));
}

#[test]
fn clashing_ids_are_renumbered_and_wildcards_stay_in_their_component() {
    let component = |name: &str| {
        json!({
            "name": name,
            "ieee802-dot1q-stream-filters-gates-bridge:stream-gates": {
                "stream-gate-instance-table": [{"stream-gate-instance-id": 4, "admin-ipv": "two"}],
            },
            "ieee802-dot1q-stream-filters-gates-bridge:stream-filters": {
                "stream-filter-instance-table":
                    [{"stream-filter-instance-id": 1, "wildcard": [null], "stream-gate-ref": 4}],
            },
        })
    };
    let bridge = json!({"name": "switch", "component": [component("p1"), component("p2")]});
    let data = json!({"ieee802-dot1q-bridge:bridges": {"bridge": [bridge]}});
    let (switch, warnings) = import("yang -", &data.to_string());
    let expected = "port = [{ name = 'p1' }, { name = 'p2' }]\n\
                    stream-gate = [{ id = 4, ipv = 2 }, { id = 5, ipv = 2 }]\n\
                    stream-filter = [{ id = 1, gate = 4, match = 'in_port=p1' }, \
                                     { id = 2, gate = 5, match = 'in_port=p2' }]";
    assert_eq!(switch, load(expected));
    assert_says(&warnings, &["stream-gate 4 becomes 5", "`p1` is taken as a port"]);
}

#[test]
fn untagged_frames_belong_to_a_stream_of_their_ports_vlan() {
    let data = CELL.replace(">tagged<", ">all<").replace("<vlan>2", "<vlan>1");
    let patterns = import("yang -", &data).0.filters.remove(0).patterns.unwrap();
    let expected = ["dl_vlan=1", "vlan_tci=0/0xfff"]
        .map(|tag| format!("in_port=p1,dl_dst=91:e0:f0:00:00:01,{tag}").parse().unwrap());
    assert_eq!(patterns, expected);
}

#[test]
fn whatever_is_not_carried_over_draws_a_warning_with_its_line() {
    for (from, to, expected) in [
        ("<gate-enabled>true", "<gate-enabled>false", ":10: `gate-enabled` is not true"),
        ("<denominator>1000", "<denominator>3000", ":24: a cycle of 1/3000 s is rounded"),
        ("admin-base-time", "admin-basetime", ":25: `admin-basetime` is not imported"),
        ("ieee802-dot1q-cbsa-bridge", "acme", ":27: `cbsa` is not imported"),
        ("<cbsa ", "<cbsa operation=\"delete\" ", ":27: this `cbsa` is marked for deletion"),
        (">20000000<", ">0<", ":28: class 3 has an idle slope of 0"),
        ("augment\">true", "augment\">false", ":50: `stream-filter-enabled` is false"),
        ("</bridges>", "</bridges><frer><autoconfiguration/></frer>", ":62: `autoconfiguration`"),
    ] {
        assert_says(&import("yang -", &CELL.replace(from, to)).1, &[expected]);
    }
}

#[test]
fn bad_data_is_refused_at_its_line() {
    for (from, to, expected) in [
        (">128<", ">256<", ["stdin:20:", "0 to 255"]),
        ("<index>10", "<index>9", ["stdin:20:", "was 127 before"]),
        ("<denominator>1000", "<denominator>0", ["stdin:24:", "fraction of a second"]),
        (">five<", ">fiev<", ["stdin:53:", "did you mean `five`?"]),
        ("<stream-gate-ref>1", "<stream-gate-ref>2", ["stdin:55:", "no stream gate 2"]),
        ("</cbsa>", "</cbs>", ["stdin:32:", "malformed"]),
        ("</stream-identity>", "", ["stdin:63:", "never closed"]),
    ] {
        assert_refused("import yang -", &CELL.replace(from, to), &expected);
    }
    let json = "{\"ietf-interfaces:interfaces\": {\"interface\": [\n{\"name\": \"p1\",\n\
                \"ieee802-dot1q-bridge:bridge-port\": {\"pvid\": 1.5}}]}}";
    assert_refused("import yang -", json, &["stdin:3:", "`1.5`"]);
    assert_refused("import yang -", &json[..json.len() - 2], &["stdin:3:", "malformed"]);
}

#[test]
fn entities_depth_and_bulk_are_refused() {
    for (data, expected) in [
        ("<!DOCTYPE a [<!ENTITY b \"c\">]><a>&b;</a>".to_owned(), "DOCTYPE"),
        ("<a>&b;</a>".to_owned(), "`&b;` is unknown"),
        ("<a>".repeat(100_000), "nests"),
        ("{\"a\":".repeat(100_000) + "1" + &"}".repeat(100_000), "nests"),
        ("<a/>".repeat(1_100_000), "values"),
        (String::new(), "neither XML nor JSON"),
    ] {
        assert_refused("import yang -", &data, &[expected]);
    }
}

#[test]
fn every_outside_sample_loads() {
    for file in outside_files("instances", "xml").unwrap_or_default() {
        let data = fs::read_to_string(&file).unwrap();
        let (switch, warnings) = import("yang -", &data);
        assert_eq!(switch.flows.is_empty(), !data.contains("<frer"), "{warnings}");
        assert!(!warnings.contains("is not imported"), "{warnings}");
        assert_eq!(switch.ports[0].gates.is_some(), data.contains("gate-enabled>true"));
        assert_eq!(switch.meters.is_empty(), !data.contains("flow-meter-instance-id"));
    }
}
