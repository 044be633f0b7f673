//! Boots Debian's 6.12 kernel in QEMU, and runs the `vm` tests in it. Only apt needs root.

use std::fs;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use crate::setup;
use crate::shell::{cargo, output, run, target_dir};

const PACKAGES: &[&str] = &["qemu-system-x86", "busybox-static", "cpio", "xz-utils", "binutils"];
/// Debian 12's name for the kernel, and Debian 13's.
const KERNELS: [&str; 2] = ["linux-image-6.12-amd64", "linux-image-amd64"];
/// In the order in which they are loaded.
#[rustfmt::skip]
const MODULES: [&str; 14] = [
    "veth", "tun", "sch_ingress", "cls_bpf", "sch_mqprio_lib", "sch_mqprio", "sch_taprio",
    "sch_cbs", "sch_etf", "sch_htb", "e1000e", "failover", "net_failover", "virtio_net",
];
/// The outside programs that the tests run. BusyBox gives the rest.
const PROGRAMS: [&str; 7] = ["dash", "ethtool", "ip", "tc", "ping", "hwstamp_ctl", "phc_ctl"];
/// Each model gives two NICs, joined by a cable that leads nowhere else.
const CABLES: [&str; 3] = ["e1000e", "virtio-net-pci", "virtio-net-pci"];
const PASSED: &str = "the tests ended with 0";
const TIME_LIMIT: &str = "15m";

const INIT: &str = r#"#!/busybox/busybox sh
/busybox/busybox --install -s /busybox
export PATH=/programs:/busybox
mkdir -p /proc /sys /dev /run /tmp /var
ln -s /run /var/run
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /run
for module in /modules/*; do insmod $module; done
number=0
for name in intel0 intel1 virtio0 virtio1 virtio2 virtio3; do
    /programs/ip link set eth$number name $name
    number=$((number + 1))
done
uname -sr
/switchd/deps/vm --test-threads=1 $(cat /filter)
echo "the tests ended with $?"
poweroff -f
"#;

/// Runs the tests whose name contains `filter`, with the binaries of the last debug build.
pub fn test(filter: Option<&str>) -> Result<()> {
    ensure!(
        cfg!(target_arch = "x86_64"),
        "the virtual machine runs this machine's programs, as x86-64"
    );
    setup::install_missing(&[setup::TEST_TOOLS, PACKAGES].concat(), "the virtual machine")?;
    let directory = target_dir().join("vm");
    let kernel = fetch_kernel(&directory)?;
    let root = directory.join("root");
    _ = fs::remove_dir_all(&root);
    fill(&root, &kernel)?;
    fs::write(root.join("filter"), filter.unwrap_or_default())?;
    let pack = "find . | cpio --quiet -o -H newc -R 0:0 > ../initramfs";
    run(Command::new("sh").args(["-c", pack]).current_dir(&root))?;
    boot(&find(&kernel, "vmlinuz-*")?, &directory.join("initramfs"))
}

fn find(directory: &Path, pattern: &str) -> Result<PathBuf> {
    let found =
        output(Command::new("find").arg(directory).args(["-name", pattern, "-print", "-quit"]));
    found
        .filter(|path| !path.is_empty())
        .map(PathBuf::from)
        .with_context(|| format!("there is no {pattern}"))
}

/// Downloads and unpacks the kernel's package, once. It is never installed.
fn fetch_kernel(directory: &Path) -> Result<PathBuf> {
    let unpacked = directory.join("kernel");
    if unpacked.exists() {
        return Ok(unpacked);
    }
    setup::update_lists();
    let package = KERNELS.iter().find_map(|name| {
        let needs = output(Command::new("apt-cache").args(["depends", name]))?;
        needs
            .split_whitespace()
            .skip(1)
            .find(|word| word.starts_with("linux-image-6.12"))
            .map(str::to_owned)
    });
    let package =
        package.context("apt knows no linux-image-6.12; enable Debian's security updates")?;
    eprintln!("xtask: downloading {package}, for the virtual machine");
    let draft = directory.join("draft");
    _ = fs::remove_dir_all(&draft);
    fs::create_dir_all(&draft)?;
    run(Command::new("apt-get").args(["-q", "download", &package]).current_dir(&draft))?;
    let wanted: String = MODULES.iter().map(|module| format!(" '*/{module}.ko.xz'")).collect();
    let unpack = format!(
        "dpkg-deb --fsys-tarfile *.deb | tar x --wildcards '*/vmlinuz-*'{wanted} && rm *.deb \
         && find . -name '*.ko.xz' | xargs unxz"
    );
    run(Command::new("sh").args(["-c", &unpack]).current_dir(&draft))?;
    fs::rename(draft, &unpacked)?;
    Ok(unpacked)
}

