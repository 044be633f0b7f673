//! Credit-shaped classes, against the credit limits of 802.1Q annex L.

use switchd_bounds::Cause;

use crate::case::{Draft, FULL_FRAME, US, assert_just_above};

/// Three hosts each send class A a frame of 80 us.
fn class_a(period: &str) -> Draft {
    let with = |draft: Draft, n| draft.stream(&format!("a{n} avb-a h{n} b 980 {period}"));
    (0..3).fold(Draft::busy("h0-s1-b h1-s1 h2-s1 h3-s1 h4-s1"), with)
}

#[test]
fn class_a_waits_for_one_lower_frame_and_for_the_credit_of_those_ahead() {
    // hiCredit / idleSlope is the lower frame's time. Two frames at a fifth of the speed are ahead.
    let case = class_a("10ms").port("s1", "b").slopes(&[(3, "20Mbit")]).case();
    assert_just_above(case.last_wait("a0"), FULL_FRAME + 2 * 80 * 5 * US);
}

#[test]
fn frames_own_bits_do_not_wait_for_credit() {
    let draft = Draft::quiet("a-s1-b c-s1").stream("small avb-a a b 480 10ms");
    let draft = draft.stream("large avb-a c b 980 10ms");
    let case = draft.port("s1", "b").slopes(&[(3, "20Mbit")]).case();
    assert_just_above(case.last_wait("small"), 80 * 5 * US);
    assert_just_above(case.last_wait("large"), 40 * 5 * US);
}

#[test]
fn class_b_waits_as_annex_l_says_however_much_class_a_offers() {
    // hiCredit / idleSlope = lower frame / (speed - A's slope) + A's frame / speed.
    let latency = FULL_FRAME * 100 / (100 - 20) + 80 * US;
    let draft = class_a("200us").stream("b0 avb-b h3 b 480 10ms").stream("b1 avb-b h4 b 480 10ms");
    let case = draft.port("s1", "b").slopes(&[(3, "20Mbit"), (2, "10Mbit")]).case();
    assert_eq!(case.trouble("a0"), (Cause::Overload, "s1->b".into()));
    assert_just_above(case.last_wait("b0"), latency + 40 * 10 * US);
}

#[test]
fn slope_that_is_exactly_the_rate_is_enough_and_less_is_not() {
    // 8000 bits in each millisecond.
    let of = |slope| {
        let draft = Draft::quiet("a-s1-b").stream("x avb-a a b 980 1ms");
        draft.port("s1", "b").slopes(&[(3, slope)]).case()
    };
    assert_just_above(of("8Mbit").last_wait("x"), 0);
    assert_eq!(of("7999999").trouble("x"), (Cause::Overload, "s1->b".into()));
}

#[test]
fn gate_that_is_open_half_the_time_doubles_the_slope_and_keeps_the_rate() {
    let of = |slope| {
        let draft = Draft::quiet("a-s1-b").stream("x avb-a a b 980 200us");
        draft.port("s1", "b").slopes(&[(3, slope)]).gates("3:1ms :1ms").case()
    };
    // At 40 Mbit/s a frame just misses the window. At worst the credit that it gains meanwhile is
    // of no use, and the first frame still waits for no more than one gap.
    let wait = of("40Mbit").last_wait("x");
    assert!((1080 * US - 1..2000 * US).contains(&wait), "{wait}");
    assert_eq!(of("39Mbit").trouble("x"), (Cause::Overload, "s1->b".into()));
}

#[test]
fn shaper_before_spares_the_next_one_a_burst() {
    // Ten frames leave s1 400 us apart, as s2 earns them. Its link alone would let them come
    // 80 us apart, and the last would wait for 9 * 320 us.
    let with = |draft: Draft, n| draft.stream(&format!("x{n} avb-a a b 980 100ms"));
    let draft = (0..10).fold(Draft::quiet("a-s1-s2-b"), with);
    let draft = draft.port("s1", "s2").slopes(&[(3, "20Mbit")]);
    let case = draft.port("s2", "b").slopes(&[(3, "20Mbit")]).case();
    assert!(case.last_wait("x0") < US, "{}", case.last_wait("x0"));
}

#[test]
fn credit_lost_at_the_ceiling_is_not_counted_on() {
    // Twenty higher frames hold the class up for longer than the eight that its ceiling allows for.
    let of = |slope| {
        let with = |draft: Draft, n| draft.stream(&format!("r{n} rc c b 1522 10ms"));
        let draft = (0..20).fold(Draft::quiet("a-s1-b c-s1"), with).stream("x avb-a a b 980 1ms");
        draft.port("s1", "b").slopes(&[(3, slope)]).case()
    };
    assert_eq!(of("8Mbit").trouble("x"), (Cause::Overload, "s1->b".into()));
    assert_just_above(of("16Mbit").last_wait("x"), 20 * FULL_FRAME);
}
