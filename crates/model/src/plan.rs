//! A plan: the route and the times of every stream of a network, and what its ports do.
//!
//! Every gate list and every period starts at the epoch of its node's own clock.

use std::collections::{BTreeMap, BTreeSet};

use switchd_abi::CLASSES;

use crate::network::{LinkId, Network, NodeId, PortId};
use crate::switch::GateConfig;
use crate::{Class, Duration, Rate};

/// The size of an AS6802 protocol control frame (PCF), from the header to the FCS.
pub const PCF_SIZE: u16 = 64;
/// The class of PCFs. No gate list of a plan with PCFs closes it.
pub const PCF_CLASS: Class = Class::from_bits(7);

/// The plan of one network.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Plan {
    /// For each of [`Network::streams`], its plan; none if it is time-triggered and did not fit.
    pub streams: Vec<Option<StreamPlan>>,
    /// The flows of PCFs.
    pub pcfs: Vec<PcfFlow>,
    /// The ports that have gates or shapers, those of hosts too. Hand-written ones are included.
    pub ports: BTreeMap<PortId, PortPlan>,
    /// What failed links have done to it.
    pub outage: Outage,
}

/// The links that a plan does without, and what it takes to undo that.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Outage {
    /// No stream or PCF crosses these.
    pub links: BTreeSet<LinkId>,
    /// The place that each of these streams had before a failure took it. Only they may leave the
    /// route that the file gives, or lack listeners or redundant paths.
    pub former: BTreeMap<usize, StreamPlan>,
    /// The streams whose bound was past their limits anyway, so that they have no promise to lose.
    pub excused: BTreeSet<usize>,
}

/// The way of one stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct StreamPlan {
    /// Where in its period the talker releases a frame.
    pub offset: Duration,
    /// Its tree. A hop comes after those that [`feed`](Self::feeders) it.
    ///
    /// A replicated stream may reach a switch by several ports, and has no port twice.
    pub hops: Vec<Hop>,
}

/// One port that a stream leaves through.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// The port.
    pub port: PortId,
    /// The place of the hop before; none at the talker.
    pub parent: Option<usize>,
    /// The queue.
    pub class: Class,
    /// Its sending window. Either every hop of a stream has one or none has: a time-triggered
    /// stream goes without if the network's gates are written by hand.
    pub window: Option<Window>,
}

/// The time within which a frame starts and ends on one wire, once in each period.
///
/// The frame is in its queue by then, and no other frame is in that queue with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Window {
    /// Counted from the start of the period in which the frame was released, so it may exceed one.
    pub open: Duration,
    /// The frame's own time, and all that may delay it.
    pub length: Duration,
    /// Whether every other gate but that of PCFs is closed meanwhile. If not, the frame outranks
    /// the others and waits for, or preempts, the one on the wire.
    pub is_guarded: bool,
    /// How many PCFs it has room for.
    pub pcfs: u32,
}

/// The PCFs of one master: one in each integration cycle.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PcfFlow {
    /// The master.
    pub source: NodeId,
    /// When in the cycle it sends, if the clocks agree.
    pub dispatch: Duration,
    /// The nodes that it is for.
    pub receivers: Vec<NodeId>,
    /// Its tree. A hop comes after the one that feeds it.
    pub hops: Vec<PcfHop>,
}

/// A PCF's integration window at one port, in ns from the start of the cycle on that port's clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PcfHop {
    /// The port.
    pub port: PortId,
    /// The place of the hop before; none at the master.
    pub parent: Option<usize>,
    /// The earliest that it is queued. This may lie before the cycle.
    pub earliest_arrival: i64,
    /// The latest that it is queued.
    pub latest_arrival: i64,
    /// The latest that it has left.
    pub latest_finish: i64,
}

/// What one port does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PortPlan {
    /// Its gate list.
    pub gates: Option<GateConfig>,
    /// For each shaped class, its rate on the wire averaged over the cycle.
    pub idle_slopes: [Option<Rate>; CLASSES],
}

/// The places among a route's `ports` whose frames go on by `port`, from its `parent` on. A
/// listener's switch takes the first copy of a frame by whichever port it comes.
pub fn feeders(
    network: &Network,
    ports: impl Iterator<Item = PortId>,
    port: PortId,
    parent: Option<usize>,
) -> impl Iterator<Item = usize> {
    let is_last = parent.is_some() && !network[network.receiver(port)].is_switch();
    let rivals = ports.enumerate().take(if is_last { usize::MAX } else { 0 });
    let rivals = rivals.filter(move |&(place, own)| {
        Some(place) != parent && network.receiver(own) == network.sender(port)
    });
    parent.into_iter().chain(rivals.map(|(place, _)| place))
}

impl Plan {
    /// Whether the link of `port` has failed.
    pub fn is_down(&self, port: PortId) -> bool {
        self.outage.links.contains(&port.link())
    }
}

impl StreamPlan {
    /// The places of the hops from the talker to `listener`; empty if the tree does not reach it.
    /// Of a replicated stream's paths, it is the first.
    pub fn path_to(&self, network: &Network, listener: NodeId) -> Vec<usize> {
        self.paths_to(network, listener).into_iter().next().unwrap_or_default()
    }

    /// One such path for each copy that comes to the switch of `listener`.
    pub fn paths_to(&self, network: &Network, listener: NodeId) -> Vec<Vec<usize>> {
        let last = self.hops.iter().position(|hop| network.receiver(hop.port) == listener);
        let Some(last) = last else { return Vec::new() };
        let path = |feeder: Option<usize>| {
            let before = std::iter::successors(feeder, |&place| self.hops[place].parent);
            let mut path: Vec<usize> = [last].into_iter().chain(before).collect();
            path.reverse();
            path
        };
        match self.hops[last].parent {
            None => vec![path(None)],
            Some(_) => self.feeders(network, last).map(Some).map(path).collect(),
        }
    }

    /// The places of the hops whose frames go on by the one at `place`, from its parent on.
    pub fn feeders(&self, network: &Network, place: usize) -> impl Iterator<Item = usize> {
        let Hop { port, parent, .. } = self.hops[place];
        feeders(network, self.hops.iter().map(|hop| hop.port), port, parent)
    }

    /// Whether some hop leads to `node`.
    pub fn reaches(&self, network: &Network, node: NodeId) -> bool {
        self.hops.iter().any(|hop| network.receiver(hop.port) == node)
    }

    /// Whether it has windows.
    pub fn is_scheduled(&self) -> bool {
        self.hops.iter().any(|hop| hop.window.is_some())
    }
}

impl Window {
    /// The first instant after it.
    pub fn close(&self) -> Duration {
        self.open + self.length
    }
}
