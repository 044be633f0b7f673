//! `cargo xtask`: builds, checks, tests and benchmarks switchd, installing what each step needs.

#![forbid(unsafe_code)]

mod cross;
#[path = "../../switchd-ebpf/digest.rs"]
mod digest;
mod ebpf;
mod fuzz;
mod package;
mod peers;
mod setup;
mod shell;
mod vm;

use anyhow::Result;
use clap::Parser;

use shell::{as_root, cargo, cargo_running_as_root, run};

#[derive(Parser)]
#[command(name = "cargo xtask")]
enum Task {
    /// Build switchd and run its demonstration
    Demo,
    /// Run the unit tests as you are, then the kernel tests as root
    Test {
        /// Run only the tests whose name contains this
        filter: Option<String>,
    },
    /// Boot Debian's 6.12 kernel in QEMU, and test taprio, cbs, etf and real drivers there
    TestVm {
        /// Run only the tests whose name contains this
        filter: Option<String>,
    },
    /// Run os-ken's OpenFlow 1.3 switch suite, all 991 cases
    Conformance {
        /// Run only the suite's files whose path contains this, such as `match/` or `VLAN`
        filter: Option<String>,
        /// Judge Open vSwitch's userspace switch instead, for comparison
        #[arg(long)]
        open_vswitch: bool,
    },
    /// Measure timing, shaping, forwarding speed, idle cost, protocols, planning and admission
    Bench {
        /// Run only the benchmarks whose name contains this. `admission`, `diagnosis`, `planning`
        /// and its parts need no root. Nor do `emulated` and `hot-paths`, which run only if named
        filter: Option<String>,
    },
    /// Localise thousands of simulated faults, and compare ways to collect postcards. No root
    Evaluate {
        /// The single faults of each row; the other experiments scale with it
        #[arg(long, default_value_t = 1000, value_name = "N")]
        cases: u32,
    },
    /// Fuzz each parser with cargo-fuzz. No root
    Fuzz(fuzz::Arguments),
    /// Keep traffic going through flaps, reloads, kills, clock steps and a full disk
    Soak {
        /// For how long
        #[arg(long, default_value = "20min")]
        duration: String,
    },
    /// Build a Debian package in target/debian
    Package,
    /// Check that the host code compiles for 64-bit ARM
    CheckArm,
    /// Check formatting and run clippy on all code, with warnings denied
    Lint,
    /// Rebuild the committed eBPF object from its sources
    BuildEbpf,
}

/// Built alone, the binaries would get other features, and be built again for the tests.
const WITH_TESTS: &[&str] = &["--tests"];

fn main() -> Result<()> {
    std::env::set_current_dir(shell::root())?;
    match Task::parse() {
        Task::Demo => {
            build(&["--release"])?;
            run(as_root(shell::target_dir().join("release/switchctl")).arg("demo"))
        }
        Task::Test { filter } => {
            setup::install_missing(setup::TEST_TOOLS, "the kernel tests")?;
            peers::open_vswitch()?;
            peers::controllers()?;
            peers::tsnkit()?;
            build(WITH_TESTS)?;
            run(cargo("test").arg("--workspace").args(&filter))?;
            let mut kernel = cargo_running_as_root("test");
            run(kernel
                .args(["--workspace", "--test", "kernel"])
                .args(&filter)
                .args(["--", "--test-threads=2"]))
        }
        Task::TestVm { filter } => {
            build(WITH_TESTS)?;
            vm::test(filter.as_deref())
        }
        Task::Conformance { filter, open_vswitch } => {
            setup::install_missing(setup::TEST_TOOLS, "the conformance tests")?;
            peers::controllers()?;
            if open_vswitch {
                peers::open_vswitch()?;
            }
            build(WITH_TESTS)?;
            run(cargo_running_as_root("test")
                .args(["--workspace", "--test", "conformance", "--"])
                .args(open_vswitch.then_some("--open-vswitch"))
                .args(&filter))
        }
        Task::Bench { filter } => bench(filter.as_deref()),
        Task::Evaluate { cases } => {
            let arguments = ["--package", "switchd-evaluation", "--bench", "evaluate", "--"];
            run(cargo("bench").args(arguments).arg(cases.to_string()))
        }
        Task::Fuzz(arguments) => fuzz::run(&arguments),
        Task::Soak { duration } => {
            build(WITH_TESTS)?;
            run(cargo_running_as_root("test").args([
                "--workspace",
                "--test",
                "soak",
                "--",
                &duration,
            ]))
        }
        Task::Package => package::build(),
        Task::CheckArm => cross::check(),
        Task::Lint => lint(),
        Task::BuildEbpf => ebpf::build(),
    }
}

fn build(options: &[&str]) -> Result<()> {
    ebpf::build_if_stale()?;
    run(cargo("build").args(["--workspace", "--bins"]).args(options))
}

fn bench(filter: Option<&str>) -> Result<()> {
    let part = match filter {
        None => None,
        Some(filter) if filter.starts_with("plan") => Some("planning"),
        Some(filter) if filter.starts_with("diag") => Some("diagnosis"),
        Some(filter) if filter.starts_with("admi") => Some("admission"),
        Some("hot-paths") => return run(cargo("bench").args(["--package", "switchd-hot-paths"])),
        Some("emulated") => {
            build(WITH_TESTS)?;
            return vm::test(Some("emulated --ignored --nocapture"));
        }
        Some(_) => Some("switch"),
    };
    let is_wanted = |name| part.is_none_or(|part| part == name);
    let arguments = |name| ["--workspace", "--bench", name, "--"];
    // With a benchmark, for the same reason as [`WITH_TESTS`].
    build(&["--release", "--bench", part.unwrap_or("switch")])?;
    if is_wanted("switch") {
        setup::install_missing(setup::TEST_TOOLS, "the benchmarks")?;
        peers::open_vswitch()?;
        run(cargo_running_as_root("bench").args(arguments("switch")).args(filter))?;
    }
    if is_wanted("planning") {
        peers::tsnkit_with_z3()?;
        run(cargo("bench").args(arguments("planning")).args(filter))?;
    }
    for name in ["diagnosis", "admission"].into_iter().filter(|name| is_wanted(name)) {
        run(cargo("bench").args(arguments(name)))?;
    }
    Ok(())
}

fn lint() -> Result<()> {
    setup::add_rustup_components(&["rustfmt", "clippy"]);
    for manifest in ["Cargo.toml", "switchd-ebpf/Cargo.toml"] {
        run(std::process::Command::new("cargo").args([
            "fmt",
            "--all",
            "--check",
            "--manifest-path",
            manifest,
        ]))?;
    }
    ebpf::clippy()?;
    // `--all-targets` leaves out the tests that plain `cargo test` must not run.
    let as_root = ["--test=kernel", "--test=vm", "--test=conformance", "--test=soak"];
    for targets in [&["--all-targets", "--features=switchd-fuzz/targets"][..], &as_root] {
        let mut clippy = cargo("clippy");
        // A directory of its own has a lock of its own, so tests can run meanwhile.
        clippy.args(["--workspace", "--target-dir"]).arg(shell::target_dir().join("lint"));
        run(clippy.args(targets).args(["--", "-D", "warnings"]))?;
    }
    Ok(())
}
