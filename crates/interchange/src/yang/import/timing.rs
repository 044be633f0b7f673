//! The list, base time and cycle, which ports' gates and stream gates state alike.

use switchd_model::switch::{GateConfig, GateEntry};
use switchd_model::{Duration, Time};

use super::view::View;
use crate::notes::{Notes, Result};
use crate::yang::NANOS_PER_SECOND;

/// The latest base time that a switch file takes.
const MAX_SECONDS: u64 = (1 << 62) / NANOS_PER_SECOND - 1;

/// The entries of the control list in `table`, by index. There are none unless `switch` is on.
pub fn control_list<'a>(table: &View<'a>, switch: &str, notes: &Notes) -> Result<Vec<View<'a>>> {
    let is_enabled = table.flag(switch)?;
    let list = table.child("admin-control-list");
    let entries = list.numbered("gate-control-entry", "index", u32::MAX)?;
    if is_enabled && !entries.is_empty() {
        return Ok(entries.into_iter().map(|(_, entry)| entry).collect());
    }
    if !entries.is_empty() {
        let cause = format!("`{switch}` is not true, so the control list is left out");
        notes.warn(list.place(), cause, format!("set `{switch}` to true to import it"));
        list.dismiss();
    }
    if is_enabled && table.child("oper-control-list").child("gate-control-entry").is_present() {
        let cause = "there is only an `oper-control-list`, and state is not imported";
        notes.warn(table.place(), cause, "fetch the configuration, with <get-config>");
    }
    for name in ["admin-base-time", "admin-cycle-time", "admin-cycle-time-extension"] {
        table.child(name).dismiss();
    }
    table.child("oper-control-list").dismiss();
    Ok(Vec::new())
}

pub fn interval(entry: &View) -> Result<Duration> {
    Ok(Duration::from_nanos(entry.required("time-interval-value")?.number(u32::MAX)?.into()))
}

/// `entries`, with the times that `table` gives them.
pub fn schedule(table: &View, entries: Vec<GateEntry>, notes: &Notes) -> Result<GateConfig> {
    let base = table.child("admin-base-time");
    let seconds = base.number("seconds", MAX_SECONDS)?.unwrap_or(0);
    let nanos = base.number("nanoseconds", NANOS_PER_SECOND - 1)?.unwrap_or(0);
    let extension = table.number("admin-cycle-time-extension", u32::MAX)?.unwrap_or(0);
    let mut gates = GateConfig {
        base_time: Time::from_nanos(seconds * NANOS_PER_SECOND + nanos),
        cycle_time_extension: Duration::from_nanos(extension.into()),
        entries,
        ..GateConfig::default()
    };
    let cycle = cycle(&table.child("admin-cycle-time"), notes)?;
    gates.cycle_time = cycle.filter(|&cycle| cycle != gates.list_length());
    Ok(gates)
}

fn cycle(fraction: &View, notes: &Notes) -> Result<Option<Duration>> {
    if !fraction.is_present() {
        return Ok(None);
    }
    let numerator = u64::from(fraction.required("numerator")?.number(u32::MAX)?);
    let leaf = fraction.required("denominator")?;
    let denominator = u64::from(leaf.number(u32::MAX)?);
    if denominator == 0 {
        return Err(leaf.refuse("the cycle is a fraction of a second: 1 over 1000 is 1ms"));
    }
    let scaled = numerator * NANOS_PER_SECOND;
    let cycle = Duration::from_nanos((scaled + denominator / 2) / denominator);
    if !scaled.is_multiple_of(denominator) {
        notes.warn(
            fraction.place(),
            format!(
                "a cycle of {numerator}/{denominator} s is rounded to {cycle}, so it drifts \
                 against devices that keep the fraction"
            ),
            "use a whole number of nanoseconds throughout the network",
        );
    }
    Ok(Some(cycle))
}
