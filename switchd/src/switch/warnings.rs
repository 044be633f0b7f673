//! Finds what may not be as intended in the running switch.

use switchd_control::report::Egress;
use switchd_linux::clock;
use switchd_model::diagnostic::KeyPath;
use switchd_model::switch::ClockSource;
use switchd_model::{ClassSet, Duration, Problem};
use switchd_shaping::advice;

use super::Switch;
use crate::clock::Clocks;
use crate::port::Port;

/// A NIC's clock that is further than this from the switch's is not being kept to it.
const PHC_TOLERANCE: Duration = Duration::from_micros(100);

impl Switch {
    pub(super) fn warnings(&self) -> Vec<Problem> {
        let of_ports = self.ports.iter().flat_map(|port| of_port(port, &self.clocks));
        let mut warnings: Vec<Problem> = of_ports.collect();
        if self.ports.iter().any(|port| port.choice.egress == Egress::Engine) {
            warnings.extend(self.engine_warnings.iter().cloned());
        }
        warnings.extend(self.fault_warnings());
        warnings.extend(self.channel_warnings());
        warnings.extend(self.stream_warnings());
        warnings.extend(self.sync_warnings());
        warnings.extend(self.redundancy_warnings());
        let mut warn = |is_so: bool, cause: &str, remedy: &str| {
            warnings.extend(is_so.then(|| Problem::new(cause, remedy)));
        };
        warn(
            self.config.clock.source == ClockSource::Tai
                && self.sync.is_none()
                && clock::tai_offset() == Duration::ZERO,
            "the kernel's TAI offset is 0, so CLOCK_TAI equals UTC and gates are 37 s off PTP time",
            "run phc2sys -a -r, or chrony with `leapsectz right/UTC`; on one machine alone this \
             is harmless",
        );
        warn(
            self.clocks.is_lost(),
            "the switch's PHC cannot be read, so gates run on at its last rate",
            "bring its NIC back",
        );
        warn(
            !self.journal.is_open()
                || self.channel.as_ref().is_some_and(|channel| !channel.store.is_open()),
            "the state directory cannot be written, so a restart would lose unsaved changes",
            "make room there",
        );
        warnings
    }
}

pub(super) fn of_port(port: &Port, clocks: &Clocks) -> Vec<Problem> {
    let (name, speed, config) = (port.name(), port.speed(), &port.config);
    let findings = advice::warnings(config, Some(speed), port.mtu(), &KeyPath::default());
    let mut warnings: Vec<Problem> = findings.into_iter().map(|finding| finding.problem).collect();
    let mut warn = |cause: &str, remedy: &str| {
        warnings.push(Problem::new(cause, remedy).about(format!("port {name}")));
    };
    let Some(device) = &port.device else {
        warn("the interface is gone", "switchd attaches again when it is back");
        return warnings;
    };
    if !device.link.is_enabled {
        warn("the interface is set down", &format!("ip link set {name} up"));
    } else if config.is_scheduled() && port.known_speed().is_none() {
        warn(&format!("the link's speed is unknown, so {speed} is assumed"), "set `speed`");
    }
    if device.link.has_master {
        warn(
            "it is also a port of a bridge or a bond, which may forward its frames again",
            &format!("ip link set {name} nomaster"),
        );
    }
    if let Err(finding) = config.check_slopes(speed, &KeyPath::default()) {
        warn(&finding.problem.cause, &finding.problem.remedy);
    }
    let needs_nic = !config.launch_times.is_empty() || config.preemptible != ClassSet::NONE;
    if port.choice.egress == Egress::Engine && needs_nic {
        warn(
            "the engine ignores launch times and preemption",
            "`switchctl ports` says why it serves",
        );
    }
    let is_offloaded = port.choice.egress == Egress::Offload;
    let distance =
        device.stamping.phc.filter(|_| is_offloaded).and_then(|phc| clocks.distance(phc));
    if let Some(distance) = distance.filter(|&distance| distance > PHC_TOLERANCE) {
        let cause =
            format!("its gates follow the NIC's clock, which is {distance} off the switch's");
        warn(&cause, "keep the two together with phc2sys");
    }
    warnings
}
