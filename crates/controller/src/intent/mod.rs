//! The plan that the switches should hold, and how each generation of it follows from the last.

mod share;
mod start;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::Deserialize;
use serde_json::Value;
pub use share::{Share, Site, bare_file};
pub use start::restore_streams;
use switchd_bounds::Bound;
use switchd_model::Problem;
use switchd_model::network::{LinkId, Network, NodeId, StreamTable};
use switchd_model::plan::Plan;
use switchd_model::source::explain;
use switchd_planner::{Cause, Change, Loss, Refusal, Stored};

use crate::Options;
use crate::error::Error;
use crate::store::{Edit, Ledger, Orphan, name_in};

pub struct Intent {
    pub generation: u64,
    network: Network,
    plan: Plan,
    /// For each stream.
    entries: Vec<Entry>,
    /// Likewise, one for each listener.
    bounds: Vec<Arc<[Bound]>>,
    shares: BTreeMap<NodeId, Arc<Share>>,
    /// The streams of the file that were removed.
    removed: Vec<String>,
    orphans: Vec<Orphan>,
    /// What this generation has done to streams.
    pub touched: Vec<(String, Fate)>,
}

/// What the controller knows of a stream beside its plan.
#[derive(Clone, Default)]
pub struct Entry {
    /// Those with which it was admitted, unless it is the file's.
    pub keys: Option<Arc<Value>>,
    /// That in which it got its place.
    pub generation: u64,
    /// Why it does not reach all its listeners, or not by all its paths.
    pub loss: Option<Problem>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fate {
    Admitted,
    Removed,
    /// It has another place, and its talker may go on as before.
    Rerouted,
    /// Its talker must send at another time.
    Retimed,
    Dropped,
}

fn reason(refusal: Refusal) -> Problem {
    let remedy = match refusal.cause {
        Cause::NoRoute => "mend or add links",
        Cause::NoRoom => "send less, remove other streams, or add capacity",
        Cause::Deadline => "relax its limits, send less, or remove other streams",
        Cause::Unsuited => "change its keys, or the network file's [plan]",
    };
    Problem::new(refusal.reason, remedy)
}

impl Intent {
    pub fn network(&self) -> &Network {
        &self.network
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn orphans(&self) -> &[Orphan] {
        &self.orphans
    }

    pub fn bounds_of(&self, stream: usize) -> &[Bound] {
        &self.bounds[stream]
    }

    /// The links that it does without.
    pub fn failed(&self) -> &BTreeSet<LinkId> {
        &self.plan.outage.links
    }

    pub fn switches(&self) -> impl Iterator<Item = NodeId> {
        self.shares.keys().copied()
    }

    /// `switch` must be one of [`Self::switches`].
    pub fn share(&self, switch: NodeId) -> &Arc<Share> {
        &self.shares[&switch]
    }

    /// Those whose share is new in this generation.
    pub fn changed_switches(&self) -> impl Iterator<Item = NodeId> {
        self.switches().filter(|&node| self.share(node).generation == self.generation)
    }

    fn position(&self, name: &str) -> Option<usize> {
        self.network.streams.iter().position(|own| own.name == name)
    }

    /// The place of the stream with this name.
    pub fn find(&self, name: &str) -> Result<usize, Error> {
        let names = || self.network.streams.iter().map(|own| own.name.as_str());
        self.position(name)
            .ok_or_else(|| Error::not_found(Problem::unknown("stream", name, names())))
    }

    /// That in which a stream got its place.
    pub fn generation_of(&self, name: &str) -> Option<u64> {
        Some(self.entries[self.position(name)?].generation)
    }

    /// All that a restart needs.
    pub fn ledger(&self) -> Ledger {
        let admitted = self.entries.iter().filter_map(|entry| entry.keys.as_deref());
        Ledger {
            admitted: admitted.cloned().collect(),
            orphans: self.orphans.clone(),
            removed: self.removed.clone(),
            plan: Stored::new(&self.network, &self.plan),
        }
    }

    /// The plan with no stream but this one, if any.
    fn excerpt(&self, stream: Option<usize>) -> Box<Stored> {
        let mut streams = vec![None; self.entries.len()];
        stream.into_iter().for_each(|at| streams[at].clone_from(&self.plan.streams[at]));
        let Plan { pcfs, ports, outage, .. } = &self.plan;
        let shaped = ports.iter().filter(|(_, own)| own.idle_slopes.iter().any(Option::is_some));
        let ports = shaped.map(|(&port, own)| (port, own.clone())).collect();
        let plan = Plan { streams, ports, pcfs: pcfs.clone(), outage: outage.clone() };
        Box::new(Stored::new(&self.network, &plan))
    }

    fn successor(&self, network: Network, plan: Plan) -> Self {
        Self {
            generation: self.generation + 1,
            network,
            plan,
            entries: self.entries.clone(),
            bounds: self.bounds.clone(),
            shares: self.shares.clone(),
            removed: self.removed.clone(),
            orphans: self.orphans.clone(),
            touched: Vec::new(),
        }
    }

    fn take_bounds(&mut self, bounds: Vec<Bound>) {
        for own in bounds.chunk_by(|one, next| one.stream == next.stream) {
            self.bounds[own[0].stream] = own.into();
        }
    }

    fn take_losses(&mut self, losses: Vec<Loss>) {
        self.entries.iter_mut().for_each(|entry| entry.loss = None);
        for &index in self.plan.outage.former.keys() {
            let (stream, placed) =
                (&self.network.streams[index], self.plan.streams[index].as_ref());
            let paths = |node| placed.map_or(0, |own| own.paths_to(&self.network, node).len());
            let (left, asked) =
                (stream.listeners().map(paths).min().unwrap_or(0), stream.redundancy);
            let cause = format!("it has {left} of its {asked} paths");
            let remedy = match self.plan.outage.links.is_empty() {
                true => "another stream's detour has its place; remove it and add it again",
                false => "mend the link",
            };
            self.entries[index].loss = (left < asked.into()).then(|| Problem::new(cause, remedy));
        }
        for Loss { stream, listeners, refusal, .. } in losses {
            let names = Vec::from_iter(listeners.iter().map(|&own| self.network[own].name.clone()));
            let subject = format!("it does not reach {}", switchd_planner::listing(&names));
            self.entries[stream].loss = Some(reason(refusal).about(subject));
        }
    }

    fn take_shares(&mut self, switches: &[NodeId], options: &Options) -> Result<(), Problem> {
        for (node, file) in (options.site.files)(&self.network, &self.plan, switches)? {
            let share = Share::new(&file, self.generation);
            let is_new = self.shares.get(&node).is_none_or(|old| old.settings != share.settings);
            if is_new && self.network[node].is_switch() {
                self.shares.insert(node, Arc::new(share));
            }
        }
        Ok(())
    }

    /// The next generation, with one stream more.
    pub fn with_stream(&self, keys: Value, options: &Options) -> Result<(Self, Edit), Error> {
        let table = StreamTable::deserialize(&keys);
        let table = table.map_err(|error| Error::invalid(explain(&error.to_string())))?;
        let name = name_in(&keys).to_owned();
        if self.position(&name).is_some() {
            let cause = format!("there is a stream called `{name}` already");
            return Err(Error::refused(Problem::new(cause, "remove it, or choose another name")));
        }
        let (mut network, index) = (self.network.clone(), self.entries.len());
        network.add_stream(&table).map_err(Error::invalid)?;
        // After a restart, the address would be taken from the stream that was only lent it.
        let mut lent = self.network.streams.iter().filter(|own| !own.is_dst_given);
        if let Some(other) = lent.find(|own| own.dst_mac == network.streams[index].dst_mac) {
            let cause = format!("{} is the address of `{}`", other.dst_mac, other.name);
            return Err(Error::refused(Problem::new(cause, "choose another, or state none")));
        }
        let change = switchd_planner::admit(&network, &self.plan);
        let Change { plan, switches, bounds } =
            change.map_err(|own| Error::refused(reason(own)))?;
        let mut next = self.successor(network, plan);
        let (generation, own_keys) = (next.generation, Some(Arc::new(keys.clone())));
        next.entries.push(Entry { keys: own_keys, generation, loss: None });
        next.bounds.push(Arc::default());
        next.orphans.retain(|own| name_in(&own.keys) != name);
        next.touched.push((name, Fate::Admitted));
        next.take_bounds(bounds);
        next.take_shares(&switches, options).map_err(Error::refused)?;
        let plan = next.excerpt(Some(index));
        Ok((next, Edit::Admit { keys, plan }))
    }

    /// The next generation, with one stream less.
    pub fn without_stream(&self, name: String, options: &Options) -> Result<(Self, Edit), Error> {
        let is_orphan = self.orphans.iter().any(|own| name_in(&own.keys) == name);
        let (mut network, index) = (self.network.clone(), self.find(&name));
        let index = if is_orphan { self.entries.len() } else { index? };
        let Change { plan, switches, bounds } =
            switchd_planner::withdraw(&mut network, &self.plan, index);
        let mut next = self.successor(network, plan);
        if is_orphan {
            next.orphans.retain(|own| name_in(&own.keys) != name);
        } else {
            next.removed.extend(next.entries.remove(index).keys.is_none().then(|| name.clone()));
            next.bounds.remove(index);
            for (stream, own) in next.bounds.iter_mut().enumerate().skip(index) {
                *own = own.iter().map(|bound| Bound { stream, ..bound.clone() }).collect();
            }
        }
        next.touched.push((name.clone(), Fate::Removed));
        next.take_bounds(bounds);
        next.take_shares(&switches, options).map_err(Error::refused)?;
        let edit = Edit::Remove {
            name,
            is_of_file: next.removed != self.removed,
            plan: next.excerpt(None),
        };
        Ok((next, edit))
    }

    /// The next generation, in which exactly these links have failed.
    pub fn with_failed(&self, failed: &BTreeSet<LinkId>, options: &Options) -> Result<Self, Error> {
        let rerouted = switchd_planner::reroute(&self.network, &self.plan, failed);
        let rerouted = rerouted.map_err(Error::refused)?;
        rerouted.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        let mut next = self.successor(self.network.clone(), rerouted.plan);
        for (index, stream) in self.network.streams.iter().enumerate() {
            let fate = match &next.plan.streams[index] {
                now if *now == self.plan.streams[index] => continue,
                None => Fate::Dropped,
                Some(_) if rerouted.retimed.contains(&index) => Fate::Retimed,
                Some(_) => Fate::Rerouted,
            };
            next.entries[index].generation = next.generation;
            next.touched.push((stream.name.clone(), fate));
        }
        next.take_losses(rerouted.losses);
        next.take_bounds(switchd_bounds::analyze(&next.network, &next.plan).bounds);
        next.take_shares(&rerouted.switches, options).map_err(Error::refused)?;
        Ok(next)
    }
}
