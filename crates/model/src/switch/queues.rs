//! What a port may say of its NIC's transmit queues, for taprio and offload.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::{PortConfig, is_default, within};
use crate::diagnostic::{Finding, KeyPath, Problem, excerpt};
use crate::scalar::scalar;
use crate::{Class, Duration};

/// The transmit queues of one class: `"2@4"` is queues 4 and 5, and `4` is that one alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueRange {
    /// How many queues.
    pub count: u16,
    /// The first of them.
    pub first: u16,
}

impl QueueRange {
    /// The queues' numbers.
    pub fn queues(self) -> std::ops::Range<u16> {
        self.first..self.first.saturating_add(self.count)
    }
}

impl FromStr for QueueRange {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let (count, first) = text.split_once('@').unwrap_or(("1", text));
        match (count.trim().parse(), first.trim().parse()) {
            (Ok(count @ 1..=1024), Ok(first @ 0..=1024)) => Ok(Self { count, first }),
            _ => Err(Problem::new(
                format!("`{}` is not a range of queues", excerpt(text)),
                "write COUNT@FIRST, as in \"2@4\" for queues 4 and 5",
            )),
        }
    }
}

impl fmt::Display for QueueRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}@{}", self.count, self.first)
    }
}

scalar!(text QueueRange, "a queue's number, or a range such as \"2@4\"");

/// A `[[port.launch-time]]` table: the class sends each frame at its `SO_TXTIME`, through `etf`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct LaunchTimeConfig {
    /// The class.
    pub class: Class,
    /// How long before its time a frame is given to the driver.
    #[serde(default = "default_delta")]
    pub delta: Duration,
    /// A frame's time is a deadline, and it may leave earlier.
    #[serde(default, skip_serializing_if = "is_default")]
    pub deadline_mode: bool,
}

fn default_delta() -> Duration {
    Duration::from_micros(300)
}

impl PortConfig {
    pub(super) fn check_queues(&self, path: &KeyPath) -> Result<(), Finding> {
        for (index, launch) in self.launch_times.iter().enumerate() {
            let path = path.item("launch-time", index);
            within(launch.delta, Duration::ZERO, Duration::from_secs(2), &path, "delta")?;
            if self.launch_times[..index].iter().any(|earlier| earlier.class == launch.class) {
                let cause = format!("class {} has two launch-time tables", launch.class);
                return Err(Problem::new(cause, "remove one of them").at(&path.key("class")));
            }
        }
        let (ranges, path) = (&self.tx_queues, path.key("tx-queues"));
        let needed = self.classes_in_use().iter().next_back().unwrap_or_default().index() + 1;
        if !ranges.is_empty() && !(needed..=Class::ALL.len()).contains(&ranges.len()) {
            let cause = format!("`tx-queues` has {} ranges for {needed} classes", ranges.len());
            let remedy = "list one for each class from 0, or use fewer classes in `class-map`";
            return Err(Problem::new(cause, remedy).at(&path));
        }
        for (index, range) in ranges.iter().enumerate() {
            let overlaps = |earlier: &QueueRange| {
                earlier.first < range.queues().end && range.first < earlier.queues().end
            };
            if let Some(earlier) = ranges[..index].iter().position(overlaps) {
                let cause = format!("classes {earlier} and {index} share a transmit queue");
                return Err(Problem::new(cause, "give each class its own queues").at(&path));
            }
        }
        Ok(())
    }
}
