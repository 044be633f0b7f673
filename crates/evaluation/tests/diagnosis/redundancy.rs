//! Replicated streams: an eliminated duplicate is no loss, and a lost copy is one.

use crate::bench::{Bench, stream};
use crate::case::{diagnose, diagnose_cards, of_switches, verdict};

/// `s2` and `s4` eliminate copies, and each passes one on to the other.
fn ring(kind: &str) -> Bench {
    let plain = stream("plain", "tt", "cam", "hmi", "offset = '300us'");
    Bench::ring(&[&stream("twice", kind, "plc", "arm aux cam", "redundancy = 2"), &plain])
}

#[test]
fn sound_switches_are_not_accused_whichever_postcards_there_are() {
    for kind in ["tt", "rc"] {
        let bench = ring(kind).saturated();
        let report = diagnose(&bench);
        assert_eq!((verdict(&report), &report.warnings[..]), (String::new(), &[][..]), "{kind}");
        let cards = of_switches(&bench);
        for start in 0..30 {
            let report = diagnose_cards(&bench, &cards[start..cards.len() - start]);
            assert_eq!(verdict(&report), "", "{kind} from {start}");
        }
    }
}

#[test]
fn fault_is_named_even_if_the_other_path_hides_it_from_the_listeners() {
    for (kind, fault, expected) in [
        ("tt", "s3:loss", "s3 Loss"),
        ("rc", "s3:loss", "s3 Loss"),
        ("tt", "s3:loss=50%", "s3 Loss"),
        ("tt", "s3:delay=20us", "s3 Delay"),
        ("tt", "s1.s2:loss", "s1 Loss"),
        ("tt", "s1:delay=20us", "s1 Delay"),
        ("tt", "s1:loss", "s1 Loss"),
        ("tt", "plc:delay=20us", "plc Delay"),
        ("tt", "s2.s4:loss", "s2 Loss"),
        ("tt", "s2.arm:loss", "s2 Loss"),
        ("rc", "s4.aux:loss", "s4 Loss"),
        ("tt", "s2.arm:delay=50us", "s2 Delay"),
        ("tt", "s4:gate-shift=10us", "s4 GateShift"),
    ] {
        assert_eq!(verdict(&diagnose(&ring(kind).fault(fault))), expected, "{kind} {fault}");
    }
    let both = ring("tt").fault("s3:loss").fault("s2.arm:loss");
    assert_eq!(verdict(&diagnose(&both)), "s2 Loss, s3 Loss");
    let victim = |fault| diagnose(&ring("tt").fault(fault)).root_causes.remove(0).alarm;
    assert!(victim("s3:loss").is_none());
    assert_eq!(victim("s2.arm:loss").unwrap().listener, "arm");
}
