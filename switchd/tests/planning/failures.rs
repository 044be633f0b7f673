//! `plan --without-link` and `analyze --single-failures`.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};
use switchd_model::Source;
use switchd_model::network::LinkId;
use switchd_model::plan::Plan;
use switchd_planner::{Cause, reroute};

use crate::run::{Site, outside};

/// `tight` is in time only by the direct link: three wires of 1 us, and two switches of 2 us.
const TRIANGLE: &str = r#"
switch = { s1 = {}, s2 = {}, s3 = {} }
host = { a = {}, b = {} }
link = [
    { ends = ["a", "s1"] }, { ends = ["s1", "s2"] }, { ends = ["s2", "s3"] },
    { ends = ["s3", "s1"] }, { ends = ["s2", "b"] },
]
stream = [
    { name = "easy", from = "a", to = "b", size = 105, route = ["s1", "s2"], utility = 3 },
    { name = "tight", from = "a", to = "b", size = 105, deadline = "7us", utility = 2 },
]
"#;

#[test]
fn plan_without_a_link_names_what_moves_and_what_is_dropped() {
    let site = Site::new(TRIANGLE);
    site.run("plan net.toml --without-link s2 s3").assert(0, &["a utility of 5 out of 5"]);
    let words = ["a s1 s3 s2 b", "re-routed: easy", "fastest route takes 10us", "3 out of 5"];
    site.run("plan net.toml --without-link s2 s1").assert(1, &words);
    let report = site.json("plan net.toml --without-link s1 s2 --without-link s1 s3", 1);
    let outage = &report["outage"];
    assert_eq!(outage["failed_links"], json!([["s1", "s2"], ["s3", "s1"]]));
    assert_eq!((&outage["utility_kept"], &report["ok"]), (&json!(0.0), &json!(false)));
    assert_eq!(outage["dropped"][0]["cause"], "no_route");
    site.run("plan net.toml --without-link a b").assert(2, &["no link joins `a` and `b`"]);
    site.run("plan net.toml --without-link s1 s9").assert(2, &["s9"]);
}

#[test]
fn files_follow_one_failure_after_another_and_then_the_whole_network() {
    let site = Site::new(TRIANGLE);
    site.json("plan net.toml --out p --without-link s1 s2", 1);
    site.run("check p/s3.toml").assert(0, &[]);
    assert!(site.read("p/s3.toml").contains("91:e0:f0:00:00:00"));
    let outage = &site.json("plan net.toml --out p --without-link s2 s3", 0)["outage"];
    assert_eq!([&outage["rerouted"], &outage["restored"]], [&json!(["easy"]), &json!(["tight"])]);
    assert_eq!(site.json("plan net.toml --out p", 0)["kept"], 2);
    assert!(!site.read("p/plan.json").contains("failed_links"));
}

#[test]
fn analyze_lists_every_single_point_of_failure() {
    let site = Site::new(TRIANGLE);
    site.run("analyze net.toml --single-failures").assert(0, &["link s1-s2", "switch s2"]);
    let report = site.json("analyze net.toml --single-failures", 0);
    let points = report["single_failures"].as_array().unwrap().iter();
    let points: Value = points.map(|own| json!([own["nodes"], own["utility_lost"]])).collect();
    let lost = json!([
        [["a", "s1"], 5.0],
        [["s2", "b"], 5.0],
        [["s1"], 5.0],
        [["s2"], 5.0],
        [["s1", "s2"], 2.0]
    ]);
    assert_eq!(points, lost);
    assert_eq!(report["single_failures"][4]["dropped"][0]["cause"], "deadline");
}

/// Fails every link, and every so many pairs of links.
fn check_failures(text: &str, step: usize) {
    let imported = switchd_interchange::thales::import(Source::new("streams.txt", text)).unwrap();
    let network = imported.network;
    let plan = switchd_planner::plan(&network).unwrap().plan;
    let late = |plan: &Plan| -> BTreeSet<usize> {
        let bounds = switchd_bounds::analyze(&network, plan).bounds.into_iter();
        let late = bounds.filter(|one| !one.hops.is_empty() && one.misses_deadline(&network));
        late.map(|one| one.stream).collect()
    };
    let (links, were_late) = (|| (0..network.links.len()).map(LinkId), late(&plan));
    let pairs = links().flat_map(|a| links().filter(move |&b| a < b).map(move |b| [a, b]));
    for failed in links().map(|link| [link; 2]).chain(pairs.step_by(step)).map(BTreeSet::from) {
        let cut = reroute(&network, &plan, &failed).unwrap();
        assert_eq!(switchd_checker::check(&network, &cut.plan), [""; 0], "{failed:?}");
        assert!(late(&cut.plan).is_subset(&were_late), "{failed:?}");
        for (old, new) in plan.streams.iter().zip(&cut.plan.streams) {
            let mut hops = old.iter().flat_map(|own| &own.hops);
            assert_eq!(old != new, hops.any(|hop| failed.contains(&hop.port.link())), "{failed:?}");
        }
        if cut.moved.is_empty() && cut.losses.iter().all(|own| own.refusal.cause == Cause::NoRoute)
        {
            assert_eq!(reroute(&network, &cut.plan, &BTreeSet::new()).unwrap().plan, plan);
        }
    }
}

#[test]
fn small_network_in_thaless_format_survives_each_single_and_double_failure() {
    check_failures(include_str!("../interchange/fixtures/cabin.txt"), 1);
}

#[test]
fn thales_survives_each_single_failure_and_a_slice_of_the_double_ones() {
    let Some(folder) = outside("networks") else { return };
    check_failures(&fs::read_to_string(folder.join("TSN_Streams.txt")).unwrap(), 23);
}
