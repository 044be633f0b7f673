//! The list, base time, cycle and limits, which ports' gates and stream gates state alike.

use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::GateConfig;
use switchd_model::{Duration, Problem};

use super::element::{Container, Value};
use crate::yang::NANOS_PER_SECOND;

/// The longest cycle of a switch file.
const MAX_CYCLE_SECONDS: u32 = 3600;

fn fraction(numerator: u32, denominator: u32) -> Container {
    Container::of("numerator", numerator).with("denominator", denominator)
}

/// switchd's limits. The modules' constraints refer to them, so no data is valid without.
pub fn limits(entries: usize) -> Container {
    Container::of("supported-list-max", entries as u32)
        .with("supported-cycle-max", fraction(MAX_CYCLE_SECONDS, 1))
        .with("supported-interval-max", u32::MAX)
}

/// The constraints also need a cycle where no list runs.
pub fn idle() -> Container {
    Container::of("admin-cycle-time", fraction(0, 1))
}

/// The list and times of `gates`, at `path`. Each entry has an operation and its own leaves.
pub fn schedule(
    gates: &GateConfig,
    entries: impl Iterator<Item = (Value, Container)>,
    path: &KeyPath,
) -> Result<Container, Finding> {
    let too_long = |duration: Duration, key: &str, remedy: &str| {
        let cause = format!("{duration} does not fit the 32 bits that YANG has for it");
        Problem::new(cause, remedy).at(&path.key(key))
    };
    let nanos = |duration: Duration, key, remedy| {
        u32::try_from(duration.nanos()).map_err(|_| too_long(duration, key, remedy))
    };
    let mut list = Vec::new();
    for ((index, entry), (operation, own)) in (0_u32..).zip(&gates.entries).zip(entries) {
        let interval = nanos(entry.duration, "entries", "write it as entries of at most 4s")?;
        let row = Container::of("index", index).with("operation-name", operation);
        list.push(row.with("time-interval-value", interval).and(own));
    }
    let (mut numerator, mut denominator) = (gates.cycle().nanos(), NANOS_PER_SECOND);
    // Nanoseconds where they fit, since some devices take no other denominator.
    for factor in [10, 5, 2] {
        let divides = |n: u64, d: u64| n.is_multiple_of(factor) && d.is_multiple_of(factor);
        while numerator > u32::MAX.into() && divides(numerator, denominator) {
            (numerator, denominator) = (numerator / factor, denominator / factor);
        }
    }
    let numerator = u32::try_from(numerator)
        .map_err(|_| too_long(gates.cycle(), "cycle-time", "round the cycle to microseconds"))?;
    let extension = nanos(gates.cycle_time_extension, "cycle-time-extension", "use at most 4s")?;
    let base = gates.base_time.nanos();
    let base = Container::of("seconds", base / NANOS_PER_SECOND)
        .with("nanoseconds", (base % NANOS_PER_SECOND) as u32);
    Ok(Container::of("admin-control-list", Container::of("gate-control-entry", list))
        .with("admin-cycle-time", fraction(numerator, denominator as u32))
        .with("admin-cycle-time-extension", extension)
        .with("admin-base-time", base)
        .with("config-change", true))
}
