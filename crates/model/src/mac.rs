//! MAC addresses.

use std::fmt;
use std::str::FromStr;

use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;

/// A MAC address, read with colons, dashes or dots and printed with colons.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Mac(pub [u8; 6]);

impl Mac {
    /// The broadcast address.
    pub const BROADCAST: Self = Self([0xff; 6]);

    /// The address in the low 48 bits of `bits`.
    pub const fn from_bits(bits: u64) -> Self {
        let [_, _, octets @ ..] = bits.to_be_bytes();
        Self(octets)
    }

    /// The address as a number.
    pub fn bits(self) -> u64 {
        self.0.iter().fold(0, |bits, &octet| bits << 8 | u64::from(octet))
    }

    /// Whether it is multicast or broadcast.
    pub fn is_group(self) -> bool {
        switchd_abi::wire::is_group(self.bits())
    }
}

impl FromStr for Mac {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let groups: Vec<&str> = text.trim().split([':', '-', '.']).collect();
        let digits = match groups.len() {
            6 => 1..=2,
            3 => 4..=4,
            _ => 12..=12,
        };
        let bits = groups.iter().try_fold(0, |bits: u64, group| {
            let is_hex =
                digits.contains(&group.len()) && group.chars().all(|c| c.is_ascii_hexdigit());
            let value = u64::from_str_radix(group, 16).ok().filter(|_| is_hex)?;
            Some(bits << (4 * digits.end()) | value)
        });
        bits.filter(|_| matches!(groups.len(), 1 | 3 | 6)).map(Self::from_bits).ok_or_else(|| {
            let cause = format!("`{}` is not a MAC address", excerpt(text));
            Problem::new(cause, "write six bytes in hexadecimal, as in 02:00:00:00:00:01")
        })
    }
}

impl fmt::Display for Mac {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

scalar!(text Mac, "a MAC address in quotes");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_vendors_notation_gives_the_same_address() {
        for text in [
            "02:00:0a:bc:00:01",
            "02-00-0A-BC-00-01",
            "0200.0abc.0001",
            "2:0:a:bc:0:1",
            "02000abc0001",
        ] {
            assert_eq!(text.parse(), Ok(Mac([2, 0, 0x0a, 0xbc, 0, 1])), "{text}");
        }
        for text in [
            "02:00:0a:bc:00",
            "02:00:0a:bc:00:001",
            "+2:0:a:bc:0:1",
            "",
            "02000abc0001:02000abc0001",
        ] {
            assert!(text.parse::<Mac>().is_err(), "{text}");
        }
    }
}
