//! Bridges joined by links, in virtual time.

mod network;
mod random;
mod standard;
mod wire;
