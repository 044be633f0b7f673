//! What plans and bounds promise, on random networks. `SIM_SEEDS=0..5000` tries more of them.

use std::ops::Range;

use switchd_model::network::{Link, Network};
use switchd_model::plan::Plan;
use switchd_sim::{Drift, Fault, Options, Report, simulate};

use crate::bench::load;
use crate::random;

fn seeds(usual: Range<u64>) -> Range<u64> {
    std::env::var("SIM_SEEDS").map_or(usual, |text| {
        let (first, end) = text.split_once("..").expect("SIM_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    })
}

/// A random case, unless the planner refuses its network outright.
fn planned(seed: u64, has_srp: bool) -> Option<(String, Network, Plan, Options)> {
    let (text, options) = random::case(seed);
    let text = text.replace("[defaults]", &format!("[defaults]\nsrp.enabled = {has_srp}"));
    let network = load(&text);
    let plan = briefly(&network)?;
    Some((text, network, plan, options))
}

/// A search that fails takes far longer than the run. What it has placed so far must hold too.
fn briefly(network: &Network) -> Option<Plan> {
    let mut patience = 0..100;
    Some(switchd_planner::replan(network, &[], &mut |_| patience.next().is_some()).ok()?.plan)
}

/// How many promises were put to the test.
#[derive(Debug, Default)]
struct Coverage {
    scheduled_frames: u64,
    pcfs: u64,
    bounds: u64,
}

/// The promises that a run breaks.
fn broken(
    (network, plan, options): (&Network, &Plan, &Options),
    report: &Report,
    coverage: &mut Coverage,
) -> Vec<String> {
    let (mut broken, analysis) = (Vec::new(), switchd_bounds::analyze(network, plan));
    // Bounds and integration windows take every clock, and so every wire, to keep its nominal rate.
    let is_nominal = options.drift == Drift::default();
    for row in &report.streams {
        let mut check = |holds: bool, what: String| {
            broken.extend((!holds).then(|| format!("{} to {}: {what}", row.stream, row.listener)));
        };
        let stream = network.streams.iter().position(|stream| stream.name == row.stream).unwrap();
        if plan.streams[stream].as_ref().unwrap().is_scheduled() {
            coverage.scheduled_frames += row.sent;
            check(row.outside_window == 0, format!("{} outside their window", row.outside_window));
            check(row.ok, format!("{row:?}"));
        }
        for loss in row.losses.iter().chain(row.replication.iter().flat_map(|own| &own.lost_copies))
        {
            let is_policed =
                ["stream_sdu", "stream_gate", "meter", "no_flow"].contains(&loss.reason);
            check(!is_policed, format!("{loss:?}"));
        }
        let listener = network.find_node(&row.listener).unwrap();
        let bound = analysis
            .bounds
            .iter()
            .find(|bound| (bound.stream, bound.listener) == (stream, listener));
        let bound = bound.unwrap().worst_case.filter(|_| is_nominal);
        if let Some((bound, latency)) = bound.zip(row.latency.as_ref()) {
            coverage.bounds += 1;
            check(latency.max_ns <= bound.nanos(), format!("{}ns exceeds {bound}", latency.max_ns));
            check(row.lost == 0, format!("bounded, and {:?}", row.losses));
        }
    }
    if let Some(pcfs) = report.pcfs {
        coverage.pcfs += pcfs.received;
        let is_kept = pcfs.received == pcfs.expected && (pcfs.outside_window == 0 || !is_nominal);
        broken.extend((!is_kept).then(|| format!("{pcfs:?}")));
    }
    broken
}

#[test]
fn frames_keep_their_windows_pass_their_policers_and_meet_their_bounds() {
    let (seeds, mut coverage, mut failures, mut first) =
        (seeds(0..100), Coverage::default(), Vec::new(), None);
    for seed in seeds.clone() {
        let Some((text, network, plan, options)) = planned(seed, false) else { continue };
        let broken = match simulate(&network, &plan, &options) {
            Ok(report) => broken((&network, &plan, &options), &report, &mut coverage),
            Err(problem) => vec![problem.cause],
        };
        if !broken.is_empty() {
            failures.push(format!("seed {seed}: {}", broken.join("; ")));
            first.get_or_insert(format!("{text}\n{options:?}"));
        }
    }
    println!("{coverage:?}");
    assert!(failures.is_empty(), "{}\n\n{}", failures.join("\n"), first.unwrap_or_default());
    let count = seeds.end - seeds.start;
    let Coverage { scheduled_frames, pcfs, bounds } = coverage;
    assert!(
        count < 100 || (scheduled_frames > 20 * count && pcfs > 5 * count && bounds > 3 * count)
    );
}

#[test]
fn replicated_frames_keep_those_promises_and_come_once_whichever_link_is_cut() {
    let mut cuts = 0;
    for seed in seeds(0..150) {
        let (text, mut options) = random::case(seed);
        let Some(network) = random::replicated(load(&text)) else { continue };
        let Some(plan) = briefly(&network) else { continue };
        let whole = simulate(&network, &plan, &options).unwrap();
        let faults = broken((&network, &plan, &options), &whole, &mut Coverage::default());
        assert_eq!(faults, [""; 0], "seed {seed}");

        let is_inner = |link: &&Link| link.ends.iter().all(|&end| network[end].is_switch());
        let links: Vec<&Link> = network.links.iter().filter(is_inner).collect();
        let [a, b] = links[seed as usize % links.len()].ends.map(|end| &network[end].name);
        for fault in [format!("{a}.{b}:loss,from=3ms,until=8ms"), format!("{b}.{a}:loss,from=5ms")]
        {
            options.faults.push(Fault::parse(&fault, &network).unwrap());
        }
        let mut cut = simulate(&network, &plan, &options).unwrap();
        cut.streams.retain(|row| row.replication.is_some());
        cut.pcfs = None;
        let faults = broken((&network, &plan, &options), &cut, &mut Coverage::default());
        assert_eq!(faults, [""; 0], "seed {seed}");
        for copies in cut.streams.iter().flat_map(|row| &row.replication) {
            assert_eq!(copies.repeated, 0, "seed {seed}");
            cuts += u32::from(!copies.lost_copies.is_empty());
        }
    }
    assert!(cuts > 50 || std::env::var_os("SIM_SEEDS").is_some(), "{cuts}");
}

#[test]
fn under_any_faults_a_run_repeats_exactly_and_accounts_for_every_frame() {
    const EFFECTS: [&str; 10] = [
        "delay=20us",
        "delay=3ms,chance=30%",
        "loss=20%",
        "reorder=50%",
        "gate-shift=-10us",
        "gate-shift=7us",
        "gate-shorten=500ns",
        "gate-shorten=1h",
        "clock=-60s",
        "clock=1234567",
    ];
    let mut lost = 0;
    for (_, network, plan, mut options) in
        seeds(0..25).filter_map(|seed| planned(seed, seed % 2 == 1))
    {
        let mut rng = fastrand::Rng::with_seed(options.seed);
        options.is_free_running = rng.bool();
        for _ in 0..3 {
            let (node, effect) =
                (rng.choice(&network.nodes).unwrap(), rng.choice(EFFECTS).unwrap());
            let span = rng.choice(["", ",from=2.2ms", ",from=1ms,until=6.1ms"]).unwrap();
            options
                .faults
                .push(Fault::parse(&format!("{}:{effect}{span}", node.name), &network).unwrap());
        }
        let report = simulate(&network, &plan, &options).unwrap();
        assert_eq!(simulate(&network, &plan, &options).as_ref(), Ok(&report));
        for row in &report.streams {
            let explained: u64 = row.losses.iter().map(|loss| loss.frames).sum();
            assert_eq!(row.sent, row.received + explained, "seed {}: {row:?}", options.seed);
            lost += explained;
        }
    }
    assert!(lost > 0);
}
