//! A plan, sorted into the queues that its streams share.

use std::collections::BTreeMap;

use switchd_abi::CLASSES;
use switchd_model::network::{Network, PortId, Stream, StreamKind};
use switchd_model::plan::{Hop, Plan};
use switchd_model::{Class, ClassSet, Duration};

use crate::gates::Gates;
use crate::preemption;
use crate::ratio::Ratio;
use crate::scheduled::Timed;

/// One stream without windows at one port. A multicast frame passes a port once.
pub struct Visit<'a> {
    pub stream: &'a Stream,
    pub queue: usize,
    /// The visit before; none at the talker.
    pub parent: Option<usize>,
    /// Where the copies of a replicated stream meet, the other visits before.
    pub rivals: Vec<usize>,
    /// The least time from the release to the last bit being at the next node.
    pub soonest: u64,
    pub work: u64,
    /// The most time from the last bit in, or the release, to the frame being queued.
    pub forwarding: Duration,
    /// By how much that can be less.
    pub spread: u64,
}

/// The visits to a queue that come over one link, or else from the node itself or by several links.
pub struct Feed {
    pub visits: Vec<usize>,
    /// The most work here for each unit of work on that link; none if there is not one link.
    pub scale: Option<Ratio>,
    /// The queue that they all come from, if there is just one.
    pub source: Option<usize>,
}

/// One class of one port.
pub struct Queue {
    pub port: PortId,
    pub class: Class,
    pub feeds: Vec<Feed>,
}

/// What the queues of a port share.
pub struct Port {
    pub gates: Gates,
    pub timed: Timed,
    /// Its queues, from the lowest class up.
    pub queues: Vec<usize>,
}

pub struct Traffic<'a> {
    pub network: &'a Network,
    pub plan: &'a Plan,
    pub visits: Vec<Visit<'a>>,
    /// For each stream without windows, the visit of its first hop. The others follow it.
    pub first_visits: Vec<usize>,
    pub queues: Vec<Queue>,
    /// The ports that have any of these queues.
    pub ports: BTreeMap<PortId, Port>,
}

impl Queue {
    pub fn visits(&self) -> impl Iterator<Item = usize> {
        self.feeds.iter().flat_map(|feed| feed.visits.iter().copied())
    }
}

impl<'a> Traffic<'a> {
    pub fn new(network: &'a Network, plan: &'a Plan) -> Self {
        let (mut visits, mut first_visits) = (Vec::new(), Vec::new());
        // The visits to each queue, by the port that they come from.
        let mut sorted: BTreeMap<_, BTreeMap<Option<PortId>, Vec<usize>>> = BTreeMap::new();
        for (stream, planned) in network.streams.iter().zip(&plan.streams) {
            let first = visits.len();
            first_visits.push(first);
            let Some(planned) = planned.as_ref().filter(|one| !one.is_scheduled()) else {
                continue;
            };
            for (place, hop) in planned.hops.iter().enumerate() {
                let feeders = planned.feeders(network, place).map(|feeder| first + feeder);
                let visit = Visit::new(network, stream, hop, feeders, &visits);
                let from = hop
                    .parent
                    .filter(|_| visit.rivals.is_empty())
                    .map(|parent| planned.hops[parent].port);
                let feeds = sorted.entry((hop.port, hop.class)).or_default();
                feeds.entry(from).or_default().push(visits.len());
                visits.push(visit);
            }
        }
        for (queue, feeds) in sorted.values().enumerate() {
            feeds.values().flatten().for_each(|&visit| visits[visit].queue = queue);
        }
        let queues = sorted.into_iter().map(|((port, class), feeds)| {
            let feeds = feeds.into_values().map(|members| Feed::new(members, &visits)).collect();
            Queue { port, class, feeds }
        });
        let queues = queues.collect();
        let mut traffic =
            Self { network, plan, visits, first_visits, queues, ports: BTreeMap::new() };
        traffic.ports = traffic.gather_ports();
        traffic
    }

