//! The long action lists. Cached flows that do the same share one.

use std::collections::VecDeque;

use foldhash::HashMap;
use switchd_abi::flow::{Action, Entry, MAX_ACTIONS};
use switchd_abi::pipeline::MAX_LISTS;

use crate::Platform;

pub struct Lists {
    /// Each list's place, and how many entries use it.
    in_use: HashMap<Vec<Action>, (u16, u32)>,
    /// The one that has been free for longest comes first, when no frame still reads it.
    free: VecDeque<u16>,
}

impl Default for Lists {
    fn default() -> Self {
        Self { in_use: HashMap::default(), free: (0..MAX_LISTS as u16).collect() }
    }
}

impl Lists {
    /// The entry with these actions, unless they need a list and none is free.
    pub fn acquire(&mut self, actions: &[Action], platform: &impl Platform) -> Option<Entry> {
        if actions.len() <= MAX_ACTIONS {
            return Some(Entry::of(actions, 0));
        }
        if !self.in_use.contains_key(actions) {
            let index = self.free.pop_front()?;
            platform.list(index).set(actions);
            self.in_use.insert(actions.to_vec(), (index, 0));
        }
        let (index, users) = self.in_use.get_mut(actions)?;
        *users += 1;
        Some(Entry::of(actions, *index))
    }

    pub fn release(&mut self, actions: &[Action]) {
        let Some((index, users)) = self.in_use.get_mut(actions) else { return };
        *users -= 1;
        if *users == 0 {
            self.free.push_back(*index);
            self.in_use.remove(actions);
        }
    }
}
