//! Transactions, reconciliation and re-planning, as the switches see them.

use serde_json::json;
use switchd_control::tsn::{Stage, kind};
use switchd_model::switch::SwitchConfig;
use switchd_tests::sdn::Simulated;
use switchd_tests::wait_until;

use crate::{Bench, stream, with};

fn configs(switches: &[Simulated]) -> Vec<SwitchConfig> {
    switches.iter().map(|own| own.state().config.clone()).collect()
}

fn flows(switches: &[Simulated]) -> Vec<usize> {
    configs(switches).iter().map(|config| config.flows.len()).collect()
}

#[test]
fn change_starts_at_one_cycle_boundary_on_the_switches_that_it_concerns() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let untouched = switches[1].state().commits.len();
    controller.api.admit(&with(stream("second", "a", "c"), json!({ "period": "7ms" })));
    controller.api.await_current();
    assert_eq!(flows(&switches), [2, 1, 1]);
    let times = [0, 2].map(|at| *switches[at].state().commits.last().unwrap());
    assert_eq!((times[0], times[0] % 7_000_000), (times[1], 0));
    assert_eq!(switches[1].state().commits.len(), untouched);
    assert_eq!(controller.api.get("/streams/second")["state"], "deployed");
    assert_eq!(controller.api.request("DELETE", "/streams/first", None).0, 204);
    controller.api.await_current();
    assert_eq!(flows(&switches), [1, 0, 1]);
}

#[test]
fn refusal_at_any_step_changes_no_switch_and_the_stream_comes_once_it_ends() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let api = &mut controller.api;
    switches[2].state().refuses = Some(kind::CHECK);
    let (status, body) = api.request("POST", "/streams", Some(&stream("never", "a", "c")));
    assert_eq!(
        (status, &body["error"]["cause"]),
        (409, &json!("switch s3 refuses it: it was told to"))
    );
    assert_eq!(api.list("streams").len(), 1);

    for (name, step) in [("second", kind::PREPARE), ("third", kind::COMMIT)] {
        let (before, aborts) = (configs(&switches), switches[0].state().aborts);
        switches[2].state().refuses = Some(step);
        api.admit(&stream(name, "a", "c"));
        wait_until("it is tried twice", || switches[0].state().aborts >= aborts + 2);
        assert_eq!(configs(&switches), before);
        let own = api.get(&format!("/streams/{name}"));
        assert_eq!(
            [&own["state"], &own["problem"]["cause"]],
            ["pending", "switch s3: it was told to"]
        );
        switches[2].state().refuses = None;
        api.await_current();
    }
    assert_eq!(flows(&switches), [3, 1, 2]);
    assert!(
        api.list("alarms").iter().all(|own| own["kind"] != "refused" || own["active"] == false)
    );
}

#[test]
fn commit_that_fails_at_one_switch_is_undone_at_the_others() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let (before, commits) = (configs(&switches), switches[0].state().commits.len());
    switches[2].state().fails = true;
    controller.api.admit(&stream("second", "a", "c"));
    wait_until("it is undone", || {
        switches[0].state().commits.len() >= commits + 2 && configs(&switches) == before
    });
    assert_eq!(
        controller.api.get("/switches")["switches"][2]["problem"]["cause"],
        "the NIC says no"
    );
}

#[test]
fn switch_that_returns_or_is_tampered_with_is_reconciled_even_by_a_share_of_many_messages() {
    let bench = Bench::new();
    let (mut controller, mut switches) = bench.deployed();
    switches[2].hang_up();
    wait_until("s3 is missed", || {
        controller.api.list("alarms").iter().any(|own| own["switch"] == "s3")
    });
    // A rare stream beside a frequent one makes a list of 4,000 entries.
    controller.api.admit(&with(stream("often", "b", "c"), json!({ "period": "100us" })));
    controller.api.admit(&with(stream("rare", "b", "c"), json!({ "period": "200ms" })));
    wait_until("s2 has them", || {
        controller.api.get("/streams/rare")["waiting_for"] == json!(["s3"])
    });
    switches[2].connect(&controller.openflow);
    controller.api.await_current();
    let whole = configs(&switches);
    assert!(whole[2].ports[2].gates.as_ref().unwrap().entries.len() >= 4000);
    switches[0].state().config.ports[0].gates = None;
    wait_until("it is put back", || configs(&switches) == whole);
}

