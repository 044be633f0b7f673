//! What an analysis finds.

use serde::Serialize;
use switchd_model::network::{Network, NodeId, PortId};
use switchd_model::{Class, Duration};

/// The bounds of one network under one plan.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Analysis {
    /// One for each listener of each stream, in the file's order.
    pub bounds: Vec<Bound>,
    /// One for each queue that a stream uses, by port and from the highest class down.
    pub queues: Vec<QueueBound>,
}

/// The latency of one stream, from the talker's release to the last bit at one listener.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Bound {
    /// The stream's place in [`Network::streams`].
    pub stream: usize,
    /// The listener.
    pub listener: NodeId,
    /// No frame takes longer. It is the sum of the hops; none if there is no bound.
    pub worst_case: Option<Duration>,
    /// No frame takes less.
    pub best_case: Duration,
    /// The ports from the talker on; empty if the stream has no place in the plan. For a
    /// replicated stream, those of its slowest path.
    pub hops: Vec<HopBound>,
    /// Why there is no bound, if there is none.
    pub unbounded: Option<Unbounded>,
}

/// One port's part in a [`Bound`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct HopBound {
    /// The port.
    pub port: PortId,
    /// The queue.
    pub class: Class,
    /// From the last bit into the port's node, or the release, to the frame being queued.
    pub forwarding: Duration,
    /// The wait in the queue, with any margin for the clocks; none if it has no bound.
    pub queueing: Option<Duration>,
    /// The frame's time on the wire.
    pub transmission: Duration,
    /// The cable's delay.
    pub propagation: Duration,
}

/// The bounds of one queue. Either all three exist or none does.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueBound {
    /// The port.
    pub port: PortId,
    /// The queue.
    pub class: Class,
    /// The longest time from a frame being queued to its last bit leaving.
    pub delay: Option<Duration>,
    /// The most bytes, header to FCS, that it holds, with the frame on the wire.
    pub backlog: Option<u64>,
    /// The most frames that it holds, with the one on the wire.
    pub frames: Option<u64>,
    /// Why there are no bounds, if there are none.
    pub unbounded: Option<Unbounded>,
}

/// Why there is no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unbounded {
    /// What is wrong.
    pub cause: Cause,
    /// The queue in which the trouble starts, which may lie on another stream's route; none for
    /// [`Cause::Unplaced`].
    pub queue: Option<(PortId, Class)>,
}

/// The kinds of reason for which there is no bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// More arrives in the long run than the queue is sure to send.
    Overload,
    /// The queue also takes undeclared frames, at any rate.
    Undeclared,
    /// No window of the gate is sure to hold the largest frame.
    NoWindow,
    /// The class is preemptible and a lower one is not, which turns their priorities round.
    Preempted,
    /// Queues feed each other in a cycle, and their bounds grow without end.
    Divergence,
    /// The stream is time-triggered and has no place in the plan.
    Unplaced,
}

impl HopBound {
    /// The sum of its parts.
    pub fn total(&self) -> Option<Duration> {
        Some(self.forwarding + self.queueing? + self.transmission + self.propagation)
    }
}

impl Bound {
    /// Whether its stream has a deadline that the bound does not keep.
    pub fn misses_deadline(&self, network: &Network) -> bool {
        let deadline = network.streams[self.stream].deadline;
        deadline.is_some_and(|deadline| self.worst_case.is_none_or(|worst| worst > deadline))
    }
}

impl Unbounded {
    /// The reason in words.
    pub fn describe(&self, network: &Network) -> String {
        let queue = self.queue.map_or_else(String::new, |(port, class)| {
            format!("class {class} of {}", network.port_name(port))
        });
        match self.cause {
            Cause::Overload => format!("{queue} gets more traffic than it is sure to send"),
            Cause::Undeclared => format!("{queue} is shared with undeclared traffic"),
            Cause::NoWindow => format!("no window of {queue} is sure to hold its largest frame"),
            Cause::Preempted => format!("{queue} is preemptible, and a lower class is not"),
            Cause::Divergence => format!("the bounds of a cycle through {queue} do not converge"),
            Cause::Unplaced => "it has no place in the schedule".to_owned(),
        }
    }
}
