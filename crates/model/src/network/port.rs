//! One direction of a link, and how long frames take there.

use switchd_abi::wire::R_TAG_LEN;

use super::{LinkId, Network, NodeId, Role, Stream};
use crate::switch::PortConfig;
use crate::{Class, Duration, Priority, Problem, Rate};

/// The shortest Ethernet frame, from the header to the FCS.
const MIN_SIZE: u16 = 64;

/// An egress port: twice its link's place, plus the place of its node among the link's ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub usize);

impl PortId {
    /// Its link.
    pub fn link(self) -> LinkId {
        LinkId(self.0 / 2)
    }

    /// The port at the other end.
    #[must_use]
    pub fn opposite(self) -> Self {
        Self(self.0 ^ 1)
    }
}

impl Network {
    /// Every port's id.
    pub fn port_ids(&self) -> impl Iterator<Item = PortId> + use<> {
        (0..self.links.len() * 2).map(PortId)
    }

    /// The ports of `node`, in the order of its links.
    pub fn ports_of(&self, node: NodeId) -> impl Iterator<Item = PortId> {
        self[node].links.iter().map(move |&link| self.port_on(node, link))
    }

    /// The port of `node` on one of its links.
    pub fn port_on(&self, node: NodeId, link: LinkId) -> PortId {
        PortId(link.0 * 2 + usize::from(self[link].ends[0] != node))
    }

    /// The first port of `from` that leads to `to`.
    pub fn find_port(&self, from: NodeId, to: NodeId) -> Result<PortId, Problem> {
        Ok(self.port_on(from, self.find_link(from, to)?))
    }

    /// The node that has the port.
    pub fn sender(&self, port: PortId) -> NodeId {
        self[port.link()].ends[port.0 % 2]
    }

    /// The node that it leads to.
    pub fn receiver(&self, port: PortId) -> NodeId {
        self.sender(port.opposite())
    }

    /// How messages name it: `s1->arm`.
    pub fn port_name(&self, port: PortId) -> String {
        format!("{}->{}", self[self.sender(port)].name, self[self.receiver(port)].name)
    }

    /// Its interface in the lab. A host counts from `eth0`; a switch from `eth1`, as it numbers
    /// its ports.
    pub fn lab_interface(&self, port: PortId) -> String {
        let node = &self[self.sender(port)];
        let position = node.links.iter().position(|&link| link == port.link()).unwrap_or(0);
        format!("eth{}", position + usize::from(node.is_switch()))
    }

    /// Its `[[switch.NAME.port]]` table, if it has one.
    pub fn port_table(&self, port: PortId) -> Option<&PortConfig> {
        let Role::Switch { ports, .. } = &self[self.sender(port)].role else { return None };
        ports.iter().find(|table| table.name == self[self.receiver(port)].name)
    }

    /// The rate at which it sends.
    pub fn speed(&self, port: PortId) -> Rate {
        self.port_table(port).and_then(|table| table.speed).unwrap_or(self[port.link()].speed)
    }

    /// The class in which it queues a priority.
    pub fn class_of(&self, port: PortId, priority: Priority) -> Class {
        self.port_table(port).map_or(Class::ALL, PortConfig::class_map)[priority.index()]
    }

    /// The class of its undeclared frames, which have priority 0.
    pub fn undeclared_class(&self, port: PortId) -> Class {
        self.class_of(port, Priority::ALL[0])
    }

    /// Whether the frames of `stream` carry 802.1CB's R-TAG there, as a replicated stream's do
    /// between switches.
    pub fn is_tagged(&self, stream: &Stream, port: PortId) -> bool {
        stream.redundancy > 1 && self[port.link()].ends.iter().all(|&end| self[end].is_switch())
    }

    /// The size of the stream's frames there. A tag comes on top of any padding.
    pub fn frame_size(&self, stream: &Stream, port: PortId) -> u16 {
        match self.is_tagged(stream, port) {
            true => stream.size.max(MIN_SIZE) + R_TAG_LEN as u16,
            false => stream.size,
        }
    }

    /// The [`Self::wire_time`] of such a frame.
    pub fn frame_time(&self, stream: &Stream, port: PortId) -> Duration {
        self.wire_time(port, self.frame_size(stream, port))
    }

    /// The bytes that a frame of `size` takes on its wire. A link without overhead is an abstract
    /// one, and pads nothing.
    pub fn wire_bytes(&self, port: PortId, size: u16) -> u64 {
        match self[port.link()].frame_overhead {
            0 => size.into(),
            overhead => u64::from(size.max(MIN_SIZE)) + u64::from(overhead),
        }
    }

    /// How long that frame holds the wire, rounded up. It counts as received when this time and
    /// the propagation delay have passed.
    pub fn wire_time(&self, port: PortId, size: u16) -> Duration {
        self.speed(port).time_of(self.wire_bytes(port, size))
    }
}
