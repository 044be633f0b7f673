//! Finds streams places that move no other. Whether the bounds still hold is for a trial to say.

use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};

use super::errand::Errand;
use super::spares::Spares;
use super::{Cause, Refusal};
use crate::loads::Loads;
use crate::routes::{self, Tree};
use crate::search::running::Running;
use crate::unscheduled;

/// What a hop costs a stream without windows if its port is idle. A full one costs thrice that.
const HOP: f64 = 1000.0;

/// Whether the time-triggered streams of `plan` get windows.
pub fn gives_windows(network: &Network, plan: &Plan) -> bool {
    let mut placed = network.streams.iter().zip(&plan.streams);
    let timed =
        placed.find_map(|(stream, own)| own.as_ref().filter(|_| stream.kind == StreamKind::Tt));
    timed.map_or_else(|| !crate::is_gated_by_hand(network), StreamPlan::is_scheduled)
}

/// Places the streams one after another, and says which found no place. Each passes over as many
/// places as it is to `skip`.
pub fn place(
    network: &Network,
    plan: &mut Plan,
    errands: &[Errand<'_>],
    skip: usize,
) -> Vec<(usize, Refusal)> {
    let gives_windows = gives_windows(network, plan);
    let is_timed = |errand: &Errand<'_>| gives_windows && errand.stream.kind == StreamKind::Tt;
    let mut refusals = Vec::new();
    let mut note = |plan: &mut Plan, index: usize, found| match found {
        Ok(place) => plan.streams[index] = Some(place),
        Err(refusal) => refusals.push((index, refusal)),
    };
    // Each kind changes what the other may do.
    for alike in errands.chunk_by(|one, next| is_timed(one) == is_timed(next)) {
        if is_timed(&alike[0]) {
            let mut running = Running::new(network, plan);
            let mut spares = Spares::hold(network, plan, errands, &mut running);
            for errand in alike {
                errand.kept.iter().for_each(|kept| running.cancel(errand.index, kept));
                let mut found = with_windows(&mut running, plan, errand, skip);
                // A spare path is not worth another stream's place, or its talker's time.
                let is_as_before = |own: &StreamPlan| {
                    errand.sending.as_ref().is_none_or(|before| before.offset == own.offset)
                };
                if !found.as_ref().is_ok_and(is_as_before) {
                    let is_better = |own: &StreamPlan| found.is_err() || is_as_before(own);
                    let better = spares.yield_to(&mut running, |running| {
                        with_windows(running, plan, errand, skip).ok().filter(is_better)
                    });
                    found = better.map_or(found, Ok);
                }
                let held = found.as_ref().ok().or(errand.kept.as_ref());
                held.into_iter().for_each(|own| running.book(errand.index, own));
                note(plan, errand.index, found);
            }
        } else {
            let mut loads = Loads::new(network, plan);
            for errand in alike {
                errand.kept.iter().for_each(|kept| loads.remove(errand.stream, kept));
                let found = without_windows(network, &loads, plan, errand, skip);
                let held = found.as_ref().ok().or(errand.kept.as_ref());
                held.into_iter().for_each(|own| loads.add(errand.stream, own));
                note(plan, errand.index, found);
            }
        }
    }
    refusals
}

/// Its former place, or else one that its talker need not hear of, or else any.
fn with_windows(
    running: &mut Running<'_>,
    plan: &Plan,
    errand: &Errand<'_>,
    skip: usize,
) -> Result<StreamPlan, Refusal> {
    let (index, mut passed) = (errand.index, Vec::new());
    let mut take = |running: &mut Running<'_>, trees: &[Tree], held: Option<&StreamPlan>| {
        trees.iter().filter_map(|tree| running.find(index, tree, held)).find(|place| {
            if !passed.contains(place) {
                passed.push(place.clone());
            }
            passed.len() > skip
        })
    };
    let (mut trees, held) =
        (errand.known_routes(), errand.kept.as_ref().or(errand.sending.as_ref()));
    let former = errand.former.as_ref().and_then(|own| take(running, &trees[..1], Some(own)));
    if let Some(place) = former.or_else(|| take(running, &trees, held)) {
        return Ok(place);
    }
    errand.any_route(plan)?;
    let mut times = running.rules.least_times(errand.stream);
    (0..times.len()).filter(|&port| plan.is_down(PortId(port))).for_each(|port| times[port] = None);
    let detours = errand.detours(&times, |port| running.load(port));
    let found = take(running, &detours, held);
    trees.extend(detours);
    // A spare path is not worth moving the one that carries the frames.
    let may_move =
        held.is_some() && !errand.kept.as_ref().is_some_and(|own| errand.serves_all(own));
    let found = found.or_else(|| may_move.then(|| take(running, &trees, None))?);
    found.ok_or_else(|| running.refusal(index, &trees))
}

fn without_windows(
    network: &Network,
    loads: &Loads<'_>,
    plan: &Plan,
    errand: &Errand<'_>,
    skip: usize,
) -> Result<StreamPlan, Refusal> {
    let stream = errand.stream;
    let is_open = |port: PortId| {
        !plan.is_down(port) && loads.has_room(stream, port) && loads.is_tolerated(stream, port)
    };
    let known = errand.known_routes().into_iter();
    let known = known.filter(|tree| tree.iter().all(|branch| is_open(branch.port)));
    let detours = std::iter::once_with(|| {
        let cost = |port: PortId| is_open(port).then(|| HOP * (1.0 + 2.0 * loads.of(port)));
        errand.detours(&Vec::from_iter(network.port_ids().map(cost)), |port| loads.of(port))
    });
    if let Some(tree) = known.chain(detours.flatten()).nth(skip) {
        return Ok(unscheduled::along(network, stream, tree));
    }
    let tree = errand.any_route(plan)?;
    let ports = || tree.iter().map(|branch| branch.port);
    let reason = match ports().find(|&port| !loads.is_tolerated(stream, port)) {
        Some(port) => format!(
            "the windows at {} leave no room for its priority and its size",
            network.port_name(port)
        ),
        None => format!(
            "no route has room for its rate{}",
            routes::fullest(network, ports(), |port| loads.of(port))
        ),
    };
    Err(Refusal::new(Cause::NoRoom, reason))
}
