//! Streams come and go while the others run.

use switchd_model::network::Network;
use switchd_model::{Duration, Source};
use switchd_planner::{
    Cause, Change, Refusal, Stored, admit, interface, reroute, switch_files_of, withdraw,
};

use crate::networks::{
    assert_follows, links, load, mesh, planned, random, replicate, ring, route, seeds, stream,
};

/// What becomes of the last of `streams` beside the others.
fn admit_last(streams: &[String]) -> Result<Change, Refusal> {
    admit(&ring(streams), &planned(&ring(&streams[..streams.len() - 1])))
}

#[test]
fn admitted_stream_has_its_bound_and_concerns_only_its_switches() {
    let streams = [stream("old", "c", "d", ""), stream("new", "a", "b", "size = 105")];
    let (network, change) = (ring(&streams), admit_last(&streams).unwrap());
    let switches: Vec<&str> = change.switches.iter().map(|&node| &*network[node].name).collect();
    assert_eq!(switches, ["s1", "s2"]);
    // Three wires of 10 us, and two switches of 2 us.
    let bounds: Vec<_> = change.bounds.iter().map(|one| (one.stream, one.worst_case)).collect();
    assert_eq!(bounds, [(1, Some(Duration::from_micros(34)))]);
    assert_eq!(change.plan, planned(&network));
}

#[test]
fn each_refusal_says_why() {
    let full = "size = 1230; period = '125us'";
    let tight = "kind = 'rc'; size = 105; deadline = '410us'";
    for (old, new, cause, words) in [
        ("", "size = 105; deadline = '33us'", Cause::Deadline, "fastest route takes 34us"),
        (full, full, Cause::NoRoom, "is booked to 80%"),
        ("", "period = '9999991us'", Cause::Unsuited, "hyperperiod"),
        ("", "kind = 'rc'; priority = 6", Cause::NoRoom, "the windows at a->s1"),
        ("", "kind = 'rc'; deadline = '100us'", Cause::Deadline, "it could take"),
        (tight, "size = 1230", Cause::Deadline, "with it, `old` could take"),
        ("", "kind = 'avb-a'; size = 1230; period = '125us'", Cause::NoRoom, "no route has room"),
    ] {
        let streams = [stream("old", "a", "b", old), stream("new", "a", "b", new)];
        let refusal = admit_last(&streams).unwrap_err();
        assert!(refusal.cause == cause && refusal.reason.contains(words), "{new}: {refusal:?}");
    }
}

#[test]
fn admission_avoids_failed_links() {
    let empty = ring(&[]);
    let without = |pairs| reroute(&empty, &planned(&empty), &links(&empty, pairs)).unwrap().plan;
    for kind in ["kind = 'tt'", "kind = 'rc'"] {
        let network = ring(&[stream("x", "a", "b", kind)]);
        let plan = admit(&network, &without(&["s1 s2"])).unwrap().plan;
        assert_eq!(route(&network, &plan, 0), "a->s1 s1->s4 s4->s3 s3->s2 s2->b");
        let refusal = admit(&network, &without(&["b s2"])).unwrap_err();
        assert_eq!(refusal.reason, "no path is left from a to b");
    }
    let stated = ring(&[stream("x", "a", "b", "route = ['s1', 's2']")]);
    assert_eq!(admit(&stated, &without(&["s1 s2"])).unwrap_err().cause, Cause::NoRoute);
}

#[test]
fn policers_keep_their_ids_when_a_stream_before_them_goes() {
    let kinds = [("x", ""), ("y", ""), ("z", "kind = 'rc'")];
    let mut network = ring(&kinds.map(|(name, rest)| stream(name, "a", "b", rest)));
    let (plan, s1) = (planned(&network), [network.find_node("s1").unwrap()]);
    let before = switch_files_of(&network, &plan, interface, &s1).unwrap().remove(0).1;
    let plan = withdraw(&mut network, &plan, 0).plan;
    let after = switch_files_of(&network, &plan, interface, &s1).unwrap().remove(0).1;
    assert_eq!(after.filters, before.filters[1..]);
    assert_eq!(after.stream_gates, before.stream_gates[1..]);
    assert_eq!(after.meters[0].id, before.meters[0].id);
    // The lowest id applies, so a stream's own filter must come before those by priority.
    let ids = |is_shared| {
        let filters = after.numbered_filters();
        filters.filter(move |(_, own)| own.priority.is_some() == is_shared).map(|(id, _)| id)
    };
    assert!(ids(false).max() < ids(true).min());
}

