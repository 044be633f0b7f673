//! Sessions, against simulated switches.

use switchd_diagnosis::collection::{
    Alarm, Budget, Priors, Round, Session, Settings, Strategy, link_likelihood,
};
use switchd_diagnosis::{Report, Schedule, Stamps, default_tolerance};
use switchd_model::{Duration, Rate, Time};
use switchd_telemetry::Postcard;

use crate::bench::{Bench, load, stream};
use crate::case::{cell, of_switches, verdict};
use crate::figure::{FAULT, figure_2};
use crate::lab::{as_in_a_lab, slow_cell};

/// A postcard takes a millisecond at 1 Mbit/s.
fn settings(bench: &Bench, strategy: Strategy, mbps: u64) -> Settings {
    let rate = Rate::from_mbps(mbps);
    let budget = Budget { rate, postcard_bytes: 50, message_bytes: 75, postcards_per_message: 20 };
    let (tolerance, stamps) = (default_tolerance(&bench.network), Stamps::Exact);
    Settings { tolerance, budget, strategy, stamps, seed: 0 }
}

fn alarm(bench: &Bench, stream: usize) -> Alarm {
    Alarm { stream, listener: bench.network.streams[stream].listeners().next().unwrap() }
}

/// Runs a session on these postcards. Gives its report, and each round as `NODE:STREAM,... ...`.
fn collect(
    bench: &Bench,
    cards: &[Postcard],
    stream: usize,
    settings: Settings,
) -> (Report, Vec<String>) {
    let (network, schedule) = (&bench.network, Schedule::new(&bench.network, &bench.plan));
    let priors = Priors::simulate(&schedule, 20, 0).unwrap();
    let mut session = Session::new(&schedule, &priors, alarm(bench, stream), settings).unwrap();
    let (mut from, mut rounds) = (Time::from_nanos(100_002_000_000), Vec::new());
    while let Some(Round { watches, duration, bytes, interval }) = session.poll_round() {
        assert!(interval >= duration && interval >= settings.budget.rate.time_of(bytes));
        let (span, mut words) = (from.nanos()..(from + duration).nanos(), Vec::new());
        for watch in watches {
            let (node, streams) = (&network[watch.node].name, || watch.streams.iter());
            let wanted = cards.iter().filter(|card| {
                let is_its = |&own: &usize| network.streams[own].dst_mac == card.identity.dst_mac;
                card.node == *node && span.contains(&card.rx_ns.unwrap()) && streams().any(is_its)
            });
            wanted.for_each(|card| session.handle_postcard(card).unwrap());
            let names: Vec<&str> = streams().map(|&own| &*network.streams[own].name).collect();
            words.push(format!("{node}:{}", names.join(",")));
        }
        session.handle_round_end(from, from + duration);
        from = from + duration;
        rounds.push(words.join(" "));
    }
    (session.report(), rounds)
}

fn collect_simulated(mut bench: Bench, stream: usize, strategy: Strategy) -> (Report, Vec<String>) {
    bench.options.duration = Duration::from_millis(200);
    collect(&bench, &of_switches(&bench), stream, settings(&bench, strategy, 1))
}

#[test]
fn alarm_of_figure_2_leads_off_its_own_path_in_two_postcards() {
    let (report, rounds) = collect_simulated(figure_2().fault(FAULT), 2, Strategy::Bayes);
    assert_eq!(rounds, ["s2:f3", "s1:f2"]);
    assert_eq!((verdict(&report), report.postcards.read), ("s1 GateShift".to_owned(), 2));
    assert_eq!(report.root_causes[0].alarm.as_ref().unwrap().stream, "f3");
}

#[test]
fn every_strategy_finds_switches_talkers_and_clocks() {
    for strategy in Strategy::ALL {
        for (fault, expected) in [
            ("s1:delay=20us", "s1 Delay"),
            ("s1:loss", "s1 Loss"),
            ("s2:gate-shift=200us", "s2 GateShift"),
            ("plc:gate-shift=30us", "plc Timing"),
            ("plc:loss", "plc Silence"),
            ("s2:clock=-200us", "s2 Clock"),
        ] {
            let (report, rounds) = collect_simulated(cell("").fault(fault), 0, strategy);
            assert_eq!(verdict(&report), expected, "{fault} by {strategy:?}: {rounds:?}");
        }
    }
}

