//! The links and switches whose failure alone costs a stream a listener, even after re-planning.

use std::collections::BTreeSet;

use switchd_model::Problem;
use switchd_model::network::{LinkId, Network, NodeId};
use switchd_model::plan::Plan;

use super::{Loss, losses, reroute};

/// Something that can fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element {
    /// A link.
    Link(LinkId),
    /// A switch, with all its links.
    Switch(NodeId),
}

/// A single point of failure.
#[derive(Clone, Debug, PartialEq)]
pub struct WeakPoint {
    /// What fails.
    pub element: Element,
    /// The streams that lose listeners by it.
    pub losses: Vec<Loss>,
}

impl WeakPoint {
    /// The utility that is lost.
    pub fn utility(&self) -> f64 {
        self.losses.iter().map(|loss| loss.utility).sum()
    }
}

/// Those of `network` under `plan`, from the costliest down. `watch` is told how many elements
/// have been tried, and how many there are.
pub fn weak_points(
    network: &Network,
    plan: &Plan,
    watch: &mut dyn FnMut(usize, usize),
) -> Result<Vec<WeakPoint>, Problem> {
    let links = (0..network.links.len()).map(|link| Element::Link(LinkId(link)));
    let switches = network.node_ids().filter(|&node| network[node].is_switch());
    let elements: Vec<Element> = links.chain(switches.map(Element::Switch)).collect();
    let (known, mut found) = (losses(network, plan), Vec::new());
    let is_new = |loss: &Loss| {
        !known.iter().any(|old| (old.stream, &old.listeners) == (loss.stream, &loss.listeners))
    };
    for (done, &element) in elements.iter().enumerate() {
        watch(done, elements.len());
        let mut failed: BTreeSet<LinkId> = plan.outage.links.clone();
        match element {
            Element::Link(link) => failed.extend([link]),
            Element::Switch(node) => failed.extend(&network[node].links),
        }
        let mut losses = reroute(network, plan, &failed)?.losses;
        losses.retain(is_new);
        found.extend((!losses.is_empty()).then_some(WeakPoint { element, losses }));
    }
    found.sort_by(|a, b| b.utility().total_cmp(&a.utility()));
    Ok(found)
}
