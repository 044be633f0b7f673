//! Keeps the edge ports in the state directory, so that a daemon which takes over does not shut
//! them while it finds that out again.

use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};
use switchd_linux::link::Link;
use tracing::warn;

use crate::state::file::{self, Lasting};

/// An interface, and how often its carrier had changed. While this is the same, so is its cable.
#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plug {
    pub ifindex: u32,
    carrier_changes: u32,
}

impl Plug {
    pub fn of(link: &Link) -> Self {
        Self { ifindex: link.index, carrier_changes: link.carrier_changes }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Contents {
    edges: Vec<Plug>,
}

/// The open `edges.json`.
pub struct Edges {
    path: PathBuf,
    inherited: Vec<Plug>,
    stored: Option<Vec<Plug>>,
}

impl Edges {
    pub fn open(directory: &Path, took_over: bool) -> Self {
        let path = directory.join("edges.json");
        let read = || file::read(&path).inspect_err(|problem| warn!("{problem}")).ok()?;
        let Contents { edges } = took_over.then(read).flatten().unwrap_or_default();
        Self { path, inherited: edges, stored: None }
    }

    /// Whether the last daemon had it as an edge. It says so once.
    pub fn take_inherited(&mut self, plug: Plug) -> bool {
        self.inherited.extract_if(.., |edge| *edge == plug).count() > 0
    }

    pub fn store(&mut self, edges: Vec<Plug>) {
        if self.stored.as_ref() == Some(&edges) {
            return;
        }
        let contents = Contents { edges };
        if let Err(problem) = file::write(&self.path, &contents, Lasting::UntilReboot) {
            warn!("{problem}");
            // What is there may name a port that is no longer an edge.
            _ = std::fs::remove_file(&self.path);
        }
        (self.stored, self.inherited) = (Some(contents.edges), Vec::new());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn format_1_opens_whole() {
        let directory = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/formats/state");
        let mut edges = Edges::open(Path::new(directory), true);
        assert!(edges.take_inherited(Plug { ifindex: 3, carrier_changes: 2 }));
    }
}
