//! Runs other programs, as root only where they need it.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The workspace's root.
pub fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap_or(Path::new("."))
}

/// Where cargo puts what it builds.
pub fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or_else(|| "target".into()))
}

fn is_root() -> bool {
    nix::unistd::geteuid().is_root()
}

/// A cargo command that keeps to the lock file.
pub fn cargo(subcommand: &str) -> Command {
    let mut command = Command::new("cargo");
    command.args([subcommand, "--locked"]);
    command
}

/// A cargo command that builds as the user and runs what it built as root.
pub fn cargo_running_as_root(subcommand: &str) -> Command {
    let mut command = cargo(subcommand);
    if !is_root() {
        eprintln!("xtask: namespaces and eBPF need root, so this step runs under sudo");
        command.args(["--config", "target.'cfg(all())'.runner = 'sudo'"]);
    }
    command
}

/// `program`, under sudo unless this is root already.
pub fn as_root(program: impl AsRef<OsStr>) -> Command {
    if is_root() {
        return Command::new(program);
    }
    eprintln!("xtask: {} needs root, so it runs under sudo", program.as_ref().display());
    let mut command = Command::new("sudo");
    command.arg(program);
    command
}

/// Runs a command to its end, and fails if it does.
pub fn run(command: &mut Command) -> Result<()> {
    let words = std::iter::once(command.get_program()).chain(command.get_args());
    let line = words.map(OsStr::to_string_lossy).collect::<Vec<_>>().join(" ");
    let status =
        command.status().with_context(|| format!("cannot start `{line}`; is it installed?"))?;
    ensure!(status.success(), "`{line}` failed ({status})");
    Ok(())
}

/// What a command prints, if it exists and succeeds.
pub fn output(command: &mut Command) -> Option<String> {
    let output =
        command.stderr(Stdio::null()).output().ok().filter(|output| output.status.success())?;
    Some(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The `PATH`, with a directory in front.
pub fn path_with(first: &str) -> String {
    format!("{first}:{}", std::env::var("PATH").unwrap_or_default())
}
