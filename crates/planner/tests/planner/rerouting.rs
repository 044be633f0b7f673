//! Links fail and come back.

use std::collections::BTreeSet;

use fastrand::Rng;
use switchd_model::network::{LinkId, Network};
use switchd_model::plan::Plan;
use switchd_planner::{Cause, Element, Rerouted, reroute, weak_points};

use crate::networks::{
    assert_follows, briefly, links, load, planned, random, replicate, ring, route, seeds, stream,
};

const LONG_WAY: &str = "a->s1 s1->s4 s4->s3 s3->s2 s2->b";
/// A stream that takes 80% of a link.
const HEAVY: &str = "size = 1230; period = '125us'";

#[track_caller]
pub fn without(network: &Network, plan: &Plan, pairs: &[&str]) -> Rerouted {
    let rerouted = reroute(network, plan, &links(network, pairs)).unwrap();
    assert_follows((network, plan), (network, &rerouted.plan), &rerouted.switches);
    rerouted
}

fn causes(rerouted: &Rerouted) -> Vec<(usize, Cause)> {
    rerouted.losses.iter().map(|loss| (loss.stream, loss.refusal.cause)).collect()
}

#[test]
fn stream_goes_the_other_way_round_and_its_talker_and_the_others_stay() {
    for rest in ["", "route = ['s1', 's2']", "kind = 'rc'", "kind = 'avb-a'", "kind = 'be'"] {
        let network = ring(&[stream("other", "a", "d", ""), stream("x", "a", "b", rest)]);
        let plan = planned(&network);
        let cut = without(&network, &plan, &["s1 s2"]);
        assert_eq!(route(&network, &cut.plan, 1), LONG_WAY);
        assert_eq!((&cut.moved[..], &cut.retimed[..], causes(&cut)), (&[1][..], &[][..], vec![]));
        assert_eq!(cut.plan.streams[0], plan.streams[0]);
        let mended = without(&network, &cut.plan, &[]);
        assert_eq!(mended.plan.streams, cut.plan.streams, "{rest}");
    }
}

#[test]
fn checker_knows_of_failed_links_and_excuses_only_displaced_streams() {
    let network = ring(&[stream("x", "a", "b", "route = ['s1', 's2']")]);
    let mut plan = planned(&network);
    let mut detour = without(&network, &plan, &["s1 s2"]).plan;
    plan.outage.links = links(&network, &["s1 s2"]);
    assert_eq!(
        switchd_checker::check(&network, &plan),
        ["stream x: it crosses s1->s2, which has failed"]
    );
    detour.outage.former.clear();
    assert!(switchd_checker::check(&network, &detour)[0].contains("leaves the route"));
}

#[test]
fn highest_utility_is_kept_and_the_dropped_stream_comes_back_to_its_place() {
    for kind in ["tt", "rc"] {
        // Each takes 40% of the long way, where a third stream has as much.
        let terms = |utility| {
            format!("kind = '{kind}'; size = 1230; period = '250us'; utility = {utility}")
        };
        let streams = [("low", "a", "b", 2), ("high", "e", "f", 3), ("idle", "d", "c", 1)];
        let network =
            ring(&streams.map(|(name, from, to, worth)| stream(name, from, to, &terms(worth))));
        let plan = planned(&network);
        let cut = without(&network, &plan, &["s1 s2"]);
        assert_eq!((&cut.moved, causes(&cut)), (&vec![1], vec![(0, Cause::NoRoom)]));
        assert_eq!(cut.losses[0].utility, 2.0);
        let mended = without(&network, &cut.plan, &[]);
        assert_eq!((mended.restored, mended.moved, mended.losses), (vec![0], vec![], vec![]));
        assert_eq!(mended.plan.streams[0], plan.streams[0]);
    }
}

#[test]
fn unaffected_stream_does_not_yield_to_a_higher_utility() {
    let worthy = format!("{HEAVY}; utility = 9");
    let network = ring(&[stream("x", "a", "b", &worthy), stream("idle", "d", "c", HEAVY)]);
    let cut = without(&network, &planned(&network), &["s1 s2"]);
    assert_eq!(causes(&cut), [(0, Cause::NoRoom)]);
    assert!(cut.losses[0].refusal.reason.contains("s4->s3 is booked to 80%"));
}

#[test]
fn deadlines_that_were_kept_are_kept_and_others_bind_no_one() {
    let rc = |deadline| format!("kind = 'rc'; size = 105; deadline = '{deadline}us'");
    for (rest, other, lost) in [
        // The long way takes five wires of 10 us, and four switches of 2 us.
        ("size = 105; deadline = '57us'".to_owned(), rc(9000), Some("fastest route takes 58us")),
        ("size = 105; deadline = '58us'".to_owned(), rc(9000), None),
        // A full frame of 123 us may be in the way at each port.
        (rc(410), rc(9000), Some("it could take")),
        ("size = 1230".to_owned(), rc(410), Some("`other` could take")),
        (rc(100), rc(9000), None),
        ("size = 1230".to_owned(), rc(100), None),
    ] {
        let network = ring(&[stream("x", "a", "b", &rest), stream("other", "d", "c", &other)]);
        let cut = without(&network, &planned(&network), &["s1 s2"]);
        assert_eq!(causes(&cut), Vec::from_iter(lost.map(|_| (0, Cause::Deadline))), "{rest}");
        assert!(lost.is_none_or(|words| cut.losses[0].refusal.reason.contains(words)), "{rest}");
    }
}

