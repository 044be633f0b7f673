//! Finds the queues and links at which chains of errors start.

use std::collections::BTreeSet;

use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use switchd_model::network::{NodeId, PortId};

use super::{Doubt, Input, Origin, Refinement};
use crate::{Kind, Stamps};

impl Refinement<'_> {
    pub(super) fn find_origins(&mut self) {
        let queues = (0..self.schedule.queues.len()).filter_map(|queue| self.judge_queue(queue));
        let links = (0..self.states.len()).filter_map(|passage| self.judge_link(passage));
        let found: Vec<Origin> = queues.chain(links).collect();
        let mut origins = std::mem::take(&mut self.origins);
        origins.extend(found);
        let mut is_explained = vec![false; self.states.len()];
        origins.retain(|origin| {
            let wake = self.wake(&origin.seeds);
            wake.iter().for_each(|&(passage, _)| is_explained[passage] = true);
            origin.is_harm || wake.iter().any(|&(passage, _)| self.is_harmed(passage))
        });
        origins.extend(self.circles(is_explained));
        self.origins = self.without_side_effects(origins);
    }

    fn judge_queue(&self, index: usize) -> Option<Origin> {
        let queue = &self.schedule.queues[index];
        let node = self.schedule.network.sender(queue.port);
        let bad = queue.members.iter().copied().filter(|&own| self.states[own].is_bad());
        let mut seeds: Vec<usize> = bad.collect();
        if seeds.is_empty() || self.has_bad_clock[node.0] {
            return None;
        }
        seeds.sort_by_key(|&seed| self.onset(seed));
        let is_scheduled = self.schedule.passages[seeds[0]].arrival.is_some();
        let is_disturbed = queue.members.iter().any(|&own| self.states[own].input == Input::Bad);
        let proofs = seeds.iter().filter_map(|&seed| Some((self.proof(seed, is_disturbed)?, seed)));
        let proof = proofs.min_by_key(|&(kind, _)| kind);
        let (kind, seed) = proof.or_else(|| {
            seeds.iter().find_map(|&seed| Some((self.suspicion(seed, is_disturbed)?, seed)))
        })?;
        let is_late = |&own: &usize| self.states[own].leaves_off && !self.states[own].loses();
        let is_cut = kind == Kind::Loss && is_scheduled && !is_disturbed;
        let kind = if is_cut && seeds.iter().any(is_late) { Kind::GateShortened } else { kind };
        seeds.sort_by_key(|&own| own != seed);
        let mut origin = Origin::new(kind, node, Some(queue.port), seeds);
        origin.is_tentative = match kind {
            Kind::Delay | Kind::Timing => !is_scheduled || queue.is_exposed,
            Kind::Loss => !is_scheduled && self.schedule.passages[seed].policer.is_some(),
            _ => false,
        };
        if proof.is_none() {
            self.add_doubts(&mut origin, seed);
        }
        Some(origin)
    }

    /// What a passage does that no input could make a sound node do.
    fn proof(&self, passage: usize, is_disturbed: bool) -> Option<Kind> {
        let (own, state) = (&self.schedule.passages[passage], self.states[passage]);
        let tally = &self.tallies.passages[passage];
        let may_be_second = own.policer.is_some()
            && state.input == Input::Bad
            && (self.tallies.has_holes || own.arrival.is_none());
        // Copies that come off the plan may all be policed, or be outside the history.
        let may_be_rogue = !own.inlets.is_empty() && state.input == Input::Bad;
        // A real switch gives up waiting for the departure of a frame that is held up for long.
        let may_be_waiting = is_disturbed && self.margins.stamps != Stamps::Exact;
        let may_overflow = is_disturbed && self.overflows(own.exit?.queue);
        let is_lost =
            state.is_dropped && !(may_be_second || may_be_rogue || may_be_waiting || may_overflow);
        [
            (Kind::GateShift, self.is_telling(passage, tally.gate_crashed)),
            (Kind::Loss, is_lost),
            (Kind::Reorder, state.is_overtaken),
            (Kind::Delay, self.is_telling(passage, tally.idled)),
        ]
        .into_iter()
        .find_map(|(kind, holds)| holds.then_some(kind))
    }

    /// What a bad passage is suspected of, if nothing that is known explains it.
    fn suspicion(&self, passage: usize, is_disturbed: bool) -> Option<Kind> {
        let (own, state) = (&self.schedule.passages[passage], self.states[passage]);
        let is_silent = state.seems_to_lose || state.is_missing && own.parent.is_none();
        match state {
            _ if is_silent && state.input != Input::Bad => Some(Kind::Silence),
            // Without windows there is no telling whose burst it was. That is left to the order.
            _ if is_disturbed && own.arrival.is_some() => None,
            _ if state.leaves_off => Some(Kind::Delay),
            _ if state.seems_to_leave_off => Some(Kind::Timing),
            _ => None,
        }
    }

    fn add_doubts(&self, origin: &mut Origin, seed: usize) {
        let (passages, own) = (&self.schedule.passages, &self.schedule.passages[seed]);
        let is_shared = origin.kind != Kind::Silence && own.arrival.is_some();
        let inputs = if is_shared { self.schedule.queue_mates(seed) } else { &[seed] };
        for &input in inputs.iter().filter(|&&own| self.states[own].input == Input::Unknown) {
            let unseen = self.schedule.upstream(input).take_while(|&own| !self.states[own].is_seen);
            origin.doubt(Doubt::Unwatched, unseen.map(|own| passages[own].node));
        }
        if origin.kind == Kind::Delay && is_shared {
            let feeders = self.unseen_feeders(seed);
            origin.doubt(Doubt::Unwatched, feeders.into_iter().map(|own| passages[own].node));
        }
        if origin.kind == Kind::Delay && own.arrival.is_none() {
            // A bound holds only for talkers that keep to their rates.
            let mates = self.schedule.queue_mates(seed).iter();
            let talkers = mates.filter_map(|&mate| self.schedule.upstream(mate).last());
            let unseen = talkers.filter(|&talker| !self.states[talker].is_seen);
            origin.doubt(Doubt::Unwatched, unseen.map(|talker| passages[talker].node));
        }
        if origin.kind == Kind::Timing {
            // All that is known of it has been measured by the next node's clock.
            let next = passages[own.children.start].node;
            let is_in_doubt = !self.has_good_clock[next.0] || self.states[seed].is_seen;
            origin.doubt(Doubt::Clocks, is_in_doubt.then_some(next));
        }
    }

    /// A passage of each switch's queue that feeds that of `passage`, however indirectly, and of
    /// which nothing is known; the nearest first.
    ///
    /// Once a frame has missed its window, a queue falls behind until it is whole periods late. Its
    /// frames are then in step again, and the queues that it has set back meanwhile stay so.
    pub fn unseen_feeders(&self, passage: usize) -> Vec<usize> {
        let (schedule, mut feeders) = (self.schedule, Vec::new());
        let mates = schedule.queue_mates(passage).iter().filter(|_| self.tallies.is_sampled);
        for (distance, own) in mates.flat_map(|&mate| schedule.upstream(mate).enumerate().skip(1)) {
            let is_seen = schedule.queue_mates(own).iter().any(|&own| self.states[own].is_seen);
            feeders.extend((!is_seen && schedule.is_at_switch(own)).then_some((distance, own)));
        }
        feeders.sort_unstable();
        let mut queues = BTreeSet::new();
        feeders.retain(|&(_, own)| queues.insert(schedule.passages[own].exit.map(|own| own.queue)));
        feeders.into_iter().map(|(_, own)| own).collect()
    }

    /// Frames that one node has sent as planned, and of which the next has no postcard.
    fn judge_link(&self, passage: usize) -> Option<Origin> {
        let own = &self.schedule.passages[passage];
        let parent = own.parent.filter(|_| self.states[passage].is_missing)?;
        let (before, sender) = (self.states[parent], self.schedule.passages[parent].node);
        let is_explained = before.is_bad() || before.passes_on();
        if is_explained || self.has_bad_clock[own.node.0] || self.has_bad_clock[sender.0] {
            return None;
        }
        let port = self.schedule.feed(passage)?.port.opposite();
        let mut origin = Origin::new(Kind::Link, own.node, Some(port), vec![passage]);
        origin.doubt(Doubt::Link, [sender]);
        Some(origin)
    }

    /// Harm that nothing explains must come from queues that all explain each other.
    fn circles(&self, mut is_explained: Vec<bool>) -> Vec<Origin> {
        let passages = 0..self.states.len();
        if passages.clone().all(|own| is_explained[own] || !self.is_harmed(own)) {
            return Vec::new();
        }
        let mut graph = DiGraph::<(), (), usize>::default();
        passages.clone().for_each(|_| _ = graph.add_node(()));
        for from in passages.filter(|&own| !is_explained[own]) {
            graph.extend_with_edges(self.consequences(from).map(|to| (from, to)));
        }
        let mut origins = Vec::new();
        for circle in kosaraju_scc(&graph).into_iter().rev() {
            let circle = circle.into_iter().map(NodeIndex::index);
            let is_open = |&own: &usize| !is_explained[own] && self.states[own].is_bad();
            let mut seeds: Vec<usize> = circle.filter(is_open).collect();
            seeds.sort_by_key(|&seed| self.onset(seed));
            let Some(first) = seeds.first().map(|&seed| &self.schedule.passages[seed]) else {
                continue;
            };
            let wake = self.wake(&seeds);
            let is_news = wake.iter().any(|&(own, _)| !is_explained[own] && self.is_harmed(own));
            wake.iter().for_each(|&(passage, _)| is_explained[passage] = true);
            let nodes: Vec<NodeId> =
                seeds.iter().map(|&seed| self.schedule.passages[seed].node).collect();
            let port = first.exit.map(|exit| exit.port);
            let mut origin = Origin::new(Kind::Delay, first.node, port, seeds);
            origin.doubt(Doubt::Circle, nodes);
            origin.is_tentative = first.arrival.is_none();
            origins.extend(is_news.then_some(origin));
        }
        origins
    }

    /// Drops the tentative origins that lie downstream of another node's fault. Bounds hold only
    /// while all traffic keeps to the plan, and windows only while PCFs do.
    fn without_side_effects(&self, mut origins: Vec<Origin>) -> Vec<Origin> {
        if !origins.iter().any(|origin| origin.is_tentative) {
            return origins;
        }
        let network = self.schedule.network;
        origins.sort_by_key(|origin| {
            let is_switch = network[origin.candidates[0]].is_switch();
            (origin.is_tentative, is_switch, origin.seeds.first().map(|&seed| self.onset(seed)))
        });
        let (onward, mut kept) = (self.onward_ports(), Vec::<Origin>::new());
        let mut is_downstream = vec![false; onward.len()];
        for origin in origins {
            let is_known = kept.iter().any(|other| other.candidates == origin.candidates);
            let is_in_wake = origin.port.is_some_and(|port| is_downstream[port.0]);
            if origin.is_tentative && is_in_wake && !is_known {
                continue;
            }
            let nodes = origin.candidates.iter();
            let mut frontier: Vec<PortId> = nodes.flat_map(|&own| network.ports_of(own)).collect();
            while let Some(port) = frontier.pop() {
                if !std::mem::replace(&mut is_downstream[port.0], true) {
                    frontier.extend(&onward[port.0]);
                }
            }
            kept.push(origin);
        }
        kept
    }

    /// For each port, those to which some stream or PCF goes on from there.
    fn onward_ports(&self) -> Vec<Vec<PortId>> {
        let (plan, mut onward) = (self.schedule.plan, vec![Vec::new(); self.tallies.links.len()]);
        for own in plan.streams.iter().flatten() {
            for (place, hop) in own.hops.iter().enumerate() {
                let feeders = own.feeders(self.schedule.network, place);
                feeders.for_each(|feeder| onward[own.hops[feeder].port.0].push(hop.port));
            }
        }
        for hops in plan.pcfs.iter().map(|flow| &flow.hops) {
            let turns = hops.iter().filter_map(|hop| Some((hops[hop.parent?].port, hop.port)));
            turns.for_each(|(from, to)| onward[from.0].push(to));
        }
        onward
    }
}
