//! Periodic senders, and the record of what arrives from them.

use switchd_linux::clock;
use switchd_linux::thread::{Thread, sharpen_timers};
use switchd_model::{Duration, Time};
use switchd_tests::frame::Frame;
use switchd_tests::{Arrival, Host, Rig};

/// Frames of one size and priority for host 3.
#[derive(Clone, Copy)]
pub struct Stream {
    pub from: usize,
    pub priority: u16,
    /// With the tag, and without the FCS.
    pub len: usize,
    pub period: Duration,
    /// Frames leave at whole periods since the epoch, plus this.
    pub offset: Duration,
}

impl Stream {
    /// The bits that one frame costs on the wire.
    pub fn bits(&self) -> u64 {
        (self.len as u64 + 24) * 8
    }

    /// The same stream, offered at this rate.
    pub fn at_mbps(self, mbps: u64) -> Self {
        Self { period: Duration::from_nanos(self.bits() * 1000 / mbps), ..self }
    }

    /// Sends until `end`, making up for any delay, and returns when each frame had left.
    fn send(&self, host: &Host, end: Time) -> Vec<Time> {
        sharpen_timers();
        // That is the engine's, wherever it has one.
        Thread::current().avoid_cpu(1).unwrap();
        let (socket, mut left) = (host.sender(0), Vec::new());
        let frame = Frame::between(self.from, 3).sized(self.len - 4).tagged(9, self.priority);
        let mut due = clock::tai().next_in_series(Time::ZERO + self.offset, self.period);
        while due < end {
            let bytes = frame.numbered(left.len() as u32).bytes();
            // Even a sleep that is already over sets a timer, which costs more than a short period.
            if clock::tai() < due {
                clock::sleep_until(due);
            }
            socket.send(&bytes).unwrap();
            left.push(clock::tai());
            due = due + self.period;
        }
        left
    }
}

/// What was sent, for each stream, and what arrived.
pub struct Played {
    pub left: Vec<Vec<Time>>,
    pub arrivals: Vec<Arrival>,
    /// The stretch in which every queue had had time to fill, and no stream had ended.
    pub steady: std::ops::Range<Time>,
}

/// Sends `streams` together. The kernel keeps what arrives, so no receiver competes meanwhile.
pub fn play(rig: &Rig, streams: &[Stream], duration: Duration) -> Played {
    rig.host(3).send([Frame::between(3, 1).tagged(9, 0)], Duration::ZERO);
    let mut capture = rig.host(3).capture();
    let start = clock::tai();
    let end = start + duration;
    let left = std::thread::scope(|scope| {
        let senders: Vec<_> = streams
            .iter()
            .map(|stream| scope.spawn(move || stream.send(rig.host(stream.from), end)))
            .collect();
        senders.into_iter().map(|sender| sender.join().unwrap()).collect()
    });
    std::thread::sleep(std::time::Duration::from_millis(500));
    let arrivals = capture.rest(Duration::from_millis(100));
    assert_eq!(capture.0.take_overflows().unwrap(), 0, "the receiver's buffer is too small");
    Played { left, arrivals, steady: start + Duration::from_millis(200)..end }
}

impl Played {
    /// The wire rate of the frames that `is_counted` picks, in Mbit/s.
    pub fn mbps(&self, is_counted: impl Fn(&Arrival) -> bool) -> f64 {
        let counted = self.arrivals.iter().filter(|arrival| is_counted(arrival));
        let counted = counted.filter(|arrival| self.steady.contains(&arrival.time));
        let bits: usize = counted.map(|arrival| (arrival.frame.len() + 24) * 8).sum();
        bits as f64 * 1e3 / (self.steady.end - self.steady.start).nanos() as f64
    }
}
