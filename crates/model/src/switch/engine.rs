//! The `[engine]` table.

use serde::{Deserialize, Serialize};

use super::{is_default, within};
use crate::Duration;
use crate::diagnostic::{Finding, KeyPath};

/// The `[engine]` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct EngineConfig {
    /// How long before a gate opens on a waiting frame the thread stops sleeping.
    pub spin: Duration,
    /// How far ahead of the wire frames are handed to the interface.
    pub lookahead: Duration,
    /// The thread's `SCHED_FIFO` priority; zero leaves it an ordinary thread.
    pub priority: u8,
    /// The one CPU that the thread may use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cpu: Option<u16>,
    /// Whether the machine's CPUs are kept from the sleeps that they wake from late.
    #[serde(skip_serializing_if = "is_default")]
    pub keep_awake: bool,
}

impl Default for EngineConfig {
    fn default() -> Self {
        let (spin, lookahead) = (Duration::from_micros(50), Duration::from_micros(30));
        Self { spin, lookahead, priority: 50, cpu: None, keep_awake: false }
    }
}

impl EngineConfig {
    pub(crate) fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        within(self.spin, Duration::ZERO, Duration::from_millis(100), path, "spin")?;
        within(self.lookahead, Duration::ZERO, Duration::from_millis(10), path, "lookahead")?;
        within(self.cpu.unwrap_or(0), 0, 1023, path, "cpu")?;
        within(self.priority, 0, 99, path, "priority")
    }
}
