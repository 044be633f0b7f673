//! Files in the state directory: JSON with a format version, written all or nothing.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use switchd_model::Problem;

const FORMAT: u64 = 1;

/// What a file must survive.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lasting {
    /// The death of the daemon.
    UntilReboot,
    /// A loss of power.
    ForGood,
}

#[derive(Serialize)]
struct Versioned<'a, T> {
    format: u64,
    #[serde(flatten)]
    contents: &'a T,
}

#[derive(Deserialize)]
struct Version {
    format: u64,
}

pub fn unwritable(path: &Path, error: &io::Error) -> Problem {
    let remedy = "make room there, or set `state-dir` to a directory that switchd may write";
    Problem::new(format!("cannot write {}: {error}", path.display()), remedy)
}

/// Replaces the file with one line, and returns it open for more.
pub fn write(path: &Path, contents: &impl Serialize, lasting: Lasting) -> Result<File, Problem> {
    let line = serde_json::to_string(&Versioned { format: FORMAT, contents });
    let line = line.map_err(|error| unwritable(path, &error.into()))? + "\n";
    write_bytes(path, line.as_bytes(), lasting)
}

/// The same, for a file with a format of its own.
pub fn write_bytes(path: &Path, bytes: &[u8], lasting: Lasting) -> Result<File, Problem> {
    let draft = path.with_extension("draft");
    let write = || -> io::Result<File> {
        let mut file = File::create(&draft)?;
        file.write_all(bytes)?;
        if lasting == Lasting::ForGood {
            file.sync_all()?;
        }
        fs::rename(&draft, path)?;
        if let Some(directory) = path.parent().filter(|_| lasting == Lasting::ForGood) {
            File::open(directory)?.sync_all()?;
        }
        Ok(file)
    };
    write().inspect_err(|_| _ = fs::remove_file(&draft)).map_err(|error| unwritable(path, &error))
}

/// Whether a small file can be written in `directory`.
pub fn has_room(directory: &Path) -> bool {
    let path = directory.join("room.draft");
    let written = fs::write(&path, [0; 1 << 16]);
    _ = fs::remove_file(&path);
    written.is_ok()
}

fn unreadable(path: &Path, why: impl std::fmt::Display) -> Problem {
    let remedy = "mend it, or move it away to go on without it";
    Problem::new(format!("cannot read {}: {why}", path.display()), remedy)
}

/// The file's bytes, if it exists.
pub fn load(path: &Path) -> Result<Option<Vec<u8>>, Problem> {
    match fs::read(path) {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            Ok(None)
        }
        read => read.map(Some).map_err(|error| unreadable(path, error)),
    }
}

/// What [`write`] made of some contents.
pub fn parse<T: DeserializeOwned>(path: &Path, bytes: &[u8]) -> Result<T, Problem> {
    let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes);
    let Version { format } =
        serde_json::from_slice(bytes).map_err(|error| unreadable(path, error))?;
    if format != FORMAT {
        let cause =
            format!("{} has format {format}, and this switchd reads {FORMAT}", path.display());
        return Err(Problem::new(cause, "run the version that wrote it, or move it away"));
    }
    serde_json::from_slice(bytes).map_err(|error| unreadable(path, error))
}

/// The file's contents, if it exists.
pub fn read<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Problem> {
    load(path)?.map(|bytes| parse(path, &bytes)).transpose()
}
