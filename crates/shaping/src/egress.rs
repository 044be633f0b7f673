//! A port's eight queues and its transmission selection (802.1Q 8.6.8).

use std::collections::VecDeque;

use switchd_abi::CLASSES;
use switchd_model::{Class, Duration, Rate, Time};

use crate::credit::Credit;
use crate::{Framing, Timeline};

/// Everything that decides how a port sends.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The wire's speed.
    pub speed: Rate,
    /// The gates.
    pub gates: Timeline,
    /// For each shaped class, its rate averaged over the cycle.
    pub idle_slopes: [Option<Rate>; CLASSES],
    /// How many frames each class may hold.
    pub queue_limit: usize,
    /// How long before the wire is free the next frame may be granted. A real sender that waited
    /// for the wire would lose its own lateness on every frame.
    pub lookahead: Duration,
    /// How long the sender takes to notice an opening. A window must exceed a frame by this much.
    pub reaction: Duration,
    /// The longest stall of the sender that a shaped class may make up for.
    pub catch_up: Duration,
}

impl Settings {
    /// An ungated port with a sender that is never late.
    pub fn ideal(speed: Rate, queue_limit: usize) -> Self {
        Self {
            speed,
            gates: Timeline::default(),
            idle_slopes: [None; CLASSES],
            queue_limit,
            lookahead: Duration::ZERO,
            reaction: Duration::ZERO,
            catch_up: Duration::ZERO,
        }
    }
}

/// Leave for the first frame of a class to take the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// The class.
    pub class: Class,
    /// When its first bit leaves: now, or within the lookahead.
    pub start: Time,
    /// When the wire is free again.
    pub end: Time,
}

/// What the sender should do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Step {
    /// Call [`Egress::commit`] and send the frame.
    Send(Grant),
    /// No window will ever hold this class's first frame: call [`Egress::discard`].
    Discard(Class),
    /// Ask again at `until`, or when a frame arrives in an empty queue.
    Wait {
        /// When a frame can next be granted; [`Time::NEVER`] if none is in sight.
        until: Time,
        /// When a gate next opens on a waiting frame, which is when lateness matters.
        opening: Time,
    },
}

struct Queue<F> {
    /// Each frame's length, FCS excluded, and the frame.
    frames: VecDeque<(u32, F)>,
    credit: Option<Credit>,
}

/// One port. `F` is whatever stands for a frame.
pub struct Egress<F> {
    settings: Settings,
    framing: Framing,
    queues: [Queue<F>; CLASSES],
    wire_free: Time,
}

impl<F> Egress<F> {
    /// An empty port. It allocates again only if its queue limit is raised.
    pub fn new(settings: Settings, now: Time) -> Self {
        let mut egress = Self::with_framing(settings, Framing::ETHERNET, now);
        for queue in &mut egress.queues {
            queue.frames.reserve_exact(egress.settings.queue_limit);
        }
        egress
    }

