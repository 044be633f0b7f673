//! What the first release stored and answered, in `tests/formats`.

use std::path::PathBuf;

use serde_json::Value;

/// The path of a fixture.
pub fn fixture(name: &str) -> PathBuf {
    crate::repository().join("tests/formats").join(name)
}

/// Checks that `new` has every field of `old`, with the same kind of value. Lists are compared
/// as far as both go, and a null fits anything.
#[track_caller]
pub fn assert_covers(new: &Value, old: &Value) {
    assert_eq!(first_gap(new, old), None, "in {new}");
}

fn first_gap(new: &Value, old: &Value) -> Option<String> {
    match (new, old) {
        (Value::Null, _) | (_, Value::Null) => None,
        (Value::Object(new), Value::Object(old)) => old.iter().find_map(|(key, old)| {
            let gap = new.get(key).map_or(Some(" is gone".to_owned()), |new| first_gap(new, old));
            gap.map(|gap| format!(".{key}{gap}"))
        }),
        (Value::Array(new), Value::Array(old)) => {
            new.iter().zip(old).find_map(|(new, old)| first_gap(new, old))
        }
        _ if std::mem::discriminant(new) == std::mem::discriminant(old) => None,
        _ => Some(format!(" was {old}, and is {new}")),
    }
}
