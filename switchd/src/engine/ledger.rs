//! Where a port's frames are accounted for. Each ends as sent or dropped, exactly once.

use switchd_abi::counters::DropReason;
use switchd_abi::shared::{Port, Shared, Wire};
use switchd_abi::word::Word;
use switchd_model::Class;

use super::PortStats;
use crate::datapath::Slot;

#[derive(Clone, Copy)]
pub struct Ledger<'a> {
    pub shared: &'a Shared,
    pub wire: &'a Wire,
    pub time_triggered: &'a Word,
    pub stats: &'a PortStats,
    slot: Slot,
}

impl<'a> Ledger<'a> {
    pub fn of(shared: &'a Shared, stats: &'a [PortStats], slot: Slot) -> Self {
        let Port { wire, time_triggered, .. } = &shared.ports[slot.index()];
        Self { shared, wire, time_triggered, stats: &stats[slot.index()], slot }
    }

    pub fn is_captured(self) -> bool {
        self.shared.captured.get() >> self.slot.index() & 1 == 1
    }

    pub fn count_drop(self, class: Class, reason: DropReason) {
        self.stats[class.index()].drops[reason as usize].fetch_add(1);
        self.wire.waiting[class.index()].fetch_sub(1);
    }

    pub fn count_sent(self, class: Class, frames: usize, bytes: usize) {
        self.stats[class.index()].sent.fetch_add(frames as u64);
        self.stats[class.index()].sent_bytes.fetch_add(bytes as u64);
        self.wire.waiting[class.index()].fetch_sub(frames as u64);
    }
}
