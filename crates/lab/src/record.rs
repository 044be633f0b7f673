//! What a lab has made so far, kept on disk so that any process can take it down.

use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde::{Deserialize, Serialize};
use switchd_linux::netns::Namespace;
use switchd_model::{Problem, Source};
use switchd_planner::Stored;

use crate::{ControllerNote, Enforcement};

const FILE: &str = "lab.json";
const PLAN_FILE: &str = "plan.json";
const CONTROLLER_FILE: &str = "_controller.json";
const FORMAT: u32 = 1;
/// How long switches get to stop before they are killed.
const GRACE: Duration = Duration::from_secs(5);

#[derive(Serialize, Deserialize)]
pub struct Record {
    format: u32,
    #[serde(skip)]
    directory: PathBuf,
    namespaces: Vec<String>,
    /// Each switch's namespace and process id.
    switches: Vec<(String, u32)>,
    #[serde(default)]
    pub enforcement: Enforcement,
    /// Whether its switches call a controller.
    #[serde(default)]
    pub is_controlled: bool,
}

fn unwritable(path: &Path, error: impl std::fmt::Display) -> Problem {
    Problem::new(
        format!("cannot write {}: {error}", path.display()),
        "run as root, with room in /run",
    )
}

impl Record {
    /// Claims `directory` for a new lab; none if a lab has it already.
    pub fn create(directory: &Path) -> Result<Option<Self>, Problem> {
        match directory
            .parent()
            .map_or(Ok(()), fs::create_dir_all)
            .and_then(|()| fs::create_dir(directory))
        {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => Ok(None),
            Err(error) => Err(unwritable(directory, error)),
            Ok(()) => Ok(Some(Self::empty(directory))),
        }
    }

    fn empty(directory: &Path) -> Self {
        Self {
            format: FORMAT,
            directory: directory.to_owned(),
            namespaces: Vec::new(),
            switches: Vec::new(),
            enforcement: Enforcement::Unplanned,
            is_controlled: false,
        }
    }

    /// Refuses a record that [`Self::open`] would not read whole. There may be none yet.
    pub fn check(directory: &Path) -> Result<(), Problem> {
        let path = directory.join(FILE);
        let Ok(bytes) = fs::read(&path) else { return Ok(()) };
        let why = match serde_json::from_slice::<Self>(&bytes) {
            Ok(Self { format: FORMAT, .. }) => return Ok(()),
            Ok(Self { format, .. }) => format!("it has format {format}, and not {FORMAT}"),
            Err(error) => error.to_string(),
        };
        let remedy = "use the switchctl that built the lab, or remove the lab and this by hand";
        Err(Problem::new(format!("cannot read {}: {why}", path.display()), remedy))
    }

    /// The record in `directory`, if a lab is there.
    pub fn open(directory: &Path) -> Option<Self> {
        let saved = fs::read(directory.join(FILE))
            .ok()
            .and_then(|bytes| serde_json::from_slice(&bytes).ok());
        let saved = saved.unwrap_or_else(|| Self::empty(directory));
        directory.is_dir().then(|| Self { directory: directory.to_owned(), ..saved })
    }

    pub fn add_namespace(&mut self, name: &str) -> Result<(), Problem> {
        self.namespaces.push(name.to_owned());
        self.save()
    }

    pub fn add_switch(&mut self, namespace: &str, pid: u32) -> Result<(), Problem> {
        self.switches.push((namespace.to_owned(), pid));
        self.save()
    }

    pub fn set_plan(&mut self, plan: &Stored, enforcement: Enforcement) -> Result<(), Problem> {
        self.write_plan(plan)?;
        self.enforcement = enforcement;
        self.save()
    }

    pub fn write_plan(&self, plan: &Stored) -> Result<(), Problem> {
        let text = serde_json::to_string_pretty(plan).unwrap_or_default();
        self.write(&self.directory.join(PLAN_FILE), &text)
    }

    pub fn set_controller(&self, note: &ControllerNote) -> Result<(), Problem> {
        let text = serde_json::to_string(note).unwrap_or_default();
        self.write(&self.directory.join(CONTROLLER_FILE), &text)
    }

    pub fn controller(&self) -> Option<ControllerNote> {
        serde_json::from_slice(&fs::read(self.directory.join(CONTROLLER_FILE)).ok()?).ok()
    }

    /// The plan that the switches were given.
    pub fn plan(&self) -> Option<Stored> {
        Stored::load(&Source::read(&self.directory.join(PLAN_FILE)).ok()?).ok()
    }

    fn save(&self) -> Result<(), Problem> {
        self.write(&self.directory.join(FILE), &serde_json::to_string(self).unwrap_or_default())
    }

    /// Writes one of the lab's files, all or nothing.
    pub fn write(&self, path: &Path, text: &str) -> Result<(), Problem> {
        let draft = self.directory.join(format!(".draft{}", std::process::id()));
        fs::write(&draft, text)
            .and_then(|()| fs::rename(&draft, path))
            .map_err(|error| unwritable(path, error))
    }

    /// Stops the switches and any controller, and removes the namespaces and the directory.
    pub fn undo(&self) -> Result<(), Problem> {
        for signal in [Signal::SIGTERM, Signal::SIGKILL] {
            for pid in self.live_switches() {
                _ = kill(Pid::from_raw(pid.cast_signed()), signal);
            }
            let sent = Instant::now();
            while self.live_switches().next().is_some() && sent.elapsed() < GRACE {
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        let removed: Vec<_> = self.namespaces.iter().map(|name| Namespace::remove(name)).collect();
        removed
            .into_iter()
            .collect::<Result<(), _>>()
            .map_err(|error| error.remedy("run `lab down` again, as root"))?;
        match fs::remove_dir_all(&self.directory) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                Err(unwritable(&self.directory, error))
            }
            _ => Ok(()),
        }
    }

    /// A process id may have been reused, so a process counts only if it is ours beyond doubt.
    fn live_switches(&self) -> impl Iterator<Item = u32> {
        let is_ours = |(namespace, pid): &(String, u32)| {
            let command = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            let reads_our_file = String::from_utf8_lossy(&command)
                .contains(&format!("{}/", self.directory.display()));
            reads_our_file
                || Namespace::open(namespace)
                    .is_ok_and(|namespace| command.is_empty() && namespace.holds(*pid))
        };
        let controller = self.controller().map(|own| (String::new(), own.pid));
        controller.into_iter().chain(self.switches.clone()).filter(is_ours).map(|(_, pid)| pid)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_opens_whole() {
        let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/formats");
        let record = Record::open(Path::new(directory)).unwrap();
        assert_eq!((record.namespaces.len(), record.switches.len()), (4, 2));
        assert!(record.is_controlled && record.enforcement == Enforcement::Lenient);
        assert_eq!(record.controller().unwrap().url, "http://127.0.0.1:8080");
        assert_eq!(record.plan().unwrap().streams.len(), 2);
        assert_eq!(Record::check(Path::new(directory)), Ok(()));
    }

    #[test]
    fn later_or_damaged_record_is_refused() {
        let directory = tempfile::tempdir().unwrap();
        assert_eq!(Record::check(directory.path()), Ok(()));
        for (text, why) in [
            (r#"{"format":2,"namespaces":[],"switches":[]}"#, "format 2"),
            (r#"{"format":1,"switches":[]}"#, "missing field `namespaces`"),
        ] {
            fs::write(directory.path().join(FILE), text).unwrap();
            assert!(Record::check(directory.path()).unwrap_err().cause.contains(why));
        }
    }
}
