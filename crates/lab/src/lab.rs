//! A lab that is up: its state, its links and the way into its nodes.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use serde::Serialize;
use switchd_as6802::State;
use switchd_control::report::{self, Status};
use switchd_control::{Client, Failure, Request};
use switchd_linux::capability::{self, NET_ADMIN, SYS_ADMIN};
use switchd_linux::link::Links;
use switchd_linux::netns::Namespace;
use switchd_model::network::{LinkId, Network, NodeId, Role};
use switchd_model::{Mac, Problem};
use switchd_planner::Stored;

use crate::record::Record;
use crate::spanning_tree::TreePorts;
use crate::{ControllerNote, Enforcement, layout};

/// A network that is up.
#[derive(Clone, Copy)]
pub struct Lab<'a> {
    pub(crate) network: &'a Network,
}

/// The state of a lab.
#[derive(Debug, Serialize)]
pub struct LabStatus {
    /// The network's name.
    pub name: String,
    /// Whether every node is there, every switch answers, and any controller runs.
    pub healthy: bool,
    /// How it treats the streams.
    pub enforcement: Enforcement,
    /// Its controller, if it has one.
    pub controller: Option<ControllerNote>,
    /// Its nodes.
    pub nodes: Vec<NodeStatus>,
    /// Its links.
    pub links: Vec<LinkStatus>,
}

/// The state of a node.
#[derive(Debug, Serialize)]
pub struct NodeStatus {
    /// Its name.
    pub name: String,
    /// `switch` or `host`.
    pub kind: &'static str,
    /// Its network namespace.
    pub namespace: String,
    /// Whether its namespace is there and any daemon of its answers.
    pub running: bool,
    /// A host's MAC address.
    pub mac: Option<Mac>,
    /// A host's IPv4 address.
    pub address: Option<Ipv4Addr>,
    /// The control socket of its daemon. A host has one only under AS6802.
    pub socket: Option<PathBuf>,
    /// That daemon's process id.
    pub pid: Option<u32>,
    /// Its state in AS6802.
    pub sync: Option<State>,
}

/// The state of a link.
#[derive(Debug, Serialize)]
pub struct LinkStatus {
    /// The nodes that it joins.
    pub ends: [String; 2],
    /// Its interface in each.
    pub interfaces: [String; 2],
    /// Its speed.
    pub speed_bps: u64,
    /// Whether it carries frames.
    pub up: bool,
    /// Whether it is on the tree that bridged and flooded frames keep to.
    pub on_tree: bool,
}

impl<'a> Lab<'a> {
    pub(crate) fn of(network: &'a Network) -> Self {
        Self { network }
    }

    /// Whether `network` is up.
    pub fn exists(network: &Network) -> bool {
        layout::directory(network).is_dir()
    }

    /// The lab of `network`, which must be up.
    pub fn find(network: &'a Network) -> Result<Self, Failure> {
        if !Self::exists(network) {
            let cause = format!("the lab `{}` is not up", network.name);
            return Err(Failure::refused(Problem::new(cause, "start it with `switchctl lab up`")));
        }
        capability::require("the lab", &[SYS_ADMIN, NET_ADMIN]).map_err(Failure::refused)?;
        Record::check(&layout::directory(network)).map_err(Failure::refused)?;
        Ok(Self { network })
    }

    /// Removes all that `up` made, even if the file has changed since.
    pub fn down(self) -> Result<(), Failure> {
        self.record().map_or(Ok(()), |record| record.undo()).map_err(Failure::refused)
    }

    /// The plan that the switches of `network` were given, if its lab is up.
    pub fn deployed_plan(network: &Network) -> Option<Stored> {
        Record::open(&layout::directory(network))?.plan()
    }

    pub(crate) fn record(&self) -> Option<Record> {
        Record::open(&layout::directory(self.network))
    }

    /// The namespace of a node.
    pub fn namespace(&self, node: NodeId) -> Result<Namespace, Failure> {
        Namespace::open(&layout::namespace(self.network, node)).map_err(stale)
    }

