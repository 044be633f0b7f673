//! Where a port's frames are accounted for. Each ends as sent or dropped, exactly once.

use std::sync::atomic::{Ordering, fence};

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

    /// Has the kernel wake the engine again. A frame for which it did not is in `waiting` by now.
    pub fn stop_polling(self) {
        if self.wire.polled.get() != 0 {
            self.wire.polled.set(0);
            fence(Ordering::SeqCst);
        }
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
