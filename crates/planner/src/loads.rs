//! How full each port is, and what its windows let a stream without windows do there.

use switchd_model::network::{Integration, Network, PortId, Stream, StreamKind};
use switchd_model::plan::{Hop, PCF_CLASS, PCF_SIZE, Plan, StreamPlan, Window};
use switchd_model::{Class, ClassSet, Duration};

use crate::unscheduled::{SHAPED_SHARE, is_shaped};

#[derive(Clone, Copy, Default)]
struct Load {
    /// The shares of the port's time that are promised, in all and to credit-shaped streams.
    all: f64,
    shaped: f64,
    /// The classes that have windows.
    timed: ClassSet,
    /// Of the windows without a guard band, the lowest class and the least room for a lower frame.
    unguarded: Option<(Class, Duration)>,
}

/// Those of every port.
pub struct Loads<'a> {
    network: &'a Network,
    ports: Vec<Load>,
}

fn share(time: Duration, period: Duration) -> f64 {
    time.nanos() as f64 / period.nanos() as f64
}

impl<'a> Loads<'a> {
    /// What the streams that have a place in `plan` take, and its PCFs.
    pub fn new(network: &'a Network, plan: &Plan) -> Self {
        let mut loads = Self { network, ports: vec![Load::default(); network.links.len() * 2] };
        for (stream, planned) in network.streams.iter().zip(&plan.streams) {
            planned.iter().for_each(|planned| loads.add(stream, planned));
        }
        let cycle = network.sync.unwrap_or_default().integration_cycle;
        for hop in plan.pcfs.iter().flat_map(|flow| &flow.hops) {
            loads.ports[hop.port.0].all += share(network.wire_time(hop.port, PCF_SIZE), cycle);
        }
        loads
    }

    pub fn add(&mut self, stream: &Stream, planned: &StreamPlan) {
        for hop in &planned.hops {
            match hop.window {
                Some(window) => self.add_window(stream, hop, window),
                None => self.shift(stream, hop.port, 1.0),
            }
        }
    }

    /// Takes a stream without windows away.
    pub fn remove(&mut self, stream: &Stream, planned: &StreamPlan) {
        planned.hops.iter().for_each(|hop| self.shift(stream, hop.port, -1.0));
    }

    fn shift(&mut self, stream: &Stream, port: PortId, sign: f64) {
        let needs = sign * self.needs(stream, port);
        self.ports[port.0].all += needs;
        self.ports[port.0].shaped += if is_shaped(stream) { needs } else { 0.0 };
    }

    fn add_window(&mut self, stream: &Stream, &Hop { port, class, .. }: &Hop, window: Window) {
        let (network, load) = (self.network, &mut self.ports[port.0]);
        load.all += share(window.length, stream.period);
        load.timed = load.timed.iter().chain([class]).collect();
        if !window.is_guarded {
            let room = window.length
                - network.frame_time(stream, port)
                - network[network.sender(port)].send_jitter
                - network.wire_time(port, PCF_SIZE).times(window.pcfs.into());
            let (lowest, least) = load.unguarded.unwrap_or((class, room));
            load.unguarded = Some((lowest.min(class), least.min(room)));
        }
    }

    fn needs(&self, stream: &Stream, port: PortId) -> f64 {
        match stream.kind {
            StreamKind::Be => 0.0,
            _ => share(self.network.frame_time(stream, port), stream.period),
        }
    }

    /// The share of the port's time that is promised.
    pub fn of(&self, port: PortId) -> f64 {
        self.ports[port.0].all
    }

    pub fn has_room(&self, stream: &Stream, port: PortId) -> bool {
        let (Load { all, shaped, .. }, needs) = (self.ports[port.0], self.needs(stream, port));
        all + needs < 1.0 && !(is_shaped(stream) && shaped + needs > SHAPED_SHARE)
    }

    /// Whether the stream could not touch a window of the port, however long that is.
    pub fn is_clear_of_windows(&self, stream: &Stream, port: PortId) -> bool {
        let Load { timed, unguarded, .. } = self.ports[port.0];
        unguarded.is_none() && !timed.contains(self.network.class_of(port, stream.priority))
    }

    /// Whether the port's windows and PCFs hold as they are with the stream beside them.
    pub fn is_tolerated(&self, stream: &Stream, port: PortId) -> bool {
        let (network, Load { timed, unguarded, .. }) = (self.network, self.ports[port.0]);
        let class = network.class_of(port, stream.priority);
        let mut blocking = network.frame_time(stream, port);
        if network.planning.integration == Integration::Preemption {
            let fragment = network.planning.preemption_overhead.into();
            blocking = blocking.min(network.speed(port).time_of(fragment));
        }
        !timed.contains(class)
            && (network.sync.is_none() || class != PCF_CLASS)
            && unguarded.is_none_or(|(lowest, room)| class < lowest && blocking <= room)
    }
}
