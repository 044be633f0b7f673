//! Finds a stream a place that moves no other.

use num_integer::Integer;
use switchd_model::network::WindowMethod;

use super::lists;
use super::table::{Booking, Table, View};
use super::way::{Leg, Rules, Way};

/// How many stretches of the shortest period nearby are compared.
const ROWS: i64 = 8;
/// One search gives up after this many probes, or this many places whose lists are too long.
const MAX_PROBES: u32 = 400_000;
const MAX_LONG_LISTS: u32 = 24;

/// A stream's release, and its booking for each leg of a way.
#[derive(Clone, Debug)]
pub struct Place {
    pub release: i64,
    pub bookings: Vec<Booking>,
}

#[derive(Clone, Copy)]
struct Manner {
    may_wait: bool,
    dodges_pcfs: bool,
}

impl Rules<'_> {
    /// When the frame is in the queue of `leg` at the earliest, and when its window may open. It
    /// is the leg that follows those `before`. Where copies meet, any may be the one that comes.
    pub fn arrival(&self, way: &Way, leg: &Leg, release: i64, before: &[Booking]) -> (i64, i64) {
        let from = |feeder: usize| {
            let (leg, booking) = (&way.legs[feeder], &before[feeder]);
            (booking.open + leg.to_earliest, self.align(booking.close() + leg.to_ready))
        };
        let others = way.merges.iter().filter(|merge| merge.0 == before.len());
        others
            .map(|merge| from(merge.1))
            .fold(leg.parent.map_or((release, release), from), |all, one| {
                (all.0.min(one.0), all.1.max(one.1))
            })
    }

    /// The booking that opens at `open`, in the preferred class.
    pub fn booking(&self, stream: usize, way: &Way, leg: &Leg, arrival: i64, open: i64) -> Booking {
        let pcfs = self.pcfs(leg, way.period, open);
        let length = self.align(leg.wire + leg.lateness + pcfs * leg.pcf_time);
        let (period, class, is_guarded) = (way.period, leg.preferred, leg.is_guarded);
        Booking { stream, period, arrival, open, length, class, is_guarded, pcfs }
    }

    /// By how much `booking` must be later so as not to run over the end of the cycle.
    pub fn overhang(&self, booking: &Booking) -> i64 {
        let left = booking.period - booking.open.rem_euclid(booking.period);
        if self.network.planning.wrap_windows || left >= booking.length { 0 } else { left }
    }

    /// By how much the release must be later, for `booking` to keep the stream's own limits.
    pub fn excess(&self, way: &Way, leg: &Leg, release: i64, booking: &Booking) -> i64 {
        let lateness = leg.lateness + booking.pcfs * leg.pcf_time;
        if lateness > leg.jitter_limit {
            return way.period;
        }
        let rest = leg.to_listener.map_or(leg.remaining, |rest| leg.wire + lateness + rest);
        // A frame must be gone before the next of its own stream comes.
        (booking.open + rest - release - way.deadline)
            .max(booking.close() - booking.arrival - way.period)
    }
}

struct Search<'a> {
    rules: &'a Rules<'a>,
    table: &'a Table,
    stream: usize,
    way: &'a Way,
    views: Vec<&'a View>,
    probes: u32,
    long_lists: u32,
}

/// The best place for `stream` on `way`: without waiting if there is one.
pub fn place(rules: &Rules<'_>, table: &mut Table, stream: usize, way: &Way) -> Option<Place> {
    if way.least_latency() > way.deadline {
        return None;
    }
    let places: Vec<usize> =
        way.legs.iter().map(|leg| table.prepare(leg.port, way.period)).collect();
    let views = way.legs.iter().zip(places).map(|(leg, place)| table.view(leg.port, place));
    let mut search =
        Search { rules, table, stream, way, views: views.collect(), probes: 0, long_lists: 0 };
    let can_dodge = rules.method == WindowMethod::Improved
        && way.legs.iter().any(|leg| rules.flows_at(leg) > 0);
    [(false, true), (false, false), (true, false)]
        .into_iter()
        .filter(|&(_, dodges_pcfs)| can_dodge || !dodges_pcfs)
        .find_map(|(may_wait, dodges_pcfs)| search.lowest(Manner { may_wait, dodges_pcfs }))
}

