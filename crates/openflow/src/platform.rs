//! What the agent needs of the switch that it runs in.

use switchd_abi::flow::{Entry, KeyWords};
use switchd_abi::pipeline::{List, RateMeter};

use crate::Delivery;
use crate::message::{Count, Error, PortStats, QueueStats};

/// The data plane and the ports. Ports are known by their slots.
pub trait Platform {
    /// Puts an entry into the kernel's cache, or changes the one that has this key if `is_known`.
    /// Says whether it could. The entry's counter is among the cache's own, from zero.
    fn install(&mut self, mask: &KeyWords, key: &KeyWords, entry: Entry, is_known: bool) -> bool;

    /// Takes one out.
    fn uninstall(&mut self, mask: &KeyWords, key: &KeyWords);

    /// All that a counter of the cache has ever counted.
    fn counter(&mut self, index: u32) -> Count;

    /// A long list of actions.
    fn list(&self, index: u16) -> &List;

    /// A meter.
    fn meter(&self, slot: u16) -> &RateMeter;

    /// Sends a frame that came from a port, or from a controller. `verdicts` came with its upcall.
    /// Says whether it could.
    fn send(&mut self, from: Option<u8>, delivery: &Delivery, verdicts: u8) -> bool;

    /// A port's counters.
    fn port_stats(&mut self, slot: u8) -> PortStats;

    /// Those of its queues.
    fn queue_stats(&mut self, slot: u8) -> Vec<QueueStats>;

    /// Sets its interface up or down, and says whether it could.
    fn set_port_up(&mut self, slot: u8, is_up: bool) -> bool;

    /// Answers an experimenter message with the type and data of the reply. Without `may_change`,
    /// it came from a slave.
    fn experiment(
        &mut self,
        experimenter: u32,
        kind: u32,
        data: &[u8],
        may_change: bool,
    ) -> Result<(u32, Vec<u8>), Error>;
}
