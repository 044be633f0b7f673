//! Judges each frame's arrival and departure against the plan.

use super::{Batch, Sighting};
use crate::margins::Margins;
use crate::schedule::{Exit, Passage, Policer, Schedule, nanos};
use crate::tally::{Example, Tally};
use crate::{Misbehaviour, Span, Stamps};

/// One passage's frames, in the order of their arrival.
struct Judge<'a> {
    schedule: &'a Schedule<'a>,
    margins: Margins,
    passage: &'a Passage,
    feed: Option<Exit>,
    /// The last arrival that was within the policer's window.
    admitted: Option<i64>,
    /// The soonest that a metered stream's next frame is due.
    due: i64,
    tally: &'a mut Tally,
}

impl Batch<'_> {
    pub(super) fn judge_timing(&mut self, passage: usize) {
        let mut judge = Judge {
            schedule: self.schedule,
            margins: self.margins,
            passage: &self.schedule.passages[passage],
            feed: self.schedule.feed(passage),
            admitted: None,
            due: 0,
            tally: &mut self.tallies.passages[passage],
        };
        self.sightings[self.places[passage].clone()].iter_mut().for_each(|own| judge.frame(own));
    }
}

impl Judge<'_> {
    fn frame(&mut self, own: &mut Sighting) {
        let Passage { period, arrival, exit, .. } = *self.passage;
        let planned = match self.feed {
            _ if !own.has_rx => exit.and_then(|exit| exit.departure),
            Some(feed) => arrival.map(|span| self.margins.arrival(span, feed, self.margins.grain)),
            None => arrival,
        };
        let guess = || planned.map_or(own.rx, |span| span.period_start(own.rx, period));
        let start = own.period_start.unwrap_or_else(guess);
        own.period_start = Some(start);

        let is_refusable = own.has_rx && self.breaks_policer(own.rx);
        let ingress = self.ingress(own, start, is_refusable);
        let egress = exit.and_then(|exit| match own.tx {
            Some(tx) => self.egress(own.rx, tx, start, exit),
            None => Some(Misbehaviour::PacketLoss),
        });
        let (tally, is_lost) = (&mut *self.tally, egress == Some(Misbehaviour::PacketLoss));
        tally.seen += 1;
        tally.misbehaved += u64::from(ingress.or(egress).is_some());
        tally.is_harmed |= is_lost;
        tally.arrival.note(ingress.is_some(), own.rx, period);
        tally.departure.note(egress.is_some() && !is_lost, own.tx.unwrap_or(own.rx), period);
        tally.refused.note(is_lost && is_refusable, own.rx, period);
        tally.dropped.note(is_lost && !is_refusable, own.rx, period);
        let rx = own.has_rx.then_some(own.rx);
        let example = Example { period_start: start, rx, tx: own.tx, ingress, egress };
        // Exact stamps show how a fault began. Among real ones, the first may be a stray.
        let is_better = |old: Example| match self.margins.stamps {
            Stamps::Exact => example.gravity() > old.gravity(),
            _ => example.gravity() >= old.gravity(),
        };
        if tally.example.is_none_or(is_better) {
            tally.example = Some(example);
        }
    }

    /// Whether the planned policer may drop a frame that comes at `rx`.
    fn breaks_policer(&mut self, rx: i64) -> bool {
        let period = self.passage.period;
        match self.passage.policer.zip(self.feed) {
            Some((Policer::Window(window), feed)) => {
                let window = window.widened(self.margins.head_start(feed), 0);
                let turn = |time: i64| (time - window.earliest_ns).div_euclid(period);
                !window.recurs_at(rx, period)
                    || self.admitted.replace(rx).is_some_and(|before| turn(before) == turn(rx))
            }
            // The generic cell rate algorithm, for a talker whose clock may run fast.
            Some((Policer::Meter(Some(burst)), _)) => {
                let is_early = rx + burst + self.margins.grain < self.due;
                if !is_early {
                    self.due = self.due.max(rx) + period - period / 400;
                }
                is_early
            }
            Some((Policer::Meter(None), _)) | None => false,
        }
    }

    fn ingress(&mut self, own: &Sighting, start: i64, is_refusable: bool) -> Option<Misbehaviour> {
        let feed = self.feed.filter(|_| own.has_rx)?;
        let Some(planned) = self.passage.arrival else {
            return is_refusable.then_some(Misbehaviour::EarlyIngress);
        };
        let (margins, time) = (self.margins, own.rx - start);
        let allowed = margins.arrival(planned, feed, margins.grain);
        self.tally.is_harmed |= !margins.arrival(planned, feed, margins.tolerance).holds(time);
        if !self.schedule.network[self.passage.node].is_switch() {
            self.check_deadline(time);
        }
        let category = Misbehaviour::of(Misbehaviour::INGRESS, time, planned, self.passage.period);
        (!allowed.holds(time) || is_refusable && own.tx.is_none()).then_some(category)
    }

    fn egress(&mut self, rx: i64, tx: i64, start: i64, exit: Exit) -> Option<Misbehaviour> {
        let Margins { grain, tolerance, are_gates_kept, .. } = self.margins;
        let period = self.passage.period;
        self.tally.longest_stay = self.tally.longest_stay.max(Some(tx - rx));
        let planned = exit.departure.or(exit.longest_stay.map(|stay| Span::new(0, stay)));
        let time = tx - if exit.departure.is_some() { start } else { rx };
        // A clock that is set back can have a frame leave before it came.
        let time = if exit.departure.is_some() { time } else { time.max(0) };
        let miss = planned.map_or(0, |span| span.miss(time).abs());
        let crashes_gate = |margin: i64| {
            let fit = self.schedule.next_fit(exit.queue, tx - margin, exit.wire);
            are_gates_kept && fit.is_none_or(|open| open > tx + margin)
        };
        let has_crashed = (miss > grain || exit.departure.is_none()) && crashes_gate(grain);
        self.tally.is_harmed |= miss > tolerance || has_crashed && crashes_gate(tolerance);
        self.tally.gate_crashed.note(has_crashed, tx, period);
        let network = self.schedule.network;
        if exit.departure.is_some() && !network[network.receiver(exit.port)].is_switch() {
            self.check_deadline(time + exit.wire + exit.cable);
        }
        let category = |span| Misbehaviour::of(Misbehaviour::EGRESS, time, span, period);
        let off_plan = planned.filter(|_| miss > grain).map(category);
        off_plan.or(has_crashed.then_some(Misbehaviour::LateEgress))
    }

    /// Notes a frame that is with its listener so long into its period.
    fn check_deadline(&mut self, delivered: i64) {
        let (stream, Schedule { network, plan, .. }) = (self.passage.stream, self.schedule);
        let limits = plan.streams[stream].as_ref().zip(network.streams[stream].deadline);
        self.tally.misses_deadline |=
            limits.is_some_and(|(planned, deadline)| delivered > nanos(planned.offset + deadline));
    }
}
