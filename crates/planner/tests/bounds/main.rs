//! Bounds against cases worked by hand, and against frames played through the real egress.

mod case;
mod gates;
mod priorities;
mod properties;
mod random;
mod replay;
mod rings;
mod scheduled;
mod shapers;
mod slopes;
