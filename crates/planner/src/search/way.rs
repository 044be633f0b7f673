//! What one route asks of a time-triggered stream: window lengths, and the delays between them.
//!
//! Times in the search are plain nanoseconds, signed because it works with differences.

use num_integer::Integer;
use switchd_model::network::{Integration, Network, PortId, Stream, StreamKind, WindowMethod};
use switchd_model::plan::{PCF_CLASS, PCF_SIZE, PcfFlow, StreamPlan};
use switchd_model::{Class, ClassSet, Duration, Problem};

use crate::routes::{self, Branch, Tree};

/// Longer than any route, and still safe to add to.
pub const UNLIMITED: i64 = i64::MAX / 4;

pub fn nanos(duration: Duration) -> i64 {
    duration.nanos().min(UNLIMITED.cast_unsigned()).cast_signed()
}

pub fn duration(nanos: i64) -> Duration {
    Duration::from_nanos(nanos.max(0).cast_unsigned())
}

/// Whether the user has written this port's gates, so that no window can be put there.
pub fn is_hand_gated(network: &Network, port: PortId) -> bool {
    network.port_table(port).is_some_and(|table| table.gates.is_some())
}

/// From the start of a window at `port` to the earliest that its frame is in the next node's
/// queue, by that node's clock.
pub fn to_earliest(network: &Network, stream: &Stream, port: PortId) -> i64 {
    let (cable, next) = (network[port.link()].propagation_delay, &network[network.receiver(port)]);
    nanos(network.frame_time(stream, port)) + nanos(cable + next.min_forwarding_delay)
        - nanos(network.precision())
}

/// What holds for every stream of a network.
pub struct Rules<'a> {
    pub network: &'a Network,
    pub method: WindowMethod,
    pub grain: i64,
    /// For each port, the integration windows.
    integration: Vec<Vec<(i64, i64)>>,
    /// For each port, the classes that time-triggered frames can have to themselves.
    free: Vec<ClassSet>,
    /// For each port, the largest frame that has no window.
    largest: Vec<u16>,
}

/// One stream at one port.
#[derive(Clone, Copy, Debug)]
pub struct Leg {
    pub port: PortId,
    pub parent: Option<usize>,
    /// The frame's own time.
    pub wire: i64,
    /// How late it may start, PCFs aside (theorem 3, and the node's own jitter).
    pub lateness: i64,
    /// The most by which it may be late in all.
    pub jitter_limit: i64,
    pub is_guarded: bool,
    pub pcf_time: i64,
    /// From the window's end to the frame surely being in the next node's queue, by that node's
    /// clock (lemma 7, with the frame's time counted once).
    pub to_ready: i64,
    /// From the window's start to the earliest that it can be there.
    pub to_earliest: i64,
    /// If the next node is a listener, from the window's end to the last bit being there.
    pub to_listener: Option<i64>,
    /// The least time from the window's start to the last listener behind it.
    pub remaining: i64,
    /// The class that its priority leads to, if that is free, and every class that it may use.
    pub preferred: Class,
    pub classes: ClassSet,
    /// Where its window must open, because frames are running through it.
    pub pin: Option<i64>,
}

/// One stream on one route.
#[derive(Clone, Debug)]
pub struct Way {
    pub legs: Vec<Leg>,
    /// The legs to listeners of a replicated stream, each with one that feeds it beside its parent.
    pub merges: Vec<(usize, usize)>,
    pub period: i64,
    pub deadline: i64,
    /// The release that the file demands.
    pub offset: Option<i64>,
}

impl Leg {
    /// Its classes, the preferred one first.
    pub fn queues(&self) -> impl Iterator<Item = Class> {
        let others = self.classes.iter().rev().filter(|class| *class != self.preferred);
        std::iter::once(self.preferred).chain(others)
    }
}

impl Way {
    /// The latency if nothing is in the way.
    pub fn least_latency(&self) -> i64 {
        let roots = self.legs.iter().filter(|leg| leg.parent.is_none());
        roots.map(|leg| leg.remaining).max().unwrap_or(0)
    }
}

