//! Adds the bounds of the queues up along each stream's way to each listener.

use std::cmp::{Reverse, max_by_key};

use switchd_model::Duration;
use switchd_model::network::NodeId;
use switchd_model::plan::StreamPlan;

use crate::solver::Solution;
use crate::traffic::Traffic;
use crate::{Bound, Cause, HopBound, Unbounded, scheduled};

/// One bound for each listener of the stream at `index`, whose queues must be settled.
pub fn bounds(traffic: &Traffic<'_>, solution: &Solution<'_>, index: usize) -> Vec<Bound> {
    let plan = traffic.plan.streams.get(index).and_then(Option::as_ref);
    let bounds = traffic.network.streams[index].listeners().map(|listener| {
        plan.and_then(|plan| slowest(traffic, solution, index, plan, listener)).unwrap_or(Bound {
            stream: index,
            listener,
            worst_case: None,
            best_case: Duration::ZERO,
            hops: Vec::new(),
            unbounded: Some(Unbounded { cause: Cause::Unplaced, queue: None }),
        })
    });
    bounds.collect()
}

/// The bound of the path that takes longest, which may be the only one left. None if the plan does
/// not lead to the listener.
fn slowest(
    traffic: &Traffic<'_>,
    solution: &Solution<'_>,
    index: usize,
    plan: &StreamPlan,
    listener: NodeId,
) -> Option<Bound> {
    let paths = plan.paths_to(traffic.network, listener).into_iter();
    let bounds = paths.map(|path| along(traffic, solution, index, plan, listener, &path));
    // With windows all take as long, and the slowest waits the least for the last.
    let slowness = |own: &Bound| {
        (own.worst_case.unwrap_or(Duration::MAX), Reverse(own.hops.last().map(|hop| hop.queueing)))
    };
    bounds.reduce(|one, other| {
        let best_case = one.best_case.min(other.best_case);
        Bound { best_case, ..max_by_key(other, one, slowness) }
    })
}

fn along(
    traffic: &Traffic<'_>,
    solution: &Solution<'_>,
    index: usize,
    plan: &StreamPlan,
    listener: NodeId,
    path: &[usize],
) -> Bound {
    let (network, stream) = (traffic.network, &traffic.network.streams[index]);
    let (mut hops, mut best_case, mut unbounded) = (Vec::new(), Duration::ZERO, None);
    for hop in path.iter().map(|&place| &plan.hops[place]) {
        let node = &network[network.sender(hop.port)];
        let transmission = network.frame_time(stream, hop.port);
        let propagation = network[hop.port.link()].propagation_delay;
        best_case = best_case + node.min_forwarding_delay + transmission + propagation;
        let (port, class, forwarding) = (hop.port, hop.class, node.forwarding_delay());
        hops.push(HopBound { port, class, forwarding, queueing: None, transmission, propagation });
    }
    if plan.is_scheduled() {
        best_case = best_case.max(scheduled::fill_waits(traffic, stream, plan, path, &mut hops));
    } else {
        for (place, hop) in path.iter().zip(&mut hops) {
            let visit = traffic.first_visits[index] + place;
            let delay = solution.delay_of(visit);
            hop.forwarding = traffic.visits[visit].forwarding;
            hop.queueing = delay.ok().map(|delay| Duration::from_nanos(delay) - hop.transmission);
            unbounded = unbounded.or(delay.err());
        }
    }
    let worst_case = hops.iter().map(HopBound::total).sum();
    Bound { stream: index, listener, worst_case, best_case, hops, unbounded }
}
