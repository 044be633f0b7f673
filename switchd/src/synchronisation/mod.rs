//! AS6802: a real-time thread that runs the protocol and keeps the switch's clock.
//!
//! It waits for nothing that the control plane holds, so a busy controller costs no round.

mod twins;
mod worker;

use std::io;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread::{self, JoinHandle};

use nix::sys::eventfd::{EfdFlags, EventFd};
use switchd_abi::clock::Line;
use switchd_control::report;
use switchd_linux::capability::{self, NET_ADMIN, NET_RAW};
use switchd_linux::thread::Thread;
use switchd_model::switch::SyncParameters;
use switchd_model::{Mac, Problem};
use tokio::sync::Notify;
use worker::Worker;

use crate::datapath::SharedMemory;

/// The interface of one port.
#[derive(Clone, Copy)]
pub struct Attachment {
    pub ifindex: u32,
    /// Its NIC's clock, if that stamps every frame.
    pub phc: Option<Line>,
}

/// What the thread and the control plane share.
struct Desk {
    report: Mutex<report::Sync>,
    /// By the ports' positions in the file.
    ports: Mutex<Vec<Option<Attachment>>>,
    /// The steps of the clock for which the gates have been planned again.
    steps_followed: AtomicU64,
    has_changed: Notify,
    is_stopping: AtomicBool,
    doorbell: EventFd,
}

/// The control plane's handle on the thread, which stops when this is dropped.
pub struct Synchroniser {
    desk: Arc<Desk>,
    thread: Thread,
    handle: Option<JoinHandle<()>>,
}

impl Synchroniser {
    /// Takes over the switch's clock. What that was is the oscillator from now on.
    pub fn start(
        parameters: SyncParameters,
        address: Mac,
        shared: SharedMemory,
    ) -> io::Result<Self> {
        let worker = Worker::new(parameters, address, shared);
        let desk = Arc::new(Desk {
            report: Mutex::new(worker.report()),
            ports: Mutex::default(),
            steps_followed: AtomicU64::new(0),
            has_changed: Notify::new(),
            is_stopping: AtomicBool::new(false),
            doorbell: EventFd::from_flags(EfdFlags::EFD_NONBLOCK | EfdFlags::EFD_CLOEXEC)?,
        });
        let ((introduce, introduction), theirs) = (mpsc::channel(), desk.clone());
        let handle = thread::Builder::new().name("as6802".to_owned()).spawn(move || {
            _ = introduce.send(Thread::current());
            // It opens its own sockets, with buffers past the usual limit.
            _ = capability::keep_only(&[NET_RAW, NET_ADMIN]);
            worker.run(&theirs);
        })?;
        let thread = introduction.recv().map_err(io::Error::other)?;
        Ok(Self { desk, thread, handle: Some(handle) })
    }

    /// Puts the thread just above an engine of this priority, as PCFs outrank every other frame.
    pub fn outrank(&self, engine: u8) -> Result<(), Problem> {
        self.thread.set_priority(if engine == 0 { 0 } else { (engine + 1).min(99) }).map_err(
            |error| {
                error.remedy(
                    "grant CAP_SYS_NICE, or allow for late timers in `max-transmission-delay`",
                )
            },
        )
    }

    pub fn set_ports(&self, ports: Vec<Option<Attachment>>) {
        *self.desk.ports.lock().unwrap_or_else(PoisonError::into_inner) = ports;
        _ = self.desk.doorbell.write(1);
    }

    pub fn report(&self) -> report::Sync {
        *self.desk.report.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until the state has changed or the clock has been set. It may be cancelled.
    pub async fn changed(&self) {
        self.desk.has_changed.notified().await;
    }

    /// Lets time-triggered frames leave, as long as the clock has been set only this often.
    pub fn confirm_steps(&self, steps: u64) {
        self.desk.steps_followed.store(steps, Ordering::Release);
        _ = self.desk.doorbell.write(1);
    }

    pub fn has_confirmed(&self, steps: u64) -> bool {
        self.desk.steps_followed.load(Ordering::Acquire) == steps
    }

    pub fn is_alive(&self) -> bool {
        self.handle.as_ref().is_some_and(|handle| !handle.is_finished())
    }
}

impl Drop for Synchroniser {
    fn drop(&mut self) {
        self.desk.is_stopping.store(true, Ordering::Release);
        _ = self.desk.doorbell.write(1);
        _ = self.handle.take().map(JoinHandle::join);
    }
}
