//! What the state directory keeps, and what becomes of it when files change.

use std::fs;

use serde_json::{Value, json};
use switchd_tests::assert_fails;
use switchd_tests::sdn::NetworkController;

use crate::{Bench, TRIANGLE, stream, with};

fn names(controller: &mut NetworkController) -> Value {
    controller.api.list("streams").iter().map(|own| own["name"].clone()).collect()
}

#[test]
fn streams_removals_addresses_and_places_survive_a_kill_and_a_line_cut_short() {
    let bench = Bench::new();
    let mut controller = bench.start("");
    for name in ["second", "third", "fourth"] {
        controller.api.admit(&stream(name, "a", "c"));
    }
    for name in ["first", "third"] {
        assert_eq!(controller.api.request("DELETE", &format!("/streams/{name}"), None).0, 204);
    }
    controller.api.admit(&with(stream("fifth", "b", "c"), json!({ "kind": "avb-b" })));
    let streams = controller.api.list("streams");
    let second = NetworkController::command(&bench.file, bench.directory.path(), "").output();
    assert_fails(&second.unwrap(), 1, &["another controller"]);
    controller.kill();
    let path = bench.directory.path().join("state/streams.jsonl");
    fs::write(&path, fs::read_to_string(&path).unwrap() + r#"{"admit":{"ke"#).unwrap();
    for _ in 0..2 {
        assert_eq!(bench.start("").api.list("streams"), streams);
    }
}

#[test]
fn damaged_or_later_store_stops_the_start_and_is_left_alone() {
    let bench = Bench::new();
    bench.start("").api.admit(&stream("second", "a", "c"));
    let path = bench.directory.path().join("state/streams.jsonl");
    let sound = fs::read_to_string(&path).unwrap();
    for (text, reason) in [
        (sound.replace(r#""format":1"#, r#""format":2"#), "has format 2"),
        (sound.replace(r#"{"admit""#, r#"{admit""#), "line 2"),
        (String::new(), "it is empty"),
    ] {
        fs::write(&path, &text).unwrap();
        let output = NetworkController::command(&bench.file, bench.directory.path(), "").output();
        assert_fails(&output.unwrap(), 2, &[reason]);
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
}

#[test]
fn changed_network_file_moves_and_loses_no_admitted_stream() {
    let bench = Bench::new();
    let mut controller = bench.start("");
    let kept = controller.api.admit(&stream("kept", "a", "b"));
    controller.api.admit(&stream("gap", "a", "c"));
    let orphan = controller.api.admit(&stream("orphan", "a", "c"));
    controller.api.request("DELETE", "/streams/gap", None);
    controller.kill();

    let more = "[[stream]]\nname = 'early'\nfrom = 'a'\nto = 'b'\n[[stream]]";
    let changed =
        TRIANGLE.replace("c = {}", "d = {}").replace("\"c\"", "\"d\"").replace("[[stream]]", more);
    fs::write(&bench.file, changed).unwrap();
    let mut controller = bench.start("");
    assert_eq!(names(&mut controller), json!(["early", "first", "kept"]));
    assert_eq!(controller.api.get("/streams/kept"), kept);
    assert_eq!(
        controller.api.get("/streams")["orphans"][0]["problem"]["cause"],
        "unknown node `c`"
    );
    controller.kill();

    fs::write(&bench.file, TRIANGLE).unwrap();
    for _ in 0..2 {
        let mut controller = bench.start("");
        assert_eq!(names(&mut controller), json!(["first", "kept", "orphan"]));
        assert_eq!(controller.api.get("/streams/orphan"), orphan);
    }
}

#[test]
fn format_1_opens_whole() {
    let bench = Bench::new();
    let state = bench.directory.path().join("state");
    fs::create_dir(&state).unwrap();
    fs::write(state.join("streams.jsonl"), include_str!("streams-1.jsonl")).unwrap();
    let mut controller = bench.start("");
    assert_eq!(names(&mut controller), json!(["second", "video"]));
    let second = controller.api.get("/streams/second");
    assert_eq!(
        (&second["dst_mac"], &second["send_ns"]),
        (&json!("91:e0:f0:00:00:01"), &json!(10_000))
    );
}
