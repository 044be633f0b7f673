//! Finds the keys of a switch file that an export has no words for.

use serde::Serialize;
use switchd_model::Problem;
use switchd_model::diagnostic::{Finding, KeyPath};
use switchd_model::switch::SwitchConfig;

/// Keys that say how the daemon runs, and nothing of what becomes of a frame.
const DAEMON_KEYS: [&str; 7] =
    ["name", "control-socket", "state-dir", "engine", "metrics", "hook", "tx-timestamps"];

/// What a format can express. Listing that, and not the rest, keeps a new key from being lost
/// in silence.
pub struct Vocabulary {
    pub format: &'static str,
    pub switch: &'static [&'static str],
    pub port: &'static [&'static str],
}

impl Vocabulary {
    /// A warning for each table of `switch` that sets keys beyond the vocabulary.
    pub fn omissions(&self, switch: &SwitchConfig) -> Vec<Finding> {
        let top = KeyPath::default();
        let mut found = Vec::from_iter(self.beyond(switch, self.switch, &top));
        for (index, port) in switch.ports.iter().enumerate() {
            let finding = self.beyond(port, self.port, &top.item("port", index));
            found.extend(finding.map(|Finding { path, problem }| {
                problem.about(format!("port {}", port.name)).at(&path)
            }));
        }
        found
    }

    fn beyond(&self, table: &impl Serialize, known: &[&str], path: &KeyPath) -> Option<Finding> {
        let table = serde_json::to_value(table).ok()?;
        let keys = table.as_object()?.keys().map(String::as_str);
        let lost: Vec<&str> =
            keys.filter(|key| !known.contains(key) && !DAEMON_KEYS.contains(key)).collect();
        let path = path.key(lost.first()?);
        let cause = format!("the {} output leaves out `{}`", self.format, lost.join("`, `"));
        Some(Problem::new(cause, "set that up on the target by other means").at(&path))
    }
}
