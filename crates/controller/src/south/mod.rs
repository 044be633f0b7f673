//! The controller's side of the switches.

pub mod channel;
pub mod deployer;
pub mod lldp;
pub mod router;
pub mod session;
pub mod survey;
pub mod switch;
mod transaction;
