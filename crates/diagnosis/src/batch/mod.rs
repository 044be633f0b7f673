//! The postcards that are held together, and the order in which they are judged.

mod absence;
mod links;
mod merges;
mod queues;
mod timing;

use std::ops::Range;

use foldhash::HashSet;
use switchd_model::network::NodeId;

use crate::card::LAST_READING;
use crate::margins::Margins;
use crate::tally::Tallies;
use crate::{Coverage, Schedule, Span};

/// A postcard of a planned frame. Times are its node's.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Sighting {
    pub passage: usize,
    /// Where copies meet, the inlet by which it came, until that has a sighting of its own.
    pub inlet: Option<usize>,
    /// A hash of its digest.
    pub frame: u64,
    /// When it came; or when it left, if the postcard does not say that.
    pub rx: i64,
    pub has_rx: bool,
    pub tx: Option<i64>,
    /// The start of the period to which it belongs, once that is known.
    pub period_start: Option<i64>,
}

/// What one node has sent in this batch.
#[derive(Clone, Copy, Default)]
struct Sender {
    postcards: u64,
    /// The least and the greatest sequence number.
    sequence: Option<(u64, u64)>,
    /// The first and the last arrival.
    span: Option<Span>,
}

/// Postcards that have yet to be judged.
pub struct Inbox {
    sightings: Vec<Sighting>,
    senders: Vec<Sender>,
}

impl Inbox {
    pub fn new(nodes: usize) -> Self {
        Self { sightings: Vec::new(), senders: vec![Sender::default(); nodes] }
    }

    pub fn len(&self) -> usize {
        self.sightings.len()
    }

    /// Counts a postcard of any frame.
    pub fn count(&mut self, node: NodeId, sequence: Option<u64>) {
        let sender = &mut self.senders[node.0];
        sender.postcards += 1;
        if let Some(number) = sequence {
            let (least, greatest) = sender.sequence.unwrap_or((number, number));
            sender.sequence = Some((least.min(number), greatest.max(number)));
        }
    }

    pub fn add(&mut self, node: NodeId, sighting: Sighting) {
        let (span, rx) = (&mut self.senders[node.0].span, sighting.rx);
        let Span { earliest_ns, latest_ns } = span.unwrap_or(Span::new(rx, rx));
        *span = Some(Span::new(earliest_ns.min(rx), latest_ns.max(rx)));
        self.sightings.push(sighting);
    }

    /// Adds what its postcards show to `tallies`, and forgets them.
    pub fn fuse(
        &mut self,
        schedule: &Schedule<'_>,
        margins: Margins,
        coverage: &Coverage,
        tallies: &mut Tallies,
    ) {
        let mut has_holes = false;
        for (sender, tally) in self.senders.iter().zip(&mut tallies.nodes) {
            let numbered = sender.sequence.map_or(0, |(least, greatest)| greatest - least);
            let lost = numbered.saturating_sub(sender.postcards.saturating_sub(1)).min(1 << 32);
            tally.postcards += sender.postcards;
            tally.lost += lost;
            has_holes |= lost > 0;
        }
        // A postcard is written as its frame leaves, so none is missing of what left after this.
        let opening = self.sightings.first().map_or(0, |first| first.tx.unwrap_or(first.rx));
        merges::settle(schedule, &mut self.sightings);
        self.settle_drops(schedule);
        self.sightings.sort_unstable_by_key(|own| (own.passage, own.rx, own.tx, own.frame));
        self.sightings.dedup();
        let mut batch = Batch {
            schedule,
            margins,
            places: places(&self.sightings, schedule.passages.len()),
            sightings: &mut self.sightings,
            attention: Vec::new(),
            are_gaps_losses: *coverage != Coverage::Inferred,
            opening,
            has_holes,
            tallies,
        };
        batch.attention = batch.attention(coverage, &self.senders);
        batch.judge();
        self.sightings.clear();
        self.senders.fill(Sender::default());
    }

