//! `analyze --single-failures`: every link and switch that some stream cannot do without.

use serde::Serialize;
use switchd_control::Failure;
use switchd_model::network::Network;
use switchd_model::plan::Plan;
use switchd_planner::{Element, WeakPoint, listing, weak_points};

use crate::output::{Ticker, table};
use crate::plan::outage::{Dropped, worth};

#[derive(Serialize)]
pub struct Point {
    kind: &'static str,
    /// The switch, or the link's ends.
    nodes: Vec<String>,
    utility_lost: f64,
    dropped: Vec<Dropped>,
}

pub fn find(network: &Network, plan: &Plan) -> Result<Vec<Point>, Failure> {
    let mut ticker = Ticker::default();
    let found = weak_points(network, plan, &mut |done, all| {
        ticker.tick(|| format!("analysing: {done} of {all} failures have been tried"));
    });
    let point = |point: &WeakPoint| {
        let (kind, nodes) = match point.element {
            Element::Link(link) => ("link", network[link].ends.to_vec()),
            Element::Switch(node) => ("switch", vec![node]),
        };
        Point {
            kind,
            nodes: nodes.into_iter().map(|node| network[node].name.clone()).collect(),
            utility_lost: point.utility(),
            dropped: point.losses.iter().map(|loss| Dropped::new(network, loss)).collect(),
        }
    };
    Ok(found.map_err(Failure::invalid)?.iter().map(point).collect())
}

pub fn text(points: &[Point]) -> String {
    let rows = points.iter().map(|point| {
        let names: Vec<String> = point.dropped.iter().map(|own| own.stream.clone()).collect();
        let what = format!("{} {}", point.kind, point.nodes.join("-"));
        [what, worth(point.utility_lost), names.len().to_string(), listing(&names)]
    });
    match points.is_empty() {
        true => "no single failure costs a stream a listener\n".to_owned(),
        false => table(["FAILURE", "UTILITY LOST", "STREAMS", "WHICH"], rows),
    }
}
