//! A NIC's timestamping. The setting is shared with ptp4l, so it is only ever widened.

use crate::ethtool::{command, exchange};
use crate::{Attempt, Result};

const GET_TIMESTAMP_INFO: u32 = 0x41;

/// What a NIC can stamp.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Abilities {
    /// The number of its PTP hardware clock.
    pub phc: Option<u32>,
    /// It stamps frames that it sends.
    pub sends: bool,
    /// It can stamp every frame that it receives.
    pub receives_all: bool,
    /// It can stamp some that it receives, such as PTP's.
    pub receives_some: bool,
    /// Its driver notes in software when a frame is handed to it.
    pub driver_sends: bool,
}

/// What a NIC stamps at present: `hwtstamp_config`, less its flags.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Setting {
    /// An `HWTSTAMP_TX` value.
    pub tx_type: u32,
    /// An `HWTSTAMP_FILTER` value.
    pub rx_filter: u32,
}

impl Abilities {
    /// What the interface's driver says.
    pub fn of(name: &str) -> Self {
        let Ok([_, kinds, phc, tx_types, _, _, _, rx_filters, ..]) =
            command(name, GET_TIMESTAMP_INFO, 0)
        else {
            return Self::default();
        };
        Self {
            phc: (phc.cast_signed() >= 0).then_some(phc),
            sends: tx_types >> libc::HWTSTAMP_TX_ON & 1 == 1,
            receives_all: rx_filters >> libc::HWTSTAMP_FILTER_ALL & 1 == 1,
            receives_some: rx_filters >> 1 != 0,
            driver_sends: kinds & libc::SOF_TIMESTAMPING_TX_SOFTWARE != 0,
        }
    }

    /// The setting that stamps all that `current` does, and what else we can use.
    fn widened(self, current: Setting, wants_tx: bool) -> Setting {
        let turns_on = wants_tx && self.sends && current.tx_type == libc::HWTSTAMP_TX_OFF;
        Setting {
            tx_type: if turns_on { libc::HWTSTAMP_TX_ON } else { current.tx_type },
            rx_filter: if self.receives_all {
                libc::HWTSTAMP_FILTER_ALL
            } else {
                current.rx_filter
            },
        }
    }

    /// Makes the NIC stamp every frame that arrives if it can and, with `wants_tx`, those that ask.
    pub fn enable(self, name: &str, wants_tx: bool) -> Result<()> {
        if self.widened(Setting::default(), wants_tx) == Setting::default() {
            return Ok(());
        }
        let current = setting(name)?;
        let wanted = self.widened(current, wants_tx);
        if wanted != current {
            exchange(name, libc::SIOCSHWTSTAMP as _, &[0, wanted.tx_type, wanted.rx_filter])
                .attempt(format_args!("turn on hardware timestamps on {name}"))?;
        }
        Ok(())
    }
}

/// What the interface stamps at present.
pub fn setting(name: &str) -> Result<Setting> {
    let [_, tx_type, rx_filter, ..] = exchange(name, libc::SIOCGHWTSTAMP as _, &[])
        .attempt(format_args!("read the timestamp setting of {name}"))?;
    Ok(Setting { tx_type, rx_filter })
}

#[cfg(test)]
mod tests {
    use libc::{
        HWTSTAMP_FILTER_ALL, HWTSTAMP_FILTER_PTP_V2_EVENT, HWTSTAMP_TX_ON, HWTSTAMP_TX_ONESTEP_SYNC,
    };

    use super::*;

    #[test]
    fn what_ptp4l_has_set_is_never_narrowed() {
        let ptp4l =
            Setting { tx_type: HWTSTAMP_TX_ONESTEP_SYNC, rx_filter: HWTSTAMP_FILTER_PTP_V2_EVENT };
        let ptp_only = Abilities { sends: true, receives_some: true, ..Abilities::default() };
        let full = Abilities { receives_all: true, ..ptp_only };
        for wants_tx in [false, true] {
            assert_eq!(ptp_only.widened(ptp4l, wants_tx), ptp4l);
            let wider = Setting { rx_filter: HWTSTAMP_FILTER_ALL, ..ptp4l };
            assert_eq!(full.widened(ptp4l, wants_tx), wider);
        }
        assert_eq!(full.widened(Setting::default(), true).tx_type, HWTSTAMP_TX_ON);
    }
}
