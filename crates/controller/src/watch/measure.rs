//! A stream's latency, from the postcards of its first and its last switch.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;
use switchd_telemetry::Identity;
use utoipa::ToSchema;

use crate::events::now_ms;

const HISTORY: usize = 40;

/// What the samples of one stream at one listener have shown, since it got its place.
///
/// Latency runs from a frame's first bit leaving the talker to its last reaching the listener.
#[derive(Clone, Debug, Default, Serialize, ToSchema)]
pub struct Measured {
    /// The frames that were sampled.
    pub frames: u64,
    /// Those that entered the network and did not leave it in the time that was watched.
    pub missing: u64,
    /// Those that took longer than the bound or the deadline, plus the tolerance.
    pub late: u64,
    /// The least latency. It is negative if the last switch's clock is far behind the first's.
    pub min_ns: Option<i64>,
    /// The greatest.
    pub max_ns: Option<i64>,
    /// The greatest in each of the latest samples, oldest first; null for one with no latency.
    #[schema(value_type = Vec<Option<i64>>)]
    pub recent_ns: VecDeque<Option<i64>>,
    /// Whether the latest sample had no frame of the talker's.
    pub idle: bool,
    /// When that was, in milliseconds of Unix time.
    pub sampled_ms: u64,
    /// The samples in a row that had a frame late or missing.
    #[serde(skip)]
    pub strikes: u32,
}

/// By stream, and then by listener.
pub type Measurements = BTreeMap<String, BTreeMap<String, Measured>>;

/// For each frame that has entered, the time until it left, or none if it never did.
///
/// Frames that look alike leave in their order, each at `least` so long after it has entered.
pub fn transits(
    entries: &[(&Identity, u64)],
    exits: &[(&Identity, u64)],
    least: u64,
) -> Vec<(u64, Option<i64>)> {
    let mut alike: BTreeMap<&Identity, [Vec<u64>; 2]> = BTreeMap::new();
    for (side, times) in [entries, exits].into_iter().enumerate() {
        times
            .iter()
            .for_each(|&(identity, time)| alike.entry(identity).or_default()[side].push(time));
    }
    let mut transits = Vec::new();
    for [mut entries, mut exits] in alike.into_values() {
        entries.sort_unstable();
        // A switch has a postcard for each copy that it makes.
        entries.dedup();
        exits.sort_unstable();
        let (is_unique, mut exits) = (entries.len() == 1 && exits.len() == 1, exits.into_iter());
        transits.extend(entries.into_iter().map(|entry| {
            let exit = exits.find(|&exit| is_unique || exit >= entry.saturating_add(least));
            (entry, exit.map(|exit| exit.wrapping_sub(entry) as i64))
        }));
    }
    transits
}

/// One look at one stream and listener.
#[derive(Debug, Default)]
pub struct Sample {
    pub latencies: Vec<i64>,
    pub missing: u64,
    pub late: u64,
}

impl Measured {
    pub fn add(&mut self, sample: &Sample) {
        let (least, most) = (sample.latencies.iter().min(), sample.latencies.iter().max());
        let frames = sample.latencies.len() as u64 + sample.missing;
        self.frames += frames;
        self.missing += sample.missing;
        self.late += sample.late;
        self.min_ns = self.min_ns.iter().chain(least).min().copied();
        self.max_ns = self.max_ns.max(most.copied());
        if self.recent_ns.len() == HISTORY {
            self.recent_ns.pop_front();
        }
        self.recent_ns.push_back(most.copied());
        (self.idle, self.sampled_ms) = (frames == 0, now_ms());
        self.strikes = if sample.missing + sample.late == 0 { 0 } else { self.strikes + 1 };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_paired_by_identity_and_those_that_look_alike_by_order() {
        let [a, b, c] = [1, 2, 3].map(|byte| Identity::of(&[byte; 60]).unwrap());
        let entries = [(&a, 100), (&a, 100), (&b, 200), (&c, 300), (&c, 400), (&c, 500)];
        let exits = [(&a, 40), (&c, 302), (&c, 310), (&c, 420)];
        assert_eq!(
            transits(&entries, &exits, 5),
            [(100, Some(-60)), (200, None), (300, Some(10)), (400, Some(20)), (500, None)]
        );
    }
}
