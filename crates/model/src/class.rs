//! Priorities, traffic classes, and sets of classes.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;

macro_rules! zero_to_seven {
    ($(#[$doc:meta])* $type:ident, $what:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
        pub struct $type(u8);

        impl $type {
            /// All eight, from the lowest.
            pub const ALL: [Self; 8] =
                [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5), Self(6), Self(7)];

            /// The one in the low three bits of `bits`.
            pub const fn from_bits(bits: u8) -> Self {
                Self(bits & 7)
            }

            /// Its number.
            pub const fn get(self) -> u8 {
                self.0
            }

            /// Its number, for indexing an array of eight.
            pub const fn index(self) -> usize {
                (self.0 & 7) as usize
            }
        }

        impl FromStr for $type {
            type Err = Problem;

            fn from_str(text: &str) -> Result<Self, Problem> {
                text.trim().parse().ok().filter(|&number| number < 8).map(Self).ok_or_else(|| {
                    let cause = format!("`{}` is not a {}", excerpt(text), $what);
                    Problem::new(cause, "use a number from 0 to 7")
                })
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }

        scalar!($type, "a number from 0 to 7");
    };
}

zero_to_seven! {
    /// A traffic class: one of a port's eight queues. Class 7 is served first.
    Class, "traffic class"
}

zero_to_seven! {
    /// A frame's priority, as in the PCP field of its tag.
    Priority, "priority"
}

/// A set of traffic classes. A list of numbers in files; `0-2,7`, `all` or `none` as text.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "Vec<Class>", into = "Vec<Class>")]
pub struct ClassSet(u8);

impl ClassSet {
    /// No class.
    pub const NONE: Self = Self(0);
    /// Every class.
    pub const ALL: Self = Self(0xff);

    /// The set in which bit `i` stands for class `i`.
    pub const fn from_bits(bits: u8) -> Self {
        Self(bits)
    }

    /// Bit `i` stands for class `i`.
    pub const fn bits(self) -> u8 {
        self.0
    }

    /// Whether `class` is in the set.
    pub const fn contains(self, class: Class) -> bool {
        self.0 >> class.0 & 1 == 1
    }

    /// The classes, from the lowest.
    pub fn iter(self) -> impl DoubleEndedIterator<Item = Class> {
        Class::ALL.into_iter().filter(move |&class| self.contains(class))
    }
}

impl FromIterator<Class> for ClassSet {
    fn from_iter<I: IntoIterator<Item = Class>>(classes: I) -> Self {
        Self(classes.into_iter().fold(0, |bits, class| bits | 1 << class.0))
    }
}

impl From<Vec<Class>> for ClassSet {
    fn from(classes: Vec<Class>) -> Self {
        classes.into_iter().collect()
    }
}

impl From<ClassSet> for Vec<Class> {
    fn from(set: ClassSet) -> Self {
        set.iter().collect()
    }
}

impl FromStr for ClassSet {
    type Err = Problem;

    fn from_str(text: &str) -> Result<Self, Problem> {
        match text.trim().to_ascii_lowercase().as_str() {
            "all" => Ok(Self::ALL),
            "none" => Ok(Self::NONE),
            list => list.split(',').try_fold(Self::NONE, |set, range| {
                let (first, last) = range.split_once('-').unwrap_or((range, range));
                let (first, last): (Class, Class) = (first.parse()?, last.parse()?);
                let range = first.min(last)..=first.max(last);
                Ok(set.iter().chain(Self::ALL.iter().filter(|c| range.contains(c))).collect())
            }),
        }
    }
}

impl fmt::Display for ClassSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let classes: Vec<u8> = self.iter().map(Class::get).collect();
        let runs: Vec<String> = classes
            .chunk_by(|a, b| a + 1 == *b)
            .map(|run| match run {
                [first, .., last] => format!("{first}-{last}"),
                _ => run.iter().map(u8::to_string).collect(),
            })
            .collect();
        f.pad(&if runs.is_empty() { "none".to_owned() } else { runs.join(",") })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_set_reads_back_from_its_text() {
        assert_eq!(ClassSet(0b1000_0111).to_string(), "0-2,7");
        for bits in 0..=255 {
            assert_eq!(ClassSet(bits).to_string().parse(), Ok(ClassSet(bits)));
        }
    }
}
