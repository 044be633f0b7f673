//! Forwards the frames of no stream, from packet-ins. It does no I/O and reads no clock.
//!
//! A frame for a known station gets flows along a path. Any other is put out at every edge port by
//! the controller itself, so that nothing is flooded between switches and no wiring makes a loop.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::time::{Duration, Instant};

use serde::Serialize;
use switchd_model::network::NodeId;
use switchd_model::{Class, Mac};
use switchd_openflow::message::{
    Action, Field, FlowCommand, FlowMod, Instruction, Message, NO_BUFFER, Oxm, PacketOut, Selector,
    port,
};
use utoipa::ToSchema;

use super::lldp;

const MAX_STATIONS: usize = 16_384;
/// In a full table, a station that has been silent for this long makes room.
const AGEING: Duration = Duration::from_secs(300);
/// A flooded frame that comes in elsewhere within this long has gone round.
const ECHO: Duration = Duration::from_millis(500);
const REMEMBERED_FLOODS: usize = 4096;
const IDLE_TIMEOUT_S: u16 = 60;
const DEFAULT_COOKIE: u64 = 0x5d01_0000;
const PATH_COOKIE: u64 = 0x5d01_0001;
const PTP: u16 = 0x88f7;

/// How the next port is chosen among those that lead closer to a frame's destination.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Policy {
    /// The one with the lowest number.
    #[default]
    ShortestPath,
    /// The one with the fewest frames queued, as in the TSSDN paper, and then the lowest load.
    LeastLoaded,
}

/// A switch, and the number of one of its ports.
pub type End = (NodeId, u32);

/// A port that frames may use.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outlet {
    /// The switch port that it leads to; none at the edge.
    pub peer: Option<End>,
    /// The queue of undeclared frames.
    pub class: Class,
    /// Its frames queued, and its bits a second.
    pub load: (u64, u64),
}

/// Messages, each for a switch.
pub type Orders = Vec<(NodeId, Message)>;

#[derive(Default)]
pub struct Router {
    pub policy: Policy,
    outlets: BTreeMap<End, Outlet>,
    stations: HashMap<Mac, (End, Instant)>,
    last_sweep: Option<Instant>,
    floods: VecDeque<(u64, End, Instant)>,
    hasher: RandomState,
}

fn output(port: u32) -> Action {
    Action::Output { port, max_len: u16::MAX }
}

fn flow(cookie: u64, priority: u16, pattern: Vec<Oxm>, actions: Vec<Action>) -> FlowMod {
    let selector = Selector { cookie, pattern, ..Selector::default() };
    let instructions = Vec::from_iter((!actions.is_empty()).then_some(Instruction::Apply(actions)));
    FlowMod { selector, priority, instructions, ..FlowMod::default() }
}

/// Deletes the flows of paths that are at least as specific as `pattern`.
fn forget_paths(pattern: Vec<Oxm>) -> Message {
    let selector =
        Selector { cookie: PATH_COOKIE, cookie_mask: u64::MAX, pattern, ..Selector::default() };
    Message::FlowMod(FlowMod { command: FlowCommand::Delete, selector, ..FlowMod::default() })
}

/// Sends a frame through ports, each in the queue of undeclared frames.
pub fn packet_out(ports: impl IntoIterator<Item = (u32, Class)>, frame: &[u8]) -> Message {
    let actions = ports.into_iter().flat_map(|(port, class)| leave(port, class)).collect();
    let (buffer_id, in_port) = (NO_BUFFER, port::CONTROLLER);
    Message::PacketOut(PacketOut { buffer_id, in_port, actions, data: frame.to_vec() })
}

fn leave(port: u32, class: Class) -> [Action; 2] {
    [Action::SetQueue(class.get().into()), output(port)]
}

/// What a switch gets when it connects.
pub fn default_table() -> Vec<Message> {
    let kind = |ether_type: u16| vec![Oxm::exact(Field::EthType, ether_type)];
    let block = |value, mask| vec![Oxm { field: Field::EthDst, value, mask: Some(mask) }];
    let flows = [
        (500, kind(lldp::ETHER_TYPE), vec![output(port::CONTROLLER)]),
        // Link-local frames reach the host anyway.
        (400, block(0x0180_c200_0000, 0xffff_ffff_ff00), vec![]),
        (300, kind(PTP), vec![output(port::LOCAL)]),
        // Streams that are not admitted.
        (200, block(0x91e0_f000_0000, 0xffff_ffff_0000), vec![]),
        (0, vec![], vec![output(port::CONTROLLER)]),
    ];
    let flows = flows.map(|(priority, pattern, actions)| {
        Message::FlowMod(flow(DEFAULT_COOKIE, priority, pattern, actions))
    });
    [forget_paths(Vec::new())].into_iter().chain(flows).collect()
}

