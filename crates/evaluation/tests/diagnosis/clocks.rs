//! Clocks that are off, beside switches that are slow.

use switchd_diagnosis::Report;

use crate::bench::{Bench, stream};
use crate::case::{cell, diagnose, diagnose_cards, of_switches, verdict};

#[test]
fn clock_that_is_behind_is_not_a_slow_switch() {
    let free = "[plan]\npolicing = 'none'";
    for (tables, fault, expected, offset) in [
        (free, "s2:clock=-20us", "s2 Clock", Some(-20_000)),
        (free, "s2:gate-shift=20us", "s2 GateShift", None),
        ("", "s1:clock=15us", "s1 Clock", Some(15_000)),
        ("", "s1:clock=-37s", "s1 Clock", Some(-37_000_000_000)),
        ("", "cam:clock=15us", "cam Clock", Some(15_000)),
        ("", "s2:clock=40us,from=3ms,until=6ms", "s2 Clock", Some(40_000)),
    ] {
        let report = diagnose(&cell(tables).fault(fault));
        assert_eq!(verdict(&report), expected, "{fault}");
        let cause = &report.root_causes[0];
        assert_eq!(cause.clock_offset_ns, offset, "{fault}");
        assert!(cause.chain.first().is_none_or(|step| step.node == cause.node), "{fault}");
    }
}

#[test]
fn two_clocks_alone_cannot_show_which_is_wrong() {
    // The policer of `s1` drops every frame, so no third node sees one.
    let bench = || Bench::cell(&[&stream("one", "tt", "plc", "arm", "")]);
    for fault in ["s1:clock=-10us", "plc:clock=10us"] {
        assert_eq!(verdict(&diagnose(&bench().fault(fault))), "s1|plc Clock");
    }
}

#[test]
fn switch_whose_talkers_all_seem_off_alike_has_the_wrong_clock() {
    let streams = [stream("one", "tt", "plc", "arm", ""), stream("two", "tt", "cam", "arm", "")];
    let bench = Bench::cell(&[&streams.concat()]).fault("s1:clock=50us");
    assert_eq!(verdict(&diagnose_cards(&bench, &of_switches(&bench))), "s1 Clock");
}

/// A sound network, in which `s2` stamps in UTC and the others in TAI.
fn with_utc_stamps(period: &str, has_hosts: bool) -> Report {
    let bench = Bench::cell(&[&stream("one", "tt", "plc", "arm", &format!("period = '{period}'"))]);
    let mut cards = if has_hosts { bench.postcards().1 } else { of_switches(&bench) };
    for card in cards.iter_mut().filter(|card| card.node == "s2") {
        [&mut card.rx_ns, &mut card.tx_ns]
            .into_iter()
            .flatten()
            .for_each(|time| *time -= 37e9 as u64);
    }
    diagnose_cards(&bench, &cards)
}

#[test]
fn postcards_in_utc_beside_others_in_tai_are_a_clock_mismatch() {
    // 37 s is a whole number of the second period, so every frame is in a window.
    for (period, has_hosts, expected) in [
        ("900us", true, "s2 Clock"),
        ("1ms", true, "s2 Clock"),
        ("900us", false, "s2 Clock"),
        ("1ms", false, "s2|s1 Clock"),
    ] {
        let report = with_utc_stamps(period, has_hosts);
        assert_eq!(verdict(&report), expected, "{period}");
        assert!(report.root_causes[0].detail.contains("s2 seems to keep UTC"));
    }
}
