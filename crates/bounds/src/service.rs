//! How long a frame can wait for the wire, given the work of its class that is ahead of it.
//!
//! Time counts from the start of a *busy period*. Higher classes whose gates move with the class's
//! own are its *peers*: the period starts when none of them, and no timed frame, could send. So
//! peers bring no backlog into it, and shaped peers no credit. Any other higher class is taken with
//! all that it may have held back.

use num_integer::Integer;
use switchd_model::Class;

use crate::curve::Curve;
use crate::gates::{Sizes, Supply};
use crate::line::Line;
use crate::ratio::Ratio;
use crate::scheduled::Timed;
use crate::shaper::Shaper;
use crate::traffic::Traffic;
use crate::{Cause, preemption};

/// After this many steps towards the end of the interference, a line bounds it instead.
const MAX_STEPS: usize = 256;

/// What never changes about the service of one queue.
pub struct Service<'a> {
    pub above: Vec<Above>,
    /// Whether its frames can be interrupted.
    pub is_preemptible: bool,
    /// The work that a frame is sure to do without a break once it has started.
    pub unbroken: u64,
    timed: &'a Timed,
    /// The time that the drift or a correction of the port's clock can take from it.
    slip: u64,
    supply: Supply,
    shaped: Option<Shaped>,
}

/// A higher queue that can take the wire from it.
#[derive(Clone, Copy)]
pub struct Above {
    pub queue: usize,
    is_peer: bool,
    /// What each unit of that queue's work takes, with the fragments that its frames make.
    toll: Ratio,
}

/// What a shaped class has besides.
struct Shaped {
    pace: Ratio,
    /// Lines above the time with an open gate that it takes to be given some sure time, with turns
    /// that last for whole frames and without. Either may start the lower.
    while_open: [Line; 2],
    /// The supply if lower frames are left aside, and turns end at the last instant that is sure.
    bare: Supply,
    blocking: u64,
}

/// A higher class, as far as it is known so far.
pub struct Higher<'a> {
    pub arrivals: &'a Curve,
    pub delay: Option<u64>,
    /// Its shaper, and the most credit that it gathers.
    pub shaper: Option<(&'a Shaper, u64)>,
    pub above: Above,
}

/// The time that one higher class can hold the wire within a span.
struct Rival {
    curve: Curve,
    caps: Vec<Line>,
    toll: Ratio,
}

/// One bound on the time until a frame starts, as a function of the work ahead.
pub struct Wait<'a> {
    /// The supply that the work ahead calls for.
    need: Line,
    supply: &'a Supply,
    rivals: Vec<Rival>,
    /// The timed frames, and how long before the span they may have come.
    timed: Option<(&'a Timed, u64)>,
    /// The flattest line above it.
    pub line: Line,
}

impl Above {
    /// Those of the queue at `place`, or why it is sure of no service whatever they do.
    pub fn all(traffic: &Traffic<'_>, place: usize) -> Result<Vec<Self>, Cause> {
        let queue = &traffic.queues[place];
        let (class, port) = (queue.class, &traffic.ports[&queue.port]);
        if class == traffic.network.undeclared_class(queue.port)
            && traffic.undeclared(queue.port) > 0
        {
            return Err(Cause::Undeclared);
        }
        let gates = &port.gates;
        let is_preemptible = gates.preemptible.contains(class);
        let is_express = |other: &Class| is_preemptible && !gates.preemptible.contains(*other);
        if gates.lower(class).any(|(low, _)| is_express(&low)) {
            return Err(Cause::Preempted);
        }
        let fragment = preemption::fragment(traffic.network, queue.port).nanos();
        let above = traffic.above(place).filter_map(|place| {
            let other = &traffic.queues[place];
            let smallest = traffic.works(other).min()?;
            let cost = smallest + if is_express(&other.class) { fragment } else { 0 };
            gates.overlap(class, other.class).then(|| Self {
                queue: place,
                is_peer: gates.are_alike(class, other.class),
                toll: Ratio::new(cost, smallest),
            })
        });
        Ok(above.collect())
    }
}

