//! A port's sockets, and the frames that go to one of them in a turn.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read};
use std::sync::Arc;

use switchd_abi::counters::DropReason;
use switchd_abi::handoff::{MAX_FRAME_LEN, Release};
use switchd_abi::trace::Trace;
use switchd_abi::wire::{self, TAG_LEN};
use switchd_linux::packet::Sender;
use switchd_linux::xsk::XdpSender;
use switchd_model::Class;

use super::ledger::Ledger;

const MOST_FRAMES: usize = 16;
/// A longer frame goes alone.
const LONGEST_IN_COMPANY: usize = 1518;

/// Frames of one class, end to end.
pub struct Burst {
    bytes: Box<[u8]>,
    /// Where each frame starts, and the last one ends.
    bounds: [usize; MOST_FRAMES + 1],
    count: usize,
    /// What the egress hook is to be told. A frame for which that is anything goes alone.
    pub release: Release,
    pub trace: Trace,
}

impl Default for Burst {
    fn default() -> Self {
        let room = (MOST_FRAMES * LONGEST_IN_COMPANY).max(MAX_FRAME_LEN + TAG_LEN as usize);
        let (bytes, bounds) = (vec![0; room].into(), [0; MOST_FRAMES + 1]);
        Self { bytes, bounds, count: 0, release: Release(0), trace: Trace::NONE }
    }
}

impl Burst {
    pub fn count(&self) -> usize {
        self.count
    }

    /// Whether another frame can join those that are here.
    pub fn has_room_for(&self, len: usize) -> bool {
        self.count < MOST_FRAMES
            && len.max(self.bounds[1]) <= LONGEST_IN_COMPANY
            && self.release == Release(0)
            && !self.trace.is_some()
    }

    /// Takes a frame from the front of `queue`.
    pub fn push(&mut self, queue: &mut VecDeque<u8>, len: usize) {
        let start = self.bounds[self.count];
        _ = queue.read_exact(&mut self.bytes[start..start + len]);
        self.count += 1;
        self.bounds[self.count] = start + len;
    }

    fn frame(&self, index: usize) -> &[u8] {
        if index < self.count {
            &self.bytes[self.bounds[index]..self.bounds[index + 1]]
        } else {
            &[]
        }
    }
}

pub struct Outlet {
    socket: Arc<Sender>,
    is_completing: bool,
    /// It passes the egress hook by, so it serves only frames that need nothing of that.
    pub shortcut: Option<Box<XdpSender>>,
}

impl Outlet {
    /// With `is_completing`, the socket hears when each stamped frame has left.
    pub fn new(socket: Arc<Sender>, is_completing: bool) -> Self {
        Self { socket, is_completing, shortcut: None }
    }

    pub fn exchange_socket(&mut self, other: &mut Self) {
        self.is_completing = other.is_completing;
        std::mem::swap(&mut self.socket, &mut other.socket);
    }

    /// Empties `burst`, and accounts for each of its frames.
    pub fn send(&mut self, ledger: Ledger<'_>, class: Class, burst: &mut Burst) {
        ledger.wire.trace.set(burst.trace.mark().into());
        // A capture is to show each frame at its own time, and once.
        let is_together = burst.count > 1 && !ledger.is_captured();
        let done = if is_together { self.send_together(ledger, class, burst) } else { 0 };
        for frame in (done..burst.count).map(|index| burst.frame(index)) {
            match self.send_one(frame, burst.release) {
                Ok(()) => ledger.count_sent(class, 1, frame.len()),
                Err(error) => ledger.count_drop(class, reason_for(&error)),
            }
        }
        burst.count = 0;
    }

    /// Returns how many frames have been dealt with. The rest have not left.
    fn send_together(&mut self, ledger: Ledger<'_>, class: Class, burst: &Burst) -> usize {
        ledger.stats[class.index()].bursts.fetch_add(1);
        let frames: [_; MOST_FRAMES] = std::array::from_fn(|at| IoSlice::new(burst.frame(at)));
        let shortcut = self.shortcut.as_mut();
        let (done, lost) = match shortcut.and_then(|own| own.send(&frames[..burst.count])) {
            Some(lost) => (burst.count, lost),
            None => (self.socket.send_all(&frames, burst.count), 0),
        };
        if self.shortcut.as_ref().is_some_and(|own| own.is_stuck()) {
            ledger.stats[class.index()].is_shortcut_stuck.set(1);
        }
        (0..lost).for_each(|_| ledger.count_drop(class, DropReason::TxError));
        // The kernel does not say which were lost, so each counts for the average length.
        let bytes = (burst.bounds[done] * (done - lost)).checked_div(done).unwrap_or(0);
        ledger.count_sent(class, done - lost, bytes);
        done
    }

    fn send_one(&self, frame: &[u8], release: Release) -> io::Result<()> {
        let wants_completion = release.is_stamped() && self.is_completing;
        let outcome = match release {
            Release(0) => self.socket.send(frame),
            Release(mark) => self.socket.send_marked([frame, &[]], mark, wants_completion),
        };
        match (outcome, frame.split_at_checked(12)) {
            (Err(error), Some((addresses, &[t0, t1, c0, c1, ref rest @ ..])))
                if error.raw_os_error() == Some(libc::EMSGSIZE)
                    && wire::is_tag(u16::from_be_bytes([t0, t1])) =>
            {
                let Release(mark) =
                    release.with_tag(u16::from_be_bytes([t0, t1]), u16::from_be_bytes([c0, c1]));
                self.socket.send_marked([addresses, rest], mark, wants_completion)
            }
            (outcome, _) => outcome,
        }
    }
}

fn reason_for(error: &io::Error) -> DropReason {
    match error.raw_os_error() {
        Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV) => DropReason::LinkDown,
        Some(libc::EMSGSIZE) => DropReason::Oversize,
        _ => DropReason::TxError,
    }
}
