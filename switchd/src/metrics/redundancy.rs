//! The metrics of 802.1CB.

use prometheus_client::registry::Registry;
use switchd_control::report::{Generation, LatentError, Recovery, RecoveryPort, Redundancy};

use super::{Labels, Metric, register};

const GENERATION: &[Metric<Generation>] = &[
    ("generation_packets", "Frames given a sequence number", |own| own.generated),
    ("generation_resets", "Restarts of the sequence", |own| own.resets),
];
const RECOVERY: &[Metric<Recovery>] = &[
    ("recovery_passed", "Frames that went on", |own| own.passed),
    ("recovery_discarded", "Duplicates, and refused frames without a number", |own| own.discarded),
    ("recovery_out_of_order", "Frames that passed out of order", |own| own.out_of_order),
    ("recovery_rogue", "Frames outside the window", |own| own.rogue),
    ("recovery_lost", "Numbers that came by no path", |own| own.lost),
    ("recovery_tagless", "Frames without a number", |own| own.tagless),
    ("recovery_resets", "Resets of the history", |own| own.resets),
];
const LATENT_GAUGES: &[Metric<LatentError>] =
    &[("recovery_latent_error", "Whether a path has failed", |own| own.signalled.into())];
const LATENT_COUNTERS: &[Metric<LatentError>] = &[
    ("recovery_latent_tests_failed", "Tests that missed too many copies", |own| own.errors),
    ("recovery_latent_resets", "Restarts of the count of missing copies", |own| own.resets),
];
const PORT: &[Metric<RecoveryPort>] =
    &[("port_recovery_passed", "Frames received and passed by recovery", |port| port.passed)];

fn labels(id: u16, stream: Option<&str>) -> Labels {
    vec![("id", id.to_string()), ("stream", stream.unwrap_or_default().to_owned())]
}

pub fn describe(registry: &mut Registry, report: &Redundancy) {
    let generations = report.generations.iter();
    let generations = generations.map(|own| (labels(own.id, own.stream.as_deref()), own));
    register(registry, &[], GENERATION, &Vec::from_iter(generations));
    if report.recoveries.is_empty() {
        return;
    }
    let recoveries = report.recoveries.iter();
    let recoveries: Vec<_> =
        recoveries.map(|own| (labels(own.id, own.stream.as_deref()), own)).collect();
    register(registry, &[], RECOVERY, &recoveries);
    let detectors = recoveries
        .into_iter()
        .filter_map(|(labels, own)| Some((labels, own.latent_error.as_ref()?)));
    register(registry, LATENT_GAUGES, LATENT_COUNTERS, &Vec::from_iter(detectors));
    let ports = report.ports.iter().map(|port| (vec![("port", port.port.clone())], port));
    register(registry, &[], PORT, &Vec::from_iter(ports));
}