impl<'a> Rules<'a> {
    /// The streams without windows are taken to have their `earlier` or their usual routes.
    pub fn new(
        network: &'a Network,
        pcfs: &[PcfFlow],
        earlier: &[Option<StreamPlan>],
        method: WindowMethod,
    ) -> Self {
        let mut integration = vec![Vec::new(); network.links.len() * 2];
        for hop in pcfs.iter().flat_map(|flow| &flow.hops) {
            integration[hop.port.0].push((hop.earliest_arrival, hop.latest_finish));
        }
        let (mut taken, mut largest) = (vec![0; integration.len()], vec![0; integration.len()]);
        let mut note = |port: PortId, class: Class, size: u16| {
            taken[port.0] |= 1 << class.get();
            largest[port.0] = size.max(largest[port.0]);
        };
        for port in network.port_ids().filter(|port| network[port.link()].best_effort_size > 0) {
            note(port, network.undeclared_class(port), network[port.link()].best_effort_size);
        }
        for (index, stream) in
            network.streams.iter().enumerate().filter(|(_, own)| own.kind != StreamKind::Tt)
        {
            for Branch { port, .. } in routes::first_choice(network, index, earlier) {
                note(
                    port,
                    network.class_of(port, stream.priority),
                    network.frame_size(stream, port),
                );
            }
        }
        let free =
            network.port_ids().map(|port| free_classes(network, taken[port.0], port)).collect();
        Self {
            network,
            method,
            grain: nanos(network.planning.granularity),
            integration,
            free,
            largest,
        }
    }

    /// `time`, rounded up to the grid.
    pub fn align(&self, time: i64) -> i64 {
        if self.grain == 1 { time } else { time + (-time).rem_euclid(self.grain) }
    }

    /// Refuses a network in which `stream` could find no queue.
    pub fn check_queues(&self, stream: &Stream, tree: &Tree) -> Result<(), Problem> {
        let full = tree.iter().find(|branch| self.free[branch.port.0] == ClassSet::NONE);
        full.map_or(Ok(()), |branch| {
            let (name, port) = (&stream.name, self.network.port_name(branch.port));
            let cause = format!("other traffic leaves `{name}` no traffic class at {port}");
            Err(Problem::new(
                cause,
                "give the streams that are not time-triggered lower priorities",
            ))
        })
    }

    /// What `port` asks of `stream`; none if it cannot take it.
    pub fn leg(&self, stream: &Stream, port: PortId) -> Option<Leg> {
        let (network, free) = (self.network, self.free[port.0]);
        let own = network.class_of(port, stream.priority);
        // Class 7 is network control's, unless nothing else is left.
        let spare = || free.iter().rev().find(|class| *class != PCF_CLASS).or(free.iter().next());
        let preferred = Some(own).filter(|own| free.contains(*own)).or_else(spare)?;
        let extra = free.bits() & network.planning.tt_classes.bits();
        let (link, next) = (&network[port.link()], &network[network.receiver(port)]);
        let is_last = !next.is_switch();
        let jitter_limit = stream.jitter.filter(|_| is_last).map_or(UNLIMITED, nanos);

        let blocking = match self.largest[port.0] {
            0 => 0,
            size => nanos(network.wire_time(port, size)),
        };
        let cut = nanos(network.speed(port).time_of(network.planning.preemption_overhead.into()));
        let shuffling = match network.planning.integration {
            Integration::GuardBand => None,
            Integration::Shuffling => Some(blocking),
            Integration::Preemption => Some(blocking.min(cut)),
        };
        let sender = &network[network.sender(port)];
        let (own_jitter, pcf_time) =
            (nanos(sender.send_jitter), nanos(network.wire_time(port, PCF_SIZE)));
        let all_pcfs = pcf_time * self.integration[port.0].len() as i64;
        // As in the paper, a tight jitter limit turns the guard band on at the last port.
        let shuffling = shuffling.filter(|delay| own_jitter + delay + all_pcfs <= jitter_limit);

        let (wire, cable) = (nanos(network.frame_time(stream, port)), link.propagation_delay);
        let precision = nanos(network.precision());
        (!is_hand_gated(network, port)).then(|| Leg {
            port,
            parent: None,
            wire,
            lateness: own_jitter + shuffling.unwrap_or(0),
            jitter_limit,
            is_guarded: shuffling.is_none(),
            pcf_time,
            to_ready: nanos(cable + next.forwarding_delay()) + precision,
            to_earliest: to_earliest(network, stream, port),
            to_listener: is_last.then(|| nanos(cable) + i64::from(sender.is_switch()) * precision),
            remaining: 0,
            preferred,
            classes: ClassSet::from_bits(extra | 1 << preferred.get()),
            pin: None,
        })
    }

