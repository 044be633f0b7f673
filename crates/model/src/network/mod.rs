//! The network file: nodes, links and streams, checked and with every name resolved.

mod address;
mod file;
mod planning;
mod port;
mod resolve;
mod spanning_tree;
mod streams;
mod topology;

use std::net::Ipv4Addr;

pub use file::{StreamKind, StreamTable};
pub use planning::{Integration, Planning, Policing, SyncRole, Synchronisation, WindowMethod};
pub use port::PortId;

use crate::switch::{EngineConfig, Hook, PortConfig};
use crate::{Diagnostic, Duration, Mac, Priority, Rate, Source};

/// A node's place in [`Network::nodes`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub usize);

/// A link's place in [`Network::links`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

/// A whole network.
#[derive(Clone, Debug)]
pub struct Network {
    /// Its name.
    pub name: String,
    /// The switches, then the hosts, each in the order of their names.
    pub nodes: Vec<Node>,
    /// The links, in the file's order.
    pub links: Vec<Link>,
    /// The streams, in the file's order.
    pub streams: Vec<Stream>,
    /// How it is to be planned.
    pub planning: Planning,
    /// Its AS6802 synchronisation, if it has any.
    pub sync: Option<Synchronisation>,
}

/// A switch or a host.
#[derive(Clone, Debug)]
pub struct Node {
    /// Its name.
    pub name: String,
    /// Its links, in the file's order.
    pub links: Vec<LinkId>,
    /// What only its kind of node has.
    pub role: Role,
    /// The least time from the last bit in to the frame being queued; zero for a host.
    pub min_forwarding_delay: Duration,
    /// How long after its time the node may start a time-triggered frame or a PCF.
    pub send_jitter: Duration,
    /// The longest gate list that its ports hold.
    pub max_gate_entries: usize,
    /// Its part in AS6802, if the network has that.
    pub sync_role: SyncRole,
    /// How fast its oscillator runs in a synchronised lab, if the file says.
    pub drift_ppm: Option<i32>,
}

/// What kind of node it is.
#[derive(Clone, Debug)]
pub enum Role {
    /// It forwards.
    Switch {
        /// From the last bit in to the frame being queued.
        forwarding_delay: Duration,
        /// The hook of ports that name none.
        hook: Hook,
        /// Its engine's thread, if the file says anything of it.
        engine: Option<EngineConfig>,
        /// Its stream reservation.
        srp: crate::switch::SrpConfig,
        /// Its spanning tree.
        spanning_tree: crate::switch::TreeConfig,
        /// Settings of its ports, each named after the neighbour that it leads to.
        ports: Vec<PortConfig>,
    },
    /// It talks and listens.
    Host {
        /// The address of its first interface.
        mac: Mac,
        /// That interface's IPv4 address in the lab.
        address: Ipv4Addr,
    },
}

/// A full-duplex link.
#[derive(Clone, Debug)]
pub struct Link {
    /// The nodes that it joins.
    pub ends: [NodeId; 2],
    /// Its speed.
    pub speed: Rate,
    /// How long a bit takes to cross it.
    pub propagation_delay: Duration,
    /// Bytes on the wire beyond a frame's size.
    pub frame_overhead: u16,
    /// The largest undeclared frame that can block; zero for none.
    pub best_effort_size: u16,
    /// Its interface at each end, outside the lab, if the file names them.
    pub interfaces: Option<[String; 2]>,
}

/// A periodic stream.
#[derive(Clone, Debug)]
pub struct Stream {
    /// Its name.
    pub name: String,
    /// Its kind.
    pub kind: StreamKind,
    /// The host that sends it.
    pub talker: NodeId,
    /// For each listener, the nodes from the talker to that listener. Together they are a tree.
    pub paths: Vec<Vec<NodeId>>,
    /// Bytes in a frame, from the header to the FCS.
    pub size: u16,
    /// The time between frames.
    pub period: Duration,
    /// Where in its period a frame is released.
    pub offset: Duration,
    /// The longest latency that is acceptable.
    pub deadline: Option<Duration>,
    /// The widest spread of latency that is acceptable.
    pub jitter: Option<Duration>,
    /// The destination address.
    pub dst_mac: Mac,
    /// The VLAN in its tag.
    pub vlan: u16,
    /// The priority in its tag.
    pub priority: Priority,
    /// How many disjoint paths it asks for.
    pub redundancy: u8,
    /// Whether the file states `paths`, so that a plan must keep to them.
    pub is_route_given: bool,
    /// Whether the file states `offset`, so that a plan must keep to it.
    pub is_offset_given: bool,
    /// Whether the file states `dst_mac`, which otherwise follows from the stream's place there.
    pub is_dst_given: bool,
    /// How long after its time a frame that is not time-triggered may be released.
    pub release_jitter: Duration,
    /// What it is worth beside the others.
    pub utility: f64,
}

impl Network {
    /// Whether `source` is a network file and not a switch file.
    pub fn is_described_by(source: &Source) -> bool {
        source.has_any_key(&["switch", "host", "link", "stream", "defaults", "plan"])
    }

    /// Reads a network file and checks it for sense.
    pub fn load(source: &Source) -> Result<Self, Diagnostic> {
        resolve::network(source.parse()?, source.stem()).map_err(|finding| source.locate(finding))
    }

    /// Whether switches know `stream` by its destination alone: a marker and an id.
    pub fn is_virtual_link(&self, stream: &Stream) -> bool {
        let marker = self.sync.and_then(|sync| sync.ct_marker);
        marker.is_some_and(|marker| stream.dst_mac.bits() >> 16 == marker.0.into())
    }

    /// The most that two nodes' clocks differ.
    pub fn precision(&self) -> Duration {
        self.sync.and_then(|sync| sync.precision).unwrap_or(self.planning.precision)
    }
}

impl std::ops::Index<NodeId> for Network {
    type Output = Node;

    fn index(&self, id: NodeId) -> &Node {
        &self.nodes[id.0]
    }
}

impl std::ops::Index<LinkId> for Network {
    type Output = Link;

    fn index(&self, id: LinkId) -> &Link {
        &self.links[id.0]
    }
}

impl Node {
    /// Whether it forwards.
    pub fn is_switch(&self) -> bool {
        matches!(self.role, Role::Switch { .. })
    }

    /// The longest time from the last bit in to the frame being queued; zero for a host.
    pub fn forwarding_delay(&self) -> Duration {
        match self.role {
            Role::Switch { forwarding_delay, .. } => forwarding_delay,
            Role::Host { .. } => Duration::ZERO,
        }
    }

    /// The address of a host; zero for a switch.
    pub fn mac(&self) -> Mac {
        match self.role {
            Role::Host { mac, .. } => mac,
            Role::Switch { .. } => Mac::default(),
        }
    }
}

impl Link {
    /// The end that is not `near`.
    pub fn far_end(&self, near: NodeId) -> NodeId {
        if self.ends[0] == near { self.ends[1] } else { self.ends[0] }
    }
}

impl Stream {
    /// The hosts that receive it.
    pub fn listeners(&self) -> impl Iterator<Item = NodeId> {
        self.paths.iter().filter_map(|path| path.last().copied())
    }
}
