//! A port's gates over all time: the list that runs, and the change to the next (802.1Q 8.6.9).
//!
//! A change is worked out once, when it is requested. After that the gates are a pure function of
//! time, so nothing has to happen on time for a swap to be exact.

use std::sync::Arc;

use switchd_model::switch::GateConfig;
use switchd_model::{Class, ClassSet, Duration, Time};

use crate::{GateList, Window};

/// A stretch of time that one list governs.
#[derive(Clone, Debug)]
pub struct Span {
    /// Its first instant.
    pub from: Time,
    /// The first instant after it.
    pub until: Time,
    /// The gates meanwhile.
    pub list: Arc<GateList>,
    /// The configured list that is operational meanwhile, if gating is on.
    pub config: Option<Arc<GateConfig>>,
}

/// The outcome of asking for a new list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    /// When the new list starts.
    pub at: Time,
    /// The base time was past while a list ran: the standard's ConfigChangeError.
    pub is_error: bool,
}

/// The gates of one port. Spans follow each other without gaps, from the epoch for ever.
#[derive(Clone, Debug)]
pub struct Timeline {
    earlier: Vec<Span>,
    last: Span,
}

impl Default for Timeline {
    /// Gating is off: every gate is always open.
    fn default() -> Self {
        Self { earlier: Vec::new(), last: Span::constant(Time::ZERO, Time::NEVER, ClassSet::ALL) }
    }
}

impl Span {
    fn constant(from: Time, until: Time, open: ClassSet) -> Self {
        Self { from, until, list: Arc::new(GateList::constant(open)), config: None }
    }

    fn running(from: Time, config: &GateConfig) -> Self {
        let list = Arc::new(GateList::new(config));
        Self { from, until: Time::NEVER, list, config: Some(Arc::new(config.clone())) }
    }
}

impl Timeline {
    /// The gates of a port that starts at `now`. A list whose base time is past runs in phase at
    /// once, so that a restart does not open every gate for the rest of a cycle.
    pub fn starting(config: Option<&GateConfig>, now: Time) -> Self {
        let mut timeline = Self::default();
        match config {
            Some(config) if config.base_time <= now => {
                timeline.last = Span::running(Time::ZERO, config)
            }
            Some(config) => _ = timeline.change(config, now),
            None => {}
        }
        timeline
    }

    /// Asks at `now` for `config`, in place of any change that is still pending.
    pub fn change(&mut self, config: &GateConfig, now: Time) -> Change {
        let at = now.next_in_series(config.base_time, config.cycle());
        let current = self.span_at(now).clone();
        self.earlier = match &current.config {
            None => {
                vec![Span::constant(Time::ZERO, at, config.initial_open.unwrap_or(ClassSet::ALL))]
            }
            Some(old) => {
                let running = Span::running(Time::ZERO, old);
                // If the last cycle is already being stretched, it must go on until it would
                // have ended, or until the new list starts.
                let mut spans = Vec::new();
                let mut resumes = now;
                if current.list.rows() != running.list.rows() {
                    resumes = now.next_in_series(old.base_time, old.cycle()).min(at);
                    spans.push(Span { from: Time::ZERO, until: resumes, ..current.clone() });
                }
                let from = spans.last().map_or(Time::ZERO, |span| span.until);
                let hold = stretch_start(&running.list, old.cycle_time_extension, resumes, at);
                let held = Span::constant(hold, at, running.list.last_open());
                spans.push(Span { from, until: hold, ..running });
                spans.push(Span { config: current.config.clone(), ..held });
                spans
            }
        };
        self.earlier.retain(|span| span.from < span.until);
        self.last = Span::running(at, config);
        Change { at, is_error: current.config.is_some() && config.base_time < now }
    }

    /// Forgets a change that is over at `now`, so that no step of the clock can bring back what
    /// ran before it. Says whether there was one.
    pub fn settle(&mut self, now: Time) -> bool {
        let is_over = !self.earlier.is_empty() && now >= self.last.from;
        if is_over {
            self.earlier.clear();
            self.last.from = Time::ZERO;
        }
        is_over
    }

    /// The span in which `time` lies.
    pub fn span_at(&self, time: Time) -> &Span {
        self.earlier.iter().find(|span| time < span.until).unwrap_or(&self.last)
    }

    /// The span that never ends.
    pub fn final_span(&self) -> &Span {
        &self.last
    }

    /// The spans that end after `time`.
    pub fn spans_from(&self, time: Time) -> impl Iterator<Item = &Span> {
        self.earlier.iter().filter(move |span| time < span.until).chain([&self.last])
    }

    /// The classes that are open at `time`.
    pub fn open_at(&self, time: Time) -> ClassSet {
        self.span_at(time).list.open_at(time)
    }

    /// A time until which no gate moves after `time`.
    pub fn steady_until(&self, time: Time) -> Time {
        let span = self.span_at(time);
        span.list.entry_end(time).min(span.until)
    }

    /// The window of `class` that holds `time`, or else the next. It may span a change of list.
    pub fn window(&self, class: Class, time: Time) -> Option<Window> {
        let mut found: Option<Window> = None;
        for span in self.spans_from(time) {
            let next =
                span.list.window(class, time.max(span.from)).filter(|next| next.open < span.until);
            let window = match (found, next) {
                (None, None) => continue,
                (None, Some(next)) => next,
                (Some(so_far), Some(next)) if next.open == span.from => {
                    Window { close: next.close, ..so_far }
                }
                (Some(_), _) => break,
            };
            found = Some(Window { close: window.close.min(span.until), ..window });
            if window.close < span.until {
                break;
            }
        }
        found
    }

    /// The first time from `time` at which `class` can start a frame that takes `length` and end
    /// it before its gate closes. A window that has yet to open must also have `slack` to spare.
    pub fn first_fit(
        &self,
        class: Class,
        time: Time,
        length: Duration,
        slack: Duration,
    ) -> Option<Time> {
        let mut from = time;
        loop {
            let window = self.window(class, from)?;
            let needed = if window.open == time { length } else { length + slack };
            if window.close - window.open >= needed {
                return Some(window.open);
            }
            from = window.close;
            let span = self.span_at(from);
            if span.list.longest_window(class) < length + slack {
                // Only a window that runs into the next span can be longer.
                if span.until == Time::NEVER {
                    return None;
                }
                from = from.max(span.until - (length + slack));
            }
        }
    }
}

/// When the old list stops running and its last entry is held, for a change at `change`.
///
/// The last cycle is the first, from the one that holds `now`, whose end plus the extension
/// reaches the change. It is cut short at the change, or stretched to it.
pub(crate) fn stretch_start(old: &GateList, extension: Duration, now: Time, change: Time) -> Time {
    let this_cycle_end = old.cycle_start(now) + old.cycle();
    (change - extension).next_in_series(this_cycle_end, old.cycle()).min(change)
}
