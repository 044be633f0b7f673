//! Gives streams places for as long as that breaks no promise to any stream.

use std::collections::{BTreeMap, BTreeSet};

use switchd_bounds::Bound;
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};

use super::errand::Errand;
use super::{Cause, Refusal, placing, ports_of};
use crate::search::running;
use crate::{overload, slopes};

/// How many places one stream may try whose first breaks a promise.
const ATTEMPTS: usize = 3;

/// A plan that grows.
pub struct Trials<'a> {
    network: &'a Network,
    /// The plan so far.
    pub plan: Plan,
    /// All its bounds, if they have been needed.
    pub bounds: Option<Vec<Bound>>,
    pub refusals: BTreeMap<usize, Refusal>,
    /// The streams that were past their limits from the start, once that has mattered.
    unpromised: Option<BTreeSet<usize>>,
}

/// Whether a stream without windows has no bound, or one that is past its limits.
fn is_broken(network: &Network, plan: &Plan, bound: &Bound) -> bool {
    let stream = &network.streams[bound.stream];
    let is_bounded = !bound.hops.is_empty()
        && plan.streams[bound.stream].as_ref().is_some_and(|own| !own.is_scheduled());
    let is_unsteady = |worst| stream.jitter.is_some_and(|limit| worst - bound.best_case > limit);
    is_bounded
        && (bound.misses_deadline(network)
            || bound.worst_case.map_or(stream.kind != StreamKind::Be, is_unsteady))
}

/// The streams of `plan` of which that is so.
pub fn broken(network: &Network, plan: &Plan) -> BTreeSet<usize> {
    if plan.streams.iter().flatten().all(StreamPlan::is_scheduled) {
        return BTreeSet::new();
    }
    let bounds = switchd_bounds::analyze(network, plan).bounds;
    bounds.iter().filter(|one| is_broken(network, plan, one)).map(|one| one.stream).collect()
}

/// Whether a stream without windows crosses any of `ports`. If none does, no bound depends on them.
pub fn bears_on_bounds(plan: &Plan, ports: &BTreeSet<PortId>) -> bool {
    let mut hops = plan.streams.iter().flatten().flat_map(|own| &own.hops);
    hops.any(|hop| hop.window.is_none() && ports.contains(&hop.port))
}

impl<'a> Trials<'a> {
    pub fn new(network: &'a Network, plan: Plan) -> Self {
        Self { network, plan, bounds: None, refusals: BTreeMap::new(), unpromised: None }
    }

    /// Places each of the streams that fits beside those before it. They are tried together, and
    /// in halves if that fails, since the bounds take far longer to find than the places.
    pub fn run(&mut self, errands: &[Errand<'_>]) {
        let Err(refusal) = self.attempt(errands, 0) else { return };
        if let [errand] = errands {
            if !(1..ATTEMPTS).any(|skip| self.attempt(errands, skip).is_ok()) {
                self.refusals.insert(errand.index, refusal);
            } else if let Some(own) = self.refusals.get_mut(&errand.index) {
                // It has run out of places, and the fault of the first says more.
                *own = refusal;
            }
        } else {
            let (first, rest) = errands.split_at(errands.len() / 2);
            self.run(first);
            self.run(rest);
        }
    }

    fn attempt(&mut self, errands: &[Errand<'_>], skip: usize) -> Result<(), Refusal> {
        let (network, mut plan) = (self.network, self.plan.clone());
        let refusals = placing::place(network, &mut plan, errands, skip);
        let placed = errands.iter().filter(|one| plan.streams[one.index] != one.kept);
        let placed: Vec<usize> = placed.map(|one| one.index).collect();
        if !placed.is_empty() {
            let places = placed.iter().flat_map(|&at| [&plan.streams[at], &self.plan.streams[at]]);
            let ports = ports_of(places.flatten());
            running::regate(network, &mut plan, &ports);
            let bounds = match bears_on_bounds(&plan, &ports) {
                true => Some(self.bound(&mut plan, &placed)?),
                false => None,
            };
            check(network, &plan, &ports)?;
            (self.plan, self.bounds) = (plan, bounds);
        }
        self.refusals.extend(refusals);
        Ok(())
    }

    /// Chooses the slopes of `plan`, and gives its bounds if they keep every promise.
    fn bound(&mut self, plan: &mut Plan, placed: &[usize]) -> Result<Vec<Bound>, Refusal> {
        let network = self.network;
        slopes::release(network, plan);
        slopes::choose(network, plan, &mut || ());
        let is_own = |own: &crate::Rejection| placed.iter().any(|index| own.places.contains(index));
        if let Some(full) = overload::full_ports(network, plan).into_iter().find(is_own) {
            let reason =
                format!("at {}, with the other streams {}", full.links.join(", "), full.reason);
            return Err(Refusal::new(Cause::NoRoom, reason));
        }
        let bounds = switchd_bounds::analyze(network, plan).bounds;
        let mut faulty: Vec<&Bound> = (bounds.iter())
            .filter(|one| {
                is_broken(network, plan, one) && !plan.outage.excused.contains(&one.stream)
            })
            .collect();
        faulty.sort_by_key(|one| !placed.contains(&one.stream));
        let before = &self.plan;
        let fault = faulty.into_iter().find(|one| {
            let unpromised = &mut self.unpromised;
            placed.contains(&one.stream)
                || !unpromised.get_or_insert_with(|| broken(network, before)).contains(&one.stream)
        });
        match fault {
            Some(bound) => Err(explain(network, bound, placed.contains(&bound.stream))),
            None => Ok(bounds),
        }
    }
}

/// Has the checker look at `ports`.
pub fn check(network: &Network, plan: &Plan, ports: &BTreeSet<PortId>) -> Result<(), Refusal> {
    let mut is_meant = vec![false; network.links.len() * 2];
    ports.iter().for_each(|port| is_meant[port.0] = true);
    match switchd_checker::check_at(network, plan, |port| is_meant[port.0]).first() {
        Some(fault) => {
            Err(Refusal::new(Cause::NoRoom, format!("the plan would not hold: {fault}")))
        }
        None => Ok(()),
    }
}

fn explain(network: &Network, bound: &Bound, is_own: bool) -> Refusal {
    let stream = &network.streams[bound.stream];
    let who = if is_own { "it".to_owned() } else { format!("with it, `{}`", stream.name) };
    let listener = &network[bound.listener].name;
    match (bound.worst_case, stream.deadline.filter(|_| bound.misses_deadline(network))) {
        (None, _) => {
            let why = bound.unbounded.map(|why| why.describe(network)).unwrap_or_default();
            Refusal::new(Cause::NoRoom, format!("{who} would have no bound: {why}"))
        }
        (Some(worst), Some(deadline)) => Refusal::new(
            Cause::Deadline,
            format!("{who} could take {worst} to {listener}, past its deadline of {deadline}"),
        ),
        (Some(worst), None) => Refusal::new(
            Cause::Deadline,
            format!(
                "{who} could vary by {} at {listener}, past its `jitter`",
                worst - bound.best_case
            ),
        ),
    }
}
