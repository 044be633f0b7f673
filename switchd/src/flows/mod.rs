//! The flow table, and its copy in the kernel.
//!
//! Every change is one update of the kernel's hash, so a frame sees the old flow or the new one.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use switchd_abi::counters::Traffic;
use switchd_abi::flow::{Entry, MAX_FLOWS, MAX_MASKS};
use switchd_control::report::{self, Origin};
use switchd_model::Problem;
use switchd_model::rule::{DEFAULT_PRIORITY, Rule, Selector};
pub use switchd_tables::Resolve;
use switchd_tables::flows::{self, ABOVE_USERS, Match};

use crate::datapath::{FlowMaps, describe};

/// A match and a priority. The table has at most one flow for each.
type Identity = (Match, u32);

/// A flow is large, and a tree moves its values about.
type Flows = BTreeMap<Identity, Box<Flow>>;

/// A rule, ready for the kernel.
#[derive(Clone)]
pub struct Flow {
    identity: Identity,
    pub rule: Rule,
    pub origin: Origin,
    entry: Entry,
}

impl Flow {
    pub fn new(rule: Rule, origin: Origin, resolve: Resolve<'_>) -> Result<Self, Problem> {
        let identity = (Match::new(&rule.pattern, resolve)?, rule.priority.into());
        Ok(Self { identity, entry: flows::entry(&rule, resolve)?, rule, origin })
    }

    /// Whether a reservation or a controller owns it, and not the user.
    fn is_managed(&self) -> bool {
        matches!(self.origin, Origin::Srp | Origin::Controller)
    }

    /// The same flow, where no priority that a user can state reaches or replaces it.
    pub fn above_users(mut self) -> Self {
        self.identity.1 += ABOVE_USERS;
        self.entry.rank += ABOVE_USERS;
        self
    }
}

/// A whole table that is known to fit.
pub struct FlowSet(Flows);

impl FlowSet {
    /// The table of `flows`, of which a later one replaces an earlier one of the same identity.
    pub fn new(flows: impl IntoIterator<Item = Flow>) -> Result<Self, Problem> {
        let flows: Flows = flows.into_iter().map(|flow| (flow.identity, Box::new(flow))).collect();
        if flows.len() > MAX_FLOWS as usize {
            return Err(too_many_flows());
        }
        let masks: BTreeSet<_> = flows.keys().map(|(matched, _)| &matched.mask).collect();
        if masks.len() > MAX_MASKS {
            return Err(too_many_masks());
        }
        Ok(Self(flows))
    }
}

fn too_many_flows() -> Problem {
    Problem::new(
        format!("the flow table holds at most {MAX_FLOWS} flows"),
        "delete some, or use masks",
    )
}

fn too_many_masks() -> Problem {
    Problem::new(
        format!("the flow table holds at most {MAX_MASKS} different sets of fields and masks"),
        "let more rules match on the same fields and prefix lengths",
    )
}

pub struct FlowTable {
    flows: Flows,
    maps: FlowMaps,
    /// Counters that deleted flows had. The oldest is reused first, when no frame still counts on
    /// it.
    freed_counters: VecDeque<u32>,
    next_counter: u32,
    /// How many flows have a `timestamp` action.
    stamped: u32,
}

impl FlowTable {
    pub fn new(maps: FlowMaps) -> Self {
        Self {
            flows: BTreeMap::new(),
            maps,
            freed_counters: VecDeque::new(),
            next_counter: 0,
            stamped: 0,
        }
    }

    pub fn len(&self) -> usize {
        self.flows.len()
    }

    pub fn has_stamps(&self) -> bool {
        self.stamped != 0
    }

    pub fn has_catch_all(&self) -> bool {
        self.flows.keys().next().is_some_and(|(matched, _)| matched.mask == [0; 8])
    }

