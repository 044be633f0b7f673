//! OpenFlow 1.0 and 1.3. Nothing here does I/O or reads a clock.
//!
//! The [`Agent`] keeps the tables and answers controllers. The reference pipeline runs a frame
//! through the tables, and notes which bits of it mattered. The cache turns that into one entry of
//! the kernel's flat table, for every frame that agrees in those bits.

#![forbid(unsafe_code)]

mod agent;
mod cache;
mod fields;
pub mod message;
mod packet;
mod pipeline;
mod platform;
mod ports;
mod tables;
mod text;
pub mod wire;

pub use agent::{Agent, ConnectionId, ConnectionState, Settings, Usage};
pub use cache::CACHED_RANK;
pub use pipeline::{Delivery, Target};
pub use platform::Platform;
pub use ports::Port;
pub use text::{actions_text, match_text};
