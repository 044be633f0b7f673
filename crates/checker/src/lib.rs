//! Checks a plan against its network, with none of the planner's code.
//!
//! The planner books windows modulo the periods' common divisors. This lays out every frame of each
//! port's cycle instead, and reads the gate list that the port would be given.

#![forbid(unsafe_code)]

mod cycle;
mod route;
mod shapers;
mod timing;

use std::collections::BTreeMap;

use switchd_model::Duration;
use switchd_model::network::{Network, PortId};
use switchd_model::plan::{Plan, StreamPlan};

/// Nanoseconds, wide enough for any sum or difference of the plan's times.
type Nanos = i128;

fn ns(duration: Duration) -> Nanos {
    duration.nanos().into()
}

/// Everything that is wrong with `plan`, in words. A stream that has no place is not wrong.
pub fn check(network: &Network, plan: &Plan) -> Vec<String> {
    check_at(network, plan, |_| true)
}

/// What is wrong at the ports that are `meant`, and with the streams that cross them. That is
/// all that can be wrong with a sound plan of which only those ports have changed.
pub fn check_at(network: &Network, plan: &Plan, is_meant: impl Fn(PortId) -> bool) -> Vec<String> {
    if plan.streams.len() != network.streams.len() {
        return vec!["the plan is of another network".to_owned()];
    }
    let mut faults = Vec::new();
    let mut visits: BTreeMap<PortId, Vec<timing::Visit<'_>>> = BTreeMap::new();
    let traffic = timing::Traffic::new(network, plan);
    for (index, (stream, planned)) in network.streams.iter().zip(&plan.streams).enumerate() {
        let is_concerned = |own: &&StreamPlan| {
            own.hops.is_empty() || own.hops.iter().any(|hop| is_meant(hop.port))
        };
        let Some(planned) = planned.as_ref().filter(is_concerned) else { continue };
        let routed = route::check(network, stream, planned, &plan.outage, index);
        match routed.and_then(|()| traffic.visits(stream, planned)) {
            Ok(found) => (found.into_iter().filter(|one| is_meant(one.port)))
                .for_each(|one| visits.entry(one.port).or_default().push(one)),
            Err(fault) => faults.push(format!("stream {}: {fault}", stream.name)),
        }
    }
    for flow in plan.pcfs.iter().filter(|flow| flow.hops.iter().any(|hop| plan.is_down(hop.port))) {
        faults.push(format!("the PCFs of {} cross a failed link", network[flow.source].name));
    }
    let ports = visits.iter().map(|(&port, visits)| {
        let gates = plan.ports.get(&port).and_then(|planned| planned.gates.as_ref());
        (port, cycle::check(network, port, gates, visits, traffic.others(port).classes))
    });
    for (port, verdict) in
        ports.chain(shapers::check(network, plan).into_iter().filter(|one| is_meant(one.0)))
    {
        faults.extend(
            verdict.err().map(|fault| format!("port {}: {fault}", network.port_name(port))),
        );
    }
    faults
}

/// Passes if `holds`, and otherwise says `fault`.
fn require(holds: bool, fault: impl FnOnce() -> String) -> Result<(), String> {
    if holds { Ok(()) } else { Err(fault()) }
}
