//! The idle slopes that a plan chooses must carry its streams.

use std::collections::BTreeMap;

use switchd_model::Class;
use switchd_model::network::{Network, PortId, StreamKind};
use switchd_model::plan::Plan;

use crate::require;

/// A verdict for each class that has credit-shaped streams. A slope in the file is the user's.
pub fn check(network: &Network, plan: &Plan) -> Vec<(PortId, Result<(), String>)> {
    let mut bits_per_second: BTreeMap<(PortId, Class), u64> = BTreeMap::new();
    for (stream, planned) in network.streams.iter().zip(&plan.streams) {
        let is_shaped = matches!(stream.kind, StreamKind::AvbA | StreamKind::AvbB);
        let hops = planned.iter().filter(|_| is_shaped).flat_map(|planned| &planned.hops);
        for hop in hops.filter(|hop| hop.port.link().0 < network.links.len()) {
            let bits = network.wire_bytes(hop.port, network.frame_size(stream, hop.port)) * 8;
            let sum = bits_per_second.entry((hop.port, hop.class)).or_default();
            *sum = sum.saturating_add(bits * 1_000_000_000 / stream.period.nanos());
        }
    }
    let verdicts = bits_per_second.into_iter().map(|((port, class), needed)| {
        let is_stated = network.port_table(port).is_some_and(|own| own.idle_slope(class).is_some());
        let slope = plan.ports.get(&port).and_then(|planned| planned.idle_slopes[class.index()]);
        let range = needed..=network.speed(port).bps();
        let is_enough = is_stated || slope.is_some_and(|slope| range.contains(&slope.bps()));
        (port, require(is_enough, || format!("class {class} needs a slope of {needed} bit/s")))
    });
    verdicts.collect()
}
