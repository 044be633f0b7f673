//! One behaviour of clause 17 at a time.

use switchd_model::switch::{TreeConfig, TreePortConfig, TreeProtocol};
use switchd_model::{Duration, Mac, Rate};
use switchd_rstp::Role::{Alternate, Backup, Designated, Root};
use switchd_rstp::State::{Discarding, Forwarding, Learning};
use switchd_rstp::bpdu::{Bpdu, Flags, Message};
use switchd_rstp::{Attachment, BridgeId, Settings, Times, Vector, path_cost};

use crate::network::{MILLISECOND, Network, seconds};

fn settled(mut network: Network) -> Network {
    network.run(seconds(90));
    network.flushed.clear();
    network.sent.clear();
    network
}

fn edge(edge: Option<bool>) -> TreePortConfig {
    TreePortConfig { edge, ..TreePortConfig::default() }
}

fn stp() -> TreeConfig {
    TreeConfig { protocol: TreeProtocol::Stp, ..TreeConfig::default() }
}

/// Gives the first port of the first bridge a designated port's BPDU, with this root.
fn offer(network: &mut Network, root: u64, times: Times) {
    let vector = Vector { root: BridgeId(root), bridge: BridgeId(1), ..Vector::default() };
    let flags = Flags { role: Designated, proposal: true, ..Flags::default() };
    let frame = Bpdu::Rst(Message { flags, vector, times }).encode(Mac::from_bits(2));
    network.bridges[0].handle_frame(1, &frame, network.now);
}

#[test]
fn costs_are_those_of_table_17_3() {
    let speeds = [1_000, 100_000, 10_000_000, 1_000_000_000, 10_000_000_000_000];
    let costs = speeds.map(|speed| path_cost(Rate::from_bps(speed)));
    assert_eq!(costs, [200_000_000, 200_000_000, 2_000_000, 20_000, 2]);
}

#[test]
fn ring_forwards_after_handshakes_alone_and_blocks_opposite_the_root() {
    let mut ring = Network::ring(6);
    ring.run(MILLISECOND.times(10));
    assert!(ring.is_spanned());
    // Bridge 3 has two ways of one cost, and takes that through the better bridge.
    assert_eq!(ring.ends(2), [(Designated, Forwarding), (Root, Forwarding)]);
    assert_eq!(ring.ends(3), [(Alternate, Discarding), (Designated, Forwarding)]);
    assert_eq!(ring.bridges[3].root().cost, 60_000);
    assert_eq!(ring.bridges[3].times().message_age, seconds(3));
}

#[test]
fn ring_heals_from_any_cut_and_any_repair_without_a_timer() {
    for lan in 0..6 {
        let mut ring = settled(Network::ring(6));
        for is_up in [false, true] {
            ring.set_lan(lan, is_up);
            ring.run(MILLISECOND.times(10));
            assert!(ring.is_spanned(), "LAN {lan}");
            ring.run(seconds(10));
        }
    }
}

#[test]
fn quiet_tree_sends_one_bpdu_a_hello_time_from_designated_ports_alone() {
    let mut ring = settled(Network::ring(4));
    ring.run(seconds(20));
    assert_eq!(ring.sent.len(), 4 * 10);
    assert!(ring.sent.iter().all(|&(_, from, _)| ring.port(from).role == Designated));
    assert!(ring.flushed.is_empty());
}

#[test]
fn of_parallel_links_the_cheaper_wins_and_then_the_port_of_better_priority() {
    let plain = TreePortConfig::default();
    for (second, root_port) in [
        (plain, 1),
        (TreePortConfig { priority: 0x70, ..plain }, 2),
        (TreePortConfig { priority: 0x90, cost: Some(19_999), ..plain }, 2),
    ] {
        let mut network = Network::plain(2);
        network.join(&[0, 1]);
        network.join_with(&[0, 1], second, MILLISECOND);
        assert_eq!(settled(network).bridges[1].root_port(), Some(root_port));
    }
}

