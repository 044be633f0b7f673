//! VLAN ids and ranges of them.

use std::fmt;
use std::str::FromStr;

use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;

/// The highest usable VLAN id.
pub const MAX_VID: u16 = 4094;

/// One VLAN or several in a row: `10` or `"10-20"`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct VlanRange {
    first: u16,
    last: u16,
}

impl VlanRange {
    /// Every VLAN.
    pub const ALL: Self = Self { first: 1, last: MAX_VID };

    /// The one VLAN with this id, if that is usable.
    pub fn only(id: u16) -> Option<Self> {
        Self::ALL.ids().contains(&id).then_some(Self { first: id, last: id })
    }

    /// The ids in the range.
    pub fn ids(self) -> std::ops::RangeInclusive<u16> {
        self.first..=self.last
    }
}

impl FromStr for VlanRange {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        let id = |id: &str| id.trim().parse().ok().filter(|id| Self::ALL.ids().contains(id));
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        match (id(first), id(last)) {
            (Some(first), Some(last)) if first <= last => Ok(Self { first, last }),
            _ => Err(Problem::new(
                format!("`{}` is not a VLAN or a range of them", excerpt(text)),
                "use an id from 1 to 4094, or a rising range such as \"10-20\"",
            )),
        }
    }
}

impl fmt::Display for VlanRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.first == self.last {
            true => write!(f, "{}", self.first),
            false => write!(f, "{}-{}", self.first, self.last),
        }
    }
}

scalar!(text VlanRange, "a VLAN id, or a range such as \"10-20\"");
