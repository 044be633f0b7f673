//! A rig for the kernel tests and the benchmarks: hosts around a switch, each in a namespace.
//!
//! Everything here panics on failure, and cleans up when it is dropped.

pub mod bpf;
mod certificates;
pub mod controller;
mod daemon;
pub mod figures;
pub mod formats;
pub mod frame;
mod host;
mod inject;
mod lab;
pub mod memory;
pub mod open_vswitch;
mod openflow_switch;
pub mod peers;
mod process;
pub mod random;
mod reference;
mod rig;
pub mod ring;
pub mod sdn;
pub mod suite;

use std::path::PathBuf;
use std::process::{Command, Output};
use std::time::{Duration, Instant};

pub use certificates::make_certificates;
pub use controller::Controller;
pub use daemon::Daemon;
pub use host::{Arrival, Capture, Host};
pub use inject::inject;
pub use lab::Lab;
pub use openflow_switch::{Make, OpenFlowSwitch, Setup};
pub use process::Process;
pub use reference::Reference;
pub use rig::{Mode, Node, Rig, Watch, unique_name};

/// How long a test waits for something that should happen at once.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// The path of `switchd` or `switchctl`, built with the same profile as the caller.
pub fn binary(name: &str) -> PathBuf {
    let this = std::env::current_exe().unwrap();
    let path = this.ancestors().nth(2).unwrap().join(name);
    assert!(path.exists(), "{} is missing; run this through `cargo xtask`", path.display());
    path
}

/// The root of the sources.
pub fn repository() -> PathBuf {
    [env!("CARGO_MANIFEST_DIR"), ".."].iter().collect()
}

/// Runs `switchctl` to its end.
pub fn switchctl(arguments: &[&str]) -> Output {
    Command::new(binary("switchctl")).args(arguments).output().unwrap()
}

/// What a program that had to succeed printed.
#[track_caller]
pub fn stdout_of(output: Output) -> String {
    let stdout = String::from_utf8_lossy(&output.stdout);
    assert!(
        output.status.success(),
        "{}\n{stdout}{}",
        output.status,
        String::from_utf8_lossy(&output.stderr)
    );
    stdout.into_owned()
}

/// The JSON that a program printed, whatever its status.
#[track_caller]
pub fn json_of(output: &Output) -> serde_json::Value {
    serde_json::from_slice(&output.stdout).unwrap_or_else(|error| panic!("{error} in {output:?}"))
}

/// Checks that a program failed with `code`, and that its message holds each of `expected`.
#[track_caller]
pub fn assert_fails(output: &Output, code: i32, expected: &[&str]) {
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(code), "{stderr}");
    for part in expected {
        assert!(stderr.contains(part), "`{part}` is not in: {stderr}");
    }
}

/// Waits until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let started = Instant::now();
    while !condition() {
        assert!(started.elapsed() < PATIENCE, "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
