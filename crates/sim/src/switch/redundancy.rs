//! A switch's sequence generation and recovery functions, run by the data plane's own code.

use std::collections::BTreeMap;

use switchd_abi::counters::DropReason;
use switchd_abi::flow::{Action, op};
use switchd_abi::redundancy::{Generation, Recovery, RecoverySettings, Verdict};
use switchd_model::Time;
use switchd_model::switch::SwitchConfig;
use switchd_tables::redundancy::settings;

pub struct Functions {
    generations: BTreeMap<u16, Generation>,
    recoveries: BTreeMap<u16, (RecoverySettings, Recovery)>,
}

impl Functions {
    pub fn new(file: &SwitchConfig) -> Self {
        let recoveries = file.numbered_recoveries();
        let recoveries =
            recoveries.map(|(id, config)| (id, (settings(config), Recovery::default())));
        Self { generations: BTreeMap::new(), recoveries: recoveries.collect() }
    }

    /// The sequence number that a frame with this one has after `action`, or why it is dropped.
    pub fn apply(
        &mut self,
        action: Action,
        number: Option<u16>,
        now: Time,
    ) -> Result<Option<u16>, DropReason> {
        match action.op {
            op::SEQUENCE => Ok(Some(self.generations.entry(action.arg).or_default().take())),
            op::RECOVER => {
                let (settings, state) =
                    self.recoveries.get_mut(&action.arg).ok_or(DropReason::Flow)?;
                match state.judge(settings, now.nanos(), number) {
                    Verdict::Pass => Ok(number),
                    Verdict::Duplicate => Err(DropReason::Duplicate),
                    Verdict::Rogue => Err(DropReason::Rogue),
                    Verdict::Tagless => Err(DropReason::Tagless),
                }
            }
            _ => Ok(None),
        }
    }
}
