//! Counts the frames that should have had a postcard, and had none.

use foldhash::HashSet;

use super::{Attention, Batch};
use crate::Span;

/// A stream that has no postcard for more periods than this may no longer have been watched.
const LONGEST_PAUSE: i64 = 4;

impl Batch<'_> {
    /// How long after a frame has come to a passage its postcard may be written, generously.
    pub(super) fn lag(&self, passage: usize) -> i64 {
        let stays = self.of(passage).iter().filter_map(|own| Some(own.tx? - own.rx));
        2 * stays.max().unwrap_or(0).clamp(0, 1 << 52) + self.schedule.passages[passage].period
    }

    /// Whether every frame that came to a passage within `span` was to have a postcard.
    pub(super) fn has_seen_arrivals_in(&self, passage: usize, span: Span) -> bool {
        match self.attention[passage] {
            Attention::Never => false,
            Attention::During(watch) | Attention::Throughout(watch) => {
                watch.holds(span.earliest_ns) && watch.holds(span.latest_ns)
            }
            Attention::WhileSeen => {
                let own = self.of(passage);
                let before = own[..own.partition_point(|own| own.rx <= span.earliest_ns)].last();
                let after = own.get(own.partition_point(|own| own.rx < span.latest_ns));
                let pause = LONGEST_PAUSE * self.schedule.passages[passage].period;
                before.is_some_and(|own| span.earliest_ns - own.rx <= pause)
                    && after.is_some_and(|own| own.rx - span.latest_ns <= pause)
            }
        }
    }

    /// Whether a frame that left a passage at `time` was to have a postcard.
    pub(super) fn has_seen_departures_at(&self, passage: usize, time: i64, lag: i64) -> bool {
        match self.attention[passage] {
            Attention::Throughout(_) => time >= self.opening,
            _ => self.has_seen_arrivals_in(passage, Span::new(time - lag, time)),
        }
    }

    /// Counts the frames that `parent` has sent and that are not among those `found` at `child`.
    pub(super) fn count_vanished(&mut self, parent: usize, child: usize, found: &HashSet<u64>) {
        if self.attention[child] == Attention::Never {
            return;
        }
        let (lag, period) = (self.lag(child), self.schedule.passages[child].period);
        let (mut expected, mut missing) = (0, 0);
        for (tx, frame) in self.of(parent).iter().filter_map(|own| Some((own.tx?, own.frame))) {
            let is_missing = !found.contains(&frame);
            let span = match self.attention[child] {
                Attention::WhileSeen => Span::new(tx, tx),
                _ => Span::new(tx - period / 2, tx + lag),
            };
            if self.has_seen_arrivals_in(child, span) {
                expected += 1;
                missing += u64::from(is_missing);
            }
        }
        self.note_missing(child, expected, missing);
    }

    fn note_missing(&mut self, passage: usize, expected: u64, missing: u64) {
        let tally = &mut self.tallies.passages[passage];
        tally.expected = tally.expected.saturating_add(expected);
        tally.missing = tally.missing.saturating_add(missing);
        self.has_holes |= missing > 0 && self.schedule.passages[passage].exit.is_some();
    }

    /// Counts the cycles for which each passage was watched. Where frames could not be followed
    /// from the node before, a periodic stream's missing ones are counted by the clock.
    pub(super) fn count_absences(&mut self, is_matched: &[bool]) {
        // A late frame prolongs a node's span, so its busiest stream is the better measure.
        let mut busy = vec![0; self.schedule.network.nodes.len()];
        for (own, seen) in self.schedule.passages.iter().zip(&self.places) {
            let length = own.period.saturating_mul(seen.len() as i64 - 1);
            busy[own.node.0] = length.max(busy[own.node.0]);
        }
        for (passage, own) in self.schedule.passages.iter().enumerate() {
            let seen = self.of(passage).len() as i64;
            let cycles = match self.attention[passage] {
                Attention::Never => continue,
                Attention::WhileSeen => seen,
                Attention::During(span) => span.width().max(0) / own.period,
                Attention::Throughout(span) => busy[own.node.0].min(span.width()) / own.period,
            };
            let tally = &mut self.tallies.passages[passage];
            tally.cycles = tally.cycles.saturating_add(cycles.cast_unsigned());
            // Behind inlets, a frame is missing only if it is missing at them.
            if seen > 0
                && !is_matched[passage]
                && own.inlets.is_empty()
                && self.schedule.is_periodic(passage)
            {
                let expected = match self.attention[passage] {
                    Attention::WhileSeen => self.periods_spanned(passage, LONGEST_PAUSE),
                    _ if self.are_gaps_losses => cycles - 1,
                    _ => self.periods_spanned(passage, 1 << 10),
                };
                let [expected, missing] = [expected, expected - seen].map(|count| count.max(0));
                self.note_missing(passage, expected.cast_unsigned(), missing.cast_unsigned());
            }
        }
    }

    /// The periods from a passage's first frame to its last. A pause beyond `longest` is one.
    fn periods_spanned(&self, passage: usize, longest: i64) -> i64 {
        let period = self.schedule.passages[passage].period;
        let gaps = self.of(passage).windows(2).map(|pair| pair[1].rx - pair[0].rx);
        let gaps = gaps.map(|gap| if gap / longest > period { period } else { gap });
        gaps.fold(period, i64::saturating_add) / period
    }
}
