//! Changes to flows, groups and meters, by a controller or by the passing of time.

use switchd_model::{Duration, Time};

use super::Agent;
use crate::Platform;
use crate::cache::Work;
use crate::fields::Region;
use crate::message::{
    ALL_METERS, ALL_TABLES, Action, Bucket, Command, Count, Error, FlowCommand, FlowMod, FlowStats,
    GroupDesc, Message, MeterConfig, Selector, Version, flow_flag, group, port,
};
use crate::tables::{Flow, FlowId, PackedMatch, TABLES};

/// Why a flow ends.
#[derive(Clone, Copy)]
enum End {
    Idle,
    Hard,
    Deleted,
    GroupDeleted,
}

/// A flow that may idle out is looked at this often, or eight times within its timeout.
const SHORTEST_GLANCE: Duration = Duration::from_millis(250);

impl Flow {
    /// When it ends unless a frame comes, and why.
    fn end(&self) -> Option<(Time, End)> {
        let after = |start: Time, seconds: u16| {
            (seconds != 0).then(|| start + Duration::from_secs(seconds.into()))
        };
        let hard = after(self.created, self.stats.hard_timeout).map(|at| (at, End::Hard));
        let idle = after(self.used, self.stats.idle_timeout).map(|at| (at, End::Idle));
        hard.into_iter().chain(idle).min_by_key(|&(at, _)| at)
    }

    fn next_glance(&self, now: Time) -> Option<Time> {
        let eighth =
            Duration::from_millis(u64::from(self.stats.idle_timeout) * 125).max(SHORTEST_GLANCE);
        self.end()
            .map(|(at, _)| if self.stats.idle_timeout == 0 { at } else { at.min(now + eighth) })
    }
}

impl Agent {
    pub(super) fn flow_mod(
        &mut self,
        mut request: FlowMod,
        version: Version,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        use FlowCommand::*;
        let is_deletion = matches!(request.command, Delete | DeleteStrict);
        let table_id = request.selector.table_id;
        let may_be_all = is_deletion || (version == Version::V10 && request.command != Add);
        if table_id >= TABLES && !(table_id == ALL_TABLES && may_be_all) {
            return Err(Error::FLOW_BAD_TABLE_ID);
        }
        let priority =
            matches!(request.command, ModifyStrict | DeleteStrict).then_some(request.priority);
        if is_deletion {
            let doomed = self.tables.select(&request.selector, priority)?;
            self.remove_flows(&doomed, End::Deleted, now, platform);
            return Ok(());
        }
        if request.flags & !flow_flag::KNOWN != 0 {
            return Err(Error::FLOW_BAD_FLAGS);
        }
        self.tables.check_instructions(table_id, &request.instructions)?;
        if request.command == Add {
            return self.add_flow(request, version, now, platform);
        }
        (request.selector.out_port, request.selector.out_group) = (port::ANY, group::ANY);
        let ids = self.tables.select(&request.selector, priority)?;
        if ids.is_empty() && version == Version::V10 {
            request.selector.table_id = 0;
            return self.add_flow(request, version, now, platform);
        }
        let resets = request.flags & flow_flag::RESET_COUNTS != 0;
        if resets {
            self.collect(&ids, now, platform);
        }
        for id in ids {
            let Some(flow) = self.tables.flows.get_mut(&id) else { continue };
            flow.version = flow.version.max(version);
            flow.stats.instructions = request.instructions.clone();
            if resets {
                flow.stats.count = Count::default();
            }
            if version == Version::V10 {
                flow.stats.cookie = request.selector.cookie;
            }
            self.staleness.note_flow(id);
            self.cold.extend((flow.stats.table_id == 0).then_some(id));
        }
        Ok(())
    }

    fn add_flow(
        &mut self,
        request: FlowMod,
        version: Version,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        let FlowMod { selector, priority, idle_timeout, hard_timeout, flags, instructions, .. } =
            request;
        let Selector { table_id, cookie, pattern, .. } = selector;
        let (region, classifier) =
            (Region::of(&pattern)?, &self.tables.tables[usize::from(table_id)].classifier);
        if flags & flow_flag::CHECK_OVERLAP != 0 && classifier.has_rival(&region, priority) {
            return Err(Error::FLOW_OVERLAP);
        }
        let stats = FlowStats {
            table_id,
            priority,
            idle_timeout,
            hard_timeout,
            flags,
            cookie,
            // A clone has no spare room.
            instructions: instructions.to_vec(),
            ..FlowStats::default()
        };
        let mut flow = Flow {
            stats,
            pattern: PackedMatch::new(&pattern),
            version,
            created: now,
            used: now,
            glance: None,
        };
        let id = match classifier.find(&region, priority) {
            Some(id) => {
                self.collect(&[id], now, platform);
                let Some(old) = self.tables.flows.get_mut(&id) else { return Ok(()) };
                flow.glance = old.glance;
                if flags & flow_flag::RESET_COUNTS == 0 {
                    flow.stats.count = old.stats.count;
                }
                **old = flow;
                self.staleness.note_flow(id);
                id
            }
            None if self.tables.flows.len() >= self.settings.max_flows as usize => {
                return Err(Error::FLOW_TABLE_FULL);
            }
            None => {
                let id = self.tables.insert(flow, &region)?;
                self.staleness.note_new_flow(table_id, &region, &self.ports);
                id
            }
        };
        self.cold.extend((table_id == 0).then_some(id));
        self.set_timer(id, now);
        Ok(())
    }

