//! The flows of AS6802's protocol control frames, and their integration windows.
//!
//! Theorems 4 and 5 of Finzi and Zhao, "Impact of AS6802 Synchronization Protocol on
//! Time-Triggered and Rate-Constrained Traffic".

use std::collections::BTreeSet;

use switchd_abi::wire::R_TAG_LEN;
use switchd_model::network::{LinkId, Network, NodeId, PortId, Stream, SyncRole};
use switchd_model::plan::{PCF_SIZE, PcfFlow, PcfHop};
use switchd_model::{Duration, Problem};

use crate::routes::{self, Branch, Tree};

/// The most PCFs of one flow that may be on their way together.
const MAX_IN_FLIGHT: u64 = 4;
/// The size of a tagged frame that fills the usual MTU.
pub const FULL_FRAME: u16 = 1522;

/// A PCF's times at one port, counted from its dispatch.
#[derive(Clone, Copy, Default)]
struct Passage {
    earliest: Duration,
    latest: Duration,
    finish: Duration,
}

/// One flow from each synchronisation master to the compression masters, and one from each of
/// those to every other node. A node that the `failed` links cut off is left out.
pub fn flows(network: &Network, failed: &BTreeSet<LinkId>) -> Result<Vec<PcfFlow>, Problem> {
    let Some(sync) = network.sync else { return Ok(Vec::new()) };
    let trees = trees(network, failed)?;
    let mut crossing = vec![0; network.links.len() * 2];
    trees.iter().flat_map(|(_, _, tree)| tree).for_each(|branch| crossing[branch.port.0] += 1);
    let largest = largest_frame(&network.streams);
    let precision = network.precision();
    // A PCF that can be overtaken by the next cycle's meets more than one frame of each flow.
    let settled = (1..=MAX_IN_FLIGHT).find_map(|frames| {
        let crossing: Vec<u64> = crossing.iter().map(|flows| flows * frames).collect();
        let passages: Vec<Vec<Passage>> =
            trees.iter().map(|(_, _, tree)| passages(network, tree, &crossing, largest)).collect();
        let ends = trees.iter().zip(&passages).flat_map(|((.., tree), own)| tree.iter().zip(own));
        let longest = ends.map(|(branch, time)| time.finish + onward(network, branch.port).1).max();
        let longest = longest.unwrap_or_default();
        let is_settled = longest + precision.times(4) < sync.integration_cycle.times(frames);
        is_settled.then_some((passages, longest))
    });
    let (passages, longest) = settled.ok_or_else(|| {
        let cause = format!("a PCF may travel for over {MAX_IN_FLIGHT} integration cycles");
        Problem::new(cause, "raise `integration-cycle`, or use faster links")
    })?;
    let travel = sync.max_transmission_delay.unwrap_or(longest);
    if travel < longest {
        let cause = format!("a PCF may travel for {longest}, more than `max-transmission-delay`");
        return Err(Problem::new(cause, "raise it, or leave it out"));
    }
    let answer = travel + compression_delay(network);

    let flows = trees.into_iter().zip(passages).map(|((source, receivers, tree), passages)| {
        let (dispatch, doubt) = match network[source].sync_role {
            SyncRole::CompressionMaster => (answer, precision.times(2)),
            _ => (Duration::ZERO, precision),
        };
        let at = |time: Duration| (dispatch + time).nanos().cast_signed();
        let hops = tree.iter().zip(passages).map(|(branch, time)| PcfHop {
            port: branch.port,
            parent: branch.parent,
            earliest_arrival: at(time.earliest) - doubt.nanos().cast_signed(),
            latest_arrival: at(time.latest + doubt),
            latest_finish: at(time.finish + doubt),
        });
        PcfFlow { source, dispatch, receivers, hops: hops.collect() }
    });
    Ok(flows.collect())
}

/// The frame that a PCF may have to wait for. It is never less than a full one, so that a new
/// stream leaves the others' windows as they are.
pub fn largest_frame(streams: &[Stream]) -> u16 {
    let tag = |stream: &Stream| u16::from(stream.redundancy > 1) * R_TAG_LEN as u16;
    streams.iter().map(|stream| stream.size + tag(stream)).fold(FULL_FRAME, u16::max)
}

