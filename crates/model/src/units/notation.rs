//! How durations, instants and rates are written.

use std::fmt;
use std::str::FromStr;

use super::{Duration, LIMIT, Rate, Time};
use crate::diagnostic::{Problem, excerpt};
use crate::scalar::scalar;

/// How one kind of quantity is written. The first name of each scale is the one printed.
struct Notation {
    what: &'static str,
    remedy: &'static str,
    units: &'static [(u64, &'static [&'static str])],
    /// Larger units are read and never printed.
    largest_printed: u64,
}

const DURATION: Notation = Notation {
    what: "a duration",
    remedy: "write a number and ns, us, ms, s, min or h, as in \"200us\" or \"1.5ms\"",
    units: &[
        (1, &["ns", "", "nsec"]),
        (1_000, &["us", "µs", "μs", "usec"]),
        (1_000_000, &["ms", "msec"]),
        (1_000_000_000, &["s", "sec"]),
        (60_000_000_000, &["min"]),
        (3_600_000_000_000, &["h"]),
    ],
    largest_printed: 1_000_000_000,
};

const RATE: Notation = Notation {
    what: "a rate",
    remedy: "write a number and bit, kbit, Mbit or Gbit, as in \"100Mbit\"",
    units: &[
        (1, &["bit", "", "bit/s", "bps", "b/s"]),
        (1_000, &["kbit", "kbit/s", "kbps", "kb/s"]),
        (1_000_000, &["Mbit", "mbit/s", "mbps", "mb/s"]),
        (1_000_000_000, &["Gbit", "gbit/s", "gbps", "gb/s"]),
        (1_000_000_000_000, &["Tbit", "tbit/s", "tbps", "tb/s"]),
    ],
    largest_printed: u64::MAX,
};

impl Notation {
    fn parse(&self, text: &str) -> Result<u64, Problem> {
        let refuse = |why: &str| {
            Problem::new(format!("`{}` is not {}: {why}", excerpt(text), self.what), self.remedy)
        };
        let trimmed = text.trim();
        let is_numeric = |c: char| c.is_ascii_digit() || matches!(c, '.' | '_');
        let (number, unit) =
            trimmed.split_at(trimmed.find(|c| !is_numeric(c)).unwrap_or(trimmed.len()));
        let unit = unit.trim();
        if unit.starts_with('-') {
            return Err(refuse("it is negative"));
        }
        if unit.starts_with(',') {
            return Err(refuse("use a point for decimals, and no thousands separator"));
        }
        if unit.ends_with("Bps") || unit.ends_with("B/s") {
            return Err(refuse("a capital B means bytes"));
        }
        let number = number.replace('_', "");
        let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
        let fraction = fraction.trim_end_matches('0');
        if !number.contains(|c: char| c.is_ascii_digit()) || fraction.contains('.') {
            return Err(refuse("it does not start with a number"));
        }
        let is_named = |names: &[&str]| names.iter().any(|name| name.eq_ignore_ascii_case(unit));
        let Some(&(scale, _)) = self.units.iter().find(|(_, names)| is_named(names)) else {
            return Err(refuse("its unit is unknown"));
        };
        let scaled = format!("0{whole}{fraction}").parse::<u128>().ok();
        let scaled = scaled.and_then(|digits| digits.checked_mul(scale.into()));
        let divisor = u32::try_from(fraction.len()).ok().and_then(|len| 10u128.checked_pow(len));
        let (Some(scaled), Some(divisor)) = (scaled, divisor) else {
            return Err(refuse("it has too many digits"));
        };
        if scaled % divisor != 0 {
            return Err(refuse(&format!("it is not a whole number of {}", self.units[0].1[0])));
        }
        let value = u64::try_from(scaled / divisor).ok().filter(|&value| value <= LIMIT);
        value.ok_or_else(|| refuse("it is too large"))
    }

    /// Writes `value` exactly, in the largest unit that it fills.
    fn write(&self, value: u64, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fills = |(scale, _): &&(u64, _)| *scale <= value.min(self.largest_printed);
        let &(scale, names) = self.units.iter().rfind(fills).unwrap_or(&self.units[0]);
        let digits = scale.ilog10() as usize;
        let number = format!("{}.{:0digits$}", value / scale, value % scale);
        f.pad(&format!("{}{}", number.trim_end_matches('0').trim_end_matches('.'), names[0]))
    }
}

macro_rules! written_as {
    ($($type:ident, $notation:ident;)*) => {$(
        impl FromStr for $type {
            type Err = Problem;

            fn from_str(text: &str) -> Result<Self, Problem> {
                $notation.parse(text).map(Self)
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                $notation.write(self.0, f)
            }
        }
    )*};
}
written_as! {
    Duration, DURATION;
    Time, DURATION;
    Rate, RATE;
}

scalar!(text Duration, "a duration such as \"200us\", or a whole number of ns");
scalar!(text Rate, "a rate such as \"100Mbit\", or a whole number of bit/s");
scalar!(Time, "a whole number of ns since the clock's epoch, or a duration such as \"200us\"");
