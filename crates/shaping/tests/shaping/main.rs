//! The shaper against the standard's rules, in virtual time.

mod gates;
mod properties;
mod qdiscs;
mod sender;
mod shaper;
