//! One flow table's search: a hash for each mask, tried from the highest priority down.
//!
//! A search says which bits it looked at, and the fewer they are, the more frames one cached flow
//! covers. So each hash is tried in stages, and a frame that no flow's EtherType fits is not asked
//! for its addresses.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::sync::LazyLock;

use foldhash::HashMap;
use foldhash::fast::RandomState;

use super::FlowId;
use crate::fields::{Fields, Region};
use crate::message::Field::*;

/// Different masks in one table.
const MAX_MASKS: usize = 1024;

static STAGES: LazyLock<[Fields; 3]> = LazyLock::new(|| {
    let kind = Fields::mask_of(&[InPort, Metadata, TunnelId, EthType, IpProto]);
    let link = kind.or(&Fields::mask_of(&[EthDst, EthSrc, VlanVid, VlanPcp]));
    let network = link.or(&Fields::mask_of(&[Ipv6Src, Ipv6Dst, IpDscp, IpEcn, Ipv6Label]));
    [kind, link, network]
});

struct Subtable {
    /// Of two flows with one priority, the one in the older subtable wins.
    serial: u64,
    mask: Fields,
    /// Parts of the mask, each with how many flows have a value of each hash.
    stages: Vec<(Fields, HashMap<u64, u32>)>,
    /// For each value, squeezed, its flows from the highest priority down.
    flows: HashMap<Box<[u64]>, Vec<(u16, FlowId)>>,
    priorities: BTreeMap<u16, u32>,
}

impl Subtable {
    fn new(serial: u64, mask: Fields) -> Self {
        let mut stages: Vec<Fields> = STAGES.iter().map(|stage| stage.and(&mask)).collect();
        stages.dedup();
        stages.retain(|stage| *stage != mask && *stage != Fields::default());
        let stages = stages.into_iter().map(|stage| (stage, HashMap::default())).collect();
        Self { serial, mask, stages, flows: HashMap::default(), priorities: BTreeMap::new() }
    }

    /// The best that a flow of this subtable can be.
    fn rank(&self) -> (u16, Reverse<u64>) {
        (self.priorities.keys().next_back().copied().unwrap_or(0), Reverse(self.serial))
    }
}

#[derive(Default)]
pub struct Classifier {
    /// By falling rank.
    subtables: Vec<Subtable>,
    serials: u64,
    hasher: RandomState,
}

impl Classifier {
    fn position(&self, mask: &Fields) -> Option<usize> {
        self.subtables.iter().position(|subtable| subtable.mask == *mask)
    }

    /// The flow for a frame. Adds the bits that decided it to `consulted`.
    pub fn search(&self, fields: &Fields, consulted: &mut Fields) -> Option<FlowId> {
        let mut best = None;
        for subtable in &self.subtables {
            if best.is_some_and(|(rank, _)| rank > subtable.rank()) {
                break;
            }
            let rules_out = |(stage, hashes): &&(Fields, HashMap<u64, u32>)| {
                !hashes.contains_key(&self.hasher.hash_one(fields.and(stage)))
            };
            if let Some((stage, _)) = subtable.stages.iter().find(rules_out) {
                *consulted = consulted.or(stage);
                continue;
            }
            *consulted = consulted.or(&subtable.mask);
            let found =
                subtable.flows.get(&fields.squeeze(&subtable.mask)).and_then(|flows| flows.first());
            best =
                best.max(found.map(|&(priority, id)| ((priority, Reverse(subtable.serial)), id)));
        }
        best.map(|(_, id)| id)
    }

    /// The flow with exactly this match and priority.
    pub fn find(&self, region: &Region, priority: u16) -> Option<FlowId> {
        let flows = self.subtables[self.position(&region.mask)?]
            .flows
            .get(&region.value.squeeze(&region.mask))?;
        flows.iter().find(|flow| flow.0 == priority).map(|&(_, id)| id)
    }

    /// The flows that are at least as specific as `region`.
    pub fn within(&self, region: &Region) -> Vec<FlowId> {
        let mut found = Vec::new();
        for subtable in self.subtables.iter().filter(|subtable| subtable.mask.covers(&region.mask))
        {
            let mut take =
                |flows: &Vec<(u16, FlowId)>| found.extend(flows.iter().map(|&(_, id)| id));
            if subtable.mask == region.mask {
                subtable.flows.get(&region.value.squeeze(&region.mask)).into_iter().for_each(take);
            } else {
                let inside = subtable.flows.iter().filter(|(value, _)| {
                    subtable.mask.spread(value).and(&region.mask) == region.value
                });
                inside.for_each(|(_, flows)| take(flows));
            }
        }
        found
    }

    /// Whether a frame could match both `region` and another flow of this priority.
    pub fn has_rival(&self, region: &Region, priority: u16) -> bool {
        let others = self.subtables.iter().filter(|subtable| subtable.mask != region.mask);
        others.filter(|subtable| subtable.priorities.contains_key(&priority)).any(|subtable| {
            subtable.flows.iter().any(|(value, flows)| {
                region.overlaps(&Region { value: subtable.mask.spread(value), mask: subtable.mask })
                    && flows.iter().any(|flow| flow.0 == priority)
            })
        })
    }

    /// Adds a flow that is not there, and says whether its mask had room.
    #[must_use]
    pub fn insert(&mut self, region: &Region, priority: u16, id: FlowId) -> bool {
        let position = self.position(&region.mask).unwrap_or(self.subtables.len());
        if position == MAX_MASKS {
            return false;
        }
        if position == self.subtables.len() {
            self.serials += 1;
            self.subtables.push(Subtable::new(self.serials, region.mask));
        }
        let subtable = &mut self.subtables[position];
        for (stage, hashes) in &mut subtable.stages {
            *hashes.entry(self.hasher.hash_one(region.value.and(stage))).or_default() += 1;
        }
        let flows = subtable
            .flows
            .entry(region.value.squeeze(&region.mask))
            .or_insert_with(|| Vec::with_capacity(1));
        flows.insert(flows.partition_point(|flow| flow.0 > priority), (priority, id));
        let count = subtable.priorities.entry(priority).or_default();
        *count += 1;
        if *count == 1 {
            self.subtables.sort_by_key(|subtable| Reverse(subtable.rank()));
        }
        true
    }

    /// Removes a flow that is there.
    pub fn remove(&mut self, region: &Region, priority: u16) {
        let Some(position) = self.position(&region.mask) else { return };
        let subtable = &mut self.subtables[position];
        for (stage, hashes) in &mut subtable.stages {
            let hash = self.hasher.hash_one(region.value.and(stage));
            if hashes.get_mut(&hash).is_some_and(is_last) {
                hashes.remove(&hash);
            }
        }
        let value = region.value.squeeze(&region.mask);
        if let Some(flows) = subtable.flows.get_mut(&value) {
            flows.retain(|flow| flow.0 != priority);
            if flows.is_empty() {
                subtable.flows.remove(&value);
            }
        }
        if subtable.priorities.get_mut(&priority).is_some_and(is_last) {
            subtable.priorities.remove(&priority);
            self.subtables.retain(|subtable| !subtable.priorities.is_empty());
            self.subtables.sort_by_key(|subtable| Reverse(subtable.rank()));
        }
    }
}

/// Counts one fewer, and says whether none is left.
fn is_last(count: &mut u32) -> bool {
    *count -= 1;
    *count == 0
}
