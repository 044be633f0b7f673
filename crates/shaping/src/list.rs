//! One gate control list, repeating for ever.

use switchd_abi::CLASSES;
use switchd_abi::gate::{MAX_ENTRIES, Row, row_at};
use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Class, ClassSet, Duration, Rate, Time};

/// A stretch of time for which a class's gate stays open.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// Its first instant, or the time asked about if that is later.
    pub open: Time,
    /// The first instant after it; [`Time::NEVER`] if the gate never closes.
    pub close: Time,
}

/// One class's open entries in a row, in nanoseconds into the cycle.
#[derive(Clone, Copy, Debug)]
struct Run {
    start: u64,
    end: u64,
    /// The class's open time in the cycle up to `end`.
    open_by_end: u64,
}

/// A list cut or stretched to its cycle, and indexed by class.
#[derive(Clone, Debug)]
pub struct GateList {
    /// Where cycles start, modulo the cycle.
    phase: u64,
    cycle: u64,
    rows: Vec<Row>,
    runs: [Vec<Run>; CLASSES],
    longest: [Duration; CLASSES],
}

impl GateList {
    /// The list that `config` describes.
    pub fn new(config: &GateConfig) -> Self {
        let cycle = config.cycle().nanos().max(1);
        let mut end = 0;
        let rows = config.entries.iter().zip(config.intervals()).map(|(entry, interval)| {
            end += interval.nanos();
            Row::new(end, entry.open.bits())
        });
        let mut rows: Vec<Row> = rows.take(MAX_ENTRIES).collect();
        if rows.is_empty() {
            rows.push(Row::new(cycle, 0));
        }
        rows.dedup_by(|later, earlier| {
            let is_same = later.open() == earlier.open();
            if is_same {
                *earlier = *later;
            }
            is_same
        });
        let runs = Class::ALL.map(|class| runs_of(&rows, class));
        let longest = runs.each_ref().map(|runs| longest_of(runs, cycle));
        Self { phase: config.base_time.nanos() % cycle, cycle, rows, runs, longest }
    }

    /// Gates that never move.
    pub fn constant(open: ClassSet) -> Self {
        let entries = vec![GateEntry::new(open, Duration::from_secs(1))];
        Self::new(&GateConfig { entries, ..GateConfig::default() })
    }

    /// The cycle time.
    pub fn cycle(&self) -> Duration {
        Duration::from_nanos(self.cycle)
    }

    /// The start of the first cycle after the epoch.
    pub fn first_cycle(&self) -> Time {
        Time::from_nanos(self.phase)
    }

    /// The entries as they run: cut or stretched to the cycle, with equal neighbours joined.
    pub fn rows(&self) -> &[Row] {
        &self.rows
    }

    /// How many cycles have begun by `time`, and how far it lies into the last.
    fn locate(&self, time: Time) -> (u64, u64) {
        let since = time.nanos().saturating_add(self.cycle - self.phase);
        (since / self.cycle, since % self.cycle)
    }

    /// The start of the cycle in which `time` lies.
    pub fn cycle_start(&self, time: Time) -> Time {
        time - Duration::from_nanos(self.locate(time).1)
    }

    /// The classes that are open at `time`.
    pub fn open_at(&self, time: Time) -> ClassSet {
        ClassSet::from_bits(self.row_at(time).open())
    }

    /// When the entry that runs at `time` ends.
    pub fn entry_end(&self, time: Time) -> Time {
        time + Duration::from_nanos(self.row_at(time).end_ns().saturating_sub(self.locate(time).1))
    }

    fn row_at(&self, time: Time) -> Row {
        let row = |index: usize| self.rows.get(index).copied().unwrap_or(Row::new(0, 0));
        row(row_at(self.rows.len(), self.locate(time).1, row))
    }

    /// The classes that are open as the cycle ends.
    pub fn last_open(&self) -> ClassSet {
        ClassSet::from_bits(self.rows.last().map_or(0, |row| row.open()))
    }

