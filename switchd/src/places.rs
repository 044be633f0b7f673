//! A limit on a listener's connections, and the count of those that any has turned away.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

static REFUSED: AtomicU64 = AtomicU64::new(0);

pub struct Places(Arc<Semaphore>);

impl Places {
    pub fn new(count: usize) -> Self {
        Self(Arc::new(Semaphore::new(count)))
    }

    /// A place for a new connection, which is counted as refused if there is none.
    pub fn take(&self) -> Option<OwnedSemaphorePermit> {
        let place = self.0.clone().try_acquire_owned();
        place.inspect_err(|_| _ = REFUSED.fetch_add(1, Ordering::Relaxed)).ok()
    }
}

pub fn refused() -> u64 {
    REFUSED.load(Ordering::Relaxed)
}