/// The `running` flows without the `failed` links. They keep their trees and their times if that
/// serves every node that can be reached. An error says why they had to keep them all the same.
pub fn around(
    network: &Network,
    running: &[PcfFlow],
    failed: &BTreeSet<LinkId>,
) -> (Vec<PcfFlow>, Option<Problem>) {
    let left: Vec<PcfFlow> = running.iter().map(|flow| trimmed(network, flow, failed)).collect();
    let is_whole = |flow: &PcfFlow| {
        flow.receivers
            == routes::reachable(network, flow.source, receivers(network, flow.source), failed)
    };
    if left.iter().all(is_whole) {
        return (left, None);
    }
    // A node that comes back is given its usual flows, where those will do.
    let usual = flows(network, &BTreeSet::new()).unwrap_or_default();
    let usual: Vec<PcfFlow> = usual.iter().map(|flow| trimmed(network, flow, failed)).collect();
    if !usual.is_empty() && usual.iter().all(is_whole) {
        return (usual, None);
    }
    flows(network, failed).map_or_else(|problem| (left, Some(problem)), |flows| (flows, None))
}

fn trimmed(network: &Network, flow: &PcfFlow, failed: &BTreeSet<LinkId>) -> PcfFlow {
    let tree = flow.hops.iter().map(|hop| Branch { port: hop.port, parent: hop.parent }).collect();
    let is_down = |port: PortId| failed.contains(&port.link());
    let left = routes::survivors(network, &tree, is_down, |node| flow.receivers.contains(&node));
    let hops: Vec<PcfHop> = left
        .into_iter()
        .map(|(place, own)| PcfHop { parent: own.parent, ..flow.hops[place] })
        .collect();
    let is_reached = |node: &NodeId| hops.iter().any(|hop| network.receiver(hop.port) == *node);
    let receivers = flow.receivers.iter().copied().filter(is_reached).collect();
    PcfFlow { receivers, hops, ..*flow }
}

/// The nodes that the PCFs of `master` are for.
pub fn receivers(network: &Network, master: NodeId) -> impl Iterator<Item = NodeId> {
    let compresses = |node: NodeId| network[node].sync_role == SyncRole::CompressionMaster;
    network.node_ids().filter(move |&node| compresses(node) != compresses(master))
}

/// The file's, or else the time to outvote as many faulty masters as can be.
pub fn compression_delay(network: &Network) -> Duration {
    let masters =
        network.nodes.iter().filter(|node| node.sync_role == SyncRole::SyncMaster).count();
    let given = network.sync.and_then(|sync| sync.compression_delay);
    given.unwrap_or(network.precision().times(if masters < 7 { 4 } else { 5 }))
}

fn trees(
    network: &Network,
    failed: &BTreeSet<LinkId>,
) -> Result<Vec<(NodeId, Vec<NodeId>, Tree)>, Problem> {
    let masters = network.node_ids().filter(|&node| network[node].sync_role != SyncRole::Client);
    let tree = |source: NodeId| {
        let receivers = match failed.is_empty() {
            true => receivers(network, source).collect(),
            false => routes::reachable(network, source, receivers(network, source), failed),
        };
        let cost = |port: PortId| (!failed.contains(&port.link())).then_some(1);
        let to = |ends: &[NodeId]| routes::cheapest(network, source, ends.to_vec(), cost);
        let tree = to(&receivers).ok_or_else(|| {
            let lost = receivers.iter().find(|&&node| to(&[node]).is_none()).unwrap_or(&source);
            let (from, to) = (&network[source].name, &network[*lost].name);
            let cause = format!("no path leads the PCFs of `{from}` to `{to}`");
            Problem::new(cause, "add links; only switches forward")
        })?;
        Ok((source, receivers, tree))
    };
    masters.map(tree).collect()
}

/// The least and the most time from a frame having left `port` to its being queued again.
fn onward(network: &Network, port: PortId) -> (Duration, Duration) {
    let (cable, next) = (network[port.link()].propagation_delay, &network[network.receiver(port)]);
    (cable + next.min_forwarding_delay, cable + next.forwarding_delay())
}

/// At each port a PCF waits for one lower frame, and for the other PCFs that are `crossing` it.
fn passages(network: &Network, tree: &Tree, crossing: &[u64], largest: u16) -> Vec<Passage> {
    let mut passages: Vec<Passage> = Vec::new();
    for branch in tree {
        let (earliest, latest) = branch.parent.map_or_else(Default::default, |parent| {
            let (before, port) = (passages[parent], tree[parent].port);
            let (least, most) = onward(network, port);
            (before.earliest + network.wire_time(port, PCF_SIZE) + least, before.finish + most)
        });
        let port = branch.port;
        let blocking = network.wire_time(port, largest.max(network[port.link()].best_effort_size));
        let latest = latest + network[network.sender(port)].send_jitter;
        let finish = latest + blocking + network.wire_time(port, PCF_SIZE).times(crossing[port.0]);
        passages.push(Passage { earliest, latest, finish });
    }
    passages
}