    /// The postcard of a frame that has not left names no port. It stands for each copy that has
    /// no postcard of its own, and a real switch may still send the frame after all.
    fn settle_drops(&mut self, schedule: &Schedule<'_>) {
        let is_drop = |own: &mut Sighting| {
            let passage = &schedule.passages[own.passage];
            own.tx.is_none() && passage.exit.is_some() && passage.inlets.is_empty()
        };
        let drops: Vec<Sighting> = self.sightings.extract_if(.., is_drop).collect();
        if drops.is_empty() {
            return;
        }
        let key = |own: &Sighting| (own.passage, own.frame, own.rx);
        let sent: HashSet<_> = self.sightings.iter().map(key).collect();
        for dropped in drops {
            let own = &schedule.passages[dropped.passage];
            let copies =
                schedule.copies[&(own.stream, own.node)].iter().copied().filter(|&other| {
                    let other = &schedule.passages[other];
                    other.parent == own.parent && other.exit.is_some()
                });
            let copies = copies.map(|passage| Sighting { passage, ..dropped });
            self.sightings.extend(copies.filter(|copy| !sent.contains(&key(copy))));
        }
    }
}

/// Where each passage's sightings are.
fn places(sorted: &[Sighting], passages: usize) -> Vec<Range<usize>> {
    let (mut places, mut start) = (vec![0..0; passages], 0);
    for own in sorted.chunk_by(|one, next| one.passage == next.passage) {
        places[own[0].passage] = start..start + own.len();
        start += own.len();
    }
    places
}

/// When one passage was watched.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Attention {
    Never,
    /// While its own postcards kept coming.
    WhileSeen,
    /// For the frames that came in this span.
    During(Span),
    /// For all that left since the batch opened. The span has its node's first and last arrival.
    Throughout(Span),
}

struct Batch<'a> {
    schedule: &'a Schedule<'a>,
    margins: Margins,
    /// By passage, and then by arrival.
    sightings: &'a mut [Sighting],
    places: Vec<Range<usize>>,
    attention: Vec<Attention>,
    /// Whether talkers are known to have run from the start of the watch to its end.
    are_gaps_losses: bool,
    opening: i64,
    has_holes: bool,
    tallies: &'a mut Tallies,
}

impl Batch<'_> {
    fn of(&self, passage: usize) -> &[Sighting] {
        &self.sightings[self.places[passage].clone()]
    }

    fn attention(&self, coverage: &Coverage, senders: &[Sender]) -> Vec<Attention> {
        let is_stated = matches!(coverage, Coverage::Stated { .. });
        let inferred = self.schedule.passages.iter().zip(&self.places).map(|(own, seen)| {
            let Sender { sequence, span, .. } = senders[own.node.0];
            let is_selective = is_stated || sequence.is_some() && *coverage == Coverage::Inferred;
            match span {
                Some(span) if !is_selective => Attention::Throughout(span),
                _ if seen.is_empty() => Attention::Never,
                _ => Attention::WhileSeen,
            }
        });
        let mut attention: Vec<Attention> = inferred.collect();
        if let Coverage::Stated { watches, from, until } = coverage {
            let [from, until] = [from, until].map(|at| at.nanos().min(LAST_READING).cast_signed());
            for watch in watches {
                let keys = watch.streams.iter().map(|&stream| (stream, watch.node));
                for copies in keys.filter_map(|key| self.schedule.copies.get(&key)) {
                    copies.iter().for_each(|&own| {
                        attention[own] = Attention::During(Span::new(from, until))
                    });
                }
            }
        }
        attention
    }

    /// A passage comes after the one that feeds it, and takes its frames' periods from that.
    fn judge(&mut self) {
        let mut links = links::Comparison::default();
        let mut is_matched = vec![false; self.places.len()];
        for passage in 0..self.places.len() {
            if !self.places[passage].is_empty() {
                self.judge_timing(passage);
                self.follow(passage, &mut links, &mut is_matched);
            }
        }
        self.find_witnesses(&links);
        self.count_absences(&is_matched);
        self.tallies.has_holes |= self.has_holes;
        (0..self.schedule.queues.len()).for_each(|queue| self.judge_queue(queue));
    }
}
