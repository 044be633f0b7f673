//! What the drivers of TSN NICs cannot offload. Most of them refuse without saying why.

use std::str::FromStr;

use switchd_model::switch::GateOperation;
use switchd_model::{Duration, Problem};

use super::{Child, Entry, Plan, Schedule};

/// A driver whose limits are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Driver {
    /// Intel i210.
    Igb,
    /// Intel i225 and i226.
    Igc,
    /// Synopsys DesignWare, in many boards.
    Stmmac,
    /// NXP LS1028A.
    Enetc,
    /// TI AM64x and AM65x.
    Cpsw,
}

/// The names that `ethtool -i` shows, and the ones that people use.
const NAMES: [(&str, Driver); 9] = [
    ("igb", Driver::Igb),
    ("igc", Driver::Igc),
    ("stmmac", Driver::Stmmac),
    ("st_gmac", Driver::Stmmac),
    ("st_xgmac", Driver::Stmmac),
    ("enetc", Driver::Enetc),
    ("fsl_enetc", Driver::Enetc),
    ("am65-cpsw", Driver::Cpsw),
    ("am65-cpsw-nuss", Driver::Cpsw),
];

impl FromStr for Driver {
    type Err = Problem;

    fn from_str(name: &str) -> Result<Self, Problem> {
        let found = NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let unknown = || Problem::unknown("driver", name, NAMES.map(|(known, _)| known));
        found.map(|&(_, driver)| driver).ok_or_else(unknown)
    }
}

/// One am65-cpsw command lasts at most this long at 1 Gbit/s.
const CPSW_COMMAND_NS: u32 = 16_383 * 8;

impl Driver {
    /// Whether its queue 0 has the highest priority.
    pub fn serves_queue_zero_first(self) -> bool {
        matches!(self, Self::Igb | Self::Igc)
    }

    /// The most transmit queues that its NICs have.
    pub fn most_queues(self) -> u16 {
        if self.serves_queue_zero_first() { 4 } else { 8 }
    }

    /// What may make it refuse a plan that breaks no limit, if anything is known.
    pub fn caveat(self) -> Option<&'static str> {
        match self {
            Self::Igb => None,
            Self::Igc => Some("an i225 refuses a base time in the future, which an i226 accepts"),
            Self::Stmmac => Some(
                "by chip, stmmac holds 63 to 1023 entries, each under 65us, 1.04ms or 16.7ms, \
                 and queue 0 takes no shaper",
            ),
            Self::Enetc => Some("enetc's longest list depends on the chip"),
            Self::Cpsw => Some("am65-cpsw takes a list only while the link is up"),
        }
    }

    /// The limits that `plan` breaks.
    pub fn objections(self, plan: &Plan) -> Vec<Problem> {
        let mut found = Vec::from_iter(self.shaper_objection(plan));
        if let Some(schedule) = &plan.schedule {
            found.extend(self.schedule_objections(plan, schedule));
        }
        found
    }

    fn shaper_objection(self, plan: &Plan) -> Option<Problem> {
        let shaped =
            plan.leaves.iter().filter(|leaf| matches!(leaf.chain[..], [Child::Cbs(_), ..]));
        let mut queues: Vec<u16> = shaped.map(|leaf| leaf.queue).collect();
        queues.sort_unstable();
        let (is_fine, cause) = match self {
            Self::Igb => (queues.iter().all(|&queue| queue < 2), "igb shapes only queues 0 and 1"),
            Self::Igc => {
                (matches!(queues[..], [] | [0] | [0, 1]), "igc shapes only queue 0, or 0 and 1")
            }
            Self::Enetc => {
                let top = plan.queues.iter().rev().take(queues.len().min(2));
                let is_top = top.rev().map(|range| range.first).eq(queues.iter().copied());
                (is_top, "enetc shapes only the highest class, or the highest two")
            }
            Self::Stmmac | Self::Cpsw => return None,
        };
        let remedy =
            "shape the highest classes, or move them there with `class-map` or `tx-queues`";
        (!is_fine).then(|| Problem::new(cause, remedy))
    }

    fn schedule_objections(self, plan: &Plan, schedule: &Schedule) -> Vec<Problem> {
        let (entries, mut found) = (&schedule.entries, Vec::new());
        let mut object = |is_broken: bool, cause: &str, remedy: &str| {
            found.extend(is_broken.then(|| Problem::new(cause, remedy)));
        };
        if matches!(self, Self::Igc | Self::Cpsw) {
            object(
                entries.iter().any(|entry| entry.operation != GateOperation::Set),
                "the driver has no hold and release",
                "remove each `operation`",
            );
            object(
                schedule.extension != Duration::ZERO,
                "the driver has no cycle time extension",
                "remove `cycle-time-extension`",
            );
        }
        match self {
            Self::Igb => object(
                true,
                "igb has no gates, size limits or preemption",
                "offload shapers alone, or use the engine",
            ),
            Self::Igc => {
                for tc in (0..plan.queues.len()).filter(|&tc| windows(entries, tc) > 1) {
                    object(
                        true,
                        &format!(
                            "igc opens each queue once in a cycle, and queue {} opens {} times",
                            plan.queues[tc].first,
                            windows(entries, tc)
                        ),
                        "join its windows; one across the end of the cycle counts as two, so \
                         move `base-time`",
                    );
                }
                let is_long = schedule.cycle() > Duration::from_secs(1);
                object(is_long, "igc takes a cycle of at most 1s", "shorten the cycle");
            }
            Self::Stmmac => {
                object(
                    entries.iter().any(|entry| entry.interval_ns >= 1 << 24),
                    "stmmac takes no entry of 16.7ms or more",
                    "write a long entry as several",
                );
            }
            Self::Enetc => {
                let is_etf = |child: &Child| matches!(child, Child::Etf { .. });
                object(
                    plan.leaves.iter().flat_map(|leaf| &leaf.chain).any(is_etf),
                    "enetc offloads gates or launch times, and not both",
                    "remove the [[port.launch-time]] tables",
                );
            }
            Self::Cpsw => {
                let commands =
                    entries.iter().map(|entry| entry.interval_ns.div_ceil(CPSW_COMMAND_NS));
                object(
                    commands.sum::<u32>() > 64,
                    "am65-cpsw holds 64 commands, each of at most 131us at 1Gbit",
                    "use fewer entries, or a shorter cycle",
                );
            }
        }
        found
    }
}

/// How many separate stretches of the list open a traffic class.
fn windows(entries: &[Entry], tc: usize) -> usize {
    let is_open = |entry: &Entry| entry.mask >> tc & 1 == 1;
    entries.chunk_by(|a, b| is_open(a) == is_open(b)).filter(|run| is_open(&run[0])).count()
}
