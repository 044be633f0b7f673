//! Networks to plan.

use std::collections::BTreeSet;

use fastrand::Rng;
use switchd_model::Source;
use switchd_model::network::{LinkId, Network, NodeId};
use switchd_model::plan::Plan;
use switchd_planner::{Stored, interface, switch_files_of};

#[track_caller]
pub fn load(text: &str) -> Network {
    Network::load(&Source::new("net.toml", text)).unwrap_or_else(|error| panic!("{error}\n{text}"))
}

/// The plan of a network that must have one.
#[track_caller]
pub fn planned(network: &Network) -> Plan {
    let outcome = switchd_planner::plan(network).unwrap();
    assert_eq!(outcome.rejections, []);
    assert_eq!(switchd_checker::check(network, &outcome.plan), [""; 0]);
    outcome.plan
}

/// The seeds of a property test. `SEEDS=N` runs more.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..std::env::var("SEEDS").map_or(usual, |count| count.parse().unwrap())
}

/// A random network with every feature, and its streams one by one.
pub fn random(seed: u64, has_pcfs: bool) -> (String, Vec<String>) {
    let mut random = Rng::with_seed(seed);
    let mut pick = |choices: &[&'static str]| choices[random.usize(..choices.len())];
    let mut text = format!(
        "[plan]\nprecision = {}\ngranularity = {}\nwrap-windows = {}\ntt-classes = {}\n\
         integration = '{}'\n[defaults]\nmin-forwarding-delay = {}\nsend-jitter = {}\n\
         max-gate-entries = {}\nbest-effort-size = {}\npropagation-delay = {}\n",
        pick(&["0", "0", "250", "2000"]),
        pick(&["1", "100", "1000"]),
        pick(&["true", "false"]),
        pick(&["[]", "[6, 7]", "[4, 5, 6]"]),
        pick(&["guard-band", "guard-band", "shuffling", "preemption"]),
        pick(&["0", "2000"]),
        pick(&["0", "0", "1500"]),
        pick(&["5", "16", "1024"]),
        pick(&["0", "200", "1522"]),
        pick(&["0", "35"]),
    );
    if has_pcfs {
        text += &format!("[as6802]\nintegration-cycle = '{}'\n", pick(&["3ms", "4ms", "10ms"]));
    }
    let (switches, hosts) = (random.usize(1..=5), random.usize(2..=6));
    let role = |is_master: bool, role| match has_pcfs && is_master {
        true => format!("sync-role = '{role}-master'\n"),
        false => String::new(),
    };
    text.extend((0..switches).map(|n| format!("[switch.s{n}]\n{}", role(n < 2, "compression"))));
    text.extend((0..hosts).map(|n| format!("[host.h{n}]\n{}", role(n < 3, "sync"))));
    let mut links: Vec<_> = (1..switches).map(|n| (format!("s{n}"), random.usize(..n))).collect();
    links.extend((switches > 2).then(|| (format!("s{}", switches - 1), 0)));
    links.extend((0..hosts).map(|n| (format!("h{n}"), random.usize(..switches))));
    for (one, other) in links {
        let speed = ["100Mbit", "1Gbit", "1Gbit"][random.usize(..3)];
        text += &format!("[[link]]\nends = ['{one}', 's{other}']\nspeed = '{speed}'\n");
    }
    let streams = (0..random.usize(1..25)).map(|n| {
        let from = random.usize(..hosts);
        let mut others: Vec<_> =
            (0..hosts).filter(|&to| to != from).map(|to| format!("h{to}")).collect();
        random.shuffle(&mut others);
        others.truncate([1, 1, 1, 3][random.usize(..4)]);
        let (size, period) = (random.u16(64..700), [500, 1000, 1500, 2000][random.usize(..4)]);
        let rest = match random.u8(..10) {
            0 => format!("offset = '{}us'", random.u32(..500)),
            1 | 2 => format!("deadline = '{}us'", random.u32(200..900)),
            3 => "jitter = '5us'".to_owned(),
            4 => "kind = 'avb-b'".to_owned(),
            _ => String::new(),
        };
        format!(
            "[[stream]]\nname = 'x{n}'\nfrom = 'h{from}'\nto = {others:?}\nsize = {size}\n\
             period = '{period}us'\n{rest}\n"
        )
    });
    (text, streams.collect())
}

/// As [`switchd_planner::replan`], with the search cut short after a fixed amount of work.
pub fn briefly(
    network: &Network,
    earlier: &[Option<switchd_model::plan::StreamPlan>],
) -> switchd_planner::Outcome {
    let mut steps = 0..400;
    switchd_planner::replan(network, earlier, &mut |_| steps.next().is_some()).unwrap()
}

/// Four switches in a ring at 100 Mbit/s. Host `a` is at `s1`, `b` at `s2`, and so on; `e` is at
/// `s1` too, and `f` at `s2`.
pub fn ring(streams: &[String]) -> Network {
    let links =
        ["s1 s2", "s2 s3", "s3 s4", "s4 s1", "a s1", "b s2", "c s3", "d s4", "e s1", "f s2"];
    mesh(&links, streams)
}

/// The network of these links at 100 Mbit/s. Switches are the nodes whose names start with `s`.
pub fn mesh(links: &[&str], streams: &[String]) -> Network {
    let nodes: BTreeSet<&str> = links.iter().flat_map(|link| link.split(' ')).collect();
    let kind = |node: &str| if node.starts_with('s') { "switch" } else { "host" };
    let nodes: String = nodes.iter().map(|node| format!("[{}.{node}]\n", kind(node))).collect();
    let link = |ends: &&str| format!("[[link]]\nends = {:?}\n", Vec::from_iter(ends.split(' ')));
    let links: String = links.iter().map(link).collect();
    load(&format!("defaults.speed = '100Mbit'\n{nodes}{links}{}", streams.concat()))
}

/// A stream's table. Spaces part the listeners, and semicolons the further keys.
pub fn stream(name: &str, from: &str, to: &str, rest: &str) -> String {
    let (to, rest) = (Vec::from_iter(to.split(' ')), rest.replace("; ", "\n"));
    format!("[[stream]]\nname = '{name}'\nfrom = '{from}'\nto = {to:?}\n{rest}\n")
}

/// The links between these pairs of nodes.
pub fn links(network: &Network, pairs: &[&str]) -> BTreeSet<LinkId> {
    let find = |pair: &&str| {
        let (a, b) = pair.split_once(' ').unwrap();
        network.find_link(network.find_node(a).unwrap(), network.find_node(b).unwrap()).unwrap()
    };
    pairs.iter().map(find).collect()
}

/// The ports of a stream.
pub fn route(network: &Network, plan: &Plan, index: usize) -> String {
    let hops = plan.streams[index].iter().flat_map(|own| &own.hops);
    hops.map(|hop| network.port_name(hop.port)).collect::<Vec<_>>().join(" ")
}

/// The checker passes `after`, it comes back whole from its file, and only the files of
/// `switches` differ from those of the plan before.
#[track_caller]
pub fn assert_follows(before: (&Network, &Plan), after: (&Network, &Plan), switches: &[NodeId]) {
    let (network, plan) = after;
    assert_eq!(switchd_checker::check(network, plan), [""; 0]);
    let text = serde_json::to_string(&Stored::new(network, plan)).unwrap();
    let restored = Stored::load(&Source::new("", text)).unwrap().restore(network).unwrap();
    assert_eq!(&restored, plan);
    let all: Vec<NodeId> = network.node_ids().collect();
    let [old, mut new] = [before, after]
        .map(|(network, plan)| switch_files_of(network, plan, interface, &all).unwrap());
    let named: Vec<_> = new.extract_if(.., |(node, _)| switches.contains(node)).collect();
    assert_eq!(named, switch_files_of(network, plan, interface, switches).unwrap());
    assert!(new.iter().all(|file| old.contains(file)), "another switch has changed");
}

/// Gives two paths to every other stream that can have them.
pub fn replicate(network: &mut Network) {
    for index in (0..network.streams.len()).step_by(2) {
        network.streams[index].redundancy = 2;
        if switchd_planner::unplanned(network).is_err() {
            network.streams[index].redundancy = 1;
        }
    }
}
