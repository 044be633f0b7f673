//! Switch files to and from other tools' terms: `tc` commands and the IEEE YANG modules.
//!
//! Nothing here does I/O or runs anything. What cannot be carried over is a warning or an error.

#![forbid(unsafe_code)]

mod notes;
mod omissions;
mod switch_file;
pub mod tc;
mod tree;
pub mod yang;

pub use switch_file::Imported;
