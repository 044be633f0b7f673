//! Why a bridge does not reserve for a stream, and the code that it declares for that.

use crate::Failure;

/// Why a stream cannot leave through a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Obstacle {
    /// It has failed in an earlier bridge.
    Upstream(Failure),
    /// The bridge has as many streams as it may.
    TooManyStreams,
    /// The talker's decision names no listener behind the port.
    NotChosen,
    /// The talker's decision did not come.
    Abandoned,
    /// The class has too little left.
    Bandwidth,
    /// The neighbour is a talker for the same id.
    DuplicateId,
    /// Another stream has the same destination and VLAN.
    DuplicateAddress,
    /// An emergency stream has taken its place.
    Displaced,
    /// The neighbour declares no domain for the class.
    Boundary,
    /// The destination is zero, link-local or broadcast.
    UnusableAddress,
    /// The priority is not that of a class.
    NoClass,
    /// The frames exceed the MTU, the class's `max-sdu` or its longest window.
    TooLong,
    /// The port, or the talker's, may not be in the VLAN.
    ForeignVlan,
    /// The port sends the VLAN untagged.
    Untagged,
    /// The neighbour's domain has another priority.
    PriorityMismatch,
}

impl Obstacle {
    /// What the bridge with this id declares for it.
    pub fn failure(self, bridge: u64) -> Failure {
        let code = match self {
            Self::Upstream(failure) => return failure,
            // The standard has no code for what a CSRP talker does.
            Self::TooManyStreams | Self::NotChosen | Self::Abandoned => 2,
            Self::Bandwidth => 3,
            Self::DuplicateId => 4,
            Self::DuplicateAddress => 5,
            Self::Displaced => 6,
            Self::Boundary => 8,
            Self::UnusableAddress => 9,
            Self::NoClass => 13,
            Self::TooLong => 14,
            Self::ForeignVlan => 17,
            Self::Untagged => 18,
            Self::PriorityMismatch => 19,
        };
        Failure { bridge, code }
    }

    /// The reason, more exactly than the code gives it.
    pub fn reason(self) -> &'static str {
        match self {
            Self::TooManyStreams => "the bridge has reached `max-streams`",
            Self::NotChosen => "the talker's decision names no listener behind the port",
            Self::Abandoned => "the talker's decision did not come",
            _ => self.failure(0).reason(),
        }
    }
}
