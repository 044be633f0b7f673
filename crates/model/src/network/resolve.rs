//! Turns the file as written into a [`Network`], or finds what makes no sense in it.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use switchd_abi::gate::MAX_ENTRIES;

use super::file::{NetworkFile, Settings};
use super::streams::{identity, indistinct, namesake, stream};
use super::{Link, LinkId, Network, Node, Role, SyncRole};
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::switch::{check_name, within};
use crate::{Duration, Mac, Rate};

const MAX_NODES: usize = 4096;
pub(super) const MAX_STREAMS: usize = 50_000;
/// The longest period or delay.
pub(super) const LONGEST: Duration = Duration::from_secs(3600);
/// Hosts count up from these, in the order of their names.
const FIRST_MAC: u64 = 0x0200_0000_0001;
const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(10, 77, 0, 1);

pub(super) fn network(file: NetworkFile, stem: &str) -> Result<Network, Finding> {
    let top = KeyPath::default();
    let name = file.name.clone().unwrap_or_else(|| stem.to_owned());
    check_name(&name).map_err(|problem| problem.at(&top.key("name")))?;
    check_settings(&file.defaults, "defaults", &top.key("defaults"))?;
    if !(1..=MAX_NODES).contains(&(file.switch.len() + file.host.len()))
        || file.stream.len() > MAX_STREAMS
    {
        let remedy = format!("describe 1 to {MAX_NODES} nodes and up to {MAX_STREAMS} streams");
        return Err(Problem::new("the network is empty or too large", remedy).at(&top));
    }
    file.plan.check(&top.key("plan"))?;
    file.as6802.map_or(Ok(()), |sync| sync.check(&top.key("as6802")))?;
    let mut network = Network {
        name,
        nodes: nodes(&file)?,
        links: Vec::new(),
        streams: Vec::new(),
        planning: file.plan,
        sync: file.as6802,
    };
    check_roles(&network)?;
    for (index, table) in file.link.iter().enumerate() {
        let link = link(&file, &network, table, &top.item("link", index))?;
        for end in link.ends {
            network.nodes[end.0].links.push(LinkId(index));
        }
        network.links.push(link);
    }
    check_ports(&network)?;
    let (mut names, mut identities) = (BTreeSet::new(), BTreeMap::new());
    for (index, table) in file.stream.iter().enumerate() {
        let path = top.item("stream", index);
        let stream = stream(&network, table, index, &path)?;
        if !names.insert(&table.name) {
            return Err(namesake(&table.name).at(&path.key("name")));
        }
        if let Some(other) = identities.insert(identity(&network, &stream), &table.name) {
            return Err(indistinct(other).at(&path.key("dst-mac")));
        }
        network.streams.push(stream);
    }
    Ok(network)
}

fn check_settings(settings: &Settings, kind: &str, path: &KeyPath) -> Result<(), Finding> {
    if let Some((key, owner)) = settings.misplaced(kind) {
        let cause = format!("`{key}` is not a key of [{kind}]");
        return Err(Problem::new(cause, format!("move it to a {owner}")).at(&path.key(key)));
    }
    if let Some(speed) = settings.speed {
        speed.check_speed().map_err(|problem| problem.at(&path.key("speed")))?;
    }
    within(settings.max_gate_entries.unwrap_or(1), 1, MAX_ENTRIES, path, "max-gate-entries")?;
    within(settings.drift_ppm.unwrap_or(0), -100, 100, path, "drift-ppm")?;
    for (delay, key) in [
        (settings.forwarding_delay, "forwarding-delay"),
        (settings.propagation_delay, "propagation-delay"),
        (settings.send_jitter, "send-jitter"),
    ] {
        within(delay.unwrap_or_default(), Duration::ZERO, LONGEST, path, key)?;
    }
    settings.srp.map_or(Ok(()), |srp| srp.check(&path.key("srp")))?;
    let tree = path.key("spanning-tree");
    settings.spanning_tree.map_or(Ok(()), |table| table.check_in_network(&tree))?;
    settings.engine.map_or(Ok(()), |engine| engine.check(&path.key("engine")))
}

