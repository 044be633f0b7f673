//! Makes a flow for each match of a stream that 802.1CB's tables name.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::rule::{Action, DEFAULT_PRIORITY, Pattern, Rule};
use switchd_model::switch::{FlowConfig, SwitchConfig};

use super::frer::{Coder, Frer, Roles};
use super::identities::{Stream, Streams, port_ref};
use crate::notes::{Notes, Result};
use crate::yang::treatment::{Exit, Treatment};

pub fn add_flows(
    frer: &Frer,
    streams: &Streams,
    switch: &mut SwitchConfig,
    notes: &Notes,
) -> Result<()> {
    let mut owners = BTreeMap::new();
    let split_ports = frer.splits.iter().map(|members| member_ports(members, frer, streams));
    let split_ports: Vec<Outputs> = split_ports.collect();
    for (&handle, roles) in &frer.streams {
        let Some(stream) = streams.get(&handle) else {
            let cause = format!("no `stream-identity` has handle {handle}, so it gets no flow");
            notes.warn(roles.place, cause, "import the identities' file together with this one");
            continue;
        };
        // Such a stream is made inside the switch, and none of its frames arrives.
        if roles.is_member && roles.splits.is_empty() && roles.recoveries.is_empty() {
            continue;
        }
        for pattern in &stream.patterns {
            if let Some(other) = owners.insert(pattern.to_string(), handle) {
                let cause =
                    format!("stream {handle} has frames of stream {other}, which keeps them");
                notes.warn(stream.place, cause, "tell the two apart by port, address or VLAN");
                continue;
            }
            let mut outputs = own_ports(stream, pattern, roles);
            outputs.extend(roles.splits.iter().flat_map(|&split| split_ports[split].clone()));
            let actions = treatment(frer, roles, pattern, outputs, switch, notes).actions();
            let actions = actions.ok_or_else(|| {
                let cause = format!("no flow can treat stream {handle} in all these ways at once");
                let remedy = "do not both number and recover it, and recover it on each port that \
                              it leaves without an R-TAG";
                roles.place.fault(cause, remedy)
            })?;
            let pattern = pattern.clone();
            let rule = Rule { priority: DEFAULT_PRIORITY, cookie: 0, pattern, actions };
            rule.to_string().parse::<Rule>().map_err(|problem| roles.place.blame(problem))?;
            switch.flows.push(FlowConfig { rule });
        }
    }
    Ok(())
}

/// The ports by which frames leave, and whether a function encodes them there.
type Outputs<'a> = BTreeMap<&'a str, bool>;

fn encodes(coder: &Coder) -> bool {
    coder.is_out_facing && coder.is_active
}

fn with_coders<'a>(ports: impl Iterator<Item = &'a String>, roles: &Roles) -> Outputs<'a> {
    let is_encoded = |port: &str| roles.coders.iter().any(|own| own.port == port && encodes(own));
    BTreeSet::from_iter(ports).into_iter().map(|port| (port.as_str(), is_encoded(port))).collect()
}

fn own_ports<'a>(stream: &'a Stream, pattern: &Pattern, roles: &Roles) -> Outputs<'a> {
    with_coders(stream.outputs.get(&pattern.to_string()).into_iter().flatten(), roles)
}

fn member_ports<'a>(members: &[u32], frer: &Frer, streams: &'a Streams) -> Outputs<'a> {
    let members = members.iter().filter_map(|own| streams.get(own).zip(frer.streams.get(own)));
    members
        .flat_map(|(stream, roles)| with_coders(stream.outputs.values().flatten(), roles))
        .collect()
}

fn treatment<'a>(
    frer: &Frer<'a>,
    roles: &Roles<'a>,
    pattern: &Pattern,
    mut outputs: Outputs<'a>,
    switch: &SwitchConfig,
    notes: &Notes,
) -> Treatment {
    let input = pattern.in_port.as_ref().and_then(|port| switch.port_position(port).ok());
    let input = input.map(|position| switch.ports[position].name.as_str());
    let recoveries = || roles.recoveries.iter().map(|&position| &frer.recoveries[position]);
    if outputs.is_empty() {
        // Then the stream leaves wherever a function awaits it.
        let inner = recoveries().filter(|own| !own.is_individual && !own.is_out_facing);
        outputs.extend(inner.flat_map(|own| &own.ports).map(|&port| (port, false)));
        outputs.extend(roles.coders.iter().filter(|own| encodes(own)).map(|own| (own.port, true)));
    }
    outputs.retain(|&port, _| Some(port) != input);
    let is_input = |port: &str| input.map_or(!outputs.contains_key(port), |input| input == port);

    let mut own = Treatment { generation: roles.generation, ..Treatment::default() };
    let (mut recovered, mut is_all_recovered) = (BTreeSet::new(), false);
    for function in recoveries() {
        let is_on_arrival = function.ports.iter().any(|port| is_input(port));
        if function.is_individual {
            own.individual.extend(is_on_arrival.then_some(function.id));
            continue;
        }
        let leaving = function.ports.iter().filter(|port| outputs.contains_key(**port));
        let leaving: Vec<&str> = leaving.copied().collect();
        if leaving.is_empty() && !is_on_arrival {
            continue;
        }
        is_all_recovered |= leaving.is_empty();
        recovered.extend(leaving);
        if let first = *own.recovery.get_or_insert(function.id)
            && first != function.id
        {
            let cause = format!("sequence-recovery {first} does the work of {} too", function.id);
            notes.warn(roles.place, cause, "give both the same settings: they see the same copies");
        }
    }

    let is_decoded = own.recovery.is_some()
        || roles.coders.iter().any(|coder| coder.is_out_facing && is_input(coder.port));
    let is_any_encoded = outputs.values().any(|&is_encoded| is_encoded);
    let keeps_tag = |port: &str| match own.generation {
        // With no port that encodes, that is done as the stream arrives.
        Some(_) => !is_any_encoded,
        None => {
            !is_decoded && !roles.coders.iter().any(|own| own.port == port && !own.is_out_facing)
        }
    };
    let ports = switch.ports.iter().enumerate();
    let exits = ports.filter_map(|(position, port)| {
        Some(Exit {
            is_tagged: *outputs.get(port.name.as_str())? || keeps_tag(&port.name),
            is_recovered: is_all_recovered || recovered.contains(port.name.as_str()),
            action: Action::Output(port_ref(switch, position)),
        })
    });
    let mut exits: Vec<Exit> = exits.collect();
    if exits.is_empty() {
        let cause = format!("no port is named for `{pattern}` to leave by, so it is bridged");
        notes.warn(roles.place, cause, "give its identity an `out-facing/output-port`");
        let (is_recovered, is_tagged) = (is_all_recovered, keeps_tag(""));
        exits.push(Exit { action: Action::Normal, is_recovered, is_tagged });
    }
    Treatment { exits, ..own }
}