#[test]
fn queue_that_is_behind_is_not_accused_if_one_before_it_is_too() {
    // `s1` ends up a whole period late, so its frames reach `s2` in step with the plan.
    let streams =
        [("one", "plc", "arm", 0), ("two", "cam", "hmi", 300), ("three", "hmi", "arm", 600)];
    let streams = streams.map(|(name, from, to, micros)| {
        stream(name, "tt", from, to, &format!("offset = '{micros}us';size = {}", 300 + micros))
    });
    let bench = Bench::cell(&[&streams.concat()]).fault("s1:delay=20us");
    let (report, rounds) = collect_simulated(bench, 2, Strategy::Bayes);
    assert_eq!((&*verdict(&report), &*rounds[0]), ("s1 Delay", "s2:three"));
}

#[test]
fn silence_is_a_loss_only_in_the_third_cycle() {
    let (_, rounds) = collect_simulated(cell("").fault("plc:loss"), 0, Strategy::Bayes);
    assert_eq!(rounds, ["s2:one", "s1:one", "s1:one", "s1:one"]);
}

#[test]
fn false_alarm_accuses_nobody() {
    let (report, rounds) = collect_simulated(cell(""), 0, Strategy::Bayes);
    assert_eq!((verdict(&report), rounds.len()), (String::new(), 2 + 3));
    assert!(report.warnings[0].cause.contains("no switch"));
}

#[test]
fn session_on_a_lab_looks_for_several_cycles() {
    for (fault, expected) in
        [("s1:delay=3ms", "s1 Delay"), ("s1:gate-shift=2ms", "s1 GateShift"), ("s1:delay=0", "")]
    {
        let bench = slow_cell().fault(fault);
        let mut cards = as_in_a_lab(of_switches(&bench));
        cards.iter_mut().for_each(|card| card.sequence = None);
        let settings =
            Settings { stamps: Stamps::Software, ..settings(&bench, Strategy::Bayes, 1) };
        assert_eq!(verdict(&collect(&bench, &cards, 0, settings).0), expected, "{fault}");
    }
}

/// Five switches in a line, which one stream runs along and two more cross at `s1`.
fn line() -> Bench {
    let switches = (0..5).map(|own| format!("[switch.s{own}]\n"));
    let ends = "a s0,s0 s1,s1 s2,s2 s3,s3 s4,s4 b,c s1,d s1".split(',');
    let links =
        ends.map(|ends| format!("[[link]]\nends = {:?}\n", Vec::from_iter(ends.split(' '))));
    let hosts = "abcd".chars().map(|host| format!("[host.{host}]\n"));
    let streams = [("f", "a", "b"), ("g", "c", "d"), ("h", "d", "c")]
        .map(|(name, from, to)| stream(name, "tt", from, to, ""));
    let network = load(&switches.chain(hosts).chain(links).chain(streams).collect::<String>());
    let plan = switchd_planner::plan(&network).unwrap().plan;
    Bench { network, plan, ..cell("") }
}

#[test]
fn budget_decides_how_many_switches_are_watched_and_the_strategy_which() {
    let bench = line();
    let first = |strategy, mbps| {
        collect(&bench, &of_switches(&bench), 0, settings(&bench, strategy, mbps)).1.remove(0)
    };
    assert_eq!(first(Strategy::Bayes, 1), "s4:f");
    assert_eq!(first(Strategy::Bayes, 2), "s3:f s4:f");
    assert_eq!(first(Strategy::Uniform, 1), "s2:f");
    assert_eq!(first(Strategy::Uniform, 2), "s1:f s3:f");
    assert_eq!(first(Strategy::Greedy, 1), "s1:f");
    assert_eq!(first(Strategy::Random, 3).split(' ').count(), 3);
    assert_eq!(first(Strategy::Everything, 1), "s0:f s1:f,g,h s2:f s3:f s4:f");
}

#[test]
fn misbehaviour_surely_stays_in_a_lone_flow_and_half_surely_among_many() {
    let expected = [(1, 1.0), (2, 0.803), (5, 0.568), (1000, 0.5)];
    assert!(expected.iter().all(|&(flows, chance)| (link_likelihood(flows) - chance).abs() < 1e-3));
}

#[test]
fn alarm_of_a_node_that_is_no_listener_is_refused() {
    let (bench, priors) = (cell(""), Priors::default());
    let (schedule, settings) =
        (Schedule::new(&bench.network, &bench.plan), settings(&bench, Strategy::Bayes, 1));
    for alarm in [Alarm { stream: 9, ..alarm(&bench, 0) }, Alarm { stream: 0, ..alarm(&bench, 1) }]
    {
        assert!(Session::new(&schedule, &priors, alarm, settings).is_err());
    }
}
