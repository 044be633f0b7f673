//! 802.1Qbv: windows, guard bands and changes of list.

use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::{GateConfig, PortConfig};
use switchd_model::{ClassSet, Duration, Rate, Time};
use switchd_shaping::{Change, Timeline, Window, advice};

use crate::sender::{Sender, class, gated, list, us};

/// 1226 bytes cost 1250 on the wire: 100 us at 100 Mbit/s.
const HUNDRED_US: u32 = 1226;

fn open_at(timeline: &Timeline, micros: u64) -> String {
    timeline.open_at(us(micros)).to_string()
}

#[test]
fn frame_that_would_overrun_its_gate_waits() {
    let mut sender = Sender::new(gated(100, "0:250us 7:750us"));
    sender.offer(class(0), HUNDRED_US, 3);
    sender.run_until(us(2000));
    assert_eq!(sender.starts(), [us(0), us(100), us(1000)]);
}

#[test]
fn short_frame_of_a_lower_class_uses_the_guard_band() {
    let mut sender = Sender::new(gated(100, "0-1:150us 7:850us"));
    sender.offer(class(1), HUNDRED_US, 2);
    sender.offer(class(0), 60, 1);
    sender.run_until(us(2000));
    let order: Vec<_> = sender.sent.iter().map(|sent| (sent.id, sent.grant.start)).collect();
    assert_eq!(order, [(0, us(0)), (2, us(100)), (1, us(1000))]);
}

#[test]
fn window_at_both_ends_of_the_cycle_is_one_window() {
    let mut sender = Sender::new(gated(1000, "7:8us 0:84us 7:8us"));
    sender.run_until(us(50));
    sender.offer(class(7), 1500, 1);
    sender.run_until(us(300));
    assert_eq!(sender.starts(), [us(92)]);
    assert_eq!(sender.sent[0].grant.end, Time::from_nanos(92_000 + 1524 * 8));
}

#[test]
fn long_list_is_cut_and_short_list_holds_its_last_entry() {
    let with_cycle = |millis| {
        let cycle_time = Some(Duration::from_millis(millis));
        Timeline::starting(
            Some(&GateConfig { cycle_time, ..list("1:5ms 2:4ms 3:1ms") }),
            Time::ZERO,
        )
    };
    assert_eq!([8_999, 9_000].map(|at| open_at(&with_cycle(9), at)), ["2", "1"]);
    assert_eq!([11_999, 12_000].map(|at| open_at(&with_cycle(12), at)), ["3", "1"]);
}

#[test]
fn initial_gates_hold_until_a_future_base_time() {
    let hour = 3_600_000_000;
    let config = GateConfig { base_time: us(hour), ..list("7:200us 0:700us") };
    let timeline = Timeline::starting(Some(&config), us(5));
    assert_eq!([hour - 1, hour].map(|at| open_at(&timeline, at)), ["0-7", "7"]);

    let closed = GateConfig { initial_open: Some(ClassSet::NONE), ..config };
    let timeline = Timeline::starting(Some(&closed), us(5));
    let window = Window { open: us(hour + 200), close: us(hour + 900) };
    assert_eq!(timeline.window(class(0), us(5)), Some(window));
}

fn swap(extension: Duration) -> Timeline {
    let old = GateConfig { cycle_time_extension: extension, ..list("1:400us 2:600us") };
    let mut timeline = Timeline::starting(Some(&old), Time::ZERO);
    let change = timeline.change(&GateConfig { base_time: us(10_600), ..list("3:1ms") }, us(2_500));
    assert_eq!(change, Change { at: us(10_600), is_error: false });
    timeline
}

#[test]
fn extension_stretches_the_last_entry_to_the_new_base_time() {
    let timeline = swap(Duration::from_millis(1));
    assert_eq!(
        timeline.window(class(2), us(9_400)),
        Some(Window { open: us(9_400), close: us(10_600) })
    );
    assert_eq!([9_399, 10_600].map(|at| open_at(&timeline, at)), ["1", "3"]);
}

#[test]
fn without_extension_the_last_cycle_is_cut_short() {
    let timeline = swap(Duration::ZERO);
    let times = [9_999, 10_000, 10_400, 10_599, 10_600];
    assert_eq!(times.map(|at| open_at(&timeline, at)), ["2", "1", "2", "2", "3"]);
}

#[test]
fn request_during_a_stretched_cycle_does_not_reopen_a_gate_early() {
    let mut timeline = swap(Duration::from_millis(1));
    timeline.change(&GateConfig { base_time: us(20_000), ..list("4:1ms") }, us(10_100));
    let times = [10_100, 10_999, 11_000, 11_400, 20_000];
    assert_eq!(times.map(|at| open_at(&timeline, at)), ["2", "2", "1", "2", "4"]);
}

#[test]
fn past_base_time_starts_on_its_next_cycle_and_counts_as_an_error() {
    let mut timeline = Timeline::starting(Some(&list("1:1ms")), Time::ZERO);
    let change = timeline.change(&GateConfig { base_time: us(100), ..list("2:900us") }, us(5_000));
    assert_eq!(change, Change { at: us(5_500), is_error: true });
}

#[test]
fn frame_may_cross_a_swap_only_if_both_lists_keep_its_gate_open() {
    for (new, start) in [("0:500us 7:500us", 950), ("7:500us 0:500us", 1500)] {
        let mut settings = gated(100, "7:500us 0:500us");
        settings.gates.change(&GateConfig { base_time: us(1000), ..list(new) }, us(1));
        let mut sender = Sender::new(settings);
        sender.run_until(us(950));
        sender.offer(class(0), HUNDRED_US, 1);
        sender.run_until(us(3000));
        assert_eq!(sender.starts(), [us(start)]);
    }
}

#[test]
fn frame_that_no_window_holds_is_discarded_and_the_next_is_served() {
    let mut sender = Sender::new(gated(100, "0:950us 7:50us"));
    sender.offer(class(7), 1500, 1);
    sender.offer(class(7), 100, 1);
    sender.run_until(us(2000));
    assert_eq!((sender.discarded, sender.starts()), (1, vec![us(950)]));
}

#[test]
fn stall_of_five_milliseconds_keeps_the_phase_and_sends_no_burst() {
    let mut sender = Sender::new(gated(100, "7:200us 0:700us"));
    sender.offer(class(0), HUNDRED_US, 9);
    sender.stall(Duration::from_micros(5_250));
    sender.run_until(us(7_000));
    let expected = [5_250, 5_600, 5_700, 5_800, 5_900, 6_000, 6_100, 6_200, 6_500];
    assert_eq!(sender.starts(), expected.map(us));
}

#[test]
fn classes_that_never_open_or_open_too_briefly_are_named() {
    let gates = Some(list("0-4:950us 7:50us"));
    let port = PortConfig { name: "eth1".into(), gates, ..PortConfig::default() };
    let warnings = advice::warnings(&port, Some(Rate::from_mbps(100)), 1500, &KeyPath::default());
    let causes: Vec<_> = warnings.iter().map(|warning| warning.problem.cause.as_str()).collect();
    assert_eq!(causes.len(), 2, "{causes:?}");
    assert!(causes[0].contains("class 5, class 6 are never opened"), "{causes:?}");
    // 49 us at 100 Mbit/s is 612 bytes, of which 24 are overhead.
    assert!(
        causes[1].contains("class 7 opens") && causes[1].contains("over 588 bytes"),
        "{causes:?}"
    );
}
