//! Each kind of fault, alone and with another, and with less than all postcards.

use switchd_diagnosis::{Coverage, Misbehaviour};
use switchd_model::Duration;

use crate::bench::{Bench, stream};
use crate::case::{cell, diagnose, diagnose_cards, diagnose_under, of_switches, verdict};

#[test]
fn each_kind_of_fault_is_named_with_its_node() {
    for (fault, expected) in [
        ("s1:delay=20us", "s1 Delay"),
        ("s2:delay=2500us", "s2 Delay"),
        ("s1:loss", "s1 Loss"),
        ("s2:loss=30%", "s2 Loss"),
        ("s1:reorder", "s1 Reorder"),
        ("s1:gate-shift=10us", "s1 GateShift"),
        ("s2:gate-shift=-10us", "s2 GateShift"),
        ("s1:gate-shorten=500ns", "s1 Loss"),
        ("plc:delay=20us", "plc Delay"),
        ("cam:loss", "cam Loss"),
        ("hmi:reorder", "hmi Reorder"),
        ("plc:gate-shift=-10us", "plc GateShift"),
    ] {
        assert_eq!(verdict(&diagnose(&cell("").fault(fault))), expected, "{fault}");
    }
    assert_eq!(verdict(&diagnose(&cell("").saturated())), "");
}

#[test]
fn port_is_named_even_for_one_lost_copy_of_a_multicast_frame() {
    // `three` goes from `s2` to `s1` by eth1, and to `arm` by eth2.
    let report = diagnose(&cell("").fault("s2.s1:loss"));
    let cause = &report.root_causes[0];
    assert_eq!((cause.port.as_deref(), &cause.streams[..]), (Some("eth1"), &["three".into()][..]));
    assert_eq!(cause.alarm.as_ref().unwrap().listener, "plc");
}

#[test]
fn gate_that_closes_early_drops_long_frames_and_delays_short_ones() {
    let long = stream("long", "tt", "plc", "arm", "size = 1000");
    let short = stream("short", "tt", "cam", "arm", "size = 100;offset = '500us'");
    let report = diagnose(&Bench::cell(&[&long, &short]).fault("s1:gate-shorten=500ns"));
    assert_eq!(verdict(&report), "s1 GateShortened");
}

#[test]
fn late_and_lost_frames_fall_into_their_categories() {
    use Misbehaviour::*;
    let sides = |fault: &str| {
        let one = stream("one", "tt", "plc", "arm", "deadline = '100us'");
        let report = diagnose(&Bench::cell(&[&one]).fault(fault));
        let steps = report.root_causes[0].chain.iter();
        steps.flat_map(|step| [step.ingress, step.egress]).flatten().collect::<Vec<_>>()
    };
    assert_eq!(sides("s2:gate-shift=10us"), [LateEgress, LateIngress]);
    assert_eq!(sides("s2:delay=20us"), [PeriodsLateEgress, PeriodsLateIngress]);
    assert_eq!(sides("s2:loss"), [PacketLoss]);
}

#[test]
fn policer_that_drops_a_late_frame_is_not_accused() {
    let report = diagnose(&cell("[plan]\npolicing = 'every-hop'").fault("s1.s2:gate-shift=50us"));
    assert_eq!(verdict(&report), "s1 GateShift");
    let last = report.root_causes[0].chain.last().unwrap();
    assert_eq!((&*last.node, last.egress), ("s2", Some(Misbehaviour::PacketLoss)));
}

#[test]
fn shift_within_the_tolerance_is_blamed_only_for_what_comes_of_it() {
    // The frame misses the next switch's window, which has no slack; a listener has no window.
    assert_eq!(verdict(&diagnose(&cell("").fault("s1.s2:gate-shift=300ns"))), "s1 GateShift");
    assert_eq!(verdict(&diagnose(&cell("").fault("s2.arm:gate-shift=300ns"))), "");
}

#[test]
fn queue_that_stays_behind_after_a_fault_upstream_has_ended_is_not_accused() {
    let mut bench = cell("").fault("s1.s2:gate-shift=10us,from=1.9ms,until=2.1ms");
    // That is more postcards than one batch holds.
    bench.options.duration = Duration::from_secs(22);
    let (run, cards) = bench.postcards();
    assert!(cards.len() > 1 << 18 && run.streams[0].deadline_misses > 20_000);
    assert_eq!(verdict(&diagnose_cards(&bench, &cards)), "s1 GateShift");
}

