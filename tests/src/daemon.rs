//! A running `switchd`, and `switchctl` aimed at it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use crate::{Node, binary, stdout_of, switchctl, wait_until};

/// The process, which is killed when this is dropped.
pub struct Daemon {
    child: Child,
    log: PathBuf,
    /// Its control socket.
    pub socket: PathBuf,
}

impl Daemon {
    /// Starts a daemon in `node`, and returns once it answers.
    pub fn start(node: &Node, file: &Path, socket: &Path) -> Self {
        let log = file.with_extension("log");
        let mut command = Command::new(binary("switchd"));
        command.arg("--config").arg(file).stderr(File::create(&log).unwrap());
        node.namespace.host(&mut command).unwrap();
        let mut daemon = Self { child: command.spawn().unwrap(), log, socket: socket.to_owned() };
        wait_until("switchd answers", || {
            assert!(daemon.child.try_wait().unwrap().is_none(), "switchd stopped");
            daemon.try_ctl(&["status"]).status.success()
        });
        daemon
    }

    /// Its process id.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// What it has logged.
    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap_or_default()
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.pid().cast_signed()), signal).unwrap();
    }

    /// Runs `work` while every thread of the daemon is stopped.
    pub fn frozen<T>(&self, work: impl FnOnce() -> T) -> T {
        self.signal(Signal::SIGSTOP);
        wait_until("switchd has stopped", || {
            let mut threads = fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap().flatten();
            threads.all(|thread| {
                fs::read_to_string(thread.path().join("stat")).unwrap().contains(") T ")
            })
        });
        let result = work();
        self.signal(Signal::SIGCONT);
        result
    }

    /// Sends it a signal, and waits for it to end.
    pub fn stop(mut self, signal: Signal) -> ExitStatus {
        self.signal(signal);
        wait_until("switchd ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    /// Runs `switchctl`.
    pub fn try_ctl(&self, arguments: &[&str]) -> Output {
        switchctl(&[&["--socket", self.socket.to_str().unwrap()], arguments].concat())
    }

    /// Runs `switchctl` with these blank-separated arguments, and returns what it prints.
    #[track_caller]
    pub fn text(&self, arguments: &str) -> String {
        stdout_of(self.try_ctl(&arguments.split(' ').collect::<Vec<_>>()))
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
}

impl Drop for Daemon {
    fn drop(&mut self) {
        if std::thread::panicking() && matches!(self.child.try_wait(), Ok(None)) {
            self.signal(Signal::SIGCONT);
            eprintln!("{}", String::from_utf8_lossy(&self.try_ctl(&["ports"]).stdout));
        }
        if std::thread::panicking() {
            eprintln!("switchd's log:\n{}", self.log());
        }
        _ = self.child.kill();
        _ = self.child.wait();
    }
}
