//! The Multiple Registration Protocol (802.1Q clause 10) on a point-to-point link.

mod applicant;
mod participant;
mod wire;

pub(crate) use participant::{Indication, Participant};
use switchd_abi::wire::ether_type;
use switchd_model::{Mac, StreamId};
pub use wire::{decode, encode};

use crate::{Readiness, Talker};

/// What MRP is used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Application {
    /// Streams.
    Msrp,
    /// VLANs.
    Mvrp,
}

impl Application {
    /// Its PDUs' EtherType.
    pub const fn ether_type(self) -> u16 {
        match self {
            Self::Msrp => ether_type::MSRP,
            Self::Mvrp => ether_type::MVRP,
        }
    }

    /// Their destination.
    pub const fn group(self) -> Mac {
        Mac::from_bits(match self {
            Self::Msrp => 0x0180_c200_000e,
            Self::Mvrp => 0x0180_c200_0021,
        })
    }

    /// Its types of attribute, from type 1.
    fn kinds(self) -> &'static [Kind] {
        match self {
            Self::Msrp => &[Kind::Advertise, Kind::Failed, Kind::Listener, Kind::Domain],
            Self::Mvrp => &[Kind::Vlan],
        }
    }
}

/// A type of attribute.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kind {
    /// A domain. It sorts first, so that a neighbour knows it before any stream.
    Domain,
    /// Talker Advertise.
    Advertise,
    /// Talker Failed.
    Failed,
    /// Listener.
    Listener,
    /// A VLAN.
    Vlan,
}

/// An attribute's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// Talker Advertise or Talker Failed.
    Talker(StreamId, Talker),
    /// Listener.
    Listener(StreamId, Readiness),
    /// A stream class: its id, its priority and its default VLAN.
    Domain(u8, u8, u16),
    /// A VLAN.
    Vlan(u16),
}

/// What tells one attribute from another. The rest of its value may change.
type Key = (Kind, u64);

impl Value {
    fn key(&self) -> Key {
        match *self {
            Self::Talker(id, Talker { failure: None, .. }) => (Kind::Advertise, id.0),
            Self::Talker(id, _) => (Kind::Failed, id.0),
            Self::Listener(id, _) => (Kind::Listener, id.0),
            Self::Domain(class, priority, vlan) => {
                (Kind::Domain, u64::from(class) << 24 | u64::from(priority) << 16 | u64::from(vlan))
            }
            Self::Vlan(vlan) => (Kind::Vlan, vlan.into()),
        }
    }
}

/// What a PDU says of a value. The discriminants are those of the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// The sender declares it for the first time.
    New,
    /// It declares it, and has it registered.
    JoinIn,
    /// It only has it registered.
    In,
    /// It declares it, and does not have it registered.
    JoinMt,
    /// It does neither.
    Mt,
    /// It withdraws it.
    Lv,
}

/// One statement in a PDU.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Item {
    /// Every attribute of a type must be declared again.
    LeaveAll(Kind),
    /// An event.
    Event(Event, Value),
}