    /// An empty port whose frames cost what `framing` says. Its queues allocate as they grow.
    pub fn with_framing(settings: Settings, framing: Framing, now: Time) -> Self {
        let queues = Class::ALL.map(|class| Queue {
            frames: VecDeque::new(),
            credit: Credit::new(class, &settings, None, now),
        });
        Self { settings, framing, queues, wire_free: Time::ZERO }
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Takes the settings of `other`, keeping frames and credit, and leaves it the old ones.
    pub fn exchange_settings(&mut self, other: &mut Self, now: Time) {
        for (class, queue) in Class::ALL.into_iter().zip(&mut self.queues) {
            if let Some(credit) = &mut queue.credit {
                credit.advance(&self.settings, now, !queue.frames.is_empty());
            }
            queue.credit = Credit::new(class, &other.settings, queue.credit.as_ref(), now);
        }
        std::mem::swap(&mut self.settings, &mut other.settings);
    }

    /// Queues a frame of `len` bytes, FCS excluded, or gives it back if its queue is full.
    pub fn enqueue(&mut self, class: Class, len: u32, frame: F, now: Time) -> Result<(), F> {
        let queue = &mut self.queues[class.index()];
        if queue.frames.len() >= self.settings.queue_limit {
            return Err(frame);
        }
        if let Some(credit) = queue.credit.as_mut().filter(|_| queue.frames.is_empty()) {
            credit.advance(&self.settings, now, false);
        }
        queue.frames.push_back((len, frame));
        Ok(())
    }

    /// How many frames `class` holds.
    pub fn queued(&self, class: Class) -> usize {
        self.queues[class.index()].frames.len()
    }

    /// The first of them, with its length.
    pub fn first(&self, class: Class) -> Option<&(u32, F)> {
        self.queues[class.index()].frames.front()
    }

    /// The credit of a shaped class as of its last event, and the most it can hold, in bits.
    pub fn credit_bits(&self, class: Class) -> Option<(i64, i64)> {
        let credit = self.queues[class.index()].credit.as_ref()?;
        Some((credit.bits(), credit.ceiling_bits()))
    }

    /// Says when the wire is free, for a port on which something else sends too.
    pub fn set_wire_free(&mut self, time: Time) {
        self.wire_free = time;
    }

    /// Forgets every time after `now`, because the clock was set back.
    pub fn handle_clock_step(&mut self, now: Time) {
        self.wire_free = now;
        for credit in self.queues.iter_mut().filter_map(|queue| queue.credit.as_mut()) {
            credit.restart(now);
        }
    }

    /// Decides what to do at `now`.
    pub fn poll(&self, now: Time) -> Step {
        let Settings { speed, gates, lookahead, reaction, .. } = &self.settings;
        let earliest = now.max(self.wire_free);
        let (mut until, mut opening) = (Time::NEVER, Time::NEVER);
        for (class, queue) in Class::ALL.into_iter().zip(&self.queues).rev() {
            let Some(&(len, _)) = queue.frames.front() else { continue };
            let length = self.framing.time(len, *speed);
            let credit_at = queue.credit.as_ref().map(|credit| credit.ready_at(&self.settings));
            let Some(ready) = credit_at.unwrap_or(Some(earliest)).map(|time| time.max(earliest))
            else {
                continue;
            };
            // A class that never opens keeps its frames, in case a later list opens it.
            let Some(current) = gates.window(class, now) else { continue };
            let is_open_throughout = current.open == now && ready + length <= current.close;
            let start = match is_open_throughout {
                true => ready,
                false => match gates.first_fit(class, ready, length, *reaction) {
                    Some(start) => start,
                    None if gates.final_span().list.open_per_cycle(class) == Duration::ZERO => {
                        continue;
                    }
                    None => return Step::Discard(class),
                },
            };
            if !is_open_throughout {
                opening = opening.min(start);
            }
            if start > earliest || !is_open_throughout {
                until = until.min(start);
            } else if start - *lookahead > now {
                until = until.min(start - *lookahead);
            } else {
                return Step::Send(Grant { class, start, end: start + length });
            }
            if start == earliest {
                // Lower classes cannot win the wire's next turn.
                break;
            }
        }
        Step::Wait { until, opening }
    }

    /// Takes the frame that [`Self::poll`] has just granted, with its length.
    pub fn commit(&mut self, grant: Grant) -> Option<(u32, F)> {
        let queue = &mut self.queues[grant.class.index()];
        let (len, frame) = queue.frames.pop_front()?;
        if let Some(credit) = &mut queue.credit {
            credit.spend(&self.settings, self.framing.bytes(len), grant.start, grant.end);
        }
        self.wire_free = grant.end;
        Some((len, frame))
    }

    /// Takes the first frame of `class`, with its length, without sending it.
    pub fn discard(&mut self, class: Class) -> Option<(u32, F)> {
        self.queues[class.index()].frames.pop_front()
    }
}
