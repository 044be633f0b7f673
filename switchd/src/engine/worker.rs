//! The engine's loop: take frames from the kernel, send what is due, then sleep or spin.

use std::cell::LazyCell;
use std::os::fd::AsFd;
use std::sync::Arc;

use aya::maps::{MapData, RingBuf};
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::eventfd::EventFd;
use switchd_abi::MAX_PORTS;
use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{Record, flag};
use switchd_abi::trace::Trace;
use switchd_linux::thread;
use switchd_model::{Class, Duration, Time};

use super::lane::{Label, Lane, Leeway, Outlook};
use super::ledger::Ledger;
use super::outlet::Burst;
use super::{Command, PortStats};
use crate::clock;
use crate::datapath::{SharedMemory, Slot};

/// Frames taken from the ring before the gates get another look.
const BATCH: usize = 16;
/// With frames waiting, the longest sleep. It bounds the effect of a step of the clock.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);

pub struct Worker {
    ring: RingBuf<MapData>,
    shared: SharedMemory,
    stats: Arc<[PortStats]>,
    inbox: rtrb::Consumer<Command>,
    outbox: rtrb::Producer<Command>,
    doorbell: Arc<EventFd>,
    lanes: [Option<Box<Lane>>; MAX_PORTS],
    /// The slots that hold frames, so that idle ports cost nothing.
    active: u64,
    spin: Duration,
    burst: Burst,
}

impl Worker {
    pub(super) fn new(
        ring: RingBuf<MapData>,
        shared: SharedMemory,
        stats: Arc<[PortStats]>,
        inbox: rtrb::Consumer<Command>,
        outbox: rtrb::Producer<Command>,
        doorbell: Arc<EventFd>,
    ) -> Self {
        let lanes = [const { None }; MAX_PORTS];
        Self {
            ring,
            shared,
            stats,
            inbox,
            outbox,
            doorbell,
            lanes,
            active: 0,
            spin: Duration::ZERO,
            burst: Burst::default(),
        }
    }

    pub fn run(mut self) {
        thread::sharpen_timers();
        loop {
            if let Ok(mut command) = self.inbox.pop() {
                match &mut command {
                    Command::Stop => return,
                    Command::Spin(spin) => self.spin = *spin,
                    Command::Serve(slot, lane) => *lane = self.replace_lane(*slot, lane.take()),
                    Command::Shortcut(slot, socket) => {
                        if let Some(lane) = &mut self.lanes[slot.index()] {
                            std::mem::swap(&mut lane.outlet.shortcut, socket);
                        }
                    }
                }
                _ = self.outbox.push(command);
            }
            let has_more = self.take_frames();
            let outlook = self.send_frames();
            if !has_more {
                self.wait(outlook);
            }
        }
    }

    fn replace_lane(&mut self, slot: Slot, new: Option<Box<Lane>>) -> Option<Box<Lane>> {
        match (&mut self.lanes[slot.index()], new) {
            (Some(lane), Some(mut new)) => {
                lane.adopt_settings(&mut new, clock::now(&self.shared));
                Some(new)
            }
            (place, new) => {
                let mut old = std::mem::replace(place, new)?;
                old.flush(Ledger::of(&self.shared, &self.stats, slot));
                Some(old)
            }
        }
    }

    /// Moves a batch from the ring to the queues, and says whether there may be more.
    fn take_frames(&mut self) -> bool {
        let now = LazyCell::new(|| clock::now(&self.shared));
        for _ in 0..BATCH {
            let Some(item) = self.ring.next() else { return false };
            let Some((record, frame)) = Record::split(&item) else { continue };
            let (slot, class) = (Slot::new(record.slot.into()), Class::from_bits(record.class));
            let ledger = Ledger::of(&self.shared, &self.stats, slot);
            let is_stamped = record.flags & flag::STAMPED != 0;
            let label = Label { is_stamped, trace: Trace::in_flags(record.flags) };
            match &mut self.lanes[slot.index()] {
                Some(lane) => {
                    lane.accept(ledger, class, record.pieces(frame, &mut [0; 4]), label, *now);
                }
                None => ledger.count_drop(class, DropReason::LinkDown),
            }
            self.active |= 1 << slot.index();
        }
        true
    }

    /// Gives each port that holds frames one turn.
    fn send_frames(&mut self) -> Outlook {
        let mut outlook = Outlook::IDLE;
        let lanes = slots_in(self.active).filter_map(|slot| self.lanes[slot.index()].as_ref());
        let steady_until = lanes.map(|lane| lane.steady_until).min().unwrap_or(Time::ZERO);
        let leeway = Leeway { steady_until, spin: self.spin };
        for slot in slots_in(self.active) {
            let ledger = Ledger::of(&self.shared, &self.stats, slot);
            let next = self.lanes[slot.index()]
                .as_mut()
                .and_then(|lane| lane.turn(ledger, &mut self.burst, leeway));
            match next {
                Some(next) => outlook = outlook.earliest(next),
                None => self.active &= !(1 << slot.index()),
            }
        }
        outlook
    }

    fn wait(&self, outlook: Outlook) {
        let timeout = match outlook.until.min(outlook.opening - self.spin) {
            _ if self.active == 0 => None,
            Time::ZERO => return,
            wake => match wake - clock::now(&self.shared) {
                Duration::ZERO => return,
                left => Some(std::time::Duration::from(left.min(LONGEST_SLEEP)).into()),
            },
        };
        let mut watched =
            [self.ring.as_fd(), self.doorbell.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        _ = ppoll(&mut watched, timeout, None);
        if watched[1].any() == Some(true) {
            _ = self.doorbell.read();
        }
    }
}

fn slots_in(mut set: u64) -> impl Iterator<Item = Slot> {
    std::iter::from_fn(move || {
        let slot = (set != 0).then(|| Slot::new(set.trailing_zeros() as usize));
        set &= set.wrapping_sub(1);
        slot
    })
}
