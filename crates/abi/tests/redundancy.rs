//! Sequence recovery against the table of 802.1CB 7.4.3.4, written out with a plain list.

use std::collections::VecDeque;

use switchd_abi::redundancy::{
    MAX_HISTORY, Recovery, RecoveryCounters, RecoverySettings, Verdict, recovery_flag,
};

fn settings(history_len: u32, flags: u32) -> RecoverySettings {
    RecoverySettings { reset_ns: 1000, void_before_ns: 0, history_len, flags }
}

/// The standard's shift register, youngest first. A place from before the reset is empty.
struct Register {
    last: u16,
    history: VecDeque<Option<bool>>,
    counters: RecoveryCounters,
}

impl Register {
    fn new(first: u16, len: usize) -> Self {
        let history = (0..len).map(|age| (age == 0).then_some(true)).collect();
        let counters = RecoveryCounters { passed: 1, ..RecoveryCounters::default() };
        Self { last: first, history, counters }
    }

    fn judge(&mut self, number: u16) -> Verdict {
        let delta = number.wrapping_sub(self.last).cast_signed();
        let distance = usize::from(delta.unsigned_abs());
        if distance >= self.history.len() {
            self.counters.rogue += 1;
            return Verdict::Rogue;
        }
        if delta > 0 {
            for step in 1..=distance {
                self.counters.lost += u64::from(self.history.pop_back() == Some(Some(false)));
                self.history.push_front(Some(step == distance));
            }
            self.last = number;
        } else if self.history[distance].replace(true) == Some(true) {
            self.counters.discarded += 1;
            return Verdict::Duplicate;
        }
        self.counters.out_of_order += u64::from(delta != 1);
        self.counters.passed += 1;
        Verdict::Pass
    }
}

#[test]
fn vector_recovery_agrees_with_a_shift_register_at_every_length() {
    let mut random = fastrand::Rng::with_seed(8021);
    for len in (2..=130).chain([511, 512, 1000, 1023, MAX_HISTORY]) {
        let (settings, first) = (settings(len.into(), 0), u16::MAX - random.u16(..2000));
        let (mut recovery, mut register) = (Recovery::default(), Register::new(first, len.into()));
        assert_eq!(recovery.judge(&settings, 0, Some(first)), Verdict::Pass);
        for _ in 0..3000 {
            let reach = [2, 2, 5, len.cast_signed() + 1][random.usize(..4)];
            let number = register.last.wrapping_add_signed(random.i16(-reach..=reach));
            assert_eq!(recovery.judge(&settings, 0, Some(number)), register.judge(number), "{len}");
            assert_eq!(recovery.counters, register.counters, "{len}");
            assert_eq!(recovery.last(), Some(register.last));
        }
    }
}

#[test]
fn history_stays_true_when_its_length_changes() {
    let mut recovery = Recovery::default();
    for number in (0..500).filter(|&number| number != 100) {
        assert_eq!(recovery.judge(&settings(4, 0), 0, Some(number)), Verdict::Pass);
    }
    let verdicts = [99, 100].map(|number| recovery.judge(&settings(1024, 0), 0, Some(number)));
    assert_eq!(verdicts, [Verdict::Duplicate, Verdict::Pass]);
}

#[test]
fn only_individual_recovery_has_its_timer_restarted_by_a_dropped_frame() {
    for (flags, last) in [(0, Verdict::Pass), (recovery_flag::INDIVIDUAL, Verdict::Duplicate)] {
        let mut recovery = Recovery::default();
        let verdicts = [0, 999, 1000].map(|now| recovery.judge(&settings(2, flags), now, Some(9)));
        assert_eq!(verdicts, [Verdict::Pass, Verdict::Duplicate, last]);
    }
}

#[test]
fn reset_is_counted_once_and_a_core_with_an_earlier_time_causes_none() {
    let (mut recovery, settings) = (Recovery::default(), settings(2, 0));
    let verdicts = [5000, 4999].map(|now| recovery.judge(&settings, now, Some(9)));
    assert_eq!(verdicts, [Verdict::Pass, Verdict::Duplicate]);
    let seen =
        |now| (recovery.at(&settings, now).last(), recovery.at(&settings, now).counters.resets);
    assert_eq!([5999, 6000, 90_000].map(seen), [(Some(9), 0), (None, 1), (None, 1)]);
    assert_eq!(recovery.judge(&settings, 90_000, Some(30_000)), Verdict::Pass);
    assert_eq!((recovery.counters.resets, recovery.counters.lost), (1, 0));
}
