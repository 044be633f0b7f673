//! The first intent of a run: the network file, with what an earlier run has stored.

use std::sync::Arc;
use std::time::Instant;

use serde::Deserialize;
use serde_json::json;
use switchd_control::Failure;
use switchd_model::Problem;
use switchd_model::network::{Network, StreamTable};
use switchd_model::plan::Plan;
use switchd_model::source::explain;
use switchd_planner::{Rejection, Stored, listing};
use tracing::{info, warn};

use super::{Entry, Intent};
use crate::Options;
use crate::store::{Ledger, Orphan, name_in};

/// The network with the streams of `ledger`, an entry for each, and those that it cannot have.
pub fn restore_streams(
    mut network: Network,
    ledger: &Ledger,
) -> (Network, Vec<Entry>, Vec<Orphan>) {
    network.streams.retain(|stream| !ledger.removed.contains(&stream.name));
    let (from_file, mut orphans) = (network.streams.len(), Vec::new());
    let mut entries = vec![Entry::default(); from_file];
    for keys in &ledger.admitted {
        if network.streams[..from_file].iter().any(|own| own.name == name_in(keys)) {
            info!("stream `{}` is now the network file's", name_in(keys));
            continue;
        }
        let table = StreamTable::deserialize(keys).map_err(|error| explain(&error.to_string()));
        let added = table.and_then(|table| {
            // Its address may be one that another stream has only until it gets its own back.
            network.add_stream(&table).or_else(|_| {
                ledger.plan.keep_addresses(&mut network);
                network.add_stream(&table)
            })
        });
        match added {
            Ok(()) => {
                entries.push(Entry { keys: Some(Arc::new(keys.clone())), ..Entry::default() })
            }
            Err(problem) => {
                let place = ledger.plan.streams.iter().find(|own| own.name == name_in(keys));
                let place = place.map(|own| (own.dst_mac, own.offset_ns));
                orphans.push(Orphan { keys: keys.clone(), place, problem });
            }
        }
    }
    ledger.plan.keep_addresses(&mut network);
    (network, entries, orphans)
}

/// Plans a network that is new or has changed, moving as little of `earlier` as it can.
fn search(network: &Network, earlier: Option<&Stored>, options: &Options) -> Result<Plan, Failure> {
    let (places, started) = (earlier.map(|own| own.resolve(network)), Instant::now());
    let watch = &mut |_| started.elapsed() < options.time_limit.into();
    let outcome = switchd_planner::replan(network, &places.unwrap_or_default(), watch);
    let outcome = outcome.map_err(Failure::invalid)?;
    if !outcome.rejections.is_empty() {
        let reasons = Vec::from_iter(outcome.rejections.iter().take(20).map(Rejection::to_string));
        let cause = format!("the streams do not all fit:\n  {}", reasons.join("\n  "));
        let remedy = "change the network file, or raise --time-limit; nothing stored was changed";
        return Err(Failure::refused(Problem::new(cause, remedy)));
    }
    if let Some(fault) = switchd_checker::check(network, &outcome.plan).first() {
        let cause = format!("the checker has refused the planner's plan: {fault}");
        return Err(Failure::refused(Problem::new(cause, "report this as a bug, with the file")));
    }
    if let Some(moves) = earlier.map(|own| own.moves(network, &outcome.plan)) {
        let moved = [moves.changed, moves.displaced].concat();
        if !moved.is_empty() {
            warn!("the network file has changed, and these have new places: {}", listing(&moved));
        }
    }
    Ok(outcome.plan)
}

impl Intent {
    pub fn start(
        file: Network,
        ledger: Option<Ledger>,
        first_plan: Option<Stored>,
        options: &Options,
    ) -> Result<Self, Failure> {
        let plan = first_plan.unwrap_or_else(|| Stored::new(&file, &Plan::default()));
        let (admitted, removed, orphans) = Default::default();
        let mut ledger = ledger.unwrap_or(Ledger { admitted, removed, plan, orphans });
        ledger.removed.sort();
        ledger.removed.dedup();
        ledger.removed.retain(|name| file.streams.iter().any(|own| own.name == *name));
        if !ledger.removed.is_empty() {
            warn!("these streams of the file were removed: {}", listing(&ledger.removed));
        }
        let (network, entries, orphans) = restore_streams(file, &ledger);
        let earlier = Some(&ledger.plan).filter(|own| !own.streams.is_empty());
        let plan = match ledger.plan.restore(&network) {
            Ok(plan) => plan,
            Err(_) => search(&network, earlier, options)?,
        };
        switchd_planner::warnings(&network, &plan).iter().for_each(|warning| warn!("{warning}"));
        let mut intent = Self {
            generation: 0,
            bounds: vec![Arc::default(); entries.len()],
            shares: Default::default(),
            touched: Vec::new(),
            removed: ledger.removed,
            network,
            plan,
            entries,
            orphans,
        };
        intent.take_losses(switchd_planner::losses(&intent.network, &intent.plan));
        intent.take_bounds(switchd_bounds::analyze(&intent.network, &intent.plan).bounds);
        let switches = intent.network.node_ids().filter(|&node| intent.network[node].is_switch());
        let switches = Vec::from_iter(switches);
        intent.take_shares(&switches, options).map_err(Failure::invalid)?;
        switches.into_iter().for_each(|node| _ = intent.shares.entry(node).or_default());
        Ok(ledger.orphans.into_iter().fold(intent, |own, orphan| own.with_orphan(orphan, options)))
    }

    /// Admits it again if it can, and as its talker knows it if that is still free.
    fn with_orphan(mut self, mut orphan: Orphan, options: &Options) -> Self {
        if self.position(name_in(&orphan.keys)).is_some() {
            return self;
        }
        let told =
            orphan.place.map(|(dst, offset)| [("dst-mac", json!(dst)), ("offset", offset.into())]);
        let told = told.as_ref().map_or(&[][..], |own| own);
        for count in (0..=told.len()).rev() {
            let mut keys = orphan.keys.as_object().cloned().unwrap_or_default();
            keys.extend(
                told[..count].iter().map(|(key, value)| ((*key).to_owned(), value.clone())),
            );
            match self.with_stream(keys.into(), options) {
                Ok((mut next, _)) => {
                    next.entries[self.entries.len()].keys = Some(Arc::new(orphan.keys));
                    return next;
                }
                Err(error) => orphan.problem = error.problem,
            }
        }
        self.orphans.push(orphan);
        self
    }
}
