//! Flows, stream filters and reservations as the data plane's keys and entries.
//!
//! Nothing here does I/O. The daemon gives the results to the kernel, and the simulator runs them.

#![forbid(unsafe_code)]

pub mod filters;
pub mod flows;
pub mod limits;
pub mod redundancy;
pub mod reserved;
mod slot;

pub use slot::{Resolve, Slot};
