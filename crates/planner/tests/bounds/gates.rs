//! Queues behind hand-written gates. The worst frame comes 1 ns too late to fit its window.

use switchd_bounds::Cause;

use crate::case::{Case, Draft, FULL_FRAME, US};

/// `count` hosts each send a frame of 80 us through one gate.
fn through(draft: fn(&str) -> Draft, count: usize, period: &str, gates: &str) -> Case {
    let links: String = (0..count).map(|n| format!(" a{n}-s1")).collect();
    let with = |draft: Draft, n| draft.stream(&format!("x{n} rc a{n} b 980 {period}"));
    (0..count).fold(draft(&format!("s1-b{links}")), with).port("s1", "b").gates(gates).case()
}

#[test]
fn frame_that_would_overrun_its_gate_waits_for_the_next_window() {
    let case = through(Draft::quiet, 1, "10ms", "5:300us :700us");
    assert_eq!(case.last_wait("x0"), (80 + 700) * US - 1);
}

#[test]
fn window_across_the_end_of_the_cycle_is_one_window() {
    let case = through(Draft::quiet, 1, "10ms", "5:50us :900us 5:50us");
    assert_eq!(case.last_wait("x0"), (80 + 900) * US - 1);
}

#[test]
fn burst_takes_as_many_windows_as_hold_its_whole_frames() {
    // Three frames fit a window, so the seventh is the first of the third window.
    let case = through(Draft::quiet, 7, "100ms", "5:300us :700us");
    assert_eq!(case.last_wait("x0"), (80 + 700 + 2 * 1000) * US - 1);
}

#[test]
fn window_too_short_for_the_frame_is_of_no_use() {
    let case = through(Draft::quiet, 1, "10ms", "5:100us :400us 5:79us :421us");
    assert_eq!(case.last_wait("x0"), (80 + 900) * US - 1);
    let case = through(Draft::quiet, 1, "10ms", "5:79us :921us");
    assert_eq!(case.trouble("x0"), (Cause::NoWindow, "s1->b".into()));
    let case = through(Draft::quiet, 1, "10ms", "0:1ms");
    assert_eq!(case.trouble("x0"), (Cause::NoWindow, "s1->b".into()));
}

#[test]
fn one_exact_window_in_each_period_is_enough_and_fewer_are_not() {
    assert_eq!(through(Draft::quiet, 1, "1ms", "5:80us :920us").last_wait("x0"), 1000 * US - 1);
    let case = through(Draft::quiet, 1, "999us", "5:80us :920us");
    assert_eq!(case.trouble("x0"), (Cause::Overload, "s1->b".into()));
}

#[test]
fn lower_frame_blocks_only_where_its_own_gate_lets_it() {
    let wait = |gates| through(Draft::busy, 1, "10ms", gates).last_wait("x0");
    let missed = (80 + 500) * US - 1;
    assert_eq!(wait("5:500us 0:500us"), missed);
    // It makes the frame miss one window, and cannot be on the wire as the next opens.
    assert_eq!(wait("0,5:500us :500us"), FULL_FRAME + missed);
    // Now it can, for a whole frame, or for as long as its own gate stays open.
    assert_eq!(wait("0,5:500us 0:500us"), FULL_FRAME + missed + FULL_FRAME);
    assert_eq!(wait("0,5:10us 5:490us 0:500us"), FULL_FRAME + missed + 10 * US);
}

#[test]
fn higher_class_with_a_window_of_its_own_takes_nothing_even_when_overloaded() {
    let case = Draft::quiet("a-s1-b c-s1")
        .stream("x rc a b 980 10ms")
        .stream("flood rc c b 980 100us")
        .and("priority = 6")
        .port("s1", "b")
        .gates("5:300us 6:700us")
        .case();
    assert_eq!(case.last_wait("x"), (80 + 700) * US - 1);
    assert_eq!(case.trouble("flood"), (Cause::Overload, "s1->b".into()));
}

#[test]
fn time_triggered_stream_without_windows_is_bounded_like_the_others() {
    let draft = Draft::quiet("a-s1-b").set("[host.a]", "send-jitter = '5us'");
    let case = draft.stream("x tt a b 980 2ms").port("s1", "b").gates("6:100us :900us").case();
    assert_eq!(case.worst("x"), (5 + 80 + 80 + 900 + 80) * US - 1);
}

#[test]
fn longest_list_is_searched_for_its_worst_gap() {
    let gap = |n| if n == 1234 { 70 } else { 10 + n % 7 };
    let entries: Vec<String> = (0..2048).map(|n| format!("5:200us :{}us", gap(n))).collect();
    let case = through(Draft::quiet, 1, "1ms", &entries.join(" "));
    assert_eq!(case.last_wait("x0"), (80 + 70) * US - 1);
}
