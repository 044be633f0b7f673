//! A plan as one switch file for each switch.

use std::collections::{BTreeMap, BTreeSet};

use switchd_model::network::{Integration, Network, NodeId, PortId, Role, Stream};
use switchd_model::plan::{PCF_CLASS, Plan};
use switchd_model::rule::{Action, Pattern, Rule};
use switchd_model::switch::{
    FlowConfig, GateConfig, GateEntry, GateOperation, Hook, PortConfig, ShaperConfig, SwitchConfig,
};
use switchd_model::{Class, ClassSet, Duration, Priority, Problem};

use crate::flows::{Passages, flow, passages, unknown_links};
use crate::policers::{self, Ids};
use crate::sync_table;

/// Which files are made, and how.
struct Scope {
    switches: BTreeSet<NodeId>,
    ids: Ids,
}

pub(crate) type Naming = fn(&Network, PortId) -> String;

/// The interface of a port outside the lab: the one that its link names, or else the lab's.
pub fn interface(network: &Network, port: PortId) -> String {
    let named = network[port.link()].interfaces.as_ref().map(|names| names[port.0 % 2].clone());
    named.unwrap_or_else(|| network.lab_interface(port))
}

/// The file of every switch, whose ports are in the order of its links and called by `name`.
pub fn switch_files(
    network: &Network,
    plan: &Plan,
    name: Naming,
) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
    let all = Scope { switches: network.node_ids().collect(), ids: Ids::Counted };
    files(network, plan, name, &all, passages(network, plan, name, &all.switches))
}

/// The files of some `switches`, for a plan that changes while it runs. A stream's filter, gate
/// and meter have an id that follows from its name, so they keep their state when others come
/// and go.
pub fn switch_files_of(
    network: &Network,
    plan: &Plan,
    name: Naming,
    switches: &[NodeId],
) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
    let some = Scope { switches: switches.iter().copied().collect(), ids: Ids::Lasting };
    files(network, plan, name, &some, passages(network, plan, name, &some.switches))
}

/// The same in the terms of an 802.1Q bridge, which tells streams apart by destination address and
/// VLAN, and chooses one priority for all of a frame's egress ports.
pub fn bridge_files(
    network: &Network,
    plan: &Plan,
) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
    let all = Scope { switches: network.node_ids().collect(), ids: Ids::Counted };
    let mut passages = passages(network, plan, interface, &all.switches);
    for (&switch, passages) in &mut passages {
        let mut known = BTreeMap::new();
        for passage in passages {
            let Stream { name, dst_mac, vlan, priority, .. } = passage.stream;
            let switch = &network[switch].name;
            if let Some(other) =
                known.insert((dst_mac.0, *vlan), name).filter(|other| *other != name)
            {
                let cause = format!("bridge {switch} could not tell `{name}` from `{other}`");
                return Err(Problem::new(cause, "give each stream its own `dst-mac` or `vlan`"));
            }
            passage.pattern.fields =
                format!("dl_dst={dst_mac},dl_vlan={vlan}").parse::<Pattern>()?.fields;
            let suits = |priority: &Priority| {
                passage.egress.iter().all(|hop| network.class_of(hop.port, *priority) == hop.class)
            };
            let chosen =
                [*priority].into_iter().chain(Priority::ALL).find(suits).ok_or_else(|| {
                    let cause = format!("no priority leads `{name}` to all its queues at {switch}");
                    Problem::new(cause, "remove `tt-classes` from [plan], or use --format switchd")
                })?;
            passage.ipv = (chosen != *priority).then_some(chosen);
        }
    }
    let mut files = files(network, plan, interface, &all, passages)?;
    // A bridge knows its ports' speeds, and breaks loops by itself.
    for (_, file) in &mut files {
        file.ports
            .iter_mut()
            .for_each(|port| (port.speed, port.bridged, port.time_triggered) = (None, None, None));
        for gates in file.ports.iter_mut().filter_map(|port| port.gates.as_mut()) {
            gates.entries = in_pieces(&gates.entries, |entry| &mut entry.duration);
        }
        for gate in &mut file.stream_gates {
            gate.entries = in_pieces(&gate.entries, |entry| &mut entry.duration);
        }
        file.meters.iter_mut().for_each(|meter| meter.least_size = 0);
    }
    Ok(files)
}

/// The same entries, with none longer than YANG's 32 bits of nanoseconds can say.
fn in_pieces<T: Clone>(entries: &[T], duration: fn(&mut T) -> &mut Duration) -> Vec<T> {
    let (longest, mut pieces) = (Duration::from_secs(4), Vec::new());
    for mut rest in entries.iter().cloned() {
        while *duration(&mut rest) > longest {
            let mut piece = rest.clone();
            (*duration(&mut piece), *duration(&mut rest)) =
                (longest, *duration(&mut rest) - longest);
            pieces.push(piece);
        }
        pieces.push(rest);
    }
    pieces
}

