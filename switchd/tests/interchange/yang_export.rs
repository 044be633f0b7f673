//! The data that `export yang` prints.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::run::{assert_refused, assert_says, import, json, load, outside_files, succeed};

const POLICED: &str = include_str!("fixtures/policed.toml");
const REDUNDANT: &str = include_str!("fixtures/redundant.toml");
const PORT: &str = "[[port]]\nname = 'eth1'\n";

#[test]
fn import_of_an_export_is_the_same_switch_in_both_encodings() {
    for format in ["xml", "json"] {
        let (data, warnings) = succeed(&format!("export yang - --format {format}"), POLICED);
        assert_eq!(warnings, "");
        assert_eq!(import("yang -", &data), (load(POLICED), String::new()), "{format}");
    }
}

#[test]
fn json_follows_rfc_7951() {
    let document = json("export yang -", POLICED);
    let port = &document["ietf-interfaces:interfaces"]["interface"][0];
    let table = &port["ieee802-dot1q-bridge:bridge-port"];
    let gates = &table["ieee802-dot1q-sched-bridge:gate-parameter-table"];
    assert_eq!(
        gates["admin-base-time"],
        json!({"seconds": "1700000000", "nanoseconds": 123456789})
    );
    let first = json!({
        "index": 0, "operation-name": "ieee802-dot1q-sched:set-and-hold-mac",
        "time-interval-value": 200_000, "gate-states-value": 128,
    });
    assert_eq!(gates["admin-control-list"]["gate-control-entry"][0], first);
}

#[test]
fn yanglint_accepts_both_encodings() {
    let Some(modules) = outside_files("modules", "yang") else { return };
    let directory = tempfile::TempDir::new().unwrap();
    let metered = format!("{PORT}[[meter]]\ncir = 1");
    let counted = format!("{PORT}[[stream-filter]]\nmatch = []");
    for file in [POLICED, REDUNDANT, PORT, &metered, &counted] {
        for format in ["xml", "json"] {
            let data = directory.path().join(format!("data.{format}"));
            fs::write(&data, succeed(&format!("export yang - --format {format}"), file).0).unwrap();
            let mut yanglint = Command::new("yanglint");
            yanglint.args(["-t", "config", "-p"]).arg(modules[0].parent().unwrap());
            let Ok(output) = yanglint.args(&modules).arg(&data).output() else {
                return eprintln!("skipped: yanglint is not installed");
            };
            assert!(output.status.success(), "{}\n{file}", String::from_utf8_lossy(&output.stderr));
        }
    }
}

#[test]
fn whatever_the_modules_cannot_say_draws_a_warning_even_with_json() {
    for (rest, expected) in [
        ("speed = '1Gbit'\nvlans = [2]", "leaves out `speed`, `vlans`"),
        ("[[flow]]\nrule = 'actions=drop'", "leaves out `flow`"),
        ("[[stream-filter]]\nmatch = 'ip,nw_dst=10.0.0.0/8'", "no 802.1CB identity"),
        ("[[stream-filter]]\nmatch = 'dl_type=0x88f7'", "no 802.1CB identity"),
    ] {
        assert_says(&succeed("--json export yang -", &format!("{PORT}{rest}")).1, &[expected]);
    }
    let long = format!("{PORT}gates.entries = [{{ open = [0], for = '5s' }}]");
    assert_refused("export yang -", &long, &["stdin:3:", "32 bits"]);
}
