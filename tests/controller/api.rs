//! The API as `curl` and `switchctl net` see it.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::{Value, json};
use switchd_tests::sdn::{Api, NetworkController};
use switchd_tests::{PATIENCE, assert_fails, json_of, stdout_of, wait_until};

use crate::{Bench, stream, with};

fn curl(api: &Api, token: Option<&str>, path: &str, more: &[&str]) -> (u16, Value) {
    let mut command = Command::new("curl");
    command.args(["-q", "--silent", "--noproxy", "*", "--max-time", "20", "-w", "\n%{http_code}"]);
    command.args(token.iter().flat_map(|token| ["--oauth2-bearer", token])).args(more);
    let output = command.arg(format!("{}/api/v1{path}", api.url)).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    let (body, status) = text.rsplit_once('\n').unwrap();
    (status.parse().unwrap(), serde_json::from_str(body).unwrap_or_default())
}

#[test]
fn every_described_call_needs_the_token_and_the_page_does_not() {
    let bench = Bench::new();
    let api = &mut bench.start("");
    let api = &mut api.api;
    assert_eq!(std::fs::metadata(&api.token_file).unwrap().permissions().mode() & 0o777, 0o600);
    let (description, token) = (api.get("/openapi.json"), api.token());
    let mut calls = 0;
    for (path, methods) in description["paths"].as_object().unwrap() {
        let path = path.replace("{name}", "none").replace("{id}", "99");
        for (method, call) in methods.as_object().unwrap() {
            let method = ["-X", &method.to_uppercase()];
            for wrong in [None, Some(&token[1..])] {
                assert_eq!(curl(api, wrong, &path, &method).0, 401, "{path}");
            }
            if path != "/events" {
                let status = curl(api, Some(&token), &path, &method).0.to_string();
                assert!(call["responses"].get(&status).is_some(), "{method:?} {path}: {status}");
            }
            calls += 1;
        }
    }
    assert_eq!(calls, 15);
    assert_eq!(curl(api, None, "/nothing", &[]).0, 401);
    assert_eq!(curl(api, None, "/../..", &[]).0, 200);
}

#[test]
fn stream_is_admitted_with_its_latency_and_moves_no_other_or_is_refused_with_the_reason() {
    let bench = Bench::new();
    let controller = &mut bench.start("");
    let (api, token) = (
        &mut controller.api,
        std::fs::read_to_string(bench.directory.path().join("token")).unwrap(),
    );
    let before = api.get("/streams/first");
    let post = |keys: &str| curl(api, Some(token.trim()), "/streams", &["--data-binary", keys]);
    let (status, second) = post(&stream("second", "a", "b").to_string());
    // Three wires and two switches, behind the first stream on the talker's wire.
    assert_eq!((status, &second["worst_case_ns"]), (201, &json!(3 * 10_000 + 2 * 2_000)));
    assert_eq!(second["listeners"][0]["route"], json!(["a", "s1", "s2", "b"]));
    assert_eq!(
        (&second["state"], &second["waiting_for"]),
        (&json!("pending"), &json!(["s1", "s2"]))
    );
    assert!(second["send_ns"].as_u64() >= Some(10_000));

    let third = |more: Value| with(stream("third", "a", "b"), more).to_string();
    for (keys, status, reason) in [
        (third(json!({ "deadline": "33us" })), 409, "deadline"),
        (third(json!({ "period": "10us" })), 409, "no window is free"),
        (third(json!({ "name": "second" })), 409, "already"),
        (third(json!({ "dst-mac": before["dst_mac"], "vlan": 9 })), 409, "address of `first`"),
        (third(json!({ "perod": "1ms" })), 400, "did you mean `period`"),
        (third(json!({ "to": ["nobody"] })), 400, "unknown node"),
        (third(json!({ "name": "<b>" })), 400, "cannot be a name"),
        ("[1]".to_owned(), 400, "not a JSON object"),
        (third(json!({ "name": "x".repeat(70_000) })), 413, "64 KiB"),
    ] {
        let (own, body) = post(&keys);
        assert!(own == status && body["error"].to_string().contains(reason), "{own}: {body}");
    }
    assert_eq!(api.get("/streams/first"), before);
    assert_eq!(api.list("streams").len(), 2);

    let described = api.get("/openapi.json")["components"]["schemas"]["StreamKeys"].take();
    let nulls = described["properties"].as_object().unwrap().keys().map(|key| (key, Value::Null));
    let stated = json!({ "kind": "rc", "release-jitter": 0 });
    api.admit(&with(with(Value::from_iter(nulls), stated), stream("all", "c", "a")));
}

