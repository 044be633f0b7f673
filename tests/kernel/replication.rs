//! Planned 802.1CB in a lab: links of a ring are cut and mended under traffic.

use std::process::Child;

use serde_json::{Value, json};
use switchd_control::report::{Recovery, Redundancy};
use switchd_control::{Client, Request};
use switchd_tests::{Lab, json_of, stdout_of, wait_until};

/// Both streams cross every link between switches. Nothing is policed, so no stall drops a frame.
const RING: &str = r#"
defaults.speed = "100Mbit"
switch = { s1 = {}, s2 = {}, s3 = {}, s4 = {} }
host = { a = {}, b = {}, c = {} }
link = [
    { ends = ["s1", "s2"] }, { ends = ["s2", "s3"] }, { ends = ["s3", "s4"] },
    { ends = ["s4", "s1"] }, { ends = ["a", "s1"] }, { ends = ["b", "s2"] }, { ends = ["c", "s3"] },
]
stream = [
    { name = "timed", from = "a", to = ["b", "c"], size = 200, period = "2ms", redundancy = 2 },
    { name = "rated", from = "c", to = "a", kind = "rc", period = "2ms", redundancy = 2 },
]
"#;
const LINKS: [&str; 4] = ["s1 s2", "s3 s4", "s2 s3", "s4 s1"];
const CUTS: usize = 104;
/// The streams are played in runs of this length, until all cuts are made.
const RUN: &str = "--duration 3s";
const MOST_RUNS: usize = 30;

/// The recovery function of each listener's switch.
fn recoveries(ring: &Lab) -> [Recovery; 3] {
    ["s1", "s2", "s3"].map(|switch| {
        let client = Client::new(format!("/run/switchd/lab/{}/{switch}.sock", ring.name));
        client.call::<Redundancy>(&Request::Redundancy {}).unwrap().recoveries.remove(0)
    })
}

/// Waits until a count has risen by three at each of them. Says no if the run ends first.
fn rises(ring: &Lab, run: &mut Child, count: fn(&Recovery) -> u64) -> bool {
    let (before, mut has_risen) = (recoveries(ring), false);
    wait_until("frames come, or the run ends", || {
        has_risen =
            recoveries(ring).iter().zip(&before).all(|(now, old)| count(now) >= count(old) + 3);
        has_risen || run.try_wait().unwrap().is_some()
    });
    has_risen
}

#[test]
fn cutting_either_path_loses_and_repeats_no_frame() {
    let ring = Lab::new(RING);
    stdout_of(ring.lab("up", ""));
    let mut cuts = 0;
    for _ in 0..MOST_RUNS {
        let mut run = ring.command("run", RUN).spawn().unwrap();
        // Duplicates show that both paths work again.
        while cuts < CUTS && rises(&ring, &mut run, |own| own.discarded) {
            let link = LINKS[cuts % LINKS.len()];
            stdout_of(ring.lab("link", &format!("{link} down")));
            cuts += usize::from(rises(&ring, &mut run, |own| own.passed));
            stdout_of(ring.lab("link", &format!("{link} up")));
        }
        let report = json_of(&run.wait_with_output().unwrap());
        let rows = report["streams"].as_array().unwrap().iter();
        let rows: Value = rows.map(|row| json!([row["received"], row["duplicates"]])).collect();
        assert_eq!(rows, json!([[1500, 0], [1500, 0], [1500, 0]]), "after {cuts} cuts: {report}");
        if cuts == CUTS {
            break;
        }
    }
    assert_eq!(cuts, CUTS);
    for own in recoveries(&ring) {
        assert!(own.passed - own.discarded >= CUTS as u64, "the cuts took no copies: {own:?}");
    }
}
