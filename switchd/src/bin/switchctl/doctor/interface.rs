//! The checks on one interface. They change nothing.

use switchd_linux::hwstamp::{self, Abilities};
use switchd_linux::link::{Link, Links};
use switchd_linux::netdev::Netdev;
use switchd_linux::phc::Phc;
use switchd_linux::tc::{CLSACT, ROOT};
use switchd_linux::{clock, ethtool};
use switchd_model::Duration;
use switchd_shaping::qdisc::Driver;

use super::Check;
use crate::output::{measured, or_dash};

/// A NIC's clock that is further than this from `CLOCK_TAI` is not being kept to it.
const PHC_TOLERANCE: Duration = Duration::from_micros(100);

pub(super) fn checks(links: &mut Links, name: &str, link: &Link) -> Vec<Check> {
    let (driver, abilities) = (ethtool::driver(name), Abilities::of(name));
    let caveat = driver.as_ref().and_then(|name| name.parse::<Driver>().ok()?.caveat());
    let state = if link.is_up { "up" } else { "down" };
    vec![
        Check::new("link", format!("{state}, {}, MTU {}", or_dash(ethtool::speed(name)), link.mtu))
            .fail(!link.is_ethernet, "choose an Ethernet interface")
            .warn(
                link.has_master,
                format!("a bridge would forward its frames again: ip link set {name} nomaster"),
            )
            .warn(!link.is_enabled, format!("ip link set {name} up"))
            .warn(!link.is_up, "check the cable and the other end"),
        Check::new(
            "driver",
            or_dash(driver) + &caveat.map(|text| format!("; {text}")).unwrap_or_default(),
        ),
        xdp(link),
        queues(name, link),
        qdiscs(links, name, link),
        phc(abilities),
        timestamping(name, abilities),
    ]
}

fn xdp(link: &Link) -> Check {
    let features = Netdev::open().and_then(|mut netdev| netdev.xdp_features(link.index));
    let is_native = features.is_ok_and(|features| features.runs_programs());
    let mode = match (is_native, link.kind.is_some()) {
        (true, false) => "native, which `auto` uses",
        (true, true) => "native, but on a virtual interface TC is faster, and `auto` uses that",
        (false, _) => "none in this driver, so the TC hook serves",
    };
    Check::new(
        "xdp",
        format!(
            "{mode}{}",
            if link.xdp_program.is_some() { "; a program is attached" } else { "" }
        ),
    )
}

fn queues(name: &str, link: &Link) -> Check {
    let count = ethtool::tx_queues(name).unwrap_or(link.tx_queues);
    let cure = format!(
        "taprio and offload need one for each class: try `ethtool -L {name} combined 4`; \
         the engine needs one"
    );
    Check::new("queues", format!("{count} for sending")).warn(count < 2, cure)
}

fn qdiscs(links: &mut Links, name: &str, link: &Link) -> Check {
    let present = links.qdiscs(link.index).unwrap_or_default();
    let listed = present.iter().filter(|qdisc| qdisc.handle != 0 || qdisc.parent == ROOT);
    let kinds: Vec<&str> = listed.map(|qdisc| qdisc.kind.as_str()).collect();
    let is_ours = present.iter().any(switchd::is_own_qdisc);
    let shapes =
        |kind: &&str| ["taprio", "cbs", "etf", "tbf", "htb", "netem", "cake"].contains(kind);
    let is_old = present.iter().any(|qdisc| qdisc.parent == CLSACT && qdisc.kind != "clsact");
    Check::new("qdiscs", kinds.join(", ") + if is_ours { " (switchd's)" } else { "" })
        .fail(is_old, format!("tc qdisc del dev {name} ingress; its filters also work on clsact"))
        .warn(
            !is_ours && kinds.iter().any(shapes),
            format!(
                "it would delay the engine's frames: `switchctl import tc`, \
                     then `tc qdisc del dev {name} root`"
            ),
        )
}

fn phc(abilities: Abilities) -> Check {
    let Some(index) = abilities.phc else {
        let cure = "offload and hardware timestamps need a NIC with one; the engine does not";
        return Check::new("phc", "none").warn(true, cure);
    };
    let path = format!("/dev/ptp{index}");
    let sample = match Phc::open(path.as_ref()).and_then(|phc| phc.sample()) {
        Ok(sample) => sample,
        Err(error) => return Check::new("phc", error.to_string()).warn(true, "run as root"),
    };
    let tai_then = clock::tai() - (clock::monotonic() - sample.monotonic);
    let distance = sample.reading.nanos().abs_diff(tai_then.nanos());
    Check::new("phc", format!("{path}, {} from CLOCK_TAI", measured(distance))).warn(
        distance > (PHC_TOLERANCE + sample.width).nanos(),
        "keep the two together with phc2sys, or let gates follow it with source = \"phc\" in \
         [clock]",
    )
}

fn timestamping(name: &str, abilities: Abilities) -> Check {
    let receiving = match abilities {
        Abilities { receives_all: true, .. } => "hardware",
        Abilities { receives_some: true, .. } => "hardware for PTP frames only",
        _ => "software",
    };
    let sending = match abilities {
        Abilities { sends: true, .. } => "hardware",
        Abilities { driver_sends: true, .. } => "software, in the driver",
        _ => "software, at the hook",
    };
    let setting = hwstamp::setting(name).ok().filter(|_| abilities.phc.is_some());
    let setting =
        setting.map(|now| format!("; now tx type {}, rx filter {}", now.tx_type, now.rx_filter));
    Check::new(
        "timestamping",
        format!(
            "rx {receiving}; tx \
        {sending}{}",
            setting.unwrap_or_default()
        ),
    )
    .warn(
        !(abilities.receives_all && abilities.sends),
        "for stamps from the wire, use a NIC that stamps every frame; \
         software ones serve meanwhile",
    )
}
