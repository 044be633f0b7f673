//! Per-stream filtering and policing (802.1Qci) as users write it.

use serde::{Deserialize, Serialize};
use switchd_abi::policing::{MAX_BURST_BYTES, MAX_POLICERS, MAX_STREAM_GATE_ENTRIES};

use super::{GateConfig, GateEntry, SwitchConfig, distinct_ids, is_default, within};
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::rule::Pattern;
use crate::scalar::one_or_many;
use crate::{ClassSet, Duration, Priority, Rate, Time};

/// A `[[stream-filter]]` table. Of the filters that match a frame, the lowest id applies.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct FilterConfig {
    /// Its id; by default its position, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u32>,
    /// The stream's frames are those that match any of these; by default, all frames.
    #[serde(rename = "match", deserialize_with = "one_or_many")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patterns: Option<Vec<Pattern>>,
    /// The stream's handle in YANG. The switch does not use it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream_handle: Option<u32>,
    /// Only frames of this priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<Priority>,
    /// The largest payload; zero for no limit.
    #[serde(skip_serializing_if = "is_default")]
    pub max_sdu: u16,
    /// One larger frame blocks the stream.
    #[serde(skip_serializing_if = "is_default")]
    pub block_on_oversize: bool,
    /// The id of its stream gate.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gate: Option<u32>,
    /// The id of its meter.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meter: Option<u32>,
}

/// The `[telemetry]` table.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct TelemetryConfig {
    /// A frame that matches any of these is timestamped, whatever forwards it.
    #[serde(rename = "match", deserialize_with = "one_or_many")]
    #[serde(skip_serializing_if = "Option::is_none")]
    pub patterns: Option<Vec<Pattern>>,
}

/// A `[[stream-gate]]` table. Filters that name it share it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct StreamGateConfig {
    /// Its id; by default its position, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u32>,
    /// Its state without a list, or until the list starts.
    pub open: bool,
    /// Its internal priority meanwhile.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ipv: Option<Priority>,
    /// Cycles start at this time plus whole cycles.
    #[serde(skip_serializing_if = "is_default")]
    pub base_time: Time,
    /// By default, the sum of the entries.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle_time: Option<Duration>,
    /// How far this list's last cycle may be stretched to meet the start of the next list.
    #[serde(skip_serializing_if = "is_default")]
    pub cycle_time_extension: Duration,
    /// One frame at the closed gate blocks it.
    #[serde(skip_serializing_if = "is_default")]
    pub block_on_closed: bool,
    /// One frame over an entry's `max-octets` blocks it.
    #[serde(skip_serializing_if = "is_default")]
    pub block_on_octets: bool,
    /// The list.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub entries: Vec<StreamGateEntry>,
}

impl Default for StreamGateConfig {
    fn default() -> Self {
        Self {
            id: None,
            open: true,
            ipv: None,
            base_time: Time::ZERO,
            cycle_time: None,
            cycle_time_extension: Duration::ZERO,
            block_on_closed: false,
            block_on_octets: false,
            entries: Vec::new(),
        }
    }
}

/// One entry of a stream gate's list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct StreamGateEntry {
    /// Whether frames pass.
    pub open: bool,
    /// For how long. Zero runs as one nanosecond.
    #[serde(rename = "for")]
    pub duration: Duration,
    /// The priority that chooses the frames' queue, in place of their own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub ipv: Option<Priority>,
    /// How many bytes of payload may pass each time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub max_octets: Option<u32>,
}

impl StreamGateConfig {
    /// The list's timing, which is that of a port's list; none without entries.
    pub fn timing(&self) -> Option<GateConfig> {
        let entries = self.entries.iter();
        (!self.entries.is_empty()).then(|| GateConfig {
            base_time: self.base_time,
            cycle_time: self.cycle_time,
            cycle_time_extension: self.cycle_time_extension,
            initial_open: None,
            entries: entries.map(|entry| GateEntry::new(ClassSet::ALL, entry.duration)).collect(),
        })
    }
}

