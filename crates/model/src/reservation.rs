//! The names of stream reservation: stream ids and classes.

use std::fmt;
use std::str::FromStr;

use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;
use crate::{Duration, Mac, Priority};

/// A stream's id: its talker's address, and 16 bits of the talker's choice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub u64);
scalar!(text StreamId, "a stream id in quotes");

impl StreamId {
    /// The id with these two parts.
    pub fn new(talker: Mac, unique: u16) -> Self {
        Self(talker.bits() << 16 | u64::from(unique))
    }
}

impl FromStr for StreamId {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let digits = text.trim().trim_start_matches("0x").replace([':', '-', '.', '/'], "");
        let is_whole = digits.len() == 16 && digits.chars().all(|c| c.is_ascii_hexdigit());
        u64::from_str_radix(&digits, 16).ok().filter(|_| is_whole).map(Self).ok_or_else(|| {
            let remedy = "write 16 hexadecimal digits, as in 02:00:00:00:00:01:00:07";
            Problem::new(format!("`{}` is not a stream id", excerpt(text)), remedy)
        })
    }
}

impl fmt::Display for StreamId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.to_be_bytes().map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// A stream reservation class.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SrClass {
    /// Class A.
    A,
    /// Class B.
    B,
}
scalar!(text SrClass, "A or B");

impl SrClass {
    /// Both, by their discriminants.
    pub const ALL: [Self; 2] = [Self::A, Self::B];

    /// Its id in a Domain attribute.
    pub const fn id(self) -> u8 {
        6 - self as u8
    }

    /// The priority of its frames.
    pub const fn priority(self) -> Priority {
        Priority::from_bits(3 - self as u8)
    }

    /// The interval in which a stream's frames are counted.
    pub const fn interval(self) -> Duration {
        Duration::from_micros(125 << self as u8)
    }
}

impl FromStr for SrClass {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let found =
            Self::ALL.into_iter().find(|class| class.to_string().eq_ignore_ascii_case(text));
        found.ok_or_else(|| {
            Problem::new(format!("`{}` is not a stream class", excerpt(text)), "use A or B")
        })
    }
}

impl fmt::Display for SrClass {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["A", "B"][*self as usize])
    }
}
