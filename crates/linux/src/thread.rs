//! How the kernel schedules a thread.

use std::fs::File;
use std::io::Write;
use std::sync::LazyLock;

use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::unistd::{Pid, gettid};

use crate::error::checked;
use crate::{Attempt, Result};

/// Those of the main thread, before this module changed them.
static GIVEN_CPUS: LazyLock<nix::Result<CpuSet>> = LazyLock::new(|| sched_getaffinity(Pid::this()));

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

    /// Keeps the thread on `cpu`, or lets it use every CPU that the process was given.
    pub fn set_cpu(self, cpu: Option<usize>) -> Result<()> {
        let allowed = match cpu {
            None => *GIVEN_CPUS,
            Some(cpu) => {
                let mut set = CpuSet::new();
                set.set(cpu).map(|()| set)
            }
        };
        self.set_cpus(allowed)
    }

    /// Lets the thread use every CPU that the process was given but `cpu`, if there is another.
    pub fn avoid_cpu(self, cpu: usize) -> Result<()> {
        let others = GIVEN_CPUS.and_then(|mut set| set.unset(cpu).map(|()| set));
        self.set_cpus(others).or_else(|_| self.set_cpu(None))
    }

    fn set_cpus(self, cpus: nix::Result<CpuSet>) -> Result<()> {
        cpus.and_then(|set| sched_setaffinity(self.0, &set)).attempt("choose the thread's CPU")
    }
}

/// While this exists, every idle CPU of the machine polls, and wakes at once.
#[derive(Debug)]
pub struct Vigil {
    _request: File,
}

impl Vigil {
    /// Asks the kernel's power management for that.
    pub fn start() -> Result<Self> {
        let opened = File::options().write(true).open("/dev/cpu_dma_latency");
        let request = opened.and_then(|mut file| file.write_all(&[0; 4]).map(|()| file));
        Ok(Self { _request: request.attempt("write /dev/cpu_dma_latency")? })
    }
}

/// Stops the kernel from delaying the calling thread's timers to save power.
pub fn sharpen_timers() {
    _ = nix::sys::prctl::set_timerslack(1);
}
