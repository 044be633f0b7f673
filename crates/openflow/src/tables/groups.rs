//! The group table.

use std::collections::BTreeMap;

use switchd_model::Time;

use super::Tables;
use crate::message::{Action, Bucket, Count, Error, GroupDesc, GroupKind, group, port};
use crate::ports::Ports;

pub const MAX_GROUPS: u32 = 16_384;
const MAX_BUCKETS: usize = 256;
/// The longest chain of groups.
pub const MAX_DEPTH: usize = 8;

pub struct Group {
    pub desc: GroupDesc,
    pub created: Time,
    pub count: Count,
    pub bucket_counts: Vec<Count>,
}

#[derive(Default)]
pub struct Groups(pub BTreeMap<u32, Group>);

/// The groups that a group applies.
fn applied(desc: &GroupDesc) -> impl Iterator<Item = u32> {
    desc.buckets.iter().flat_map(|bucket| &bucket.actions).filter_map(|action| match *action {
        Action::Group(id) => Some(id),
        _ => None,
    })
}

impl Groups {
    pub(super) fn credit(&mut self, id: u32, bucket: Option<u16>, count: Count) {
        let counter = self.0.get_mut(&id).and_then(|group| match bucket {
            Some(index) => group.bucket_counts.get_mut(usize::from(index)),
            None => Some(&mut group.count),
        });
        counter.into_iter().for_each(|counter| *counter += count);
    }

    /// A group once for each action of a bucket that applies it.
    pub fn references(&self) -> impl Iterator<Item = u32> {
        self.0.values().flat_map(|group| applied(&group.desc))
    }

    /// Whether a bucket may be chosen. One that watches nothing always may.
    pub fn is_live(&self, bucket: &Bucket, ports: &Ports) -> bool {
        self.is_live_within(bucket, ports, &mut (MAX_DEPTH * MAX_BUCKETS))
    }

    /// Groups may watch each other in a ring, so the search has a budget.
    fn is_live_within(&self, bucket: &Bucket, ports: &Ports, budget: &mut usize) -> bool {
        *budget = budget.saturating_sub(1);
        let watched = self.0.get(&bucket.watch_group).map(|group| &group.desc.buckets[..]);
        // Controllers that mean to watch nothing often leave both fields zero. No port has that
        // number.
        matches!(
            (bucket.watch_port, bucket.watch_group),
            (port::ANY, group::ANY) | (0, 0 | group::ANY)
        ) || ports.get(bucket.watch_port).is_some_and(|port| port.is_live())
            || watched
                .unwrap_or_default()
                .iter()
                .any(|next| *budget > 0 && self.is_live_within(next, ports, budget))
    }

    /// Refuses a chain from `desc` that comes back to it, or is too long.
    fn check_chain(&self, desc: &GroupDesc) -> Result<(), Error> {
        let mut level: Vec<u32> = applied(desc).collect();
        for _ in 0..MAX_DEPTH {
            level.sort_unstable();
            level.dedup();
            if level.is_empty() {
                return Ok(());
            }
            if level.contains(&desc.id) {
                return Err(Error::GROUP_LOOP);
            }
            level = level
                .iter()
                .filter_map(|id| self.0.get(id))
                .flat_map(|next| applied(&next.desc))
                .collect();
        }
        Err(Error::GROUP_CHAINING_UNSUPPORTED)
    }
}

impl Tables {
    /// Adds a group or, unless `is_new`, replaces one.
    pub fn set_group(&mut self, desc: GroupDesc, is_new: bool, now: Time) -> Result<(), Error> {
        let watches =
            |bucket: &Bucket| (bucket.watch_port, bucket.watch_group) != (port::ANY, group::ANY);
        let problems = [
            (desc.id > group::MAX, Error::GROUP_INVALID),
            (is_new && self.groups.0.contains_key(&desc.id), Error::GROUP_EXISTS),
            (!is_new && !self.groups.0.contains_key(&desc.id), Error::GROUP_UNKNOWN),
            (is_new && self.groups.0.len() >= MAX_GROUPS as usize, Error::GROUP_OUT_OF_GROUPS),
            (desc.buckets.len() > MAX_BUCKETS, Error::GROUP_OUT_OF_BUCKETS),
            (desc.kind == GroupKind::Indirect && desc.buckets.len() != 1, Error::GROUP_INVALID),
            (
                desc.kind == GroupKind::FastFailover && !desc.buckets.iter().all(watches),
                Error::GROUP_BAD_WATCH,
            ),
        ];
        super::validate::first_of(problems)?;
        self.groups.check_chain(&desc)?;
        desc.buckets.iter().try_for_each(|bucket| self.check_actions(&bucket.actions, false))?;
        let (created, count) = self
            .groups
            .0
            .get(&desc.id)
            .map_or((now, Count::default()), |old| (old.created, old.count));
        let bucket_counts = vec![Count::default(); desc.buckets.len()];
        self.groups.0.insert(desc.id, Group { desc, created, count, bucket_counts });
        Ok(())
    }
}