    /// The rules that came through the control socket.
    pub fn socket_rules(&self) -> impl Iterator<Item = &Rule> {
        self.flows.values().filter(|flow| flow.origin == Origin::Socket).map(|flow| &flow.rule)
    }

    /// Adds a flow, and returns the one that it replaced, whose counters it keeps.
    pub fn insert(&mut self, flow: Flow) -> Result<Option<Flow>, Problem> {
        Ok(self.insert_boxed(Box::new(flow))?.map(|old| *old))
    }

    fn has_room_for(&self, flow: &Flow) -> bool {
        self.maps.table.id_for(&flow.identity.0.mask).is_some()
            && (self.len() < MAX_FLOWS as usize || self.flows.contains_key(&flow.identity))
    }

    fn insert_boxed(&mut self, mut flow: Box<Flow>) -> Result<Option<Box<Flow>>, Problem> {
        let (identity @ (matched, _), rank) = (flow.identity, flow.entry.rank);
        let mask_id = self.maps.table.id_for(&matched.mask).ok_or_else(too_many_masks)?;
        flow.entry.counter = match self.flows.get(&identity) {
            Some(old) => old.entry.counter,
            None => self.take_counter().ok_or_else(too_many_flows)?,
        };
        let Entry { counter, is_stamped, .. } = flow.entry;
        let old = self.flows.insert(identity, flow);
        if let Err(problem) = self.write(&matched, mask_id) {
            match old {
                Some(old) => _ = self.flows.insert(identity, old),
                None => {
                    self.flows.remove(&identity);
                    self.freed_counters.push_back(counter);
                }
            }
            return Err(problem);
        }
        if old.is_none() {
            self.maps.table.add(mask_id, matched.mask, rank);
        }
        self.stamped =
            self.stamped + is_stamped - old.as_ref().map_or(0, |old| old.entry.is_stamped);
        Ok(old)
    }

    /// Deletes the flows that `selector` picks, and returns them.
    pub fn delete(
        &mut self,
        selector: &Selector,
        strict: bool,
        resolve: Resolve<'_>,
    ) -> Result<Vec<Flow>, Problem> {
        let wanted = Match::new(&selector.pattern, resolve)?;
        let candidates: Vec<_> = match selector.priority.or(strict.then_some(DEFAULT_PRIORITY)) {
            Some(priority) => self.flows.get(&(wanted, priority.into())).into_iter().collect(),
            None => self.flows.values().filter(|flow| flow.identity.0.is_within(&wanted)).collect(),
        };
        let picked = candidates.into_iter().filter(|flow| {
            !flow.is_managed()
                && selector.cookie.is_none_or(|cookie| cookie == flow.rule.cookie)
                && selector.actions.as_ref().is_none_or(|actions| *actions == flow.rule.actions)
        });
        let doomed: Vec<Flow> = picked.map(|flow| Flow::clone(flow)).collect();
        doomed.iter().try_for_each(|flow| self.remove(&flow.identity))?;
        Ok(doomed)
    }

    /// Makes the table equal to `wanted`, but for managed flows. Flows that stay are not
    /// disturbed, and new flows go in before old ones go out wherever there is room for both.
    pub fn replace(&mut self, wanted: FlowSet) -> Result<(), Problem> {
        let mut stale: Vec<Identity> = self
            .flows
            .iter()
            .filter(|(old, flow)| !flow.is_managed() && !wanted.0.contains_key(old))
            .map(|(old, _)| *old)
            .collect();
        let mut changed: Vec<Box<Flow>> = Vec::new();
        for flow in wanted.0.into_values() {
            match self.flows.get_mut(&flow.identity) {
                Some(old) if old.entry == (Entry { counter: old.entry.counter, ..flow.entry }) => {
                    (old.rule, old.origin) = (flow.rule, flow.origin);
                }
                _ => changed.push(flow),
            }
        }
        // From the top down, so that a new broad rule never acts without its new exceptions.
        changed.sort_by_key(|flow| std::cmp::Reverse(flow.identity.1));
        let mut waiting = Vec::new();
        for flow in changed {
            match self.has_room_for(&flow) {
                true => _ = self.insert_boxed(flow)?,
                false => waiting.push(flow),
            }
        }
        stale.sort_by_key(|&(_, priority)| priority);
        stale.iter().try_for_each(|identity| self.remove(identity))?;
        waiting.into_iter().try_for_each(|flow| self.insert_boxed(flow).map(drop))
    }

