//! The wire formats, and whole nodes on a clock of the tests' own.

mod consistent;
mod network;
mod standard;
mod wire;
