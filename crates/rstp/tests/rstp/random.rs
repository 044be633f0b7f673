//! Seeded random networks, with cuts, repairs and restarts.

use fastrand::Rng;
use switchd_model::Duration;
use switchd_model::switch::{TreeConfig, TreePortConfig, TreeProtocol};
use switchd_rstp::State;

use crate::network::{Network, seconds};

/// `SEEDS=N` tries more.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(300, |count| count.parse().unwrap())
}

/// Two to ten bridges and up to twice as many links, some parallel and some within one bridge.
fn random_network(random: &mut Rng, stp_share: f32) -> Network {
    let count = random.usize(2..=10);
    let mut network = Network::of((0..count).map(|_| TreeConfig {
        priority: random.u16(7..10) << 12,
        protocol: if random.f32() < stp_share { TreeProtocol::Stp } else { TreeProtocol::Rstp },
        ..TreeConfig::default()
    }));
    for link in 1..count + random.usize(0..=count) {
        let ends = match link < count {
            true => [random.usize(..link), link],
            false => [random.usize(..count), random.usize(..count)],
        };
        let cost = random.choice([2_000, 20_000, 20_000, 200_000]);
        let delay = Duration::from_micros(random.u64(10..5_000));
        network.join_with(&ends, TreePortConfig { cost, ..TreePortConfig::default() }, delay);
    }
    network
}

/// Every bridge has the best of its part of the network as root, by a way of the least cost.
fn assert_is_the_shortest_path_tree(network: &Network) {
    let mut best = Vec::from_iter(network.bridges.iter().map(|each| (each.settings().id(), 0)));
    for _ in &network.bridges {
        for lan in network.lans.iter().filter(|lan| lan.is_up) {
            let (root, cost) = lan.ends.iter().map(|(end, _)| best[end.0]).min().unwrap();
            for &(end, _) in &lan.ends {
                best[end.0] = best[end.0].min((root, cost + network.port(end).cost));
            }
        }
    }
    let found = network.bridges.iter().map(|bridge| (bridge.root().root, bridge.root().cost));
    assert_eq!(Vec::from_iter(found), best, "{}", network.name);
    assert!(network.is_spanned(), "{}", network.name);
    for (_, port) in network.bridges.iter().flat_map(|bridge| bridge.ports()) {
        assert_eq!(port.state == State::Forwarding, port.role.is_active(), "{}", network.name);
        assert!(!port.is_edge, "{}", network.name);
    }
}

fn shake(seed: u64, stp_share: f32, has_reboots: bool) {
    let mut random = Rng::with_seed(seed);
    let mut network = random_network(&mut random, stp_share);
    network.name = format!("seed {seed}");
    for _ in 0..20 {
        let longest = random.choice([1_000, 20_000, 1_000_000, 10_000_000]).unwrap();
        network.run(Duration::from_micros(random.u64(..longest)));
        if has_reboots && random.u8(..4) == 0 {
            network.reboot(random.usize(..network.bridges.len()));
        } else {
            let lan = random.usize(..network.lans.len());
            network.set_lan(lan, !network.lans[lan].is_up);
        }
    }
    network.run(seconds(100));
    network.time_until(Network::is_quiet);
    assert_is_the_shortest_path_tree(&network);
}

#[test]
fn cuts_and_repairs_never_open_a_loop_and_end_in_the_shortest_path_tree() {
    seeds().for_each(|seed| shake(seed, 0.0, false));
}

#[test]
fn so_do_bridges_that_start_afresh_while_their_links_stay_up() {
    seeds().for_each(|seed| shake(seed, 0.0, true));
}

#[test]
fn so_do_networks_in_which_some_bridges_speak_only_stp() {
    seeds().for_each(|seed| shake(seed, 0.3, false));
}
