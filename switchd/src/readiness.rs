//! Lets the runtime wait for a kernel object.

use std::io;
use std::os::fd::AsRawFd;

use aya::maps::{MapData, RingBuf};
use switchd_linux::link::LinkMonitor;
use switchd_linux::packet::ProtocolSocket;
use tokio::io::unix::AsyncFd;

/// It owns its descriptor and keeps it for life. Only this module may say that of a type.
pub trait Watchable: AsRawFd + sealed::Owner {}

mod sealed {
    pub trait Owner {}
}

impl sealed::Owner for LinkMonitor {}
impl sealed::Owner for ProtocolSocket {}
impl sealed::Owner for RingBuf<MapData> {}
impl<T: AsRawFd + sealed::Owner> Watchable for T {}

pub fn watch<T: Watchable>(object: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: the descriptor is open and the same for as long as the object lives.
    Ok(unsafe { AsyncFd::register(object) }?)
}