#[test]
fn restarted_controller_leaves_the_switches_alone_but_for_its_own_unfinished_transaction() {
    let bench = Bench::new();
    let (mut controller, mut switches) = bench.deployed();
    controller.api.admit(&with(stream("second", "a", "c"), json!({ "kind": "avb-a" })));
    controller.api.await_current();
    let (streams, commits) = (controller.api.list("streams"), switches[0].state().commits.clone());
    controller.kill();
    switches[0].state().transaction.as_mut().unwrap().0.state = Stage::Prepared;

    let mut controller = bench.start("--monitor 0");
    switches.iter_mut().for_each(|own| own.connect(&controller.openflow));
    controller.api.await_current();
    assert_eq!(controller.api.list("streams"), streams);
    let state = switches[0].state();
    assert_eq!((&state.commits, state.aborts), (&commits, 1));
}

#[test]
fn failed_link_moves_only_its_streams_and_one_that_found_no_place_returns_with_it() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let api = &mut controller.api;
    api.admit(&stream("bystander", "a", "c"));
    let bystander = api.get("/streams/bystander")["hops"].take();
    let tight = with(stream("tight", "b", "a"), json!({ "deadline": "40us" }));
    let place = api.admit(&tight)["send_ns"].take();
    api.await_current();

    switches[0].state().down.push("eth1".to_owned());
    wait_until("it goes round", || {
        api.get("/streams/first")["hops"].as_array().unwrap().len() == 4
    });
    api.await_current();
    assert_eq!(flows(&switches), [2, 1, 2]);
    assert_eq!(api.get("/streams/bystander")["hops"], bystander);
    assert_eq!(api.get("/streams/tight")["state"], "unplaced");
    let link = api.get("/topology")["links"][0].take();
    assert_eq!((&link["state"], &link["avoided"]), (&json!("down"), &json!(true)));
    assert_eq!(
        api.admit(&stream("new", "a", "b"))["listeners"][0]["route"],
        json!(["a", "s1", "s3", "s2", "b"])
    );

    switches[0].state().down.clear();
    wait_until("it is back", || api.get("/streams/tight")["state"] == "deployed");
    assert_eq!(api.get("/streams/tight")["send_ns"], place);
    assert!(
        api.list("alarms").iter().all(|own| own["kind"] == "no_probes" || own["active"] == false)
    );
}

#[test]
fn failover_waits_neither_for_a_long_cycle_nor_for_a_switch_that_refuses() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let api = &mut controller.api;
    // This one's cycle begins every 10 s, so most of one must be ahead.
    wait_until("a cycle has begun", || {
        switchd_linux::clock::tai().nanos() % 10_000_000_000 < 2_000_000_000
    });
    api.admit(&with(stream("slow", "c", "a"), json!({ "period": "10s" })));
    let stage = || switches[2].state().transaction.as_ref().map(|(own, _)| own.state);
    wait_until("it is committed", || stage() == Some(Stage::Scheduled));
    switches[1].state().refuses = Some(kind::PREPARE);
    switches[0].state().down.push("eth1".to_owned());
    wait_until("the others have the detour", || flows(&switches) == [2, 1, 2]);
    wait_until("that is known", || api.get("/streams/first")["waiting_for"] == json!(["s2"]));
    assert!(
        switches[2].state().aborts > 0
            && switches[2].state().commits.last().unwrap() % 10_000_000_000 != 0
    );
}

#[test]
fn stream_that_is_added_again_is_pending_until_its_removal_is_over() {
    let bench = Bench::new();
    let (mut controller, switches) = bench.deployed();
    let (api, commits) = (&mut controller.api, switches[0].state().commits.len());
    api.request("DELETE", "/streams/first", None);
    let stage = || switches[0].state().transaction.as_ref().map(|(own, _)| own.state);
    wait_until("it is under way", || stage() != Some(Stage::Done) || flows(&switches)[0] == 0);
    api.admit(&stream("first", "a", "b"));
    wait_until("it is deployed", || api.get("/streams/first")["state"] == "deployed");
    assert_eq!(switches[0].state().commits.len(), commits + 2);
}
