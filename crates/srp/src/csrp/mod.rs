//! CSRP's own PDUs, which carry notices and reports over one link.
//!
//! Each record states how things are, not what has happened. It is repeated for as long as it
//! holds, so a lost one is made good and a repeated one changes nothing.

mod link;
mod wire;

pub(crate) use link::Link;
pub use wire::{ETHER_TYPE, Pdu, decode, encode};
