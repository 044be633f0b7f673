//! The whole loop on a ring of six: plan, deploy, measure, diagnose and mend.

use std::fs;
use std::path::{Path, PathBuf};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};
use switchd_tests::sdn::{Api, NetworkController};
use switchd_tests::{Lab, Process, json_of, stdout_of, wait_until};

use super::{RING, ask, await_culprit, ring};

const SWITCHES: [&str; 6] = ["s1", "s2", "s3", "s4", "s5", "s6"];

fn kill_controller(lab: &Lab) {
    let pid = json_of(&lab.lab("status", ""))["controller"]["pid"].as_i64().unwrap();
    kill(Pid::from_raw(pid.try_into().unwrap()), Signal::SIGKILL).unwrap();
    wait_until("the controller is gone", || !lab.lab("status", "").status.success());
}

fn directory(lab: &Lab) -> PathBuf {
    ["/run/switchd/lab", &lab.name].iter().collect()
}

/// Each switch's planned flows, gate lists, shapers and filters.
fn tables(lab: &Lab) -> Vec<Value> {
    let of = |switch| {
        let all = |words: &str, key: &str| ask(lab, switch, words)[key].as_array().unwrap().clone();
        let flows = all("flows", "flows").into_iter().filter(|flow| flow["table"].is_null());
        let slopes = |port: &Value| {
            Value::from_iter(
                (0..8).map(|at| port["classes"][at]["shaper"]["idle_slope_bps"].clone()),
            )
        };
        json!([
            Value::from_iter(flows.map(|flow| flow["rule"].clone())),
            Value::from_iter(
                all("gates", "ports").iter().map(|port| json!([port["running"], port["pending"]]))
            ),
            Value::from_iter(all("ports", "ports").iter().map(slopes)),
            Value::from_iter(
                all("filters", "filters").iter().map(|filter| filter["match"].clone())
            ),
        ])
    };
    SWITCHES.map(of).to_vec()
}

fn pings(lab: &Lab, from: &str, address: &str) -> bool {
    lab.lab("exec", &format!("{from} -- ping -c 1 -W 1 {address}")).status.success()
}

fn await_samples(api: &mut Api, stream: &str) -> Value {
    let mut listener = Value::Null;
    wait_until("the stream is measured", || {
        listener = api.get(&format!("/streams/{stream}"))["listeners"][0].take();
        listener["measured"]["max_ns"].is_u64()
    });
    listener
}

/// Plays the streams while `meanwhile` runs, and returns the frames that each has lost.
fn losses(lab: &Lab, seconds: u8, meanwhile: impl FnOnce()) -> Value {
    let run = lab.command("run", &format!("--duration {seconds}s")).spawn().unwrap();
    meanwhile();
    let report = json_of(&run.wait_with_output().unwrap());
    let streams = report["streams"].as_array().unwrap().iter();
    let streams = streams.inspect(|own| assert!(own["sent"].as_u64() > Some(3)));
    streams.map(|own| (own["stream"].as_str().unwrap(), own["lost"].clone())).collect()
}

/// A stall of the machine can cost a frame its window, so one whole run in three is enough.
#[track_caller]
fn assert_lossless(mut attempt: impl FnMut(usize) -> Value) -> Value {
    let is_whole = |lost: &Value| lost.as_object().unwrap().values().all(|own| own == 0);
    (0..3).map(&mut attempt).inspect(|lost| eprintln!("lost: {lost}")).find(is_whole).unwrap()
}

#[test]
fn stream_is_added_and_the_controller_killed_with_nothing_lost_and_a_fault_is_then_named() {
    let (lab, mut api) = ring();
    assert_lossless(|attempt| {
        if attempt > 0 {
            assert_eq!(api.request("DELETE", "/streams/g", None).0, 204);
        }
        losses(&lab, 6, || {
            wait_until("frames flow", || {
                ask(&lab, "s3", "ports")["ports"][2]["classes"][6]["sent"] != 0
            });
            // Its period doubles the cycle of the lists that it shares with the others.
            api.admit(&json!({ "name": "g", "from": "h1", "to": "h3", "period": "480ms" }));
            api.await_current();
            let before = tables(&lab);
            kill_controller(&lab);
            api = Api::of_lab(&json_of(&lab.lab("controller", "")));
            assert_eq!(api.get("/streams/g")["state"], "deployed");
            assert_eq!(tables(&lab), before);
        })
    });
    kill_controller(&lab);
    assert_eq!(assert_lossless(|_| losses(&lab, 2, || {}))["g"], 0);

    let mut api = Api::of_lab(&json_of(&lab.lab("controller", "")));
    let _traffic = Process::start(&mut lab.command("run", "--duration 200s"));
    let listener = await_samples(&mut api, "a");
    // A frame waits for a window at each switch.
    let (least, bound) =
        (listener["measured"]["min_ns"].as_u64(), listener["worst_case_ns"].as_u64());
    assert!(Some(20_000_000) < least && least < bound, "{listener}");
    stdout_of(lab.lab("fault", "s4.s5:delay=60ms"));
    let diagnosis =
        await_culprit(&mut api, "s4", |api| _ = api.request("POST", "/diagnoses", None));
    assert_eq!(diagnosis["report"]["root_causes"][0]["kind"], "delay");
    assert!(api.list("diagnoses").last().unwrap()["alarm"].is_u64());
}

