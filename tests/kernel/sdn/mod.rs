//! `switchctl controller` with real switches.

mod browser;
mod ring;
mod tls;

use std::time::{Duration, Instant};

use serde_json::Value;
use switchd_tests::sdn::Api;
use switchd_tests::{Lab, json_of, stdout_of};

const RING: &str = include_str!("../../../configs/ring6.toml");

/// Ring6 under a controller.
fn ring() -> (Lab, Api) {
    let lab = Lab::new(RING);
    let status = stdout_of(lab.lab("up", "--controller --http 127.0.0.1:0"));
    (lab, Api::of_lab(&serde_json::from_str(&status).unwrap()))
}

/// What a switch answers to `switchctl --json`.
fn ask(lab: &Lab, switch: &str, words: &str) -> Value {
    json_of(&lab.lab("exec", &format!("{switch} -- switchctl --json {words}")))
}

/// Waits for a diagnosis to name the culprit. A stall of the machine is a fault of every switch at
/// once, so `again` has another started after one that names any other.
#[track_caller]
fn await_culprit(api: &mut Api, culprit: &str, mut again: impl FnMut(&mut Api)) -> Value {
    let (started, mut seen) = (Instant::now(), 0);
    loop {
        let all = api.list("diagnoses");
        let named = |own: &&Value| {
            let causes = own["report"]["root_causes"].as_array();
            causes.is_some_and(|all| {
                all.len() == 1 && all[0]["node"] == culprit && all[0]["conclusive"] == true
            })
        };
        if let Some(diagnosis) = all.iter().find(named) {
            return diagnosis.clone();
        }
        assert!(started.elapsed() < Duration::from_secs(120), "{culprit} is not named: {all:?}");
        if all.len() > seen && all[0]["ended_ms"].is_u64() {
            seen = all.len();
            again(api);
        }
        std::thread::sleep(Duration::from_millis(100));
    }
}
