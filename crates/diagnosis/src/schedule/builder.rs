//! Turns each stream's hops into passages.

use std::collections::BTreeMap;

use switchd_model::Class;
use switchd_model::network::{Integration, PortId};
use switchd_model::plan::{Hop, StreamPlan};
use switchd_planner::is_policed;

use super::{Exit, Passage, Policer, Queue, Schedule, nanos};
use crate::Span;

pub struct Builder<'s, 'a> {
    schedule: &'s mut Schedule<'a>,
    /// The bound of each queue that has one.
    delays: BTreeMap<(PortId, Class), i64>,
    queues: BTreeMap<(PortId, Class), usize>,
}

impl<'s, 'a> Builder<'s, 'a> {
    pub fn new(schedule: &'s mut Schedule<'a>, delays: BTreeMap<(PortId, Class), i64>) -> Self {
        Self { schedule, delays, queues: BTreeMap::new() }
    }

    /// Adds the tree breadth first, so that the copies of one node are next to each other.
    pub fn add_stream(&mut self, stream: usize, planned: &StreamPlan) {
        let network = self.schedule.network;
        self.schedule.streams_to.entry(network.streams[stream].dst_mac).or_default().push(stream);
        let first = self.schedule.passages.len();
        let mut hops = self.add_node(stream, planned, None);
        self.follow(stream, planned, first, &mut hops, 0);
        let (inlets, mut switches) = (first..self.schedule.passages.len(), BTreeMap::new());
        for inlet in inlets.filter(|&own| self.schedule.is_inlet(own)) {
            switches.entry(self.schedule.passages[inlet].node).or_insert_with(Vec::new).push(inlet);
        }
        let done = hops.len();
        for inlets in switches.into_values() {
            hops.extend(self.add_merge(planned, &inlets));
        }
        self.follow(stream, planned, first, &mut hops, done);
    }

    /// Adds all that lies behind `hops`, which are those of the passages from `first` on, but for
    /// those that are `done`.
    fn follow(
        &mut self,
        stream: usize,
        planned: &StreamPlan,
        first: usize,
        hops: &mut Vec<Option<usize>>,
        mut done: usize,
    ) {
        while let Some(&hop) = hops.get(done) {
            let before = self.schedule.passages.len();
            if let Some(hop) = hop {
                hops.extend(self.add_node(stream, planned, Some((first + done, hop))));
            }
            self.schedule.passages[first + done].children = before..self.schedule.passages.len();
            done += 1;
        }
    }

    /// Adds the passages from the `inlets` of one switch to its listeners. Gives the hop of each.
    fn add_merge(&mut self, planned: &StreamPlan, inlets: &[usize]) -> Vec<Option<usize>> {
        let (network, passages) = (self.schedule.network, &self.schedule.passages);
        let (&Passage { stream, node, period, .. }, first) = (&passages[inlets[0]], passages.len());
        let arrival = inlets.iter().filter_map(|&own| passages[own].arrival).reduce(|all, one| {
            Span::new(all.earliest_ns.min(one.earliest_ns), all.latest_ns.max(one.latest_ns))
        });
        let is_last = |&hop: &usize| {
            let port = planned.hops[hop].port;
            network.sender(port) == node && !network[network.receiver(port)].is_switch()
        };
        let hops: Vec<usize> = (0..planned.hops.len()).filter(is_last).collect();
        for &hop in &hops {
            let exit = Some(self.add_exit(stream, &planned.hops[hop]));
            let (parent, children, inlets) = (Some(inlets[0]), 0..0, inlets.to_vec());
            self.push(Passage {
                stream,
                node,
                period,
                parent,
                children,
                arrival,
                policer: None,
                exit,
                inlets,
            });
        }
        inlets
            .iter()
            .for_each(|&own| self.schedule.passages[own].children = first..first + hops.len());
        hops.into_iter().map(Some).collect()
    }

