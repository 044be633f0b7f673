//! A slice of `cargo xtask evaluate`.

use fastrand::Rng;
use switchd_diagnosis::collection::Strategy;
use switchd_evaluation::{ROWS, Score, Scores, Sizes, evaluate};

#[test]
fn networks_have_the_papers_sizes() {
    let shape = |row: usize| {
        let (network, _) = ROWS[row].planned(&mut Rng::with_seed(0)).unwrap();
        let switches = network.nodes.iter().filter(|node| node.is_switch()).count();
        [switches, network.nodes.len() - switches, network.links.len(), network.streams.len()]
    };
    let expected = [[6, 6, 6 + 6, 30], [9, 8, 13 + 8, 10], [20, 30, 1 + 18 * 2 + 30, 50]];
    assert_eq!([4, 5, 10].map(shape), expected);
}

#[test]
fn faults_of_every_row_are_localised_within_the_budget() {
    let mut all = Scores::default();
    for (seed, row) in (0..).zip(ROWS) {
        let single = if row.flows > 50 { 2 } else { 8 };
        let sizes = Sizes { single, double: single / 2, further: 2, healthy: 2, training: single };
        all += evaluate(row, seed, sizes).unwrap();
    }
    let (bayes, everything) = (all.live[0], all.live[Strategy::ALL.len() - 1]);
    let is_perfect = |score: &Score| score.right == score.cases;
    let scores = [all.single, all.lossy, all.double, all.healthy, bayes.score];
    // Of two clocks that only meet each other, both stay candidates.
    assert!(scores.iter().all(is_perfect) && all.further.wrong == 0, "{:#?}", all.misses);
    assert!(all.single.cases == 94 && all.double.cases > 40 && bayes.score.cases > 40, "{all:?}");
    assert!(bayes.paced_mbps() <= 1.0 && bayes.latency_ms() < everything.latency_ms() / 2.0);
}
