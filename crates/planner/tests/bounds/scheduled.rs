//! Streams with windows, and what they and the PCFs take from the others.

use switchd_bounds::Cause;
use switchd_model::Duration;

use crate::case::{Draft, FULL_FRAME, US};

/// At 100 Mbit/s, the time of a PCF with its preamble and gap.
const PCF: u64 = 84 * 80;

fn planned(draft: Draft, keys: &str) -> Draft {
    draft.and(&format!("[plan]\n{keys}"))
}

#[test]
fn bound_of_a_stream_with_windows_is_the_least_deadline_that_the_planner_accepts() {
    // Two frames' times and one precision before the second window, and one for its clock. The
    // grid of 7 us puts that window at 91 us; the end of it, at 175 us, plays no part.
    let of = |deadline: u64| {
        let draft = planned(Draft::busy("a-s1-b"), "precision = '3us'\ngranularity = '7us'");
        draft.stream("x tt a b 980 700us").and(&format!("deadline = {deadline}")).case()
    };
    let exact = (91 + 80 + 3) * US;
    assert_eq!(of(exact).worst("x"), exact);
    assert_eq!(of(exact).bound("x").best_case.nanos(), (91 + 80 - 3) * US);
    assert_eq!(of(exact - 1).trouble("x").0, Cause::Unplaced);
}

#[test]
fn each_integration_policy_costs_what_theorems_3_and_9_say() {
    let of = |policy: &str| {
        let draft = planned(Draft::busy("a-b"), &format!("integration = '{policy}'"));
        let case = draft.stream("t tt a b 480 10ms").stream("x rc a b 980 10ms").case();
        (case.worst("t") - 40 * US, case.worst("x") - FULL_FRAME - 80 * US)
    };
    assert_eq!(of("guard-band"), (0, 80 * US - 1 + 40 * US));
    assert_eq!(of("shuffling"), (FULL_FRAME, 40 * US));
    assert_eq!(of("preemption"), (143 * 80, 40 * US + 143 * 80));
}

#[test]
fn windows_far_apart_are_not_met_by_the_same_frame() {
    let of = |offset: &str| {
        let draft = planned(Draft::quiet("a-b"), "integration = 'shuffling'");
        let draft = draft.stream("t tt a b 1522 10ms").and("offset = 0");
        let draft = draft.stream("u tt a b 1522 10ms").and(&format!("offset = '{offset}'"));
        let draft = draft.stream("x rc a b 980 10ms").stream("y rc a b 980 10ms");
        draft.stream("z rc a b 980 10ms").case().worst("x")
    };
    // Lemma 10: the second counts only if it comes before the last of the three has started.
    assert_eq!(of("5ms"), FULL_FRAME + 240 * US);
    assert_eq!(of("250us"), 2 * FULL_FRAME + 240 * US);
}

#[test]
fn pcfs_that_can_come_together_all_delay_a_frame() {
    // The three masters' PCFs share the link to the compression master.
    let draft = Draft::quiet("a-s1-b m1-s1 m2-s1 m3-s1").stream("x rc a b 980 10ms");
    let masters = ["[host.m1]", "[host.m2]", "[host.m3]"];
    let with =
        masters.iter().fold(draft.clone(), |all, one| all.set(one, "sync-role = 'sync-master'"));
    let with = with.set("[host.b]", "sync-role = 'compression-master'").and("[as6802]");
    assert_eq!(draft.case().worst("x"), 160 * US);
    assert_eq!(with.case().worst("x"), 160 * US + 3 * PCF);
}

#[test]
fn queue_of_a_stream_with_windows_holds_one_frame() {
    let case = Draft::busy("a-s1-b").stream("t tt a b 480 1ms").stream("u tt a b 980 1ms").case();
    let queue = case.queue("s1->b", 6);
    assert_eq!((queue.backlog, queue.frames), (Some(980), Some(1)));
    assert_eq!(queue.delay, Some(Duration::from_micros(80)));
}
