//! What a network's nodes and links are called in the lab, and each switch's file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use switchd_model::network::{LinkId, Network, NodeId, Role, Stream};
use switchd_model::switch::{
    EgressMode, EngineConfig, FlowConfig, PortConfig, RUN_DIR, SwitchConfig,
};
use switchd_model::{Duration, Mac, Problem};

/// The length of the prefix that the hosts share.
pub const PREFIX_LEN: u8 = 16;

/// Where a running lab keeps its files.
pub fn directory(network: &Network) -> PathBuf {
    [RUN_DIR, "lab", &network.name].iter().collect()
}

/// The file of one node with this extension.
pub fn node_file(network: &Network, node: NodeId, extension: &str) -> PathBuf {
    directory(network).join(format!("{}.{extension}", network[node].name))
}

pub fn namespace(network: &Network, node: NodeId) -> String {
    format!("{}-{}", network.name, network[node].name)
}

/// A host counts its interfaces from `eth0`; a switch from `eth1`, as it numbers its ports.
pub fn interface(network: &Network, node: NodeId, link: LinkId) -> String {
    let position = network[node].links.iter().position(|&other| other == link).unwrap_or(0);
    format!("eth{}", position + usize::from(network[node].is_switch()))
}

/// The interface of `node` that leads to `neighbour`.
pub fn interface_towards(
    network: &Network,
    node: NodeId,
    neighbour: NodeId,
) -> Result<String, Problem> {
    Ok(interface(network, node, network.find_link(node, neighbour)?))
}

/// The address of a host; zero for a switch.
pub fn mac(network: &Network, node: NodeId) -> Mac {
    match network[node].role {
        Role::Host { mac, .. } => mac,
        Role::Switch { .. } => Mac::default(),
    }
}

/// The MTU of every link: the usual one, unless a stream needs more.
pub fn mtu(network: &Network) -> u32 {
    // Header, tag and FCS are not part of it.
    network
        .streams
        .iter()
        .map(|stream| u32::from(stream.size).saturating_sub(22))
        .fold(1500, u32::max)
}

/// The switch file of every switch, on a machine with `cpus` CPUs.
pub fn switch_files(
    network: &Network,
    cpus: usize,
) -> Result<Vec<(NodeId, SwitchConfig)>, Problem> {
    if let Some(stream) = network.streams.iter().find(|stream| stream.redundancy > 1) {
        let cause = format!(
            "stream `{}` asks for redundancy, and this version has no 802.1CB",
            stream.name
        );
        return Err(Problem::new(cause, "remove `redundancy`"));
    }
    let off_tree = network.loop_closing_links();
    let switches = network.nodes.iter().filter(|node| node.is_switch()).count();
    // Engines that outnumber the CPUs would spin in each other's way.
    let spin = if switches > cpus { Duration::ZERO } else { EngineConfig::default().spin };
    let mut files = Vec::new();
    for node in network.node_ids() {
        let Role::Switch { hook, engine, srp, ports, .. } = &network[node].role else { continue };
        let port = |&link: &LinkId| {
            let neighbour = &network[network[link].far_end(node)].name;
            let given =
                ports.iter().find(|port| port.name == *neighbour).cloned().unwrap_or_default();
            PortConfig {
                name: interface(network, node, link),
                // A veth has no speed, so only the engine can give the link its own.
                egress: if given.egress == EgressMode::Auto {
                    EgressMode::Engine
                } else {
                    given.egress
                },
                speed: given.speed.or(Some(network[link].speed)),
                hook: if given.hook == Default::default() { *hook } else { given.hook },
                bridged: given.bridged.or(off_tree.contains(&link).then_some(false)),
                ..given
            }
        };
        let flows = network
            .streams
            .iter()
            .filter_map(|stream| stream_flow(network, node, stream).transpose());
        let config = SwitchConfig {
            name: network[node].name.clone(),
            control_socket: Some(node_file(network, node, "sock")),
            state_dir: Some(node_file(network, node, "state")),
            engine: engine.unwrap_or(EngineConfig { spin, ..EngineConfig::default() }),
            srp: *srp,
            ports: network[node].links.iter().map(port).collect(),
            flows: flows.collect::<Result<_, _>>()?,
            ..SwitchConfig::default()
        };
        config
            .check()
            .map_err(|finding| finding.problem.about(format!("switch {}", config.name)))?;
        files.push((node, config));
    }
    Ok(files)
}

/// The flow that keeps `stream` on its route through `switch`, if it passes there.
fn stream_flow(
    network: &Network,
    switch: NodeId,
    stream: &Stream,
) -> Result<Option<FlowConfig>, Problem> {
    let mut turns: BTreeMap<NodeId, BTreeSet<NodeId>> = BTreeMap::new();
    for hops in
        stream.paths.iter().flat_map(|path| path.windows(3)).filter(|hops| hops[1] == switch)
    {
        turns.entry(hops[0]).or_default().insert(hops[2]);
    }
    let Some((from, to)) = turns.pop_first() else { return Ok(None) };
    let outputs = to
        .into_iter()
        .map(|next| Ok(format!("output:{}", interface_towards(network, switch, next)?)));
    let rule = format!(
        "priority=1000,in_port={},dl_src={},dl_dst={},dl_vlan={},dl_vlan_pcp={},actions={}",
        interface_towards(network, switch, from)?,
        mac(network, stream.talker),
        stream.dst_mac,
        stream.vlan,
        stream.priority,
        outputs.collect::<Result<Vec<_>, Problem>>()?.join(","),
    );
    Ok(Some(FlowConfig { rule: rule.parse()? }))
}

#[cfg(test)]
mod tests {
    use switchd_model::Source;

    use super::*;

    const TRIANGLE: &str = r#"
        switch = { s1 = {}, s2 = {}, s3 = {} }
        host = { a = {}, b = {}, c = {} }
        link = [
            { ends = ["a", "s1"] }, { ends = ["s1", "s2"] }, { ends = ["s2", "s3"] },
            { ends = ["s3", "s1"] }, { ends = ["s2", "b"] }, { ends = ["s3", "c"] },
        ]
        stream = [{ name = "x", from = "a", to = ["b", "c"] }]
    "#;

    fn files(cpus: usize) -> Vec<SwitchConfig> {
        let network = Network::load(&Source::new("triangle.toml", TRIANGLE)).unwrap();
        switch_files(&network, cpus).unwrap().into_iter().map(|(_, file)| file).collect()
    }

    #[test]
    fn stream_may_use_the_link_that_flooding_may_not() {
        let s1 = &files(8)[0];
        assert_eq!(
            s1.ports.iter().map(PortConfig::is_bridged).collect::<Vec<_>>(),
            [true, true, false]
        );
        assert_eq!(s1.flows[0].rule.actions_text(), "output:eth2,output:eth3");
    }

    #[test]
    fn engines_spin_only_if_each_can_have_a_cpu() {
        assert_eq!([2, 3].map(|cpus| files(cpus)[0].engine.spin == Duration::ZERO), [true, false]);
    }
}
