//! Turns the components' 802.1Qci tables into filters, stream gates and meters.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::policing::{MAX_BURST_BYTES, MAX_STREAM_GATE_ENTRIES};
use switchd_model::diagnostic::{KeyPath, excerpt};
use switchd_model::rule::Pattern;
use switchd_model::switch::{
    FilterConfig, GateEntry, MeterConfig, StreamGateConfig, StreamGateEntry, SwitchConfig,
};
use switchd_model::{ClassSet, Rate};

use super::identities::{Streams, check_count, port_ref};
use super::numbering::Numbering;
use super::view::{Leaf, View};
use super::{Component, timing};
use crate::notes::{Notes, Result};

const STATES: [(&str, bool); 2] = [("open", true), ("closed", false)];

/// For each id of a component's gates or meters, its id in the switch; none if it does nothing.
type Ids = BTreeMap<u32, Option<u32>>;

pub fn read(
    components: &[Component],
    streams: &Streams,
    switch: &mut SwitchConfig,
    notes: &Notes,
) -> Result<()> {
    let [mut filter_ids, mut gate_ids, mut meter_ids] = <[Numbering; 3]>::default();
    let mut patterns = 0;
    for component in components {
        let (mut gates, mut meters) = (Ids::new(), Ids::new());
        for (old, (id, row)) in gate_ids.read(&component.view, "stream-gate", notes)? {
            let gate = stream_gate(id, &row, notes)?;
            gates.insert(old, gate.as_ref().map(|_| id));
            switch.stream_gates.extend(gate);
        }
        for (old, (id, row)) in meter_ids.read(&component.view, "flow-meter", notes)? {
            let is_on = !is_switched_off(&row, "flow-meter-enabled", notes)?;
            meters.insert(old, is_on.then_some(id));
            switch.meters.extend(is_on.then(|| meter(id, &row)).transpose()?);
        }
        for (id, row) in filter_ids.read(&component.view, "stream-filter", notes)?.into_values() {
            if is_switched_off(&row, "stream-filter-enabled", notes)? {
                continue;
            }
            let mut filter = filter(id, &row, streams, notes)?;
            filter.gate = follow(row.leaf("stream-gate-ref")?, &gates, "stream gate")?;
            let has_meter = row.boolean("flow-meter-enable")? != Some(false);
            let meter = row.leaf("flow-meter-ref")?.filter(|_| has_meter);
            filter.meter = follow(meter, &meters, "flow meter")?;
            if components.len() > 1 && filter.patterns.is_none() {
                filter.patterns = own_ports(component, &row, switch, notes);
            }
            patterns += filter.patterns.as_ref().map_or(0, Vec::len);
            check_count(patterns, row.place())?;
            switch.filters.push(filter);
        }
    }
    // These come last, so that they take no frame from a filter that does something.
    let used: BTreeSet<_> = switch.filters.iter().filter_map(|own| own.stream_handle).collect();
    let unused = streams.iter().filter(|(handle, own)| !used.contains(handle) && !own.is_redundant);
    for (&handle, stream) in unused {
        switch.filters.push(FilterConfig {
            id: Some(filter_ids.claim(None, stream.place)?),
            patterns: Some(stream.patterns.clone()),
            stream_handle: Some(handle),
            ..FilterConfig::default()
        });
    }
    Ok(())
}

/// NXP's module adds a leaf that switches an entry off.
fn is_switched_off(row: &View, leaf: &str, notes: &Notes) -> Result<bool> {
    let is_off = row.boolean(leaf)? == Some(false);
    if is_off {
        let cause = format!("`{leaf}` is false, so this entry is left out");
        notes.warn(row.place(), cause, "set it to true to import the entry");
        row.dismiss();
    }
    Ok(is_off)
}

fn follow(reference: Option<Leaf>, ids: &Ids, what: &str) -> Result<Option<u32>> {
    let Some(reference) = reference else { return Ok(None) };
    let id = reference.number(u32::MAX)?;
    ids.get(&id).copied().ok_or_else(|| {
        let cause = format!("the component has no {what} {id}");
        reference.place().fault(cause, "import the file that has it together with this one")
    })
}

/// A wildcard takes in the frames of its own component only.
fn own_ports(
    component: &Component,
    row: &View,
    switch: &SwitchConfig,
    notes: &Notes,
) -> Option<Vec<Pattern>> {
    if component.ports.is_empty() {
        let name = excerpt(component.name);
        let cause = format!("no port names component `{name}`, so this filter applies to all");
        notes.warn(row.place(), cause, "give the filter a `match` with `in_port`");
        return None;
    }
    let own =
        (0..switch.ports.len()).filter(|&at| component.ports.contains(&switch.ports[at].name));
    Some(
        own.map(|at| Pattern { in_port: Some(port_ref(switch, at)), ..Pattern::default() })
            .collect(),
    )
}