impl<'a> Service<'a> {
    pub fn new(
        traffic: &'a Traffic<'_>,
        place: usize,
        above: Vec<Above>,
        shaper: Option<&Shaper>,
    ) -> Result<Self, Cause> {
        let queue = &traffic.queues[place];
        let (class, port) = (queue.class, &traffic.ports[&queue.port]);
        let (gates, is_preemptible) = (&port.gates, port.gates.preemptible.contains(class));
        let peers = above.iter().filter(|above| above.is_peer).map(|above| above.queue);
        let works = peers.chain([place]).flat_map(|one| traffic.works(&traffic.queues[one]));
        let sizes = works.fold(Sizes { largest: 0, smallest: u64::MAX, grain: 0 }, |all, work| {
            let (largest, smallest) = (all.largest.max(work), all.smallest.min(work));
            Sizes { largest, smallest, grain: all.grain.gcd(&work) }
        });
        let are_whole =
            !is_preemptible && port.timed.is_empty() && above.iter().all(|above| above.is_peer);
        let turns = |are_whole| gates.turns(class, sizes, are_whole).ok_or(Cause::NoWindow);
        let sure = turns(are_whole)?;
        let shaped = match shaper {
            None => None,
            Some(shaper) => {
                let short = turns(false)?;
                Some(Shaped {
                    pace: shaper.pace,
                    while_open: [&sure, &short].map(|turns| turns.supply_while_open().line()),
                    bare: short.unblocked().supply(),
                    blocking: gates.blocking(class),
                })
            }
        };
        let smallest = traffic.works(queue).min().unwrap_or(1);
        Ok(Self {
            above,
            is_preemptible,
            unbroken: if is_preemptible { 1 } else { smallest },
            timed: &port.timed,
            slip: traffic.network.precision().nanos(),
            supply: sure.supply(),
            shaped,
        })
    }

    /// The least by which one more unit of work ahead lengthens any of its waits.
    pub fn pace(&self) -> Ratio {
        self.shaped.as_ref().map_or(Ratio::ONE, |shaped| shaped.pace)
    }

    /// The delay of a frame of `work`, if that of the queue is `delay`. A larger frame has less of
    /// the same burst ahead of it, and its own bits do not wait for credit.
    pub fn delay_of(&self, work: u64, delay: u64) -> u64 {
        let more = if self.is_preemptible { 0 } else { work - self.unbroken };
        delay.saturating_sub(self.pace().floor_of(more) - more).max(work)
    }

    /// Bounds on the wait, each of which holds, and the most credit that the class gathers.
    pub fn waits<'s>(
        &'s self,
        shaper: Option<&'s Shaper>,
        higher: &[Higher<'_>],
    ) -> (Vec<Wait<'s>>, u64) {
        let rivals =
            higher.iter().map(|class| class.rival(class.above.is_peer)).collect::<Vec<_>>();
        let Some((shaper, shaped)) = shaper.zip(self.shaped.as_ref()) else {
            let need = Line { slope: Ratio::ONE, burst: self.slip };
            let wait = Wait::new(need, &self.supply, rivals, Some((self.timed, 0)));
            return (wait.into_iter().collect(), 0);
        };
        // Credit repays every hindrance, so long as none is lost at the ceiling: the gate has then
        // been open for no longer than earns the work ahead and the most credit that there can be.
        let (low_ceiling, high_ceiling) = shaper.ceiling;
        let credit = self.credit(shaper, shaped, higher, &rivals);
        let repaid = credit.filter(|&credit| credit <= low_ceiling).and_then(|credit| {
            let need = Line { slope: shaper.pace, burst: credit.saturating_add(self.slip) };
            Wait::new(need, &shaper.open_time, Vec::new(), None)
        });
        // Or else only lower frames are repaid, and the class earns in the time that others leave.
        let blocking = shaped.blocking + 1;
        let loss = Ratio::new(blocking, low_ceiling).max(Ratio::ONE);
        let need = Line { slope: shaper.pace * loss, burst: blocking + self.slip };
        let rivals = higher.iter().map(|class| class.rival(false)).collect();
        let unpaid = Wait::new(need, &shaped.bare, rivals, Some((self.timed, self.timed.stay)));
        let waits = repaid.into_iter().chain(unpaid).collect();
        (waits, credit.map_or(high_ceiling, |credit| credit.min(high_ceiling)))
    }

