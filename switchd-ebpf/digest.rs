//! Ties the committed eBPF object to its sources. Both `xtask` and `switchd`'s build script
//! include this file.

use std::fs;
use std::io;
use std::path::Path;

use sha2::{Digest, Sha256};

/// The object, from the workspace's root.
pub const OBJECT: &str = "switchd-ebpf/prebuilt/switchd.bpf.o";
/// The digest of the sources from which the object was built.
pub const DIGEST: &str = "switchd-ebpf/prebuilt/sources.sha256";
/// The files and directories that decide what the object holds.
pub const SOURCES: [&str; 4] =
    ["switchd-ebpf/Cargo.toml", "switchd-ebpf/Cargo.lock", "switchd-ebpf/src", "crates/abi/src"];

/// The digest of the sources as they are now.
pub fn of_sources(root: &Path) -> io::Result<String> {
    let mut hasher = Sha256::new();
    for source in SOURCES {
        add(&mut hasher, &root.join(source))?;
    }
    Ok(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Whether the object was built from the sources as they are now.
pub fn is_fresh(root: &Path) -> io::Result<bool> {
    let recorded = fs::read_to_string(root.join(DIGEST)).unwrap_or_default();
    Ok(recorded.trim() == of_sources(root)? && root.join(OBJECT).exists())
}

fn add(hasher: &mut Sha256, path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        hasher.update(fs::read_to_string(path)?.replace("\r\n", "\n"));
        return Ok(());
    }
    let mut paths =
        fs::read_dir(path)?.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.retain(|path| {
        path.is_dir() || path.extension().is_some_and(|extension| extension == "rs")
    });
    paths.sort();
    paths.iter().try_for_each(|path| add(hasher, path))
}