#[test]
fn port_without_a_neighbour_forwards_as_its_edge_setting_says() {
    // At once; after Migrate Time; after Max Age and a Hello Time.
    for (setting, wait, is_edge) in
        [(Some(true), 0, true), (None, 3, true), (Some(false), 22, false)]
    {
        let mut network = Network::plain(1);
        network.join_with(&[0], edge(setting), MILLISECOND);
        assert_eq!(network.time_until(Network::is_spanned), seconds(wait));
        assert_eq!(network.port((0, 1)).is_edge, is_edge);
        assert_eq!(network.bridges[0].topology_changes(), u64::from(!is_edge));
    }
}

#[test]
fn edge_port_that_hears_a_bpdu_is_none_until_its_link_has_been_down() {
    let mut network = Network::plain(2);
    let lan = network.join_with(&[0, 1], edge(Some(true)), MILLISECOND);
    network.run(seconds(60));
    assert!(!network.port((0, 1)).is_edge && !network.port((1, 1)).is_edge);
    network.set_lan(lan, false);
    network.set_lan(lan, true);
    assert_eq!((network.port((0, 1)).is_edge, network.port((0, 1)).state), (true, Forwarding));
}

#[test]
fn topology_change_flushes_the_ports_that_lead_away_from_it_and_no_edge() {
    let mut ring = Network::ring(4);
    (0..4).for_each(|at| _ = ring.join(&[at]));
    let mut ring = settled(ring);
    assert_eq!(ring.port((2, 2)).role, Alternate);
    ring.set_lan(1, false);
    ring.run(seconds(10));
    // The ends of the cut, and what the news passes on its way from bridge 2 by 3 and 0 to 1.
    assert_eq!(Vec::from_iter(ring.flushed.clone()), [(0, 1), (1, 2), (2, 1), (3, 2)]);
    assert!(ring.is_quiet());
}

#[test]
fn second_port_on_a_shared_lan_is_a_backup_and_takes_over_by_timers() {
    let mut network = Network::plain(2);
    let lan = network.join(&[0, 0, 1]);
    let mut network = settled(network);
    let ends = [(Designated, Forwarding), (Backup, Discarding), (Root, Forwarding)];
    assert_eq!(network.ends(lan), ends);
    let (_, first) = network.lans[lan].ends.remove(0);
    network.bridges[0].set_port(1, Some(Attachment { is_up: false, ..first }), network.now);
    network.time_until(|network| network.port((0, 2)).role == Designated);
    // A Hello Time in each state, and one more if the other bridge has disputed it meanwhile.
    assert!([seconds(4), seconds(6)].contains(&network.time_until(Network::is_spanned)));
}

#[test]
fn link_that_carries_bpdus_one_way_is_disputed_and_stays_shut() {
    let mut ring = settled(Network::ring(3));
    assert_eq!(ring.port((2, 1)).role, Alternate);
    ring.lans[1].deaf = Some((2, 1));
    // Without an answer it would take itself for an edge, and open before it could be disputed.
    let ((_, key), deaf) = ring.lans[1].ends[1];
    ring.bridges[2].set_port(key, Some(Attachment { config: edge(Some(false)), ..deaf }), ring.now);
    ring.run(seconds(120));
    assert_eq!(ring.port((2, 1)).state, Forwarding);
    assert_eq!(ring.port((1, 2)).role, Designated);
    assert_ne!(ring.port((1, 2)).state, Forwarding);
    assert!(ring.port((1, 2)).counters.disputes > 0);
}

#[test]
fn silent_root_is_forgotten_after_three_hello_times() {
    let mut network = Network::plain(2);
    let lan = network.join(&[0, 1]);
    let mut network = settled(network);
    network.time_until(|network| !network.sent.is_empty());
    network.lans[lan].deaf = Some((1, 1));
    let wait = network.time_until(|network| network.bridges[1].root_port().is_none());
    assert_eq!(wait, seconds(6) + MILLISECOND);
}

