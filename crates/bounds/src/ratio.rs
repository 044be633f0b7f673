//! Fractions that are exact while their terms fit a word, and are rounded up after that.
//!
//! Exactness matters at full load: a window for one frame in each period is not an overload.

use std::cmp::Ordering;
use std::ops::{Add, Mul};

use num_integer::Integer;

/// Terms have no more bits than this, so that a sum of two products of them fits a `u128`.
const BITS: u32 = 63;

/// A fraction that is not negative.
#[derive(Clone, Copy, Debug)]
pub struct Ratio {
    above: u64,
    below: u64,
}

/// `value`, or the largest `u64`.
pub fn saturate(value: u128) -> u64 {
    value.try_into().unwrap_or(u64::MAX)
}

impl Ratio {
    pub const ZERO: Self = Self { above: 0, below: 1 };
    pub const ONE: Self = Self { above: 1, below: 1 };
    /// Stands for all that is larger. Times the lowest rate of a stream, it is still above one.
    const HUGE: Self = Self { above: u64::MAX >> 1, below: 1 };

    /// `above / below`, or a little more.
    pub fn new(above: impl Into<u128>, below: impl Into<u128>) -> Self {
        let (mut above, mut below) = (above.into(), below.into());
        if (above | below) >> BITS != 0 {
            let common = above.gcd(&below);
            (above, below) = (above / common, below / common);
        }
        if (above | below) >> BITS != 0 {
            let excess = (above | below).ilog2() + 2 - BITS;
            (above, below) = (above.div_ceil(1 << excess), below >> excess);
        }
        if below == 0 { Self::HUGE } else { Self { above: above as u64, below: below as u64 } }
    }

    fn terms(self) -> (u128, u128) {
        (self.above.into(), self.below.into())
    }

    /// This much of `value`, rounded up. A saturated value stays so.
    pub fn of(self, value: u64) -> u64 {
        match self.above.checked_mul(value) {
            _ if value == u64::MAX && self.above > 0 || self.above == self.below => value,
            Some(product) => product.div_ceil(self.below),
            None => saturate((self.terms().0 * u128::from(value)).div_ceil(self.below.into())),
        }
    }

    /// This much of `value`, rounded down.
    pub fn floor_of(self, value: u64) -> u64 {
        match self.above.checked_mul(value) {
            Some(product) => product / self.below,
            None => saturate(self.terms().0 * u128::from(value) / self.terms().1),
        }
    }

    /// One over it.
    pub fn inverse(self) -> Self {
        Self::new(self.below, self.above)
    }

    /// One minus it, if that is above zero.
    pub fn rest(self) -> Option<Self> {
        (self.above < self.below).then(|| Self { above: self.below - self.above, ..self })
    }
}

impl Add for Ratio {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        let (fine, coarse) = if self.below < other.below { (other, self) } else { (self, other) };
        let ((a, b), (c, d)) = (fine.terms(), coarse.terms());
        match fine.below.div_rem(&coarse.below) {
            (times, 0) => Self::new(a + c * u128::from(times), b),
            _ => Self::new(a * d + c * b, b * d),
        }
    }
}

impl Mul for Ratio {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        let ((a, b), (c, d)) = (self.terms(), other.terms());
        Self::new(a * c, b * d)
    }
}

impl Ord for Ratio {
    fn cmp(&self, other: &Self) -> Ordering {
        let ((a, b), (c, d)) = (self.terms(), other.terms());
        (a * d).cmp(&(c * b))
    }
}

impl PartialOrd for Ratio {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Ratio {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Ratio {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn half_a_third_and_a_sixth_make_exactly_one() {
        let sum = [2_u64, 3, 6].iter().fold(Ratio::ZERO, |sum, &n| sum + Ratio::new(1_u64, n));
        assert_eq!(sum, Ratio::ONE);
        assert_eq!(sum.rest(), None);
    }

    #[test]
    fn sum_too_fine_to_hold_is_rounded_up_and_only_just() {
        // The sum of 1/n + (n - 1)/n over six large primes is six.
        let primes = [999_983_u64, 999_979, 999_961, 999_959, 999_953, 999_931];
        let parts = primes.map(|n| Ratio::new(1_u64, n)).into_iter();
        let sum = parts.chain(primes.map(|n| Ratio::new(n - 1, n))).fold(Ratio::ZERO, Add::add);
        assert!(sum >= Ratio::new(6_u64, 1_u64));
        assert!(sum.of(1 << 50) <= (6 << 50) + 1);
    }

    #[test]
    fn products_round_outwards_and_saturate() {
        let third = Ratio::new(1_u64, 3_u64);
        assert_eq!((third.floor_of(10), third.of(10)), (3, 4));
        assert_eq!(third.of(u64::MAX), u64::MAX);
        assert_eq!(third.inverse().of(u64::MAX / 2), u64::MAX);
    }
}
