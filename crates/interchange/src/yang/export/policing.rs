//! Describes filters, stream gates and meters as a component's 802.1Qci tables.

use switchd_abi::policing::{MAX_POLICERS, MAX_STREAM_GATE_ENTRIES};
use switchd_model::Priority;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::{
    FilterConfig, MeterConfig, StreamGateConfig, StreamGateEntry, SwitchConfig,
};

use super::element::{Container, Value};
use super::timing;
use crate::yang::PRIORITIES;

/// The three tables. `handles` has each filter's stream handle, or none for a wildcard.
pub fn tables(switch: &SwitchConfig, handles: &[Option<u32>]) -> Result<Container, Finding> {
    let mut gates = Vec::new();
    for (index, (id, gate)) in switch.numbered_stream_gates().enumerate() {
        gates.push(stream_gate(id, gate, &KeyPath::default().item("stream-gate", index))?);
    }
    // Every filter must name a gate. Those without one get one that is disabled and open.
    let is_free = |id: &u32| switch.numbered_stream_gates().all(|(taken, _)| taken != *id);
    let spare = (1..).find(is_free).unwrap_or_default();
    if switch.filters.iter().any(|filter| filter.gate.is_none()) {
        let gate = Container::of("stream-gate-instance-id", spare).with("gate-enable", false);
        gates.push(gate.with("admin-gate-states", "open").and(timing::idle()));
    }
    let filters = switch.numbered_filters().zip(handles);
    let filters: Vec<_> =
        filters.map(|((id, own), &handle)| filter(id, own, handle, spare)).collect();
    let meters: Vec<_> = switch.numbered_meters().map(|(id, own)| meter(id, own)).collect();

    let mut tables = Container::default();
    if !meters.is_empty() {
        let table = Container::of("flow-meter-instance-table", meters)
            .with("max-flow-meter-instances", MAX_POLICERS as u32);
        tables = tables.with("ieee802-dot1q-psfp-bridge:flow-meters", table);
    }
    if !gates.is_empty() {
        let table = Container::of("stream-gate-instance-table", gates)
            .and(timing::limits(MAX_STREAM_GATE_ENTRIES));
        tables = tables.with("ieee802-dot1q-psfp-bridge:stream-gates", table);
    }
    let table = Container::of("stream-filter-instance-table", filters);
    Ok(tables.with("ieee802-dot1q-psfp-bridge:stream-filters", table))
}

fn named(priority: Option<Priority>, none: &'static str) -> &'static str {
    priority.map_or(none, |priority| PRIORITIES[priority.index()])
}

fn state(is_open: bool) -> &'static str {
    if is_open { "open" } else { "closed" }
}

fn filter(id: u32, filter: &FilterConfig, handle: Option<u32>, spare_gate: u32) -> Container {
    Container::of("stream-filter-instance-id", id)
        .with_some("wildcard", handle.is_none().then_some(Value::Empty))
        .with_some("stream-handle", handle)
        .with("priority-spec", named(filter.priority, "wildcard"))
        .with("max-sdu-size", filter.max_sdu)
        .with("stream-blocked-due-to-oversize-frame-enabled", filter.block_on_oversize)
        .with("stream-gate-ref", filter.gate.unwrap_or(spare_gate))
        .with_some("flow-meter-ref", filter.meter)
        .with("flow-meter-enable", filter.meter.is_some())
}

fn stream_gate(id: u32, gate: &StreamGateConfig, path: &KeyPath) -> Result<Container, Finding> {
    let row = |entry: &StreamGateEntry| {
        let own = Container::of("gate-state-value", state(entry.open))
            .with("ipv-spec", named(entry.ipv, "null"))
            .with_some("interval-octet-max", entry.max_octets);
        (Value::Identity("ieee802-dot1q-psfp", "set-gate-and-ipv"), own)
    };
    let schedule = match gate.timing() {
        Some(times) => timing::schedule(&times, gate.entries.iter().map(row), path)?,
        None => timing::idle(),
    };
    Ok(Container::of("stream-gate-instance-id", id)
        .with("gate-enable", true)
        .with("admin-gate-states", state(gate.open))
        .with("admin-ipv", named(gate.ipv, "null"))
        .and(schedule)
        .with("gate-closed-due-to-invalid-rx-enable", gate.block_on_closed)
        .with("gate-closed-due-octets-exceeded-enable", gate.block_on_octets))
}

fn meter(id: u32, meter: &MeterConfig) -> Container {
    Container::of("flow-meter-instance-id", id)
        .with("committed-information-rate", meter.cir.bps())
        .with("committed-burst-size", meter.cbs())
        .with("excess-information-rate", meter.eir.bps())
        .with("excess-burst-size", meter.ebs())
        .with("coupling-flag", if meter.coupled { "one" } else { "zero" })
        .with("color-mode", if meter.color_aware { "color-aware" } else { "color-blind" })
        .with("drop-on-yellow", meter.drop_yellow)
        .with("mark-all-frames-red-enable", meter.block_on_red)
}