    fn gather_ports(&self) -> BTreeMap<PortId, Port> {
        let mut timed = Timed::of_ports(self.network, self.plan);
        let places: Vec<usize> = (0..self.queues.len()).collect();
        let by_port = places.chunk_by(|&a, &b| self.queues[a].port == self.queues[b].port);
        let ports = by_port.map(|queues| {
            let port = self.queues[queues[0]].port;
            let mut largest = [0; CLASSES];
            largest[self.network.undeclared_class(port).index()] = self.undeclared(port);
            for queue in queues.iter().map(|&queue| &self.queues[queue]) {
                let known = &mut largest[queue.class.index()];
                *known = self.works(queue).fold(*known, u64::max);
            }
            let config = self.plan.ports.get(&port).and_then(|planned| planned.gates.as_ref());
            let timed = timed.remove(&port).unwrap_or_default();
            let preemptible = match preemption::planned(self.network, port) {
                Some(_) if !timed.is_empty() => ClassSet::ALL,
                _ => preemption::stated(self.network, port),
            };
            let gates = Gates::new(config, largest, preemptible);
            (port, Port { gates, timed, queues: queues.to_vec() })
        });
        ports.collect()
    }

    /// The queues that the stream at `index` shares with others.
    pub fn queues_of(&self, index: usize) -> impl Iterator<Item = usize> {
        let first = |index| self.first_visits.get(index).copied().unwrap_or(self.visits.len());
        self.visits[first(index)..first(index + 1)].iter().map(|visit| visit.queue)
    }

    /// The work of each stream's frame in `queue`.
    pub fn works(&self, queue: &Queue) -> impl Iterator<Item = u64> {
        queue.visits().map(|visit| self.visits[visit].work)
    }

    /// The work of the largest undeclared frame at `port`; zero for none.
    pub fn undeclared(&self, port: PortId) -> u64 {
        match self.network[port.link()].best_effort_size {
            0 => 0,
            size => self.network.wire_time(port, size).nanos(),
        }
    }

    /// The work of the largest frame without a window at `port`.
    pub fn largest(&self, port: PortId) -> u64 {
        let declared = self.ports.get(&port).into_iter().flat_map(|port| port.gates.largest);
        declared.fold(self.undeclared(port), u64::max)
    }

    /// The queues of the same port that outrank `queue`.
    pub fn above(&self, queue: usize) -> impl Iterator<Item = usize> {
        let all = self.ports[&self.queues[queue].port].queues.iter().copied();
        all.filter(move |&other| other > queue)
    }
}

impl<'a> Visit<'a> {
    /// The visits before it.
    pub fn feeders(&self) -> impl Iterator<Item = usize> {
        self.parent.iter().chain(&self.rivals).copied()
    }

    fn new(
        network: &Network,
        stream: &'a Stream,
        hop: &Hop,
        mut feeders: impl Iterator<Item = usize>,
        visits: &[Self],
    ) -> Self {
        let node = &network[network.sender(hop.port)];
        let late = if stream.kind == StreamKind::Tt { node.send_jitter } else { Duration::ZERO };
        let forwarding = node.forwarding_delay() + late;
        let (parent, rivals): (_, Vec<usize>) = (feeders.next(), feeders.collect());
        let before = parent.iter().chain(&rivals).map(|&feeder| visits[feeder].soonest).min();
        let work = network.frame_time(stream, hop.port);
        let own = node.min_forwarding_delay + work + network[hop.port.link()].propagation_delay;
        Self {
            stream,
            queue: 0,
            parent,
            rivals,
            soonest: before.unwrap_or(0).saturating_add(own.nanos()),
            work: work.nanos(),
            forwarding,
            spread: (forwarding - node.min_forwarding_delay).nanos(),
        }
    }
}

impl Feed {
    fn new(members: Vec<usize>, visits: &[Visit<'_>]) -> Self {
        let steps = || {
            let members = members.iter().map(|&visit| &visits[visit]);
            let members = members.filter(|visit| visit.rivals.is_empty());
            members.filter_map(|visit| Some((&visits[visit.parent?], visit)))
        };
        let scale = steps().map(|(before, here)| Ratio::new(here.work, before.work)).max();
        let first = steps().next().map(|(before, _)| before.queue);
        let source = first.filter(|&first| steps().all(|(before, _)| before.queue == first));
        Self { visits: members, scale, source }
    }
}
