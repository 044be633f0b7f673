//! The paper's Figure 2: the culprit is not on the path of the stream that is late.

use std::collections::BTreeMap;

use quick_xml::Reader;
use quick_xml::events::Event;
use switchd_diagnosis::{Misbehaviour, picture};
use switchd_model::network::{Network, PortId};
use switchd_model::plan::{Plan, Window};
use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Class, ClassSet, Duration};

use crate::bench::{Bench, stream};
use crate::case::{diagnose, verdict};

/// When each hop of `f1`, `f2` and `f3` sends, in us. A frame takes 1.76 us, and a switch 2.
const OPENINGS: [&[u64]; 3] = [&[0, 20, 30], &[40, 60, 70], &[55, 64]];

/// `f2` waits at `s1`, and reaches `s2` just after `f3`, which leaves first by the same port. If
/// it comes early, it takes the window of `f3`.
pub fn figure_2() -> Bench {
    let mut bench = Bench::cell(&[
        &stream("f1", "tt", "plc", "hmi", "deadline = '100us'"),
        &stream("f2", "tt", "cam", "arm", "offset = '40us';deadline = '100us'"),
        &stream("f3", "tt", "hmi", "arm", "offset = '55us';deadline = '12us'"),
    ]);
    reschedule(&bench.network, &mut bench.plan);
    bench
}

fn reschedule(network: &Network, plan: &mut Plan) {
    let mut windows: BTreeMap<PortId, Vec<Window>> = BTreeMap::new();
    for (planned, openings) in plan.streams.iter_mut().flatten().zip(OPENINGS) {
        for (hop, &open) in planned.hops.iter_mut().zip(openings) {
            hop.window.as_mut().unwrap().open = Duration::from_micros(open);
            windows.entry(hop.port).or_default().extend(hop.window);
        }
    }
    for (port, mut windows) in windows {
        windows.sort_by_key(|window| window.open);
        let (mut entries, mut now) = (Vec::new(), Duration::ZERO);
        for window in windows {
            entries.push(GateEntry::new(ClassSet::NONE, window.open - now));
            entries.push(GateEntry::new([Class::ALL[6]].into_iter().collect(), window.length));
            now = window.close();
        }
        entries.push(GateEntry::new(ClassSet::NONE, network.streams[0].period - now));
        entries.retain(|entry| entry.duration != Duration::ZERO);
        plan.ports.entry(port).or_default().gates =
            Some(GateConfig { entries, ..GateConfig::default() });
    }
}

pub const FAULT: &str = "s1.s2:gate-shift=-10us";

#[test]
fn early_frame_of_one_stream_makes_another_late_at_the_next_switch() {
    use Misbehaviour::*;
    assert!(figure_2().run().ok && diagnose(&figure_2()).ok);
    let bench = figure_2().fault(FAULT);
    let are_sound: Vec<bool> = bench.run().streams.iter().map(|row| row.ok).collect();
    assert_eq!(are_sound, [true, true, false]);
    let report = diagnose(&bench);
    assert_eq!(verdict(&report), "s1 GateShift");
    let cause = &report.root_causes[0];
    let chain = cause.chain.iter().map(|own| (&*own.stream, &*own.node, own.ingress, own.egress));
    let expected = [
        ("f2", "s1", None, Some(EarlyEgress)),
        ("f2", "s2", Some(EarlyIngress), Some(EarlyEgress)),
        ("f3", "s2", None, Some(LateEgress)),
        ("f3", "arm", Some(LateIngress), None),
    ];
    assert_eq!(Vec::from_iter(chain), expected);
    assert_eq!((cause.chain[0].tx_ns, cause.chain[2].tx_ns), (Some(50_000), Some(70_000)));
    assert_eq!(cause.alarm.as_ref().map(|own| (&*own.stream, &*own.listener)), Some(("f3", "arm")));
}

#[test]
fn picture_is_well_formed_and_marks_what_is_off_the_plan() {
    let mut report = diagnose(&figure_2().fault(FAULT));
    report.root_causes[0].chain[0].stream = "<a&b>".to_owned();
    let svg = picture(&report);
    let mut reader = Reader::from_str(&svg);
    while reader.read_event().unwrap() != Event::Eof {}
    assert!(svg.contains("&lt;a&amp;b&gt; out of s1.eth2") && !svg.contains("NaN"));
    // The legend has one of each.
    let marks = |class: &str| svg.matches(&format!("<circle class=\"{class}\"")).count() - 1;
    assert_eq!([marks("kept"), marks("missed")], [2, 5]);
    assert!(picture(&diagnose(&figure_2())).contains("no fault was found"));
}
