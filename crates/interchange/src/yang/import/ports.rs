//! Turns an interface into a port: its classes, 802.1Qbv gates and 802.1Qav shapers.

use switchd_model::diagnostic::excerpt;
use switchd_model::switch::{GateConfig, GateEntry, PortConfig, ShaperConfig};
use switchd_model::vlan::MAX_VID;
use switchd_model::{Class, ClassSet, Priority, Rate};

use super::timing;
use super::view::View;
use crate::notes::{Notes, Result};
use crate::yang::OPERATIONS;

/// The port, unless the interface is of a kind that cannot be one.
pub fn read(name: &str, interface: &View, notes: &Notes) -> Result<Option<PortConfig>> {
    let table = interface.child("bridge-port");
    let kind = interface.leaf("type")?.map(|kind| kind.word());
    if let Some(kind) = kind.filter(|&kind| kind != "ethernetCsmacd" && !table.is_present()) {
        let cause = format!("`{}` is a {}, and is left out", excerpt(name), excerpt(kind));
        notes.warn(interface.place(), cause, "add a [[port]] table if it should be a port");
        interface.dismiss();
        return Ok(None);
    }
    if interface.boolean("enabled")? == Some(false) {
        let cause = format!("`{}` is disabled, and becomes a port all the same", excerpt(name));
        notes.warn(interface.place(), cause, "remove its table, or keep its link down");
    }
    let gating = table.child("gate-parameter-table");
    Ok(Some(PortConfig {
        name: name.to_owned(),
        pvid: pvid(&table, notes)?,
        default_priority: Priority::from_bits(table.number("default-priority", 7)?.unwrap_or(0)),
        class_map: class_map(&table.child("traffic-class").child("traffic-class-table"))?,
        max_sdu: max_sdu(&gating)?,
        gates: gates(&gating, notes)?,
        shapers: shapers(&table, notes)?,
        ..PortConfig::default()
    }))
}

fn pvid(table: &View, notes: &Notes) -> Result<Option<u16>> {
    let pvid = table.number("pvid", MAX_VID)?.filter(|&pvid| pvid != 1);
    let Some(frames) = table.leaf("acceptable-frame")? else { return Ok(pvid) };
    match frames.word() {
        "admit-only-VLAN-tagged-frames" => return Ok(Some(0)),
        "admit-all-frames" => {}
        _ => {
            let cause = "this `acceptable-frame` is not imported, so tagged frames pass";
            notes.warn(frames.place(), cause, "set `vlans = []` for the port");
        }
    }
    Ok(pvid)
}

fn class_map(table: &View) -> Result<Option<Vec<Class>>> {
    if !table.is_present() {
        return Ok(None);
    }
    let class = |priority| table.required(&format!("priority{priority}"))?.parse();
    Priority::ALL.into_iter().map(class).collect::<Result<_>>().map(Some)
}

fn by_class<'a>(table: &View<'a>, list: &str) -> Result<Vec<(Class, View<'a>)>> {
    let rows = table.numbered(list, "traffic-class", 7)?.into_iter();
    Ok(rows.map(|(class, row)| (Class::from_bits(class as u8), row)).collect())
}

fn max_sdu(gating: &View) -> Result<Vec<u16>> {
    let mut sizes = Vec::new();
    for (class, row) in by_class(gating, "queue-max-sdu-table")? {
        // A limit that no frame can reach is none.
        if let Ok(size @ 1..) = row.number("queue-max-sdu", u32::MAX)?.unwrap_or(0).try_into() {
            sizes.resize(class.index(), 0);
            sizes.push(size);
        }
    }
    Ok(sizes)
}

fn gates(gating: &View, notes: &Notes) -> Result<Option<GateConfig>> {
    let initial = gating.number("admin-gate-states", u8::MAX)?.map(ClassSet::from_bits);
    let initial_open = initial.filter(|&open| open != ClassSet::ALL);
    let entry = |entry: &View| {
        Ok(GateEntry {
            open: ClassSet::from_bits(entry.required("gate-states-value")?.number(u8::MAX)?),
            duration: timing::interval(entry)?,
            operation: entry.choice("operation-name", &OPERATIONS)?.unwrap_or_default(),
        })
    };
    let list = timing::control_list(gating, "gate-enabled", notes)?;
    if list.is_empty() {
        if let Some(open) = initial_open {
            notes.warn(
                gating.place(),
                format!("no list runs, so all gates are open; `admin-gate-states` opens {open}"),
                "give the port a list of one entry to keep the others closed",
            );
        }
        return Ok(None);
    }
    let entries = list.iter().map(entry).collect::<Result<_>>()?;
    Ok(Some(GateConfig { initial_open, ..timing::schedule(gating, entries, notes)? }))
}

fn shapers(table: &View, notes: &Notes) -> Result<Vec<ShaperConfig>> {
    let mut shapers = Vec::new();
    for (class, row) in by_class(&table.child("cbsa"), "cbsa-parameter-table")? {
        match row.number("admin-idle-slope", Rate::MAX_SPEED.bps())?.unwrap_or(0) {
            0 => {
                let cause = format!("class {class} has an idle slope of 0, and is left unshaped");
                notes.warn(row.place(), cause, "give it a slope, or remove its entry");
            }
            bps => shapers.push(ShaperConfig { class, idle_slope: Rate::from_bps(bps) }),
        }
    }
    let algorithms = table.child("transmission-selection-algorithm-table");
    for (class, row) in by_class(&algorithms, "transmission-selection-algorithm-map")? {
        let Some(algorithm) = row.leaf("transmission-selection-algorithm")? else { continue };
        let has_slope = shapers.iter().any(|shaper| shaper.class == class);
        let why = match (algorithm.word(), has_slope) {
            ("strict-priority", false) | ("credit-based-shaper", true) => continue,
            ("strict-priority", true) => {
                "its idle slope has no effect under strict priority".into()
            }
            ("credit-based-shaper", false) => "it has no idle slope".into(),
            (other, _) => format!("`{}` is not supported", excerpt(other)),
        };
        shapers.retain(|shaper| shaper.class != class);
        let cause = format!("class {class} is left unshaped: {why}");
        notes.warn(algorithm.place(), cause, "add a [[port.shaper]] table to limit its rate");
    }
    Ok(shapers)
}
