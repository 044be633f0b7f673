//! Bounds for all queues together: each one's delay is the next one's jitter.
//!
//! Queues are taken in the order in which they feed each other. Those of a cycle start from no
//! delay at all and are raised until none rises. Any such state is sound: the first frame to
//! overstay its bound would have met only arrivals that kept theirs, and so cannot exist.

use std::cell::OnceCell;

use petgraph::Direction::Incoming;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use switchd_model::Duration;

use crate::curve::{Bundle, Curve, Flow};
use crate::line::Line;
use crate::ratio::Ratio;
use crate::service::{Above, Higher, Service};
use crate::shaper::Shaper;
use crate::traffic::{Feed, Traffic, Visit};
use crate::{Cause, QueueBound, Unbounded, deviation};

/// A bound that has risen this often is given a margin, which doubles with every other rise.
const PATIENCE: u32 = 12;
/// One that has risen this often, when the margin is some minutes, is taken to diverge.
const MAX_RISES: u32 = 88;
/// How often a cycle is gone through again, to take back what the margins added.
const TIGHTENINGS: usize = 4;

type Limit = Result<u64, Unbounded>;

/// What is known of one queue.
struct State {
    arrivals: Curve,
    delay: Limit,
    /// The most credit that its shaper gathers.
    credit: u64,
    rises: u32,
}

/// The bounds of every queue of some [`Traffic`].
pub struct Solution<'a> {
    traffic: &'a Traffic<'a>,
    shapers: Vec<Option<Shaper>>,
    above: Vec<Result<Vec<Above>, Cause>>,
    services: Vec<OnceCell<Result<Service<'a>, Cause>>>,
    states: Vec<State>,
    /// For each visit, the spread of the times at which its frames are queued.
    jitters: Vec<Limit>,
    /// An edge leads from each queue to those whose bounds depend on it.
    graph: DiGraph<(), (), usize>,
    /// The queues that depend on each other, each group after those that it depends on.
    components: Vec<Vec<usize>>,
    /// For each queue, its group.
    component_of: Vec<usize>,
    is_settled: Vec<bool>,
    is_stale: Vec<bool>,
}

fn dependencies(
    traffic: &Traffic<'_>,
    above: &[Result<Vec<Above>, Cause>],
) -> DiGraph<(), (), usize> {
    let visits = &traffic.visits;
    let mut edges: Vec<(usize, usize)> = visits
        .iter()
        .flat_map(|one| one.feeders().map(|before| (visits[before].queue, one.queue)))
        .collect();
    let mut graph = DiGraph::default();
    for (queue, above) in above.iter().enumerate() {
        graph.add_node(());
        edges.extend(above.iter().flatten().map(|above| (above.queue, queue)));
    }
    edges.sort_unstable();
    edges.dedup();
    graph.extend_with_edges(edges);
    graph
}

impl<'a> Solution<'a> {
    /// One in which no queue is settled yet.
    pub fn new(traffic: &'a Traffic<'a>) -> Self {
        let count = traffic.queues.len();
        let shapers: Vec<_> =
            traffic.queues.iter().map(|queue| Shaper::new(traffic, queue)).collect();
        let above: Vec<_> = (0..count).map(|queue| Above::all(traffic, queue)).collect();
        let empty = |_| State { arrivals: Curve::default(), delay: Ok(0), credit: 0, rises: 0 };
        let graph = dependencies(traffic, &above);
        let groups = kosaraju_scc(&graph).into_iter().rev();
        let components: Vec<Vec<usize>> =
            groups.map(|group| group.into_iter().map(NodeIndex::index).collect()).collect();
        let mut component_of = vec![0; count];
        for (place, component) in components.iter().enumerate() {
            component.iter().for_each(|&queue| component_of[queue] = place);
        }
        Self {
            traffic,
            shapers,
            above,
            services: (0..count).map(|_| OnceCell::new()).collect(),
            states: (0..count).map(empty).collect(),
            jitters: vec![Ok(0); traffic.visits.len()],
            graph,
            is_settled: vec![false; components.len()],
            components,
            component_of,
            is_stale: vec![true; count],
        }
    }

    /// Finds the bounds of `queues`, and of all that they depend on.
    pub fn settle(
        &mut self,
        queues: impl Iterator<Item = usize>,
        watch: &mut dyn FnMut(usize, usize),
    ) {
        let (mut pending, mut wanted): (Vec<usize>, Vec<usize>) = (queues.collect(), Vec::new());
        while let Some(queue) = pending.pop() {
            let place = self.component_of[queue];
            if !std::mem::replace(&mut self.is_settled[place], true) {
                wanted.push(place);
                let inputs = |&one| self.graph.neighbors_directed(NodeIndex::new(one), Incoming);
                pending
                    .extend(self.components[place].iter().flat_map(inputs).map(NodeIndex::index));
            }
        }
        wanted.sort_unstable();
        let (mut settled, count) = (0, self.states.len());
        for place in wanted {
            let component = std::mem::take(&mut self.components[place]);
            self.solve(&component, &mut || watch(settled, count));
            settled += component.len();
        }
    }