fn filter(id: u32, row: &View, streams: &Streams, notes: &Notes) -> Result<FilterConfig> {
    let stream_handle = row.number("stream-handle", u32::MAX)?;
    if row.child("wildcard").is_present() && stream_handle.is_some() {
        let cause = "the filter has both `wildcard` and `stream-handle`";
        return Err(row.place().fault(cause, "keep one"));
    }
    let patterns = stream_handle.map(|handle| match streams.get(&handle) {
        Some(stream) => stream.patterns.clone(),
        None => {
            notes.warn(
                row.place(),
                format!("no `stream-identity` has handle {handle}, so the filter matches nothing"),
                "import the identities' file together with this one, or fill in `match`",
            );
            Vec::new()
        }
    });
    Ok(FilterConfig {
        id: Some(id),
        patterns,
        stream_handle,
        priority: row.priority("priority-spec", "wildcard")?,
        // A limit that no frame can reach is none.
        max_sdu: row.number("max-sdu-size", u32::MAX)?.unwrap_or(0).try_into().unwrap_or(0),
        block_on_oversize: row.flag("stream-blocked-due-to-oversize-frame-enabled")?,
        ..FilterConfig::default()
    })
}

/// The gate, unless it is disabled and open: the module makes every filter name one.
fn stream_gate(id: u32, row: &View, notes: &Notes) -> Result<Option<StreamGateConfig>> {
    let entry = |entry: &View| {
        entry.choice("operation-name", &[("set-gate-and-ipv", ())])?;
        Ok(StreamGateEntry {
            open: entry.required("gate-state-value")?.choice(&STATES)?,
            duration: timing::interval(entry)?,
            ipv: entry.priority("ipv-spec", "null")?,
            max_octets: entry.number("interval-octet-max", u32::MAX)?,
        })
    };
    let list = timing::control_list(row, "gate-enable", notes)?;
    if let Some(extra) = list.get(MAX_STREAM_GATE_ENTRIES) {
        let cause = format!("a stream gate has at most {MAX_STREAM_GATE_ENTRIES} entries");
        return Err(extra.place().fault(cause, "shorten its list"));
    }
    let mut gate = StreamGateConfig {
        open: row.choice("admin-gate-states", &STATES)?.unwrap_or(true),
        ipv: row.priority("admin-ipv", "null")?,
        block_on_closed: row.flag("gate-closed-due-to-invalid-rx-enable")?,
        block_on_octets: row.flag("gate-closed-due-octets-exceeded-enable")?,
        entries: list.iter().map(entry).collect::<Result<_>>()?,
        ..StreamGateConfig::default()
    };
    if gate == StreamGateConfig::default() && !row.flag("gate-enable")? {
        return Ok(None);
    }
    if !gate.entries.is_empty() {
        let entries = gate.entries.iter().map(|own| GateEntry::new(ClassSet::ALL, own.duration));
        let times = timing::schedule(row, entries.collect(), notes)?;
        times.check(&KeyPath::default()).map_err(|found| row.place().blame(found.problem))?;
        if times.cycle() < times.list_length() {
            let (length, cycle) = (times.list_length(), times.cycle());
            let cause =
                format!("the entries add up to {length}, and are cut to a cycle of {cycle}");
            notes.warn(row.place(), cause, "make them equal, or leave `cycle-time` out");
        }
        (gate.base_time, gate.cycle_time) = (times.base_time, times.cycle_time);
        gate.cycle_time_extension = times.cycle_time_extension;
    }
    Ok(Some(StreamGateConfig { id: Some(id), ..gate }))
}

fn meter(id: u32, row: &View) -> Result<MeterConfig> {
    let rate = |name| row.required(name)?.number(Rate::MAX_SPEED.bps()).map(Rate::from_bps);
    let burst = |name| row.required(name)?.number(MAX_BURST_BYTES).map(Some);
    let is = |name, no, yes| Ok(row.choice(name, &[(no, false), (yes, true)])? == Some(true));
    Ok(MeterConfig {
        id: Some(id),
        cir: rate("committed-information-rate")?,
        cbs: burst("committed-burst-size")?,
        eir: rate("excess-information-rate")?,
        ebs: burst("excess-burst-size")?,
        coupled: is("coupling-flag", "zero", "one")?,
        color_aware: is("color-mode", "color-blind", "color-aware")?,
        drop_yellow: row.flag("drop-on-yellow")?,
        least_size: 0,
        block_on_red: row.flag("mark-all-frames-red-enable")?,
    })
}
