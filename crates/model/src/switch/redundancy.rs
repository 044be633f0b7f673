//! The functions of frame replication and elimination (802.1CB), which flows' actions name.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};
use switchd_abi::redundancy::{MAX_FUNCTIONS, MAX_HISTORY, MIN_HISTORY};

use super::{SwitchConfig, distinct_ids, is_default, within};
use crate::Duration;
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::rule::{Action, Rule};

const GENERATION: &str = "sequence-generation";
const RECOVERY: &str = "sequence-recovery";
/// The range of the standard's timers, which count milliseconds.
const TIMERS: [Duration; 2] = [Duration::from_millis(1), Duration::from_millis(u32::MAX as u64)];

/// A `[[sequence-generation]]` table: the counter behind the action `sequence:ID`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct GenerationConfig {
    /// Its id; by default its position, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u16>,
    /// The stream's name, for reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<String>,
}

/// How a recovery function tells a duplicate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum RecoveryAlgorithm {
    /// By a history of the latest numbers.
    #[default]
    Vector,
    /// By the last number alone, which suits a stream with one frame under way at a time.
    Match,
}

/// A `[[sequence-recovery]]` table: the history behind the action `recover:ID`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct RecoveryConfig {
    /// Its id; by default its position, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u16>,
    /// The stream's name, for reports.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream: Option<String>,
    /// Its algorithm.
    #[serde(skip_serializing_if = "is_default")]
    pub algorithm: RecoveryAlgorithm,
    /// For the vector algorithm: a number this far from the highest so far, or further, is rogue.
    pub history_length: u16,
    /// After this long without a frame that passes, any number is taken.
    pub reset_timeout: Duration,
    /// A frame without an R-TAG passes.
    #[serde(skip_serializing_if = "is_default")]
    pub take_no_sequence: bool,
    /// It guards one path against a stuck sender, so a dropped frame restarts its timer too.
    #[serde(skip_serializing_if = "is_default")]
    pub individual: bool,
    /// Whether, and how, it notices that a path has failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latent_error: Option<LatentErrorConfig>,
}

impl Default for RecoveryConfig {
    fn default() -> Self {
        Self {
            id: None,
            stream: None,
            algorithm: RecoveryAlgorithm::Vector,
            history_length: 64,
            reset_timeout: Duration::from_secs(2),
            take_no_sequence: false,
            individual: false,
            latent_error: None,
        }
    }
}

/// A recovery function's `latent-error` table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct LatentErrorConfig {
    /// How many copies of each frame should come.
    pub paths: u16,
    /// How many may be missing, or too many, since the last reset.
    pub difference: u32,
    /// How often that is tested.
    pub period: Duration,
    /// How often the count starts again, so that rare losses do not add up.
    pub reset_period: Duration,
}

impl Default for LatentErrorConfig {
    fn default() -> Self {
        let (period, reset_period) = (Duration::from_secs(2), Duration::from_secs(30));
        Self { paths: 2, difference: 64, period, reset_period }
    }
}

impl RecoveryConfig {
    fn check(&self, path: &KeyPath) -> Result<(), Finding> {
        let [shortest, longest] = TIMERS;
        within(self.history_length, MIN_HISTORY, MAX_HISTORY, path, "history-length")?;
        within(self.reset_timeout, shortest, longest, path, "reset-timeout")?;
        let Some(latent) = &self.latent_error else { return Ok(()) };
        let path = path.key("latent-error");
        if self.individual {
            let cause =
                "an individual recovery function sees one path, so it finds no latent error";
            let remedy = "move `latent-error` to the function that merges the paths";
            return Err(Problem::new(cause, remedy).at(&path));
        }
        within(latent.paths, 2, u16::MAX, &path, "paths")?;
        within(latent.difference, 0, i32::MAX.cast_unsigned(), &path, "difference")?;
        within(latent.period, shortest, longest, &path, "period")?;
        within(latent.reset_period, latent.period, longest, &path, "reset-period")
    }
}

/// The ids of a switch's functions.
#[derive(Clone, Debug, Default)]
pub struct SequenceFunctions {
    generations: BTreeSet<u16>,
    recoveries: BTreeSet<u16>,
}

impl SequenceFunctions {
    /// Refuses a rule that names any other.
    pub fn check(&self, rule: &Rule) -> Result<(), Problem> {
        let missing = rule.actions.iter().find_map(|action| match action {
            Action::Sequence(id) if !self.generations.contains(id) => Some((GENERATION, id)),
            Action::Recover(id) if !self.recoveries.contains(id) => Some((RECOVERY, id)),
            _ => None,
        });
        missing.map_or(Ok(()), |(table, id)| {
            let remedy = format!("add a [[{table}]] table with id = {id}");
            Err(Problem::new(format!("there is no {table} function {id}"), remedy))
        })
    }
}

impl SwitchConfig {
    /// The sequence generation functions with their ids.
    pub fn numbered_generations(&self) -> impl Iterator<Item = (u16, &GenerationConfig)> {
        let placed = (1..=u16::MAX).zip(&self.generations);
        placed.map(|(position, table)| (table.id.unwrap_or(position), table))
    }

    /// The sequence recovery functions with their ids.
    pub fn numbered_recoveries(&self) -> impl Iterator<Item = (u16, &RecoveryConfig)> {
        let placed = (1..=u16::MAX).zip(&self.recoveries);
        placed.map(|(position, table)| (table.id.unwrap_or(position), table))
    }

    /// The functions that flows may name.
    pub fn sequence_functions(&self) -> SequenceFunctions {
        SequenceFunctions {
            generations: self.numbered_generations().map(|(id, _)| id).collect(),
            recoveries: self.numbered_recoveries().map(|(id, _)| id).collect(),
        }
    }

    pub(super) fn check_redundancy(&self, top: &KeyPath) -> Result<(), Finding> {
        let generations = self.numbered_generations().map(|(id, table)| (id.into(), table));
        distinct_ids(generations, MAX_FUNCTIONS, GENERATION, top)?;
        let recoveries = self.numbered_recoveries().map(|(id, table)| (id.into(), table));
        distinct_ids(recoveries, MAX_FUNCTIONS, RECOVERY, top)?;
        for (index, generation) in self.generations.iter().enumerate() {
            check_label(generation.stream.as_deref(), &top.item(GENERATION, index))?;
        }
        for (index, recovery) in self.recoveries.iter().enumerate() {
            let path = top.item(RECOVERY, index);
            check_label(recovery.stream.as_deref(), &path)?;
            recovery.check(&path)?;
        }
        Ok(())
    }
}

/// A stream's name reaches terminals and logs.
fn check_label(stream: Option<&str>, path: &KeyPath) -> Result<(), Finding> {
    if stream.is_some_and(|name| name.len() > 256 || name.contains(char::is_control)) {
        let remedy = "use up to 256 bytes, without control characters";
        return Err(Problem::new("this cannot be a stream's name", remedy).at(&path.key("stream")));
    }
    Ok(())
}