#[test]
fn gate_list_that_would_grow_too_long_stays_and_is_stored() {
    // `z` waits in class 7 from 10 to 30 us, so that gate cannot stay open when `x` goes.
    let terms = [("w", 7, 0), ("x", 6, 10), ("y", 6, 20), ("z", 7, 10)];
    let streams = terms.map(|(name, priority, offset)| {
        stream(name, "a", "b", &format!("size = 105; priority = {priority}; offset = '{offset}us'"))
    });
    let mut network = mesh(&["a b"], &streams);
    network.nodes[0].max_gate_entries = 3;
    let (plan, mut shrunk) = (planned(&network), network.clone());
    let change = withdraw(&mut shrunk, &plan, 1);
    assert_eq!(change.plan.ports, plan.ports);
    assert_follows((&network, &plan), (&shrunk, &change.plan), &[]);
}

#[test]
fn stored_plan_of_another_network_is_refused() {
    let network = ring(&[stream("x", "a", "b", "")]);
    let text = serde_json::to_string(&Stored::new(&network, &planned(&network))).unwrap();
    let restore = |text: &str, network: &Network| {
        Stored::load(&Source::new("", text)).unwrap().restore(network).unwrap_err().cause
    };
    for (streams, words) in [
        (vec![], "that has no `x`"),
        (vec![stream("x", "a", "c", "")], "`x` differs"),
        (vec![stream("x", "a", "b", ""), stream("y", "a", "b", "")], "it has no `y`"),
    ] {
        assert!(restore(&text, &ring(&streams)).contains(words), "{words}");
    }
    let endless = text.replace("\"close_ns\":6720", &format!("\"close_ns\":{}", u64::MAX));
    assert!(restore(&endless, &network).contains("`x` differs"));
}

#[test]
fn random_streams_come_and_go_and_no_other_moves_or_is_late() {
    let mut admitted = 0;
    for seed in seeds(40) {
        let (head, streams) = random(seed, seed % 3 == 0);
        let mut all = load(&(head.clone() + &streams.concat()));
        if seed % 2 == 1 {
            replicate(&mut all);
        }
        let mut network = load(&head);
        let mut plan = planned(&network);
        for (count, stream) in all.streams.into_iter().enumerate() {
            let mut grown = network.clone();
            grown.streams.push(stream);
            let Ok(change) = admit(&grown, &plan) else { continue };
            assert_eq!(change.plan.streams[..plan.streams.len()], plan.streams, "seed {seed}");
            assert_follows((&network, &plan), (&grown, &change.plan), &change.switches);
            let bounds = switchd_bounds::analyze(&grown, &change.plan).bounds;
            assert!(
                bounds.iter().all(|one| one.worst_case.is_some() && !one.misses_deadline(&grown))
            );
            let before = switchd_bounds::analyze(&network, &plan).bounds;
            assert!(change.bounds.iter().all(|one| bounds.contains(one)), "seed {seed}");
            assert!(bounds.iter().all(|one| change.bounds.contains(one) || before.contains(one)));
            (network, plan, admitted) = (grown, change.plan, admitted + 1);
            if count % 5 == 4 {
                let mut shrunk = network.clone();
                let change = withdraw(&mut shrunk, &plan, 0);
                assert_eq!(change.plan.streams, plan.streams[1..]);
                assert_follows((&network, &plan), (&shrunk, &change.plan), &change.switches);
                (network, plan) = (shrunk, change.plan);
            }
        }
    }
    assert!(admitted > 200, "{admitted}");
}
