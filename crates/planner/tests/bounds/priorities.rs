//! Queues under strict priority, without gates or shapers.

use switchd_bounds::Cause;
use switchd_model::Duration;

use crate::case::{Draft, FULL_FRAME, US};

/// A token bucket behind a link, in microseconds of the wire: `min(burst + rate * t, 40 + t)`.
#[derive(Clone, Copy)]
struct Bucket {
    burst: f64,
    rate: f64,
}

/// Plain total-flow analysis with input shaping. The sum is concave, so the most that it exceeds
/// the wire's own line is at zero or where a link stops being the limit.
fn total_flow(inputs: &[Bucket]) -> f64 {
    let excess = |t: f64| {
        inputs.iter().map(|input| (input.burst + input.rate * t).min(40.0 + t)).sum::<f64>() - t
    };
    let knees = inputs.iter().map(|input| (input.burst - 40.0) / (1.0 - input.rate));
    knees.map(excess).fold(excess(0.0), f64::max)
}

#[test]
fn textbook_afdx_bounds_lie_between_the_exact_worst_case_and_total_flow_analysis() {
    // Five virtual links, each 500 bytes (40 us) every 4 ms, and switches that take 16 us.
    let defaults =
        "speed = '100Mbit'\nforwarding-delay = '16us'\nframe-overhead = 0\nbest-effort-size = 0";
    let case = Draft::with_defaults(defaults, "e1-s1-s3-e6 e2-s1 e3-s2-s3-e7 e4-s2 e5-s3")
        .stream("v1 rc e1 e6 500 4ms")
        .stream("v2 rc e2 e7 500 4ms")
        .stream("v3 rc e3 e6 500 4ms")
        .stream("v4 rc e4 e6 500 4ms")
        .stream("v5 rc e5 e6 500 4ms")
        .case();

    // At s1 or s2 a frame loses to its neighbour. At s3, three links can each deliver a frame at
    // once. The fourth frame came 40 us earlier over the link from s2, and has just left.
    let (first, last) = (16.0 + 2.0 * 40.0, 16.0 + 3.0 * 40.0);
    let exact = [40.0 + first + last, 40.0 + first + 16.0 + 40.0, 40.0 + last];
    assert_eq!(exact, [272.0, 192.0, 176.0]);

    // Each delay adds to a burst what the flow's rate brings in that time.
    let after = |delay: f64, flows: f64| Bucket {
        burst: flows * (40.0 + 0.01 * delay),
        rate: flows * 0.01,
    };
    let edge = total_flow(&[after(40.0, 1.0); 2]);
    let to_e6 = total_flow(&[after(40.0 + edge, 1.0), after(40.0 + edge, 2.0), after(40.0, 1.0)]);
    let to_e7 = total_flow(&[after(40.0 + edge, 1.0)]);
    let plain = [72.0 + edge + to_e6, 72.0 + edge + to_e7, 56.0 + to_e6];

    for (name, kind) in [("v1", 0), ("v2", 1), ("v3", 0), ("v4", 0), ("v5", 2)] {
        let ours = case.worst(name) as f64 / 1000.0;
        assert!(exact[kind] <= ours && ours < plain[kind], "{name}: {ours} {plain:?}");
        assert_eq!(ours, exact[kind], "counting whole frames loses nothing here");
    }
    assert_eq!(case.bound("v1").best_case, Duration::from_micros(3 * 40 + 2 * 16));
}

#[test]
fn frame_waits_for_one_lower_frame_and_for_all_higher_ones() {
    let case = Draft::busy("a-b")
        .stream("high rc a b 480 10ms")
        .stream("low rc a b 980 10ms")
        .and("priority = 4")
        .case();
    assert_eq!(case.worst("high"), FULL_FRAME + 40 * US);
    assert_eq!(case.worst("low"), FULL_FRAME + 40 * US + 80 * US);
}

#[test]
fn higher_frames_that_come_during_the_wait_go_first_too() {
    // The wait of 123.36 us grows by the frames at 0, 100 and 200 us, and ends before 300 us.
    let case = Draft::busy("a-b")
        .stream("high rc a b 480 100us")
        .stream("low rc a b 980 10ms")
        .and("priority = 4")
        .case();
    assert_eq!(case.worst("low"), FULL_FRAME + 3 * 40 * US + 80 * US);
}