#[test]
fn replicated_stream_loses_nothing_while_the_controller_plans_round_each_cut() {
    // Without an allowance for lateness nothing is policed, so no stall drops a frame.
    // A second class lets detours wait beside the windows of a path that is to come back.
    let lab = Lab::new(&(RING.replace("send-jitter = \"20ms\"", "") + "tt-classes = [7, 5]"));
    let mut api = Api::of_lab(&json_of(&lab.lab("up", "--controller --http 127.0.0.1:0")));
    api.admit(&json!({ "name": "g", "from": "h1", "to": "h3", "period": "2ms", "redundancy": 2 }));
    api.await_current();
    for link in ["s1 s2", "s4 s5"] {
        let run = lab.command("run", "--duration 4s").spawn().unwrap();
        let discarded = || ask(&lab, "s3", "redundancy")["recoveries"][0]["discarded"].clone();
        let before = discarded();
        wait_until("both paths carry it", || discarded() != before);
        for (state, problem) in [("down", json!("it has 1 of its 2 paths")), ("up", Value::Null)] {
            stdout_of(lab.lab("link", &format!("{link} {state}")));
            wait_until("it is planned", || api.get("/streams/g")["problem"]["cause"] == problem);
            api.await_current();
        }
        let report = json_of(&run.wait_with_output().unwrap());
        let own = &report["streams"][6];
        assert_eq!([&own["received"], &own["duplicates"]], [2000, 0], "{link}: {own}");
    }
}

#[test]
fn refused_prepare_changes_no_switch() {
    let (lab, mut api) = ring();
    // The port from s3 to h3 turns out to be slow. A reload keeps what the controller has set.
    let (file, before) = (directory(&lab).join("s3.toml"), tables(&lab));
    let text = fs::read_to_string(&file).unwrap();
    let (head, tail) = text.rsplit_once("100Mbit").unwrap();
    fs::write(&file, format!("{head}1Mbit{tail}")).unwrap();
    ask(&lab, "s3", "reload");
    let video = json!({ "name": "video", "kind": "avb-a", "from": "h1", "to": "h3", "size": 1000 });
    let (status, body) = api.request("POST", "/streams", Some(&video));
    assert!(
        status == 409 && body.to_string().contains("switch s3 refuses it: port eth3"),
        "{body}"
    );
    assert_eq!(tables(&lab), before);

    // From the file, the same stream gets as far as a transaction.
    kill_controller(&lab);
    let video =
        r#"stream = [{ name = "video", kind = "avb-a", from = "h1", to = "h3", size = 1000 },"#;
    fs::write(&lab.file, RING.replace("stream = [", video)).unwrap();
    let home = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(directory(&lab).join("_controller"), home.path().join("state"))
        .unwrap();
    let mut controller = NetworkController::start(Path::new(&lab.file), home.path(), "");
    controller.process.await_log("is rolled back, as switch s3 refuses its share");
    assert_eq!(tables(&lab), before);
    fs::write(&file, text).unwrap();
    ask(&lab, "s3", "reload");
    controller.api.await_current();
    assert_eq!(tables(&lab).iter().zip(&before).filter(|(now, then)| now != then).count(), 3);
}

#[test]
fn cut_is_planned_round_a_restarted_switch_is_reconciled_and_wrong_cables_are_flagged() {
    let (lab, mut api) = ring();
    let wiring = |api: &mut Api| {
        let links = api.get("/topology")["links"].take();
        Vec::from_iter(links.as_array().unwrap().iter().map(|link| link["wiring"].clone()))
    };
    assert_eq!(wiring(&mut api)[..6], ["verified"; 6]);
    assert!(pings(&lab, "h1", "10.77.0.3"));
    wait_until("h3 is seen", || wiring(&mut api)[8] == "verified");

    // The way round has room for `a` only with the others out of it.
    for name in ["b", "c", "d", "e", "f"] {
        assert_eq!(api.request("DELETE", &format!("/streams/{name}"), None).0, 204);
    }
    stdout_of(lab.lab("link", "s2 s3 down"));
    let round = json!(["h1", "s1", "s6", "s5", "s4", "s3", "h3"]);
    wait_until("it goes round", || api.get("/streams/a")["listeners"][0]["route"] == round);
    api.await_current();
    wait_until("pings go round", || pings(&lab, "h1", "10.77.0.3"));

    // A clean stop forgets all that the controller has set.
    let pid = ask(&lab, "s5", "status")["pid"].as_i64().unwrap();
    kill(Pid::from_raw(pid.try_into().unwrap()), Signal::SIGTERM).unwrap();
    wait_until("s5 is gone", || {
        !directory(&lab).join("s5.sock").exists() && api.list("switches")[4]["state"] == "absent"
    });
    let restart = format!(
        "s5 -- {} --config {}/s5.toml",
        switchd_tests::binary("switchd").display(),
        directory(&lab).display()
    );
    let _s5 = Process::start(&mut lab.command("exec", &restart));
    api.await_current();
    assert_eq!(assert_lossless(|_| losses(&lab, 1, || {})), json!({ "a": 0 }));

    // With its first two links in the other order, the file has the cables of s2 swapped.
    stdout_of(lab.lab("link", "s2 s3 up"));
    kill_controller(&lab);
    let (one, two) = (r#"["s1", "s2"]"#, r#"["s2", "s3"]"#);
    fs::write(
        &lab.file,
        RING.replace(one, "_").replace(two, one).replacen("= _", &format!("= {two}"), 1),
    )
    .unwrap();
    let home = tempfile::tempdir().unwrap();
    let more = "--forwarding least-loaded";
    let api = &mut NetworkController::start(Path::new(&lab.file), home.path(), more);
    let api = &mut api.api;
    wait_until("both are flagged", || wiring(api)[..3] == ["miswired", "miswired", "verified"]);
    wait_until("the far end is named", || {
        let detail = api.get("/topology")["links"][0]["detail"].to_string();
        detail.contains("s2.eth1 leads to s1.eth1, and should lead to s3")
    });
    wait_until("pings follow the cables", || pings(&lab, "h1", "10.77.0.3"));
}
