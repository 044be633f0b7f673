//! The kernel's cache of what the pipeline has decided.
//!
//! Each entry is right for every frame under its mask, so entries that overlap agree and the kernel
//! takes the first that it finds. Each keeps one such frame, with which it is checked again when
//! the tables change.

mod compile;
mod lists;
mod staleness;

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use lists::Lists;
pub use staleness::Staleness;
use switchd_abi::flow::{Action, Entry, Key, KeyWords, MAX_MASKS};
use switchd_model::{Duration, Time};

use crate::Platform;
use crate::message::Count;
use crate::packet::Packet;
use crate::pipeline::Trace;
use crate::tables::{FlowId, Hit, Tables};

/// The rank of every entry: those that overlap agree.
pub const CACHED_RANK: u32 = 1;
/// An entry that no frame has used for this long makes room.
const IDLE: Duration = Duration::from_secs(10);
/// Entries looked at in one sweep.
const SWEEP: usize = 4096;

struct Cached {
    /// Shared by the entries that have it.
    mask: Arc<KeyWords>,
    key: KeyWords,
    sample: Box<[u8]>,
    in_port: u32,
    actions: Box<[Action]>,
    hits: Box<[Hit]>,
    minds_audience: bool,
    /// It was installed ahead of traffic for this flow, and stays for as long as that is hit.
    pin: Option<FlowId>,
    used: Time,
}

/// A place in the cache, whose number is that of its counter.
#[derive(Default)]
struct Slot {
    entry: Option<Box<Cached>>,
    /// What the counter had when it was last read.
    counted: Count,
}

/// What work on the cache needs.
pub struct Work<'a, P> {
    pub tables: &'a mut Tables,
    pub platform: &'a mut P,
    pub now: Time,
}

#[derive(Default)]
pub struct Cache {
    capacity: usize,
    slots: Vec<Slot>,
    /// The one that has been free for longest comes first, when no frame still counts on it.
    free: VecDeque<u32>,
    by_mask: HashMap<Arc<KeyWords>, HashMap<KeyWords, u32>>,
    /// The entries whose frames go through each flow.
    users: BTreeSet<(FlowId, u32)>,
    lists: Lists,
    next_to_sweep: usize,
}

fn and(a: &KeyWords, b: &KeyWords) -> KeyWords {
    std::array::from_fn(|index| a[index] & b[index])
}

fn mask_of(trace: &Trace) -> KeyWords {
    trace.consulted.words(if trace.consulted.in_port == 0 { 0 } else { u8::MAX })
}

fn flows_in(hits: &[Hit]) -> impl Iterator<Item = FlowId> {
    hits.iter().filter_map(|hit| match *hit {
        Hit::Flow(_, id) => Some(id),
        _ => None,
    })
}

