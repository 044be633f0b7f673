//! Safe wrappers for the Linux interfaces that the daemon and the lab use.

pub mod capability;
pub mod clock;
mod error;
pub mod ethtool;
pub mod heap;
pub mod hwstamp;
pub mod link;
pub mod netdev;
pub mod netlink;
pub mod netns;
pub mod packet;
pub mod phc;
pub mod tap;
pub mod tc;
pub mod thread;
pub mod xsk;

pub use error::{Attempt, Error, Result};
