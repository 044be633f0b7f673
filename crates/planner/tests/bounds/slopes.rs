//! The planner's idle slopes, which these bounds guide, and its refusal of overloaded ports.

use crate::case::{Case, Draft, FULL_FRAME, US};

const MBIT: u64 = 1_000_000;

fn slope(case: &Case, port: &str, class: usize) -> u64 {
    case.plan.ports[&case.port(port)].idle_slopes[class].unwrap().bps()
}

/// Four frames of 80 us in each 10 ms: 3.2 Mbit/s.
fn four(draft: Draft, kind: &str, deadline: u64) -> Draft {
    (0..4).fold(draft, |draft, n| {
        let words = format!("{kind}{n} {kind} a b 980 10ms");
        draft.stream(&words).and(&format!("deadline = {deadline}"))
    })
}

/// The one rejection names these streams and this link.
#[track_caller]
fn assert_rejected(case: &Case, streams: &[&str], link: &str, proved: bool, words: &str) {
    let [rejection] = &case.rejections[..] else { panic!("{:?}", case.rejections) };
    assert_eq!(rejection.streams, streams);
    assert_eq!(rejection.links, [link]);
    assert_eq!(rejection.proved, proved);
    assert!(rejection.reason.contains(words), "{rejection}");
}

#[test]
fn slope_stays_a_quarter_above_the_rate_if_that_keeps_the_deadline() {
    assert_eq!(slope(&four(Draft::busy("a-b"), "avb-a", 10_000 * US).case(), "a->b", 3), 4 * MBIT);
}

#[test]
fn slope_rises_until_the_deadline_is_kept_and_not_much_further() {
    // The three frames ahead have 960 us, so the slope must be a quarter of the speed.
    let case = four(Draft::busy("a-b"), "avb-a", FULL_FRAME + (960 + 80) * US).case();
    assert!((25 * MBIT..30 * MBIT).contains(&slope(&case, "a->b", 3)));
    assert!(!case.bound("avb-a0").misses_deadline(&case.network));
}

#[test]
fn slopes_rise_along_a_route_with_windows_in_the_way() {
    let draft = Draft::busy("a-s1-s2-b").stream("t tt a b 1522 500us");
    let case = four(four(draft, "avb-a", 5000 * US), "avb-b", 9000 * US).case();
    assert!(case.analysis.bounds.iter().all(|bound| !bound.misses_deadline(&case.network)));
}

#[test]
fn slopes_keep_within_the_share_and_a_late_stream_is_no_rejection() {
    // Class A needs 240 / 400 of the link for this, and class B more than is left.
    let draft = four(Draft::quiet("a-b"), "avb-a", (80 + 400 + 80) * US);
    let case = four(draft, "avb-b", 700 * US).case();
    assert!(slope(&case, "a->b", 3) + slope(&case, "a->b", 2) <= 75 * MBIT);
    assert!(case.bound("avb-b0").misses_deadline(&case.network));
    assert!(!case.bound("avb-a0").misses_deadline(&case.network));
    assert_eq!(case.rejections, []);
}

#[test]
fn stated_slope_is_kept_and_counts_against_the_share() {
    let draft = four(four(Draft::busy("a-s1-b"), "avb-a", 2000 * US), "avb-b", 4000 * US);
    let case = draft.port("s1", "b").slopes(&[(3, "65Mbit")]).case();
    assert_eq!(slope(&case, "s1->b", 3), 65 * MBIT);
    assert!((3_200_000..=10 * MBIT).contains(&slope(&case, "s1->b", 2)));
}

#[test]
fn streams_past_the_speed_of_their_only_link_are_rejected_with_proof() {
    let of = |period| {
        let draft = Draft::quiet("a-s1-c b-s1").stream("x rc a c 980 160us");
        draft.stream(&format!("y rc b c 980 {period}")).stream("z be b c 980 100us").case()
    };
    assert_eq!(of("160us").rejections, []);
    assert_rejected(&of("100us"), &["x", "y"], "s1->c", true, "need 130Mbit");
}

#[test]
fn overload_on_a_route_that_the_planner_chose_is_not_proved() {
    let with = |draft: Draft, n| draft.stream(&format!("x{n} rc a{n} b{n} 980 100us"));
    let links = "s1-s2-s3-s1 a0-s1 a1-s1 a2-s1 s2-b0 s2-b1 s2-b2";
    let case = (0..3).fold(Draft::quiet(links), with).case();
    assert_rejected(&case, &["x0", "x2"], "s1->s2", false, "need 160Mbit");
}

#[test]
fn avb_streams_past_three_quarters_of_a_link_are_rejected() {
    let draft = Draft::quiet("a-b").stream("x avb-a a b 980 200us").stream("y avb-b a b 980 200us");
    assert_rejected(&draft.case(), &["x", "y"], "a->b", true, "75%");
}

#[test]
fn stream_past_a_stated_slope_or_gate_is_rejected() {
    let port = || Draft::quiet("a-s1-b").stream("x avb-a a b 980 400us").port("s1", "b");
    let check = |draft: Draft, words| assert_rejected(&draft.case(), &["x"], "s1->b", true, words);
    check(port().slopes(&[(3, "19Mbit")]), "`idle-slope` of class 3 is 19Mbit");
    check(port().gates("3:100us :900us"), "lets through 10Mbit");
    check(port().gates("3:79us :1us"), "open for 79us at most");
}

#[test]
fn gaps_between_planned_windows_that_hold_no_frame_are_rejected_without_proof() {
    let draft = Draft::quiet("a-b").stream("t tt a b 480 100us").stream("x rc a b 980 10ms");
    assert_rejected(&draft.case(), &["x"], "a->b", false, "open for 60us at most");
}
