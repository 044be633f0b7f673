//! Notices a lost carrier before the kernel announces it.
//!
//! The kernel's linkwatch announces at most one batch of such losses a second, for the whole
//! machine. It spares only bonded and stacked interfaces, and veths whose two ends have different
//! indexes. Asking an interface is never delayed, but needs a lock that others may hold for long,
//! so a thread of its own does it.

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};

use switchd_linux::{capability, ethtool};
use switchd_model::Duration;
use tokio::sync::Notify;

/// The interfaces that are to have a carrier, and how often to ask.
type Order = (Vec<String>, Duration);

/// The thread ends when this is dropped.
pub struct Carriers {
    orders: Sender<Order>,
    order: Order,
    loss: Arc<Notify>,
}

impl Carriers {
    pub fn start() -> std::io::Result<Self> {
        let ((orders, received), loss) = (mpsc::channel(), Arc::new(Notify::new()));
        let alarm = loss.clone();
        std::thread::Builder::new().name("carriers".into()).spawn(move || {
            _ = capability::keep_only(&[]);
            ask(&received, &alarm);
        })?;
        Ok(Self { orders, order: Order::default(), loss })
    }

    /// With an interval of zero, nothing is watched.
    pub fn watch(&mut self, names: Vec<String>, interval: Duration) {
        let order = (names, interval);
        if self.order != order {
            _ = self.orders.send(order.clone());
            self.order = order;
        }
    }

    /// Waits until one of the interfaces has no carrier.
    pub async fn lost(&self) {
        self.loss.notified().await;
    }
}

fn ask(orders: &Receiver<Order>, loss: &Notify) {
    let (mut names, mut interval) = Order::default();
    loop {
        let is_idle = names.is_empty() || interval == Duration::ZERO;
        match orders.recv_timeout(if is_idle { Duration::MAX } else { interval }.into()) {
            Ok(order) => (names, interval) = order,
            Err(RecvTimeoutError::Disconnected) => return,
            Err(RecvTimeoutError::Timeout) => {
                if names.iter().any(|name| ethtool::has_carrier(name) == Some(false)) {
                    loss.notify_one();
                }
            }
        }
    }
}
