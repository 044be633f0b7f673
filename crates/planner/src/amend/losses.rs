//! The listeners that a plan does not serve, and what that costs.

use std::collections::BTreeMap;

use switchd_model::network::{Network, NodeId};
use switchd_model::plan::Plan;

use super::errand::cut_off;
use super::{Cause, Refusal};
use crate::routes;

/// One stream that does not reach all its listeners.
#[derive(Clone, Debug, PartialEq)]
pub struct Loss {
    /// Its place in the network.
    pub stream: usize,
    /// The listeners that it does not reach.
    pub listeners: Vec<NodeId>,
    /// Their share of its utility.
    pub utility: f64,
    /// Why.
    pub refusal: Refusal,
}

/// The losses of `plan`. Where a path is left, the plan does not say why it is not taken, and the
/// cause is given as no room.
pub fn losses(network: &Network, plan: &Plan) -> Vec<Loss> {
    explained(network, plan, BTreeMap::new())
}

/// The same, with the reasons for which streams have found no place.
pub fn explained(
    network: &Network,
    plan: &Plan,
    mut refusals: BTreeMap<usize, Refusal>,
) -> Vec<Loss> {
    let placed = network.streams.iter().zip(&plan.streams).enumerate();
    let found = placed.filter_map(|(index, (stream, own))| {
        let is_lost = |&one: &NodeId| own.as_ref().is_none_or(|own| !own.reaches(network, one));
        let listeners: Vec<NodeId> = stream.listeners().filter(is_lost).collect();
        let mut why = || {
            let near = routes::reachable(
                network,
                stream.talker,
                listeners.iter().copied(),
                &plan.outage.links,
            );
            let unknown = || Refusal::new(Cause::NoRoom, "it has found no place");
            match near.is_empty() {
                true => cut_off(network, plan, stream),
                false => refusals.remove(&index).unwrap_or_else(unknown),
            }
        };
        let refusal = (!listeners.is_empty()).then(&mut why)?;
        Some(Loss {
            stream: index,
            utility: stream.utility * listeners.len() as f64 / stream.paths.len() as f64,
            refusal,
            listeners,
        })
    });
    found.collect()
}
