//! Tells of each faulty node: the evidence, and the chain of errors from it to a listener.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use switchd_model::Duration;
use switchd_model::network::{NodeId, PortId};

use super::{Doubt, Input, Origin, Refinement};
use crate::tally::Count;
use crate::{Kind, Misbehaviour, RootCause, Span, Step, Victim};

/// How far TAI has been ahead of UTC since 2017.
const TAI_OFFSET: u64 = 37_000_000_000;
/// An offset that is this near to that is taken for it.
const TAI_MARGIN: u64 = 10_000_000;

impl Refinement<'_> {
    /// One for each set of candidates. Chains lead to the listener's passage `alarm`, if they can.
    pub fn root_causes(&self, alarm: Option<usize>) -> Vec<RootCause> {
        let mut origins: Vec<&Origin> = self.origins.iter().collect();
        origins.sort_by_key(|origin| (origin.doubt.is_some(), origin.candidates[0], origin.kind));
        let mut groups: Vec<Vec<&Origin>> = Vec::new();
        for origin in origins {
            // A doubt that a known fault resolves is no second fault.
            let is_same = |group: &&mut Vec<&Origin>| match group[0].candidates[..] {
                [node] => origin.candidates.contains(&node),
                _ => group[0].candidates == origin.candidates,
            };
            match groups.iter_mut().find(is_same) {
                Some(group) => group.push(origin),
                None => groups.push(vec![origin]),
            }
        }
        groups.iter().map(|group| self.root_cause(group, alarm)).collect()
    }

    fn root_cause(&self, group: &[&Origin], alarm: Option<usize>) -> RootCause {
        let (schedule, origin) = (self.schedule, group[0]);
        let own = group.iter().filter(|other| other.candidates == origin.candidates);
        let ports: BTreeSet<PortId> = own.clone().filter_map(|origin| origin.port).collect();
        let ports: Vec<String> = ports.iter().map(|&own| schedule.interface(own).into()).collect();
        let mut known = BTreeSet::new();
        let seeds = own.flat_map(|origin| origin.seeds.iter().copied());
        let wake = self.wake(&seeds.filter(|&seed| known.insert(seed)).collect::<Vec<_>>());
        let end = self.end_of_chain(&wake, alarm);
        let chain = std::iter::successors(end, |&place| wake[place].1);
        let mut chain: Vec<usize> = chain.map(|place| wake[place].0).collect();
        // A clock that is off may show first at the next node.
        let first = chain.last().map(|&first| &schedule.passages[first]);
        chain.extend(
            first.filter(|own| !origin.candidates.contains(&own.node)).and_then(|own| own.parent),
        );
        let chain = chain.into_iter().rev().filter_map(|passage| self.step(passage)).collect();
        let streams: BTreeSet<usize> =
            wake.iter().map(|&(passage, _)| schedule.passages[passage].stream).collect();
        let stream_name = |stream: usize| schedule.network.streams[stream].name.clone();
        let victim = end.and_then(|place| self.victim(wake[place].0, alarm));
        RootCause {
            node: self.name(origin.candidates[0]).to_owned(),
            port: ports.first().filter(|_| ports.len() == 1).cloned(),
            ports,
            kind: origin.kind,
            conclusive: origin.doubt.is_none(),
            candidates: origin.candidates.iter().map(|&own| self.name(own).to_owned()).collect(),
            detail: self.detail(origin),
            clock_offset_ns: origin.offset.map(|(_, offset)| offset),
            chain,
            alarm: victim.map(|listener| &schedule.passages[listener]).map(|own| Victim {
                stream: stream_name(own.stream),
                listener: self.name(own.node).to_owned(),
            }),
            streams: streams.into_iter().map(stream_name).collect(),
        }
    }

    fn name(&self, node: NodeId) -> &str {
        &self.schedule.network[node].name
    }

    fn is_on_the_way(&self, passage: usize, alarm: Option<usize>) -> bool {
        alarm.is_some_and(|alarm| self.schedule.upstream(alarm).any(|own| own == passage))
    }

    /// The place in `wake` of the last passage before the alarm, or else of the worst consequence.
    fn end_of_chain(&self, wake: &[(usize, Option<usize>)], alarm: Option<usize>) -> Option<usize> {
        (0..wake.len()).max_by_key(|&place| {
            let passage = wake[place].0;
            let (tally, state) = (&self.tallies.passages[passage], self.states[passage]);
            let is_alarm = self.is_on_the_way(passage, alarm).then_some(passage);
            let is_last = self.schedule.passages[passage].exit.is_none();
            let is_seen_lost = state.loses() && state.is_seen;
            let harm = (tally.misses_deadline || is_seen_lost, self.is_harmed(passage));
            (is_alarm, harm, is_last && state.is_seen, Reverse(place))
        })
    }

    /// The passage of a listener that suffers from what happens in `passage`.
    fn victim(&self, passage: usize, alarm: Option<usize>) -> Option<usize> {
        if self.is_on_the_way(passage, alarm) {
            return alarm;
        }
        let suffers =
            self.tallies.passages[passage].misses_deadline || self.states[passage].loses();
        // A listener does not miss a copy if its switch gets another.
        let is_covered = |&next: &usize| {
            let inlets = &self.schedule.passages[next].inlets;
            inlets.iter().any(|&inlet| {
                self.states[inlet].is_seen && self.states[inlet].input == Input::Clean
            })
        };
        let onward = |&own: &usize| {
            self.schedule.passages[own].children.clone().find(|own| !is_covered(own))
        };
        let last = std::iter::successors(Some(passage).filter(|_| suffers), onward).last();
        last.filter(|&own| !self.schedule.is_at_switch(own))
    }

    /// None for a passage of which nothing is known.
    fn step(&self, passage: usize) -> Option<Step> {
        let (schedule, state) = (self.schedule, self.states[passage]);
        let (own, tally) = (&schedule.passages[passage], &self.tallies.passages[passage]);
        let example = tally.example.filter(|_| tally.misbehaved > 0 || !state.is_missing);
        if example.is_none() && !state.is_missing {
            return None;
        }
        let epoch_ns = example.map(|example| example.period_start);
        let since = |time: Option<i64>| Some(time? - epoch_ns?);
        let stay = own.exit.and_then(|exit| exit.longest_stay).map(|stay| Span::new(0, stay));
        let lost = state.is_missing.then_some(Misbehaviour::PacketLoss);
        let interface = |port: PortId| schedule.interface(port).to_owned();
        Some(Step {
            stream: schedule.network.streams[own.stream].name.clone(),
            node: self.name(own.node).to_owned(),
            in_port: schedule.feed(passage).map(|feed| interface(feed.port.opposite())),
            out_port: own.exit.map(|exit| interface(exit.port)),
            ingress: example.map_or(lost, |example| example.ingress),
            egress: example.and_then(|example| example.egress),
            planned_rx: own.arrival,
            rx_ns: since(example.and_then(|example| example.rx)),
            planned_tx: own.exit.and_then(|exit| exit.departure).or(stay),
            tx_ns: since(example.and_then(|example| example.tx)),
            epoch_ns,
            misbehaved: tally.misbehaved,
            frames: tally.seen,
        })
    }

    fn detail(&self, origin: &Origin) -> String {
        let evidence = match (origin.offset, origin.seeds.first()) {
            (Some((other, offset)), _) => self.clock_detail(origin.candidates[0], other, offset),
            (None, Some(&seed)) => self.queue_detail(origin, seed),
            (None, None) => String::new(),
        };
        let doubt = origin.doubt.map(|doubt| match doubt {
            Doubt::Unwatched => "; there are no postcards to show what came into that queue",
            Doubt::Clocks => "; no third clock shows which of the two is right",
            Doubt::Link => "; either end, or the cable, may have lost them",
            Doubt::Circle => "; the candidates' queues disturb each other in a circle",
        });
        evidence + doubt.unwrap_or_default()
    }

    fn clock_detail(&self, node: NodeId, other: NodeId, offset: i64) -> String {
        let (node, other, size) = (self.name(node), self.name(other), offset.unsigned_abs());
        let (way, [utc, tai]) =
            if offset < 0 { ("behind", [node, other]) } else { ("ahead of", [other, node]) };
        match size.abs_diff(TAI_OFFSET) < TAI_MARGIN {
            true => format!("a clock mismatch of 37s: {utc} seems to keep UTC, and {tai} TAI"),
            false => {
                let size = Duration::from_nanos(size);
                format!("a clock mismatch: {node} is {size} {way} {other}")
            }
        }
    }

    fn queue_detail(&self, origin: &Origin, seed: usize) -> String {
        let (own, tally) = (&self.schedule.passages[seed], &self.tallies.passages[seed]);
        let stream = &self.schedule.network.streams[own.stream].name;
        let frames =
            |count: Count| format!("{} of {} frames of `{stream}`", count.frames, tally.seen);
        let neighbour = |passage: Option<usize>| {
            self.name(passage.map_or(own.node, |passage| self.schedule.passages[passage].node))
        };
        let next = neighbour(own.children.clone().next());
        match origin.kind {
            Kind::GateShift => {
                format!("{} left while the planned gate was shut", frames(tally.gate_crashed))
            }
            Kind::GateShortened => {
                format!("{} never left, and others of its queue left late", frames(tally.dropped))
            }
            Kind::Loss => format!("{} never left, and no policer says why", frames(tally.dropped)),
            Kind::Reorder => format!("{} left behind one that came later", frames(tally.overtaken)),
            Kind::Timing => format!("frames of `{stream}` reach {next} off the plan"),
            Kind::Silence => format!("frames of `{stream}` do not reach {next}"),
            Kind::Link => {
                format!("frames of `{stream}` left {} and have no postcard", neighbour(own.parent))
            }
            _ if own.arrival.is_none() => {
                format!("{} stayed for longer than their bound", frames(tally.departure))
            }
            _ if tally.idled.frames > 0 => {
                format!("{} missed their window, with the queue idle", frames(tally.departure))
            }
            _ if origin.doubt.is_some() || tally.arrival.frames > 0 => {
                format!("{} missed their window", frames(tally.departure))
            }
            _ => {
                format!("{} missed their window, though all came in time", frames(tally.departure))
            }
        }
    }
}
