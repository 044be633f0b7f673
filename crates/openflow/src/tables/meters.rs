//! The meter table. Buckets and counters are in the memory that the kernel shares.

use std::collections::{BTreeMap, VecDeque};

use switchd_abi::pipeline::{MAX_BANDS, MAX_METERS};
use switchd_model::Time;

use super::validate::first_of;
use crate::Platform;
use crate::message::{Band, Error, MeterConfig, meter_flag};

/// The highest id of a real meter.
const MAX_ID: u32 = 0xffff_0000;
/// Without a burst of its own, a band lets through what its rate earns in this part of a second.
const DEFAULT_BURSTS_PER_SECOND: u32 = 10;

pub struct Meter {
    pub config: MeterConfig,
    pub slot: u16,
    pub created: Time,
}

pub struct Meters {
    pub by_id: BTreeMap<u32, Meter>,
    /// The one that has been free for longest comes first.
    free: VecDeque<u16>,
}

impl Default for Meters {
    fn default() -> Self {
        Self { by_id: BTreeMap::new(), free: (0..MAX_METERS as u16).collect() }
    }
}

impl Meters {
    /// Adds a meter or, unless `is_new`, replaces one.
    pub fn set(
        &mut self,
        config: MeterConfig,
        is_new: bool,
        now: Time,
        platform: &impl Platform,
    ) -> Result<(), Error> {
        let has = |flag: u16| config.flags & flag != 0;
        let old = self.by_id.get(&config.id).map(|old| (old.slot, old.created));
        first_of([
            (!(1..=MAX_ID).contains(&config.id), Error::METER_INVALID),
            (is_new && old.is_some(), Error::METER_EXISTS),
            (!is_new && old.is_none(), Error::METER_UNKNOWN),
            (
                config.flags >= meter_flag::STATS << 1
                    || (has(meter_flag::KBPS) && has(meter_flag::PKTPS)),
                Error::METER_BAD_FLAGS,
            ),
            (config.bands.len() > MAX_BANDS, Error::METER_OUT_OF_BANDS),
            (config.bands.iter().any(|band| band.rate == 0), Error::METER_BAD_RATE),
        ])?;
        let fresh = || self.free.pop_front().map(|slot| (slot, now));
        let (slot, created) = old.or_else(fresh).ok_or(Error::METER_OUT_OF_METERS)?;
        let burst = |band: &Band| {
            if has(meter_flag::BURST) { band.burst } else { band.rate / DEFAULT_BURSTS_PER_SECOND }
        };
        let bands: Vec<(u32, u32)> =
            config.bands.iter().map(|band| (band.rate, burst(band))).collect();
        platform.meter(slot).configure(has(meter_flag::PKTPS), &bands);
        if is_new {
            platform.meter(slot).counts.iter().for_each(|count| count.set(0));
        }
        self.by_id.insert(config.id, Meter { config, slot, created });
        Ok(())
    }

    pub fn remove(&mut self, id: u32) {
        self.free.extend(self.by_id.remove(&id).map(|meter| meter.slot));
    }
}
