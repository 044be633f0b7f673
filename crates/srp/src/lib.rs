//! Stream reservation. Nothing here does I/O or reads a clock.
//!
//! There are two layers. A [`Reserver`] (a [`Bridge`], [`Talkers`] or [`Listeners`]) turns the
//! attributes that its neighbours declare into its own, and knows no time. A [`Node`] carries them
//! over the wire, by MRP and by CSRP's own PDUs, and keeps the timers.
//!
//! CSRP follows Bujosa, Álvarez and Proenza, "CSRP: An Enhanced Protocol for Consistent
//! Reservation of Resources in AVB/TSN".

#![forbid(unsafe_code)]

mod attribute;
pub mod bridge;
pub mod csrp;
mod listener;
pub mod mrp;
mod node;
mod reserver;
mod talker;

pub use attribute::{
    Attribute, Attributes, Failure, Listener, Notice, Readiness, Report, Roll, Spec, Talker,
};
pub use bridge::Bridge;
pub use listener::{Interest, Listeners, Verdict};
pub use node::{Attachment, ETHER_TYPES, GROUPS, Node, PortCounters, Settings};
pub use reserver::{GRACE, Input, Neighbour, Output, PortId, Reserver};
pub use talker::{Mode, Offer, Phase, Policy, Talk, Talkers};

/// A PDU that cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed;

/// The most that a PDU holds.
const MAX_PDU_LEN: usize = 1500;

/// Takes a big-endian number of `len` bytes off the front.
fn take(bytes: &mut &[u8], len: usize) -> Result<u64, Malformed> {
    let taken = bytes.split_off(..len).ok_or(Malformed)?;
    Ok(taken.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
}

/// Appends one.
fn put(bytes: &mut Vec<u8>, len: usize, number: impl Into<u64>) {
    bytes.extend(&number.into().to_be_bytes()[8 - len..]);
}