/// A `[[meter]]` table: a two-rate three-colour meter. Filters that name it share it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct MeterConfig {
    /// Its id; by default its position, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<u32>,
    /// The committed rate. A frame counts from its header to its FCS.
    pub cir: Rate,
    /// See [`Self::cbs`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cbs: Option<u32>,
    /// The excess rate.
    #[serde(skip_serializing_if = "is_default")]
    pub eir: Rate,
    /// See [`Self::ebs`].
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ebs: Option<u32>,
    /// A shorter frame is charged as this many bytes, so that the meter counts frames.
    #[serde(skip_serializing_if = "is_default")]
    pub least_size: u16,
    /// What overflows the committed bucket goes into the excess one.
    #[serde(skip_serializing_if = "is_default")]
    pub coupled: bool,
    /// A frame that arrives drop-eligible cannot be green.
    #[serde(skip_serializing_if = "is_default")]
    pub color_aware: bool,
    /// Yellow frames are dropped, and not marked drop-eligible.
    #[serde(skip_serializing_if = "is_default")]
    pub drop_yellow: bool,
    /// One dropped frame blocks the meter.
    #[serde(skip_serializing_if = "is_default")]
    pub block_on_red: bool,
}

/// Two full frames.
const DEFAULT_BURST: u32 = 3044;

impl MeterConfig {
    /// The committed burst in bytes; by default two full frames, if there is a committed rate.
    pub fn cbs(&self) -> u32 {
        self.cbs.unwrap_or(if self.cir.bps() == 0 { 0 } else { DEFAULT_BURST })
    }

    /// The excess burst in bytes; by default two full frames, if anything fills that bucket.
    pub fn ebs(&self) -> u32 {
        self.ebs.unwrap_or(if self.eir.bps() == 0 && !self.coupled { 0 } else { DEFAULT_BURST })
    }
}

fn numbered<T>(tables: &[T], id: fn(&T) -> Option<u32>) -> impl Iterator<Item = (u32, &T)> {
    (1..).zip(tables).map(move |(position, table)| (id(table).unwrap_or(position), table))
}

impl SwitchConfig {
    /// The stream filters with their ids.
    pub fn numbered_filters(&self) -> impl Iterator<Item = (u32, &FilterConfig)> {
        numbered(&self.filters, |filter| filter.id)
    }

    /// The stream gates with their ids.
    pub fn numbered_stream_gates(&self) -> impl Iterator<Item = (u32, &StreamGateConfig)> {
        numbered(&self.stream_gates, |gate| gate.id)
    }

    /// The meters with their ids.
    pub fn numbered_meters(&self) -> impl Iterator<Item = (u32, &MeterConfig)> {
        numbered(&self.meters, |meter| meter.id)
    }

    pub(super) fn check_policing(&self, top: &KeyPath) -> Result<(), Finding> {
        let gates = distinct_ids(self.numbered_stream_gates(), MAX_POLICERS, "stream-gate", top)?;
        let meters = distinct_ids(self.numbered_meters(), MAX_POLICERS, "meter", top)?;
        distinct_ids(self.numbered_filters(), MAX_POLICERS, "stream-filter", top)?;
        for (index, filter) in self.filters.iter().enumerate() {
            let path = top.item("stream-filter", index);
            for port in filter.patterns.iter().flatten().flat_map(|pattern| &pattern.in_port) {
                self.port_position(port).map_err(|problem| problem.at(&path.key("match")))?;
            }
            for (key, table, wanted, ids) in [
                ("gate", "stream-gate", filter.gate, &gates),
                ("meter", "meter", filter.meter, &meters),
            ] {
                if let Some(id) = wanted.filter(|id| !ids.contains(id)) {
                    let remedy = format!("add a [[{table}]] table with id = {id}");
                    let problem = Problem::new(format!("there is no {table} {id}"), remedy);
                    return Err(problem.at(&path.key(key)));
                }
            }
        }
        for port in self.telemetry.patterns.iter().flatten().flat_map(|pattern| &pattern.in_port) {
            self.port_position(port)
                .map_err(|problem| problem.at(&top.key("telemetry").key("match")))?;
        }
        for (index, gate) in self.stream_gates.iter().enumerate() {
            let path = top.item("stream-gate", index);
            if gate.entries.len() > MAX_STREAM_GATE_ENTRIES {
                let cause = format!("the stream gate has {} entries", gate.entries.len());
                let remedy = format!("give at most {MAX_STREAM_GATE_ENTRIES}");
                return Err(Problem::new(cause, remedy).at(&path.key("entries")));
            }
            gate.timing().map_or(Ok(()), |timing| timing.check(&path))?;
        }
        for (index, meter) in self.meters.iter().enumerate() {
            let path = top.item("meter", index);
            within(meter.cir, Rate::default(), Rate::MAX_SPEED, &path, "cir")?;
            within(meter.eir, Rate::default(), Rate::MAX_SPEED, &path, "eir")?;
            within(meter.cbs(), 0, MAX_BURST_BYTES, &path, "cbs")?;
            within(meter.ebs(), 0, MAX_BURST_BYTES, &path, "ebs")?;
        }
        Ok(())
    }
}
