//! Gives streams places for as long as that breaks no promise to any stream.

use std::collections::{BTreeMap, BTreeSet};

use switchd_bounds::{Bound, inquire};
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::{Hop, Plan};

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
    /// If wanted, the bounds that the last places may have changed.
    pub bounds: Option<Vec<Bound>>,
    pub refusals: BTreeMap<usize, Refusal>,
    /// The streams that have been at fault, the latest last. They are likely to be again.
    suspects: Vec<usize>,
    /// For each stream that has been at fault, whether it was past its limits anyway.
    were_broken: BTreeMap<usize, bool>,
}

/// Whether the stream at `index` has no windows, and limits that its bounds could pass.
fn is_at_stake(network: &Network, plan: &Plan, index: usize) -> bool {
    let stream = &network.streams[index];
    plan.streams[index].as_ref().is_some_and(|own| !own.is_scheduled())
        && (stream.kind != StreamKind::Be || stream.deadline.or(stream.jitter).is_some())
}

/// The first of such a stream's `bounds` that is missing, or past its limits.
fn fault(network: &Network, bounds: Vec<Bound>) -> Option<Bound> {
    bounds.into_iter().filter(|bound| !bound.hops.is_empty()).find(|bound| {
        let stream = &network.streams[bound.stream];
        let is_unsteady =
            |worst| stream.jitter.is_some_and(|limit| worst - bound.best_case > limit);
        bound.misses_deadline(network) || bound.worst_case.is_none_or(is_unsteady)
    })
}

/// Those of `streams` that have such a bound.
pub fn broken(
    network: &Network,
    plan: &Plan,
    streams: impl Iterator<Item = usize>,
) -> BTreeSet<usize> {
    inquire(network, plan, |bounds_of| {
        let at_stake = streams.filter(|&index| is_at_stake(network, plan, index));
        at_stake.filter(|&index| fault(network, bounds_of(index)).is_some()).collect()
    })
}

/// Whether a stream without windows crosses any of `ports`. If none does, no bound depends on them.
pub fn bears_on_bounds(plan: &Plan, ports: &BTreeSet<PortId>) -> bool {
    let mut hops = plan.streams.iter().flatten().flat_map(|own| &own.hops);
    hops.any(|hop| hop.window.is_none() && ports.contains(&hop.port))
}

impl<'a> Trials<'a> {
    pub fn new(network: &'a Network, plan: Plan) -> Self {
        let (refusals, suspects, were_broken) = Default::default();
        Self { network, plan, bounds: None, refusals, suspects, were_broken }
    }

    /// Places each of the streams that fits beside those before it. Bounds take far longer to find
    /// than places, so streams are tried together: the more at a time, the fewer have failed.
    pub fn run(&mut self, mut errands: &[Errand<'_>]) {
        let (mut size, mut streak) = (errands.len(), 0);
        while !errands.is_empty() {
            let (some, rest) = errands.split_at(size.min(errands.len()));
            match self.attempt(some, 0) {
                Ok(()) => {
                    (errands, streak) = (rest, streak + some.len());
                    size = streak.div_ceil(2);
                }
                Err(refusal) if some.len() == 1 => {
                    self.try_elsewhere(&some[0], refusal);
                    (errands, streak) = (rest, 0);
                }
                Err(_) => (size, streak) = (some.len().div_ceil(4), 0),
            }
        }
    }

    /// If no other place will do, the `refusal` of the first says the most.
    fn try_elsewhere(&mut self, errand: &Errand<'_>, refusal: Refusal) {
        let has_passed =
            (1..ATTEMPTS).any(|skip| self.attempt(std::slice::from_ref(errand), skip).is_ok());
        if !has_passed || self.refusals.contains_key(&errand.index) {
            self.refusals.insert(errand.index, refusal);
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
            if bears_on_bounds(&plan, &ports) {
                slopes::release(network, &mut plan);
                slopes::choose(network, &mut plan, &mut || ());
                self.keeps_promises(&plan, &placed, &ports)?;
                has_room(network, &plan, &placed)?;
            }
            check(network, &plan, &ports)?;
            self.plan = plan;
        }
        self.refusals.extend(refusals);
        Ok(())
    }

    /// Whether `plan` keeps the limits of the streams just `placed`, and all others that were kept.
    fn keeps_promises(
        &mut self,
        plan: &Plan,
        placed: &[usize],
        ports: &BTreeSet<PortId>,
    ) -> Result<(), Refusal> {
        let (network, all) = (self.network, 0..plan.streams.len());
        let order = self.suspects.iter().rev().chain(placed).copied().chain(all.clone());
        let order: Vec<usize> = order
            .filter(|index| {
                is_at_stake(network, plan, *index) && !plan.outage.excused.contains(index)
            })
            .collect();
        inquire(network, plan, |bounds_of| {
            for index in order {
                let Some(bound) = fault(network, bounds_of(index)) else { continue };
                let is_own = placed.contains(&index);
                let was_broken = || !broken(network, &self.plan, [index].into_iter()).is_empty();
                if is_own || !*self.were_broken.entry(index).or_insert_with(was_broken) {
                    self.suspects.retain(|&other| other != index);
                    self.suspects.push(index);
                    return Err(explain(network, &bound, is_own));
                }
            }
            if let Some(bounds) = &mut self.bounds {
                // A window without a guard band may meet a longer frame than before.
                let may_differ = |hop: &Hop| {
                    hop.window.is_none_or(|own| !own.is_guarded && ports.contains(&hop.port))
                };
                let hops = |index: usize| plan.streams[index].iter().flat_map(|own| &own.hops);
                let changed =
                    all.filter(|index| placed.contains(index) || hops(*index).any(may_differ));
                *bounds = changed.flat_map(bounds_of).collect();
            }
            Ok(())
        })
    }
}

/// Refuses to fill a port beyond its speed, even for streams that have no promise.
fn has_room(network: &Network, plan: &Plan, placed: &[usize]) -> Result<(), Refusal> {
    let mut full = overload::full_ports(network, plan).into_iter();
    full.find(|own| placed.iter().any(|index| own.places.contains(index))).map_or(Ok(()), |full| {
        let reason =
            format!("at {}, with the other streams {}", full.links.join(", "), full.reason);
        Err(Refusal::new(Cause::NoRoom, reason))
    })
}

/// Has the checker look at `ports`.
fn check(network: &Network, plan: &Plan, ports: &BTreeSet<PortId>) -> Result<(), Refusal> {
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