    fn push(&mut self, passage: Passage) {
        let Schedule { passages, copies, .. } = &mut *self.schedule;
        copies.entry((passage.stream, passage.node)).or_default().push(passages.len());
        passages.push(passage);
    }

    /// Adds the node that a passage and its hop lead to. Gives the hop of each new passage.
    fn add_node(
        &mut self,
        stream: usize,
        planned: &StreamPlan,
        from: Option<(usize, usize)>,
    ) -> Vec<Option<usize>> {
        let network = self.schedule.network;
        let (own, (parent, ingress)) = (&network.streams[stream], from.unzip());
        let node = ingress.map_or(own.talker, |hop| network.receiver(planned.hops[hop].port));
        let is_tagged = |hop: usize| network.is_tagged(own, planned.hops[hop].port);
        let is_recovered = |hop: usize| {
            ingress.is_some_and(is_tagged)
                && !is_tagged(hop)
                && network.sender(planned.hops[hop].port) == node
        };
        let onward = (0..planned.hops.len())
            .filter(|&hop| planned.hops[hop].parent == ingress && !is_recovered(hop));
        let mut hops: Vec<Option<usize>> = onward.map(Some).collect();
        if hops.is_empty() || (0..planned.hops.len()).any(is_recovered) {
            hops.push(None);
        }
        let feed = parent.and_then(|parent| self.schedule.passages[parent].exit);
        let arrival = match feed {
            Some(Exit { departure, wire, cable, .. }) => {
                departure.map(|span| span.widened(-wire - cable, wire + cable))
            }
            None => {
                planned.is_scheduled().then(|| nanos(planned.offset)).map(|at| Span::new(at, at))
            }
        };
        let polices = |hop| network[node].is_switch() && is_policed(network, &planned.hops[hop]);
        let policer = feed.filter(|_| ingress.is_some_and(polices)).map(|feed| {
            let (precision, forwarding) =
                (nanos(network.precision()), nanos(network[node].forwarding_delay()));
            let slack = nanos(own.release_jitter) + 2 * precision;
            match arrival {
                Some(span) => Policer::Window(span.widened(precision, precision + forwarding)),
                None => Policer::Meter(feed.longest_stay.map(|stay| stay + slack)),
            }
        });
        for hop in &hops {
            let exit = hop.map(|hop| self.add_exit(stream, &planned.hops[hop]));
            let (period, children, inlets) = (nanos(own.period).max(1), 0..0, Vec::new());
            self.push(Passage {
                stream,
                node,
                period,
                parent,
                children,
                arrival,
                policer,
                exit,
                inlets,
            });
        }
        hops
    }

    /// The exit of the passage that is added next.
    fn add_exit(&mut self, stream: usize, &Hop { port, class, window, .. }: &Hop) -> Exit {
        let Schedule { network, queues, passages, .. } = &mut *self.schedule;
        let queue = *self.queues.entry((port, class)).or_insert_with(|| {
            let members = Vec::new();
            queues.push(Queue { port, class, members, overflow_wait: 0, is_exposed: false });
            queues.len() - 1
        });
        queues[queue].members.push(passages.len());
        let (wire, node) = (
            nanos(network.frame_time(&network.streams[stream], port)),
            &network[network.sender(port)],
        );
        let own_delays = nanos(node.forwarding_delay() + node.send_jitter + network.precision());
        let bound = self.delays.get(&(port, class)).filter(|_| window.is_none());
        let preempts = network.planning.integration == Integration::Preemption
            || network.port_table(port).is_some_and(|table| table.preemptible.contains(class));
        Exit {
            port,
            queue,
            wire,
            cable: nanos(network[port.link()].propagation_delay),
            departure: window.map(|own| Span::new(nanos(own.open), nanos(own.close()) - wire)),
            // Bounds take every wire to run at its nominal rate.
            longest_stay: bound.map(|delay| delay + delay / 100 + own_delays),
            is_preemptible: window.is_none() && preempts,
        }
    }
}
