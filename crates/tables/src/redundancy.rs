//! Turns a sequence recovery function into the settings by which the data plane runs it.

use switchd_abi::redundancy::{RecoverySettings, recovery_flag};
use switchd_model::switch::{RecoveryAlgorithm, RecoveryConfig};

/// The settings that `config` describes.
pub fn settings(config: &RecoveryConfig) -> RecoverySettings {
    let flags = [
        (config.algorithm == RecoveryAlgorithm::Match, recovery_flag::MATCH),
        (config.take_no_sequence, recovery_flag::TAKE_NO_SEQUENCE),
        (config.individual, recovery_flag::INDIVIDUAL),
    ];
    RecoverySettings {
        reset_ns: config.reset_timeout.nanos(),
        void_before_ns: 0,
        history_len: config.history_length.into(),
        flags: flags.iter().filter(|(is_on, _)| *is_on).map(|(_, bit)| bit).sum(),
    }
}
