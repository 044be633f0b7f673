//! One stream more, or one less.

use std::collections::BTreeSet;

use switchd_bounds::Bound;
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::Plan;

use super::errand::Errand;
use super::trial::{self, Trials};
use super::{Cause, Change, Refusal, placing, ports_of, switches_at};
use crate::flows::identity;
use crate::search::running;
use crate::{limits, pcf, slopes};

/// Places the last stream of `network`, of which `plan` has all the others.
///
/// It avoids the plan's failed links, moves no other stream, keeps its own limits, and breaks no
/// limit of another that was kept. Its own bounds are among those of the change.
pub fn admit(network: &Network, plan: &Plan) -> Result<Change, Refusal> {
    let index = plan.streams.len();
    if network.streams.len() != index + 1 {
        return Err(Refusal::new(Cause::Unsuited, "the plan is of another network"));
    }
    let mut grown = plan.clone();
    grown.streams.push(None);
    check_limits(network, &grown)?;
    let errand = Errand::new(network, &grown, index);
    let mut trials = Trials::new(network, grown);
    trials.bounds = Some(Vec::new());
    trials.run(errand.as_slice());
    if let Some(refusal) = trials.refusals.remove(&index) {
        return Err(refusal);
    }
    let Trials { plan: grown, bounds, .. } = trials;
    let switches = switches_at(network, ports_of_alike(network, &grown, index), [plan, &grown]);
    let bounds = bounds
        .filter(|found| !found.is_empty())
        .unwrap_or_else(|| own_bounds(network, &grown, index));
    Ok(Change { plan: grown, switches, bounds })
}

/// Takes the stream at `index`, if there is one, out of `network` and out of its `plan`. The
/// streams behind it move up.
pub fn withdraw(network: &mut Network, plan: &Plan, index: usize) -> Change {
    let mut shrunk = plan.clone();
    if index >= network.streams.len().min(plan.streams.len()) {
        return Change { plan: shrunk, switches: Vec::new(), bounds: Vec::new() };
    }
    let concerned = ports_of_alike(network, plan, index);
    network.streams.remove(index);
    let ports = ports_of(&shrunk.streams.remove(index));
    let moved_up = |other: usize| (other != index).then(|| other - usize::from(other > index));
    let (outage, former) = (&mut shrunk.outage, plan.outage.former.iter());
    outage.former = former.filter_map(|(&at, own)| Some((moved_up(at)?, own.clone()))).collect();
    outage.excused = plan.outage.excused.iter().filter_map(|&at| moved_up(at)).collect();
    running::regate(network, &mut shrunk, &ports);
    slopes::release(network, &mut shrunk);
    let bounds = match trial::bears_on_bounds(plan, &ports) {
        true => switchd_bounds::analyze(network, &shrunk).bounds,
        false => Vec::new(),
    };
    Change { switches: switches_at(network, concerned, [plan, &shrunk]), plan: shrunk, bounds }
}

fn check_limits(network: &Network, plan: &Plan) -> Result<(), Refusal> {
    let gives_windows = placing::gives_windows(network, plan);
    let is_timed = |&index: &usize| gives_windows && network.streams[index].kind == StreamKind::Tt;
    let scheduled: Vec<usize> = (0..network.streams.len()).filter(is_timed).collect();
    limits::check(network, &scheduled).map_err(|problem| {
        Refusal::new(Cause::Unsuited, format!("{}; {}", problem.cause, problem.remedy))
    })?;
    let others = &network.streams[..network.streams.len() - 1];
    let allowed = pcf::largest_frame(others);
    if !plan.pcfs.is_empty() && pcf::largest_frame(&network.streams) > allowed {
        let reason = format!("the times of the PCFs allow for frames of {allowed} bytes at most");
        return Err(Refusal::new(Cause::NoRoom, reason));
    }
    Ok(())
}

/// The ports of the stream at `index`, and of those whose flows must tell them from it.
fn ports_of_alike(network: &Network, plan: &Plan, index: usize) -> BTreeSet<PortId> {
    let own = identity(&network.streams[index]);
    let placed = network.streams.iter().zip(&plan.streams);
    ports_of(placed.filter(|(other, _)| identity(other) == own).flat_map(|(_, place)| place))
}

/// The bounds of a stream that meets only streams with windows, on which they do not depend.
fn own_bounds(network: &Network, plan: &Plan, index: usize) -> Vec<Bound> {
    let mut alone = Plan { streams: vec![None; plan.streams.len()], ..Plan::default() };
    alone.streams[index].clone_from(&plan.streams[index]);
    switchd_bounds::inquire(network, &alone, |bounds_of| bounds_of(index))
}
