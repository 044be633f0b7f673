//! Routes, schedules, shapers and policers for a network file.
//!
//! Nothing here does I/O or reads a clock. The same network always gets the same plan: a caller
//! that stops the search early gets no plan, and never another one.

#![forbid(unsafe_code)]

mod advice;
mod amend;
mod flows;
mod impact;
mod limits;
mod loads;
mod methods;
mod overload;
mod pcf;
mod policer_ids;
mod policers;
mod recovery;
mod rejection;
mod routes;
mod search;
mod slopes;
mod stored;
mod switch_files;
mod sync_table;
mod timeline;
mod unscheduled;

use std::collections::BTreeSet;

pub use advice::{suits_software, switchd_warnings, warnings};
pub use amend::{
    Cause, Change, Element, Loss, Refusal, Rerouted, WeakPoint, admit, losses, reroute,
    weak_points, withdraw,
};
pub use impact::{ByMethod, Impact, PortImpact, StreamImpact, impact};
pub use limits::hyperperiod;
pub use policers::is_policed;
pub use rejection::{Rejection, listing};
use search::Rules;
pub use stored::{Moves, Stored};
pub use switch_files::{
    bridge_files, host_files, interface, port_config, switch_files, switch_files_of,
};
use switchd_model::network::{Network, StreamKind};
use switchd_model::plan::{Plan, PortPlan, StreamPlan};
use switchd_model::{Class, Problem};
pub use sync_table::sync_table;
pub use timeline::timeline;

/// How far a search has got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Progress {
    /// The most time-triggered streams that have had a place together.
    pub placed: usize,
    /// How many there are.
    pub streams: usize,
}

/// Is told of progress very often, and says whether the search may go on.
pub type Watch<'a> = &'a mut dyn FnMut(Progress) -> bool;

/// A plan, and what is missing from it.
#[derive(Clone, Debug)]
pub struct Outcome {
    /// All that fits. An overloaded stream without windows is in it all the same.
    pub plan: Plan,
    /// What does not.
    pub rejections: Vec<Rejection>,
}

/// Plans `network` from nothing, for as long as that takes.
pub fn plan(network: &Network) -> Result<Outcome, Problem> {
    replan(network, &[], &mut |_| true)
}

/// Plans `network`. A stream whose plan in `earlier`, which is empty or has a place for each
/// stream, still holds keeps it.
pub fn replan(
    network: &Network,
    earlier: &[Option<StreamPlan>],
    watch: Watch<'_>,
) -> Result<Outcome, Problem> {
    limits::check_paths(network)?;
    let mut plan = hand_written(network);
    plan.pcfs = pcf::flows(network, &BTreeSet::new())?;
    let rules = Rules::new(network, &plan.pcfs, earlier, network.sync.unwrap_or_default().windows);
    let is_by_hand = is_gated_by_hand(network);
    let (scheduled, others): (Vec<usize>, Vec<usize>) = (0..network.streams.len())
        .partition(|&index| network.streams[index].kind == StreamKind::Tt && !is_by_hand);
    limits::check(network, &scheduled)?;
    for stream in scheduled.iter().map(|&index| &network.streams[index]) {
        rules.check_queues(stream, &routes::usual(network, stream))?;
    }
    let mut rejections = methods::schedule(network, &mut plan, &scheduled, earlier, watch);
    unscheduled::route(network, &mut plan, &others, earlier);
    // The slopes take a bounded time and are never cut short, so that they do not depend on it.
    let placed = scheduled.iter().filter(|&&index| plan.streams[index].is_some()).count();
    let progress = Progress { placed, streams: scheduled.len() };
    slopes::choose(network, &mut plan, &mut || _ = watch(progress));
    rejections.extend(overload::find(network, &plan));
    Ok(Outcome { plan, rejections })
}

/// Whether the file states the gates of a port on some time-triggered stream's route, so that no
/// stream gets windows.
fn is_gated_by_hand(network: &Network) -> bool {
    let timed = network.streams.iter().filter(|stream| stream.kind == StreamKind::Tt);
    let mut crossed = timed.flat_map(|stream| routes::usual(network, stream));
    crossed.any(|branch| search::is_hand_gated(network, branch.port))
}

/// The network as its file states it: the usual routes, and no windows or slopes of a plan's.
pub fn unplanned(network: &Network) -> Result<Plan, Problem> {
    limits::check_paths(network)?;
    let streams = network
        .streams
        .iter()
        .map(|stream| Some(unscheduled::along(network, stream, routes::usual(network, stream))));
    let pcfs = pcf::flows(network, &BTreeSet::new()).unwrap_or_default();
    Ok(Plan { streams: streams.collect(), pcfs, ..hand_written(network) })
}

/// A plan that has only the gates and shapers that the file states.
fn hand_written(network: &Network) -> Plan {
    let ports = network.port_ids().filter_map(|port| {
        let table = network.port_table(port)?;
        let idle_slopes = Class::ALL.map(|class| table.idle_slope(class));
        let planned = PortPlan { gates: table.gates.clone(), idle_slopes };
        (planned != PortPlan::default()).then_some((port, planned))
    });
    Plan { streams: vec![None; network.streams.len()], ports: ports.collect(), ..Plan::default() }
}
