//! What holds of every network. `BOUNDS_CASES` says how many to try.

use std::panic::{AssertUnwindSafe, catch_unwind};

use fastrand::Rng;
use switchd_bounds::analyze;
use switchd_model::Duration;
use switchd_model::plan::Plan;

use crate::case::{Case, Draft};
use crate::random::{funnel, gates, network, pick};
use crate::replay::assert_sound;

/// Checks the networks of `make` that can be planned, and prints one that fails.
fn for_all(make: impl Fn(&mut Rng) -> Draft, mut check: impl FnMut(&Case)) {
    let cases = std::env::var("BOUNDS_CASES").map_or(150, |count| count.parse().unwrap());
    let mut planned = 0;
    for seed in 0..cases {
        let draft = make(&mut Rng::with_seed(seed));
        let verdict = catch_unwind(AssertUnwindSafe(|| draft.try_case().map(|case| check(&case))));
        planned += u64::from(verdict.unwrap_or_else(|_| panic!("{seed}:\n{}", draft.0)).is_some());
    }
    assert!(planned > cases / 2, "only {planned} networks could be planned");
}

/// Besides, frames come near enough to the bounds for a false one to be caught.
fn assert_all_sound(make: impl Fn(&mut Rng) -> Draft, runs: u64) {
    let mut shares = Vec::new();
    for_all(make, |case| {
        let runs = (0..runs).map(|seed| assert_sound(case, seed));
        let best = runs.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a.max(b)).collect());
        shares.extend(best.unwrap());
    });
    shares.sort_by(f64::total_cmp);
    let [low, median, high] = [1, 5, 9].map(|tenths| shares[shares.len() * tenths / 10]);
    println!("{} bounds; frames took {low:.2}, {median:.2} and {high:.2} of them", shares.len());
    assert!(median > 0.5 && high > 0.9);
}

#[test]
fn no_frame_exceeds_a_bound_in_any_network() {
    let make = |random: &mut Rng| {
        let has_pcfs = random.u8(..3) == 0;
        network(random, has_pcfs)
    };
    assert_all_sound(make, 4);
}

#[test]
fn no_frame_exceeds_a_bound_behind_any_gates_and_shapers() {
    assert_all_sound(funnel, 16);
}

#[test]
fn pcfs_never_lower_a_bound() {
    let mut raised = 0;
    for_all(
        |random| network(random, true),
        |case| {
            let without = analyze(&case.network, &Plan { pcfs: Vec::new(), ..case.plan.clone() });
            for pair in case.analysis.bounds.iter().zip(&without.bounds) {
                let [with, without] =
                    [pair.0, pair.1].map(|bound| bound.worst_case.unwrap_or(Duration::MAX));
                assert!(with >= without, "{pair:?}");
                raised += usize::from(with > without);
            }
        },
    );
    assert!(raised > 100, "{raised}");
}

/// The ends of every range that the network file allows.
fn extreme(random: &mut Rng) -> Draft {
    let times = ["0", "1", "'1ms'", "'1h'"];
    let defaults = format!(
        "frame-overhead = {}\nbest-effort-size = {}\nforwarding-delay = {}\n\
         min-forwarding-delay = 0\npropagation-delay = {}",
        pick(random, &[0, 20, 65535]),
        pick(random, &[0, 1, 65535]),
        pick(random, &times),
        pick(random, &times),
    );
    let mut draft = Draft::with_defaults(&defaults, "a-s1-s2-b c-s1");
    for ends in [["a", "s1"], ["s1", "s2"], ["s2", "b"]] {
        let speed = pick(random, &["1kbit", "999999937", "10Tbit"]);
        draft = draft.set(&format!("ends = {ends:?}"), &format!("speed = '{speed}'"));
    }
    draft = draft.and(pick(random, &["", "[plan]\nprecision = '1s'"]));
    for count in 0..random.usize(1..8) {
        let (kind, from) =
            (pick(random, &["rc", "avb-a", "avb-b", "be"]), pick(random, &["a", "c"]));
        let (size, period) =
            (pick(random, &[1, 9022]), pick(random, &["1us", "999999937ns", "1h"]));
        draft = draft.stream(&format!("x{count} {kind} {from} b {size} {period}"));
        draft = draft.and(&format!("release-jitter = {}", pick(random, &times)));
    }
    draft = draft.port("s1", "s2").gates(&gates(random, &["500ns", "1s", "11min"]));
    draft.port("s2", "b").slopes(&[(3, pick(random, &["1", "999"]))])
}

#[test]
fn extreme_files_overflow_nothing_and_every_bound_is_whole() {
    for_all(extreme, |case| {
        for bound in &case.analysis.bounds {
            assert_ne!(bound.worst_case.is_some(), bound.unbounded.is_some());
            assert_eq!(bound.worst_case, bound.hops.iter().map(|hop| hop.total()).sum());
            assert!(bound.worst_case.is_none_or(|worst| worst >= bound.best_case));
        }
    });
}

#[test]
fn five_thousand_streams_on_a_hundred_switches_all_have_bounds() {
    // A torus, whose shortest routes make cycles.
    let links = (0..100)
        .map(|n| format!("h{n}-s{n}-s{} s{n}-s{}", n / 10 * 10 + (n + 1) % 10, (n + 10) % 100));
    let mut text = Draft::with_defaults("", &links.collect::<Vec<_>>().join(" ")).0;
    let random = &mut Rng::with_seed(1);
    for count in 0..5000 {
        let (from, size) = (random.usize(..100), random.u16(64..1000));
        let to = (from + random.usize(1..100)) % 100;
        let kind = pick(random, &["tt", "rc", "rc", "avb-a", "avb-b"]);
        let period = pick(random, &["2ms", "4ms", "8ms", "16ms"]);
        let words = format!("x{count} {kind} h{from} h{to} {size} {period}");
        text += &Draft(String::new()).stream(&words).0;
    }
    let case = Draft(text).case();
    assert_eq!(case.analysis.bounds.len(), 5000);
    assert_eq!(case.analysis.bounds.iter().find(|bound| bound.worst_case.is_none()), None);
}
