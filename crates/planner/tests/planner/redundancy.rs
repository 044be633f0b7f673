//! Disjoint paths, their windows, and the functions that number and eliminate their frames.

use std::collections::BTreeSet;

use fastrand::Rng;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::Plan;
use switchd_model::switch::SwitchConfig;
use switchd_model::{Duration, Source};
use switchd_planner::{Cause, Stored, admit, interface, switch_files};

use crate::networks::{mesh, planned, ring, route, seeds, stream};
use crate::rerouting::without;

/// A frame takes 10 us on a host's link, and 10.48 us with its tag.
const TWICE: &str = "size = 105; redundancy = 2";

/// The nodes of each path of the first stream to `listener`, in order.
fn paths(network: &Network, plan: &Plan, listener: &str) -> Vec<String> {
    let own = plan.streams[0].as_ref().unwrap();
    let name = |&place: &usize| network[network.sender(own.hops[place].port)].name.as_str();
    let paths = own.paths_to(network, network.find_node(listener).unwrap());
    let mut paths: Vec<String> =
        paths.iter().map(|path| Vec::from_iter(path.iter().map(name)).join(" ")).collect();
    paths.sort();
    paths
}

fn file(network: &Network, plan: &Plan, switch: &str) -> SwitchConfig {
    let files = switch_files(network, plan, interface).unwrap().into_iter();
    files.map(|(_, file)| file).find(|file| file.name == switch).unwrap()
}

fn actions(file: &SwitchConfig) -> Vec<String> {
    file.flows.iter().map(|flow| flow.rule.actions_text()).collect()
}

fn refusal(links: &[&str], rest: &str) -> String {
    switchd_planner::plan(&mesh(links, &[stream("x", "a", "b", rest)])).unwrap_err().cause
}

#[test]
fn ring_has_both_ways_round_and_the_bound_of_the_slower() {
    let network = ring(&[stream("x", "a", "b", TWICE)]);
    let plan = planned(&network);
    assert_eq!(paths(&network, &plan, "b"), ["a s1 s2", "a s1 s4 s3 s2"]);
    let bound = switchd_bounds::analyze(&network, &plan).bounds.remove(0);
    let slower = Duration::from_nanos(2 * 10_000 + 3 * 10_480 + 4 * 2000);
    assert_eq!((bound.worst_case, bound.best_case, bound.hops.len()), (Some(slower), slower, 5));

    let network = ring(&[stream("x", "a", "b", &format!("{TWICE}; kind = 'rc'"))]);
    let bound = switchd_bounds::analyze(&network, &planned(&network)).bounds.remove(0);
    // A frame of 1522 bytes may be in the way at each port.
    assert_eq!(bound.worst_case, Some(slower + Duration::from_nanos(5 * 123_360)));
    assert_eq!(bound.best_case, Duration::from_nanos(2 * 10_000 + 10_480 + 2 * 2000));
}

#[test]
fn shortest_path_is_given_up_if_it_leaves_no_second() {
    let links = [
        "a s1", "s1 s2", "s2 s3", "s3 s4", "s4 b", "s1 s5", "s5 s6", "s6 s3", "s2 s7", "s7 s8",
        "s8 s4",
    ];
    let network = mesh(&links, &[stream("x", "a", "b", TWICE)]);
    assert_eq!(paths(&network, &planned(&network), "b"), ["a s1 s2 s7 s8 s4", "a s1 s5 s6 s3 s4"]);
    let stated = refusal(&links, "redundancy = 2; route = ['s1', 's2', 's3', 's4']");
    assert!(stated.ends_with("too few paths were found beside its `route`"), "{stated}");
}

#[test]
fn stated_route_is_one_of_three_paths() {
    let links =
        ["a s1", "s1 s2", "s2 b", "s1 s3", "s3 s2", "s1 s4", "s4 s2", "s1 s5", "s5 s6", "s6 s2"];
    let network =
        mesh(&links, &[stream("x", "a", "b", "redundancy = 3; route = ['s1', 's5', 's6', 's2']")]);
    assert_eq!(
        paths(&network, &planned(&network), "b"),
        ["a s1 s2", "a s1 s3 s2", "a s1 s5 s6 s2"]
    );
}

#[test]
fn too_few_paths_are_refused_with_the_cut() {
    let triangle = ["a s1", "s1 s2", "s2 s3", "s3 s1"];
    for (more, paths, words) in [
        (&["s3 s4", "s4 b"][..], 2, "every path from s1 to s4 crosses the link s3-s4"),
        (&["s3 b"], 3, "crosses one of the links s1-s2, s3-s1"),
        (&["s1 b"], 2, "its talker and its listeners are all at s1"),
        (&["a b"], 2, "one link between b and a switch"),
    ] {
        let cause = refusal(&[&triangle, more].concat(), &format!("redundancy = {paths}"));
        assert!(cause.contains(words), "{cause}");
    }
    let network = ring(&[stream("x", "a", "b", TWICE)]);
    let cut = without(&ring(&[]), &planned(&ring(&[])), &["s3 s4"]).plan;
    let refusal = admit(&network, &cut).unwrap_err();
    assert_eq!(refusal.cause, Cause::NoRoute);
    assert_eq!(refusal.reason, "every path from s1 to s2 crosses the link s1-s2");
}

