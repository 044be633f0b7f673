//! One port in the engine: its frames' bytes, and its share of the wire.

use std::collections::VecDeque;

use switchd_abi::CLASSES;
use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{LONGEST_LEAD_NS, Release};
use switchd_abi::trace::Trace;
use switchd_abi::wire::MIN_FRAME_LEN;
use switchd_control::fault::Fault;
use switchd_linux::clock::monotonic;
use switchd_model::{Class, ClassSet, Duration, Time};
use switchd_shaping::{Egress, Grant, Settings, Step};

use super::ledger::Ledger;
use super::mishaps::Mishaps;
use super::outlet::{Burst, Outlet};
use crate::clock;

/// The room set aside for each frame that a queue may hold. Jumbo frames make a queue grow.
const TYPICAL_FRAME_LEN: usize = 1522;
/// How soon to look again for a frame that the kernel has counted and not yet delivered.
const IN_FLIGHT_WAIT: Duration = Duration::from_micros(5);
/// A clock that follows a PHC may go back by a little at each new reading.
const CLOCK_TOLERANCE: Duration = Duration::from_micros(10);
/// How long before its gate opens a waiting frame starts down the kernel's stack. The egress hook
/// keeps it for the rest of that time, so the system call is not part of its lateness.
const LEAD: Duration = Duration::from_nanos(LONGEST_LEAD_NS);
/// What a frame of a burst may take to send.
const FRAME_COST: Duration = Duration::from_micros(2);
/// A shaped class that has sent such a burst is polled for a while. Waking the engine for its
/// every few frames would cost the kernel a tenth of its time.
const DENSE_BURST: usize = 4;
const POLL_INTERVAL: Duration = Duration::from_micros(15);
const POLL_PATIENCE: Duration = Duration::from_micros(100);

/// When a port next needs the engine: see [`Step::Wait`].
#[derive(Clone, Copy)]
pub struct Outlook {
    pub until: Time,
    pub opening: Time,
}

impl Outlook {
    pub const IDLE: Self = Self { until: Time::NEVER, opening: Time::NEVER };
    const AT_ONCE: Self = Self { until: Time::ZERO, opening: Time::NEVER };

    pub fn earliest(self, other: Self) -> Self {
        Self { until: self.until.min(other.until), opening: self.opening.min(other.opening) }
    }
}

/// How long a port may keep the thread in one turn.
#[derive(Clone, Copy)]
pub struct Leeway {
    /// No gate moves before then, on any port that holds frames.
    pub steady_until: Time,
    pub spin: Duration,
}

/// What the egress hook is to be told of a frame.
#[derive(Clone, Copy)]
pub struct Label {
    pub is_stamped: bool,
    pub trace: Trace,
}

pub struct Lane {
    /// It knows each frame by its length and its label.
    egress: Egress<Label>,
    mishaps: Mishaps<(Label, Vec<u8>)>,
    /// The frames of each class, end to end.
    bytes: [VecDeque<u8>; CLASSES],
    pub outlet: Outlet,
    /// No gate moves between the last turn and then.
    pub steady_until: Time,
    last_turn: Time,
    last_dense_burst: Time,
}

impl Lane {
    pub fn new(settings: Settings, outlet: Outlet, faults: &[Fault], now: Time) -> Self {
        let bytes =
            Class::ALL.map(|_| VecDeque::with_capacity(settings.queue_limit * TYPICAL_FRAME_LEN));
        let (egress, mishaps) = (Egress::new(settings, now), Mishaps::new(faults));
        let (steady_until, last_dense_burst) = (Time::ZERO, Time::ZERO);
        Self { egress, mishaps, bytes, outlet, steady_until, last_turn: now, last_dense_burst }
    }

    /// Takes the settings and socket of `new`, leaving it the old ones to be freed elsewhere.
    pub fn adopt_settings(&mut self, new: &mut Self, now: Time) {
        self.egress.exchange_settings(&mut new.egress, now);
        self.mishaps.exchange_faults(&mut new.mishaps);
        self.outlet.exchange_socket(&mut new.outlet);
        self.steady_until = Time::ZERO;
    }