#[test]
fn port_falls_back_to_stp_and_returns_when_it_is_asked_to_check() {
    let mut network = Network::of([TreeConfig::default(), stp()]);
    let lan = network.join(&[0, 1]);
    network.time_until(|network| !network.port((0, 1)).is_rapid);
    let mut network = settled(network);
    network.run(seconds(10));
    assert!(network.sent.iter().all(|(.., bpdu)| matches!(bpdu, Bpdu::Config(_))));
    assert_eq!(network.ends(lan), [(Designated, Forwarding), (Root, Forwarding)]);
    // While the neighbour is there, asking changes nothing for long.
    for (deaf, is_rapid) in [(None, false), (Some((0, 1)), true)] {
        network.lans[lan].deaf = deaf;
        network.bridges[0].check_protocol(1, network.now);
        network.run(seconds(20));
        assert_eq!(network.port((0, 1)).is_rapid, is_rapid);
    }
}

#[test]
fn stp_waits_for_its_timers_and_repeats_a_notification_until_it_is_acknowledged() {
    let mut network = Network::of([stp(); 2]);
    network.join(&[0, 1]);
    assert_eq!(network.time_until(|network| network.port((0, 1)).state == Learning), seconds(20));
    assert_eq!(network.time_until(Network::is_spanned), seconds(15));
    let mut network = settled(network);
    network.join(&[1]);
    network.lans[0].deaf = Some((0, 1));
    let notifications = |network: &Network| {
        network.sent.iter().filter(|&&(_, from, bpdu)| (from, bpdu) == ((1, 1), Bpdu::Tcn)).count()
    };
    network.time_until(|network| notifications(network) == 3);
    network.lans[0].deaf = None;
    network.run(seconds(30));
    assert!((4..=5).contains(&notifications(&network)));
    assert!(network.port((0, 1)).is_changing && !network.port((1, 1)).is_changing);
}

#[test]
fn hold_count_bounds_the_answers_to_a_flood() {
    let mut network = Network::plain(1);
    network.join(&[0]);
    let mut network = settled(network);
    let times = network.bridges[0].times();
    for round in 0..9_500 {
        offer(&mut network, round % 7, times);
        network.run(MILLISECOND);
    }
    // Six at once, and then one a second.
    assert!((14..=15).contains(&network.sent.len()), "{}", network.sent.len());
}

#[test]
fn information_that_is_too_old_is_not_used_and_times_are_kept_within_reason() {
    let mut network = Network::plain(1);
    network.join(&[0]);
    let times = network.bridges[0].times();
    offer(&mut network, 1, Times { message_age: times.max_age, ..times });
    assert_eq!(network.bridges[0].root_port(), None);
    offer(&mut network, 1, Times { max_age: Duration::ZERO, ..Times::default() });
    let Times { hello_time, max_age, forward_delay, .. } = network.bridges[0].times();
    assert_eq!([hello_time, max_age, forward_delay], [1, 6, 4].map(seconds));
}

#[test]
fn new_priority_moves_the_root_there_and_back() {
    let mut ring = settled(Network::ring(5));
    let old = *ring.bridges[3].settings();
    for (priority, root) in [(0x1000, 3), (0x8000, 0)] {
        let config = TreeConfig { priority, ..old.config };
        ring.bridges[3].configure(Settings { config, ..old }, ring.now);
        ring.run(seconds(30));
        let root = ring.bridges[root].settings().id();
        assert!(ring.is_spanned() && ring.bridges.iter().all(|each| each.root().root == root));
    }
}

#[test]
fn bridge_that_starts_afresh_is_answered_without_waiting_for_a_hello() {
    for at in 1..6 {
        let mut ring = settled(Network::ring(6));
        ring.reboot(at);
        ring.run(MILLISECOND.times(200));
        assert!(ring.is_spanned(), "bridge {at}");
    }
}
