//! What bridges and end stations have in common.

use switchd_model::{Duration, StreamId};

use crate::Attribute;

/// How long a Final Decision, or its confirmation, may take to arrive.
pub const GRACE: Duration = Duration::from_secs(2);

/// The caller's number for a port. An end station has only port 0.
pub type PortId = u8;

/// What is known of the other end of a link.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Neighbour {
    /// For each class, a bit for each priority that it declares a domain with.
    pub priorities: [u8; 2],
    /// Whether it is a bridge that speaks CSRP.
    pub is_csrp_bridge: bool,
}

/// What happens to a [`Reserver`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Input {
    /// A neighbour has declared or withdrawn an attribute.
    Register(PortId, StreamId, Attribute),
    /// More is known of a neighbour.
    Meet(PortId, Neighbour),
    /// A stream's timer has run out.
    Expire(StreamId),
}

/// What it does.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Output {
    /// Declares or withdraws an attribute.
    Declare(PortId, StreamId, Attribute),
    /// Starts a stream's timer afresh, or stops it.
    Timer(StreamId, Option<Duration>),
    /// Asks to be in a VLAN.
    Join(u16),
}

/// The logic of reservation. The daemon, the end stations and the model checker all run it.
pub trait Reserver {
    /// Takes note of an input.
    fn handle(&mut self, input: Input);

    /// Acts on all inputs so far.
    fn settle(&mut self, outputs: &mut Vec<Output>);
}

/// A stream's timer, and the `T` that it waits for.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Alarm<T> {
    pub awaited: Option<T>,
    pub has_rung: bool,
}

impl<T> Default for Alarm<T> {
    fn default() -> Self {
        Self { awaited: None, has_rung: false }
    }
}

impl<T: PartialEq> Alarm<T> {
    /// Waits for this for so long, unless it is waiting for it already.
    pub fn set(&mut self, id: StreamId, wait: Option<(T, Duration)>) -> Option<Output> {
        let (awaited, time) = wait.unzip();
        (awaited != self.awaited).then(|| {
            *self = Self { awaited, has_rung: false };
            Output::Timer(id, time)
        })
    }
}
