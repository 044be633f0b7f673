//! The flows, groups and meters, with their counters.

mod classifier;
mod groups;
mod meters;
mod packed;
mod validate;

use classifier::Classifier;
use foldhash::HashMap;
pub use groups::{Groups, MAX_DEPTH, MAX_GROUPS};
pub use meters::Meters;
pub use packed::PackedMatch;
use switchd_model::Time;

use crate::fields::Region;
use crate::message::{
    ALL_TABLES, Action, Count, Error, FlowStats, Instruction, Selector, Version, group, port,
};

/// Flow tables. The last id that a table may have is left unused, as other switches leave it.
pub const TABLES: u8 = 254;

/// Ids rise, and none is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowId(pub u64);

pub struct Flow {
    /// All of it but its duration and its match.
    pub stats: FlowStats,
    pub pattern: PackedMatch,
    /// The later of the versions in which its match and its actions were written.
    pub version: Version,
    pub created: Time,
    /// When it was last seen to have matched.
    pub used: Time,
    /// When its timeouts are next looked at.
    pub glance: Option<Time>,
}

impl Flow {
    pub fn region(&self) -> Region {
        Region::of(&self.pattern.unpack()).unwrap_or_default()
    }

    pub fn report(&self, now: Time) -> FlowStats {
        FlowStats {
            duration: now - self.created,
            pattern: self.pattern.unpack(),
            ..self.stats.clone()
        }
    }

    pub fn actions(&self) -> impl Iterator<Item = &Action> {
        self.stats.instructions.iter().flat_map(|instruction| match instruction {
            Instruction::Apply(actions) | Instruction::Write(actions) => &actions[..],
            _ => &[],
        })
    }

    pub fn meter(&self) -> Option<u32> {
        self.stats.instructions.iter().find_map(|instruction| match *instruction {
            Instruction::Meter(id) => Some(id),
            _ => None,
        })
    }

    /// Whether it is its table's table-miss flow.
    pub fn is_table_miss(&self) -> bool {
        self.stats.priority == 0 && self.pattern.unpack().iter().all(|oxm| oxm.mask == Some(0))
    }

    fn is_picked_by(&self, selector: &Selector) -> bool {
        let sends_there = |action: &Action| match *action {
            Action::Output { port, .. } | Action::Enqueue { port, .. } => port == selector.out_port,
            _ => false,
        };
        (self.stats.cookie ^ selector.cookie) & selector.cookie_mask == 0
            && (selector.out_port == port::ANY || self.actions().any(sends_there))
            && (selector.out_group == group::ANY
                || self.actions().any(|&action| action == Action::Group(selector.out_group)))
    }
}

#[derive(Default)]
pub struct Table {
    pub classifier: Classifier,
    pub name: Option<String>,
    pub active: u32,
    pub lookups: u64,
    pub matches: u64,
}

/// Something that a frame went through, and that counts it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hit {
    Flow(u8, FlowId),
    Miss(u8),
    Group(u32),
    Bucket(u32, u16),
}

pub struct Tables {
    pub tables: Vec<Table>,
    /// Boxed, so that the map's spare room costs little.
    pub flows: HashMap<FlowId, Box<Flow>>,
    pub groups: Groups,
    pub meters: Meters,
    next_id: u64,
}

impl Default for Tables {
    fn default() -> Self {
        let tables = (0..TABLES).map(|_| Table::default()).collect();
        let (flows, groups, meters) = Default::default();
        Self { tables, flows, groups, meters, next_id: 0 }
    }
}

impl Tables {
    /// Adds a flow whose like is not there.
    pub fn insert(&mut self, flow: Flow, region: &Region) -> Result<FlowId, Error> {
        let (id, table) =
            (FlowId(self.next_id), &mut self.tables[usize::from(flow.stats.table_id)]);
        if !table.classifier.insert(region, flow.stats.priority, id) {
            return Err(Error::FLOW_TABLE_FULL);
        }
        (self.next_id, table.active) = (self.next_id + 1, table.active + 1);
        self.flows.insert(id, Box::new(flow));
        Ok(id)
    }

    pub fn remove(&mut self, id: FlowId) -> Option<Box<Flow>> {
        let flow = self.flows.remove(&id)?;
        let table = &mut self.tables[usize::from(flow.stats.table_id)];
        table.classifier.remove(&flow.region(), flow.stats.priority);
        table.active -= 1;
        Some(flow)
    }

    /// The flows that a selector picks, by table and then oldest first. With a priority, it is
    /// strict.
    pub fn select(&self, selector: &Selector, priority: Option<u16>) -> Result<Vec<FlowId>, Error> {
        let (region, index) = (Region::of(&selector.pattern)?, usize::from(selector.table_id));
        let tables = match selector.table_id {
            ALL_TABLES => &self.tables[..],
            _ => self.tables.get(index..=index).ok_or(Error::BAD_TABLE_ID)?,
        };
        let found = tables.iter().filter(|table| table.active != 0).flat_map(|table| {
            let mut ids = match priority {
                Some(priority) => Vec::from_iter(table.classifier.find(&region, priority)),
                None => table.classifier.within(&region),
            };
            ids.sort_unstable();
            ids
        });
        Ok(found.filter(|id| self.flows[id].is_picked_by(selector)).collect())
    }

    /// Counts traffic for all that it went through, as far as that is still there.
    pub fn credit(&mut self, hits: &[Hit], count: Count, now: Time) {
        for &hit in hits {
            match hit {
                Hit::Flow(table, id) => {
                    let table = &mut self.tables[usize::from(table)];
                    table.lookups += count.packets;
                    table.matches += count.packets;
                    if let Some(flow) = self.flows.get_mut(&id) {
                        flow.stats.count += count;
                        flow.used = now;
                    }
                }
                Hit::Miss(table) => self.tables[usize::from(table)].lookups += count.packets,
                Hit::Group(id) => self.groups.credit(id, None, count),
                Hit::Bucket(id, index) => self.groups.credit(id, Some(index), count),
            }
        }
    }
}
