//! A running `switchd`, and `switchctl` aimed at it.

use std::ops::Deref;
use std::path::{Path, PathBuf};
use std::process::{Command, ExitStatus, Output};

use nix::sys::signal::Signal;
use serde_json::Value;
use switchd_model::Duration;

use crate::{Process, binary, stdout_of, switchctl, wait_until};

/// The process, which is killed when this is dropped.
pub struct Daemon {
    process: Process,
    socket: PathBuf,
}

impl Deref for Daemon {
    type Target = Process;

    fn deref(&self) -> &Process {
        &self.process
    }
}

impl Daemon {
    /// Starts a daemon, and returns once it answers at `socket`.
    pub fn start(command: &mut Command, socket: &Path) -> Self {
        let mut daemon = Self { process: Process::start(command), socket: socket.to_owned() };
        wait_until("switchd answers", || {
            assert!(daemon.process.is_running(), "switchd stopped");
            daemon.try_ctl(&["status"]).status.success()
        });
        daemon
    }

    /// Waits for it to end.
    pub fn finish(mut self) -> ExitStatus {
        self.process.finish()
    }

    /// Sends it a signal, and waits for it to end.
    pub fn stop(self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        self.finish()
    }

    /// `switchctl` with these blank-separated arguments, yet to be run.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(binary("switchctl"));
        command.arg("--socket").arg(&self.socket).args(arguments.split(' '));
        command
    }

    /// Runs `switchctl`.
    pub fn try_ctl(&self, arguments: &[&str]) -> Output {
        switchctl(&[&["--socket", self.socket.to_str().unwrap()], arguments].concat())
    }

    /// Runs `switchctl` with these blank-separated arguments, and returns what it prints.
    #[track_caller]
    pub fn text(&self, arguments: &str) -> String {
        stdout_of(self.command(arguments).output().unwrap())
    }

    /// The same, with `--json`.
    #[track_caller]
    pub fn ctl(&self, arguments: &str) -> Value {
        serde_json::from_str(&self.text(&format!("--json {arguments}"))).unwrap()
    }

    /// The report on the port in this place, from 1.
    pub fn port(&self, number: usize) -> Value {
        self.ctl("ports")["ports"][number - 1].take()
    }

    /// Waits until a port has dropped `count` frames for `reason`.
    #[track_caller]
    pub fn await_drops(&self, number: usize, reason: &str, count: u64) {
        wait_until(&format!("port {number} has {count} drops for {reason}"), || {
            self.port(number)["drops"][reason] == count
        });
    }

    /// Waits until there are `count` records of `timestamp` flows, and returns them.
    #[track_caller]
    pub fn await_stamps(&self, count: usize) -> Vec<Value> {
        let records = || self.ctl("timestamps")["records"].as_array().unwrap().clone();
        wait_until(&format!("there are {count} timestamps"), || records().len() == count);
        records()
    }

    /// Steps its virtual clock to `phase` into a `cycle`.
    pub fn set_phase(&self, cycle: Duration, phase: Duration) {
        let now = self.ctl("status")["clock"]["now_ns"].as_u64().unwrap();
        self.ctl(&format!("clock step {}", (cycle + phase).nanos() - now % cycle.nanos()));
    }
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() && self.process.is_running() {
            self.signal(Signal::SIGCONT);
            eprintln!("{}", String::from_utf8_lossy(&self.try_ctl(&["ports"]).stdout));
        }
    }
}
