//! The clock that gates and timestamps follow, as users choose it.

use serde::{Deserialize, Serialize};

use super::{is_default, within};
use crate::Duration;
use crate::diagnostic::{Finding, KeyPath, Problem};

/// The `[clock]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct ClockConfig {
    /// The kind of clock.
    pub source: ClockSource,
    /// For a PHC: an interface, or a path such as `/dev/ptp0`. By default, the first port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub device: Option<String>,
    /// For a virtual clock: how far it starts ahead of `CLOCK_TAI`.
    #[serde(skip_serializing_if = "is_default")]
    pub offset: Duration,
    /// For a virtual clock: how much faster than the machine's it runs.
    #[serde(skip_serializing_if = "is_default")]
    pub drift_ppm: i32,
}

/// A kind of clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ClockSource {
    /// `CLOCK_TAI`.
    #[default]
    Tai,
    /// A NIC's PTP hardware clock.
    Phc,
    /// A clock of the switch's own, which tests may step.
    Virtual,
}

impl ClockConfig {
    pub(super) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        let special = [
            ("device", ClockSource::Phc, "phc", self.device.is_some()),
            ("offset", ClockSource::Virtual, "virtual", self.offset != Duration::ZERO),
            ("drift-ppm", ClockSource::Virtual, "virtual", self.drift_ppm != 0),
        ];
        let stray = special.iter().find(|&&(_, owner, _, is_set)| is_set && owner != self.source);
        if let Some((key, _, owner, _)) = stray {
            let cause = format!("`{key}` means nothing for this clock");
            let remedy = format!("remove it, or set source = \"{owner}\"");
            return Err(Problem::new(cause, remedy).at(&path.key(key)));
        }
        within(self.drift_ppm, -1000, 1000, path, "drift-ppm")
    }
}