#[test]
fn multicast_keeps_the_branches_that_hold_and_gets_its_listener_back() {
    let network = ring(&[stream("x", "a", "b d", "utility = 6")]);
    let plan = planned(&network);
    let cut = without(&network, &plan, &["b s2"]);
    assert_eq!(route(&network, &cut.plan, 0), "a->s1 s1->s4 s4->d");
    let loss = &cut.losses[0];
    assert_eq!((loss.utility, &*loss.refusal.reason), (3.0, "no path is left from a to b"));
    assert_eq!(without(&network, &cut.plan, &[]).plan, plan);

    let detour = without(&network, &plan, &["s1 s2"]).plan;
    assert_eq!(route(&network, &detour, 0), format!("{LONG_WAY} s4->d"));
    let last = |plan: &Plan| plan.streams[0].as_ref().unwrap().hops.last().unwrap().window;
    assert_eq!(last(&detour), last(&plan));
}

#[test]
fn flooding_takes_the_link_that_was_spare() {
    let network = ring(&[]);
    let cut = without(&network, &planned(&network), &["s1 s2"]);
    let files = switchd_planner::switch_files(&network, &cut.plan, switchd_planner::interface);
    let s1 = files.unwrap().remove(0).1;
    assert_eq!([0, 1].map(|port| s1.ports[port].is_bridged()), [false, true]);
}

#[test]
fn weak_points_are_the_hosts_links_and_switches_and_a_link_without_a_fast_way_round() {
    let tight = "size = 105; deadline = '40us'; utility = 5";
    let network = ring(&[stream("x", "a", "b", tight), stream("y", "a", "c", "")]);
    let points = weak_points(&network, &planned(&network), &mut |_, _| ()).unwrap();
    let named = points.iter().map(|point| match point.element {
        Element::Link(link) => format!("{} {}", network.link_name(link), point.utility()),
        Element::Switch(node) => format!("{} {}", network[node].name, point.utility()),
    });
    let expected = ["a-s1 6", "s1 6", "s1-s2 5", "b-s2 5", "s2 5", "c-s3 1", "s3 1"];
    assert_eq!(named.collect::<Vec<_>>(), expected);
}

#[test]
fn random_failures_move_only_what_they_touch() {
    let (mut moved, mut restored, mut detoured_pcfs) = (0, 0, 0);
    for seed in seeds(120) {
        let (head, streams) = random(seed, seed % 3 == 0);
        let mut network = load(&(head + &streams.concat()));
        if seed % 2 == 1 {
            replicate(&mut network);
        }
        let outcome = briefly(&network, &[]);
        let (mut plan, mut dice) = (outcome.plan, Rng::with_seed(seed));
        for count in [1, 2, 1, 0].into_iter().filter(|_| outcome.rejections.is_empty()) {
            let failed: BTreeSet<LinkId> =
                (0..count).map(|_| LinkId(dice.usize(..network.links.len()))).collect();
            let after = reroute(&network, &plan, &failed).unwrap();
            assert_follows((&network, &plan), (&network, &after.plan), &after.switches);
            for (index, (old, new)) in plan.streams.iter().zip(&after.plan.streams).enumerate() {
                let is_whole = !plan.outage.former.contains_key(&index);
                let mut hops = old.iter().flat_map(|own| &own.hops);
                let is_hit = hops.any(|hop| failed.contains(&hop.port.link()));
                assert!(
                    old == new || is_hit || !is_whole || plan.pcfs != after.plan.pcfs,
                    "seed {seed}"
                );
                let is_named = after.losses.iter().any(|loss| loss.stream == index);
                assert!(new.is_some() || is_named, "seed {seed}");
            }
            let mut losses = after.losses.iter();
            assert!(
                count > 0 || losses.all(|loss| loss.refusal.cause != Cause::NoRoute),
                "seed {seed}"
            );
            let mut pcfs = after.plan.pcfs.iter().zip(&plan.pcfs);
            detoured_pcfs +=
                u32::from(pcfs.any(|(new, old)| count > 0 && new.dispatch > old.dispatch));
            (moved, restored) = (moved + after.moved.len(), restored + after.restored.len());
            plan = after.plan;
        }
    }
    assert!(
        moved > 100 && restored > 100 && detoured_pcfs > 0,
        "{moved} {restored} {detoured_pcfs}"
    );
}
