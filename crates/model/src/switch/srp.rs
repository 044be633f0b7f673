//! Stream reservation, as users set it up.

use serde::{Deserialize, Serialize};
use switchd_abi::policing::MAX_RESERVED;

use super::within;
use crate::Duration;
use crate::diagnostic::{Finding, KeyPath};
use crate::vlan::MAX_VID;

/// The `[srp]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct SrpConfig {
    /// Whether the switch takes part in MSRP and MVRP.
    pub enabled: bool,
    /// Whether it also speaks CSRP.
    pub csrp: bool,
    /// The default VLAN of both classes.
    pub vlan: u16,
    /// The percentage of a port's open time that streams may have.
    pub limit_percent: u8,
    /// How many streams it serves.
    pub max_streams: usize,
    /// How far ahead of its rate a stream may be before its policer drops.
    pub policer_burst: Duration,
    /// After this long without a listener, an SRP stream is forgotten; by default, never.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bridge_timeout: Option<Duration>,
    /// MRP's timers.
    pub timers: MrpTimers,
}

impl Default for SrpConfig {
    fn default() -> Self {
        Self {
            enabled: false,
            csrp: true,
            vlan: 2,
            limit_percent: 75,
            max_streams: 2048,
            policer_burst: Duration::from_millis(20),
            bridge_timeout: None,
            timers: MrpTimers::default(),
        }
    }
}

/// The `[srp.timers]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct MrpTimers {
    /// Between the repetitions of a declaration.
    pub join: Duration,
    /// How long a registration outlasts its withdrawal.
    pub leave: Duration,
    /// The shortest time between two rounds in which everything is declared again.
    pub leave_all: Duration,
}

impl Default for MrpTimers {
    fn default() -> Self {
        Self {
            join: Duration::from_millis(200),
            leave: Duration::from_secs(1),
            leave_all: Duration::from_secs(10),
        }
    }
}

impl SrpConfig {
    pub(crate) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        let (MrpTimers { join, leave, leave_all }, timers) = (self.timers, path.key("timers"));
        let (shortest, longest) = (Duration::from_millis(10), Duration::from_secs(3600));
        within(self.vlan, 1, MAX_VID, path, "vlan")?;
        within(self.limit_percent, 1, 100, path, "limit-percent")?;
        within(self.max_streams, 1, MAX_RESERVED, path, "max-streams")?;
        within(self.policer_burst, Duration::ZERO, Duration::from_secs(10), path, "policer-burst")?;
        within(self.bridge_timeout.unwrap_or(longest), shortest, longest, path, "bridge-timeout")?;
        within(join, shortest, Duration::from_secs(10), &timers, "join")?;
        // A registration must outlast the time that its neighbour takes to declare it again.
        within(leave, join.times(3), longest, &timers, "leave")?;
        within(leave_all, leave, longest, &timers, "leave-all")
    }
}
