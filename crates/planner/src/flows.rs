//! What each switch does with each stream, and the flows that say so.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::flow::VLAN_PRESENT;
use switchd_abi::wire::PCP_SHIFT;
use switchd_model::network::{Network, NodeId, Stream};
use switchd_model::plan::{Hop, Plan};
use switchd_model::rule::{Action, Field, Masked, Pattern, PortRef, Rule};
use switchd_model::switch::{FlowConfig, SwitchConfig};
use switchd_model::{Duration, Mac, Priority, Problem};

use crate::policers;
use crate::recovery::{self, Merge};
use crate::switch_files::Naming;

/// Above the flows that people add without a thought, and below those that they insist on.
const FLOW_PRIORITY: u16 = 1000;

/// One stream at one switch.
pub struct Passage<'a> {
    pub stream: &'a Stream,
    /// The hop by which it comes, and those by which it leaves.
    pub ingress: &'a Hop,
    pub egress: Vec<&'a Hop>,
    pub pattern: Pattern,
    /// The priority that a stream gate must give it, where no flow can choose its queue.
    pub ipv: Option<Priority>,
    /// If it comes from its talker, how long it may have been queued there.
    pub talker_wait: Duration,
    /// If it is replicated and has listeners here, the copies that meet.
    pub merge: Option<Merge>,
}

pub type Passages<'a> = BTreeMap<NodeId, Vec<Passage<'a>>>;

/// Those of each of `switches`.
pub fn passages<'a>(
    network: &'a Network,
    plan: &'a Plan,
    name: Naming,
    switches: &BTreeSet<NodeId>,
) -> Passages<'a> {
    let mut is_wanted = vec![false; network.nodes.len()];
    switches.iter().for_each(|node| is_wanted[node.0] = network[*node].is_switch());
    let leads_there = |hop: &Hop| is_wanted[network.receiver(hop.port).0];
    let mut identities: Vec<_> = network.streams.iter().map(identity).collect();
    identities.sort_unstable();
    let shared: Vec<_> = identities.array_windows().filter(|[one, next]| one == next).collect();
    let (mut passages, waits) =
        (Passages::new(), policers::talker_waits(network, plan, leads_there));
    let merges = recovery::merges(network, plan, |switch| is_wanted[switch.0]).into_iter();
    let merges: BTreeMap<_, Merge> = merges.map(|own| ((own.stream, own.switch), own)).collect();
    for (index, (stream, plan)) in network.streams.iter().zip(&plan.streams).enumerate() {
        let Some(plan) = plan.as_ref().filter(|own| own.hops.iter().any(leads_there)) else {
            continue;
        };
        let is_shared = shared.binary_search_by_key(&identity(stream), |two| two[0]).is_ok();
        let frames = frames_of(network, stream, is_shared);
        for (place, ingress) in plan.hops.iter().enumerate().filter(|(_, hop)| leads_there(hop)) {
            let switch = network.receiver(ingress.port);
            let merge = merges.get(&(index, switch)).copied();
            let is_fed = |&onward: &usize| match merge {
                Some(_) => plan.feeders(network, onward).any(|feeder| feeder == place),
                None => plan.hops[onward].parent == Some(place),
            };
            let egress: Vec<&Hop> =
                (0..plan.hops.len()).filter(is_fed).map(|at| &plan.hops[at]).collect();
            if !egress.is_empty() {
                let in_port = Some(PortRef::Name(name(network, ingress.port.opposite())));
                let pattern = Pattern { in_port, ..frames.clone() };
                let talker_wait =
                    waits.get(&(ingress.port, ingress.class)).copied().unwrap_or_default();
                let passage =
                    Passage { stream, ingress, egress, pattern, ipv: None, talker_wait, merge };
                passages.entry(switch).or_default().push(passage);
            }
        }
    }
    passages
}

/// What switches know a stream by, unless two have it in common.
pub fn identity(stream: &Stream) -> (u64, u16, Priority) {
    (stream.dst_mac.bits(), stream.vlan, stream.priority)
}

/// A host's address may follow from its place in the file, so it is named only if the stream's
/// identity `is_shared`.
fn frames_of(network: &Network, stream: &Stream, is_shared: bool) -> Pattern {
    let address = |mac: Mac| Masked { value: mac.bits().into(), mask: (1 << 48) - 1 };
    let mut fields = BTreeMap::from([(Field::EthDst, address(stream.dst_mac))]);
    if !network.is_virtual_link(stream) {
        let tag = u16::from(stream.priority.get()) << PCP_SHIFT | VLAN_PRESENT | stream.vlan;
        fields.insert(Field::VlanTci, Masked { value: tag.into(), mask: u16::MAX.into() });
        fields.extend(is_shared.then(|| (Field::EthSrc, address(network[stream.talker].mac()))));
    }
    Pattern { in_port: None, fields }
}

/// Critical traffic that is no virtual link of its port goes nowhere.
pub fn unknown_links(network: &Network) -> Result<Option<FlowConfig>, Problem> {
    let Some(marker) = network.sync.and_then(|sync| sync.ct_marker) else { return Ok(None) };
    let pattern = format!("dl_dst={marker}:00:00/ff:ff:ff:ff:00:00").parse()?;
    let rule = Rule { priority: FLOW_PRIORITY - 1, cookie: 0, pattern, actions: Vec::new() };
    Ok(Some(FlowConfig { rule }))
}

/// Copies that keep the tag that the frame came with, or lack of one, leave first.
pub fn flow(
    network: &Network,
    passage: &Passage<'_>,
    name: Naming,
    file: &mut SwitchConfig,
) -> FlowConfig {
    let Passage { stream, ingress, merge, .. } = *passage;
    let by_priority = |hop: &Hop| hop.class == network.class_of(hop.port, stream.priority);
    let is_retagged =
        |hop: &Hop| network.is_tagged(stream, hop.port) != network.is_tagged(stream, ingress.port);
    let mut egress = passage.egress.clone();
    let needs_queues =
        network.is_virtual_link(stream) || !egress.iter().all(|hop| by_priority(hop));
    egress.sort_by_key(|hop| (is_retagged(hop), needs_queues.then_some(hop.class)));
    let mut actions = Vec::new();
    for part in egress.chunk_by(|one, next| is_retagged(one) == is_retagged(next)) {
        match merge {
            _ if !is_retagged(part[0]) => {}
            Some(merge) => actions.extend(merge.actions(network, file)),
            None => actions.push(recovery::numbering(stream, file)),
        }
        for alike in part.chunk_by(|one, next| one.class == next.class) {
            actions.extend(needs_queues.then_some(Action::SetQueue(alike[0].class)));
            actions.extend(
                alike.iter().map(|hop| Action::Output(PortRef::Name(name(network, hop.port)))),
            );
        }
    }
    let pattern = passage.pattern.clone();
    FlowConfig { rule: Rule { priority: FLOW_PRIORITY, cookie: 0, pattern, actions } }
}
