//! Keeps the controllers' tables for a daemon that takes over.
//!
//! `openflow.journal` is one line that states its format, and then OpenFlow messages: a snapshot,
//! and each change since.

use std::fs::File;
use std::io::Write;
use std::path::{Path, PathBuf};

use switchd_openflow::Agent;
use tracing::warn;

use crate::state::file::{self, Lasting};

const HEADING: &[u8] = b"switchd openflow 1\n";
/// It is written afresh once it has grown by this, and by twice its snapshot.
const LONG_JOURNAL: usize = 16 << 20;

pub struct Store {
    path: PathBuf,
    file: Option<File>,
    /// How many more bytes it takes.
    room: usize,
}

impl Store {
    pub fn new(directory: &Path) -> Self {
        Self { path: directory.join("openflow.journal"), file: None, room: 0 }
    }

    /// The messages that the last daemon left.
    pub fn read(&self) -> Vec<u8> {
        let bytes = file::load(&self.path).inspect_err(|problem| warn!("{problem}"));
        let Ok(Some(bytes)) = bytes else { return Vec::new() };
        let messages = bytes.strip_prefix(HEADING).unwrap_or_else(|| {
            warn!("{} has another format, so the flow tables start empty", self.path.display());
            &[]
        });
        messages.to_vec()
    }

    /// Starts it afresh.
    pub fn rewrite(&mut self, agent: &mut Agent) {
        let bytes = [HEADING, &agent.snapshot()].concat();
        self.room = LONG_JOURNAL.max(2 * bytes.len());
        match file::write_bytes(&self.path, &bytes, Lasting::UntilReboot) {
            Ok(file) => self.file = Some(file),
            Err(problem) => {
                warn!("{problem}");
                self.remove();
            }
        }
    }

    /// Adds what has changed.
    pub fn append(&mut self, agent: &mut Agent) {
        let changes = agent.poll_journal();
        self.room = self.room.saturating_sub(changes.len());
        if self.room == 0
            || self.file.as_mut().is_some_and(|file| file.write_all(&changes).is_err())
        {
            self.rewrite(agent);
        }
    }

    pub fn is_open(&self) -> bool {
        self.file.is_some()
    }

    pub fn remove(&mut self) {
        self.file = None;
        _ = std::fs::remove_file(&self.path);
    }
}
