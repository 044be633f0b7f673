//! Durations, instants and rates.

mod notation;
mod shift;

use std::ops::{Add, Sub};

use serde::Serialize;
pub use shift::Shift;
use switchd_abi::wire;

use crate::diagnostic::Problem;

/// No value that is read may exceed this, so sums of a few cannot overflow.
const LIMIT: u64 = 1 << 62;

/// A length of time, in nanoseconds. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Duration(u64);

impl Duration {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// Longer than anything.
    pub const MAX: Self = Self(u64::MAX);

    /// This many nanoseconds.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// This many microseconds.
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros.saturating_mul(1_000))
    }

    /// This many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000_000))
    }

    /// This many seconds.
    pub const fn from_secs(seconds: u64) -> Self {
        Self(seconds.saturating_mul(1_000_000_000))
    }

    /// The number of nanoseconds.
    pub const fn nanos(self) -> u64 {
        self.0
    }

    /// This duration `count` times over.
    #[must_use]
    pub const fn times(self, count: u64) -> Self {
        Self(self.0.saturating_mul(count))
    }
}

impl From<Duration> for std::time::Duration {
    fn from(duration: Duration) -> Self {
        Self::from_nanos(duration.0)
    }
}

/// An instant on the switch's clock, in nanoseconds from its epoch. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Time(u64);

impl Time {
    /// The epoch.
    pub const ZERO: Self = Self(0);
    /// Later than anything.
    pub const NEVER: Self = Self(u64::MAX);

    /// This many nanoseconds after the epoch.
    pub const fn from_nanos(nanos: u64) -> Self {
        Self(nanos)
    }

    /// The nanoseconds since the epoch.
    pub const fn nanos(self) -> u64 {
        self.0
    }

    /// The first of `base`, `base + period`, ... that is not before this instant.
    #[must_use]
    pub fn next_in_series(self, base: Self, period: Duration) -> Self {
        base + period.times((self - base).0.div_ceil(period.0.max(1)))
    }
}

macro_rules! saturating {
    ($($trait:ident::$method:ident($left:ty, $right:ty) -> $out:ident, $op:ident;)*) => {$(
        impl $trait<$right> for $left {
            type Output = $out;

            fn $method(self, other: $right) -> $out {
                $out(self.0.$op(other.0))
            }
        }
    )*};
}
saturating! {
    Add::add(Duration, Duration) -> Duration, saturating_add;
    Sub::sub(Duration, Duration) -> Duration, saturating_sub;
    Add::add(Time, Duration) -> Time, saturating_add;
    Sub::sub(Time, Duration) -> Time, saturating_sub;
    Sub::sub(Time, Time) -> Duration, saturating_sub;
    Add::add(Rate, Rate) -> Rate, saturating_add;
}

impl std::iter::Sum for Duration {
    fn sum<I: Iterator<Item = Self>>(durations: I) -> Self {
        durations.fold(Self::ZERO, Add::add)
    }
}

/// A rate, in bits per second.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u64);

impl Rate {
    /// The slowest that a port may be.
    pub const MIN_SPEED: Self = Self(1_000);
    /// The fastest that a port may be.
    pub const MAX_SPEED: Self = Self(10_000_000_000_000);

    /// This many bits per second.
    pub const fn from_bps(bits_per_second: u64) -> Self {
        Self(bits_per_second)
    }

    /// This many million bits per second.
    pub const fn from_mbps(megabits_per_second: u64) -> Self {
        Self(megabits_per_second.saturating_mul(1_000_000))
    }

    /// The number of bits per second.
    pub const fn bps(self) -> u64 {
        self.0
    }

    /// How long a frame of `len` bytes, FCS excluded, holds a wire of this speed.
    pub const fn wire_time(self, len: u32) -> Duration {
        Duration(wire::time_ns(len, self.0))
    }

    /// How long `bytes` take at this rate, rounded up.
    pub const fn time_of(self, bytes: u64) -> Duration {
        match self.0 {
            0 => Duration::MAX,
            rate => Duration(bytes.saturating_mul(8_000_000_000).div_ceil(rate)),
        }
    }

    /// The longest frame, FCS excluded, that leaves within `window`; zero if none does.
    pub fn longest_frame_in(self, window: Duration) -> u32 {
        let bytes = u128::from(window.0) * u128::from(self.0) / 8_000_000_000;
        let len = u32::try_from(bytes).unwrap_or(u32::MAX).saturating_sub(wire::OVERHEAD);
        if len < wire::MIN_FRAME_LEN { 0 } else { len }
    }

    /// Refuses a rate that cannot be a port's speed.
    pub fn check_speed(self) -> Result<(), Problem> {
        if (Self::MIN_SPEED..=Self::MAX_SPEED).contains(&self) {
            return Ok(());
        }
        let remedy =
            "a bare number is in bit/s; write a speed like \"100Mbit\", from 1kbit to 10Tbit";
        Err(Problem::new(format!("{self} is not a possible link speed"), remedy))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn durations_and_rates_read_as_people_write_them() {
        for (text, nanos) in [
            ("200us", 200_000),
            ("1.5ms", 1_500_000),
            ("200 µs", 200_000),
            ("1_000", 1000),
            (".5S", 500_000_000),
            ("1h", 3_600_000_000_000),
        ] {
            assert_eq!(text.parse(), Ok(Duration(nanos)), "{text}");
        }
        for (text, bps) in [
            ("100Mbit", 100_000_000),
            ("100 Mbps", 100_000_000),
            ("2.5gbit/s", 2_500_000_000),
            ("64000", 64_000),
        ] {
            assert_eq!(text.parse(), Ok(Rate(bps)), "{text}");
        }
    }

    #[test]
    fn doubtful_quantities_are_refused_with_the_reason() {
        for (text, reason) in [
            ("1,5ms", "point"),
            ("-1us", "negative"),
            ("1.5ns", "whole"),
            ("5 fortnights", "unit"),
            ("ms", "number"),
            ("1.2.3ms", "number"),
            ("99999999999h", "large"),
        ] {
            assert!(text.parse::<Duration>().unwrap_err().cause.contains(reason), "{text}");
        }
        assert!("100MB/s".parse::<Rate>().unwrap_err().cause.contains("bytes"));
    }

    proptest! {
        #[test]
        fn printed_quantities_read_back_exactly(value in 0..=LIMIT, shift in 0..62u32) {
            let value = value >> shift;
            prop_assert_eq!(Duration(value).to_string().parse(), Ok(Duration(value)));
            prop_assert_eq!(Rate(value).to_string().parse(), Ok(Rate(value)));
        }

        #[test]
        fn longest_frame_is_the_last_that_fits(window in 0..2_000_000u64, mbps in 1..10_000u64) {
            let (rate, window) = (Rate::from_mbps(mbps), Duration(window));
            let len = rate.longest_frame_in(window);
            prop_assert!(len == 0 || rate.wire_time(len) <= window);
            prop_assert!(rate.wire_time(len + 1) > window);
        }
    }
}