    /// Puts managed flows in place of their earlier ones. A user's own are never displaced.
    pub fn exchange(&mut self, old: &[Flow], new: &[Flow]) -> Result<(), Problem> {
        let is_ours = |table: &Self, flow: &Flow| {
            table.flows.get(&flow.identity).is_none_or(|flow| flow.is_managed())
        };
        let kept: BTreeSet<&Identity> = new.iter().map(|flow| &flow.identity).collect();
        let mut outcome = Ok(());
        for flow in new {
            if is_ours(self, flow) {
                outcome = self.insert(flow.clone()).and(outcome);
            }
        }
        for flow in old.iter().filter(|flow| !kept.contains(&flow.identity)) {
            if is_ours(self, flow) {
                outcome = self.remove(&flow.identity).and(outcome);
            }
        }
        outcome
    }

    fn remove(&mut self, identity: &Identity) -> Result<(), Problem> {
        let (Some(mask_id), Some(flow)) =
            (self.maps.table.id_for(&identity.0.mask), self.flows.remove(identity))
        else {
            return Ok(());
        };
        if let Err(problem) = self.write(&identity.0, mask_id) {
            self.flows.insert(*identity, flow);
            return Err(problem);
        }
        self.maps.table.remove(mask_id, flow.entry.rank);
        self.stamped -= flow.entry.is_stamped;
        self.freed_counters.push_back(flow.entry.counter);
        Ok(())
    }

    fn take_counter(&mut self) -> Option<u32> {
        if self.next_counter < MAX_FLOWS {
            self.next_counter += 1;
            return Some(self.next_counter - 1);
        }
        self.freed_counters.pop_front().inspect(|&counter| self.maps.counters.reset(counter))
    }

    /// Gives the kernel the flow of the highest priority for a match, which hides the others.
    fn write(&mut self, matched: &Match, mask_id: usize) -> Result<(), Problem> {
        let top = self.flows.range((*matched, 0)..=(*matched, u32::MAX)).next_back();
        let written = self.maps.table.write(mask_id, &matched.value, top.map(|(_, top)| top.entry));
        written.map_err(|error| {
            Problem::new(
                format!("the kernel refused a flow: {}", describe(&error)),
                "free some memory",
            )
        })
    }

    /// The traffic of the flows with each cookie but zero.
    pub fn by_cookie(&self) -> BTreeMap<u64, Traffic> {
        let mut totals: BTreeMap<u64, Traffic> = BTreeMap::new();
        for flow in self.flows.values().filter(|flow| flow.rule.cookie != 0) {
            totals
                .entry(flow.rule.cookie)
                .or_default()
                .add(self.maps.counters.get(flow.entry.counter));
        }
        totals
    }

    pub fn report(&self) -> report::Flows {
        let describe = |Flow { rule, origin, entry, .. }: &Flow| {
            let traffic = self.maps.counters.get(entry.counter);
            report::Flow {
                rule: rule.to_string(),
                table: None,
                priority: rule.priority,
                pattern: rule.pattern.to_string(),
                actions: rule.actions_text(),
                origin: *origin,
                packets: traffic.packets,
                bytes: traffic.bytes,
            }
        };
        let mut flows: Vec<report::Flow> =
            self.flows.values().map(Box::as_ref).map(describe).collect();
        flows.sort_by(|a, b| b.priority.cmp(&a.priority).then_with(|| a.pattern.cmp(&b.pattern)));
        report::Flows { flows }
    }
}
