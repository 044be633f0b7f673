//! From the fused verdicts on every passage to the nodes that nothing else explains.
//!
//! Within a flow, a frame that comes off the plan points to the node before. Between flows, a frame
//! that comes in time and leaves off the plan points to another that came off the plan into the
//! same queue. Where neither holds, the node is a root cause. So is one that does what no input
//! could make a sound node do, which finds a second fault in the wake of the first.

mod chain;
mod clocks;
mod gaps;
mod origins;
mod state;

use std::collections::VecDeque;

pub use state::{Input, State};
use switchd_model::network::{NodeId, PortId};

use crate::margins::Margins;
use crate::tally::Tallies;
use crate::{Kind, Schedule};

/// Where a chain of errors starts.
pub struct Origin {
    pub kind: Kind,
    /// The nodes that may be at fault, the likeliest first.
    pub candidates: Vec<NodeId>,
    pub port: Option<PortId>,
    /// The passages in which it shows first. The first has the best evidence.
    pub seeds: Vec<usize>,
    pub doubt: Option<Doubt>,
    /// Whether traffic that another fault has disturbed could explain it, and leave no trace.
    pub is_tentative: bool,
    /// For a clock: the neighbour that it was compared with, and how far it is ahead of that.
    pub offset: Option<(NodeId, i64)>,
    /// Whether it is beyond the tolerance even if no frame is.
    pub is_harm: bool,
}

/// Why there is more than one candidate.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Doubt {
    /// What came into the queue is not known.
    Unwatched,
    /// Either of two clocks may be the wrong one.
    Clocks,
    /// A frame is lost between two stamps.
    Link,
    /// Queues disturb each other in a circle.
    Circle,
}

/// The reasoning on one set of tallies.
pub struct Refinement<'a> {
    schedule: &'a Schedule<'a>,
    margins: Margins,
    tallies: &'a Tallies,
    /// By node: whether its clock is, or may be, at fault.
    has_bad_clock: Vec<bool>,
    /// By node: whether its clock is seen to agree with another.
    has_good_clock: Vec<bool>,
    pub states: Vec<State>,
    pub origins: Vec<Origin>,
}

impl Origin {
    fn new(kind: Kind, node: NodeId, port: Option<PortId>, seeds: Vec<usize>) -> Self {
        let candidates = vec![node];
        let (doubt, offset) = (None, None);
        Self { kind, candidates, port, seeds, doubt, is_tentative: false, offset, is_harm: false }
    }

    /// Adds nodes that may be at fault instead.
    fn doubt(&mut self, doubt: Doubt, others: impl IntoIterator<Item = NodeId>) {
        for node in others {
            if !self.candidates.contains(&node) {
                self.candidates.push(node);
                self.doubt.get_or_insert(doubt);
            }
        }
    }
}

impl<'a> Refinement<'a> {
    pub fn new(schedule: &'a Schedule<'a>, margins: Margins, tallies: &'a Tallies) -> Self {
        let nodes = schedule.network.nodes.len();
        let mut refinement = Self {
            schedule,
            margins,
            tallies,
            has_bad_clock: vec![false; nodes],
            has_good_clock: vec![false; nodes],
            states: Vec::new(),
            origins: Vec::new(),
        };
        refinement.observe();
        refinement.judge_clocks();
        refinement.infer();
        refinement.find_origins();
        refinement
    }

    /// The passages that the trouble of one explains: the next of its stream, and those that share
    /// its queue.
    fn consequences(&self, passage: usize) -> impl Iterator<Item = usize> {
        let (state, own) = (self.states[passage], &self.schedule.passages[passage]);
        let onward = own.children.clone().filter(move |&child| {
            let hands_on = self.schedule.is_inlet(passage) && state.input == Input::Bad;
            self.states[child].input == Input::Bad
                && (state.is_bad() || state.passes_on() || hands_on)
        });
        let is_disturbing = state.input == Input::Bad && own.arrival.is_some();
        let is_shared = is_disturbing || state.leaves_off;
        let mates = if is_shared { self.schedule.queue_mates(passage) } else { &[] };
        onward.chain(mates.iter().copied().filter(move |&mate| {
            self.states[mate].is_held || is_disturbing && self.states[mate].is_bad()
        }))
    }

    /// All that follows from `seeds`, the nearest first, each with the place there of its cause.
    pub fn wake(&self, seeds: &[usize]) -> Vec<(usize, Option<usize>)> {
        let mut is_reached = vec![false; self.states.len()];
        let mut frontier: VecDeque<_> = seeds.iter().map(|&seed| (seed, None)).collect();
        seeds.iter().for_each(|&seed| is_reached[seed] = true);
        let mut wake = Vec::new();
        while let Some((passage, cause)) = frontier.pop_front() {
            for next in self.consequences(passage) {
                if !std::mem::replace(&mut is_reached[next], true) {
                    frontier.push_back((next, Some(wake.len())));
                }
            }
            wake.push((passage, cause));
        }
        wake
    }

    fn is_harmed(&self, passage: usize) -> bool {
        let state = self.states[passage];
        state.is_missing
            || self.tallies.passages[passage].is_harmed && (state.is_bad() || state.comes_off)
    }

    /// When the example of a passage was taken.
    fn onset(&self, passage: usize) -> i64 {
        self.tallies.passages[passage].example.map_or(i64::MAX, |example| example.time())
    }
}
