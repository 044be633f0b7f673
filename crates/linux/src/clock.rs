//! The system's clocks. Nothing here sets one.

use nix::sys::time::TimeSpec;
use nix::time::{ClockId, ClockNanosleepFlags, clock_gettime, clock_nanosleep};
use switchd_model::{Duration, Time};

fn read(clock: ClockId) -> Time {
    clock_gettime(clock).map_or(Time::ZERO, from_timespec)
}

pub(crate) fn from_timespec(time: TimeSpec) -> Time {
    let seconds = Duration::from_secs(time.tv_sec().try_into().unwrap_or(0));
    Time::ZERO + seconds + Duration::from_nanos(time.tv_nsec().try_into().unwrap_or(0))
}

/// `CLOCK_TAI`, the switch's clock by default.
pub fn tai() -> Time {
    read(ClockId::CLOCK_TAI)
}

/// `CLOCK_MONOTONIC`.
pub fn monotonic() -> Time {
    read(ClockId::CLOCK_MONOTONIC)
}

/// Whether a time daemon has told the kernel that it keeps the system's clock right.
pub fn is_synchronised() -> bool {
    // SAFETY: the state is plain data, for which zeros are valid.
    let mut state: libc::timex = unsafe { std::mem::zeroed() };
    // SAFETY: the call reads and writes one `timex`. With no mode set, it changes nothing.
    unsafe { libc::adjtimex(&raw mut state) >= 0 && state.status & libc::STA_UNSYNC == 0 }
}

/// `CLOCK_MONOTONIC_COARSE`, on which stations age.
pub fn coarse() -> Time {
    read(ClockId::CLOCK_MONOTONIC_COARSE)
}

/// How far `CLOCK_TAI` is ahead of UTC. It is zero until a time daemon tells the kernel.
pub fn tai_offset() -> Duration {
    let utc = read(ClockId::CLOCK_REALTIME);
    Duration::from_secs(((tai() - utc).nanos() + 500_000_000) / 1_000_000_000)
}

/// Sleeps until `deadline` on `CLOCK_TAI`, or until a signal comes.
pub fn sleep_until(deadline: Time) {
    let deadline = TimeSpec::from_duration((deadline - Time::ZERO).into());
    _ = clock_nanosleep(ClockId::CLOCK_TAI, ClockNanosleepFlags::TIMER_ABSTIME, &deadline);
}
