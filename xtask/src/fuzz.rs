//! Runs the targets of `fuzz/` under cargo-fuzz, from their seeds and what earlier runs have found.

use std::fs::{self, File};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use clap::Args;

use crate::shell::{self, cargo, output, target_dir};

#[derive(Args)]
pub struct Arguments {
    /// The targets [default: all]
    targets: Vec<String>,
    /// For each target
    #[arg(long, default_value_t = 300)]
    seconds: u32,
    /// How many run at once
    #[arg(long, default_value_t = 2)]
    jobs: usize,
}

/// The parsers are safe Rust, so a sanitizer, which needs a nightly compiler, has little to find.
const BUILD: [&str; 5] = [
    "--sanitizer=none",
    "--features=libfuzzer",
    "--codegen-units=16",
    "--strip-dead-code",
    "--target-dir",
];

fn cargo_fuzz(subcommand: &str) -> Command {
    let mut command = Command::new("cargo");
    command.args(["fuzz", subcommand]).args(BUILD).arg(target_dir().join("fuzz"));
    command.env("CARGO_PROFILE_RELEASE_LTO", "off").env("CARGO_PROFILE_RELEASE_OPT_LEVEL", "1");
    command
}

pub fn run(arguments: &Arguments) -> Result<()> {
    if output(Command::new("cargo").args(["fuzz", "--version"])).is_none() {
        eprintln!("xtask: installing cargo-fuzz with cargo");
        shell::run(cargo("install").args(["cargo-fuzz", "--debug"]))?;
    }
    shell::run(&mut cargo_fuzz("build"))?;
    let all = output(Command::new("cargo").args(["fuzz", "list"])).context("no targets")?;
    let is_wanted = |name: &&str| {
        arguments.targets.is_empty() || arguments.targets.iter().any(|own| own == name)
    };
    let wanted = Vec::from_iter(all.lines().filter(is_wanted));
    ensure!(!wanted.is_empty(), "the targets are:\n{all}");
    let (waiting, failed) = (Mutex::new(wanted.into_iter()), Mutex::new(0));
    std::thread::scope(|scope| {
        for _ in 0..arguments.jobs {
            scope.spawn(|| {
                while let Some(name) = waiting.lock().ok().and_then(|mut names| names.next()) {
                    match fuzz(name, arguments.seconds) {
                        Ok(summary) => println!("{name}: {summary}"),
                        Err(error) => {
                            println!("{name}: {error:#}");
                            _ = failed.lock().map(|mut count| *count += 1);
                        }
                    }
                }
            });
        }
    });
    ensure!(failed.into_inner()? == 0, "move each finding to fuzz/findings/TARGET, and mend it");
    Ok(())
}

/// Returns libFuzzer's last word.
fn fuzz(name: &str, seconds: u32) -> Result<String> {
    let corpus = target_dir().join("fuzz/corpus").join(name);
    let log = corpus.with_extension("log");
    fs::create_dir_all(&corpus)?;
    let mut command = cargo_fuzz("run");
    command.arg(name).arg(&corpus).env("SWITCHD_FUZZ_CORPUS", &corpus).stderr(File::create(&log)?);
    command.args(["--", "-timeout=20", "-max_len=16384", &format!("-max_total_time={seconds}")]);
    ensure!(command.status()?.success(), "failed; see {}", log.display());
    let text = String::from_utf8_lossy(&fs::read(log)?).into_owned();
    Ok(text.lines().last().unwrap_or_default().to_owned())
}