    fn solve(&mut self, component: &[usize], tick: &mut dyn FnMut()) {
        let queues = || component.iter().copied();
        while queues().any(|queue| self.is_stale[queue]) {
            for queue in queues() {
                tick();
                if std::mem::take(&mut self.is_stale[queue]) && self.raise(queue) {
                    let next = self.graph.neighbors(NodeIndex::new(queue));
                    next.for_each(|next| self.is_stale[next.index()] = true);
                }
            }
        }
        if queues().any(|queue| self.states[queue].rises > PATIENCE) {
            for queue in (0..TIGHTENINGS).flat_map(|_| queues()) {
                tick();
                self.tighten(queue);
            }
        }
    }

    fn service(&self, queue: usize) -> &Result<Service<'a>, Cause> {
        self.services[queue].get_or_init(|| {
            let shaper = self.shapers[queue].as_ref();
            Service::new(self.traffic, queue, self.above[queue].clone()?, shaper)
        })
    }

    /// The longest from the frame of `visit` being queued to its last bit leaving.
    pub fn delay_of(&self, visit: usize) -> Limit {
        let visit = &self.traffic.visits[visit];
        let service = self.service(visit.queue).as_ref();
        let delay = self.states[visit.queue].delay?;
        Ok(service.map_or(delay, |service| service.delay_of(visit.work, delay)))
    }

    fn jitter_of(&self, visit: usize) -> Limit {
        let visit = &self.traffic.visits[visit];
        let before = match visit.parent {
            // The talker's clock may be behind a port's at one release, and ahead at the next.
            None => {
                (visit.stream.release_jitter + self.traffic.network.precision().times(2)).nanos()
            }
            // Of each frame one copy comes, as early as the fastest or as late as the slowest.
            Some(_) => {
                let (mut first, mut last) = (u64::MAX, 0);
                for feeder in visit.feeders() {
                    let Visit { work, soonest, .. } = self.traffic.visits[feeder];
                    let wait = self.jitters[feeder]?
                        .saturating_add(self.delay_of(feeder)?.saturating_sub(work));
                    (first, last) = (first.min(soonest), last.max(soonest.saturating_add(wait)));
                }
                if last == u64::MAX { last } else { last - first }
            }
        };
        Ok(before.saturating_add(visit.spread))
    }

    fn flow(&self, visit: usize) -> Option<Flow> {
        let (jitter, visit) = (self.jitters[visit].ok()?, &self.traffic.visits[visit]);
        Some(Flow { work: visit.work, period: visit.stream.period.nanos(), jitter })
    }

    fn bundle(&self, feed: &Feed) -> Bundle {
        let flows = feed.visits.iter().map(|&visit| self.flow(visit)).collect();
        let Some(slope) = feed.scale else { return Bundle { flows, caps: Vec::new() } };
        let visits = || feed.visits.iter().map(|&visit| &self.traffic.visits[visit]);
        // All frames but the first crossed the link within the span.
        let link = Line { slope, burst: visits().map(|visit| visit.work).max().unwrap_or(0) };
        let shaped = feed.source.and_then(|source| {
            let is_whole = self.service(source).as_ref().is_ok_and(|one| !one.is_preemptible);
            let shaper = self.shapers[source].as_ref().filter(|_| is_whole)?;
            Some(shaper.departures(self.states[source].credit))
        });
        let shaped = shaped.into_iter().flatten().map(|cap| cap.times(slope));
        let spread = visits().map(|visit| visit.spread).max().unwrap_or(0);
        Bundle { flows, caps: shaped.chain([link]).map(|cap| cap.advanced(spread)).collect() }
    }

    /// Brings the arrivals of `queue` up to date, and says whether they have changed.
    fn refresh(&mut self, queue: usize) -> bool {
        let (traffic, mut has_changed) = (self.traffic, false);
        for visit in traffic.queues[queue].visits() {
            let jitter = self.jitter_of(visit);
            has_changed |= std::mem::replace(&mut self.jitters[visit], jitter).ok() != jitter.ok();
        }
        let bundles = traffic.queues[queue].feeds.iter().map(|feed| self.bundle(feed)).collect();
        let arrivals = Curve(bundles);
        has_changed |= arrivals != self.states[queue].arrivals;
        self.states[queue].arrivals = arrivals;
        has_changed
    }

    fn blame(&self, queue: usize, cause: Cause) -> Unbounded {
        let queue = &self.traffic.queues[queue];
        Unbounded { cause, queue: Some((queue.port, queue.class)) }
    }

    /// The delay and the credit of `queue`, if all else that is known holds.
    fn evaluate(&self, queue: usize) -> (Limit, u64) {
        let shaper = self.shapers[queue].as_ref();
        let service = match self.service(queue) {
            Ok(service) => service,
            Err(cause) => {
                return (Err(self.blame(queue, *cause)), shaper.map_or(0, |one| one.ceiling.1));
            }
        };
        let higher = service.above.iter().map(|&above| {
            let State { arrivals, delay, credit, .. } = &self.states[above.queue];
            let shaper = self.shapers[above.queue].as_ref().map(|shaper| (shaper, *credit));
            Higher { arrivals, delay: delay.ok(), shaper, above }
        });
        let (waits, credit) = service.waits(shaper, &higher.collect::<Vec<_>>());
        let delay = deviation::delay(&self.states[queue].arrivals, service, &waits);
        let delay = delay.ok_or_else(|| {
            let above = service.above.iter().map(|above| above.queue);
            let unshaped = above.filter(|&other| self.shapers[other].is_none());
            let visits = unshaped.clone().chain([queue]).flat_map(|one| self.visits(one));
            let mut inputs = (visits.map(|visit| self.jitters[visit]))
                .chain(unshaped.map(|other| self.states[other].delay));
            inputs.find_map(Result::err).unwrap_or(self.blame(queue, Cause::Overload))
        });
        (delay, credit)
    }

    fn visits(&self, queue: usize) -> impl Iterator<Item = usize> {
        self.traffic.queues[queue].visits()
    }

    /// Raises the bounds of `queue` to what its inputs call for, and says whether others must look.
    fn raise(&mut self, queue: usize) -> bool {
        let has_changed = self.refresh(queue);
        let ((delay, credit), state) = (self.evaluate(queue), &self.states[queue]);
        let has_risen = credit > state.credit
            || state.delay.is_ok_and(|old| delay.ok().is_none_or(|new| new > old));
        if !has_risen {
            return has_changed;
        }
        let margin = state.rises.checked_sub(PATIENCE).map_or(0, |over| 1 << (over / 2).min(62));
        let widen = |old: u64, new: u64| if new > old { new.saturating_add(margin) } else { old };
        let delay = state.delay.and_then(|old| match delay {
            _ if state.rises >= MAX_RISES => Err(self.blame(queue, Cause::Divergence)),
            // Whether a queue keeps up is a matter of rates. If it did, its bound has run away.
            Err(why) if old > 0 && why == self.blame(queue, Cause::Overload) => {
                Err(self.blame(queue, Cause::Divergence))
            }
            delay => delay.map(|new| widen(old, new)),
        });
        let state = &mut self.states[queue];
        (state.delay, state.credit) = (delay, widen(state.credit, credit));
        state.rises += 1;
        true
    }

    /// Lowers the bounds of `queue` to what its inputs call for. These are sound by now.
    fn tighten(&mut self, queue: usize) {
        self.refresh(queue);
        let (delay, credit) = self.evaluate(queue);
        let state = &mut self.states[queue];
        state.delay = state.delay.map(|old| old.min(delay.unwrap_or(old)));
        state.credit = state.credit.min(credit);
    }

    pub fn queue_bounds(&self) -> Vec<QueueBound> {
        let queues = self.traffic.queues.iter().zip(&self.states).enumerate();
        let bounds = queues.map(|(place, (queue, state))| {
            let backlog = state.delay.ok().map(|delay| self.backlog(place, delay));
            QueueBound {
                port: queue.port,
                class: queue.class,
                delay: state.delay.ok().map(Duration::from_nanos),
                backlog: backlog.map(|(bytes, _)| bytes),
                frames: backlog.map(|(_, frames)| frames),
                unbounded: state.delay.err(),
            }
        });
        bounds.collect()
    }

    /// The most bytes and frames in `queue`. All of them came within `delay`, and all but the one
    /// on the wire will be sent within `delay` of the last.
    fn backlog(&self, queue: usize, delay: u64) -> (u64, u64) {
        let traffic = self.traffic;
        let works = || traffic.works(&traffic.queues[queue]);
        let sendable = delay.saturating_add(works().max().unwrap_or(0));
        let work = self.states[queue].arrivals.at(delay).min(sendable);
        let (mut bytes, mut frames, mut densest) = (0_u64, 0_u64, 0);
        for place in self.visits(queue) {
            let visit = &traffic.visits[place];
            let size =
                u64::from(traffic.network.frame_size(visit.stream, traffic.queues[queue].port));
            let stay = self.delay_of(place).unwrap_or(delay);
            let count = self.flow(place).map_or(u64::MAX, |flow| flow.frames(stay));
            bytes = bytes.saturating_add(count.saturating_mul(size));
            frames = frames.saturating_add(count);
            densest = densest.max(Ratio::new(size, visit.work).floor_of(work));
        }
        (bytes.min(densest), frames.min(work / works().min().unwrap_or(1)))
    }
}
