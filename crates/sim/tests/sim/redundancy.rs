//! Replicated streams, through the data plane's own sequence generation and recovery.

use switchd_model::Duration;
use switchd_sim::Record;

use crate::bench::{Bench, WIRE, losses, range, stream};

/// The six bytes of an R-TAG on the wire.
const TAG: u64 = 48;
const FAST: u64 = 3 * WIRE + TAG + 2 * 2000;
const SLOW: u64 = 5 * WIRE + 3 * TAG + 4 * 2000;

fn ring(kind: &str, keys: &str) -> Bench {
    Bench::ring(&[&stream("x", kind, "plc", "arm", &format!("redundancy = 2;{keys}"))])
}

#[test]
fn either_path_alone_delivers_each_frame_once() {
    for (kind, fault, expected) in [
        ("tt", "s1.s2:loss,from=4ms", (SLOW, SLOW)),
        ("tt", "s3:loss,from=4ms", (SLOW, SLOW)),
        ("rc", "s1.s2:loss,from=4ms", (FAST, SLOW)),
        ("rc", "s3:loss,from=4ms", (FAST, FAST)),
    ] {
        let row = ring(kind, "").fault(fault).run().streams.remove(0);
        let copies = row.replication.as_ref().unwrap();
        assert_eq!((row.ok, row.received, range(&row)), (true, 10, expected), "{kind} {fault}");
        assert_eq!((copies.eliminated, copies.lost_copies[0].frames, row.losses.len()), (4, 6, 0));
    }
}

#[test]
fn frame_is_lost_only_on_every_path_and_the_next_is_taken() {
    let bench = ring("tt", "").fault("s1.s2:loss").fault("s4:loss,from=2ms,until=5ms");
    let row = bench.fault("s2:loss,from=9ms").run().streams.remove(0);
    assert_eq!(losses(&row), ["s2.eth2 fault 1", "s2.eth2 every_path 3"]);
}

#[test]
fn copies_have_the_tag_between_switches_and_one_digest_everywhere() {
    let (bench, mut seen) = (ring("tt", "size = 40"), Vec::new());
    bench.watch(|record| {
        if let Record::Sent { port, frame, .. } = record {
            seen.push((bench.network.port_name(port), frame.bytes()));
        }
    });
    let third = |port: &str| &seen.iter().filter(|own| own.0 == port).nth(2).unwrap().1;
    let plain = third("plc->s1");
    assert_eq!(third("s3->s4"), &[&plain[..16], &[0xf1, 0xc1, 0, 0, 0, 2], &plain[16..]].concat());
    assert_eq!(third("s2->arm"), plain);
    let cards = bench.postcards().1;
    assert_eq!(cards.iter().filter(|card| card.identity == cards[0].identity).count(), 8);
}

#[test]
fn nothing_is_lost_as_the_numbers_wrap_while_one_path_is_frames_ahead() {
    let mut bench = ring("rc", "period = '4us'").fault("s1.s2:loss,from=262ms,until=262.2ms");
    bench.options.duration = Duration::from_millis(270);
    let row = bench.run().streams.remove(0);
    assert_eq!((row.ok, row.received), (true, 67_500));
}
