//! Reads a PTP hardware clock against `CLOCK_MONOTONIC`. The device is opened read-only.

use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::Path;

use nix::time::{ClockId, clock_gettime};
use switchd_model::{Duration, Time};

use crate::{Attempt, Result, clock};

const READINGS: usize = 5;

/// Two clocks at one instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    /// `CLOCK_MONOTONIC`.
    pub monotonic: Time,
    /// The other clock.
    pub reading: Time,
    /// How long the reading took. The instant is its middle.
    pub width: Duration,
}

impl Sample {
    fn between(before: Time, reading: Time, after: Time) -> Self {
        let width = after - before;
        Self { monotonic: before + Duration::from_nanos(width.nanos() / 2), reading, width }
    }

    /// The quickest of a few readings of a clock.
    pub fn of(clock: ClockId) -> Result<Self> {
        let read = || -> nix::Result<Self> {
            let (before, reading) = (clock::monotonic(), clock_gettime(clock)?);
            Ok(Self::between(before, clock::from_timespec(reading), clock::monotonic()))
        };
        let quicker = |best: Self, _| Ok(std::cmp::min_by_key(best, read()?, |each| each.width));
        let best: nix::Result<Self> =
            read().and_then(|first| (1..READINGS).try_fold(first, quicker));
        best.attempt("read a clock")
    }
}

/// An open clock.
#[derive(Debug)]
pub struct Phc(File);

impl Phc {
    /// Opens a device such as `/dev/ptp0`.
    pub fn open(path: &Path) -> Result<Self> {
        File::open(path).map(Self).attempt(format_args!("open {}", path.display()))
    }

    /// Reads the clock.
    pub fn sample(&self) -> Result<Sample> {
        let id = ClockId::from_raw(!self.0.as_raw_fd() << 3 | 3);
        self.sample_in_driver().map_or_else(|| Sample::of(id), Ok)
    }

    /// The driver brackets only the one register read that latches the time, which is tighter.
    fn sample_in_driver(&self) -> Option<Sample> {
        // SAFETY: the request is plain data, for which zeros are valid.
        let mut request: libc::ptp_sys_offset_extended = unsafe { std::mem::zeroed() };
        request.n_samples = READINGS as u32;
        let (device, code) = (self.0.as_raw_fd(), libc::PTP_SYS_OFFSET_EXTENDED);
        // SAFETY: the ioctl reads and writes one request.
        if unsafe { libc::ioctl(device, code as _, &raw mut request) } < 0 {
            return None;
        }
        // The brackets are on `CLOCK_REALTIME`, which differs from the monotonic clock by a
        // constant.
        let utc = Sample::of(ClockId::CLOCK_REALTIME).ok()?;
        let time = |time: libc::ptp_clock_time| {
            let seconds = Duration::from_secs(time.sec.try_into().unwrap_or(0));
            Time::ZERO + seconds + Duration::from_nanos(time.nsec.into())
        };
        let bracket = |stamp| utc.monotonic - (utc.reading - time(stamp));
        let samples = request.ts[..READINGS].iter().map(|&[before, reading, after]| {
            Sample::between(bracket(before), time(reading), bracket(after))
        });
        samples.min_by_key(|sample| sample.width)
    }
}
