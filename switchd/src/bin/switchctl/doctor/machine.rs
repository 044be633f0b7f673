//! The checks on the kernel, the privileges and the system's clock.

use std::path::Path;

use switchd_linux::capability::{self, BPF, NET_ADMIN, NET_RAW, PERFMON, SYS_NICE};
use switchd_linux::clock;
use switchd_linux::link::Links;

use super::Check;

pub(super) fn checks(links: &mut Links) -> Vec<Check> {
    let has_tun = Path::new("/dev/net/tun").exists();
    let offset_s = clock::tai_offset().nanos() / 1_000_000_000;
    let is_synchronised = clock::is_synchronised();
    vec![
        kernel(),
        privileges(),
        Check::new(
            "engine",
            format!("/dev/net/tun is {}", if has_tun { "there" } else { "missing" }),
        )
        .warn(!has_tun, "modprobe tun; without it only taprio and offload schedule"),
        qdiscs(links),
        Check::new("tai-offset", format!("CLOCK_TAI is {offset_s} s ahead of UTC")).warn(
            offset_s == 0,
            "run phc2sys -a -r, or chrony with `leapsectz right/UTC`; gates are 37 s off PTP time",
        ),
        Check::new("clock", if is_synchronised { "synchronised" } else { "not synchronised" })
            .warn(
                !is_synchronised,
                "run ptp4l and phc2sys -a -r, or gates drift from other nodes'",
            ),
    ]
}

fn kernel() -> Check {
    let name = nix::sys::utsname::uname();
    let release =
        name.map(|name| name.release().to_string_lossy().into_owned()).unwrap_or_default();
    let numbers = release.split(|c: char| !c.is_ascii_digit()).map_while(|part| part.parse().ok());
    let version: Vec<u32> = numbers.take(2).collect();
    Check::new("kernel", format!("Linux {release}"))
        .fail(version < vec![6, 6], "upgrade to Linux 6.6 or later")
        .warn(
            !Path::new("/sys/kernel/btf/vmlinux").exists(),
            "build with CONFIG_DEBUG_INFO_BTF, for XDP on veths and receive timestamps on igc",
        )
}

fn privileges() -> Check {
    let lacking = capability::missing(&[NET_ADMIN, NET_RAW, BPF, PERFMON, SYS_NICE]);
    let names: Vec<&str> = lacking.iter().map(|capability| capability.name).collect();
    let detail = match names.is_empty() {
        true => "all that switchd needs".to_owned(),
        false => format!("lacks {}", names.join(", ")),
    };
    Check::new("privileges", detail)
        .warn(lacking == [SYS_NICE], "grant CAP_SYS_NICE, or gates will open late under load")
        .fail(!lacking.is_empty(), "run as root, or use the systemd unit, which grants them")
}

fn qdiscs(links: &mut Links) -> Check {
    if !capability::missing(&[NET_ADMIN]).is_empty() {
        return Check::new("qdiscs", "unknown").warn(true, "run as root to find out");
    }
    let kinds = ["taprio", "mqprio", "cbs", "etf"];
    let missing: Vec<&str> = kinds.into_iter().filter(|kind| !links.has_qdisc_kind(kind)).collect();
    let options: Vec<String> =
        missing.iter().map(|kind| format!("CONFIG_NET_SCH_{}", kind.to_uppercase())).collect();
    let detail = match missing.is_empty() {
        true => format!("has {}", kinds.join(", ")),
        false => format!("lacks {}", missing.join(", ")),
    };
    let cure =
        format!("for taprio and offload, build with {}; the engine needs none", options.join(", "));
    Check::new("qdiscs", detail).warn(!missing.is_empty(), cure)
}