    /// What the route `tree` asks of `stream`; none if a port cannot take it.
    pub fn way(&self, stream: &Stream, tree: &Tree) -> Option<Way> {
        let legs = tree.iter().map(|branch| {
            let mut leg = self.leg(stream, branch.port)?;
            leg.parent = branch.parent;
            Some(leg)
        });
        let mut legs: Vec<Leg> = legs.collect::<Option<_>>()?;
        let mut merges = Vec::new();
        for place in (0..legs.len()).rev() {
            let leg = legs[place];
            let remaining = match leg.to_listener {
                Some(rest) => leg.wire + self.least_lateness(&leg) + rest,
                None => self.least_step(&leg) + leg.remaining,
            };
            legs[place].remaining = remaining;
            for feeder in routes::feeders(self.network, tree, place) {
                legs[feeder].remaining = legs[feeder].remaining.max(remaining);
                merges.extend((Some(feeder) != leg.parent).then_some((place, feeder)));
            }
        }
        let period = nanos(stream.period);
        Some(Way {
            legs,
            merges,
            period,
            deadline: stream.deadline.map_or(UNLIMITED, nanos),
            offset: stream.is_offset_given.then(|| nanos(stream.offset) % period),
        })
    }

    /// Holds `way` to the release of `held`, and to its windows and queues at the ports that the
    /// two share. None if other traffic has taken such a queue.
    pub fn pinned(&self, mut way: Way, held: &StreamPlan) -> Option<Way> {
        way.offset = Some(nanos(held.offset));
        for leg in &mut way.legs {
            let Some(hop) = held.hops.iter().find(|hop| hop.port == leg.port) else { continue };
            leg.pin = Some(nanos(hop.window?.open));
            leg.preferred = Some(hop.class).filter(|&own| self.free[leg.port.0].contains(own))?;
            leg.classes = [hop.class].into_iter().collect();
        }
        Some(way)
    }

    /// How late the frame may start, wherever its window lies.
    pub fn least_lateness(&self, leg: &Leg) -> i64 {
        match self.method {
            WindowMethod::Current => leg.lateness + leg.pcf_time * self.flows_at(leg),
            WindowMethod::Improved => leg.lateness,
        }
    }

    /// The shortest that its window can be.
    pub fn least_length(&self, leg: &Leg) -> i64 {
        self.align(leg.wire + self.least_lateness(leg))
    }

    /// The least time from its window's start to the next one's.
    pub fn least_step(&self, leg: &Leg) -> i64 {
        self.align(self.least_length(leg) + leg.to_ready)
    }

    pub fn flows_at(&self, leg: &Leg) -> i64 {
        self.integration[leg.port.0].len() as i64
    }

    fn integration_cycle(&self) -> i64 {
        self.network.sync.map_or(1, |sync| nanos(sync.integration_cycle))
    }

    /// How many PCFs may delay a frame whose window opens at `open` (theorem 8).
    pub fn pcfs(&self, leg: &Leg, period: i64, open: i64) -> i64 {
        let windows = &self.integration[leg.port.0];
        if windows.is_empty() {
            return 0;
        }
        let cycle = self.integration_cycle();
        let step = period.gcd(&cycle);
        let mut count = 0;
        loop {
            let range = leg.lateness + count * leg.pcf_time;
            let met = windows.iter().filter(|window| {
                self.method == WindowMethod::Current || meeting(**window, step, open, range) > open
            });
            let again = met.map(|(start, end)| (range + end - start) / cycle + 1).sum();
            if again <= count || range > period {
                return count;
            }
            count = again;
        }
    }

    /// The first time from `open` that is clear of one more integration window, of those that a
    /// stream of this period can avoid at all.
    pub fn dodge(&self, leg: &Leg, period: i64, open: i64) -> i64 {
        let step = period.gcd(&self.integration_cycle());
        let range = leg.lateness + self.pcfs(leg, period, open) * leg.pcf_time;
        let windows = self.integration[leg.port.0].iter();
        let avoidable = windows.filter(|(start, end)| end - start + range < step);
        self.align(avoidable.map(|window| meeting(*window, step, open, range)).fold(open, i64::max))
    }
}

/// The end of the last repetition of `window`, every `step`, that begins by `open + range`.
fn meeting((start, end): (i64, i64), step: i64, open: i64, range: i64) -> i64 {
    end + (open + range - start).div_euclid(step) * step
}

/// The classes of `port` that time-triggered frames can have to themselves. `others` has a bit
/// for the class of each other frame.
fn free_classes(network: &Network, others: u8, port: PortId) -> ClassSet {
    let shaped = network.port_table(port).into_iter().flat_map(|table| &table.shapers);
    let shaped = shaped.map(|shaper| shaper.class);
    let taken: ClassSet = ClassSet::from_bits(others).iter().chain(shaped).collect();
    // Without a guard band, a frame must outrank the others.
    let must_outrank = network.planning.integration != Integration::GuardBand;
    let is_barred = |class: Class| {
        taken.contains(class)
            || (must_outrank && taken.iter().any(|other| other > class))
            || (network.sync.is_some() && class == PCF_CLASS)
    };
    Class::ALL.into_iter().filter(|&class| !is_barred(class)).collect()
}
