//! Installs what a task needs and the machine lacks, saying so first.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{as_root, output, path_with, run};

/// The outside programs against which the tests judge the switch.
pub const TEST_TOOLS: &[&str] = &[
    "iproute2",
    "iputils-ping",
    "ethtool",
    "util-linux",
    "linuxptp",
    "tshark",
    "libyang2-tools",
    "openssl",
    "curl",
    "chromium",
];

const DEBIAN_RUST: &[&str] = &["rustc-web", "cargo-web", "rust-web-src", "rust-web-clippy"];

fn apt() -> Command {
    let mut command = as_root("env");
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-q"]);
    command.args(["-o", "DPkg::Lock::Timeout=120"]);
    command
}

/// Fetches apt's lists of packages.
pub fn update_lists() {
    // One unreachable source fails the update, although the others may be enough.
    if let Err(error) = run(apt().arg("update")) {
        eprintln!("xtask: {error}");
    }
}

/// Installs those of the Debian `packages` that are missing.
pub fn install_missing(packages: &[&str], purpose: &str) -> Result<()> {
    if output(Command::new("dpkg-query").arg("--version")).is_none() {
        eprintln!(
            "xtask: this is not Debian; {purpose} will need the likes of {}",
            packages.join(", ")
        );
        return Ok(());
    }
    let is_installed = |package: &str| {
        let status =
            output(Command::new("dpkg-query").args(["-W", "-f=${db:Status-Status}", package]));
        status.as_deref() == Some("installed")
    };
    let missing: Vec<&str> =
        packages.iter().copied().filter(|package| !is_installed(package)).collect();
    if missing.is_empty() {
        return Ok(());
    }
    eprintln!("xtask: installing {} with apt-get, for {purpose}", missing.join(", "));
    update_lists();
    run(apt().args(["install", "-y", "--no-install-recommends"]).args(&missing))
        .with_context(|| format!("cannot install what {purpose} need"))
}

/// Adds those of rustup's `components` that are missing, if rustup can fetch them.
pub fn add_rustup_components(components: &[&str]) {
    let Some(installed) = output(Command::new("rustup").args(["component", "list", "--installed"]))
    else {
        return;
    };
    for component in components.iter().filter(|&component| !installed.contains(component)) {
        eprintln!("xtask: installing {component} with rustup");
        _ = run(Command::new("rustup").args(["component", "add", component]));
    }
}

/// A command of a cargo that can build the standard library, and its compiler's sysroot.
pub fn cargo_with_sources(subcommand: &str, purpose: &str) -> Result<(Command, String)> {
    let sysroot = output(Command::new("rustc").args(["--print", "sysroot"])).unwrap_or_default();
    let has_sources = Path::new(&sysroot).join("lib/rustlib/src/rust/library/core").exists();
    let (mut command, sysroot) = if has_sources {
        (Command::new("cargo"), sysroot)
    } else {
        install_missing(DEBIAN_RUST, purpose)?;
        // Cargo would find rustup's `cargo-clippy` before Debian's, so that is called by path.
        let program =
            if subcommand == "clippy" { "/usr/bin/cargo-clippy" } else { "/usr/bin/cargo" };
        let mut command = Command::new(program);
        command
            .env("PATH", path_with("/usr/bin"))
            .env("RUSTC", "/usr/bin/rustc")
            .env("CARGO", "/usr/bin/cargo");
        command.env_remove("LD_LIBRARY_PATH");
        (command, "/usr".to_owned())
    };
    command.arg(subcommand).env("RUSTC_BOOTSTRAP", "1");
    Ok((command, sysroot))
}