#[test]
fn release_jitter_bunches_frames() {
    // Releases due at 0, 1 and 2 ms can all be at 2.99 ms, and the next is 10 us later.
    let case =
        Draft::quiet("a-b").stream("x rc a b 980 1ms").and("release-jitter = '2.99ms'").case();
    assert_eq!(case.worst("x"), (4 * 80 - 10) * US);
    let queue = case.queue("a->b", 5);
    assert_eq!((queue.backlog, queue.frames), (Some(4 * 980), Some(4)));
}

#[test]
fn burst_from_one_link_queues_only_before_a_slower_one() {
    let three = |draft: Draft| {
        (0..3).fold(draft, |draft, n| draft.stream(&format!("x{n} rc a b 980 10ms"))).case()
    };
    assert_eq!(three(Draft::quiet("a-s1-b")).last_wait("x0"), 0);
    // Frames come 8 us apart and leave 80 us apart.
    let fast = Draft::quiet("a-s1-b").set("ends = [\"a\", \"s1\"]", "speed = '1Gbit'");
    assert_eq!(three(fast).last_wait("x0"), 2 * (80 - 8) * US);
}

#[test]
fn forwarding_delay_that_varies_lets_a_frame_catch_up() {
    let defaults = "speed = '100Mbit'\nbest-effort-size = 0\npropagation-delay = '1us'\n\
                    forwarding-delay = '30us'\nmin-forwarding-delay = '10us'";
    let draft = Draft::with_defaults(defaults, "a-s1-b");
    let case = draft.stream("x rc a b 980 10ms").stream("y rc a b 980 10ms").case();
    assert_eq!(case.last_wait("x"), (30 - 10) * US);
    assert_eq!(case.worst("x"), (160 + 1 + 30 + 20 + 80 + 1) * US);
    assert_eq!(case.bound("x").best_case.nanos(), (80 + 1 + 10 + 80 + 1) * US);
}

#[test]
fn multicast_frame_passes_a_shared_port_once() {
    let case = Draft::quiet("a-s1-s2-b s2-c s2-d").stream("x rc a b,c,d 980 1ms").case();
    let worst: Vec<_> = case.analysis.bounds.iter().map(|bound| bound.worst_case).collect();
    assert_eq!(worst, [Some(Duration::from_micros(3 * 80)); 3]);
}

#[test]
fn port_that_is_exactly_full_has_a_bound_and_one_a_little_fuller_has_none() {
    let thirds = |last: &str| {
        let draft = Draft::quiet("a-b").stream("x rc a b 980 240us").stream("y rc a b 980 240us");
        draft.stream(&format!("z rc a b 980 {last}")).case()
    };
    assert_eq!(thirds("240us").worst("z"), 240 * US);
    assert_eq!(thirds("239999ns").trouble("x"), (Cause::Overload, "a->b".into()));
}

#[test]
fn overload_spreads_to_what_depends_on_it_and_no_further() {
    let case = Draft::quiet("a-s1-s2-c b-s1 d-s2")
        .stream("x rc a c 980 150us")
        .stream("y rc b c 980 150us")
        .stream("joins rc d c 480 10ms")
        .stream("below rc d c 480 10ms")
        .and("priority = 4")
        .stream("above rc a c 480 10ms")
        .and("priority = 6")
        .stream("apart rc c a 480 10ms")
        .case();
    for name in ["x", "y", "joins", "below"] {
        assert_eq!(case.trouble(name), (Cause::Overload, "s1->s2".into()), "{name}");
    }
    assert_eq!(case.worst("above"), 3 * (80 + 40) * US);
    assert_eq!(case.worst("apart"), 3 * 40 * US);
    assert_eq!(case.queue("s1->s2", 5).backlog, None);
}

#[test]
fn best_effort_stream_has_a_bound_only_without_undeclared_traffic() {
    let of = |draft: Draft| draft.stream("x be a b 980 1ms").case();
    assert_eq!(of(Draft::busy("a-s1-b")).trouble("x"), (Cause::Undeclared, "a->s1".into()));
    assert_eq!(of(Draft::quiet("a-s1-b")).worst("x"), 160 * US);
}

#[test]
fn preemptible_frame_pays_for_express_frames_and_their_fragments() {
    let of = |classes: &str| {
        let draft = Draft::quiet("a-s1-b c-s1").stream("express rc c b 480 10ms");
        let draft = draft.stream("x rc a b 980 10ms").and("priority = 4");
        draft.port("s1", "b").and(&format!("preemptible = [{classes}]")).case()
    };
    assert_eq!(of("4").last_wait("x"), 40 * US + 24 * 80);
    assert_eq!(of("5").trouble("express"), (Cause::Preempted, "s1->b".into()));
}
