//! Describes flows that forward by address and VLAN as static filtering entries.

use std::collections::BTreeMap;

use switchd_model::Mac;
use switchd_model::rule::{Action, Field, Rule};
use switchd_model::switch::SwitchConfig;

use super::element::Container;
use super::ieee_address;

const VID_MASK: u128 = 0xfff;

/// An entry for each address and VLAN that flows name, with the outputs of them all. Ports go by
/// their numbers.
pub fn entries(switch: &SwitchConfig) -> Vec<Container> {
    let (mut routes, mut places) = (Vec::<(_, Vec<u32>)>::new(), BTreeMap::new());
    for rule in switch.flows.iter().map(|flow| &flow.rule) {
        let Some(key) = destination(rule) else { continue };
        let place = *places.entry(key).or_insert(routes.len());
        if place == routes.len() {
            routes.push((key, Vec::new()));
        }
        let outputs = rule.actions.iter().filter_map(|action| match action {
            Action::Output(port) => switch.port_position(port).ok(),
            _ => None,
        });
        for number in outputs.map(|at| switch.ports[at].number.unwrap_or(at as u32 + 1)) {
            if !routes[place].1.contains(&number) {
                routes[place].1.push(number);
            }
        }
    }
    routes.into_iter().map(|(key, ports)| entry(key, ports)).collect()
}

/// The address and the VLAN that a flow names.
fn destination(rule: &Rule) -> Option<(Mac, u128)> {
    let field = |field: Field| rule.pattern.fields.get(&field).map(|masked| masked.value);
    Some((Mac::from_bits(field(Field::EthDst)? as u64), field(Field::VlanTci)? & VID_MASK))
}

fn entry((address, vid): (Mac, u128), ports: Vec<u32>) -> Container {
    let ports = ports.into_iter().map(|number| {
        Container::of("port-ref", number)
            .with("static-filtering-entries", Container::of("control-element", "forward"))
    });
    Container::of("database-id", 1_u32)
        .with("vids", vid.to_string())
        .with("address", ieee_address(address))
        .with("entry-type", "static")
        .with("port-map", ports.collect::<Vec<_>>())
}
