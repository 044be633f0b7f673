//! Checks that several tables share.

use std::collections::BTreeSet;

use crate::diagnostic::{Finding, KeyPath, Problem, excerpt};

/// Refuses a name that could not be part of a path or of a namespace's name.
pub(crate) fn check_name(name: &str) -> Result<(), Problem> {
    let is_plain = name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_' | '.'));
    if is_plain && name.len() <= 64 && name.starts_with(|c: char| c.is_ascii_alphanumeric()) {
        return Ok(());
    }
    Err(Problem::new(
        format!("`{}` cannot be a name", excerpt(name)),
        "set a name of up to 64 letters, digits, `-`, `_` and `.` that starts with a letter \
         or digit",
    ))
}

/// Refuses a value of `key`, in the table at `path`, that is outside `min..=max`.
pub(crate) fn within<T: PartialOrd + std::fmt::Display>(
    value: T,
    min: T,
    max: T,
    path: &KeyPath,
    key: &str,
) -> Result<(), Finding> {
    if value < min || value > max {
        let cause = format!("`{key}` cannot be {value}");
        return Err(Problem::new(cause, format!("use {min} to {max}")).at(&path.key(key)));
    }
    Ok(())
}

/// The ids of the `[[key]]` tables, of which there may be `most`, unless two have the same.
pub(super) fn distinct_ids<T>(
    tables: impl Iterator<Item = (u32, T)>,
    most: usize,
    key: &str,
    top: &KeyPath,
) -> Result<BTreeSet<u32>, Finding> {
    let mut ids = BTreeSet::new();
    for (index, (id, _)) in tables.enumerate() {
        if index == most {
            let cause = format!("a switch has at most {most} [[{key}]] tables");
            return Err(Problem::new(cause, "let streams share them").at(&top.item(key, index)));
        }
        if !ids.insert(id) {
            let cause = format!("two [[{key}]] tables have the id {id}");
            let remedy = "give each its own `id`; one without has its position, from 1";
            return Err(Problem::new(cause, remedy).at(&top.item(key, index).key("id")));
        }
    }
    Ok(ids)
}
