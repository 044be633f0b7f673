//! How the kernel schedules a thread.

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};

use crate::error::checked;
use crate::{Attempt, Result};

/// A thread of this process.
#[derive(Clone, Copy, Debug)]
pub struct Thread(Pid);

impl Thread {
    /// The calling thread.
    pub fn current() -> Self {
        Self(gettid())
    }

    /// Runs the thread under `SCHED_FIFO` at `priority`, or as an ordinary thread with zero.
    pub fn set_priority(self, priority: u8) -> Result<()> {
        let policy = if priority == 0 { libc::SCHED_OTHER } else { libc::SCHED_FIFO };
        // The kernel's `sched_param` is this one integer; the C library's may be longer.
        let parameter = libc::c_int::from(priority);
        // SAFETY: the kernel only reads the parameter.
        let returned = unsafe {
            libc::syscall(
                libc::SYS_sched_setscheduler,
                self.0.as_raw(),
                policy,
                &raw const parameter,
            )
        };
        checked(returned).map(drop).attempt(format_args!("set real-time priority {priority}"))
    }

    /// Whether the thread runs under `SCHED_FIFO`.
    pub fn is_realtime(self) -> bool {
        // SAFETY: the call takes no pointers.
        unsafe {
            libc::syscall(libc::SYS_sched_getscheduler, self.0.as_raw()) == libc::SCHED_FIFO.into()
        }
    }

    /// Keeps the thread on `cpu`, or lets it use every CPU that the process may.
    pub fn set_cpu(self, cpu: Option<usize>) -> Result<()> {
        let allowed = match cpu {
            None => sched_getaffinity(Pid::this()),
            Some(cpu) => {
                let mut set = CpuSet::new();
                set.set(cpu).map(|()| set)
            }
        };
        allowed.and_then(|set| sched_setaffinity(self.0, &set)).attempt("choose the thread's CPU")
    }
}

/// Stops the kernel from delaying the calling thread's timers to save power.
pub fn sharpen_timers() {
    _ = nix::sys::prctl::set_timerslack(1);
}
