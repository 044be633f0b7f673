//! What bridges compare and pass on: identifiers, costs, priority vectors and times.

use std::fmt;

use switchd_model::switch::TreePortConfig;
use switchd_model::{Duration, Mac, Rate};

pub(crate) const SECOND: Duration = Duration::from_secs(1);

/// A bridge's priority above its address. The lower is the better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct BridgeId(pub u64);

impl BridgeId {
    /// That of a bridge with this priority and address.
    pub fn new(priority: u16, address: Mac) -> Self {
        Self(u64::from(priority) << 48 | address.bits())
    }

    /// Its address, which says which bridge it is whatever its priority.
    pub fn address(self) -> Mac {
        Mac::from_bits(self.0)
    }
}

impl fmt::Display for BridgeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}.{}", self.0 >> 48, self.address())
    }
}

/// Four bits of a port's priority above twelve of its number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PortId(pub u16);

impl PortId {
    /// That of a port with this priority, in steps of 16, and number.
    pub fn new(priority: u8, number: u16) -> Self {
        Self(u16::from(priority & 0xf0) << 8 | number & 0xfff)
    }

    /// Its number.
    pub fn number(self) -> u16 {
        self.0 & 0xfff
    }
}

impl fmt::Display for PortId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:04x}", self.0)
    }
}

/// The cost that table 17-3 recommends for a link of this speed.
pub fn path_cost(speed: Rate) -> u32 {
    (20_000_000_000_000 / speed.bps().max(1)).clamp(1, TreePortConfig::MAX_COST.into()) as u32
}

/// A priority vector (17.6), without the port that received it. The lower is the better.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Vector {
    /// The root.
    pub root: BridgeId,
    /// The cost of the way from the sender to that.
    pub cost: u32,
    /// The sender.
    pub bridge: BridgeId,
    /// Its port.
    pub port: PortId,
}

impl Vector {
    /// Whether the same port sent both, whatever its priorities were.
    pub(crate) fn has_sender_of(&self, other: &Self) -> bool {
        self.bridge.address() == other.bridge.address() && self.port.number() == other.port.number()
    }
}

/// The times in a BPDU.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Times {
    /// A second for each bridge since the root.
    pub message_age: Duration,
    /// The age at which information is void.
    pub max_age: Duration,
    /// Between the sender's BPDUs.
    pub hello_time: Duration,
    /// How long a port stays in each state on its way to forwarding, without an agreement.
    pub forward_delay: Duration,
}

impl Times {
    /// In whole seconds, and no shorter than any edition allows, so that a neighbour can make
    /// neither a timer spin nor a port forward without delay.
    pub(crate) fn sane(self) -> Self {
        let whole = |time: Duration, min: u64, max: u64| {
            SECOND.times(((time.nanos() + SECOND.nanos() / 2) / SECOND.nanos()).clamp(min, max))
        };
        Self {
            message_age: whole(self.message_age, 0, 255),
            max_age: whole(self.max_age, 6, 40),
            hello_time: whole(self.hello_time, 1, 10),
            forward_delay: whole(self.forward_delay, 4, 30),
        }
    }
}
