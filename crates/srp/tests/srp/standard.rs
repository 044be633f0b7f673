//! MSRP and MVRP.

use switchd_model::switch::SrpConfig;
use switchd_model::{Duration, Mac, Priority, Rate, SrClass};
use switchd_srp::bridge::Obstacle;
use switchd_srp::{Interest, Mode, Phase, Readiness, Spec, Verdict};

use crate::network::{HOP, Network, Place, offer, spec};

const SRP: Mode = Mode::Srp(None);
const TALKER: Place = (0, 0);

fn readiness(network: &Network, stream: u64) -> Option<Readiness> {
    Some(network.talker(TALKER, stream).heard.listener?.readiness)
}

#[test]
fn either_end_may_come_first_and_leave_all_never_breaks_the_way() {
    for is_talker_first in [true, false] {
        let mut network = Network::line(3);
        for is_talker in [is_talker_first, !is_talker_first] {
            network.run(3000);
            if is_talker {
                network.talk(TALKER, [offer(1, spec(1), &SRP)])
            } else {
                network.listen((2, 2))
            }
        }
        network.run(1000);
        network.watch(60_000, |network| {
            assert_eq!(network.tree(1), [(0, 1), (1, 1), (2, 2)]);
            assert_eq!(network.talker(TALKER, 1).phase, Phase::Sending);
        });
        assert_eq!(
            u64::from(network.heard((2, 2), 1).unwrap().0.latency_ns),
            1000 + 3 * HOP.nanos()
        );
    }
}

#[test]
fn listeners_merge_and_withdrawal_or_silence_undoes_everything() {
    let mut network = Network::line(2);
    network.talk(TALKER, [offer(1, spec(1), &SRP)]);
    network.listen_as(
        (1, 2),
        Interest { capacity: Some(Rate::default()), ..Interest::default() },
        true,
    );
    network.run(1000);
    assert_eq!((readiness(&network, 1), network.tree(1)), (Some(Readiness::AskingFailed), vec![]));
    network.listen((1, 3));
    network.run(1000);
    assert_eq!(
        (readiness(&network, 1), network.tree(1)),
        (Some(Readiness::ReadyFailed), vec![(0, 1), (1, 3)])
    );
    network.leave((1, 2));
    network.run(1500);
    assert_eq!(readiness(&network, 1), Some(Readiness::Ready));

    network.stations.remove(&(1, 3));
    network.run(20_000);
    assert_eq!((readiness(&network, 1), network.tree(1)), (None, vec![]));
    network.leave(TALKER);
    network.run(2500);
    assert!((0..2).all(|index| network.bridge(index).streams().is_empty()));
}

#[test]
fn each_obstacle_has_its_code_and_names_its_bridge() {
    let mut network = Network::line(2);
    let cases = [
        (Spec { max_interval_frames: 5000, ..spec(1) }, 3),
        (Spec { dst: spec(1).dst, ..spec(2) }, 5),
        (Spec { dst: Mac::BROADCAST, ..spec(3) }, 9),
        (Spec { priority: Priority::from_bits(5), ..spec(4) }, 13),
        (Spec { max_frame_size: 1501, ..spec(5) }, 14),
        (Spec { vlan: 100, ..spec(6) }, 17),
        (Spec { vlan: 1, ..spec(7) }, 18),
    ];
    network.talk(TALKER, (1..).zip(cases).map(|(number, (spec, _))| offer(number, spec, &SRP)));
    network.listen((1, 2));
    network.run(1000);
    for (number, (_, code)) in (1..).zip(cases) {
        let failure = network.heard((1, 2), number).unwrap().0.failure.unwrap();
        assert_eq!((failure.code, failure.bridge), (code, 0));
        assert_eq!(
            (readiness(&network, number), network.tree(number)),
            (Some(Readiness::AskingFailed), vec![])
        );
    }
    assert_eq!(network.side((0, 3), 5).obstacle, Some(Obstacle::Boundary));
}

#[test]
fn second_talker_with_an_id_fails_and_takes_over_when_the_first_leaves() {
    let mut network = Network::line(1);
    network.talk(TALKER, [offer(1, spec(1), &SRP)]);
    network.listen((0, 2));
    network.run(1000);
    network.talk((0, 3), [offer(1, spec(1), &SRP)]);
    network.watch(1000, |network| assert_eq!(network.tree(1), [(0, 2)]));
    assert_eq!(network.talker((0, 3), 1).heard.talker.unwrap().failure.unwrap().code, 4);
    network.leave(TALKER);
    network.run(2000);
    assert_eq!(network.talker((0, 3), 1).phase, Phase::Sending);
}