    pub fn accept(
        &mut self,
        ledger: Ledger<'_>,
        class: Class,
        pieces: [&[u8]; 3],
        label: Label,
        now: Time,
    ) {
        if self.mishaps.is_idle() {
            self.enqueue(ledger, class, pieces, label, now);
        } else if !self.mishaps.admit(class, (label, pieces.concat()), monotonic()) {
            ledger.count_drop(class, DropReason::Fault);
        }
    }

    /// Queues the frames that faults have held for long enough.
    fn enqueue_held(&mut self, ledger: Ledger<'_>) {
        while !self.mishaps.is_idle()
            && let Some((class, (label, frame))) = self.mishaps.poll(monotonic())
        {
            self.enqueue(ledger, class, [&frame, &[], &[]], label, clock::now(ledger.shared));
        }
    }

    fn enqueue(
        &mut self,
        ledger: Ledger<'_>,
        class: Class,
        pieces: [&[u8]; 3],
        label: Label,
        now: Time,
    ) {
        let len = pieces.iter().map(|piece| piece.len() as u32).sum();
        match self.egress.enqueue(class, len, label, now) {
            Ok(()) => pieces.into_iter().for_each(|piece| self.bytes[class.index()].extend(piece)),
            Err(_) => ledger.count_drop(class, DropReason::QueueFull),
        }
    }

    /// Drops every frame.
    pub fn flush(&mut self, ledger: Ledger<'_>) {
        ledger.stop_polling();
        self.mishaps.let_go();
        self.enqueue_held(ledger);
        for class in Class::ALL {
            while self.discard(ledger, class, DropReason::LinkDown) {}
        }
    }

    fn discard(&mut self, ledger: Ledger<'_>, class: Class, reason: DropReason) -> bool {
        let Some((len, _)) = self.egress.discard(class) else { return false };
        self.bytes[class.index()].drain(..len as usize);
        ledger.count_drop(class, reason);
        true
    }

    /// Sends at most one burst, and says when to come back; never, if no frame is left.
    pub fn turn(
        &mut self,
        ledger: Ledger<'_>,
        burst: &mut Burst,
        leeway: Leeway,
    ) -> Option<Outlook> {
        self.enqueue_held(ledger);
        if ledger.shared.sync.has_lapsed(|| monotonic().nanos()) {
            for class in ClassSet::from_bits(ledger.time_triggered.get() as u8).iter() {
                while self.discard(ledger, class, DropReason::OutOfSync) {}
            }
        }
        let busy_until = ledger.wire.busy_until_ns.get();
        let now = clock::now(ledger.shared);
        if self.has_clock_stepped_back(now, Time::from_nanos(busy_until)) {
            self.egress.handle_clock_step(now);
            (self.steady_until, self.last_dense_burst) = (Time::ZERO, Time::ZERO);
            ledger.wire.busy_until_ns.set(now.nanos());
            return Some(Outlook::AT_ONCE);
        }
        if now >= self.steady_until {
            self.steady_until = self.egress.settings().gates.steady_until(now);
        }
        self.egress.set_wire_free(Time::from_nanos(busy_until));
        match self.egress.poll(now) {
            Step::Send(grant) => {
                if self.take(ledger, grant, busy_until, burst) {
                    let last = self.extend(ledger, grant, now, leeway, burst);
                    self.send(ledger, last, burst);
                }
            }
            Step::Discard(class) => _ = self.discard(ledger, class, DropReason::WindowTooShort),
            Step::Wait { until, opening }
                if until == opening
                    && opening - now <= LEAD.min(leeway.spin)
                    && opening <= leeway.steady_until =>
            {
                let grant = match self.egress.poll(opening) {
                    Step::Send(grant) if !self.is_outranked(ledger, grant.class, now) => grant,
                    _ => return Some(Outlook { until, opening }),
                };
                if self.take(ledger, grant, busy_until, burst) {
                    ledger.wire.not_before_ns.set((monotonic() + (opening - now)).nanos());
                    self.send(ledger, grant, burst);
                    ledger.wire.not_before_ns.set(0);
                }
            }
            Step::Wait { until, opening } => {
                return self.outlook(ledger, now, Outlook { until, opening });
            }
        }
        Some(Outlook::AT_ONCE)
    }

