//! Turns readings of a hardware clock into a line that the kernel and the engine can evaluate.

use std::collections::VecDeque;

use switchd_abi::clock::Line;
use switchd_linux::phc::Sample;

/// The rate is the median over this many intervals, so that one small step does not bend it.
const INTERVALS: usize = 5;
/// No servo slews a clock by more than one part in this many.
const STEEPEST: u64 = 500;
const SMALLEST_STEP_NS: u64 = 1_000_000;

/// Whether a clock jumped between two readings, and was not merely slewed.
pub fn is_step(earlier: Sample, later: Sample) -> bool {
    let elapsed = (later.monotonic - earlier.monotonic).nanos();
    let slack = SMALLEST_STEP_NS + elapsed / STEEPEST + (earlier.width + later.width).nanos();
    later.reading.nanos().abs_diff(earlier.reading.nanos().saturating_add(elapsed)) > slack
}

pub struct Follower {
    latest: Sample,
    /// In parts of 2^32.
    rates: VecDeque<i64>,
}

impl Follower {
    pub fn new(first: Sample) -> Self {
        Self { latest: first, rates: VecDeque::new() }
    }

    /// Takes a reading, and says whether the clock was stepped.
    pub fn handle_sample(&mut self, sample: Sample) -> bool {
        let earlier = std::mem::replace(&mut self.latest, sample);
        if is_step(earlier, sample) {
            return true;
        }
        let elapsed = i128::from((sample.monotonic - earlier.monotonic).nanos().max(1));
        let gain =
            i128::from(sample.reading.nanos()) - i128::from(earlier.reading.nanos()) - elapsed;
        let limit = (1 << 32) / i128::from(STEEPEST);
        if self.rates.len() == INTERVALS {
            self.rates.pop_front();
        }
        self.rates.push_back(((gain << 32) / elapsed).clamp(-limit, limit) as i64);
        false
    }

    pub fn line(&self) -> Line {
        let mut rates = Vec::from(self.rates.clone());
        rates.sort_unstable();
        Line {
            monotonic_ns: self.latest.monotonic.nanos(),
            clock_ns: self.latest.reading.nanos(),
            rate: rates.get(rates.len() / 2).copied().unwrap_or(0),
        }
    }
}

#[cfg(test)]
mod tests {
    use switchd_model::{Duration, Time};

    use super::*;

    /// A clock that is 80 ppm fast, at the start of a quarter of a second.
    fn sample(quarter: u64, offset_ns: u64) -> Sample {
        Sample {
            monotonic: Time::from_nanos(quarter * 250_000_000),
            reading: Time::from_nanos(offset_ns + quarter * 250_020_000),
            width: Duration::from_micros(1),
        }
    }

    #[test]
    fn next_reading_is_foreseen_after_steps_large_and_small() {
        const START: u64 = 1 << 60;
        let mut follower = Follower::new(sample(0, START));
        let offsets = [START, START, START + 300_000, START + 300_000, 77, 77];
        for (quarter, offset) in (1..).zip(offsets) {
            assert_eq!(follower.handle_sample(sample(quarter, offset)), quarter == 5);
            let next = sample(quarter + 1, offset);
            assert!(follower.line().at(next.monotonic.nanos()).abs_diff(next.reading.nanos()) <= 2);
        }
    }
}