#[test]
fn emergency_displaces_the_youngest_stream_which_comes_back_after_it() {
    let mut network = Network::line(1);
    network.set_room((0, 2), 2);
    network.listen((0, 2));
    let class_b = Spec { priority: SrClass::B.priority(), max_interval_frames: 2, ..spec(2) };
    for (port, number, spec) in
        [(0, 1, spec(1)), (1, 2, class_b), (3, 3, Spec { is_emergency: true, ..spec(3) })]
    {
        network.talk((0, port), [offer(number, spec, &SRP)]);
        network.run(1000);
    }
    assert_eq!([1, 2, 3].map(|stream| network.tree(stream).len()), [1, 0, 1]);
    assert_eq!(network.code((0, 2), 2), Some(6));
    network.leave((0, 3));
    network.run(2000);
    assert_eq!([1, 2, 3].map(|stream| network.tree(stream).len()), [1, 1, 0]);

    network.set_room((0, 2), 1);
    network.run(500);
    assert_eq!((network.tree(1).len(), network.code((0, 2), 2)), (1, Some(3)));
}

#[test]
fn timeouts_end_the_waiting_only_where_they_are_set() {
    let config = SrpConfig { bridge_timeout: Some(Duration::from_secs(3)), ..SrpConfig::default() };
    let mut network = Network::new(&[SrpConfig::default(), config]);
    network.talk(
        TALKER,
        [offer(1, spec(1), &SRP), offer(2, spec(2), &Mode::Srp(Some(Duration::from_secs(1))))],
    );
    network.run(40_000);
    assert_eq!(
        [1, 2].map(|stream| network.talker(TALKER, stream).phase),
        [Phase::Asking, Phase::TimedOut]
    );
    [(0, 2), (1, 2)].into_iter().for_each(|place| network.listen(place));
    network.run(1000);
    assert_eq!(
        (network.tree(1), network.heard((1, 2), 1), network.heard((0, 2), 2)),
        (vec![(0, 2)], None, None)
    );
}

#[test]
fn streams_past_the_limit_fail_and_past_twice_that_are_only_counted() {
    let mut network = Network::new(&[SrpConfig { max_streams: 3, ..SrpConfig::default() }]);
    network.listen((0, 2));
    network.talk(TALKER, (1..=10).map(|number| offer(number, spec(number), &SRP)));
    network.run(1000);
    let verdicts = Vec::from_iter((1..=10).filter_map(|stream| {
        Some((network.heard((0, 2), stream)?.1, network.code((0, 2), stream)))
    }));
    assert_eq!(verdicts, [[(Verdict::Ready, None); 3], [(Verdict::Failed, Some(2)); 3]].concat());
    assert!(network.node(0).counters(0).unwrap().refused >= 4);
}

#[test]
fn thousand_streams_settle_and_stay_in_few_frames() {
    let mut network = Network::line(3);
    network.listen((2, 2));
    network.run(1000);
    // No two of them can share a vector.
    network.talk(TALKER, (0..1000).map(|number| offer(number * 2, spec(number), &SRP)));
    network.run(1000);
    let all_are_there = |network: &Network| {
        let port = &network.bridge(2).ports()[&2];
        assert_eq!(port.reserved(SrClass::A)[0].bps(), 1000 * 17_024_000);
    };
    network.frames_sent = 0;
    network.watch(30_000, all_are_there);
    assert!((0..1000).all(|number| network.talker(TALKER, number * 2).phase == Phase::Sending));
    assert!(network.frames_sent < 5000, "{}", network.frames_sent);
}

#[test]
fn vlans_spread_away_from_those_who_ask_and_go_with_them() {
    let mut network = Network::line(2);
    network.talk(TALKER, [offer(1, Spec { vlan: 7, ..spec(1) }, &SRP)]);
    network.run(30_000);
    let vlans = |network: &mut Network| {
        [(0, 0), (0, 1), (1, 0)]
            .map(|(index, port)| Vec::from_iter(network.node(index).vlans(port)))
    };
    assert_eq!(vlans(&mut network), [vec![7], vec![], vec![7]]);
    network.leave(TALKER);
    network.run(2500);
    assert!(vlans(&mut network).iter().all(Vec::is_empty));
}

#[test]
fn port_that_stops_forwarding_passes_nothing_on_and_goes_on_from_what_it_has_registered() {
    // The port towards the listener, and the one towards the talker.
    for (bridge, port) in [(1, 1), (1, 0)] {
        let mut network = Network::line(3);
        network.talk(TALKER, [offer(1, spec(1), &SRP)]);
        network.listen((2, 2));
        network.run(2000);
        network.node(bridge).reserver_mut().set_port(port, None);
        network.node(bridge).set_forwarding(port, false);
        // Well before a LeaveAll would have cleared the neighbours' registrations.
        network.run(3000);
        network.watch(30_000, |network| {
            assert_eq!((network.tree(1), network.heard((2, 2), 1)), (vec![], None));
            assert_eq!(readiness(network, 1), None);
        });
        assert_eq!(network.node(0).vlans(1).count(), 0);
        network.set_room((bridge, port), 10);
        network.node(bridge).set_forwarding(port, true);
        network.run(1000);
        assert_eq!(network.tree(1), [(0, 1), (1, 1), (2, 2)]);
        assert_eq!(Vec::from_iter(network.node(0).vlans(1)), [2]);
    }
}