    /// Whether a frame that matters more may still come and fit, for which the wire must stay free.
    fn is_outranked(&self, ledger: Ledger<'_>, class: Class, now: Time) -> bool {
        let Settings { gates, speed, .. } = self.egress.settings();
        let time_triggered = ClassSet::from_bits(ledger.time_triggered.get() as u8);
        let end = now + speed.wire_time(MIN_FRAME_LEN);
        let fits =
            |other| gates.window(other, now).is_some_and(|own| own.open == now && end <= own.close);
        Class::ALL
            .into_iter()
            .any(|other| (other > class || time_triggered.contains(other)) && fits(other))
    }

    fn has_clock_stepped_back(&mut self, now: Time, busy_until: Time) -> bool {
        let Settings { speed, lookahead, .. } = *self.egress.settings();
        let is_implausible = busy_until > now + lookahead
            && busy_until > now + lookahead + LEAD + speed.wire_time(u16::MAX.into());
        now + CLOCK_TOLERANCE < std::mem::replace(&mut self.last_turn, now) || is_implausible
    }

    fn outlook(&self, ledger: Ledger<'_>, now: Time, mut outlook: Outlook) -> Option<Outlook> {
        let mut is_empty = now >= self.last_dense_burst + POLL_PATIENCE;
        match is_empty {
            true => ledger.stop_polling(),
            false => outlook.until = outlook.until.min(now + POLL_INTERVAL),
        }
        for class in Class::ALL {
            let waiting = ledger.wire.waiting[class.index()].get();
            is_empty &= waiting == 0;
            // The kernel wakes the engine only for a frame that it finds no other ahead of.
            if waiting > self.mishaps.held(class) && self.egress.queued(class) == 0 {
                outlook.until = outlook.until.min(now + IN_FLIGHT_WAIT);
            }
        }
        if !self.mishaps.is_idle()
            && let Some(due) = self.mishaps.deadline()
        {
            let due = now + (due - monotonic());
            outlook = outlook.earliest(Outlook { until: due, opening: due });
        }
        (!is_empty).then_some(outlook)
    }

    /// Claims the wire for a granted frame and moves it to `burst`, unless the gate program has
    /// taken the wire since it was `busy_until`.
    fn take(
        &mut self,
        ledger: Ledger<'_>,
        grant: Grant,
        busy_until: u64,
        burst: &mut Burst,
    ) -> bool {
        if !ledger.wire.busy_until_ns.compare_and_swap(busy_until, grant.end.nanos()) {
            return false;
        }
        let Some((len, label)) = self.egress.commit(grant) else { return false };
        let class = grant.class;
        burst.release = if label.is_stamped { Release::stamped(class.get()) } else { Release(0) };
        burst.trace = label.trace;
        burst.push(&mut self.bytes[class.index()], len as usize);
        true
    }

    /// Adds the frames of the same class that are due already, as long as all can be sent within
    /// the lookahead and before any gate moves. Returns the last one's grant.
    fn extend(
        &mut self,
        ledger: Ledger<'_>,
        mut last: Grant,
        now: Time,
        leeway: Leeway,
        burst: &mut Burst,
    ) -> Grant {
        let time = self.egress.settings().lookahead.min(leeway.steady_until - now);
        let is_plain = |&(len, label): &(u32, Label), burst: &Burst| {
            !label.is_stamped && !label.trace.is_some() && burst.has_room_for(len as usize)
        };
        while FRAME_COST.times(burst.count() as u64 + 1) <= time
            && self.egress.first(last.class).is_some_and(|frame| is_plain(frame, burst))
            && let Step::Send(grant) = self.egress.poll(now)
            && grant.class == last.class
            && self.take(ledger, grant, last.end.nanos(), burst)
        {
            last = grant;
        }
        last
    }

    fn send(&mut self, ledger: Ledger<'_>, last: Grant, burst: &mut Burst) {
        let (class, count) = (last.class, burst.count());
        self.outlet.send(ledger, class, burst);
        let stats = &ledger.stats[class.index()];
        if let Some((credit, _)) = self.egress.credit_bits(class) {
            stats.credit_bits.set(credit.cast_unsigned());
            if count >= DENSE_BURST {
                ledger.wire.polled.set_bit(class.index(), true);
                self.last_dense_burst = self.last_turn;
            }
        }
        let after = clock::now(ledger.shared);
        let window = || self.egress.settings().gates.window(class, last.start);
        if after > last.end && window().is_some_and(|window| after > window.close) {
            stats.overruns.fetch_add(count as u64);
        }
    }
}