impl Search<'_> {
    /// The place nearest after a multiple of the shortest period nearby. Streams of long periods
    /// then share the same part of it, and leave the rest whole for streams of short ones.
    fn lowest(&mut self, manner: Manner) -> Option<Place> {
        (self.probes, self.long_lists) = (0, 0);
        let period = self.way.period;
        if let Some(offset) = self.way.offset {
            return self.first(manner, offset, offset + 1);
        }
        let row = self.views.iter().flat_map(|view| view.moduli()).fold(period, |a, b| a.gcd(&b));
        let stride = Integer::div_ceil(&(period / row), &ROWS) * row;
        let mut best: Option<(i64, Place)> = None;
        for start in (0..period).step_by(stride as usize) {
            let reach = best.as_ref().map_or(stride, |(into, _)| *into);
            if let Some(place) = self.first(manner, start, (start + reach).min(period)) {
                best = Some((place.release - start, place));
            }
        }
        best.map(|(_, place)| place)
    }

    fn first(&mut self, manner: Manner, mut release: i64, end: i64) -> Option<Place> {
        let mut bookings = Vec::with_capacity(self.way.legs.len());
        while release < end && self.probes < MAX_PROBES && self.long_lists < MAX_LONG_LISTS {
            let later = match self.walk(manner, release, &mut bookings) {
                Err(later) => later,
                Ok(()) if self.lists_fit(&bookings) => return Some(Place { release, bookings }),
                Ok(()) => {
                    self.long_lists += 1;
                    bookings.first().map_or(1, |first| first.length)
                }
            };
            release = self.rules.align(release + later);
        }
        None
    }

    fn lists_fit(&self, bookings: &[Booking]) -> bool {
        self.way.legs.iter().zip(bookings).all(|(leg, booking)| {
            lists::fits_with(self.rules.network, leg.port, self.table.bookings(leg.port), booking)
        })
    }

    /// Books each leg as early as it can be, or says how much later the release must be.
    fn walk(&mut self, manner: Manner, release: i64, found: &mut Vec<Booking>) -> Result<(), i64> {
        let Self { rules, way, .. } = *self;
        found.clear();
        for (place, leg) in way.legs.iter().enumerate() {
            let view = self.views[place];
            let (arrival, ready) = rules.arrival(way, leg, release, found);
            if leg.pin.is_some_and(|pin| pin < ready) {
                return Err(way.period);
            }
            let ready = leg.pin.unwrap_or(ready);
            let may_wait =
                manner.may_wait && (place > 0 || way.offset.is_some()) && leg.pin.is_none();
            let must_dodge = manner.dodges_pcfs
                || (rules.method == WindowMethod::Improved
                    && leg.lateness + rules.flows_at(leg) * leg.pcf_time > leg.jitter_limit);
            let mut open = ready;
            let mut booking = loop {
                self.probes += 1;
                let booking = rules.booking(self.stream, way, leg, arrival, open);
                let free = (view.wire_busy_until(booking.close()))
                    .max(open + rules.overhang(&booking))
                    .max(if must_dodge { rules.dodge(leg, way.period, open) } else { open });
                if free == open {
                    break booking;
                }
                open = rules.align(free);
                if open - ready > way.period || self.probes > MAX_PROBES {
                    return Err(way.period);
                }
            };
            if open > ready && !may_wait {
                return Err(open - ready);
            }
            let excess = rules.excess(way, leg, release, &booking);
            if excess > 0 {
                return Err(excess);
            }
            let mut soonest = i64::MAX;
            let is_free = |class: &switchd_model::Class| {
                soonest = soonest.min(view.queue_busy_until(*class, booking.close()));
                soonest <= arrival
            };
            let class = leg.queues().find(is_free);
            booking.class = class.ok_or_else(|| soonest - arrival)?;
            found.push(booking);
        }
        Ok(())
    }
}
