//! Checks that the host code compiles for 64-bit ARM, which most TSN boards have.

use std::path::Path;
use std::process::Command;

use anyhow::Result;

use crate::setup;
use crate::shell::{output, run, target_dir};

const TARGET: &str = "aarch64-unknown-linux-gnu";
const PURPOSE: &str = "checks for ARM";

pub fn check() -> Result<()> {
    // The TLS library has parts in C.
    setup::install_missing(&["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"], PURPOSE)?;
    let libraries =
        output(Command::new("rustc").args(["--print=target-libdir", "--target", TARGET]));
    let mut command = Command::new("cargo");
    if libraries.is_some_and(|path| Path::new(&path).exists()) {
        command.arg("check");
    } else {
        command = setup::cargo_with_sources("check", PURPOSE)?.0;
        command.arg("-Zbuild-std");
    }
    run(command
        .args(["--locked", "--package", "switchd", "--target", TARGET, "--target-dir"])
        .arg(target_dir().join("arm"))
        .env("CARGO_PROFILE_DEV_OPT_LEVEL", "0"))
}
