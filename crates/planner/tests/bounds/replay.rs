//! Plays a plan's frames through the real egress, and holds each to its bounds.

use std::collections::BTreeMap;

use fastrand::Rng;
use switchd_model::network::{NodeId, PortId, StreamKind};
use switchd_model::plan::{Hop, PCF_CLASS, PCF_SIZE};
use switchd_model::{Class, Duration, Time};
use switchd_shaping::{Egress, Settings, Step, Timeline};

use crate::case::{Case, US};

/// Frames are released for this long, and have as long again to arrive.
const SPAN: u64 = 12_000 * US;
const FCS: u16 = 4;

/// A stream, or the PCFs of one master.
struct Flow {
    stream: Option<usize>,
    size: u16,
    hops: Vec<Hop>,
}

#[derive(Clone, Copy)]
struct Frame {
    flow: usize,
    hop: usize,
    released: u64,
}

enum Event {
    Queued(Frame),
    Left(Frame, u64),
    Poll(PortId),
}

struct Replay<'a> {
    case: &'a Case,
    random: Rng,
    flows: Vec<Flow>,
    /// A queued frame goes with the time at which it came; undeclared ones are none.
    ports: Vec<Egress<Option<(Frame, u64)>>>,
    /// Whether undeclared frames fill a port's idle time, or only start just before others come.
    floods: bool,
    wakes: Vec<u64>,
    events: BTreeMap<(u64, u64), Event>,
    posted: u64,
    /// The bytes and the frames in each queue.
    held: BTreeMap<(PortId, Class), (u64, u64)>,
    /// For each stream and listener, the frames that are still due, and the longest latency.
    seen: BTreeMap<(usize, NodeId), (u64, u64)>,
}

/// Returns, for each bound that exists, the share of it that the slowest frame took.
pub fn assert_sound(case: &Case, seed: u64) -> Vec<f64> {
    let mut replay = Replay::new(case, Rng::with_seed(seed));
    replay.release();
    while let Some(((now, _), event)) = replay.events.pop_first().filter(|e| e.0.0 < 2 * SPAN) {
        match event {
            Event::Queued(frame) => replay.queue(frame, now),
            Event::Left(frame, since) => replay.leave(frame, since, now),
            Event::Poll(port) => replay.poll(port, now),
        }
    }
    let shares = case.analysis.bounds.iter().filter_map(|bound| {
        let worst = bound.worst_case?.nanos();
        let (due, longest) = *replay.seen.get(&(bound.stream, bound.listener))?;
        assert!(due == 0 || worst > SPAN / 2, "{due} frames never came: {bound:?}");
        Some(longest as f64 / worst as f64)
    });
    shares.collect()
}

impl<'a> Replay<'a> {
    fn new(case: &'a Case, mut random: Rng) -> Self {
        let Case { network, plan, .. } = case;
        let streams = plan.streams.iter().enumerate().filter_map(|(index, own)| {
            let hops = own.as_ref()?.hops.clone();
            Some(Flow { stream: Some(index), size: network.streams[index].size, hops })
        });
        let pcfs = plan.pcfs.iter().map(|flow| {
            let hops = flow.hops.iter().map(|hop| Hop {
                port: hop.port,
                parent: hop.parent,
                class: PCF_CLASS,
                window: None,
            });
            Flow { stream: None, size: PCF_SIZE, hops: hops.collect() }
        });
        let ports = network.port_ids().map(|port| {
            let own = plan.ports.get(&port).cloned().unwrap_or_default();
            let gates = Timeline::starting(own.gates.as_ref(), Time::ZERO);
            let ideal = Settings::ideal(network.speed(port), 1024);
            Egress::new(Settings { gates, idle_slopes: own.idle_slopes, ..ideal }, Time::ZERO)
        });
        Self {
            case,
            floods: random.u8(..4) == 0,
            random,
            flows: pcfs.chain(streams).collect(),
            ports: ports.collect(),
            wakes: vec![0; network.links.len() * 2],
            events: BTreeMap::new(),
            posted: 0,
            held: BTreeMap::new(),
            seen: BTreeMap::new(),
        }
    }

    /// Frames leave, then come, and then the port chooses.
    fn post(&mut self, at: u64, event: Event) {
        let rank = match event {
            Event::Left(..) => 0,
            Event::Queued(_) => 1,
            Event::Poll(_) => 2,
        };
        self.posted += 1;
        self.events.insert((at, rank << 32 | self.posted), event);
    }

    /// Up to `most`, and mostly at one end.
    fn extreme(&mut self, most: Duration) -> u64 {
        [0, most.nanos(), self.random.u64(..=most.nanos())][self.random.usize(..3)]
    }