    /// How long `class` is open in each cycle.
    pub fn open_per_cycle(&self, class: Class) -> Duration {
        Duration::from_nanos(self.runs[class.index()].last().map_or(0, |run| run.open_by_end))
    }

    /// The longest window of `class`; [`Duration::MAX`] if it never closes.
    pub fn longest_window(&self, class: Class) -> Duration {
        self.longest[class.index()]
    }

    /// The window of `class` that holds `time`, or else the next.
    pub fn window(&self, class: Class, time: Time) -> Option<Window> {
        if self.longest_window(class) == Duration::MAX {
            return Some(Window { open: time, close: Time::NEVER });
        }
        let runs = &self.runs[class.index()];
        let first = runs.first()?;
        let offset = self.locate(time).1;
        let (start, end) = match runs.get(runs.partition_point(|run| run.end <= offset)) {
            Some(run) if run.end == self.cycle && first.start == 0 => {
                (run.start, run.end + first.end)
            }
            Some(run) => (run.start, run.end),
            None => return self.window(class, time + Duration::from_nanos(self.cycle - offset)),
        };
        let at = |point: u64| time + Duration::from_nanos(point.saturating_sub(offset));
        Some(Window { open: at(start), close: at(end) })
    }

    /// How long `class` has been open by `time`, counted from a fixed point before the epoch.
    pub(crate) fn open_by(&self, class: Class, time: Time) -> Duration {
        let runs = &self.runs[class.index()];
        let (cycles, offset) = self.locate(time);
        let per_cycle = self.open_per_cycle(class);
        let this_cycle = match runs.get(runs.partition_point(|run| run.end <= offset)) {
            Some(run) => Duration::from_nanos(run.open_by_end - (run.end - offset.max(run.start))),
            None => per_cycle,
        };
        per_cycle.times(cycles) + this_cycle
    }

    /// The first time at which [`Self::open_by`] reaches `total`, which must not be zero.
    pub(crate) fn when_open_for(&self, class: Class, total: Duration) -> Option<Time> {
        let runs = &self.runs[class.index()];
        let per_cycle = self.open_per_cycle(class).nanos();
        let cycles = total.nanos().checked_sub(1)?.checked_div(per_cycle)?;
        let rest = total.nanos() - cycles * per_cycle;
        let run = runs.get(runs.partition_point(|run| run.open_by_end < rest))?;
        let since =
            cycles.checked_mul(self.cycle)?.checked_add(run.end - (run.open_by_end - rest))?;
        Some(Time::from_nanos(since.saturating_sub(self.cycle - self.phase)))
    }

    /// The slope that gives `class` the rate `average` although it earns only while open
    /// (802.1Q 8.6.8.2). It may exceed the port's speed.
    pub fn slope_while_open(&self, class: Class, average: Rate) -> Rate {
        let open = u128::from(self.open_per_cycle(class).nanos().max(1));
        let scaled = (u128::from(average.bps()) * u128::from(self.cycle)).div_ceil(open);
        Rate::from_bps(scaled.try_into().unwrap_or(u64::MAX))
    }
}

fn runs_of(rows: &[Row], class: Class) -> Vec<Run> {
    let mut runs: Vec<Run> = Vec::new();
    let (mut start, mut open_by_end) = (0, 0);
    for row in rows {
        let end = row.end_ns();
        if ClassSet::from_bits(row.open()).contains(class) {
            open_by_end += end - start;
            match runs.last_mut() {
                Some(run) if run.end == start => (run.end, run.open_by_end) = (end, open_by_end),
                _ => runs.push(Run { start, end, open_by_end }),
            }
        }
        start = end;
    }
    runs
}

fn longest_of(runs: &[Run], cycle: u64) -> Duration {
    let across_wrap = match runs {
        [only] if only.open_by_end == cycle => return Duration::MAX,
        [first, .., last] if first.start == 0 && last.end == cycle => {
            first.end + cycle - last.start
        }
        _ => 0,
    };
    Duration::from_nanos(runs.iter().map(|run| run.end - run.start).fold(across_wrap, u64::max))
}
