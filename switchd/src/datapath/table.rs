//! One of the classifier's tables: its entries, and the list of the masks that they use.

use std::collections::BTreeMap;

use aya::maps::{HashMap, MapData, MapError};
use switchd_abi::flow::{Entry, EntryWords, Key, KeyWords, MAX_MASKS, Table, mask_id};

use super::SharedMemory;

struct InUse {
    words: KeyWords,
    /// How many flows of each rank use the mask.
    ranks: BTreeMap<u32, usize>,
}

pub struct KernelTable {
    entries: HashMap<MapData, KeyWords, EntryWords>,
    by_id: [Option<InUse>; MAX_MASKS],
    shared: SharedMemory,
    table: usize,
}

impl KernelTable {
    pub(super) fn new(
        entries: HashMap<MapData, KeyWords, EntryWords>,
        shared: SharedMemory,
        table: Table,
    ) -> Self {
        Self { entries, by_id: [const { None }; MAX_MASKS], shared, table: table as usize }
    }

    /// The id that `words` has, or would get; none if the list is full.
    pub fn id_for(&self, words: &KeyWords) -> Option<usize> {
        let existing = self
            .by_id
            .iter()
            .position(|mask| mask.as_ref().is_some_and(|mask| mask.words == *words));
        existing.or_else(|| self.by_id.iter().position(Option::is_none))
    }

    /// Sets or removes the entry for `value` under the mask with this id.
    pub fn write(
        &mut self,
        id: usize,
        value: &KeyWords,
        entry: Option<Entry>,
    ) -> Result<(), MapError> {
        let key = Key { mask_id: mask_id(self.table, id), ..bytemuck::cast(*value) };
        let key: KeyWords = bytemuck::cast(key);
        match entry {
            Some(entry) => self.entries.insert(key, bytemuck::cast::<_, EntryWords>(entry), 0),
            None => self.entries.remove(&key),
        }
    }

    /// Notes one more flow of `rank` under the mask.
    pub fn add(&mut self, id: usize, words: KeyWords, rank: u32) {
        let mask = self.by_id[id].get_or_insert_with(|| {
            for (cell, word) in self.shared.tables[self.table].by_id[id].words.iter().zip(words) {
                cell.set(word);
            }
            InUse { words, ranks: BTreeMap::new() }
        });
        *mask.ranks.entry(rank).or_default() += 1;
        self.publish(id);
    }

    /// Notes one flow fewer.
    pub fn remove(&mut self, id: usize, rank: u32) {
        if let Some(mask) = &mut self.by_id[id] {
            match mask.ranks.get_mut(&rank) {
                Some(count) if *count > 1 => *count -= 1,
                _ => _ = mask.ranks.remove(&rank),
            }
        }
        self.by_id[id].take_if(|mask| mask.ranks.is_empty());
        self.publish(id);
    }

    fn publish(&self, id: usize) {
        let top = self.by_id[id].as_ref().and_then(|mask| mask.ranks.keys().next_back().copied());
        self.shared.tables[self.table].by_id[id].top_rank.set(top.unwrap_or(0).into());
        let count = self.by_id.iter().rposition(Option::is_some).map_or(0, |last| last + 1);
        self.shared.tables[self.table].count.set(count as u64);
    }
}
