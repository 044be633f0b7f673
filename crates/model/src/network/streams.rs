//! Turns a stream's keys into a [`Stream`] of a network.

use std::collections::{BTreeMap, BTreeSet};

use super::file::StreamTable;
use super::resolve::{LONGEST, MAX_STREAMS};
use super::{Network, NodeId, Stream, address};
use crate::diagnostic::{Finding, KeyPath, Problem};
use crate::switch::{check_name, within};
use crate::vlan::MAX_VID;
use crate::{Duration, Mac, Priority};

impl Network {
    /// Appends a stream. If it states no address, it gets one that no other has.
    pub fn add_stream(&mut self, table: &StreamTable) -> Result<(), Problem> {
        if self.streams.len() >= MAX_STREAMS {
            let cause = format!("a network has at most {MAX_STREAMS} streams");
            return Err(Problem::new(cause, "remove some"));
        }
        let new = stream(self, table, self.streams.len(), &KeyPath::default());
        let mut new = new.map_err(|finding| finding.problem)?;
        if self.streams.iter().any(|other| other.name == new.name) {
            return Err(namesake(&new.name));
        }
        if !new.is_dst_given && self.streams.iter().any(|other| other.dst_mac == new.dst_mac) {
            let taken: BTreeSet<u64> = self.streams.iter().map(|own| own.dst_mac.bits()).collect();
            let free = (new.dst_mac.bits()..).find(|bits| !taken.contains(bits));
            new.dst_mac = free.map_or(new.dst_mac, Mac::from_bits);
        }
        let own = identity(self, &new);
        if let Some(other) = self.streams.iter().find(|other| identity(self, other) == own) {
            return Err(indistinct(&other.name));
        }
        self.streams.push(new);
        Ok(())
    }
}

/// What switches tell streams apart by.
pub(super) fn identity(
    network: &Network,
    stream: &Stream,
) -> (Mac, Option<(NodeId, u16, Priority)>) {
    let details = (stream.talker, stream.vlan, stream.priority);
    (stream.dst_mac, (!network.is_virtual_link(stream)).then_some(details))
}

pub(super) fn namesake(name: &str) -> Problem {
    Problem::new(format!("two streams are called `{name}`"), "rename one")
}

pub(super) fn indistinct(other: &str) -> Problem {
    let cause = format!("switches could not tell this stream from `{other}`");
    Problem::new(cause, "give it another `dst-mac`, `virtual-link`, `vlan` or `priority`")
}

pub(super) fn stream(
    network: &Network,
    table: &StreamTable,
    index: usize,
    path: &KeyPath,
) -> Result<Stream, Finding> {
    check_name(&table.name).map_err(|problem| problem.at(&path.key("name")))?;
    let talker = host(network, &table.from).map_err(|problem| problem.at(&path.key("from")))?;
    let mut listeners = Vec::new();
    let blame_to = |problem: Problem| problem.at(&path.key("to"));
    for name in table.to.as_slice() {
        let listener = host(network, name).map_err(blame_to)?;
        if listener == talker || listeners.contains(&listener) {
            let cause = format!("`{name}` is the talker, or is listed twice");
            return Err(blame_to(Problem::new(cause, "list each listener once")));
        }
        listeners.push(listener);
    }
    if listeners.is_empty() {
        return Err(blame_to(Problem::new("the stream has no listener", "name at least one host")));
    }
    let paths = match &table.route {
        Some(routes) => given_paths(network, routes.as_slice(), talker, &listeners)
            .map_err(|problem| problem.at(&path.key("route")))?,
        None => (listeners.iter().map(|&listener| shortest(network, talker, listener)))
            .collect::<Result<_, _>>()
            .map_err(blame_to)?,
    };
    let stream = Stream {
        name: table.name.clone(),
        kind: table.kind,
        talker,
        paths,
        size: table.size.unwrap_or(64),
        period: table.period.unwrap_or(Duration::from_millis(1)),
        offset: table.offset.unwrap_or_default(),
        deadline: table.deadline,
        jitter: table.jitter,
        dst_mac: address::destination(network, table, index, path)?,
        vlan: table.vlan.unwrap_or(2),
        priority: table.priority.unwrap_or(table.kind.priority()),
        redundancy: table.redundancy.unwrap_or(1),
        is_route_given: table.route.is_some(),
        is_offset_given: table.offset.is_some(),
        is_dst_given: table.dst_mac.is_some() || table.virtual_link.is_some(),
        release_jitter: table.release_jitter,
        utility: table.utility.unwrap_or(1.0),
    };
    within(stream.release_jitter, Duration::ZERO, LONGEST, path, "release-jitter")?;
    if !(0.0..=1e12).contains(&stream.utility) {
        let problem = Problem::new("`utility` is out of range", "use a number from 0 to 1e12");
        return Err(problem.at(&path.key("utility")));
    }
    within(stream.size, 1, 9_022, path, "size")?;
    within(stream.period, Duration::from_micros(1), LONGEST, path, "period")?;
    within(stream.offset, Duration::ZERO, stream.period, path, "offset")?;
    within(stream.vlan, 0, MAX_VID, path, "vlan")?;
    within(stream.redundancy, 1, 8, path, "redundancy")?;
    Ok(stream)
}

fn host(network: &Network, name: &str) -> Result<NodeId, Problem> {
    let id = network.find_node(name)?;
    match network[id].is_switch() {
        true => Err(Problem::new(format!("`{name}` is a switch"), "streams run between hosts")),
        false => Ok(id),
    }
}

fn shortest(network: &Network, talker: NodeId, listener: NodeId) -> Result<Vec<NodeId>, Problem> {
    network.shortest_path(talker, listener).ok_or_else(|| {
        let (from, to) = (&network[talker].name, &network[listener].name);
        Problem::new(
            format!("no path leads from `{from}` to `{to}`"),
            "add links; only switches forward",
        )
    })
}

/// One path for each listener. A route may leave out the talker and the listener.
fn given_paths(
    network: &Network,
    routes: &[Vec<String>],
    talker: NodeId,
    listeners: &[NodeId],
) -> Result<Vec<Vec<NodeId>>, Problem> {
    if routes.len() != listeners.len() {
        let cause = format!("there are {} routes for {} listeners", routes.len(), listeners.len());
        return Err(Problem::new(
            cause,
            "give a list of nodes for each listener, in the order of `to`",
        ));
    }
    let mut reached_from = BTreeMap::new();
    let mut paths = Vec::new();
    for (route, &listener) in routes.iter().zip(listeners) {
        let named: Vec<NodeId> =
            route.iter().map(|name| network.find_node(name)).collect::<Result<_, _>>()?;
        let between = named.strip_prefix(&[talker]).unwrap_or(&named);
        let between = between.strip_suffix(&[listener]).unwrap_or(between);
        if let Some(&host) = between.iter().find(|&&node| !network[node].is_switch()) {
            let cause = format!("the route passes through the host `{}`", network[host].name);
            return Err(Problem::new(cause, "only switches forward"));
        }
        let path = [&[talker], between, &[listener]].concat();
        for hop in path.windows(2) {
            network.find_link(hop[0], hop[1])?;
            if *reached_from.entry(hop[1]).or_insert(hop[0]) != hop[0] {
                let cause = format!("the stream reaches `{}` in two ways", network[hop[1]].name);
                return Err(Problem::new(cause, "make the routes a tree"));
            }
        }
        paths.push(path);
    }
    Ok(paths)
}
