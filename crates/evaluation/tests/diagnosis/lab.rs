//! Postcards as a lab's switches send them: software stamps, no wire, stalls, and gaps.

use fastrand::Rng;
use switchd_diagnosis::Stamps;
use switchd_model::Duration;
use switchd_telemetry::{Postcard, Source};

use crate::bench::{Bench, stream};
use crate::case::{diagnose_cards, of_switches, verdict};

/// A frame of 200 bytes at 10 Mbit/s.
const WIRE: u64 = 176_000;

/// Wide windows, and three stalls of some milliseconds.
pub fn slow_cell() -> Bench {
    let defaults = "[defaults]\nspeed = '10Mbit'\nsend-jitter = '1ms'\nmin-forwarding-delay = 0\n\
                    forwarding-delay = '200us'\nbest-effort-size = 0";
    let keys = |offset: u32| format!("period = '20ms';offset = '{offset}ms';deadline = '9ms'");
    let streams = [
        stream("one", "tt", "plc", "arm", &keys(0)),
        stream("two", "tt", "cam", "hmi", &keys(6)),
        stream("three", "tt", "hmi", "arm plc", &keys(12)),
    ];
    let mut bench = Bench::cell(&[defaults, &streams.concat()]);
    bench.options.duration = Duration::from_secs(2);
    let stalls =
        ["s1:gate-shift=3ms,from=100ms,until=110ms", "s2:gate-shift=2ms,from=0.9s,until=0.92s"];
    stalls.into_iter().fold(bench.fault("plc:gate-shift=4ms,from=1.5s,until=1.51s"), Bench::fault)
}

/// Stamps each frame as it starts, a little late; numbers the postcards, and loses one in twenty.
pub fn as_in_a_lab(mut cards: Vec<Postcard>) -> Vec<Postcard> {
    let (mut rng, mut counts) = (Rng::with_seed(1), [0; 2]);
    for card in &mut cards {
        let count = &mut counts[usize::from(card.node == "s2")];
        card.rx_ns = card.rx_ns.map(|rx| rx - WIRE + Rng::with_seed(rx).u64(2_000..60_000));
        card.rx_source = Some(Source::Software);
        card.tx_source = card.tx_ns.and(card.rx_source);
        (card.sequence, *count) = (Some(*count), *count + 1);
    }
    cards.retain(|_| rng.u32(..20) != 0);
    cards
}

#[test]
fn stalls_accuse_nobody_and_are_told_of() {
    let bench = slow_cell();
    let report = diagnose_cards(&bench, &as_in_a_lab(of_switches(&bench)));
    assert_eq!((verdict(&report), report.stamps), (String::new(), Stamps::Software));
    assert!(report.postcards.lost > 10 && report.warnings[0].cause.contains("stray"));
}

#[test]
fn each_kind_of_fault_stands_out_from_the_stalls() {
    for (fault, expected) in [
        ("s1:delay=3ms", "s1 Delay"),
        ("s2:loss", "s2 Loss"),
        ("s1:reorder", "s1 Reorder"),
        ("s1:gate-shift=2ms", "s1 GateShift"),
        ("s2:gate-shift=-2ms", "s2 GateShift"),
        ("s2:gate-shift=2ms,from=1s,until=1.3s", "s2 GateShift"),
        ("s1:gate-shorten=1.1ms", "s1 Loss"),
        ("cam:gate-shift=3ms", "cam Timing"),
        ("s2:clock=4ms", "s2 Clock"),
    ] {
        let bench = slow_cell().fault(fault);
        let report = diagnose_cards(&bench, &as_in_a_lab(of_switches(&bench)));
        assert_eq!(verdict(&report), expected, "{fault}");
    }
}

#[test]
fn streams_and_spans_that_a_switch_did_not_watch_are_not_lost() {
    let bench = slow_cell();
    let mut cards = of_switches(&bench);
    let (start, unwatched) = (cards[0].rx_ns.unwrap(), bench.network.streams[1].dst_mac);
    cards.retain(|card| {
        let fifth = (card.rx_ns.unwrap() - start) / 400_000_000;
        card.node == "s1" || card.identity.dst_mac != unwatched && fifth % 2 == 1
    });
    assert_eq!(verdict(&diagnose_cards(&bench, &as_in_a_lab(cards))), "");
}
