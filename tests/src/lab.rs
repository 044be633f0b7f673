//! A network file, run by `switchctl lab`.

use std::process::{Child, Command, Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use switchd_linux::netns::Namespace;
use tempfile::TempDir;

use crate::{binary, unique_name};

/// The file, whose lab is taken down when this is dropped.
pub struct Lab {
    /// The network's name.
    pub name: String,
    /// The file's path.
    pub file: String,
    _directory: TempDir,
}

impl Lab {
    /// Writes the file. Nothing is up yet.
    pub fn new(text: &str) -> Self {
        let (name, directory) = (unique_name(), TempDir::new().unwrap());
        let file = format!("{}/{name}.toml", directory.path().display());
        std::fs::write(&file, text).unwrap();
        Self { name, file, _directory: directory }
    }

    /// `switchctl --json lab` with the file and these blank-separated words, yet to be run.
    pub fn command(&self, verb: &str, rest: &str) -> Command {
        let mut command = Command::new(binary("switchctl"));
        command.args(["--json", "lab", verb, &self.file]).args(rest.split_whitespace());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs that.
    pub fn lab(&self, verb: &str, rest: &str) -> Output {
        self.command(verb, rest).output().unwrap()
    }

    /// Presses Ctrl-C for such a command, and waits for it to end.
    pub fn interrupt(child: Child) -> Output {
        kill(Pid::from_raw(child.id().cast_signed()), Signal::SIGINT).unwrap();
        child.wait_with_output().unwrap()
    }

    /// A node's namespace.
    pub fn namespace(&self, node: &str) -> Namespace {
        Namespace::open(&format!("{}-{node}", self.name)).unwrap()
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        self.lab("down", "");
    }
}