impl Cache {
    pub fn new(capacity: usize) -> Self {
        Self { capacity, ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.slots.len() - self.free.len()
    }

    /// Caches the `trace` of a frame from the port in `slot`, if the kernel can do it and has room.
    pub fn learn(
        &mut self,
        packet: &Packet,
        slot: u8,
        trace: &Trace,
        pin: Option<FlowId>,
        work: &mut Work<'_, impl Platform>,
    ) -> Option<()> {
        let actions = compile::actions(packet, trace)?;
        let pin = pin.filter(|&pin| flows_in(&trace.hits).any(|id| id == pin));
        let mut mask = mask_of(trace);
        // The last mask is kept for whole keys, which suit any frame.
        if self.by_mask.len() >= MAX_MASKS - 1 && !self.by_mask.contains_key(&mask) {
            mask = bytemuck::cast(Key { mask_id: 0, ..bytemuck::cast([u64::MAX; 8]) });
        }
        let key = and(&packet.fields.words(slot), &mask);
        if let Some(&index) = self.by_mask.get(&mask).and_then(|keys| keys.get(&key)) {
            let known = self.slots[index as usize].entry.as_mut()?;
            known.pin = pin.or(known.pin);
            return Some(());
        }
        let index = self.take_slot(work.platform)?;
        if !self.install((&mask, &key), index, &actions, false, work.platform) {
            self.free.push_front(index);
            return None;
        }
        let mask = self
            .by_mask
            .get_key_value(&mask)
            .map_or_else(|| Arc::new(mask), |(known, _)| known.clone());
        self.by_mask.entry(mask.clone()).or_default().insert(key, index);
        self.users.extend(flows_in(&trace.hits).map(|id| (id, index)));
        self.slots[index as usize].entry = Some(Box::new(Cached {
            mask,
            key,
            sample: packet.headers().into(),
            in_port: packet.fields.in_port as u32,
            actions: actions[..].into(),
            hits: trace.hits[..].into(),
            minds_audience: trace.minds_audience,
            pin,
            used: work.now,
        }));
        Some(())
    }

    fn take_slot(&mut self, platform: &mut impl Platform) -> Option<u32> {
        // Some rest, while there is room, so that a late frame is not counted for the next user.
        if self.slots.len() < self.capacity && self.free.len() < SWEEP {
            self.slots.push(Slot::default());
            return Some(self.slots.len() as u32 - 1);
        }
        let index = self.free.pop_front()?;
        self.slots[index as usize].counted = platform.counter(index);
        Some(index)
    }

    fn install(
        &mut self,
        (mask, key): (&KeyWords, &KeyWords),
        counter: u32,
        actions: &[Action],
        is_known: bool,
        platform: &mut impl Platform,
    ) -> bool {
        let Some(entry) = self.lists.acquire(actions, platform) else { return false };
        let is_in = platform.install(
            mask,
            key,
            Entry { counter, rank: CACHED_RANK, link_local: 1, ..entry },
            is_known,
        );
        if !is_in {
            self.lists.release(actions);
        }
        is_in
    }

    fn evict(&mut self, index: u32, work: &mut Work<'_, impl Platform>) {
        let Some(entry) = &self.slots[index as usize].entry else { return };
        work.platform.uninstall(&entry.mask, &entry.key);
        self.collect(index, work);
        let Some(entry) = self.slots[index as usize].entry.take() else { return };
        let keys = self.by_mask.get_mut(&entry.mask);
        if keys.is_some_and(|keys| keys.remove(&entry.key).is_some() && keys.is_empty()) {
            self.by_mask.remove(&entry.mask);
        }
        flows_in(&entry.hits).for_each(|id| _ = self.users.remove(&(id, index)));
        self.lists.release(&entry.actions);
        self.free.push_back(index);
    }

    /// Credits the tables with what the kernel has forwarded by one entry.
    fn collect(&mut self, index: u32, work: &mut Work<'_, impl Platform>) {
        let Slot { entry: Some(entry), counted } = &mut self.slots[index as usize] else { return };
        let total = work.platform.counter(index);
        let before = std::mem::replace(counted, total);
        let (packets, bytes) =
            (total.packets.wrapping_sub(before.packets), total.bytes.wrapping_sub(before.bytes));
        if total != before {
            entry.used = work.now;
            work.tables.credit(&entry.hits, Count { packets, bytes }, work.now);
        }
    }

    fn users_of(&self, id: FlowId) -> impl Iterator<Item = u32> {
        self.users.range((id, 0)..=(id, u32::MAX)).map(|&(_, index)| index)
    }

    /// Brings the counters of these flows up to date.
    pub fn collect_flows(&mut self, ids: &[FlowId], work: &mut Work<'_, impl Platform>) {
        let indices: BTreeSet<u32> = ids.iter().flat_map(|&id| self.users_of(id)).collect();
        indices.into_iter().for_each(|index| self.collect(index, work));
    }

    /// Brings every counter up to date.
    pub fn collect_all(&mut self, work: &mut Work<'_, impl Platform>) {
        (0..self.slots.len() as u32).for_each(|index| self.collect(index, work));
    }

    /// Frees some of the entries that are idle.
    pub fn sweep(&mut self, work: &mut Work<'_, impl Platform>) {
        for _ in 0..SWEEP.min(self.slots.len()) {
            self.next_to_sweep = (self.next_to_sweep + 1) % self.slots.len();
            let (index, now) = (self.next_to_sweep as u32, work.now);
            let is_idle = |slots: &[Slot]| {
                let entry = slots[index as usize].entry.as_ref();
                entry.is_some_and(|entry| entry.pin.is_none() && now - entry.used > IDLE)
            };
            if is_idle(&self.slots) {
                self.collect(index, work);
            }
            if is_idle(&self.slots) {
                self.evict(index, work);
            }
        }
    }

    /// The frame with which an entry is checked.
    pub fn sample(&self, index: u32) -> Option<Packet> {
        let entry = self.slots[index as usize].entry.as_ref()?;
        Some(Packet::new(entry.sample.to_vec(), entry.in_port))
    }

    /// Makes an entry agree with the new `trace` of its sample, whose port has `slot` if it exists.
    ///
    /// If the trace looked at no further bits, it holds for all of the entry's frames, and none of
    /// them misses the cache meanwhile.
    pub fn revise(
        &mut self,
        index: u32,
        packet: &Packet,
        slot: Option<u8>,
        trace: &Trace,
        work: &mut Work<'_, impl Platform>,
    ) {
        let Some(entry) = &self.slots[index as usize].entry else { return };
        let (mask, key, pin, needed) = (*entry.mask, entry.key, entry.pin, mask_of(trace));
        let is_same_frame = slot.is_some_and(|slot| and(&packet.fields.words(slot), &mask) == key);
        let actions = compile::actions(packet, trace)
            .filter(|_| is_same_frame && and(&needed, &mask) == needed);
        let is_same = actions.as_deref() == Some(&entry.actions);
        match actions {
            Some(actions)
                if is_same || self.install((&mask, &key), index, &actions, true, work.platform) =>
            {
                self.amend(index, (!is_same).then_some(actions), trace, work);
            }
            _ => {
                self.evict(index, work);
                slot.map(|slot| self.learn(packet, slot, trace, pin, work));
            }
        }
    }

    fn amend(
        &mut self,
        index: u32,
        actions: Option<Vec<Action>>,
        trace: &Trace,
        work: &mut Work<'_, impl Platform>,
    ) {
        let has_same_hits = |entry: &Cached| *entry.hits == *trace.hits;
        if !self.slots[index as usize].entry.as_deref().is_some_and(has_same_hits) {
            self.collect(index, work);
        }
        let Some(entry) = &mut self.slots[index as usize].entry else { return };
        if let Some(actions) = actions {
            self.lists.release(&std::mem::replace(&mut entry.actions, actions.into()));
        }
        entry.minds_audience = trace.minds_audience;
        if !has_same_hits(entry) {
            flows_in(&entry.hits).for_each(|id| _ = self.users.remove(&(id, index)));
            self.users.extend(flows_in(&trace.hits).map(|id| (id, index)));
            entry.hits = trace.hits[..].into();
            entry.pin = entry.pin.filter(|&pin| flows_in(&trace.hits).any(|id| id == pin));
        }
    }
}
