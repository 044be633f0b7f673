//! What is valid in a plan, and is unlikely to work as its author hopes.

use std::collections::BTreeMap;

use switchd_abi::wire::R_TAG_LEN;
use switchd_model::Duration;
use switchd_model::Problem;
use switchd_model::network::{Integration, Network, NodeId, PortId, StreamKind};
use switchd_model::plan::Plan;
use switchd_shaping::GateList;
use switchd_shaping::advice::ENGINE_REACTION;

use crate::pcf::FULL_FRAME;
use crate::{interface, listing, policers, recovery, sync_table};

/// Ethernet's preamble and gap.
const ETHERNET_OVERHEAD: u16 = 20;

/// Software is often this late.
const SOFTWARE_JITTER: Duration = Duration::from_micros(50);

/// Whether every switch, and every talker of a time-triggered stream, states a `send-jitter` that
/// software could keep.
pub fn suits_software(network: &Network) -> bool {
    let timed = network.streams.iter().filter(|stream| stream.kind == StreamKind::Tt);
    let switches = network.nodes.iter().filter(|node| node.is_switch());
    let senders = switches.chain(timed.map(|stream| &network[stream.talker]));
    senders.map(|node| node.send_jitter).min() >= Some(SOFTWARE_JITTER)
}

fn windowed(plan: &Plan) -> Vec<PortId> {
    let hops = plan.streams.iter().flatten().flat_map(|stream| &stream.hops);
    let mut ports: Vec<PortId> = hops.filter_map(|hop| hop.window.and(Some(hop.port))).collect();
    ports.sort_unstable();
    ports.dedup();
    ports
}

fn naming(names: Vec<String>, cause: impl Fn(String) -> String, remedy: &str) -> Option<Problem> {
    (!names.is_empty()).then(|| Problem::new(cause(listing(&names)), remedy))
}

/// What holds wherever the plan runs.
pub fn warnings(network: &Network, plan: &Plan) -> Vec<Problem> {
    let streams = network.streams.iter().zip(&plan.streams);
    let loose = streams.filter(|(stream, planned)| {
        stream.kind == StreamKind::Tt && planned.as_ref().is_some_and(|own| !own.is_scheduled())
    });
    let requeued = network.streams.iter().zip(&plan.streams).filter(|(stream, planned)| {
        let mut first = planned.iter().flat_map(|own| &own.hops).filter(|hop| hop.parent.is_none());
        first.any(|hop| hop.class != network.class_of(hop.port, stream.priority))
    });
    let is_shut = |port: &PortId| {
        let size = network[port.link()].best_effort_size;
        let gates = plan.ports.get(port).and_then(|planned| planned.gates.as_ref());
        gates.filter(|_| size > 0).is_some_and(|gates| {
            GateList::new(gates).longest_window(network.undeclared_class(*port))
                < network.wire_time(*port, size)
        })
    };
    let shut = windowed(plan).into_iter().filter(is_shut).map(|port| network.port_name(port));
    let cycle = network.sync.unwrap_or_default().integration_cycle;
    let round = plan.pcfs.iter().flat_map(|flow| &flow.hops).map(|hop| hop.latest_finish).max();
    let round = Duration::from_nanos(round.unwrap_or(0).unsigned_abs());
    let merges = recovery::merges(network, plan, |_| true).into_iter();
    let mut skewed: Vec<usize> =
        merges.filter(|own| !own.fits(network)).map(|own| own.stream).collect();
    skewed.dedup();
    let skewed = skewed.into_iter().map(|index| network.streams[index].name.clone());
    let just_fits = FULL_FRAME + 1 - R_TAG_LEN as u16..=FULL_FRAME;
    let oversized =
        network.streams.iter().filter(|own| own.redundancy > 1 && just_fits.contains(&own.size));
    let found = [
        (round > cycle).then(|| {
            Problem::new(
                format!("a round of PCFs may take {round}, and their cycle is {cycle}"),
                "the windows allow for that; to keep clocks together, raise `integration-cycle`",
            )
        }),
        naming(
            loose.map(|(stream, _)| stream.name.clone()).collect(),
            |names| format!("gates that the file states are in the way, so {names} got no windows"),
            "remove the `gates` on the routes of time-triggered streams, to have them planned",
        ),
        naming(
            crowded(network, plan),
            |ports| {
                format!("to shorten the lists of {ports}, over a tenth of their time is given up")
            },
            "raise `max-gate-entries`, or bring the periods there closer together",
        ),
        naming(
            requeued.map(|(stream, _)| stream.name.clone()).collect(),
            |names| format!("other traffic has the class of {names} at the talker"),
            "give them another `priority`, or have the talker use the `class` in plan.json",
        ),
        naming(
            skewed.collect(),
            |names| {
                format!("one copy of {names} may trail another by more frames than a history holds")
            },
            "see their bounds with `analyze`; a frame may be lost when a path fails",
        ),
        naming(
            oversized.map(|stream| stream.name.clone()).collect(),
            |names| format!("with their R-TAG, the frames of {names} exceed an MTU of 1500"),
            "raise the MTU of the links between switches by 6",
        ),
        naming(
            unpoliced(network, plan),
            |names| format!("{names} can police only {} streams each", policers::MAX_STREAMS),
            "spread the talkers over more switches, or trust the rest",
        ),
        naming(
            shut.collect(),
            |ports| format!("no gap at {ports} holds a best-effort frame of the largest size"),
            "lower the load, raise `max-gate-entries`, or lower `best-effort-size`",
        ),
    ];
    found.into_iter().flatten().collect()
}