#[test]
fn switchctl_has_the_same_operations() {
    let bench = Bench::new();
    let (controller, _switches) = bench.deployed();
    let api = &controller.api;
    let added =
        stdout_of(api.net("add both from=c to=a,b size=105 route=s3,s1 route=s3,s2 --wait"));
    assert!(added.contains("at most 34us") && added.contains("it is deployed"), "{added}");
    assert_fails(&api.net("add late from=a to=b deadline=1us"), 1, &["deadline"]);
    assert_fails(&api.net("add odd from=a to=b size=big"), 2, &["big"]);
    assert_fails(&api.net("remove no/such"), 2, &["unknown stream `no/such`"]);
    for (words, expected) in [
        ("streams", "both"),
        ("bounds", "34us"),
        ("topology", "s3.eth2"),
        ("switches", "current"),
        ("schedules s3", "6:10us"),
        ("events --past --count 1", "has connected"),
        ("remove first", "removed"),
    ] {
        let text = stdout_of(api.net(words));
        assert!(text.contains(expected), "{words}: {text}");
    }
    assert_eq!(json_of(&api.net("streams --json"))["streams"][0]["name"], "both");
    // These switches make no postcards.
    assert_fails(&api.net("diagnose"), 1, &["switch s", "out of turn"]);
}

#[test]
fn listeners_alarm_starts_one_diagnosis_and_both_are_in_the_event_stream() {
    let bench = Bench::new();
    let (mut controller, _switches) = bench.deployed();
    let api = &mut controller.api;
    let line = json!({ "kind": "missing", "dst": "91:e0:f0:00:00:00", "vlan": 2, "count": 1 });
    let ids = [0, 1].map(|_| api.request("POST", "/alarms", Some(&line)).1["id"].take());
    assert_eq!(ids[0], ids[1]);
    wait_until("it is diagnosed", || api.get("/diagnoses")["diagnoses"][0]["ended_ms"].is_u64());
    let diagnosis = api.get("/diagnoses/1");
    assert_eq!([&diagnosis["alarm"], &diagnosis["listener"]], [&ids[0], &json!("b")]);
    assert_eq!(api.net("alarms").status.code(), Some(1));
    // Three switches, their transaction, the alarm, and the start and end of its diagnosis.
    let events = stdout_of(api.net("events --json --past --count 7"));
    assert!(events.contains(r#""kind":"raised""#) && events.contains(r#""topic":"diagnosis""#));
}

#[test]
fn connections_are_bounded_and_rubbish_on_either_port_harms_nothing() {
    let bench = Bench::new();
    let (mut controller, _switches) = bench.deployed();
    let (http, mut random) =
        (controller.api.url.replace("http://", ""), fastrand::Rng::with_seed(1));
    let connect = |address: &str| {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).map(|()| stream).unwrap()
    };
    let idle = Vec::from_iter((0..128).map(|_| connect(&http)));
    let mut extra = connect(&http);
    _ = extra.write_all(b"GET / HTTP/1.1\r\n\r\n");
    assert_eq!(extra.read(&mut [0]).unwrap_or(0), 0);
    drop(idle);
    for round in 0..200_u16 {
        let mut stream = connect(if round % 4 == 0 { &http } else { &controller.openflow });
        let mut rubbish = vec![4, 0, 0, 8, 0, 0, 0, 0, 4, random.u8(..30), 0, 8 + random.u8(..99)];
        rubbish.extend((0..200).map(|_| random.u8(..)));
        _ = stream.write_all(&rubbish).and_then(|()| stream.shutdown(std::net::Shutdown::Write));
        _ = stream.read_to_end(&mut Vec::new());
    }
    controller.api.admit(&stream("second", "a", "c"));
    controller.api.await_current();
    assert!(!controller.process.log().contains("panicked"));
}

#[test]
fn other_addresses_need_tls_and_curl_trusts_it() {
    let bench = Bench::new();
    let directory = bench.directory.path();
    let output =
        NetworkController::command(&bench.file, directory, "--http 192.0.2.1:8080").output();
    assert_fails(&output.unwrap(), 2, &["in the clear", "--certificate"]);
    switchd_tests::make_certificates(directory, "IP:127.0.0.1");
    let mut controller = bench.start("--certificate controller.pem --private-key controller.key");
    let (authority, token) = (directory.join("ca.pem"), controller.api.token());
    let trusting = ["--cacert", authority.to_str().unwrap()];
    assert_eq!(curl(&controller.api, Some(&token), "/topology", &trusting).1["name"], "triangle");
    assert_eq!(controller.api.list("streams").len(), 1);
    assert_fails(&controller.api.net("streams"), 1, &["certificate"]);
}

#[test]
fn description_still_has_every_route_and_field_of_the_first_release() {
    let description = Bench::new().start("").api.get("/openapi.json");
    let first = serde_json::from_str(include_str!("../formats/openapi.json")).unwrap();
    switchd_tests::formats::assert_covers(&description, &first);
}
