//! Builds the Debian package: both programs, the unit, examples, the manual and completions.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::shell::{cargo, output, run, target_dir};
use crate::{ebpf, setup};

const DOC: &str = "usr/share/doc/switchd";
const COMPLETIONS: [(&str, &str); 3] = [
    ("bash", "usr/share/bash-completion/completions/switchctl"),
    ("zsh", "usr/share/zsh/vendor-completions/_switchctl"),
    ("fish", "usr/share/fish/vendor_completions.d/switchctl.fish"),
];

/// The package's files, before they are packed.
struct Tree(PathBuf);

impl Tree {
    fn write(&self, path: &str, contents: impl AsRef<[u8]>, mode: u32) -> Result<()> {
        let path = self.0.join(path);
        path.parent().map_or(Ok(()), fs::create_dir_all)?;
        fs::write(&path, contents)?;
        Ok(fs::set_permissions(path, Permissions::from_mode(mode))?)
    }

    fn copy(&self, from: &Path, to: &str) -> Result<()> {
        if from.is_file() {
            return self.write(to, fs::read(from)?, 0o644);
        }
        fs::read_dir(from)?.try_for_each(|entry| {
            let entry = entry?;
            self.copy(&entry.path(), &format!("{to}/{}", entry.file_name().display()))
        })
    }
}

fn answer(command: &mut Command) -> Result<String> {
    output(command).with_context(|| format!("{} failed", command.get_program().display()))
}

pub fn build() -> Result<()> {
    setup::install_missing(&["dpkg-dev", "binutils"], "packages")?;
    ebpf::build_if_stale()?;
    run(cargo("build").args(["--release", "--package", "switchd"]))?;
    let directory = target_dir().join("debian");
    _ = fs::remove_dir_all(&directory);
    let tree = Tree(directory.join("debian/switchd"));
    add_programs(&tree)?;
    add_texts(&tree)?;
    add_control(&tree, &directory)?;
    // The caller's umask must not reach the package.
    run(Command::new("chmod").args(["-R", "u=rwX,go=rX"]).arg(&tree.0))?;
    run(Command::new("dpkg-deb")
        .args(["--root-owner-group", "--build"])
        .args([&tree.0, &directory]))
}

fn add_programs(tree: &Tree) -> Result<()> {
    for name in ["switchd", "switchctl"] {
        let path = format!("usr/bin/{name}");
        tree.write(&path, fs::read(target_dir().join("release").join(name))?, 0o755)?;
        run(Command::new("strip").arg(tree.0.join(path)))?;
    }
    let switchctl = || Command::new(tree.0.join("usr/bin/switchctl"));
    for (shell, path) in COMPLETIONS {
        tree.write(path, answer(switchctl().args(["completions", shell]))? + "\n", 0o644)?;
    }
    let pages = tree.0.join("usr/share/man/man1");
    answer(switchctl().args(["manual", "--man"]).arg(&pages))?;
    run(Command::new("gzip").args(["-9", "--no-name", "--recursive"]).arg(pages))
}

fn add_texts(tree: &Tree) -> Result<()> {
    let unit = fs::read_to_string("configs/systemd/switchd@.service")?;
    let unit = unit.replace("/usr/local/bin/", "/usr/bin/");
    tree.write("usr/lib/systemd/system/switchd@.service", unit, 0o644)?;
    tree.copy(Path::new("packaging/example.toml"), "etc/switchd/example.toml")?;
    // As in the sources, so that the manual's links to the examples hold.
    for name in ["README.md", "docs", "configs"] {
        tree.copy(Path::new(name), &format!("{DOC}/{name}"))?;
    }
    let terms = "switchd is under the licence below or, at your option, under that in\n\
                 /usr/share/common-licenses/Apache-2.0.\n\n";
    tree.write(
        &format!("{DOC}/copyright"),
        terms.to_owned() + &fs::read_to_string("LICENSE-MIT")?,
        0o644,
    )
}

fn add_control(tree: &Tree, directory: &Path) -> Result<()> {
    for script in ["postinst", "prerm", "postrm"] {
        tree.write(&format!("DEBIAN/{script}"), fs::read(format!("packaging/{script}"))?, 0o755)?;
    }
    tree.write("DEBIAN/conffiles", "/etc/switchd/example.toml\n", 0o644)?;
    // dpkg-shlibdeps insists on one.
    fs::write(directory.join("debian/control"), "Source: switchd\n")?;
    let programs = ["switchd", "switchctl"].map(|name| tree.0.join("usr/bin").join(name));
    let needs =
        answer(Command::new("dpkg-shlibdeps").arg("-O").args(programs).current_dir(directory))?;
    let size = answer(Command::new("du").arg("-sk").arg(&tree.0))?;
    let fields = [
        ("Version", env!("CARGO_PKG_VERSION")),
        ("Architecture", &answer(Command::new("dpkg").arg("--print-architecture"))?),
        ("Maintainer", &maintainer()?),
        ("Installed-Size", size.split('\t').next().unwrap_or_default()),
        ("Depends", needs.trim_start_matches("shlibs:Depends=")),
    ];
    let fields = fields.map(|(name, value)| format!("{name}: {value}\n")).concat();
    tree.write("DEBIAN/control", fs::read_to_string("packaging/control")? + &fields, 0o644)
}

/// Whoever builds it, or else the author of the last commit.
fn maintainer() -> Result<String> {
    match (std::env::var("DEBFULLNAME"), std::env::var("DEBEMAIL")) {
        (Ok(name), Ok(address)) => Ok(format!("{name} <{address}>")),
        _ => answer(Command::new("git").args(["log", "-1", "--format=%an <%ae>"]))
            .context("set DEBFULLNAME and DEBEMAIL"),
    }
}
