//! What each passage is seen to do, and what its neighbours say of it where it was not seen.

use super::Refinement;
use crate::Stamps;
use crate::schedule::Policer;
use crate::tally::{CYCLES, Count};

/// What a passage brings into its queue, from the best to the worst.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Input {
    /// Frames at their planned times.
    Clean,
    #[default]
    Unknown,
    /// Frames at other times, or none.
    Bad,
}

/// One passage over all cycles.
#[derive(Clone, Copy, Default)]
pub struct State {
    /// Whether it has enough postcards to be taken as sound if they are.
    pub is_seen: bool,
    pub comes_off: bool,
    pub leaves_off: bool,
    pub is_refused: bool,
    pub is_dropped: bool,
    /// Whether frames that should have had a postcard had none.
    pub is_missing: bool,
    /// Whether the next node gets its frames off the plan, though they are not seen to leave so.
    pub seems_to_leave_off: bool,
    /// Whether the next node misses its frames, and it has no postcards.
    pub seems_to_lose: bool,
    pub is_overtaken: bool,
    /// Whether it is not seen, and shares a queue that is seen to be behind.
    pub is_held: bool,
    /// Whether its frames may be whole periods late, though they seem to be on time.
    pub may_lag: bool,
    pub input: Input,
}

impl State {
    /// Whether its frames fail to leave as planned.
    pub fn is_bad(self) -> bool {
        self.is_mistimed() || self.loses() || self.is_overtaken
    }

    pub fn is_mistimed(self) -> bool {
        self.leaves_off || self.seems_to_leave_off
    }

    pub fn loses(self) -> bool {
        self.is_refused || self.is_dropped || self.is_missing || self.seems_to_lose
    }

    /// Whether the next node may get its frames off the plan.
    pub fn passes_on(self) -> bool {
        let is_hidden = !self.is_seen || self.may_lag;
        self.is_mistimed() || self.is_held || is_hidden && self.input == Input::Bad
    }
}

impl Refinement<'_> {
    pub(super) fn is_telling(&self, passage: usize, count: Count) -> bool {
        count.is_telling(self.tallies.passages[passage].seen, self.margins.stamps)
    }

    pub(super) fn observe(&mut self) {
        let least = if self.margins.stamps == Stamps::Exact { 1 } else { CYCLES };
        let states = self.tallies.passages.iter().enumerate().map(|(passage, tally)| State {
            is_seen: tally.seen >= least,
            comes_off: self.is_telling(passage, tally.arrival),
            leaves_off: self.is_telling(passage, tally.departure),
            is_refused: self.is_telling(passage, tally.refused),
            is_dropped: self.is_telling(passage, tally.dropped) && !self.may_drop(passage),
            is_missing: self.is_missing(passage),
            is_overtaken: self.is_telling(passage, tally.overtaken),
            may_lag: self.tallies.is_sampled,
            ..State::default()
        });
        self.states = states.collect();
    }

    /// Whether the plan itself lets a passage lose the frames that it has lost.
    fn may_drop(&self, passage: usize) -> bool {
        let (own, tally) = (&self.schedule.passages[passage], &self.tallies.passages[passage]);
        let Some(exit) = own.exit.filter(|exit| exit.departure.is_none()) else { return false };
        // Undeclared frames, of which a real queue may be full, have no postcards.
        let may_fill = self.margins.stamps != Stamps::Exact && exit.longest_stay.is_none();
        let may_burst = matches!(own.policer, Some(Policer::Meter(None)));
        self.schedule.next_fit(exit.queue, 0, exit.wire).is_none()
            || self.overflows(exit.queue)
            || (may_fill || may_burst) && tally.dropped.frames < tally.seen
    }

    pub(super) fn overflows(&self, queue: usize) -> bool {
        let queue = &self.schedule.queues[queue];
        let stay = |&own: &usize| self.tallies.passages[own].longest_stay;
        queue.members.iter().filter_map(stay).any(|stay| stay >= queue.overflow_wait)
    }

    /// Whether more frames have no postcard than lost postcards can account for.
    fn is_missing(&self, passage: usize) -> bool {
        let (own, tallies) = (&self.schedule.passages[passage], self.tallies);
        let tally = &tallies.passages[passage];
        let (expected, missing) = match tally.seen == 0 && self.schedule.is_periodic(passage) {
            true => (tally.cycles.max(tally.expected), tally.cycles.max(tally.missing)),
            // A frame that is seen further on was not lost here.
            false => {
                let found = own.children.clone().map(|child| tallies.passages[child].orphans);
                (tally.expected, tally.missing.saturating_sub(found.max().unwrap_or(0)))
            }
        };
        if missing < CYCLES || self.margins.stamps == Stamps::Software && missing < expected / 10 {
            return false;
        }
        let share = |lost: u64, kept: u64| lost as f64 / (lost + kept).max(1) as f64;
        let node = tallies.nodes[own.node.0];
        // Among few frames, postcards can be lost and none be seen to be.
        let is_followed = own.parent.is_some_and(|parent| tallies.passages[parent].seen > 0);
        let orphans =
            tallies.orphans + u64::from(tally.seen > 0 && is_followed && tallies.matched > 0);
        let rate = share(node.lost, node.postcards).max(share(orphans, tallies.matched));
        let by_chance = rate * expected as f64;
        missing as f64 >= by_chance + 6.0 * by_chance.sqrt() + CYCLES as f64
    }

    /// Lets each passage speak of the one before it, and then works out every input.
    pub(super) fn infer(&mut self) {
        let passages = &self.schedule.passages;
        for queue in self.schedule.queues.iter().filter(|_| self.tallies.is_sampled) {
            let is_late =
                |&own: &usize| self.states[own].leaves_off && passages[own].arrival.is_some();
            if queue.members.iter().any(is_late) {
                for &own in &queue.members {
                    self.states[own].is_held = !self.states[own].is_seen;
                }
            }
        }
        for (passage, own) in passages.iter().enumerate() {
            let Some(parent) = own.parent.filter(|_| own.inlets.is_empty()) else { continue };
            if self.has_bad_clock[own.node.0] || self.has_bad_clock[passages[parent].node.0] {
                continue;
            }
            let (here, before) = (self.states[passage], &mut self.states[parent]);
            before.seems_to_leave_off |= here.comes_off && !before.leaves_off;
            before.seems_to_lose |= here.is_missing && !before.is_seen && !before.is_missing;
        }
        for passage in 0..passages.len() {
            let inputs = self.schedule.feeders(passage).iter().map(|&own| self.input(own, passage));
            self.states[passage].input = inputs.max().unwrap_or(Input::Clean);
        }
    }

    /// What `feeder` brings to `passage`.
    fn input(&self, feeder: usize, passage: usize) -> Input {
        let (before, here) = (self.states[feeder], self.states[passage]);
        let is_inlet = self.schedule.is_inlet(feeder);
        match before {
            // A copy that does not come disturbs nothing, if another does.
            _ if is_inlet && here.is_seen && before.is_missing && !before.comes_off => Input::Clean,
            _ if here.comes_off || here.is_missing || before.passes_on() => Input::Bad,
            _ if !here.is_seen && before.loses() => Input::Bad,
            _ if is_inlet => before.input,
            _ if here.is_seen || before.is_seen => Input::Clean,
            _ => Input::Unknown,
        }
    }
}
