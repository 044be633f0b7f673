//! One stream's windows: each must hold its frame and follow the last, and all keep its limits.

use num_integer::Integer;
use switchd_model::network::{Integration, Network, PortId, Stream};
use switchd_model::plan::{Hop, PCF_SIZE, PcfHop, Plan, StreamPlan, Window};
use switchd_model::{Class, ClassSet};

use crate::{Nanos, ns, require};

/// A stream's first frame at one port.
pub struct Visit<'a> {
    pub stream: &'a Stream,
    pub port: PortId,
    pub class: Class,
    /// The earliest that it can be in its queue, by the port's clock.
    pub arrival: Nanos,
    pub window: Window,
}

/// The frames at one port that have no windows.
#[derive(Clone, Default)]
pub struct Others<'a> {
    pub classes: ClassSet,
    largest: u16,
    pcfs: Vec<&'a PcfHop>,
}

/// Those of every port.
pub struct Traffic<'a> {
    network: &'a Network,
    ports: Vec<Others<'a>>,
}

impl<'a> Traffic<'a> {
    pub fn new(network: &'a Network, plan: &'a Plan) -> Self {
        let undeclared = |port: PortId| {
            let largest = network[port.link()].best_effort_size;
            let class = (largest > 0).then(|| network.undeclared_class(port));
            Others { classes: class.into_iter().collect(), largest, pcfs: Vec::new() }
        };
        let mut ports: Vec<Others<'a>> = network.port_ids().map(undeclared).collect();
        for (stream, planned) in network.streams.iter().zip(&plan.streams) {
            let hops = planned.iter().flat_map(|planned| &planned.hops);
            for hop in hops.filter(|hop| hop.window.is_none()) {
                if let Some(others) = ports.get_mut(hop.port.0) {
                    others.classes = others.classes.iter().chain([hop.class]).collect();
                    others.largest = others.largest.max(network.frame_size(stream, hop.port));
                }
            }
        }
        for hop in plan.pcfs.iter().flat_map(|flow| &flow.hops) {
            ports.get_mut(hop.port.0).into_iter().for_each(|others| others.pcfs.push(hop));
        }
        Self { network, ports }
    }

    pub fn others(&self, port: PortId) -> &Others<'a> {
        &self.ports[port.0]
    }

    /// Follows a frame from its release to every listener. The route must have been checked.
    pub fn visits(&self, stream: &'a Stream, plan: &StreamPlan) -> Result<Vec<Visit<'a>>, String> {
        let network = self.network;
        let (release, period) = (ns(plan.offset), ns(stream.period));
        require(!stream.is_offset_given || (release - ns(stream.offset)) % period == 0, || {
            "it is not released at the offset that the file gives".to_owned()
        })?;
        let mut visits: Vec<Visit<'a>> = Vec::new();
        for (place, hop) in plan.hops.iter().enumerate().filter(|_| plan.is_scheduled()) {
            let (port, at) = (hop.port, || network.port_name(hop.port));
            let window = hop.window.ok_or_else(|| format!("it has no window at {}", at()))?;
            let (open, close) = (ns(window.open), ns(window.close()));
            let copies = plan.feeders(network, place).map(|feeder| self.handover(&visits[feeder]));
            let span = copies.reduce(|all, one| (all.0.min(one.0), all.1.max(one.1)));
            let (arrival, queued) = span.unwrap_or((release, release));
            require(open >= queued, || format!("its window at {} opens before it is there", at()))?;
            let lateness = self.lateness(stream, hop, window);
            let end = open + lateness + ns(network.frame_time(stream, port));
            require(end <= close, || format!("its window at {} is too short", at()))?;
            let grain = ns(network.planning.granularity);
            require([release, open, close].iter().all(|time| time % grain == 0), || {
                format!("its window at {} is off the grid", at())
            })?;
            require(
                network.planning.wrap_windows || open / period == (close - 1) / period,
                || format!("its window at {} runs over the end of the cycle", at()),
            )?;
            if !network[network.receiver(port)].is_switch() {
                let clocks = hop.parent.map_or(0, |_| ns(network.precision()));
                let latency = end + ns(network[port.link()].propagation_delay) + clocks - release;
                require(stream.deadline.is_none_or(|limit| latency <= ns(limit)), || {
                    format!("it takes {latency} ns through {}, past its deadline", at())
                })?;
                require(stream.jitter.is_none_or(|limit| lateness <= ns(limit)), || {
                    format!("its jitter at {} is {lateness} ns, past its limit", at())
                })?;
            }
            visits.push(Visit { stream, port, class: hop.class, arrival, window });
        }
        Ok(visits)
    }

    /// The earliest and the latest that the frame is queued in the next node, by that node's clock.
    fn handover(&self, before: &Visit<'_>) -> (Nanos, Nanos) {
        let network = self.network;
        let next = &network[network.receiver(before.port)];
        let cable = ns(network[before.port.link()].propagation_delay);
        let first_end = ns(before.window.open + network.frame_time(before.stream, before.port));
        (
            first_end + cable + ns(next.min_forwarding_delay) - ns(network.precision()),
            ns(before.window.close()) + cable + ns(next.forwarding_delay() + network.precision()),
        )
    }

    /// How long after the opening the frame may start.
    fn lateness(&self, stream: &Stream, hop: &Hop, window: Window) -> Nanos {
        let (network, port) = (self.network, hop.port);
        let others = self.others(port);
        let mut blocking = match others.largest {
            size @ 1.. if !window.is_guarded => ns(network.wire_time(port, size)),
            _ => 0,
        };
        if network.planning.integration == Integration::Preemption {
            let fragment = network.planning.preemption_overhead.into();
            blocking = blocking.min(ns(network.speed(port).time_of(fragment)));
        }
        let own = ns(network[network.sender(port)].send_jitter) + blocking;
        let Some(sync) = network.sync else { return own };
        let (cycle, pcf) = (ns(sync.integration_cycle), ns(network.wire_time(port, PCF_SIZE)));
        // Over all its periods, the window falls on every multiple of this in the cycle.
        let spacing = cycle.gcd(&ns(stream.period));
        let mut lateness = own;
        while lateness <= ns(window.length) {
            let in_the_way = others.pcfs.iter().map(|hop| {
                let first = Nanos::from(hop.earliest_arrival) - ns(window.open) - lateness;
                let last = Nanos::from(hop.latest_finish) - ns(window.open) - 1;
                let is_met = last.div_euclid(spacing) * spacing >= first;
                Nanos::from(is_met) * ((last - first) / cycle + 1)
            });
            match own + pcf * in_the_way.sum::<Nanos>() {
                longer if longer > lateness => lateness = longer,
                _ => break,
            }
        }
        lateness
    }
}