fn copy(from: &Path, to: &Path) -> Result<()> {
    to.parent().map_or(Ok(()), fs::create_dir_all)?;
    fs::copy(from, to).map(drop).with_context(|| format!("cannot copy {}", from.display()))
}

/// Copies a program to `place` below `root`, and its libraries to where they are here.
fn install(root: &Path, program: &Path, place: &str) -> Result<()> {
    copy(program, &root.join(place))?;
    run(Command::new("strip").arg("--strip-debug").arg(root.join(place)))?;
    let libraries = output(Command::new("ldd").arg(program)).unwrap_or_default();
    let paths = libraries.split_whitespace().filter_map(|word| word.strip_prefix('/'));
    paths.into_iter().try_for_each(|path| copy(&Path::new("/").join(path), &root.join(path)))
}

fn fill(root: &Path, kernel: &Path) -> Result<()> {
    for (order, module) in MODULES.iter().enumerate() {
        let name = format!("{module}.ko");
        copy(&find(kernel, &name)?, &root.join(format!("modules/{order:02}-{name}")))?;
    }
    copy("/bin/busybox".as_ref(), &root.join("busybox/busybox"))?;
    for name in PROGRAMS {
        let places =
            ["/usr/bin", "/usr/sbin", "/bin", "/sbin"].map(|place| Path::new(place).join(name));
        let program = places
            .iter()
            .find(|path| path.exists())
            .with_context(|| format!("there is no {name}"))?;
        install(root, program, &format!("programs/{name}"))?;
    }
    for name in ["switchd", "switchctl"] {
        install(root, &target_dir().join("debug").join(name), &format!("switchd/{name}"))?;
    }
    install(root, &build_tests()?, "switchd/deps/vm")?;
    fs::write(root.join("init"), INIT)?;
    Ok(fs::set_permissions(root.join("init"), fs::Permissions::from_mode(0o755))?)
}

fn build_tests() -> Result<PathBuf> {
    let build = || {
        let mut command = cargo("test");
        command.args(["--workspace", "--test", "vm", "--no-run"]);
        command
    };
    run(&mut build())?;
    let messages = output(build().arg("--message-format=json")).unwrap_or_default();
    let messages =
        messages.lines().filter_map(|line| serde_json::from_str::<serde_json::Value>(line).ok());
    let mut ours = messages.filter(|message| message["target"]["name"] == "vm");
    ours.find_map(|message| message["executable"].as_str().map(PathBuf::from))
        .context("cargo built no test")
}

fn boot(kernel: &Path, initramfs: &Path) -> Result<()> {
    let mut qemu = Command::new("timeout");
    qemu.args([
        "--foreground",
        TIME_LIMIT,
        "qemu-system-x86_64",
        "-accel",
        "tcg",
        "-smp",
        "2",
        "-m",
        "1024",
    ])
    .args(["-nodefaults", "-no-reboot", "-display", "none", "-serial", "stdio"])
    .args(["-append", "console=ttyS0 quiet panic=-1 mitigations=off switchd-test-vm"])
    .args(["-kernel".as_ref(), kernel, "-initrd".as_ref(), initramfs]);
    for (cable, model) in CABLES.iter().enumerate() {
        for end in 0..2 {
            qemu.args(["-netdev", &format!("hubport,id=n{cable}{end},hubid={cable}")]);
            qemu.args(["-device", &format!("{model},netdev=n{cable}{end},romfile=")]);
        }
    }
    let mut machine =
        qemu.stdin(Stdio::null()).stdout(Stdio::piped()).spawn().context("cannot start QEMU")?;
    let mut has_passed = false;
    for line in
        machine.stdout.take().into_iter().flat_map(|console| BufReader::new(console).split(b'\n'))
    {
        let line = String::from_utf8_lossy(&line?).trim_end().to_owned();
        has_passed |= line.ends_with(PASSED);
        println!("{line}");
    }
    let status = machine.wait()?;
    ensure!(has_passed, "the tests in the virtual machine failed (QEMU: {status})");
    Ok(())
}
