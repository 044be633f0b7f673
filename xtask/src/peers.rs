//! Puts other people's OpenFlow programs in `target/peers`, where the tests look for them.
//!
//! Open vSwitch is unpacked and never installed, because its packages would start services.

use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result};

use crate::setup;
use crate::shell::{output, run, target_dir};

const OPEN_VSWITCH: [&str; 3] =
    ["openvswitch-common", "openvswitch-switch", "openvswitch-testcontroller"];
const REQUIREMENTS: &str = include_str!("peers.requirements.txt");
/// Faucet needs pytricia, which comes as C source.
const PYTHON: &[&str] = &["python3-venv", "python3-dev", "gcc"];

/// Unpacks Open vSwitch once, and installs the libraries that it lacks.
pub fn open_vswitch() -> Result<()> {
    let directory = target_dir().join("peers/openvswitch");
    if !directory.exists() {
        let draft = directory.with_extension("draft");
        unpack(&draft).context("cannot unpack Debian's Open vSwitch")?;
        fs::rename(draft, &directory)?;
    }
    let libraries = fs::read_to_string(directory.join("libraries"))?;
    setup::install_missing(&libraries.lines().collect::<Vec<_>>(), "Open vSwitch's programs")
}

/// Unpacks the packages, and lists the libraries that they need, whose names vary by release.
fn unpack(directory: &Path) -> Result<()> {
    eprintln!("xtask: unpacking {} in target/peers; no service starts", OPEN_VSWITCH.join(", "));
    _ = fs::remove_dir_all(directory);
    fs::create_dir_all(directory)?;
    setup::update_lists();
    run(Command::new("apt-get")
        .args(["-q", "download"])
        .args(OPEN_VSWITCH)
        .current_dir(directory))?;
    let mut libraries = std::collections::BTreeSet::new();
    for package in fs::read_dir(directory)?.collect::<Result<Vec<_>, _>>()? {
        let package = package.path();
        run(Command::new("dpkg-deb").arg("--extract").arg(&package).arg(directory))?;
        let needs = output(Command::new("dpkg-deb").arg("--field").arg(&package).arg("Depends"));
        let needs = needs.context("dpkg-deb cannot read the package")?;
        let names = needs.split(',').filter_map(|need| need.split_whitespace().next());
        libraries.extend(names.filter(|name| name.starts_with("lib")).map(str::to_owned));
        fs::remove_file(package)?;
    }
    Ok(fs::write(directory.join("libraries"), Vec::from_iter(libraries).join("\n"))?)
}

/// Makes one virtual environment for Faucet and os-ken, since that Faucet runs on that os-ken.
pub fn controllers() -> Result<()> {
    let directory = target_dir().join("peers/python");
    // An environment holds its own path, so it cannot be made elsewhere and then moved.
    let (stamp, made_from) =
        (directory.join("made-from"), format!("# {}\n{REQUIREMENTS}", directory.display()));
    let python = directory.join("bin/python");
    if python.exists() && fs::read_to_string(&stamp).is_ok_and(|text| text == made_from) {
        return Ok(());
    }
    setup::install_missing(PYTHON, "Faucet and os-ken")?;
    eprintln!("xtask: installing Faucet and os-ken from PyPI in target/peers");
    run(Command::new("/usr/bin/python3").args(["-m", "venv", "--clear"]).arg(&directory))?;
    let pins = REQUIREMENTS.lines().filter(|line| !line.starts_with('#'));
    run(Command::new(python).args(["-m", "pip", "install", "--quiet", "--no-deps"]).args(pins))?;
    Ok(fs::write(stamp, made_from)?)
}
