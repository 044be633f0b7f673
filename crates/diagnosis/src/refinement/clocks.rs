//! Tells a clock that is off from a node that is slow.
//!
//! A slow node stamps its own lateness. A node whose clock is off keeps the plan by that clock, and
//! its frames seem to gain on each link into it what they lose on each link out.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::network::{NodeId, PortId};

use super::{Doubt, Origin, Refinement};
use crate::Kind;

/// A link whose ends disagree.
struct Dispute {
    port: PortId,
    /// The sender and the receiver.
    ends: [NodeId; 2],
    /// Whether each has a witness for its clock.
    is_cleared: [bool; 2],
}

impl Refinement<'_> {
    pub(super) fn judge_clocks(&mut self) {
        let (network, mut disputes) = (self.schedule.network, Vec::new());
        for (port, link) in network.port_ids().zip(&self.tallies.links) {
            let ends = [network.sender(port), network.receiver(port)];
            if link.mismatched.is_telling(link.samples, self.margins.stamps) {
                let is_cleared = [0, 1]
                    .map(|end| link.has_witness[end] || self.talker_clears(ends[end], link.offset));
                disputes.push(Dispute { port, ends, is_cleared });
            } else if link.samples > link.mismatched.frames {
                ends.iter().for_each(|node| self.has_good_clock[node.0] = true);
            }
        }
        for (own, state) in self.schedule.passages.iter().zip(&self.states) {
            let is_timed = own.parent.is_some() && own.inlets.is_empty() && own.arrival.is_some();
            self.has_good_clock[own.node.0] |= is_timed && state.is_seen && !state.comes_off;
        }
        while let Some(node) = most_disputed(&disputes) {
            let own: Vec<_> = disputes.extract_if(.., |own| own.ends.contains(&node)).collect();
            self.accuse(&[node], &own);
        }
        while let Some(&Dispute { port, ends, .. }) = disputes.first() {
            let own: Vec<_> =
                disputes.extract_if(.., |own| own.port.link() == port.link()).collect();
            let is_cleared =
                |node| own.iter().any(|own| own.is_cleared[usize::from(own.ends[1] == node)]);
            let mut suspects = ends;
            // Switches are the likelier, and of two the one in UTC is behind.
            let is_receiver_behind = self.tallies.links[port.0].offset < 0;
            suspects.sort_by_key(|&node| {
                let is_ahead = (node == ends[1]) != is_receiver_behind;
                (is_cleared(node), !network[node].is_switch(), is_ahead)
            });
            let is_decided = suspects.map(is_cleared) == [false, true];
            self.accuse(&suspects[..if is_decided { 1 } else { 2 }], &own);
        }
        self.compare_talkers();
    }

    /// Whether a talker without postcards reaches `node` on time, which it would not if that
    /// node's clock were off by `offset`.
    fn talker_clears(&self, node: NodeId, offset: i64) -> bool {
        self.schedule.passages.iter().enumerate().any(|(passage, own)| {
            let (Some(parent), Some(span)) = (own.parent, own.arrival) else { return false };
            let (state, phase) = (self.states[passage], offset.rem_euclid(own.period));
            own.node == node
                && state.is_seen
                && !state.comes_off
                && !self.schedule.is_at_switch(parent)
                && !self.states[parent].is_seen
                && phase.min(own.period - phase) > span.width() + 2 * self.margins.tolerance
        })
    }

    fn accuse(&mut self, suspects: &[NodeId], disputes: &[Dispute]) {
        let links = || disputes.iter().map(|own| (own, &self.tallies.links[own.port.0]));
        let Some((dispute, link)) = links().max_by_key(|(_, link)| link.mismatched.frames) else {
            return;
        };
        let offset = match dispute.ends {
            [sender, receiver] if receiver == suspects[0] => (sender, link.offset),
            [_, receiver] => (receiver, -link.offset),
        };
        let is_harm = links().any(|(_, link)| link.is_harmed);
        self.add_clock(suspects, offset, is_harm);
    }

    fn add_clock(&mut self, suspects: &[NodeId], offset: (NodeId, i64), is_harm: bool) {
        suspects.iter().for_each(|node| self.has_bad_clock[node.0] = true);
        let passages = &self.schedule.passages;
        let is_there = |passage: usize| suspects.contains(&passages[passage].node);
        let seeds = (0..passages.len()).filter(|&passage| {
            let state = self.states[passage];
            let is_off = state.comes_off || state.is_missing;
            let is_sent_as_planned = |parent| is_there(parent) && !self.states[parent].is_bad();
            is_there(passage) && (is_off || state.is_bad())
                || is_off && passages[passage].parent.is_some_and(is_sent_as_planned)
        });
        let mut seeds: Vec<usize> = seeds.collect();
        seeds.sort_by_key(|&seed| !is_there(seed));
        let mut origin = Origin::new(Kind::Clock, suspects[0], None, seeds);
        origin.doubt(Doubt::Clocks, suspects.iter().copied());
        self.origins.push(Origin { offset: Some(offset), is_harm, ..origin });
    }

    /// Accuses a switch that has no clock to compare with, if all its talkers seem to be off alike.
    fn compare_talkers(&mut self) {
        let mut misses: BTreeMap<NodeId, Vec<(NodeId, i64, i64)>> = BTreeMap::new();
        for (passage, own) in self.schedule.passages.iter().enumerate() {
            let talker = own.parent.filter(|&parent| {
                !self.schedule.is_at_switch(parent) && !self.states[parent].is_seen
            });
            let is_judged = self.has_good_clock[own.node.0] || self.has_bad_clock[own.node.0];
            let example = self.tallies.passages[passage].example;
            if let (Some(talker), Some(span), Some(example)) = (talker, own.arrival, example)
                && self.states[passage].comes_off
                && !is_judged
            {
                let miss = span.miss(example.time() - example.period_start);
                let slack = span.width() + 2 * self.margins.tolerance;
                let talker = self.schedule.passages[talker].node;
                misses.entry(own.node).or_default().push((talker, miss, slack));
            }
        }
        for (node, misses) in misses {
            let (first, miss, slack) = misses[0];
            let are_alike = misses.iter().all(|own| (own.1 - miss).abs() <= own.2 + slack);
            if are_alike && misses.iter().any(|own| own.0 != first) {
                self.add_clock(&[node], (first, miss), false);
            }
        }
    }
}

/// The node without a witness that disagrees with the most neighbours, if those are several.
fn most_disputed(disputes: &[Dispute]) -> Option<NodeId> {
    let mut opponents: BTreeMap<NodeId, BTreeSet<NodeId>> = BTreeMap::new();
    for Dispute { ends, is_cleared, .. } in disputes {
        for end in (0..2).filter(|&end| !is_cleared[end]) {
            opponents.entry(ends[end]).or_default().insert(ends[1 - end]);
        }
    }
    let most = opponents.into_iter().max_by_key(|(_, others)| others.len());
    most.filter(|(_, others)| others.len() > 1).map(|(node, _)| node)
}
