//! The plan, laid out as what each node should do with each stream.

mod builder;

use std::ops::Range;

use builder::Builder;
use foldhash::HashMap;
use switchd_bounds::Analysis;
use switchd_model::network::{Network, NodeId, PortId, Role, StreamKind};
use switchd_model::plan::{Plan, StreamPlan};
use switchd_model::switch::PortConfig;
use switchd_model::{Class, Duration, Mac, Time};
use switchd_shaping::Timeline;

use crate::Span;

/// A duration for signed arithmetic. It is cut to 52 days, so that no sum overflows.
pub(crate) fn nanos(duration: Duration) -> i64 {
    duration.nanos().min(1 << 52).cast_signed()
}

/// One stream at one node, and at a node that copies it, one copy.
///
/// Where the copies of a replicated stream meet, each has an *inlet*: a passage without an exit,
/// since the copy may rightly end there. The passages on to the listeners are children of them all.
pub(crate) struct Passage {
    pub stream: usize,
    pub node: NodeId,
    pub period: i64,
    /// The passage that feeds it, which has a lower place; none at the talker.
    pub parent: Option<usize>,
    pub children: Range<usize>,
    /// When its last bit arrives by the sender's clock, or when it is released.
    pub arrival: Option<Span>,
    pub policer: Option<Policer>,
    /// None at a listener, and for an inlet.
    pub exit: Option<Exit>,
    /// If it leads on from inlets, all those. The first is its parent.
    pub inlets: Vec<usize>,
}

#[derive(Clone, Copy)]
pub(crate) enum Policer {
    /// One frame in this span of each period.
    Window(Span),
    /// One frame for each period, each up to so much out of step, if that has a bound.
    Meter(Option<i64>),
}

#[derive(Clone, Copy)]
pub(crate) struct Exit {
    pub port: PortId,
    pub queue: usize,
    pub wire: i64,
    pub cable: i64,
    /// When its first bit leaves, if it has a window.
    pub departure: Option<Span>,
    /// Otherwise, the longest that it stays in the node, if that has a bound.
    pub longest_stay: Option<i64>,
    /// Whether a frame can be cut in two on the wire, and so arrive later than its size says.
    pub is_preemptible: bool,
}

/// One class of one port.
pub(crate) struct Queue {
    pub port: PortId,
    pub class: Class,
    pub members: Vec<usize>,
    /// A frame that has waited this long may have had a full queue behind it.
    pub overflow_wait: i64,
    /// Whether a PCF that is out of its time can take a window here. PCFs have no postcards.
    pub is_exposed: bool,
}

/// What the diagnoser knows before it has any postcard.
pub struct Schedule<'a> {
    pub(crate) network: &'a Network,
    pub(crate) plan: &'a Plan,
    pub(crate) passages: Vec<Passage>,
    pub(crate) queues: Vec<Queue>,
    /// The passages of a stream at a node.
    pub(crate) copies: HashMap<(usize, NodeId), Vec<usize>>,
    pub(crate) nodes: HashMap<&'a str, NodeId>,
    pub(crate) streams_to: HashMap<Mac, Vec<usize>>,
    /// By port: its interface, and the one that it has in a lab.
    pub(crate) interfaces: Vec<[String; 2]>,
    gates: Vec<Timeline>,
}

