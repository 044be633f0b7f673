//! The limits that a credit-based shaper puts on one class.

use switchd_abi::CLASSES;
use switchd_model::Time;
use switchd_shaping::{Egress, Settings, Timeline};

use crate::gates::Supply;
use crate::line::Line;
use crate::ratio::Ratio;
use crate::traffic::{Queue, Traffic};

const NANOS_PER_SECOND: u128 = 1_000_000_000;

/// Credit is counted here as the time with an open gate that it takes to earn.
pub struct Shaper {
    /// The time with an open gate that earns one unit of work, at most.
    pub pace: Ratio,
    /// The work that one unit of such time earns, at most. A frame pays for its bits and holds the
    /// wire for whole nanoseconds, so this can be more than one over the pace.
    pub share: Ratio,
    /// The most credit that the egress lets the class hold, rounded down and up.
    pub ceiling: (u64, u64),
    /// The time that it takes for the gate to have been open for some time.
    pub open_time: Supply,
    /// The work of the class's largest frame.
    largest: u64,
}

impl Shaper {
    /// That of `queue`; none if it has none, or one so steep that credit is never short.
    pub fn new(traffic: &Traffic<'_>, queue: &Queue) -> Option<Self> {
        let (network, &Queue { port, class, .. }) = (traffic.network, queue);
        let (planned, gates) = (traffic.plan.ports.get(&port)?, &traffic.ports[&port].gates);
        let (speed, average) = (network.speed(port), planned.idle_slopes[class.index()]?);
        let slope = gates.list.slope_while_open(class, average).bps().max(1);
        if slope >= speed.bps() {
            return None;
        }
        let mut idle_slopes = [None; CLASSES];
        idle_slopes[class.index()] = Some(average);
        let running = planned.gates.as_ref().map_or(Time::ZERO, |gates| gates.base_time);
        let timeline = Timeline::starting(planned.gates.as_ref(), running);
        let settings = Settings { gates: timeline, idle_slopes, ..Settings::ideal(speed, 0) };
        let (_, bits) = Egress::<()>::new(settings, Time::ZERO).credit_bits(class)?;
        let earning = Ratio::new(NANOS_PER_SECOND, slope);
        let bits = bits.unsigned_abs();
        let shares = queue.visits().map(|visit| &traffic.visits[visit]).map(|visit| {
            let cost =
                u128::from(network.wire_bytes(port, network.frame_size(visit.stream, port))) * 8;
            Ratio::new(u128::from(slope) * u128::from(visit.work), cost * NANOS_PER_SECOND)
        });
        Some(Self {
            pace: Ratio::new(speed.bps(), slope),
            share: shares.max()?,
            ceiling: (earning.floor_of(bits), earning.of(bits + 1)),
            open_time: gates.open_time(class),
            largest: gates.largest[class.index()],
        })
    }

    /// The most that the class holds the wire, against the time for which its gate has been open
    /// since it had `credit`. It may overdraw by what its last frame costs beyond what it earns.
    pub fn use_while_open(&self, credit: u64) -> Line {
        let overdraft = self.share.rest().map_or(0, |rest| rest.of(self.largest));
        Line { slope: self.share, burst: overdraft }.advanced(credit)
    }

    /// The same against all time: as if the gate stayed open, and at the gate's mean rate.
    pub fn uses(&self, credit: u64) -> Vec<Line> {
        let (while_open, open_time) = (self.use_while_open(credit), self.open_time.line());
        // A gate runs as far ahead of its mean at most as it falls behind it.
        let opened = Line::through_zero(open_time.slope.inverse()).advanced(open_time.burst);
        let mut lines = vec![while_open, while_open.after(opened)];
        lines.dedup();
        lines
    }

    /// The most work of frames that end within a span, if the class never has more than `credit`.
    pub fn departures(&self, credit: u64) -> Vec<Line> {
        // The first of them began before the span.
        self.uses(credit.saturating_add(self.largest))
    }
}
