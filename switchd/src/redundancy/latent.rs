//! Latent error detection (802.1CB 7.4.4): notices a failed path while the others hide it.

use switchd_abi::redundancy::RecoveryCounters;
use switchd_control::report::LatentError;
use switchd_model::Time;
use switchd_model::switch::LatentErrorConfig;

/// The detector of one recovery function.
pub struct Detector {
    pub config: LatentErrorConfig,
    pub report: LatentError,
    /// The standard's `CurBaseDifference`.
    base: i64,
    /// Whether a test has failed since the last reset.
    has_failed: bool,
    next_test: Time,
    next_reset: Time,
}

impl Detector {
    pub fn new(config: LatentErrorConfig, counters: &RecoveryCounters, now: Time) -> Self {
        Self {
            config,
            report: LatentError { paths: config.paths, ..LatentError::default() },
            base: counters.missing_copies(config.paths),
            has_failed: false,
            next_test: now + config.period,
            next_reset: now + config.reset_period,
        }
    }

    pub fn is_due(&self, now: Time) -> bool {
        now >= self.next_test.min(self.next_reset)
    }

    /// Tests, and then resets if that is due.
    ///
    /// The standard only signals each failed test. Here the error stands until no copy has gone
    /// missing since a reset, or a whole reset period has passed every test, so that a reset alone
    /// does not clear it.
    pub fn advance(&mut self, counters: &RecoveryCounters, now: Time) {
        let missing = counters.missing_copies(self.config.paths);
        let (report, difference) = (&mut self.report, missing.wrapping_sub(self.base));
        let fails = difference.unsigned_abs() > self.config.difference.into();
        report.difference = difference;
        report.errors += u64::from(fails);
        report.signalled = fails || (report.signalled && difference != 0);
        self.has_failed |= fails;
        self.next_test = now + self.config.period;
        if now >= self.next_reset {
            report.signalled &= std::mem::take(&mut self.has_failed);
            report.resets += 1;
            (self.base, self.next_reset) = (missing, now + self.config.reset_period);
        }
    }
}

#[cfg(test)]
mod tests {
    use switchd_model::Duration;

    use super::*;

    /// Whether the error stands after each test, when so many more copies are missing at each.
    /// Three tests make a reset period, and 10 missing copies are allowed.
    fn signals<const N: usize>(missing: [i64; N]) -> [bool; N] {
        let (period, reset_period) = (Duration::from_secs(1), Duration::from_secs(3));
        let config = LatentErrorConfig { paths: 3, difference: 10, period, reset_period };
        let (mut counters, mut now) = (RecoveryCounters::default(), Time::ZERO);
        let mut detector = Detector::new(config, &counters, now);
        missing.map(|missing| {
            now = now + period;
            counters.passed += 100;
            counters.discarded += (200 - missing).cast_unsigned();
            assert!(detector.is_due(now));
            detector.advance(&counters, now);
            detector.report.signalled
        })
    }

    #[test]
    fn rare_losses_do_not_add_up_across_resets() {
        assert_eq!(signals([3, 3, 4, 3, 3, 4]), [false; 6]);
    }

    #[test]
    fn too_few_copies_and_too_many_are_both_errors() {
        assert_eq!(signals([10, 1]), [false, true]);
        assert_eq!(signals([-10, -1]), [false, true]);
    }

    #[test]
    fn error_outlasts_a_reset_while_copies_go_missing_and_ends_once_none_does() {
        assert_eq!(signals([6, 6, 6, 6, 6, 0, 0]), [false, true, true, true, true, true, false]);
        assert_eq!(signals([20, 0, 0, 1, 0, 0]), [true, true, true, true, true, false]);
    }
}
