//! An end station's side of stream reservation, on one interface.

use std::os::fd::AsFd;

use nix::poll::{PollFd, PollFlags, ppoll};
use switchd_linux::clock;
use switchd_linux::packet::ProtocolSocket;
use switchd_model::switch::SrpConfig;
use switchd_model::{Duration, Mac, Problem};
use switchd_srp::{Attachment, ETHER_TYPES, GROUPS, Node, PortId, Reserver, Settings};

use super::find_interface;

/// How often a station that has nothing to do asks whether it should stop.
const LONGEST_SLEEP: Duration = Duration::from_millis(20);
/// Frames taken from a socket before the station acts on them.
const BATCH: usize = 256;

/// Talkers or listeners. They withdraw what they have declared when this is dropped.
pub struct Station<R: Reserver> {
    node: Node<R>,
    sockets: Vec<ProtocolSocket>,
    ifindex: u32,
}

impl<R: Reserver> Station<R> {
    /// A station on an interface of the calling thread's namespace. `make` is told its address.
    pub fn open(
        interface: &str,
        config: &SrpConfig,
        make: impl FnOnce(Mac) -> R,
    ) -> Result<Self, Problem> {
        let link = find_interface(interface)?;
        let open = |ether_type: u16| {
            let socket = ProtocolSocket::open(ether_type)?;
            GROUPS.into_iter().try_for_each(|group| socket.join(link.index, group)).map(|()| socket)
        };
        let sockets: Result<_, switchd_linux::Error> = ETHER_TYPES.into_iter().map(open).collect();
        let now = clock::monotonic();
        let mut node = Node::new(make(link.mac), Settings::new(config, false, clock::tai()), now);
        node.set_port(0, Some(Attachment { mac: link.mac, ..Attachment::default() }), now);
        Ok(Self {
            node,
            sockets: sockets.map_err(|error| error.remedy("run as root"))?,
            ifindex: link.index,
        })
    }

    /// Its talkers or listeners.
    pub fn reserver(&self) -> &R {
        self.node.reserver()
    }

    /// Keeps its declarations alive until `is_done`.
    pub fn run(&mut self, mut is_done: impl FnMut(&R) -> bool) {
        let mut buffer = [0; 2048];
        loop {
            for socket in &self.sockets {
                for _ in 0..BATCH {
                    match socket.receive(&mut buffer) {
                        Some((ifindex, frame)) if ifindex == self.ifindex => {
                            self.node.handle_frame(0, frame, clock::monotonic())
                        }
                        Some(_) => {}
                        None => break,
                    }
                }
            }
            let frames = self.node.poll(clock::monotonic());
            self.send(frames);
            if is_done(self.node.reserver()) {
                return;
            }
            let wait = std::time::Duration::from(
                (self.node.deadline() - clock::monotonic()).min(LONGEST_SLEEP),
            );
            let watched =
                self.sockets.iter().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN));
            _ = ppoll(&mut Vec::from_iter(watched), Some(wait.into()), None);
        }
    }

    /// A frame that cannot be sent is as good as lost, which the protocols allow for.
    fn send(&self, frames: Vec<(PortId, Vec<u8>)>) {
        frames.iter().for_each(|(_, frame)| _ = self.sockets[0].send(self.ifindex, frame));
    }
}

impl<R: Reserver> Drop for Station<R> {
    fn drop(&mut self) {
        let frames = self.node.leave(clock::monotonic());
        self.send(frames);
    }
}
