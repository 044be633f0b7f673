//! A ring with replicated streams, through every command that plans.

use serde_json::json;

use crate::run::Site;

const RING: &str = include_str!("../../../configs/redundant.toml");

#[test]
fn plan_has_both_paths_and_its_files_are_sound_and_kept() {
    let site = Site::new(RING);
    site.run("plan net.toml --out p").assert(0, &["plc s1 s4 s3 s2 arm and plc s1 s2 arm"]);
    for (switch, words) in [("s1", "[[sequence-generation]]"), ("s3", "[[sequence-recovery]]")] {
        site.run(&format!("check p/{switch}.toml")).assert(0, &[]);
        assert!(site.read(&format!("p/{switch}.toml")).contains(words));
    }
    let report = site.json("plan net.toml --out p", 0);
    assert_eq!(report["kept"], 3);
    assert_eq!(report["streams"][0]["other_routes"], json!([["plc", "s1", "s2", "arm"]]));
    site.run("plan net.toml --format yang --out y").assert(0, &[]);
    // The frames of 2 ms in the reset time of 100 ms and the skew, and two more.
    site.run("import yang y/s3.xml").assert(0, &["history-length = 53", "paths = 2"]);
    site.run("plan net.toml --format tsnkit").assert(2, &["cannot hold a replicated stream"]);
}

#[test]
fn cut_link_loses_no_frame_and_is_diagnosed() {
    let site = Site::new(RING);
    let run = site.run("sim net.toml --duration 40ms --fault s1.s2:loss --postcards cards");
    run.assert(0, &["setpoints to arm: 20 copies lost at s1.eth1 (fault)"]);
    let causes = &site.json("diagnose net.toml --postcards cards", 1)["root_causes"];
    assert_eq!((&causes[0]["node"], &causes[1]), (&json!("s1"), &json!(null)));
    let outage = &site.json("plan net.toml --without-link s1 s2", 0)["outage"];
    assert_eq!(
        [&outage["weakened"], &outage["retimed"]],
        [&json!(["setpoints", "status"]), &json!([])]
    );
}
