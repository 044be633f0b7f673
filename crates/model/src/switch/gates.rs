//! A gate control list as users write it.

use std::str::FromStr;

use serde::{Deserialize, Serialize};
use switchd_abi::gate::MAX_ENTRIES;

use super::{is_default, within};
use crate::diagnostic::{Finding, KeyPath, Problem, excerpt};
use crate::{ClassSet, Duration, Time};

/// The longest cycle.
const MAX_CYCLE: Duration = Duration::from_secs(3600);

/// The `[port.gates]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct GateConfig {
    /// Cycles start at this time plus whole cycles.
    #[serde(default)]
    pub base_time: Time,
    /// See [`Self::cycle`].
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cycle_time: Option<Duration>,
    /// How far this list's last cycle may be stretched to meet the start of the next list.
    #[serde(default, skip_serializing_if = "is_default")]
    pub cycle_time_extension: Duration,
    /// The classes that are open until the first cycle; by default, all.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub initial_open: Option<ClassSet>,
    /// The list.
    pub entries: Vec<GateEntry>,
}

/// One entry of a list; `0-6:700us` on a command line.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct GateEntry {
    /// The classes that may send.
    pub open: ClassSet,
    /// For how long. Zero runs as one nanosecond.
    #[serde(rename = "for")]
    pub duration: Duration,
    /// What else happens as the entry begins.
    #[serde(default, skip_serializing_if = "is_default")]
    pub operation: GateOperation,
}

/// The gate operations of 802.1Q table 8-7. They differ only where frames can be preempted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum GateOperation {
    /// SetGateStates.
    #[default]
    Set,
    /// Set-And-Hold-MAC.
    Hold,
    /// Set-And-Release-MAC.
    Release,
}

impl GateEntry {
    /// An entry that opens `open` for `duration`.
    pub fn new(open: ClassSet, duration: Duration) -> Self {
        Self { open, duration, operation: GateOperation::Set }
    }

    /// How long the entry really lasts.
    pub fn interval(&self) -> Duration {
        self.duration.max(Duration::from_nanos(1))
    }
}

impl FromStr for GateEntry {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let (open, duration) = text.split_once([':', '=']).ok_or_else(|| {
            let remedy = "write CLASSES:DURATION, as in 7:200us, 0-3,6:700us or none:10us";
            Problem::new(format!("`{}` is not a gate entry", excerpt(text)), remedy)
        })?;
        Ok(Self::new(open.parse()?, duration.parse()?))
    }
}

impl GateConfig {
    /// The sum of the entries.
    pub fn list_length(&self) -> Duration {
        self.entries.iter().map(GateEntry::interval).sum()
    }

    /// The cycle time; by default, the sum of the entries.
    pub fn cycle(&self) -> Duration {
        self.cycle_time.unwrap_or_else(|| self.list_length())
    }

    /// How long each entry runs: a long list is cut at the end of the cycle, and the last entry
    /// of a short one holds until then.
    pub fn intervals(&self) -> impl Iterator<Item = Duration> {
        let mut left = self.cycle();
        self.entries.iter().enumerate().map_while(move |(index, entry)| {
            let is_last = index + 1 == self.entries.len();
            let interval = if is_last { left } else { entry.interval().min(left) };
            left = left - interval;
            (interval != Duration::ZERO).then_some(interval)
        })
    }

    /// Finds the first thing that makes no sense in the table at `path`.
    pub fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        if !(1..=MAX_ENTRIES).contains(&self.entries.len()) {
            let cause = format!("the gate list has {} entries", self.entries.len());
            let remedy =
                format!("give 1 to {MAX_ENTRIES}, as in {{ open = [7], for = \"200us\" }}");
            return Err(Problem::new(cause, remedy).at(&path.key("entries")));
        }
        if !(Duration::from_micros(1)..=MAX_CYCLE).contains(&self.cycle()) {
            let key = if self.cycle_time.is_some() { "cycle-time" } else { "entries" };
            let cause = format!("the cycle cannot last {}", self.cycle());
            let remedy = "make it 1us to 1h; a number without a unit is in nanoseconds";
            return Err(Problem::new(cause, remedy).at(&path.key(key)));
        }
        within(self.cycle_time_extension, Duration::ZERO, MAX_CYCLE, path, "cycle-time-extension")
    }
}