impl<'a> Schedule<'a> {
    /// Lays out `plan`, which must be that of `network`.
    pub fn new(network: &'a Network, plan: &'a Plan) -> Self {
        let names = |port| [switchd_planner::interface(network, port), network.lab_interface(port)];
        let gates = |port| {
            Timeline::starting(
                plan.ports.get(&port).and_then(|own| own.gates.as_ref()),
                Time::NEVER,
            )
        };
        let mut schedule = Self {
            network,
            plan,
            passages: Vec::new(),
            queues: Vec::new(),
            copies: HashMap::default(),
            nodes: network.node_ids().map(|node| (network[node].name.as_str(), node)).collect(),
            streams_to: HashMap::default(),
            interfaces: network.port_ids().map(names).collect(),
            gates: network.port_ids().map(gates).collect(),
        };
        // A reservation follows routes and adds slopes that the plan knows nothing of.
        let reserves = |role: &Role| matches!(role, Role::Switch { srp, .. } if srp.enabled);
        let has_srp = network.nodes.iter().any(|node| reserves(&node.role));
        let are_all_scheduled = plan.streams.iter().flatten().all(StreamPlan::is_scheduled);
        let analysis = match has_srp || are_all_scheduled {
            true => Analysis::default(),
            false => switchd_bounds::analyze(network, plan),
        };
        let delays = analysis.queues.iter();
        let delays = delays.filter_map(|own| Some(((own.port, own.class), nanos(own.delay?))));
        let mut builder = Builder::new(&mut schedule, delays.collect());
        for (index, (stream, planned)) in network.streams.iter().zip(&plan.streams).enumerate() {
            let is_reserved = has_srp
                && stream.redundancy == 1
                && matches!(stream.kind, StreamKind::AvbA | StreamKind::AvbB);
            if let Some(planned) = planned.as_ref().filter(|_| !is_reserved) {
                builder.add_stream(index, planned);
            }
        }
        schedule.size_queues();
        schedule
    }

    fn size_queues(&mut self) {
        let mut pcfs = vec![0; self.gates.len()];
        self.plan.pcfs.iter().flat_map(|flow| &flow.hops).for_each(|hop| pcfs[hop.port.0] += 1);
        for queue in &mut self.queues {
            let table = self.network.port_table(queue.port);
            let limit = table.unwrap_or(&PortConfig::default()).queue_limit();
            let rates = queue.members.iter().map(|&own| 1.0 / self.passages[own].period as f64);
            queue.overflow_wait = (f64::from(limit) / 2.0 / rates.sum::<f64>()) as i64;
            queue.is_exposed = pcfs[queue.port.0] > 0;
        }
    }

    /// The network.
    pub fn network(&self) -> &'a Network {
        self.network
    }

    /// The first time from `reading` at which the planned gate lets a frame of `length` start.
    pub(crate) fn next_fit(&self, queue: usize, reading: i64, length: i64) -> Option<i64> {
        let Queue { port, class, .. } = self.queues[queue];
        let from = Time::from_nanos(reading.max(0).cast_unsigned());
        let length = Duration::from_nanos(length.cast_unsigned());
        let start = self.gates[port.0].first_fit(class, from, length, Duration::ZERO)?;
        i64::try_from(start.nanos()).ok()
    }

    /// The exit by which a passage's frames come.
    pub(crate) fn feed(&self, passage: usize) -> Option<Exit> {
        self.passages[self.passages[passage].parent?].exit
    }

    /// The passages whose frames it gets.
    pub(crate) fn feeders(&self, passage: usize) -> &[usize] {
        let own = &self.passages[passage];
        if own.inlets.is_empty() { own.parent.as_slice() } else { &own.inlets }
    }

    pub(crate) fn is_inlet(&self, passage: usize) -> bool {
        self.passages[passage].exit.is_none() && self.is_at_switch(passage)
    }

    /// A passage, and those before it up to the talker.
    pub(crate) fn upstream(&self, passage: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(passage), |&own| self.passages[own].parent)
    }

    /// The passages that share its queue, itself too.
    pub(crate) fn queue_mates(&self, passage: usize) -> &[usize] {
        self.passages[passage].exit.map_or(&[], |exit| &self.queues[exit.queue].members)
    }

    /// Whether it has a frame in every period, so that none means a loss.
    pub(crate) fn is_periodic(&self, passage: usize) -> bool {
        self.network.streams[self.passages[passage].stream].kind == StreamKind::Tt
    }

    pub(crate) fn is_at_switch(&self, passage: usize) -> bool {
        self.network[self.passages[passage].node].is_switch()
    }

    pub(crate) fn interface(&self, port: PortId) -> &str {
        &self.interfaces[port.0][0]
    }
}
