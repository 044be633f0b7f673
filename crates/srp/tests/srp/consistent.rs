//! CSRP, with its own PDUs and real timers.

use fastrand::Rng;
use switchd_model::switch::SrpConfig;
use switchd_model::{Duration, SrClass, StreamId};
use switchd_srp::{Interest, Mode, Phase, Spec, Verdict};

use crate::network::{Network, Place, mac, offer, spec};

const TALKER: Place = (0, 0);
const LISTENERS: [Place; 3] = [(0, 2), (1, 2), (2, 2)];

fn csrp(policy: &str, wait_s: u64) -> Mode {
    Mode::Csrp { round: 1, wait: Duration::from_secs(wait_s), policy: policy.parse().unwrap() }
}

fn papers_network() -> Network {
    let mut network = Network::line(3);
    LISTENERS.into_iter().for_each(|place| network.listen(place));
    network.run(500);
    network
}

fn provisional_bps(network: &Network) -> u64 {
    let ports =
        (0..network.bridges.len() as u8).flat_map(|index| network.bridge(index).ports().values());
    ports.map(|port| port.reserved(SrClass::A)[1].bps()).sum()
}

#[test]
fn policy_decides_and_nothing_is_forwarded_before_it() {
    let named = format!("named:{}", mac((1, 2)));
    let both = [(0, 1), (0, 2), (1, 2)];
    for (policy, tree) in [
        ("all", &[][..]),
        ("any", &both),
        ("quorum:2", &both),
        ("quorum:3", &[]),
        (&named, &[(0, 1), (1, 2)]),
    ] {
        let mut network = papers_network();
        network.set_room((2, 2), 0);
        network.talk(TALKER, [offer(1, spec(1), &csrp(policy, 2))]);
        network.watch(1990, |network| assert_eq!(network.tree(1), []));
        assert_eq!(provisional_bps(&network), 3 * 17_024_000);
        network.run(200);
        let talk = network.talker(TALKER, 1);
        assert_eq!(talk.phase, if tree.is_empty() { Phase::Refused } else { Phase::Sending });
        assert_eq!(
            (talk.answers.yes.len(), Vec::from_iter(talk.answers.no.clone())),
            (2, vec![mac((2, 2))])
        );
        network.watch(40_000, |network| {
            assert_eq!((&network.tree(1)[..], provisional_bps(network)), (tree, 0), "{policy}");
            for place in LISTENERS {
                let verdict =
                    if tree.contains(&place) { Verdict::Accepted } else { Verdict::Refused };
                assert_eq!(network.heard(place, 1).unwrap().1, verdict);
            }
        });
    }
}

#[test]
fn plain_listener_is_counted_and_one_that_is_left_out_or_late_sees_a_failure() {
    let mut network = Network::line(2);
    [(1, 2), (1, 3)]
        .into_iter()
        .for_each(|place| network.listen_as(place, Interest::default(), false));
    network.talk(TALKER, [offer(1, spec(1), &csrp(&format!("named:{}", mac((1, 2))), 1))]);
    network.run(1500);
    network.listen_as((0, 2), Interest::default(), false);
    network.run(1000);
    assert_eq!(network.tree(1), [(0, 1), (1, 2)]);
    assert_eq!(
        [(1, 2), (1, 3), (0, 2)].map(|place| network.code(place, 1)),
        [None, Some(2), Some(2)]
    );
}

#[test]
fn bridge_without_csrp_counts_as_one_listener() {
    let plain = SrpConfig { csrp: false, ..SrpConfig::default() };
    let mut network = Network::new(&[SrpConfig::default(), plain, SrpConfig::default()]);
    LISTENERS.into_iter().for_each(|place| network.listen(place));
    network.talk(TALKER, [offer(1, spec(1), &csrp("all", 2))]);
    network.run(2500);
    assert_eq!(
        Vec::from_iter(network.talker(TALKER, 1).answers.yes.clone()),
        [mac((0, 2)), mac((0x81, 0))]
    );
    assert_eq!(network.tree(1).len(), 5);
    assert_eq!(network.heard((2, 2), 1).unwrap().1, Verdict::Ready);
}

#[test]
fn queue_is_first_in_first_out() {
    for (first_policy, winner) in [("any", 1), ("quorum:2", 3)] {
        let mut network = Network::line(1);
        network.set_room((0, 2), 1);
        network.listen((0, 2));
        for (port, stream, policy) in [(0, 1, first_policy), (1, 3, "any"), (3, 2, "any")] {
            network.talk((0, port), [offer(stream, spec(stream), &csrp(policy, 3))]);
            network.run(500);
        }
        assert!(network.side((0, 2), 1).is_held && network.side((0, 2), 3).is_queued());
        network.run(4000);
        assert_eq!(
            Vec::from_iter((1..=3).filter(|&stream| !network.tree(stream).is_empty())),
            [winner]
        );
    }
}

