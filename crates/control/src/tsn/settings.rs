//! The tables of a switch that a controller may replace.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize};
use switchd_model::diagnostic::KeyPath;
use switchd_model::rule::Rule;
use switchd_model::switch::{
    FilterConfig, FlowConfig, GateConfig, GenerationConfig, MeterConfig, RecoveryConfig,
    ShaperConfig, StreamGateConfig, SwitchConfig, TelemetryConfig,
};
use switchd_model::{ClassSet, Problem};

/// Settings. A table that is stated replaces the switch's whole, and any other stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Settings {
    /// By the port's name or number.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub ports: BTreeMap<String, PortSettings>,
    /// The stream filters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream_filter: Option<Vec<FilterConfig>>,
    /// The stream gates.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stream_gate: Option<Vec<StreamGateConfig>>,
    /// The stream filters' meters.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub meter: Option<Vec<MeterConfig>>,
    /// The frames whose times are recorded.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub telemetry: Option<TelemetryConfig>,
    /// The flows of planned streams. They rank above the switch's own, which stay.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flow: Option<Vec<Rule>>,
    /// The functions that number frames for 802.1CB.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence_generation: Option<Vec<GenerationConfig>>,
    /// Those that drop their copies.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sequence_recovery: Option<Vec<RecoveryConfig>>,
}

/// One port's.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PortSettings {
    /// Its gate list, or `null` to open every gate.
    #[serde(deserialize_with = "stated", skip_serializing_if = "Option::is_none")]
    pub gates: Option<Option<GateConfig>>,
    /// Its credit shapers.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shaper: Option<Vec<ShaperConfig>>,
    /// The classes that send nothing out of sync, or `null` to tell them by the gates.
    #[serde(deserialize_with = "stated", skip_serializing_if = "Option::is_none")]
    pub time_triggered: Option<Option<ClassSet>>,
    /// The classes that the NIC may interrupt.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub preemptible: Option<ClassSet>,
}

/// Tells `null` from a missing key.
fn stated<'de, D: Deserializer<'de>, T: Deserialize<'de>>(from: D) -> Result<Option<T>, D::Error> {
    T::deserialize(from).map(Some)
}

fn put<T: Clone>(place: &mut T, stated: Option<&T>) {
    if let Some(value) = stated {
        place.clone_from(value);
    }
}

impl Settings {
    /// All that `config` has.
    pub fn of(config: &SwitchConfig) -> Self {
        let ports = config.ports.iter().map(|port| {
            (
                port.name.clone(),
                PortSettings {
                    gates: Some(port.gates.clone()),
                    shaper: Some(port.shapers.clone()),
                    time_triggered: Some(port.time_triggered),
                    preemptible: Some(port.preemptible),
                },
            )
        });
        Self {
            ports: ports.collect(),
            stream_filter: Some(config.filters.clone()),
            stream_gate: Some(config.stream_gates.clone()),
            meter: Some(config.meters.clone()),
            telemetry: Some(config.telemetry.clone()),
            flow: Some(config.flows.iter().map(|flow| flow.rule.clone()).collect()),
            sequence_generation: Some(config.generations.clone()),
            sequence_recovery: Some(config.recoveries.clone()),
        }
    }

    /// `config` with these in it, if that makes sense.
    pub fn over(&self, config: &SwitchConfig) -> Result<SwitchConfig, Problem> {
        let mut config = config.clone();
        for (port, settings) in &self.ports {
            let position = config.port_position(&port.parse()?)?;
            let own = &mut config.ports[position];
            put(&mut own.gates, settings.gates.as_ref());
            put(&mut own.shapers, settings.shaper.as_ref());
            put(&mut own.time_triggered, settings.time_triggered.as_ref());
            put(&mut own.preemptible, settings.preemptible.as_ref());
            // The check of the whole would not say which port it is.
            let top = KeyPath::default();
            let fits = own.speed.map_or(Ok(()), |speed| own.check_slopes(speed, &top));
            fits.map_err(|finding| finding.problem.about(format!("port {}", own.name)))?;
        }
        put(&mut config.filters, self.stream_filter.as_ref());
        put(&mut config.stream_gates, self.stream_gate.as_ref());
        put(&mut config.meters, self.meter.as_ref());
        put(&mut config.telemetry, self.telemetry.as_ref());
        put(&mut config.generations, self.sequence_generation.as_ref());
        put(&mut config.recoveries, self.sequence_recovery.as_ref());
        if let Some(rules) = &self.flow {
            config.flows = rules.iter().map(|rule| FlowConfig { rule: rule.clone() }).collect();
        }
        config.check().map_err(|finding| finding.problem)?;
        Ok(config)
    }

    /// Only the tables that `other` does not state alike.
    #[must_use]
    pub fn unlike(mut self, other: &Self) -> Self {
        fn drop_same<T: PartialEq>(own: &mut Option<T>, other: Option<&T>) {
            own.take_if(|own| Some(&*own) == other);
        }
        self.ports.retain(|name, own| {
            if let Some(other) = other.ports.get(name) {
                drop_same(&mut own.gates, other.gates.as_ref());
                drop_same(&mut own.shaper, other.shaper.as_ref());
                drop_same(&mut own.time_triggered, other.time_triggered.as_ref());
                drop_same(&mut own.preemptible, other.preemptible.as_ref());
            }
            *own != PortSettings::default()
        });
        drop_same(&mut self.stream_filter, other.stream_filter.as_ref());
        drop_same(&mut self.stream_gate, other.stream_gate.as_ref());
        drop_same(&mut self.meter, other.meter.as_ref());
        drop_same(&mut self.telemetry, other.telemetry.as_ref());
        drop_same(&mut self.flow, other.flow.as_ref());
        drop_same(&mut self.sequence_generation, other.sequence_generation.as_ref());
        drop_same(&mut self.sequence_recovery, other.sequence_recovery.as_ref());
        self
    }

    /// Whether no table is stated.
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}