#[test]
fn edge_switches_number_and_eliminate_and_pass_copies_on_before_that() {
    let network = ring(&[stream("x", "a", "b c e", TWICE)]);
    let plan = planned(&network);
    let [s1, s2, s4] = ["s1", "s2", "s4"].map(|name| file(&network, &plan, name));
    assert_eq!(actions(&s1), ["output:eth4,sequence:1,output:eth1,output:eth2"]);
    let recover = "recover:1,pop_rtag,output:eth3";
    assert_eq!(actions(&s2), [format!("output:eth2,{recover}"), recover.to_owned()]);
    assert_eq!((actions(&s4), s4.recoveries.len()), (vec!["output:eth1".to_owned()], 0));
    assert_eq!(s2.recoveries[0].latent_error.map(|own| own.paths), Some(2));
}

#[test]
fn history_and_reset_outlast_the_slower_copy() {
    let mut network =
        ring(&[stream("x", "a", "b", &format!("{TWICE}; kind = 'rc'; period = '10ms'"))]);
    let sizes = |network: &Network| {
        let recovery = file(network, &planned(network), "s2").recoveries.remove(0);
        (recovery.history_length, recovery.reset_timeout)
    };
    assert_eq!(sizes(&network), (13, Duration::from_millis(100)));
    // The copies are now just over 200 ms apart.
    network.links[2].propagation_delay = Duration::from_millis(200);
    assert_eq!(sizes(&network), (65, Duration::from_millis(422)));
    network.links[2].propagation_delay = Duration::from_secs(11);
    let warnings = switchd_planner::warnings(&network, &planned(&network));
    assert!(warnings[0].cause.contains("more frames than a history holds"));
}

#[test]
fn checker_names_each_fault_of_a_replicated_stream() {
    type Spoil = fn(&mut Network, &mut Plan);
    fn last_open(plan: &mut Plan) -> &mut Duration {
        &mut plan.streams[0].as_mut().unwrap().hops[5].window.as_mut().unwrap().open
    }
    let cases: [(Spoil, &str); 4] = [
        (|_, plan| *last_open(plan) = Duration::from_nanos(49_439), "before it is there"),
        (|network, _| network.streams[0].redundancy = 3, "it has 2 of its 3 paths to b"),
        (|network, _| network.streams[0].redundancy = 1, "it reaches s2 twice"),
        (
            |_, plan| {
                plan.streams[0].as_mut().unwrap().hops[1].window.as_mut().unwrap().length =
                    Duration::from_micros(10)
            },
            "too short",
        ),
    ];
    for (spoil, expected) in cases {
        let mut network = ring(&[stream("x", "a", "b", TWICE)]);
        let mut plan = planned(&network);
        spoil(&mut network, &mut plan);
        let faults = switchd_checker::check(&network, &plan);
        assert!(faults.iter().any(|fault| fault.contains(expected)), "{expected}: {faults:?}");
    }
}

#[test]
fn last_queue_is_kept_free_from_the_faster_copy_on() {
    // `y` could leave `s2` from 22 to 42 us, while the faster copy of `x` waits there.
    let second = stream("y", "f", "b", "size = 230");
    let streams = [stream("x", "a", "b", TWICE), second];
    let plan = admit(&ring(&streams), &planned(&ring(&streams[..1]))).unwrap().plan;
    let last =
        |index: usize| plan.streams[index].as_ref().unwrap().hops.last().unwrap().window.unwrap();
    assert!(last(1).open >= last(0).close());
}

#[test]
fn failure_leaves_the_surviving_path_untouched_and_a_spare_one_is_taken_up() {
    for kind in ["tt", "rc"] {
        let streams = [stream("x", "a", "b", &format!("{TWICE}; kind = '{kind}'"))];
        let network = ring(&streams);
        let plan = planned(&network);
        let places = |plan: &Plan| -> Vec<_> {
            plan.streams[0]
                .iter()
                .flat_map(|own| &own.hops)
                .map(|hop| (hop.port, hop.class, hop.window))
                .collect()
        };
        for (link, left) in [("s1 s2", "a s1 s4 s3 s2"), ("s3 s4", "a s1 s2")] {
            let cut = without(&network, &plan, &[link]);
            assert_eq!(paths(&network, &cut.plan, "b"), [left]);
            assert!(places(&cut.plan).iter().all(|hop| places(&plan).contains(hop)));
            assert_eq!((cut.weakened, cut.retimed, cut.losses), (vec![0], vec![], vec![]));
            assert_eq!(file(&network, &cut.plan, "s2").recoveries[0].id, Some(1));
            assert_eq!(without(&network, &cut.plan, &[]).plan, plan);
        }

        let links = ["a s1", "s1 s2", "s2 b", "s1 s3", "s3 s2", "s1 s4", "s4 s2"];
        let network = mesh(&links, &streams);
        let plan = planned(&network);
        let cut = without(&network, &plan, &["s1 s2"]);
        assert_eq!(paths(&network, &cut.plan, "b"), ["a s1 s3 s2", "a s1 s4 s2"]);
        let kept = places(&plan).into_iter().filter(|hop| places(&cut.plan).contains(hop));
        assert_eq!((kept.count(), cut.weakened), (4, vec![]));
        let both = without(&network, &plan, &["s1 s2", "s1 s3"]);
        assert_eq!(route(&network, &both.plan, 0), "a->s1 s1->s4 s4->s2 s2->b");
    }
}

