//! The [`Shared`] map, mapped into this process.

use std::io;
use std::ops::Deref;
use std::os::fd::AsFd;
use std::sync::Arc;

use aya::maps::MapData;
use memmap2::{MmapOptions, MmapRaw};
use switchd_abi::shared::Shared;

/// A handle to the memory; clones share it.
#[derive(Clone)]
pub struct SharedMemory(Arc<(MmapRaw, MapData)>);

impl SharedMemory {
    pub(super) fn map(map: MapData) -> io::Result<Self> {
        let memory = MmapOptions::new().len(size_of::<Shared>()).map_raw(&map.fd().as_fd())?;
        Ok(Self(Arc::new((memory, map))))
    }
}

impl Deref for SharedMemory {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        // SAFETY: the mapping is page-aligned, large enough, and lives as long as `self`. A
        // `Shared` holds only atomics, for which any bits and any concurrent access are valid.
        unsafe { &*self.0.0.as_ptr().cast() }
    }
}