    /// The longest that the gate can be open in a busy period before the class sends, provided that
    /// it then spends faster than it earns. Without gates, this is hiCredit of 802.1Q annex L.
    fn credit(
        &self,
        shaper: &Shaper,
        shaped: &Shaped,
        higher: &[Higher<'_>],
        rivals: &[Rival],
    ) -> Option<u64> {
        let elapsed = shaper.open_time.line();
        // A shaped class has two lines: that of its shaper, and that of what comes to it.
        let others = |trusts_shapers: bool| {
            let timed = self.timed.line.after(elapsed);
            higher.iter().zip(rivals).try_fold(timed, |sum, (class, rival)| {
                let line = match class.shaper.filter(|_| trusts_shapers) {
                    Some((shaper, _)) if class.above.is_peer => shaper.use_while_open(0),
                    Some(_) => rival.caps.iter().min()?.after(elapsed),
                    None => return Some(sum + rival.line()?.after(elapsed)),
                };
                Some(sum + line.times(rival.toll))
            })
        };
        let lines = [true, false].into_iter().filter_map(others);
        let opens = lines.flat_map(|others| shaped.while_open.map(|line| line.despite(others)));
        let kept_up = opens.flatten().filter(|open| open.slope * shaper.share <= Ratio::ONE);
        // Credit passes zero between two whole nanoseconds.
        kept_up.map(|open| open.burst.saturating_add(1)).min()
    }
}

impl Higher<'_> {
    /// What it takes within a span, which `starts_idle` if it cannot send just before.
    fn rival(&self, starts_idle: bool) -> Rival {
        let held = if starts_idle && self.shaper.is_none() { Some(0) } else { self.delay };
        let caps = self.shaper.map_or_else(Vec::new, |(shaper, credit)| {
            // One more, because the span's last instant counts.
            shaper.uses(if starts_idle { 1 } else { credit.saturating_add(1) })
        });
        let curve = held.map_or_else(Curve::unlimited, |held| self.arrivals.as_rival(held));
        Rival { curve, caps, toll: self.above.toll }
    }
}

impl Rival {
    fn at(&self, span: u64) -> u64 {
        self.toll.of(self.caps.iter().map(|cap| cap.at(span)).fold(self.curve.at(span), u64::min))
    }

    fn line(&self) -> Option<Line> {
        Some(self.curve.line().into_iter().chain(self.caps.iter().copied()).min()?.times(self.toll))
    }
}

impl<'a> Wait<'a> {
    /// None if the others may take all of the supply.
    fn new(
        need: Line,
        supply: &'a Supply,
        rivals: Vec<Rival>,
        timed: Option<(&'a Timed, u64)>,
    ) -> Option<Self> {
        let fixed = timed.map_or(Line::ZERO, |(timed, early)| timed.line.advanced(early));
        let others = rivals.iter().try_fold(fixed, |sum, rival| Some(sum + rival.line()?))?;
        let line = supply.line().despite(others)?.after(need);
        Some(Self { need, supply, rivals, timed, line })
    }

    /// The latest that a frame starts if `ahead` must be sent first; `known` if that is less.
    pub fn behind(&self, ahead: u64, known: u64) -> u64 {
        let (need, limit) = (self.need.at(ahead), self.line.at(ahead).min(known));
        let mut time = need;
        for _ in 0..MAX_STEPS {
            if time >= limit {
                break;
            }
            let timed = self.timed.map_or(0, |(timed, early)| timed.at(time.saturating_add(early)));
            let rivals = self.rivals.iter().map(|rival| rival.at(time));
            let all = rivals.fold(need.saturating_add(timed), u64::saturating_add);
            match self.supply.time_for(all) {
                later if later > time => time = later,
                _ => return time,
            }
        }
        limit
    }
}