#[test]
fn plan_of_the_first_release_still_loads() {
    let hop = |from, to, open: u32| {
        format!(
            r#"{{"from":"{from}","to":"{to}","class":6,"open_ns":{open},"close_ns":{}}}"#,
            open + 10_000
        )
    };
    let text = format!(
        r#"{{"version":1,"network":"net","streams":[{{"name":"x","kind":"tt","vlan":2,"size":105,
        "dst_mac":"91:e0:f0:00:00:00","priority":6,"deadline_ns":null,"jitter_ns":null,
        "period_ns":1000000,"offset_ns":500,"hops":[{},{}]}}]}}"#,
        hop("a", "s1", 500),
        hop("s1", "e", 12_500)
    );
    let network = ring(&[stream("x", "a", "e", "size = 105")]);
    let earlier = Stored::load(&Source::new("", text)).unwrap().resolve(&network);
    assert_eq!(earlier[0].as_ref().unwrap().offset, Duration::from_nanos(500));
}

/// Whether some path leads from `a` to `listener` by ports that are `open`.
fn is_reached(network: &Network, listener: NodeId, is_open: impl Fn(PortId) -> bool) -> bool {
    let mut reached = BTreeSet::from([network.find_node("a").unwrap()]);
    for _ in &network.nodes {
        let ports = network
            .port_ids()
            .filter(|&port| is_open(port) && reached.contains(&network.sender(port)));
        reached.extend(Vec::from_iter(ports.map(|port| network.receiver(port))));
    }
    reached.contains(&listener)
}

#[test]
fn on_random_graphs_two_paths_share_only_what_no_path_avoids() {
    let (mut found, mut refused, mut shared) = (0, 0, 0);
    for seed in seeds(400) {
        let mut random = Rng::with_seed(seed);
        let count = random.usize(4..14);
        let mut pairs: BTreeSet<_> =
            (1..count).map(|to| (to - 1 - random.usize(..to.min(2)), to)).collect();
        for _ in 0..random.usize(2..count) {
            let to = random.usize(1..count);
            pairs.insert((random.usize(..to), to));
        }
        let mut links: Vec<String> =
            pairs.iter().map(|(from, to)| format!("s{from} s{to}")).collect();
        let hosts = ["b", "c", "d", "e", "f"];
        links.push("a s0".to_owned());
        links.extend(hosts.map(|host| format!("{host} s{}", random.usize(1..count))));
        let links: Vec<&str> = links.iter().map(String::as_str).collect();
        let network =
            mesh(&links, &[stream("x", "a", &hosts[..random.usize(1..=5)].join(" "), TWICE)]);
        let own = &network.streams[0];
        let is_bridge = |port: PortId| {
            let is_cut_off = |end| !is_reached(&network, end, |other| other.link() != port.link());
            network.is_tagged(own, port) && own.listeners().any(is_cut_off)
        };
        if network.port_ids().any(is_bridge) {
            assert!(
                switchd_planner::plan(&network).unwrap_err().cause.contains("crosses the link")
            );
            refused += 1;
            continue;
        }
        let plan = planned(&network);
        for listener in own.listeners() {
            let paths = paths(&network, &plan, &network[listener].name);
            for name in
                paths[0].split(' ').filter(|name| paths[1].split(' ').any(|own| own == *name))
            {
                let avoids = |port| network[network.sender(port)].name != name;
                assert!(!is_reached(&network, listener, avoids), "seed {seed}: {paths:?}");
                shared += u32::from(!paths[0].ends_with(name) && !["a", "s0"].contains(&name));
            }
        }
        found += 1;
    }
    assert!(found > 100 && refused > 50 && shared > 5, "{found} {refused} {shared}");
}

#[test]
fn detours_leave_a_lost_paths_windows_free_for_its_return() {
    // The detour of `y` joins the long way of `x`, at the time that `x` has left free.
    let room = "[plan]\ntt-classes = [7, 5]\n".to_owned();
    let network = ring(&[room, stream("x", "a", "b", TWICE), stream("y", "e", "c", "")]);
    let plan = planned(&network);
    for link in ["s1 s2", "s2 s3", "s3 s4", "s4 s1"] {
        let cut = without(&network, &plan, &[link]);
        let mended = without(&network, &cut.plan, &[]);
        assert_eq!((cut.weakened.len(), mended.weakened.len()), (1, 0), "{link}");
    }
}