#[test]
fn second_fault_is_found_in_the_wake_of_the_first() {
    for (second, expected) in [("s2:delay=20us", "s2 Delay"), ("s2.arm:loss", "s2 Loss")] {
        let report = diagnose(&cell("").fault("s1.s2:gate-shift=10us").fault(second));
        assert_eq!(verdict(&report), format!("s1 GateShift, {expected}"));
    }
}

#[test]
fn streams_without_windows_are_held_to_their_bounds() {
    let bench = || Bench::cell(&[&stream("status", "rc", "plc", "arm", "")]).saturated();
    assert_eq!(verdict(&diagnose(&bench())), "");
    for (fault, expected) in [("s1:delay=200us", "s1 Delay"), ("s2:loss=50%", "s2 Loss")] {
        assert_eq!(verdict(&diagnose(&bench().fault(fault))), expected);
    }
    // As this ends, prompt frames overtake delayed ones, and the meter of `s1` cuts the burst.
    let bursting = bench().fault("plc:delay=4ms,until=4ms");
    assert!(bursting.run().streams[0].lost > 0);
    assert_eq!(verdict(&diagnose(&bursting)), "plc Reorder");
}

#[test]
fn talker_without_postcards_is_judged_by_its_switch() {
    for (fault, expected) in [
        ("plc:gate-shift=30us", "plc Timing"),
        ("plc:loss", "plc Silence"),
        ("plc:loss,from=2ms,until=7ms", "plc Silence"),
        ("plc:loss,from=2ms,until=4ms", ""),
    ] {
        let bench = cell("").fault(fault);
        assert_eq!(verdict(&diagnose_cards(&bench, &of_switches(&bench))), expected, "{fault}");
    }
    // Without the promise, a talker may simply have finished.
    let bench = cell("").fault("plc:loss,from=4ms");
    let under = |coverage| verdict(&diagnose_under(&bench, &of_switches(&bench), coverage));
    assert_eq!([Coverage::Inferred, Coverage::Complete].map(under), ["", "plc Silence"]);
}

#[test]
fn lost_postcards_are_not_lost_frames() {
    let (bench, mut count) = (cell(""), 0);
    let mut cards = bench.postcards().1;
    cards.retain(|card| {
        count += usize::from(card.node == "s1");
        card.node != "s1" || !(4..20).contains(&count)
    });
    let report = diagnose_cards(&bench, &cards);
    assert_eq!((verdict(&report), report.postcards.lost), (String::new(), 16));
}

#[test]
fn frames_that_vanish_between_two_stamps_leave_both_ends_as_candidates() {
    let bench = cell("").fault("s2.hmi:loss");
    let mut cards = bench.postcards().1;
    cards.retain(|card| card.node != "s2" || card.tx_ns.is_some());
    assert_eq!(verdict(&diagnose_cards(&bench, &cards)), "s2|s1 Link");
}

#[test]
fn switch_without_postcards_is_a_candidate_and_is_warned_of() {
    let bench = cell("").fault("s1.s2:gate-shift=10us");
    let mut cards = of_switches(&bench);
    cards.retain(|card| card.node != "s1");
    let report = diagnose_cards(&bench, &cards);
    assert_eq!(verdict(&report), "s1|plc|cam Timing");
    assert!(!report.ok && !report.root_causes[0].conclusive);
    assert_eq!(report.warnings[0].cause, "there is no postcard from s1");
}

#[test]
fn frames_that_all_look_alike_are_judged_by_their_times() {
    for (fault, expected) in [("s2:delay=0", ""), ("s1:delay=20us", "s1 Delay")] {
        let bench = cell("").fault(fault);
        let mut cards = bench.postcards().1;
        cards.iter_mut().for_each(|card| card.identity.digest = "0".repeat(16));
        assert_eq!(verdict(&diagnose_cards(&bench, &cards)), expected);
    }
}

#[test]
fn order_and_repetition_of_postcards_do_not_matter() {
    let bench = cell("").fault("s1:reorder");
    let cards = bench.postcards().1;
    let mut jumbled = [&cards[..], &cards[..]].concat();
    jumbled.sort_by(|a, b| (&a.node, &a.identity).cmp(&(&b.node, &b.identity)));
    let causes = |cards| diagnose_cards(&bench, cards).root_causes;
    assert_eq!(causes(&jumbled), causes(&cards));
}
