//! Describes a port as an interface with its 802.1Qbv and 802.1Qav tables.

use switchd_abi::gate::MAX_ENTRIES;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::{GateEntry, PortConfig};
use switchd_model::{Class, ClassSet};

use super::element::{Container, Value};
use super::{COMPONENT_NAME, timing};
use crate::yang::OPERATIONS;

pub fn interface(port: &PortConfig, bridge: &str, path: &KeyPath) -> Result<Container, Finding> {
    let priority = port.default_priority.get();
    let tagged_only = (port.pvid() == 0).then_some("admit-only-VLAN-tagged-frames");
    let (mut algorithms, mut slopes) = (Vec::new(), Vec::new());
    for shaper in &port.shapers {
        let row = || Container::of("traffic-class", shaper.class.get());
        let algorithm = Value::Identity("ieee802-dot1q-types", "credit-based-shaper");
        algorithms.push(row().with("transmission-selection-algorithm", algorithm));
        slopes.push(row().with("admin-idle-slope", shaper.idle_slope.bps()));
    }
    let algorithms = Container::of("transmission-selection-algorithm-map", algorithms);
    let table = Container::of("bridge-name", bridge)
        .with("component-name", COMPONENT_NAME)
        .with_some("pvid", port.pvid.filter(|&pvid| pvid != 0))
        .with_some("default-priority", (priority != 0).then_some(priority))
        .with_some("traffic-class", port.class_map.as_ref().map(|_| class_table(port)))
        .with("transmission-selection-algorithm-table", algorithms)
        .with_some("acceptable-frame", tagged_only)
        .with("ieee802-dot1q-sched-bridge:gate-parameter-table", gating(port, path)?)
        .with("ieee802-dot1q-cbsa-bridge:cbsa", Container::of("cbsa-parameter-table", slopes));
    Ok(Container::of("name", port.name.as_str())
        .with("type", Value::Identity("iana-if-type", "ethernetCsmacd"))
        .with("ieee802-dot1q-bridge:bridge-port", table))
}

fn class_table(port: &PortConfig) -> Container {
    let highest = port.classes_in_use().iter().next_back().unwrap_or_default();
    let mut table = Container::of("number-of-traffic-classes", highest.get() + 1);
    for (priority, class) in port.class_map().into_iter().enumerate() {
        table = table.with(&format!("priority{priority}"), class.get());
    }
    Container::of("traffic-class-table", table)
}

fn gating(port: &PortConfig, path: &KeyPath) -> Result<Container, Finding> {
    let size = |class: Class| {
        let size = port.max_sdu(class)?;
        Some(Container::of("traffic-class", class.get()).with("queue-max-sdu", size))
    };
    let sizes: Vec<_> = Class::ALL.into_iter().filter_map(size).collect();
    let row = |entry: &GateEntry| {
        let named = OPERATIONS.iter().find(|(_, operation)| *operation == entry.operation);
        let operation = Value::Identity("ieee802-dot1q-sched", named.unwrap_or(&OPERATIONS[0]).0);
        (operation, Container::of("gate-states-value", entry.open.bits()))
    };
    let schedule = match &port.gates {
        Some(gates) => {
            Container::of("admin-gate-states", gates.initial_open.unwrap_or(ClassSet::ALL).bits())
                .and(timing::schedule(gates, gates.entries.iter().map(row), &path.key("gates"))?)
        }
        None => timing::idle(),
    };
    Ok(Container::of("queue-max-sdu-table", sizes)
        .with("gate-enabled", port.gates.is_some())
        .and(schedule)
        .and(timing::limits(MAX_ENTRIES)))
}