    /// Whether a daemon was started in the node.
    pub fn has_daemon(&self, node: NodeId) -> bool {
        self.network[node].is_switch() || layout::node_file(self.network, node, "toml").exists()
    }

    pub(crate) fn sync_state(&self, node: NodeId) -> Option<State> {
        self.network.sync?;
        Some(self.switch(node).call::<report::Sync>(&Request::Sync {}).ok()?.status.state)
    }

    /// A client of a node's daemon.
    pub fn switch(&self, node: NodeId) -> Client {
        Client::new(layout::node_file(self.network, node, "sock"))
    }

    /// Plugs or unplugs the link between two nodes, and returns once their switches know.
    pub fn set_link(&self, a: NodeId, b: NodeId, is_up: bool) -> Result<(), Failure> {
        let link = self.network.find_link(a, b).map_err(Failure::invalid)?;
        for node in [a, b] {
            self.links(node)?
                .set_up(&layout::interface(self.network, node, link), is_up)
                .map_err(stale)?;
        }
        for node in [a, b] {
            self.is_link_up(node, link);
            if self.has_daemon(node) {
                _ = self.switch(node).call::<serde_json::Value>(&Request::Ports {});
            }
        }
        Ok(())
    }

    fn links(&self, node: NodeId) -> Result<Links, Failure> {
        self.namespace(node)?.run(Links::open).flatten().map_err(stale)
    }

    fn is_link_up(&self, node: NodeId, link: LinkId) -> bool {
        let name = layout::interface(self.network, node, link);
        self.links(node).is_ok_and(|mut links| {
            links.get(&name).is_ok_and(|link| link.is_some_and(|link| link.is_up))
        })
    }

    /// Looks at every node and link.
    pub fn status(&self) -> LabStatus {
        let network = self.network;
        let nodes: Vec<NodeStatus> =
            network.node_ids().map(|node| self.node_status(node)).collect();
        let (off_tree, tree) = (network.off_tree_links(&BTreeSet::new()), TreePorts::of(self));
        let links = (0..).map(LinkId).zip(&network.links).map(|(id, link)| LinkStatus {
            ends: link.ends.map(|node| network[node].name.clone()),
            interfaces: link.ends.map(|node| layout::interface(network, node, id)),
            speed_bps: link.speed.bps(),
            up: self.is_link_up(link.ends[0], id),
            on_tree: match network.is_left_to_tree(id) {
                true => tree.forwards(id),
                false => !off_tree.contains(&id),
            },
        });
        let controller = Self::controller(network);
        let healthy = nodes.iter().all(|node| node.running)
            && controller.as_ref().is_none_or(ControllerNote::is_running);
        let enforcement = self.record().map(|record| record.enforcement).unwrap_or_default();
        LabStatus {
            name: network.name.clone(),
            healthy,
            enforcement,
            controller,
            nodes,
            links: links.collect(),
        }
    }

    fn node_status(&self, node: NodeId) -> NodeStatus {
        let namespace = layout::namespace(self.network, node);
        let client = self.has_daemon(node).then(|| self.switch(node));
        let status = client.as_ref().and_then(|own| own.call::<Status>(&Request::Status {}).ok());
        let (kind, mac, address) = match self.network[node].role {
            Role::Host { mac, address } => ("host", Some(mac), Some(address)),
            Role::Switch { .. } => ("switch", None, None),
        };
        NodeStatus {
            name: self.network[node].name.clone(),
            kind,
            running: Namespace::exists(&namespace) && status.is_some() == client.is_some(),
            namespace,
            mac,
            address,
            socket: client.map(|client| client.socket().to_owned()),
            pid: status.map(|status| status.pid),
            sync: self.sync_state(node),
        }
    }
}

pub(crate) fn stale(error: switchd_linux::Error) -> Failure {
    Failure::refused(
        error.remedy("if the file changed after `lab up`, run `lab down` and `lab up`"),
    )
}