impl Router {
    /// Takes the ports as they are now. If a port has gone or leads elsewhere, all paths go.
    pub fn handle_outlets(&mut self, outlets: BTreeMap<End, Outlet>) -> Orders {
        let old = std::mem::replace(&mut self.outlets, outlets);
        let now = |end: &End| self.outlets.get(end).map(|outlet| outlet.peer);
        if old.iter().all(|(end, outlet)| now(end) == Some(outlet.peer)) {
            return Orders::new();
        }
        self.stations.retain(|_, (end, _)| now(end) == Some(None));
        self.to_all(&forget_paths(Vec::new()))
    }

    /// Where a station last sent.
    pub fn station(&self, mac: Mac) -> Option<End> {
        self.stations.get(&mac).map(|&(end, _)| end)
    }

    fn to_all(&self, message: &Message) -> Orders {
        let mut nodes: Vec<NodeId> = self.outlets.keys().map(|&(node, _)| node).collect();
        nodes.dedup();
        nodes.into_iter().map(|node| (node, message.clone())).collect()
    }

    fn outlets_of(&self, node: NodeId) -> impl Iterator<Item = (u32, &Outlet)> {
        let own = self.outlets.range((node, 0)..=(node, u32::MAX));
        own.map(|(&(_, port), outlet)| (port, outlet))
    }

    /// Answers a frame that has come in `at` a port.
    pub fn handle_frame(&mut self, at: End, frame: &[u8], now: Instant) -> Orders {
        let mac = |from: usize| Some(Mac(frame.get(from..from + 6)?.try_into().ok()?));
        let (Some(dst), Some(src), Some(ingress)) = (mac(0), mac(6), self.outlets.get(&at)) else {
            return Orders::new();
        };
        let (is_at_edge, hash) = (ingress.peer.is_none(), self.hasher.hash_one(frame));
        let is_echo = |&(own, origin, time): &(u64, End, Instant)| {
            own == hash && origin != at && now - time < ECHO
        };
        if src.is_group() || self.floods.iter().any(is_echo) {
            return Orders::new();
        }
        let mut orders = if is_at_edge { self.learn(src, at, now) } else { Orders::new() };
        match self.station(dst) {
            Some(exit) if exit == at => {}
            Some(exit) => orders.extend(self.lay_path(at, exit, [src, dst], frame)),
            None if is_at_edge => {
                if self.floods.len() == REMEMBERED_FLOODS {
                    self.floods.pop_front();
                }
                self.floods.push_back((hash, at, now));
                orders.extend(self.flood(at, frame));
            }
            None => {}
        }
        orders
    }

    fn learn(&mut self, mac: Mac, at: End, now: Instant) -> Orders {
        if self.stations.len() >= MAX_STATIONS && !self.stations.contains_key(&mac) {
            if self.last_sweep.is_none_or(|last| now - last > Duration::from_secs(1)) {
                self.last_sweep = Some(now);
                self.stations.retain(|_, (_, seen)| now - *seen < AGEING);
            }
            return Orders::new();
        }
        match self.stations.insert(mac, (at, now)) {
            Some((old, _)) if old != at => {
                let fields = [Field::EthDst, Field::EthSrc];
                let stale = fields.map(|field| forget_paths(vec![Oxm::exact(field, mac.bits())]));
                stale.iter().flat_map(|message| self.to_all(message)).collect()
            }
            _ => Orders::new(),
        }
    }

    fn flood(&self, at: End, frame: &[u8]) -> Orders {
        let mut edges: BTreeMap<NodeId, Vec<(u32, Class)>> = BTreeMap::new();
        for (&end, outlet) in self.outlets.iter().filter(|(_, outlet)| outlet.peer.is_none()) {
            if end != at {
                edges.entry(end.0).or_default().push((end.1, outlet.class));
            }
        }
        edges.into_iter().map(|(node, ports)| (node, packet_out(ports, frame))).collect()
    }