/// Ports whose guarded windows were stretched over many gaps.
fn crowded(network: &Network, plan: &Plan) -> Vec<String> {
    let mut booked: BTreeMap<PortId, f64> = BTreeMap::new();
    for (stream, planned) in network.streams.iter().zip(&plan.streams) {
        for hop in planned.iter().flat_map(|own| &own.hops) {
            let share =
                hop.window.map(|own| own.length.nanos() as f64 / stream.period.nanos() as f64);
            share.into_iter().for_each(|share| *booked.entry(hop.port).or_default() += share);
        }
    }
    let is_crowded = |(port, booked): &(PortId, f64)| {
        let gates = plan.ports.get(port).and_then(|planned| planned.gates.as_ref());
        gates.filter(|_| network[port.link()].best_effort_size > 0).is_some_and(|gates| {
            let open = GateList::new(gates).open_per_cycle(network.undeclared_class(*port));
            open.nanos() as f64 / (gates.cycle().nanos() as f64) < 0.9 - booked
        })
    };
    booked.into_iter().filter(is_crowded).map(|(port, _)| network.port_name(port)).collect()
}

/// Switches with more streams to police than they have filters.
fn unpoliced(network: &Network, plan: &Plan) -> Vec<String> {
    let mut counts: BTreeMap<NodeId, usize> = BTreeMap::new();
    let hops = plan.streams.iter().flatten().flat_map(|stream| &stream.hops);
    for hop in hops.filter(|hop| policers::is_policed(network, hop)) {
        *counts.entry(network.receiver(hop.port)).or_default() += 1;
    }
    counts.retain(|&node, count| network[node].is_switch() && *count > policers::MAX_STREAMS);
    counts.into_keys().map(|node| network[node].name.clone()).collect()
}

/// What holds if switchd runs it.
pub fn switchd_warnings(network: &Network, plan: &Plan) -> Vec<Problem> {
    let ports = windowed(plan);
    let switches = || ports.iter().filter(|&&port| network[network.sender(port)].is_switch());
    let names = |is_meant: &dyn Fn(PortId) -> bool| {
        switches().filter(|&&port| is_meant(port)).map(|&port| network.port_name(port)).collect()
    };
    let jitter = |port: PortId| -> Duration { network[network.sender(port)].send_jitter };
    let mut tables = network.node_ids().map(|node| sync_table(network, plan, node, interface));
    let found = [
        tables.find_map(Result::err).map(|problem| {
            problem.about("the files have no [as6802] and follow CLOCK_TAI, as switchd refuses it")
        }),
        naming(
            names(&|port| jitter(port) < ENGINE_REACTION),
            |ports| format!("windows at {ports} have no slack, and only a NIC can keep those"),
            "for the engine or software taprio, state their lateness as `send-jitter`",
        ),
        naming(
            names(&|port| network[port.link()].frame_overhead < ETHERNET_OVERHEAD),
            |ports| format!("windows at {ports} leave no room for Ethernet's preamble and gap"),
            "set `frame-overhead` to 20 before you deploy the plan",
        ),
        naming(
            names(&|_| network.planning.integration == Integration::Preemption),
            |ports| format!("{ports} need a NIC with 802.1Qbu; the engine cannot preempt"),
            match network.sync {
                Some(_) => "no NIC's gates can follow AS6802, so choose another `integration`",
                None => "offload those ports, or choose another `integration` in [plan]",
            },
        ),
    ];
    found.into_iter().flatten().collect()
}