/// For each host that needs gates, shapers or AS6802, a switch file that forwards nothing.
pub fn host_files(network: &Network, plan: &Plan, name: Naming) -> Vec<(NodeId, SwitchConfig)> {
    let files = network.node_ids().filter(|&node| !network[node].is_switch()).filter_map(|host| {
        let as6802 = sync_table(network, plan, host, name).unwrap_or_default();
        let has_work =
            as6802.is_some() || network.ports_of(host).any(|at| plan.ports.contains_key(&at));
        let ports = network.ports_of(host).map(|port| PortConfig {
            name: name(network, port),
            // Programs on the host must see its frames, and XDP would come before them.
            hook: Hook::Tc,
            ..port_config(network, plan, port)
        });
        let pattern = Pattern::default();
        let rule = Rule { priority: 0, cookie: 0, pattern, actions: vec![Action::Local] };
        let (name, flows) = (network[host].name.clone(), vec![FlowConfig { rule }]);
        has_work.then(|| {
            (
                host,
                SwitchConfig {
                    name,
                    as6802,
                    flows,
                    ports: ports.collect(),
                    ..SwitchConfig::default()
                },
            )
        })
    });
    files.collect()
}

fn files(
    network: &Network,
    plan: &Plan,
    name: Naming,
    scope: &Scope,
    mut passages: Passages<'_>,
) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
    let off_tree = network.off_tree_links(&plan.outage.links);
    let mut files = Vec::new();
    for &node in scope.switches.iter().filter(|&&node| !network[node].links.is_empty()) {
        let Role::Switch { hook, engine, srp, .. } = &network[node].role else { continue };
        let passages = passages.remove(&node).unwrap_or_default();
        let ports = network.ports_of(node).map(|port| {
            let mut config = port_config(network, plan, port);
            config.name = name(network, port);
            config.hook = if config.hook == Default::default() { *hook } else { config.hook };
            config.bridged = config.bridged.or(off_tree.contains(&port.link()).then_some(false));
            config.spanning_tree = network.tree_port(port);
            config
        });
        let mut config = SwitchConfig {
            name: network[node].name.clone(),
            engine: engine.unwrap_or_default(),
            srp: *srp,
            spanning_tree: network.spanning_tree(node),
            ports: ports.collect(),
            ..SwitchConfig::default()
        };
        config.flows =
            passages.iter().map(|passage| flow(network, passage, name, &mut config)).collect();
        config.flows.extend(unknown_links(network)?);
        config.as6802 = sync_table(network, plan, node, name).unwrap_or_default();
        policers::add(network, node, &passages, scope.ids, &mut config);
        config.check().map_err(|found| found.problem.about(format!("switch {}", config.name)))?;
        files.push((node, config));
    }
    Ok(files)
}

/// What the plan asks of one port, a host's too, on top of what the file says of it.
pub fn port_config(network: &Network, plan: &Plan, port: PortId) -> PortConfig {
    let mut config = network.port_table(port).cloned().unwrap_or_default();
    config.name = interface(network, port);
    config.speed = Some(network.speed(port));
    let Some(planned) = plan.ports.get(&port) else { return config };
    let preempts = network.planning.integration == Integration::Preemption;
    let is_wanted = config.gates.is_none() && (preempts || network.sync.is_some());
    if is_wanted {
        let hops = plan.streams.iter().flatten().flat_map(|stream| &stream.hops);
        let timed = hops.filter(|hop| hop.port == port && hop.window.is_some());
        let timed: ClassSet = timed.map(|hop| hop.class).collect();
        config.time_triggered = config
            .time_triggered
            .or(network.sync.and(Some(timed)).filter(|&own| own != ClassSet::NONE));
        if let Some(gates) = planned.gates.as_ref().filter(|_| preempts) {
            let ever_open = gates.entries.iter().fold(0, |bits, entry| bits | entry.open.bits());
            let express = timed.bits() | 1 << PCF_CLASS.get();
            config.preemptible = ClassSet::from_bits(ever_open & !express);
        }
    }
    if config.gates.is_none() {
        config.gates.clone_from(&planned.gates);
        config.gates.iter_mut().for_each(|gates| hold_fragments(gates, config.preemptible));
    }
    let slopes = Class::ALL.into_iter().zip(planned.idle_slopes).rev();
    config.shapers = slopes
        .filter_map(|(class, slope)| Some(ShaperConfig { class, idle_slope: slope? }))
        .collect();
    config
}

/// A closed gate does not stop the rest of an interrupted frame, so guarded windows hold it.
fn hold_fragments(gates: &mut GateConfig, preemptible: ClassSet) {
    let is_guarded = |entry: &GateEntry| entry.open.bits() & preemptible.bits() == 0;
    if preemptible != ClassSet::NONE && gates.entries.iter().any(is_guarded) {
        for entry in &mut gates.entries {
            entry.operation =
                if is_guarded(entry) { GateOperation::Hold } else { GateOperation::Release };
        }
    }
}