    /// The hops from each switch to `target`.
    fn distances(&self, target: NodeId) -> HashMap<NodeId, usize> {
        let (mut hops, mut frontier) =
            (HashMap::from([(target, 0)]), VecDeque::from([(target, 0)]));
        while let Some((node, distance)) = frontier.pop_front() {
            for (next, _) in self.outlets_of(node).filter_map(|(_, outlet)| outlet.peer) {
                hops.entry(next).or_insert_with(|| {
                    frontier.push_back((next, distance + 1));
                    distance + 1
                });
            }
        }
        hops
    }

    /// The frame itself is put out at the far end, so that it need not wait for the flows.
    fn lay_path(&self, mut at: End, exit: End, [src, dst]: [Mac; 2], frame: &[u8]) -> Orders {
        let (hops, mut orders) = (self.distances(exit.0), Orders::new());
        while let Some(left) = hops.get(&at.0) {
            let leads_on = |&(port, outlet): &(u32, &Outlet)| match outlet.peer {
                None => (at.0, port) == exit,
                Some((next, _)) => hops.get(&next).is_some_and(|own| own < left),
            };
            let cost = |&(_, outlet): &(u32, &Outlet)| {
                (self.policy == Policy::LeastLoaded).then_some(outlet.load)
            };
            let Some((port, outlet)) = self.outlets_of(at.0).filter(leads_on).min_by_key(cost)
            else {
                break;
            };
            let pattern = vec![
                Oxm::exact(Field::InPort, at.1),
                Oxm::exact(Field::EthDst, dst.bits()),
                Oxm::exact(Field::EthSrc, src.bits()),
            ];
            let step = flow(PATH_COOKIE, 100, pattern, leave(port, outlet.class).to_vec());
            orders.push((at.0, Message::FlowMod(FlowMod { idle_timeout: IDLE_TIMEOUT_S, ..step })));
            let Some(next) = outlet.peer else {
                orders.push((at.0, packet_out([(port, outlet.class)], frame)));
                break;
            };
            at = next;
        }
        orders
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Four switches in a ring: port 1 leads on, port 2 back, and port 3 to a host.
    fn ring(policy: Policy, busy: End) -> Router {
        let outlets = (0..4).flat_map(|at| {
            let peers = [Some((NodeId((at + 1) % 4), 2)), Some((NodeId((at + 3) % 4), 1)), None];
            (1..).zip(peers).map(move |(port, peer)| {
                let load = (((NodeId(at), port) == busy).into(), 0);
                ((NodeId(at), port), Outlet { peer, class: Class::ALL[0], load })
            })
        });
        let mut router = Router { policy, ..Router::default() };
        assert_eq!(router.handle_outlets(outlets.collect()), []);
        router
    }

    /// The switches that get a flow, a frame or a deletion when host `from` sends to host `to`.
    fn send(router: &mut Router, at: usize, from: u8, to: u8) -> String {
        let frame = [[2, 0, 0, 0, 0, to], [2, 0, 0, 0, 0, from], [0; 6]].concat();
        let orders = router.handle_frame((NodeId(at), 3), &frame, Instant::now());
        let word = |(node, message): &(NodeId, Message)| match message {
            Message::FlowMod(flow) if flow.command == FlowCommand::Add => format!("+{}", node.0),
            Message::FlowMod(_) => format!("-{}", node.0),
            _ => format!(">{}", node.0),
        };
        orders.iter().map(word).collect()
    }

    #[test]
    fn unknown_station_is_sought_at_the_edges_and_its_answer_takes_a_path_by_the_policy() {
        for (policy, path) in
            [(Policy::ShortestPath, "+0+1+2>2"), (Policy::LeastLoaded, "+0+3+2>2")]
        {
            let mut router = ring(policy, (NodeId(0), 1));
            assert_eq!(send(&mut router, 2, 20, 10), ">0>1>3");
            assert_eq!(send(&mut router, 0, 10, 20), path);
        }
    }

    #[test]
    fn flooded_frame_that_comes_back_is_dropped_and_a_station_that_moves_loses_its_paths() {
        let mut router = ring(Policy::ShortestPath, (NodeId(0), 0));
        assert_eq!(send(&mut router, 2, 20, 10), ">0>1>3");
        assert_eq!(send(&mut router, 1, 20, 10), "");
        assert_eq!(send(&mut router, 1, 20, 11), "-0-1-2-3-0-1-2-3>0>2>3");
    }
}
