//! What users write: units, flow rules, the switch file and the network file; and its plan.

#![forbid(unsafe_code)]

pub mod class;
pub mod diagnostic;
pub mod mac;
pub mod network;
pub mod plan;
mod reservation;
pub mod rule;
mod scalar;
pub mod source;
pub mod switch;
pub mod units;
pub mod vlan;

pub use class::{Class, ClassSet, Priority};
pub use diagnostic::{Diagnostic, Problem};
pub use mac::Mac;
pub use reservation::{SrClass, StreamId};
pub use source::Source;
pub use units::{Duration, Rate, Shift, Time};
