//! Changes made through the socket or by controllers, as the state directory keeps them.
//!
//! `saved.json` holds those that the user has saved, for every later start. `running.jsonl` holds
//! all of them, for a daemon that takes over the running data plane: a snapshot, and then a line
//! for each request.

pub mod file;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use file::Lasting;
use serde::{Deserialize, Serialize};
use switchd_control::tsn::Settings;
use switchd_model::Problem;
use switchd_model::rule::Rule;
use switchd_model::switch::GateConfig;
use tracing::warn;

const SAVED: &str = "saved.json";
const RUNNING: &str = "running.jsonl";
/// The journal is written afresh once it has this many lines, and more than its snapshot has flows.
const LONG_JOURNAL: usize = 1000;

/// How a switch differs from its file.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Changes {
    pub flows: Vec<Rule>,
    /// The file's flows that were deleted or replaced.
    pub deleted_flows: Vec<Rule>,
    /// By port.
    pub gates: BTreeMap<String, GateChange>,
    /// What controllers have set, but for gates.
    #[serde(skip_serializing_if = "Settings::is_empty")]
    pub settings: Settings,
    /// In the journal only, for every port: the list that runs, and any that is to follow it.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub lists: BTreeMap<String, Vec<GateConfig>>,
}

impl Changes {
    /// Whether the two differ at most in the order of their flows.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let texts = |rules: &[Rule]| rules.iter().map(Rule::to_string).collect::<BTreeSet<_>>();
        self.gates == other.gates
            && self.settings == other.settings
            && texts(&self.flows) == texts(&other.flows)
            && texts(&self.deleted_flows) == texts(&other.deleted_flows)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct GateChange {
    pub gates: Option<GateConfig>,
    /// What the file had. Once it has something else, the file wins.
    pub replaces: Option<GateConfig>,
}

/// One step in the journal.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Add(Rule),
    /// Of a flow from the socket.
    Remove(Rule),
    /// Of a flow from the file.
    Delete(Rule),
    Gates(String, Box<GateChange>),
    Lists(String, Vec<GateConfig>),
}

pub fn saved(directory: &Path) -> Result<Changes, Problem> {
    Ok(file::read(&directory.join(SAVED))?.unwrap_or_default())
}

/// Saves `changes` or, with none, deletes what was saved. Returns the file's path.
pub fn save(directory: &Path, changes: Option<&Changes>) -> Result<PathBuf, Problem> {
    let path = directory.join(SAVED);
    match changes {
        Some(changes) => drop(file::write(&path, changes, Lasting::ForGood)?),
        None if !path.exists() => {}
        None => std::fs::remove_file(&path).map_err(|error| file::unwritable(&path, &error))?,
    }
    Ok(path)
}

/// What the last daemon ran with, if its journal is there.
pub fn running(directory: &Path) -> Result<Option<Changes>, Problem> {
    let path = directory.join(RUNNING);
    let Some(bytes) = file::load(&path)? else { return Ok(None) };
    let mut lines = bytes.split(|&byte| byte == b'\n');
    let mut changes: Changes = file::parse(&path, lines.next().unwrap_or_default())?;
    let mut flows: BTreeMap<String, Rule> =
        changes.flows.drain(..).map(|rule| (rule.to_string(), rule)).collect();
    // A last line that is cut short belongs to a request that was never answered.
    for edit in lines.map_while(|line| serde_json::from_slice::<Vec<Edit>>(line).ok()).flatten() {
        match edit {
            Edit::Add(rule) => _ = flows.insert(rule.to_string(), rule),
            Edit::Remove(rule) => _ = flows.remove(&rule.to_string()),
            Edit::Delete(rule) => changes.deleted_flows.push(rule),
            Edit::Gates(port, change) => _ = changes.gates.insert(port, *change),
            Edit::Lists(port, lists) => _ = changes.lists.insert(port, lists),
        }
    }
    Ok(Some(Changes { flows: flows.into_values().collect(), ..changes }))
}

/// The open `running.jsonl`. A failure to write it is a warning: the switch goes on without.
pub struct Journal {
    path: PathBuf,
    file: Option<File>,
    /// How many more lines it takes.
    room: usize,
}

impl Journal {
    pub fn new(directory: &Path) -> Self {
        Self { path: directory.join(RUNNING), file: None, room: 0 }
    }

    /// Starts it afresh.
    pub fn rewrite(&mut self, changes: &Changes) {
        self.room = LONG_JOURNAL.max(changes.flows.len());
        match file::write(&self.path, changes, Lasting::UntilReboot) {
            Ok(file) => self.file = Some(file),
            Err(problem) => self.give_up(&problem),
        }
    }

    /// Adds one request's edits, and says whether it is time for [`Self::rewrite`].
    #[must_use]
    pub fn append(&mut self, edits: &[Edit]) -> bool {
        let line = serde_json::to_string(edits).unwrap_or_default() + "\n";
        if let Some(Err(error)) = self.file.as_mut().map(|file| file.write_all(line.as_bytes())) {
            self.give_up(&file::unwritable(&self.path, &error));
        }
        self.room = self.room.saturating_sub(1);
        self.room == 0
    }

    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    fn give_up(&mut self, problem: &Problem) {
        warn!("{problem}");
        self.remove();
    }

    pub fn remove(&mut self) {
        self.file = None;
        _ = std::fs::remove_file(&self.path);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rule(vlan: u16) -> Rule {
        format!("dl_vlan={vlan},actions=drop").parse().unwrap()
    }

    #[test]
    fn journal_cut_anywhere_gives_the_state_after_a_whole_request() {
        let directory = tempfile::tempdir().unwrap();
        let mut journal = Journal::new(directory.path());
        journal.rewrite(&Changes { flows: vec![rule(1)], ..Changes::default() });
        let snapshot_len = std::fs::read(&journal.path).unwrap().len();
        _ = journal.append(&[Edit::Remove(rule(1)), Edit::Add(rule(2))]);
        let bytes = std::fs::read(&journal.path).unwrap();
        for len in snapshot_len..=bytes.len() {
            std::fs::write(&journal.path, &bytes[..len]).unwrap();
            let expected = rule(if len + 1 < bytes.len() { 1 } else { 2 });
            assert_eq!(running(directory.path()).unwrap().unwrap().flows, [expected]);
        }
    }

    #[test]
    fn format_1_opens_whole_and_a_later_one_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        let text = r#"{"format":1,"flows":["priority=32768,dl_vlan=1,actions=drop"],
            "deleted_flows":["priority=32768,dl_vlan=2,actions=drop"],
            "gates":{"p2":{"gates":{"base-time":9007199254740993,
            "entries":[{"open":[7],"for":"1ms"}]},"replaces":null}}}"#;
        std::fs::write(directory.path().join(SAVED), text).unwrap();
        let changes = saved(directory.path()).unwrap();
        assert_eq!((&changes.flows, &changes.deleted_flows), (&vec![rule(1)], &vec![rule(2)]));
        let gates = changes.gates["p2"].gates.as_ref().unwrap();
        assert_eq!((gates.base_time.nanos(), gates.cycle().nanos()), ((1 << 53) + 1, 1_000_000));

        std::fs::write(directory.path().join(SAVED), r#"{"format":2,"flows":5}"#).unwrap();
        assert!(saved(directory.path()).unwrap_err().cause.contains("has format 2"));
    }
}