fn nodes(file: &NetworkFile) -> Result<Vec<Node>, Finding> {
    let switches = file.switch.iter().map(|(name, settings)| {
        let delay = settings.forwarding_delay.or(file.defaults.forwarding_delay);
        let role = Role::Switch {
            forwarding_delay: delay.unwrap_or(Duration::from_micros(2)),
            hook: settings.hook.or(file.defaults.hook).unwrap_or_default(),
            engine: settings.engine.or(file.defaults.engine),
            srp: settings.srp.or(file.defaults.srp).unwrap_or_default(),
            spanning_tree: settings
                .spanning_tree
                .or(file.defaults.spanning_tree)
                .unwrap_or_default(),
            ports: settings.port.clone(),
        };
        ("switch", name, settings, role)
    });
    let hosts = (0_u32..).zip(&file.host).map(|(index, (name, settings))| {
        let role = Role::Host {
            mac: settings.mac.unwrap_or(Mac::from_bits(FIRST_MAC + u64::from(index))),
            address: settings.address.unwrap_or((FIRST_ADDRESS.to_bits() + index).into()),
        };
        ("host", name, settings, role)
    });
    let (mut macs, mut addresses) = (BTreeSet::new(), BTreeSet::new());
    let mut nodes = Vec::new();
    for (kind, name, settings, role) in switches.chain(hosts) {
        let path = KeyPath::default().key(kind).key(name);
        check_name(name).map_err(|problem| problem.at(&path))?;
        check_settings(settings, kind, &path)?;
        if let Role::Host { mac, address } = role {
            if file.switch.contains_key(name) {
                let cause = format!("`{name}` is both a switch and a host");
                return Err(Problem::new(cause, "rename one").at(&path));
            }
            if mac.is_group() || mac == Mac::default() || !macs.insert(mac) {
                let cause = format!("{mac} is zero, a group address or another host's");
                let remedy = "give each host a unicast `mac` of its own";
                return Err(Problem::new(cause, remedy).at(&path.key("mac")));
            }
            if !addresses.insert(address) {
                let cause = format!("{address} is another host's address");
                let remedy = "give each host an `address` of its own";
                return Err(Problem::new(cause, remedy).at(&path.key("address")));
            }
        }
        let defaults = &file.defaults;
        let mut node = Node {
            name: name.clone(),
            links: Vec::new(),
            role,
            min_forwarding_delay: Duration::ZERO,
            send_jitter: settings.send_jitter.or(defaults.send_jitter).unwrap_or_default(),
            max_gate_entries: (settings.max_gate_entries.or(defaults.max_gate_entries))
                .unwrap_or(MAX_ENTRIES),
            sync_role: settings.sync_role.or(defaults.sync_role).unwrap_or_default(),
            drift_ppm: settings.drift_ppm.or(defaults.drift_ppm),
        };
        let longest = node.forwarding_delay();
        let least = settings.min_forwarding_delay.or(defaults.min_forwarding_delay);
        node.min_forwarding_delay = least.filter(|_| node.is_switch()).unwrap_or(longest);
        within(node.min_forwarding_delay, Duration::ZERO, longest, &path, "min-forwarding-delay")?;
        nodes.push(node);
    }
    Ok(nodes)
}

fn check_roles(network: &Network) -> Result<(), Finding> {
    let has = |role: SyncRole| network.nodes.iter().any(|node| node.sync_role == role);
    let masters = [SyncRole::SyncMaster, SyncRole::CompressionMaster].map(has);
    let problem = match network.sync {
        Some(_) if masters.contains(&false) => Problem::new(
            "AS6802 needs a synchronisation master and a compression master",
            "give some nodes sync-role = \"sync-master\", and some \"compression-master\"",
        ),
        None if masters.contains(&true) => {
            Problem::new("a node has a `sync-role`, and nothing is synchronised", "add [as6802]")
        }
        _ => return Ok(()),
    };
    Err(problem.at(&KeyPath::default().key("as6802")))
}

fn link(
    file: &NetworkFile,
    network: &Network,
    table: &Settings,
    path: &KeyPath,
) -> Result<Link, Finding> {
    check_settings(table, "link", path)?;
    let blame = |problem: Problem| problem.at(&path.key("ends"));
    let names = match table.ends.as_deref() {
        Some([a, b]) if a != b => [a, b],
        _ => {
            let remedy = "write ends = [\"A\", \"B\"]";
            return Err(blame(Problem::new("a link needs two different ends", remedy)));
        }
    };
    let ends =
        [network.find_node(names[0]).map_err(blame)?, network.find_node(names[1]).map_err(blame)?];
    let of_ends = names.map(|name| file.switch.get(name).or_else(|| file.host.get(name)));
    let tables = Overrides { link: table, ends: of_ends, defaults: &file.defaults };
    Ok(Link {
        ends,
        speed: tables.pick(|table| table.speed, Ord::min).unwrap_or(Rate::from_mbps(1000)),
        propagation_delay: tables
            .pick(|table| table.propagation_delay, Ord::max)
            .unwrap_or_default(),
        frame_overhead: tables.pick(|table| table.frame_overhead, Ord::max).unwrap_or(20),
        best_effort_size: tables.pick(|table| table.best_effort_size, Ord::max).unwrap_or(1522),
        interfaces: table.interfaces.clone(),
    })
}

/// The tables that may set a link's value.
struct Overrides<'a> {
    link: &'a Settings,
    ends: [Option<&'a Settings>; 2],
    defaults: &'a Settings,
}

impl Overrides<'_> {
    /// The link's own value, or else the `worse` of its ends', or else the default.
    fn pick<T>(&self, get: fn(&Settings) -> Option<T>, worse: fn(T, T) -> T) -> Option<T> {
        let of_ends = self.ends.into_iter().flatten().filter_map(get).reduce(worse);
        get(self.link).or(of_ends).or_else(|| get(self.defaults))
    }
}

fn check_ports(network: &Network) -> Result<(), Finding> {
    for id in network.node_ids() {
        let Role::Switch { ports, .. } = &network[id].role else { continue };
        for (index, port) in ports.iter().enumerate() {
            let path = KeyPath::default().key("switch").key(&network[id].name).item("port", index);
            let blame = |problem: Problem| problem.at(&path.key("name"));
            let neighbour = network.find_node(&port.name).map_err(blame)?;
            let link = network.find_link(id, neighbour).map_err(blame)?;
            if ports[..index].iter().any(|earlier| earlier.name == port.name) {
                let cause = format!("the port to `{}` is described twice", port.name);
                return Err(blame(Problem::new(cause, "merge the two tables")));
            }
            port.check(&path)?;
            port.check_slopes(port.speed.unwrap_or(network[link].speed), &path)?;
        }
    }
    Ok(())
}
