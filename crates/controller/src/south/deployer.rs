//! Keeps every connected switch holding its share, by one transaction after another.
//!
//! Changes that come while one is under way go together in the next.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use switchd_model::network::NodeId;
use switchd_planner::listing;
use tokio::time::timeout;

use super::transaction::{self, Failed, Part};
use crate::events::Topic;
use crate::hub::{Hub, State};
use crate::intent::Share;
use crate::watch::alarms::Concern;

/// At the start, switches get this long to connect, so that they change together.
const GATHERING: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(250);

type Targets = BTreeMap<NodeId, Arc<Share>>;

/// Sets of switches that must change together, or not at all.
#[derive(Default)]
pub struct Ties(Vec<BTreeSet<NodeId>>);

impl Ties {
    pub fn add(&mut self, mut nodes: BTreeSet<NodeId>) {
        let met: Vec<_> = self.0.extract_if(.., |own| !own.is_disjoint(&nodes)).collect();
        nodes.extend(met.into_iter().flatten());
        self.0.push(nodes);
    }

    /// Lets the others go ahead without a switch, as if it were absent.
    pub fn release(&mut self, node: NodeId) {
        self.0.iter_mut().for_each(|tie| _ = tie.remove(&node));
    }
}

impl State {
    /// The connected switches that lack their share.
    fn behind(&self) -> BTreeSet<NodeId> {
        let lacks = |node: &NodeId| {
            let wanted = self.intent.share(*node).generation;
            self.connection(*node).is_some() && !self.switches[node].holds(wanted)
        };
        self.switches.keys().copied().filter(lacks).collect()
    }

    /// What the next transaction is to bring about.
    fn targets(&mut self) -> Targets {
        let (behind, now) = (self.behind(), Instant::now());
        for (&node, switch) in &self.switches {
            if switch.refusal.as_ref().is_some_and(|own| self.is_urgent || own.is_lasting()) {
                self.ties.release(node);
            }
        }
        self.ties.0.retain(|tie| !tie.is_disjoint(&behind));
        let is_unready = |node: &NodeId| {
            let refusal = self.switches[node].refusal.as_ref();
            let wanted = self.intent.share(*node).generation;
            refusal.is_some_and(|own| own.generation == wanted && now < own.retry_at)
                || self.connection(*node).is_some_and(|own| own.is_changing())
        };
        let unready: BTreeSet<NodeId> = behind.iter().copied().filter(is_unready).collect();
        let stuck = self.ties.0.iter().filter(|tie| !tie.is_disjoint(&unready));
        let stuck: BTreeSet<&NodeId> = stuck.flatten().collect();
        let targets = behind.difference(&unready).filter_map(|node| {
            let switch = &self.switches[node];
            match stuck.contains(node) {
                false => Some((*node, self.intent.share(*node).clone())),
                // It must wait for the others, but not without what it had.
                true => Some((*node, switch.held.clone().filter(|_| switch.has_drifted)?)),
            }
        });
        let targets: Targets = targets.collect();
        self.is_urgent &= !targets.is_empty();
        targets
    }

    fn parts(&mut self, targets: &Targets) -> Vec<Part> {
        let parts = targets.iter().filter_map(|(&node, share)| {
            let switch = self.switch(node);
            let connection = switch.connection.as_ref()?;
            (switch.sent, switch.is_busy) = (Some(share.clone()), true);
            let settings = share.beyond(&connection.glance.digests);
            Some(Part { node, channel: connection.channel.clone(), settings })
        });
        parts.collect()
    }

    fn tell_of_failure(&mut self, id: u64, failed: &Failed, wanted: &BTreeMap<NodeId, u64>) {
        for (node, problem) in &failed.refusals {
            let name = self.name(*node).to_owned();
            let message = format!("switch {name} refuses its share: {}", problem.cause);
            if self.switch(*node).handle_refusal(problem.clone(), wanted[node]) {
                let story = format!("transaction {id} is rolled back, as {message}");
                self.events.tell(Topic::Transaction, "rolled_back", &id.to_string(), story);
                self.raise(Concern::switch("refused", &name), message);
            }
        }
    }
}

pub async fn run(hub: Arc<Hub>) {
    let (started, mut id) = (Instant::now(), 0);
    let are_all_there = || hub.state().switches.values().all(|own| own.connection.is_some());
    while started.elapsed() < GATHERING && !are_all_there() {
        _ = timeout(TICK, hub.for_deployer.notified()).await;
    }
    loop {
        let targets = hub.state().targets();
        if targets.is_empty() {
            _ = timeout(TICK, hub.for_deployer.notified()).await;
            continue;
        }
        let held = |&node: &NodeId| Some((node, hub.state().switch(node).held.clone()?));
        let before: Targets = targets.keys().filter_map(held).collect();
        if let Err(Failed { has_changed_some: true, .. }) = deploy(&hub, &mut id, &targets).await {
            _ = deploy(&hub, &mut id, &before).await;
        }
    }
}

async fn deploy(hub: &Hub, id: &mut u64, targets: &Targets) -> Result<(), Failed> {
    *id = transaction::next_id(*id);
    let (mut parts, intent, is_urgent) = {
        let mut state = hub.state();
        (state.parts(targets), state.intent.clone(), std::mem::take(&mut state.is_urgent))
    };
    parts.retain(|part| !part.settings.is_empty());
    let outcome = match parts.is_empty() {
        true => Ok(None),
        false => transaction::run(hub, *id, &parts, is_urgent).await,
    };
    let mut state = hub.state();
    for &node in targets.keys() {
        state.switch(node).is_busy = false;
        state.take_stock(node);
    }
    if matches!(outcome, Ok(None)) && !parts.is_empty() {
        return Ok(());
    }
    state.is_urgent |= is_urgent && outcome.is_err();
    let outcome = outcome.and_then(|at| {
        // A switch whose digests are another version's must not be sent its share without pause.
        let differs = |node: &&NodeId| {
            state.connection(**node).is_some()
                && !state.switches[*node].holds(targets[*node].generation)
        };
        let cause = "it reports other settings than it was given";
        let problem = switchd_model::Problem::new(cause, "run this version of switchd there");
        let refusals =
            Vec::from_iter(targets.keys().filter(differs).map(|&node| (node, problem.clone())));
        if refusals.is_empty() { Ok(at) } else { Err(Failed { refusals, has_changed_some: false }) }
    });
    match &outcome {
        Ok(None) => {}
        Ok(Some(at)) => {
            let names = Vec::from_iter(parts.iter().map(|part| state.name(part.node).to_owned()));
            let message = format!(
                "transaction {id} is in force at {} since {} ns",
                listing(&names),
                at.nanos()
            );
            state.events.tell(Topic::Transaction, "committed", &id.to_string(), message);
        }
        Err(failed) => {
            let wanted = targets.keys().map(|&node| (node, intent.share(node).generation));
            state.tell_of_failure(*id, failed, &wanted.collect());
        }
    }
    outcome.map(drop)
}
