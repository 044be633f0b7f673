//! Builds and lints the eBPF crate.
//!
//! The BPF target has no prebuilt `core`, so the compiler needs its library's sources: rustup's
//! `rust-src` if that is installed, and otherwise Debian's `rustc-web` with its own.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::shell::{output, path_with, root, run, target_dir};
use crate::{digest, setup};

const TARGET: &str = "bpfel-unknown-none";
const LINKER_VERSION: &str = "0.13.0";
const LLVM_BIN: &str = "/usr/lib/llvm-22/bin";
const LLVM_PACKAGES: &[&str] =
    &["llvm-22", "llvm-22-dev", "libpolly-22-dev", "zlib1g-dev", "libzstd-dev"];

/// Rebuilds the object if its sources have changed.
pub fn build_if_stale() -> Result<()> {
    if digest::is_fresh(root())? { Ok(()) } else { build() }
}

/// Rebuilds the object and records the digest of its sources.
pub fn build() -> Result<()> {
    setup::install_missing(LLVM_PACKAGES, "eBPF builds")?;
    install_linker()?;
    run(&mut cargo("build")?)?;
    let built = target_dir().join("ebpf").join(TARGET).join("release/switchd-ebpf");
    // BTF stays; DWARF is most of the size, and the kernel has no use for it.
    let strip = Path::new(LLVM_BIN).join("llvm-objcopy");
    let stripped = built.with_extension("o");
    run(Command::new(strip).arg("--strip-debug").arg(built).arg(&stripped))?;
    update(digest::OBJECT, &fs::read(stripped)?)?;
    update(digest::DIGEST, (digest::of_sources(root())? + "\n").as_bytes())?;
    eprintln!("xtask: wrote {}", digest::OBJECT);
    Ok(())
}

/// Leaves a file alone if it is right, so that cargo rebuilds nothing.
fn update(path: &str, bytes: &[u8]) -> Result<()> {
    if fs::read(path).ok().as_deref() != Some(bytes) {
        fs::write(path, bytes)?;
    }
    Ok(())
}

/// Runs clippy on the crate, with warnings denied.
pub fn clippy() -> Result<()> {
    run(cargo("clippy")?.args(["--", "-D", "warnings"]))
}

fn install_linker() -> Result<()> {
    let version = output(Command::new("bpf-linker").arg("--version"));
    if version.is_some_and(|version| version.contains(LINKER_VERSION)) {
        return Ok(());
    }
    eprintln!("xtask: installing bpf-linker {LINKER_VERSION} with cargo, for eBPF builds");
    run(crate::shell::cargo("install")
        .args([
            "bpf-linker",
            "--version",
            LINKER_VERSION,
            "--no-default-features",
            "--features",
            "llvm-22",
        ])
        .env("PATH", path_with(LLVM_BIN)))
}

/// A cargo command for the eBPF crate.
fn cargo(subcommand: &str) -> Result<Command> {
    let (mut command, sysroot) = setup::cargo_with_sources(subcommand, "eBPF builds")?;
    let mut flags = [
        "--cfg=bpf_target_arch=\"x86_64\"",
        "-Cdebuginfo=2",
        "-Ctarget-cpu=v3",
        "-Clink-arg=--btf",
    ]
    .map(String::from)
    .to_vec();
    let prefixes = registries()
        .into_iter()
        .chain([root().to_owned(), Path::new(&sysroot).join("lib/rustlib/src")]);
    flags.extend(prefixes.map(|prefix| format!("--remap-path-prefix={}=", prefix.display())));
    command
        .current_dir("switchd-ebpf")
        .args(["--locked", "--release", "--target", TARGET, "-Z", "build-std=core", "--target-dir"])
        .arg(target_dir().join("ebpf"))
        .env("CARGO_ENCODED_RUSTFLAGS", flags.join("\x1f"));
    Ok(command)
}

/// The directories into which cargo unpacks crates.
fn registries() -> Vec<PathBuf> {
    let home = std::env::var_os("CARGO_HOME").map(PathBuf::from);
    let home = home.or_else(|| Some(std::env::home_dir()?.join(".cargo"))).unwrap_or_default();
    let entries = fs::read_dir(home.join("registry/src")).into_iter().flatten().flatten();
    entries.map(|entry| entry.path()).collect()
}
