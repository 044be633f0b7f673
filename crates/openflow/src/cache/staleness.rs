//! Finds the cached flows that a change to the tables may have made wrong.

use std::collections::BTreeSet;

use switchd_abi::flow::KeyWords;

use super::{Cache, Cached, and};
use crate::fields::Region;
use crate::ports::Ports;
use crate::tables::{FlowId, Hit};

/// Beyond this many scans of the cache for new flows, checking every entry is quicker.
const MAX_SCANS: usize = 128;

/// What has changed since the cache was last right.
#[derive(Default)]
pub struct Staleness {
    is_total: bool,
    has_new_audience: bool,
    /// Flows that were changed or removed.
    flows: Vec<FlowId>,
    groups: BTreeSet<u32>,
    /// Later tables that have a new flow. They see the frame as earlier ones left it.
    tables: BTreeSet<u8>,
    /// The masks and values of the new flows of table 0, as far as the kernel can see them.
    regions: Vec<(KeyWords, KeyWords)>,
}

impl Staleness {
    pub fn is_empty(&self) -> bool {
        !self.needs_full_scan() && self.flows.is_empty() && self.regions.is_empty()
    }

    fn needs_full_scan(&self) -> bool {
        self.is_total || self.has_new_audience || !self.groups.is_empty() || !self.tables.is_empty()
    }

    pub fn note_everything(&mut self) {
        self.is_total = true;
    }

    pub fn note_audience(&mut self) {
        self.has_new_audience = true;
    }

    pub fn note_flow(&mut self, id: FlowId) {
        self.flows.push(id);
    }

    pub fn note_group(&mut self, id: u32) {
        self.groups.insert(id);
    }

    pub fn note_new_flow(&mut self, table_id: u8, region: &Region, ports: &Ports) {
        if table_id != 0 {
            self.tables.insert(table_id);
            return;
        }
        let port = ports.get(region.value.in_port as u32).filter(|_| region.mask.in_port != 0);
        let (mask, slot) = port.map_or((0, 0), |port| (u8::MAX, port.slot));
        self.regions.push((region.mask.words(mask), region.value.words(slot)));
    }

    fn concerns(&self, entry: &Cached) -> bool {
        let is_touched = |hit: &Hit| match hit {
            Hit::Flow(table, _) | Hit::Miss(table) => self.tables.contains(table),
            Hit::Group(id) | Hit::Bucket(id, _) => self.groups.contains(id),
        };
        self.is_total
            || (self.has_new_audience && entry.minds_audience)
            || entry.hits.iter().any(is_touched)
    }
}

impl Cache {
    /// The entries to check again.
    pub fn suspects(&self, mut staleness: Staleness) -> Vec<u32> {
        let mut found: Vec<u32> =
            staleness.flows.iter().flat_map(|&id| self.users_of(id)).collect();
        let mut scanned = 0;
        for (flow_mask, value) in &staleness.regions {
            for (mask, keys) in &self.by_mask {
                let shared = and(value, mask);
                if and(mask, flow_mask) == **mask {
                    found.extend(keys.get(&shared));
                } else {
                    scanned += keys.len();
                    found.extend(
                        keys.iter()
                            .filter(|(key, _)| and(key, flow_mask) == shared)
                            .map(|(_, index)| index),
                    );
                }
            }
            if scanned > MAX_SCANS * self.len() {
                staleness.is_total = true;
                break;
            }
        }
        if staleness.needs_full_scan() {
            let entries = (0..)
                .zip(&self.slots)
                .filter_map(|(index, slot)| Some((index, slot.entry.as_ref()?)));
            found.extend(
                entries.filter(|(_, entry)| staleness.concerns(entry)).map(|(index, _)| index),
            );
        }
        found.sort_unstable();
        found.dedup();
        found
    }
}
