//! Stream reservation: gives the bridge its sockets and its time.

mod entries;
mod report;

use std::collections::BTreeMap;
use std::future::poll_fn;
use std::task::Poll;

pub use entries::{Entries, reserved_flows, takeover_guard};
use switchd_linux::clock;
use switchd_linux::packet::ProtocolSocket;
use switchd_model::switch::SrpConfig;
use switchd_model::{Mac, StreamId};
use switchd_srp::{Bridge, ETHER_TYPES, Node, PortId, Settings};
use switchd_tables::limits;
use tokio::io::unix::AsyncFd;

use crate::port::Port;
use crate::readiness;

/// Frames taken from a socket before anything else gets a turn.
const BATCH: usize = 256;
/// The priority in a bridge's id, as spanning tree has it by default.
const BRIDGE_PRIORITY: u64 = 0x8000;

pub struct Reservation {
    pub node: Node<Bridge>,
    pub config: SrpConfig,
    /// What the data plane has for each stream.
    pub installed: BTreeMap<StreamId, Entries>,
    sockets: Vec<AsyncFd<ProtocolSocket>>,
    /// The interface of each port that takes part, and how often its carrier had changed.
    links: BTreeMap<PortId, (u32, u32)>,
}

impl Reservation {
    pub fn open(config: SrpConfig, address: Mac) -> std::io::Result<Self> {
        let open = |ether_type: u16| {
            let socket = ProtocolSocket::open(ether_type).map_err(std::io::Error::other)?;
            readiness::watch(socket)
        };
        let bridge = Bridge::new(
            BRIDGE_PRIORITY << 48 | address.bits(),
            config.max_streams,
            config.bridge_timeout,
        );
        Ok(Self {
            node: Node::new(bridge, Settings::new(&config, true, clock::tai()), clock::monotonic()),
            config,
            installed: BTreeMap::new(),
            sockets: ETHER_TYPES.into_iter().map(open).collect::<std::io::Result<_>>()?,
            links: BTreeMap::new(),
        })
    }

    /// Tells the bridge of the ports as they are now. One whose link has flapped starts afresh.
    pub fn follow_ports(&mut self, ports: &[Port]) {
        let active = || {
            ports
                .iter()
                .filter(|port| port.is_up() && port.config.is_bridged())
                .filter_map(|port| Some((port, &port.device.as_ref()?.link)))
        };
        let links: BTreeMap<_, _> = active()
            .map(|(port, link)| (port.slot.get(), (link.index, link.carrier_changes)))
            .collect();
        let now = clock::monotonic();
        for (&id, _) in self.links.iter().filter(|&(id, old)| links.get(id) != Some(old)) {
            self.node.set_port(id, None, now);
            self.node.reserver_mut().set_port(id, None);
        }
        for (port, link) in active() {
            let (id, percent) = (port.slot.get(), self.config.limit_percent);
            let limits = limits::of(&port.config, port.speed(), port.mtu(), &port.gates, percent);
            self.node.set_port(id, Some(limits::attachment(&port.config, link.mac)), now);
            let limits = Some(limits).filter(|_| port.is_forwarding());
            if self.node.reserver().ports().get(&id).map(|known| &known.limits) != limits.as_ref() {
                self.node.reserver_mut().set_port(id, limits);
            }
            self.node.set_forwarding(id, port.is_forwarding());
        }
        self.links = links;
    }

    /// Waits until the node has work, and takes in any frames. It may be cancelled at any point.
    pub async fn wait(&mut self) {
        let sleep = tokio::time::sleep((self.node.deadline() - clock::monotonic()).into());
        let is_readable = poll_fn(|cx| {
            match self.sockets.iter().any(|socket| socket.poll_read_ready(cx).is_ready()) {
                true => Poll::Ready(()),
                false => Poll::Pending,
            }
        });
        tokio::select! {
            () = sleep => {}
            () = is_readable => {}
        }
        let mut buffer = [0; 2048];
        for socket in &self.sockets {
            let is_drained = (0..BATCH).any(|_| {
                let Some((ifindex, frame)) = socket.get_ref().receive(&mut buffer) else {
                    return true;
                };
                if let Some((&id, _)) =
                    self.links.iter().find(|(_, link)| link.0 == ifindex && !frame.is_empty())
                {
                    self.node.handle_frame(id, frame, clock::monotonic());
                }
                false
            });
            if is_drained {
                _ = socket.try_io(tokio::io::Interest::READABLE, |_| {
                    Err::<(), _>(std::io::ErrorKind::WouldBlock.into())
                });
            }
        }
    }

    /// A frame that cannot be sent is as good as lost, which the protocols allow for.
    pub fn send(&self, frames: &[(PortId, Vec<u8>)]) {
        for (id, frame) in frames {
            self.links.get(id).map(|&(ifindex, _)| self.sockets[0].get_ref().send(ifindex, frame));
        }
    }
}
