//! A duration with a sign.

use std::fmt;
use std::str::FromStr;

use super::Duration;
use crate::Problem;

/// A duration with a sign, in nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shift(pub i64);

impl Shift {
    /// Without its sign.
    pub fn size(self) -> Duration {
        Duration::from_nanos(self.0.unsigned_abs())
    }
}

impl FromStr for Shift {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let size: Duration = text.strip_prefix(['-', '+']).unwrap_or(text).parse()?;
        let nanos = size.nanos().cast_signed();
        Ok(Self(if text.starts_with('-') { -nanos } else { nanos }))
    }
}

impl fmt::Display for Shift {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", if self.0 < 0 { "-" } else { "" }, self.size())
    }
}
