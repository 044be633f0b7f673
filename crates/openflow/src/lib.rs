//! OpenFlow 1.0 and 1.3. Nothing here does I/O or reads a clock.

#![forbid(unsafe_code)]

pub mod message;
pub mod wire;