    /// Streams without windows start together, or nearly so.
    fn release(&mut self) {
        let Case { network, plan, .. } = self.case;
        let (start, scatter) = (self.random.u64(1..2000 * US), self.random.u64(..4).pow(5) * US);
        for flow in 0..self.flows.len() {
            let (first, period, jitter) = match self.flows[flow].stream {
                None => {
                    let cycle = network.sync.unwrap().integration_cycle;
                    (plan.pcfs[flow].dispatch.nanos(), cycle, Duration::ZERO)
                }
                Some(index) => {
                    let (stream, own) = (&network.streams[index], plan.streams[index].as_ref());
                    let offset = own.filter(|own| own.is_scheduled()).map(|own| own.offset.nanos());
                    let first = offset.unwrap_or(start + self.random.u64(..=scatter));
                    let is_timed = stream.kind == StreamKind::Tt;
                    (first, stream.period, stream.release_jitter.times((!is_timed).into()))
                }
            };
            for due in (first..SPAN).step_by(period.nanos() as usize) {
                let released = due + self.extreme(jitter);
                if let Some(index) = self.flows[flow].stream {
                    for listener in network.streams[index].listeners() {
                        self.seen.entry((index, listener)).or_default().0 += 1;
                    }
                }
                self.forward(Frame { flow, hop: 0, released }, None, released);
            }
        }
    }

    fn forward(&mut self, frame: Frame, parent: Option<usize>, now: u64) {
        let network = &self.case.network;
        for hop in 0..self.flows[frame.flow].hops.len() {
            let next = self.flows[frame.flow].hops[hop];
            if next.parent == parent {
                let node = &network[network.sender(next.port)];
                let spread = node.forwarding_delay() - node.min_forwarding_delay;
                let forwarding = node.min_forwarding_delay.nanos() + self.extreme(spread);
                let at = now + parent.map_or(0, |_| forwarding);
                self.post(at, Event::Queued(Frame { hop, ..frame }));
                if at > now + 1 || parent.is_none() {
                    self.post(at.saturating_sub(1), Event::Poll(next.port));
                }
            }
        }
    }

    fn queue(&mut self, frame: Frame, now: u64) {
        let flow = &self.flows[frame.flow];
        let Hop { port, class, .. } = flow.hops[frame.hop];
        let (len, time) = ((flow.size - FCS).into(), Time::from_nanos(now));
        let is_taken = self.ports[port.0].enqueue(class, len, Some((frame, now)), time).is_ok();
        if is_taken && flow.stream.is_some() {
            let held = self.held.entry((port, class)).or_default();
            *held = (held.0 + u64::from(flow.size), held.1 + 1);
            let bound = self.bound_of(port, class);
            let held = self.held[&(port, class)];
            assert!(bound.backlog.is_none_or(|most| held.0 <= most), "{held:?} in {bound:?}");
            assert!(bound.frames.is_none_or(|most| held.1 <= most), "{held:?} in {bound:?}");
        }
        self.post(now, Event::Poll(port));
    }

    fn bound_of(&self, port: PortId, class: Class) -> &'a switchd_bounds::QueueBound {
        self.case.analysis.queues.iter().find(|one| (one.port, one.class) == (port, class)).unwrap()
    }

    fn poll(&mut self, port: PortId, now: u64) {
        let (time, lowest) = (Time::from_nanos(now), Class::ALL[0]);
        let size = self.case.network[port.link()].best_effort_size;
        let egress = &mut self.ports[port.0];
        let offers = now < SPAN && self.random.u8(..8) < if self.floods { 7 } else { 4 };
        if size > 0 && egress.queued(lowest) == 0 && offers {
            _ = egress.enqueue(lowest, (size - FCS).into(), None, time);
        }
        let wake = match egress.poll(time) {
            Step::Send(grant) => {
                if let Some((_, Some((frame, since)))) = egress.commit(grant) {
                    self.post(grant.end.nanos(), Event::Left(frame, since));
                }
                grant.end.nanos()
            }
            Step::Discard(class) => {
                egress.discard(class);
                return self.post(now, Event::Poll(port));
            }
            Step::Wait { until, .. } => until.nanos(),
        };
        if std::mem::replace(&mut self.wakes[port.0], wake) != wake {
            self.post(wake, Event::Poll(port));
        }
    }

    fn leave(&mut self, frame: Frame, since: u64, now: u64) {
        let Case { network, analysis, .. } = self.case;
        let flow = &self.flows[frame.flow];
        let Hop { port, class, .. } = flow.hops[frame.hop];
        let arrived = now + network[port.link()].propagation_delay.nanos();
        if let Some(stream) = flow.stream {
            let held = self.held.get_mut(&(port, class)).unwrap();
            *held = (held.0 - u64::from(flow.size), held.1 - 1);
            let (queue, stay) = (self.bound_of(port, class), now - since);
            assert!(queue.delay.is_none_or(|most| stay <= most.nanos()), "{stay} in {queue:?}");
            let end = (stream, network.receiver(port));
            if let Some(bound) = analysis.bounds.iter().find(|b| (b.stream, b.listener) == end) {
                let latency = Duration::from_nanos(arrived - frame.released);
                let range = bound.best_case..=bound.worst_case.unwrap_or(Duration::MAX);
                assert!(range.contains(&latency), "{latency} for {bound:?}");
                let (due, longest) = self.seen.get_mut(&end).unwrap();
                (*due, *longest) = (*due - 1, latency.nanos().max(*longest));
            }
        }
        self.forward(frame, Some(frame.hop), arrived);
    }
}
