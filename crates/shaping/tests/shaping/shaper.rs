//! 802.1Qav, alone and behind gates.

use switchd_model::{Duration, Rate, Time};
use switchd_shaping::Settings;

use crate::sender::{Sender, class, gated, us};

/// 1226 bytes cost 10,000 bits on the wire.
const LEN: u32 = 1226;

fn shaped(entries: &str, mbps: u64) -> Settings {
    let mut settings = gated(100, entries);
    settings.idle_slopes[3] = Some(Rate::from_mbps(mbps));
    settings
}

#[test]
fn backlog_is_spaced_at_the_idle_slope() {
    let mut sender = Sender::new(shaped("all:1ms", 20));
    sender.offer(class(3), LEN, 4);
    sender.run_until(us(10_000));
    assert_eq!(sender.starts(), [0, 500, 1000, 1500].map(us));
}

#[test]
fn idle_class_saves_no_credit() {
    let mut sender = Sender::new(shaped("all:1ms", 20));
    sender.run_until(us(50_000));
    sender.offer(class(3), LEN, 2);
    sender.run_until(us(60_000));
    assert_eq!(sender.starts(), [50_000, 50_500].map(us));
}

#[test]
fn credit_earned_behind_other_traffic_is_spent_in_a_burst() {
    let mut sender = Sender::new(shaped("all:1ms", 20));
    sender.offer(class(7), LEN, 4);
    sender.offer(class(3), LEN, 3);
    sender.run_until(us(5_000));
    // 400 us earn 8,000 bits, which is what one frame costs net of its own 100 us.
    assert_eq!(sender.starts()[4..], [400, 500, 1000].map(us));
}

#[test]
fn rate_holds_behind_a_gate_that_is_open_half_the_time() {
    let mut sender = Sender::new(shaped("3:500us 0:500us", 40));
    sender.offer(class(3), LEN, 5_000);
    sender.run_until(us(1_000_000));
    assert_eq!(sender.sent.len(), 4_000);
}

#[test]
fn credit_is_frozen_while_closed_even_for_an_arrival_on_the_edge() {
    // The slope while open is 20 Mbit/s. A frame at 400 us leaves a debt of 8,000 bits at 500 us,
    // which takes 400 us of open gate to repay.
    for arrival in [500, 700, 1000] {
        let mut sender = Sender::new(shaped("3:500us 0:500us", 10));
        sender.run_until(us(400));
        sender.offer(class(3), LEN, 1);
        sender.run_until(us(arrival));
        sender.offer(class(3), LEN, 1);
        sender.run_until(us(3_000));
        assert_eq!(sender.starts(), [400, 1400].map(us), "arrival at {arrival} us");
    }
}

#[test]
fn class_is_served_after_the_clock_is_set_back() {
    let mut sender = Sender::new(shaped("all:1ms", 20));
    sender.stall(Duration::from_secs(37));
    sender.offer(class(3), LEN, 2);
    sender.run_until(us(37_000_100));
    sender.now = Time::ZERO;
    sender.port.handle_clock_step(Time::ZERO);
    sender.run_until(us(1_000));
    assert_eq!(sender.starts(), [37_000_000, 400].map(us));
}
