//! `plan --without-link`: the links that are meant, and what their failure does to the streams.

use std::collections::BTreeSet;

use serde::Serialize;
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_model::network::{LinkId, Network};
use switchd_planner::{Loss, Refusal, Rerouted, listing};

use crate::output::table;

#[derive(Serialize)]
pub struct Outage {
    failed_links: Vec<[String; 2]>,
    rerouted: Vec<String>,
    restored: Vec<String>,
    retimed: Vec<String>,
    weakened: Vec<String>,
    dropped: Vec<Dropped>,
    utility: f64,
    utility_kept: f64,
}

/// A stream that does not reach all its listeners.
#[derive(Serialize)]
pub struct Dropped {
    pub stream: String,
    listeners: Vec<String>,
    utility: f64,
    #[serde(flatten)]
    refusal: Refusal,
}

/// The links between each two of `names`.
pub fn links(network: &Network, names: &[String]) -> Result<BTreeSet<LinkId>, Failure> {
    let find =
        |[a, b]: &[String; 2]| network.find_link(network.find_node(a)?, network.find_node(b)?);
    let links = names.as_chunks().0.iter().map(find);
    links
        .collect::<Result<_, Problem>>()
        .map_err(|own| Failure::invalid(own.about("--without-link")))
}

/// A utility for people, without the noise that sums of fractions have.
pub fn worth(utility: f64) -> String {
    ((utility * 1000.0).round() / 1000.0 + 0.0).to_string()
}

impl Dropped {
    pub fn new(network: &Network, loss: &Loss) -> Self {
        Self {
            stream: network.streams[loss.stream].name.clone(),
            listeners: loss.listeners.iter().map(|&node| network[node].name.clone()).collect(),
            utility: loss.utility,
            refusal: loss.refusal.clone(),
        }
    }
}

impl Outage {
    pub fn new(network: &Network, rerouted: &Rerouted) -> Self {
        let names =
            |places: &[usize]| places.iter().map(|&at| network.streams[at].name.clone()).collect();
        let ends = |&link: &LinkId| network[link].ends.map(|end| network[end].name.clone());
        let utility: f64 = network.streams.iter().map(|stream| stream.utility).sum();
        let lost: f64 = rerouted.losses.iter().map(|loss| loss.utility).sum();
        Self {
            failed_links: rerouted.plan.outage.links.iter().map(ends).collect(),
            rerouted: names(&rerouted.moved),
            restored: names(&rerouted.restored),
            retimed: names(&rerouted.retimed),
            weakened: names(&rerouted.weakened),
            dropped: rerouted.losses.iter().map(|loss| Dropped::new(network, loss)).collect(),
            utility,
            utility_kept: (utility - lost).max(0.0),
        }
    }

    /// The negative answer, if a stream is dropped.
    pub fn refusal(&self) -> Option<Failure> {
        let names: Vec<String> = self.dropped.iter().map(|own| own.stream.clone()).collect();
        let cause = format!("without those links, the plan drops {}", listing(&names));
        let remedy = "add links or capacity, relax those streams, or raise their `utility`";
        (!names.is_empty()).then(|| Failure::refused(Problem::new(cause, remedy)))
    }

    pub fn text(&self) -> String {
        let rows = self.dropped.iter().map(|own| {
            [
                own.stream.clone(),
                own.listeners.join(" "),
                worth(own.utility),
                own.refusal.to_string(),
            ]
        });
        let mut text = match self.dropped.is_empty() {
            true => String::new(),
            false => table(["DROPPED", "LISTENERS", "UTILITY", "WHY"], rows) + "\n",
        };
        let lines = [
            ("re-routed", &self.rerouted),
            ("restored", &self.restored),
            ("talkers must change for", &self.retimed),
            ("with fewer paths than they ask for", &self.weakened),
        ];
        for (what, names) in lines.into_iter().filter(|(_, names)| !names.is_empty()) {
            text += &format!("{what}: {}\n", listing(names));
        }
        let links: Vec<String> = self.failed_links.iter().map(|ends| ends.join("-")).collect();
        let [kept, all] = [self.utility_kept, self.utility].map(worth);
        text + &format!("without {}, a utility of {kept} out of {all} is kept\n", listing(&links))
    }
}
