//! Changes to a plan that is running: a stream comes or goes, or links fail and come back.
//!
//! Each takes a plan and gives another, in which the streams that the change does not concern have
//! the same offsets, routes, queues and windows.

mod admission;
mod errand;
mod losses;
mod placing;
mod rerouting;
mod spares;
mod trial;
mod weak_points;

use std::collections::BTreeSet;
use std::fmt;

pub use admission::{admit, withdraw};
pub use losses::{Loss, losses};
pub use rerouting::{Rerouted, reroute};
use serde::Serialize;
use switchd_bounds::Bound;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::plan::{Plan, StreamPlan};
pub use weak_points::{Element, WeakPoint, weak_points};

/// A new plan, and what follows from it.
#[derive(Clone, Debug)]
pub struct Change {
    /// The plan. The checker has passed all of it that is new.
    pub plan: Plan,
    /// The switches whose files may differ, in order.
    pub switches: Vec<NodeId>,
    /// The bounds that may differ, by the streams' places in the new plan.
    pub bounds: Vec<Bound>,
}

/// Why a stream has no place.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct Refusal {
    /// The kind of reason.
    pub cause: Cause,
    /// The reason in words.
    pub reason: String,
}

/// The kinds of [`Refusal`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// No path leads to a listener, or too few disjoint ones.
    NoRoute,
    /// There are paths, and they are full.
    NoRoom,
    /// It would miss its deadline or its jitter limit, or make another stream do so.
    Deadline,
    /// The network could not be planned with it at all.
    Unsuited,
}

impl Refusal {
    pub(crate) fn new(cause: Cause, reason: impl Into<String>) -> Self {
        Self { cause, reason: reason.into() }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.reason)
    }
}

fn ports_of<'a>(places: impl IntoIterator<Item = &'a StreamPlan>) -> BTreeSet<PortId> {
    places.into_iter().flat_map(|own| &own.hops).map(|hop| hop.port).collect()
}

/// The switches at either end of `ports`, and of the ports that differ between two plans.
fn switches_at(network: &Network, mut ports: BTreeSet<PortId>, plans: [&Plan; 2]) -> Vec<NodeId> {
    let [before, after] = plans;
    ports.extend(network.port_ids().filter(|port| before.ports.get(port) != after.ports.get(port)));
    // The history of a replicated stream without windows follows from its bounds.
    let placed =
        network.streams.iter().zip(&after.streams).filter(|(stream, _)| stream.redundancy > 1);
    let hops = placed.flat_map(|(_, own)| own).flat_map(|own| &own.hops);
    let last =
        hops.filter(|hop| hop.window.is_none() && !network[network.receiver(hop.port)].is_switch());
    ports.extend(last.map(|hop| hop.port));
    let ends = ports.iter().flat_map(|port| network[port.link()].ends);
    let switches: BTreeSet<NodeId> = ends.filter(|&node| network[node].is_switch()).collect();
    switches.into_iter().collect()
}