#[test]
fn talker_that_dies_before_deciding_leaks_nothing() {
    let mut network = papers_network();
    network.talk(TALKER, [offer(1, spec(1), &csrp("all", 2))]);
    network.run(1000);
    network.stations.remove(&TALKER);
    assert_eq!(provisional_bps(&network), 5 * 17_024_000);
    network.run(3200);
    assert_eq!(network.heard((2, 2), 1).unwrap().1, Verdict::Abandoned);
    network.watch(30_000, |network| {
        assert_eq!((provisional_bps(network), network.tree(1)), (0, vec![]))
    });
    assert!((0..3).all(|index| network.bridge(index).streams().is_empty()));
}

#[test]
fn plain_talker_may_reuse_the_id_of_a_refused_stream() {
    let mut network = papers_network();
    network.talk(TALKER, [offer(1, spec(1), &csrp("quorum:9", 1))]);
    network.run(2000);
    network.talk(TALKER, [offer(1, spec(1), &Mode::Srp(None))]);
    network.run(6000);
    assert_eq!(network.tree(1).len(), 5);
}

#[test]
fn restarted_bridge_finds_the_decision_again() {
    let mut network = papers_network();
    network.talk(TALKER, [offer(1, spec(1), &csrp(&format!("named:{}", mac((2, 2))), 1))]);
    for index in 0..3 {
        network.run(2000);
        assert_eq!(network.tree(1), [(0, 1), (1, 1), (2, 2)]);
        network.start_bridge(index, &SrpConfig::default(), 1);
        network.watch(1500, |network| {
            assert!(!network.tree(1).contains(&(0, 2)) && !network.tree(1).contains(&(1, 2)))
        });
    }
    assert_eq!(network.tree(1), [(0, 1), (1, 1), (2, 2)]);
}

#[test]
fn lost_repeated_and_reordered_frames_leave_a_consistent_network() {
    let mut reserved = 0;
    for seed in 0..150 {
        let mut network = papers_network();
        (network.random, network.chaos) = (Rng::with_seed(seed), 0.2);
        network.set_room((1, 1), 1);
        let mode = csrp(["all", "any", "quorum:2"][seed as usize % 3], 2);
        network.talk(TALKER, [1, 2].map(|stream| offer(stream, spec(stream), &mode)));
        network.run(4100);
        assert!([1, 2].iter().all(|&stream| !matches!(
            network.talker(TALKER, stream).phase,
            Phase::Asking | Phase::Confirming
        )));
        network.chaos = 0.0;
        network.run(20_000);
        assert_eq!(provisional_bps(&network), 0);
        for stream in [1, 2] {
            let (talk, tree) = (network.talker(TALKER, stream), network.tree(stream));
            let decision = talk.decision.as_ref().unwrap();
            for place in LISTENERS {
                assert_eq!(
                    tree.contains(&place),
                    decision.yes.contains(&mac(place)),
                    "seed {seed}"
                );
                let bridge = &network.bridge(place.0).streams()[&StreamId(stream)];
                assert_eq!(bridge.notice().unwrap().decision.as_ref(), Some(decision));
            }
            assert_eq!(talk.phase == Phase::Sending, !tree.is_empty(), "seed {seed}");
            reserved += usize::from(!tree.is_empty());
        }
    }
    assert!(reserved > 150, "{reserved}");
}

#[test]
fn emergency_displaces_only_once_it_is_decided() {
    for (policy, is_displaced) in [("quorum:2", false), ("any", true)] {
        let mut network = Network::line(1);
        network.set_room((0, 2), 1);
        network.listen((0, 2));
        network.talk(TALKER, [offer(1, spec(1), &Mode::Srp(None))]);
        network.run(1000);
        network.talk((0, 3), [offer(2, Spec { is_emergency: true, ..spec(2) }, &csrp(policy, 2))]);
        network.watch(1990, |network| assert_eq!(network.tree(1), [(0, 2)]));
        network.run(1000);
        assert_eq!(
            (network.code((0, 2), 1), network.tree(2).len()),
            (is_displaced.then_some(6), is_displaced.into())
        );
    }
}

#[test]
fn decision_lasts_as_long_as_its_talker_and_no_longer() {
    for gap_ms in [0, 500, 2000, 6000] {
        let mut network = papers_network();
        network.talk(TALKER, [offer(1, spec(1), &csrp("quorum:9", 1))]);
        network.run(2000);
        network.leave(TALKER);
        network.watch(gap_ms, |network| {
            assert!(network.tree(1).is_empty());
            assert!(LISTENERS.iter().all(|&place| {
                network.heard(place, 1).is_none_or(|(_, verdict)| verdict == Verdict::Refused)
            }));
        });
        network.talk(TALKER, [offer(1, spec(1), &Mode::Srp(None))]);
        network.run(3000);
        assert_eq!(network.tree(1).len(), 5, "after {gap_ms} ms");
    }
}

#[test]
fn neighbour_that_comes_back_without_csrp_is_soon_known_for_that() {
    let mut network = papers_network();
    network.talk(TALKER, [offer(1, spec(1), &csrp("any", 1))]);
    network.run(2000);
    network.start_bridge(1, &SrpConfig { csrp: false, ..SrpConfig::default() }, 10);
    network.run(5000);
    network.talk((0, 3), [offer(2, spec(2), &csrp("any", 1))]);
    network.run(1500);
    assert_eq!(network.tree(2).len(), 5);
}
