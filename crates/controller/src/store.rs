//! `streams.jsonl` in the state directory: a snapshot, and then a line for each change since.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use serde_json::Value;
use switchd_model::{Mac, Problem};
use switchd_planner::Stored;

const FILE: &str = "streams.jsonl";
const FORMAT: u64 = 1;
/// The file is written afresh once it has this many lines, and more than its snapshot has streams.
const LONG: usize = 1000;

/// How the controller's streams differ from the network file's, and where they all are.
#[derive(Debug, Serialize, Deserialize)]
pub struct Ledger {
    /// The keys of each stream that was admitted, as they were given.
    pub admitted: Vec<Value>,
    /// The streams of the file that were removed.
    pub removed: Vec<String>,
    pub plan: Stored,
    /// The admitted streams that are not planned.
    #[serde(default)]
    pub orphans: Vec<Orphan>,
}

/// An admitted stream that the network file no longer allows for.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Orphan {
    pub keys: Value,
    /// The address and the offset in ns that its talker was told.
    pub place: Option<(Mac, u64)>,
    pub problem: Problem,
}

#[derive(Serialize)]
struct Snapshot<'a> {
    format: u64,
    #[serde(flatten)]
    ledger: &'a Ledger,
}

/// One change. Its plan has no stream but one that is admitted, and all else that a plan has.
#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Edit {
    Admit { keys: Value, plan: Box<Stored> },
    Remove { name: String, is_of_file: bool, plan: Box<Stored> },
}

/// The open file. No other controller can open it meanwhile.
pub struct Store {
    directory: File,
    path: PathBuf,
    file: Option<File>,
    /// How many more lines it takes.
    room: usize,
}

fn unwritable(path: &Path, error: &io::Error) -> Problem {
    let remedy = "make room there, or give a --state-dir that you may write";
    Problem::new(format!("cannot write {}: {error}", path.display()), remedy)
}

/// The name among a stream's keys.
pub fn name_in(keys: &Value) -> &str {
    keys["name"].as_str().unwrap_or_default()
}

impl Ledger {
    /// What is stored in `directory`, if anything is. A controller may be writing it.
    pub fn read(directory: &Path) -> Result<Option<Self>, Problem> {
        let path = directory.join(FILE);
        let unreadable = |why: &dyn std::fmt::Display| {
            let remedy = "mend it, or move it away to start from the network file alone";
            Problem::new(format!("cannot read {}: {why}", path.display()), remedy)
        };
        let bytes = match fs::read(&path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
            read => read.map_err(|error| unreadable(&error))?,
        };
        let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        let lines = (1..).zip(bytes.split_inclusive(|&byte| byte == b'\n'));
        let mut lines = lines.filter(|(_, line)| !line.trim_ascii().is_empty());
        let (_, first) = lines.next().ok_or_else(|| unreadable(&"it is empty"))?;
        let snapshot: Value = serde_json::from_slice(first).map_err(|error| unreadable(&error))?;
        if snapshot["format"] != FORMAT {
            let (path, format) = (path.display(), &snapshot["format"]);
            let cause = format!("{path} has format {format}, and this controller reads {FORMAT}");
            return Err(Problem::new(cause, "run the version that wrote it, or move it away"));
        }
        let mut ledger: Self = serde_json::from_value(snapshot).map_err(|own| unreadable(&own))?;
        for (number, line) in lines {
            match serde_json::from_slice(line) {
                Ok(edit) => ledger.apply(edit),
                // A last line that is cut short belongs to a request that was never answered.
                Err(_) if !line.ends_with(b"\n") => {}
                Err(error) => return Err(unreadable(&format_args!("line {number}: {error}"))),
            }
        }
        Ok(Some(ledger))
    }

    fn apply(&mut self, edit: Edit) {
        let (name, keys, mut plan) = match edit {
            Edit::Admit { keys, plan } => (name_in(&keys).to_owned(), Some(keys), plan),
            Edit::Remove { name, is_of_file, plan } => {
                self.removed.extend(is_of_file.then(|| name.clone()));
                (name, None, plan)
            }
        };
        self.admitted.retain(|own| name_in(own) != name);
        self.orphans.retain(|own| name_in(&own.keys) != name);
        self.admitted.extend(keys);
        self.plan.streams.retain(|own| own.name != name);
        self.plan.streams.append(&mut plan.streams);
        self.plan.running = plan.running;
    }
}

impl Store {
    /// Claims `directory`, which is created if it is missing.
    pub fn open(directory: &Path) -> Result<Self, Problem> {
        let opened = fs::create_dir_all(directory).and_then(|()| File::open(directory));
        let opened = opened.map_err(|error| unwritable(directory, &error))?;
        match opened.try_lock() {
            Ok(()) => {
                Ok(Self { directory: opened, path: directory.join(FILE), file: None, room: 0 })
            }
            Err(TryLockError::Error(error)) => Err(unwritable(directory, &error)),
            Err(TryLockError::WouldBlock) => Err(Problem::new(
                format!("another controller uses {}", directory.display()),
                "stop that one, or give this one a --state-dir of its own",
            )),
        }
    }

    /// Replaces the file, all or nothing, so that it survives a loss of power.
    pub fn rewrite(&mut self, ledger: &Ledger) -> Result<(), Problem> {
        // After a failure the old file is out of date, and must take no more lines.
        self.file = None;
        let draft = self.path.with_extension("draft");
        let mut write = || -> io::Result<()> {
            let mut file = File::create(&draft)?;
            file.write_all(&line(&Snapshot { format: FORMAT, ledger })?)?;
            file.sync_all()?;
            fs::rename(&draft, &self.path)?;
            self.directory.sync_all()?;
            (self.file, self.room) = (Some(file), LONG.max(ledger.plan.streams.len()));
            Ok(())
        };
        let written = write().inspect_err(|_| _ = fs::remove_file(&draft));
        written.map_err(|error| unwritable(&self.path, &error))
    }

    /// Stores a change as durably. `whole` gives the ledger with the change in it.
    pub fn record(&mut self, edit: &Edit, whole: impl FnOnce() -> Ledger) -> Result<(), Problem> {
        let Some(mut file) = self.file.take_if(|_| self.room > 0) else {
            return self.rewrite(&whole());
        };
        let mut append = || -> io::Result<()> {
            let len = file.metadata()?.len();
            let written = file.write_all(&line(edit)?).and_then(|()| file.sync_data());
            written.inspect_err(|_| _ = file.set_len(len))
        };
        append().map_err(|error| unwritable(&self.path, &error))?;
        (self.file, self.room) = (Some(file), self.room - 1);
        Ok(())
    }
}

fn line(value: &impl Serialize) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    Ok(line)
}
