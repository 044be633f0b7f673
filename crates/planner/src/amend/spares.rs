//! Keeps the windows of a replicated stream's lost path free, so that the path can come back.

use switchd_model::network::Network;
use switchd_model::plan::{Plan, StreamPlan};

use super::errand::Errand;
use crate::routes;
use crate::search::running::Running;

/// For each such stream, its place in the network, what it has, and what is booked for it.
pub struct Spares(Vec<(usize, StreamPlan, StreamPlan)>);

impl Spares {
    /// Books what is still free of them, but for the streams that are about to be placed.
    pub fn hold(
        network: &Network,
        plan: &Plan,
        errands: &[Errand<'_>],
        running: &mut Running<'_>,
    ) -> Self {
        let held = plan.outage.former.iter().filter_map(|(&index, former)| {
            let kept = plan.streams[index].as_ref().filter(|own| own.is_scheduled())?;
            let is_in_former = |port, window| {
                former.hops.iter().any(|hop| (hop.port, hop.window) == (port, window))
            };
            if network.streams[index].redundancy == 1
                || errands.iter().any(|errand| errand.index == index)
                || !kept.hops.iter().all(|hop| is_in_former(hop.port, hop.window))
            {
                return None;
            }
            running.cancel(index, kept);
            let whole = running.find(index, &routes::of(former), Some(former));
            let whole = whole.filter(|own| own == former);
            running.book(index, whole.as_ref().unwrap_or(kept));
            Some((index, kept.clone(), whole?))
        });
        Self(held.collect())
    }

    /// Gives them up if `search` then finds something.
    pub fn yield_to<T>(
        &mut self,
        running: &mut Running<'_>,
        search: impl FnOnce(&mut Running<'_>) -> Option<T>,
    ) -> Option<T> {
        if self.0.is_empty() {
            return None;
        }
        for (index, kept, whole) in &self.0 {
            running.cancel(*index, whole);
            running.book(*index, kept);
        }
        let found = search(running);
        if found.is_some() {
            self.0.clear();
        }
        for (index, kept, whole) in &self.0 {
            running.cancel(*index, kept);
            running.book(*index, whole);
        }
        found
    }
}