    fn set_timer(&mut self, id: FlowId, now: Time) {
        let Some(flow) = self.tables.flows.get_mut(&id) else { return };
        let next = flow.next_glance(now);
        std::mem::replace(&mut flow.glance, next).map(|at| self.timers.remove(&(at, id)));
        self.timers.extend(next.map(|at| (at, id)));
    }

    fn remove_flows(&mut self, ids: &[FlowId], end: End, now: Time, platform: &mut impl Platform) {
        for &id in ids {
            let is_reported = |flow: &Flow| flow.stats.flags & flow_flag::SEND_REMOVED != 0;
            if self.tables.flows.get(&id).is_some_and(|flow| is_reported(flow)) {
                self.collect(&[id], now, platform);
            }
            let Some(flow) = self.tables.remove(id) else { continue };
            flow.glance.map(|at| self.timers.remove(&(at, id)));
            self.staleness.note_flow(id);
            if is_reported(&flow) {
                let message = Message::FlowRemoved(end as u8, flow.report(now));
                self.announce(|masks| masks.flow_removed, end as u8, &message);
            }
        }
    }

    pub(super) fn expire(&mut self, now: Time, platform: &mut impl Platform) {
        while let Some(&(_, id)) = self.timers.first().filter(|&&(at, _)| at <= now) {
            self.timers.pop_first();
            self.collect(&[id], now, platform);
            match self.tables.flows.get(&id).and_then(|flow| flow.end()) {
                Some((at, end)) if at <= now => {
                    self.note_expiry(id);
                    self.remove_flows(&[id], end, now, platform);
                }
                _ => self.set_timer(id, now),
            }
        }
    }

    fn flows_where(&self, is_picked: impl Fn(&Flow) -> bool) -> Vec<FlowId> {
        let picked = self.tables.flows.iter().filter(|(_, flow)| is_picked(flow));
        let mut ids: Vec<FlowId> = picked.map(|(&id, _)| id).collect();
        ids.sort_unstable();
        ids
    }

    pub(super) fn group_mod(
        &mut self,
        command: Command,
        desc: GroupDesc,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        let id = desc.id;
        if command == Command::Modify {
            // What the old buckets forwarded is not the new ones'.
            self.cache.collect_all(&mut Work { tables: &mut self.tables, platform, now });
        }
        if command != Command::Delete {
            self.tables.set_group(desc, command == Command::Add, now)?;
        } else if id > group::MAX && id != group::ALL {
            return Err(Error::GROUP_INVALID);
        } else if self.tables.groups.references().any(|applied| applied == id) {
            return Err(Error::GROUP_CHAINED);
        } else {
            let is_doomed = |other: u32| id == group::ALL || other == id;
            let applies =
                |action: &Action| matches!(*action, Action::Group(other) if is_doomed(other));
            let flows = self.flows_where(|flow| flow.actions().any(applies));
            self.remove_flows(&flows, End::GroupDeleted, now, platform);
            self.tables.groups.0.retain(|&other, _| !is_doomed(other));
        }
        // A bucket that watches a group lives by it, through any number of others.
        let watches = |bucket: &Bucket| bucket.watch_group != group::ANY;
        let watchers =
            self.tables.groups.0.values().filter(|group| group.desc.buckets.iter().any(watches));
        watchers
            .map(|group| group.desc.id)
            .chain([id])
            .for_each(|id| self.staleness.note_group(id));
        Ok(())
    }

    pub(super) fn meter_mod(
        &mut self,
        command: Command,
        config: MeterConfig,
        now: Time,
        platform: &mut impl Platform,
    ) -> Result<(), Error> {
        let id = config.id;
        let is_named = |other: u32| other == id || (id == ALL_METERS && command == Command::Delete);
        if command != Command::Delete {
            self.tables.meters.set(config, command == Command::Add, now, platform)?;
        }
        let flows = match command {
            Command::Add => return Ok(()),
            Command::Modify | Command::Delete => {
                self.flows_where(|flow| flow.meter().is_some_and(is_named))
            }
        };
        flows.iter().for_each(|&id| self.staleness.note_flow(id));
        if command == Command::Delete {
            self.remove_flows(&flows, End::Deleted, now, platform);
            let doomed: Vec<u32> =
                self.tables.meters.by_id.keys().copied().filter(|&other| is_named(other)).collect();
            doomed.into_iter().for_each(|id| self.tables.meters.remove(id));
        }
        Ok(())
    }
}
